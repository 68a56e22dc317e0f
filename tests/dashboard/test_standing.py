"""The dashboard of a fleet that has stood for weeks, with no launcher."""

import json
import re
from contextlib import closing
from threading import Event, Thread

import pytest
from msgspec.json import encode

from motefleet.sensing.driver import SourceState
from motefleet.sensing.reading import Reading
from motefleet.tracking.messages import Estimate
from motefleet.transport.topics import Topics
from motefleet.transport.wire import (
    PROTOCOL,
    Beacon,
    DriverReport,
    NodeHealth,
    Report,
    Revision,
    SensorReport,
    Status,
)
from motefleet_tools.api import load
from motefleet_tools.dashboard.page import page
from motefleet_tools.dashboard.server import Server
from motefleet_tools.dashboard.view_model import ViewModel
from motefleet_tools.dashboard.watcher import Watcher
from motefleet_tools.introspect.connection import Connection
from motefleet_tools.scenario.document import dump
from tests.dashboard.test_live import own_broker  # noqa: F401
from tests.dashboard.test_report import expect, fact
from tests.tracking.runs import layout

TOPICS, WEEKS = Topics("field"), 21 * 86_400
SENSORS = {"a": (0, 0), "b": (6, 0), "c": (6, 6)}


class Fleet:
    """Publishes what nodes would, four times a second, once it has been given a layout."""

    def __init__(self, broker, folder):
        self._connection, self._folder = Connection(broker, ["unused"]), folder
        self.about, self.fields, self._ended = None, {}, Event()
        self._thread = Thread(target=self._run)
        self._thread.start()

    def stand(self, sensors, key=1, revision=0):
        keys = layout(self._folder, **sensors) | {"targets": 0, "duration": 1}
        document = json.loads(dump(load("tracking-moving", keys)))
        self.about = list(sensors), Revision(key=key, revision=revision, document=document)

    def _run(self):
        serial, announced, publish = 0, None, self._connection.publish
        while not self._ended.wait(0.25):
            if self.about is None:
                continue
            (names, about), serial = self.about, serial + 1
            t = WEEKS + serial / 4
            if about is not announced:
                publish(TOPICS.scenario, encode(announced := about), retain=True)
            for name in names:
                own = {"key": about.key, "revision": about.revision} | self.fields.get(name, {})
                status = Status(protocol=PROTOCOL, boot="", serial=serial, state="idle", t=t, **own)
                publish(TOPICS.status(name), encode(status), retain=True)
            publish(TOPICS.clock(names[0]), encode(Beacon(key=about.key, clock=t)))
            estimate = Estimate("van", t, 3, 2, 0, 0, 0.1, tuple(names), names[0])
            publish(TOPICS.notice("track", "van", names[0]), encode(estimate))
            self._connection.poll(0)

    def close(self):
        self._ended.set()
        self._thread.join()
        self._connection.close()


@pytest.fixture
def standing(own_broker, tmp_path):  # noqa: F811
    model, ended = ViewModel(), Event()

    def watch():
        with closing(Watcher(own_broker.address, TOPICS, model)) as watcher:
            while not ended.is_set():
                watcher.step()

    with (
        closing(Fleet(own_broker.address, tmp_path)) as fleet,
        Server(page(), model.news, port=0) as server,
    ):
        fleet.stand(SENSORS)
        (thread := Thread(target=watch)).start()
        yield fleet, model, server.url
        ended.set()
        thread.join()


def sensor_fields(source, low):
    driver = DriverReport(trouble=("/dev/ttyACM0: the device was unplugged",), sources=(source,))
    sensor = SensorReport(9, Reading(WEEKS - 3 * 3600, "van", {"range": 3.6}), 5)
    health = NodeHealth(5 * 86_400, -0.012, 71.3, low)
    return {"report": Report(driver=driver, sensor=sensor), "health": health}


def test_health_an_update_and_the_next_run_are_shown(standing, visit, monkeypatch):
    monkeypatch.setattr("motefleet_tools.dashboard.watcher._FIND_S", 0)
    fleet, model, url = standing
    down = SourceState("/dev/ttyACM0", "down", 2, "the device was unplugged")
    fleet.fields["b"] = sensor_fields(down, True)
    shown = visit(url)
    expect(shown.locator("#status")).to_have_text("live")
    expect(shown.locator("#time")).to_contain_text("21 d 00:0")
    assert model.run.timeline.moments[0][1].t >= WEEKS
    expect(shown.locator("#details")).to_contain_text("the device was unplugged; under-voltage")
    shown.locator("#picker").select_option("b")
    expected = {
        "driver": "/dev/ttyACM0: down, 2 restarts: the device was unplugged",
        "last reading": "range 3.60 of van, 3.0 h ago",
        "uptime": "5.0 days",
        "clock offset": "-12 ms",
        "temperature": "71.3 °C",
        "under-voltage": "yes",
    }
    for term, text in expected.items():
        expect(fact(shown, term)).to_have_text(text)
    fleet.fields["b"] = sensor_fields(SourceState("/dev/ttyACM0", "up", 3), False)
    expect(fact(shown, "earlier")).to_have_text("/dev/ttyACM0: the device was unplugged")
    expect(shown.locator("#map .ailing")).to_have_count(0)

    timeline = model.run.timeline
    fleet.stand({"b": (6, 0), "c": (6, 6), "d": (0, 6), "e": (3, -2)}, revision=1)
    expect(shown.locator("#picker option")).to_have_text(["none", "b", "c", "d", "e"])
    expect(fact(shown, "nodes up")).to_have_text("4/4")
    shown.locator("#slider").fill("1")
    expect(fact(shown, "nodes up")).to_have_text("2/4")
    assert model.run.timeline is timeline

    fleet.stand({"x": (0, 0), "y": (6, 0), "z": (6, 6)}, key=2)
    expect(shown.locator("#picker option")).to_have_text(["none", "x", "y", "z"])
    assert model.run.timeline is not timeline


def test_a_paused_page_takes_no_more_frames_until_it_follows_again(standing, visit):
    shown = visit(standing[2])
    expect(shown.locator("#status")).to_have_text("live")
    shown.get_by_role("button", name="Pause").click()

    def many(route):
        news = route.fetch().json()
        route.fulfill(json=news | {"frames": news["frames"][-1:] * 4001})

    shown.route("**/feed?*", many)
    with shown.expect_request(lambda request: int(request.url.split("after=")[1]) > 10**15):
        pass
    shown.unroute_all(behavior="wait")
    assert 4000 < int(shown.locator("#slider").get_attribute("max")) < 5000
    shown.get_by_role("button", name="Live").click()
    expect(shown.locator("#slider")).to_have_attribute("max", re.compile(r"^\d{1,3}$"))
