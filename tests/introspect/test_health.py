"""Health in `node list` and `node info`."""

import json
import signal
import sys
from contextlib import closing

from motefleet.sensing.driver import SourceState
from motefleet.sensing.reading import Reading
from motefleet.transport.wire import (
    PROTOCOL,
    ClientStatus,
    DriverReport,
    NodeHealth,
    Report,
    SensorReport,
    Status,
)
from motefleet_tools.api import Result
from motefleet_tools.introspect.health import health_rows
from tests.support import Watcher, cli, started


def status(**fields):
    return Status(protocol=PROTOCOL, boot="", serial=1, state="idle", **fields)


def test_a_row_has_a_sensors_own_report_and_what_others_rejected():
    sources = SourceState("udp:9", "up", 1), SourceState("/dev/x", "down", 2, "unplugged")
    own = Report(
        sensor=SensorReport(9, Reading(1e8, "rover", {"range": 3.5}), 5),
        driver=DriverReport(sources=sources),
        outliers={"a b": (1, 10)},
    )
    pi = NodeHealth(3.5 * 86_400, -0.0121, 71.3, True)
    statuses = {
        "a b": status(report=own, t=1e8 + 300, health=pi),
        "other": status(report=Report(outliers={"a b": (4, 30)}), denied=("track/+/other",)),
        "fence": ClientStatus(pid=1),
    }
    rows = health_rows(statuses)
    assert rows["a b"].cells() == (
        "read 5.0 min ago, 5/s",
        "driver down, 3 restarts",
        "12.5% rejected",
        "clock -12 ms",
        "up 3.5 days",
        "71 C",
        "/dev/x: unplugged; under-voltage",
    )
    assert ("Last reading", "range=3.5 of rover, 5.0 min ago") in rows["a b"].details()
    assert rows["other"].details() == [("Problem", "the broker denies it track/+/other")]
    assert rows["fence"].cells() == ("",) * 7


RADIO = """
import json, math, os, sys, time
name = sys.argv[1]
at = {"a": (0, 0), "b": (10, 0), "c": (5, 8), "d": (0, 8)}[name]
if name == "d":
    sys.exit("no radio on the bus")
while not (name == "c" and os.path.exists("crash")):
    print(json.dumps({"target": "tag", "range": math.dist(at, (4, 3))}), flush=True)
    time.sleep(0.1)
os.remove("crash")
os.kill(os.getpid(), 9)
"""


def test_a_run_outlasts_its_drivers_and_node_list_says_how_they_are(mosquitto, tmp_path):
    (tmp_path / "layout.csv").write_text("id,x,y\na,0,0\nb,10,0\nc,5,8\nd,0,8\n")
    (tmp_path / "radio.py").write_text(RADIO)
    where = "--broker", mosquitto.address, "--run", "ailing"
    keys = "sensors:=layout.csv", "duration:=600", "--out=run"
    driver = f"--driver=command:{sys.executable} -S radio.py {{node}}"
    with (
        closing(Watcher(mosquitto.address)) as watcher,
        started("launch", "tracking-moving", *keys, driver, *where, cwd=tmp_path) as launch,
    ):
        watcher.wait_for(lambda topic, _: "/track/tag/" in topic)
        (tmp_path / "crash").touch()
        watcher.wait_for(lambda t, p: t.endswith("/status/c") and b'"up","restarts":1' in p)
        watcher.seen.clear()
        watcher.wait_for(lambda t, p: "/track/" in t and json.loads(p)["sensors"] == [*"abc"])

        listed = json.loads(cli("node", "list", "--json", *where).stdout)
        health = {node["name"]: node["health"] for node in listed}
        assert [health[name]["drivers"][0]["state"] for name in "abcd"] == [*["up"] * 3, "down"]
        assert health["a"]["last_reading"]["values"] == {"range": 5}
        assert 0 <= health["a"]["last_reading"]["age"] < health["a"]["uptime"]
        plain = cli("node", "list", *where)
        assert plain.stdout.split() == [*"abcd"]
        assert "exited with status 1: no radio on the bus" in plain.stderr
        assert "driver up, 1 restart" in cli("node", "list", "-v", *where).stdout.splitlines()[2]
        assert "was killed by signal 9" in cli("node", "info", "c", *where).stdout
        launch.send_signal(signal.SIGINT)
        assert launch.wait() == 130
    assert Result.read(tmp_path / "run").driver_trouble.keys() == {"c", "d"}
