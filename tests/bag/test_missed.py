"""What a recorder missed is fetched from the nodes, and what it cannot get is named."""

import json
import resource
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace

import pytest
from mcap.reader import make_reader
from msgspec.json import encode

from motefleet.errors import InputError
from motefleet.transport.topics import Topics
from motefleet.transport.wire import Control
from motefleet_tools.api import load
from motefleet_tools.bag.capture import Capture
from motefleet_tools.bag.info import info_of
from motefleet_tools.bag.reader import Bag
from motefleet_tools.bag.recorder import Recorder
from motefleet_tools.bag.run import Run
from motefleet_tools.bag.split_writer import SplitWriter
from motefleet_tools.bag.writer import new_label
from motefleet_tools.cli.app import run
from motefleet_tools.formats.bag_parts import parts_of
from motefleet_tools.launch.launcher import Launcher
from motefleet_tools.replay.exact import replay
from tests.bag.bags import altered
from tests.support import until

pytestmark = pytest.mark.filterwarnings("ignore:.*cut short", "ignore:.*left out")

SMALL = {"grid": "2,2", "size": "12,12", "targets": 1}
SERVICE = [sys.executable, "-m", "motefleet_tools.bag.service"]


def assert_has_all_once(bag):
    """Each node's last status says how many steps and estimates it published."""
    steps, notices, last = defaultdict(list), defaultdict(list), {}
    for _, topic, payload in bag.messages(["journal", "track", "shortage", "status"]):
        kind, node, said = topic.split("/")[2], topic.split("/")[-1], json.loads(payload or "{}")
        if kind == "journal":
            steps[node] += range(said["first"], said["first"] + len(said["steps"]))
        elif kind != "status":
            notices[node].append(said["seq"][1])
        elif said:
            last[node] = said
    assert len(last) == 4
    assert any(notices.values())
    for node, status in last.items():
        assert status["state"] == "stopped"
        assert sorted(steps[node]) == list(range(status.get("journaled", 0)))
        assert sorted(notices[node]) == list(range(status["report"].get("notices", 0)))


def latest_t(path, kind="track"):
    with suppress(InputError):
        return max((json.loads(m.payload)["t"] for m in Bag(path).messages([kind])), default=0)
    return 0


def has_caught_up(folder):
    """Whether a restarted recorder has a journal of each node, and all that came before it."""
    with suppress(InputError):
        heard = {m.topic for m in Bag(folder / "run.part0001.mcap").messages(["journal"])}
        return len(heard) == 4 and not info_of(Bag(folder)).gaps
    return False


def test_a_full_disk_is_told_at_once_and_costs_no_estimate_or_reading(tmp_path):
    """The disk has room again only when the nodes have stopped, so all rests on `catch_up`."""
    scenario, told = load("tracking-moving", SMALL | {"duration": 12, "rate": 4}), []

    class Squeezed(Recorder):
        def room(self, size):
            resource.prlimit(self.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

        def trouble(self):
            if not told and latest_t(tmp_path):
                self.room(100)
            told.extend(filter(None, [super().trouble()]))

        def catch_up(self):
            assert "File too large; the recording pauses" in told[0]
            self.room(resource.RLIM_INFINITY)
            super().catch_up()

    Launcher(scenario, helpers=[Squeezed(tmp_path / "run.mcap", scenario)]).run()
    assert "the recording goes on, in part 1" in told[1]
    bag = Bag(tmp_path)
    assert [part.name for part in bag.files] == ["run.mcap", "run.part0001.mcap"]
    assert_has_all_once(bag)
    verdict = replay(bag).verdict
    assert (verdict.identical, verdict.complete) == (True, True)


@pytest.mark.parametrize("launcher", [False, True])
def test_a_recorder_that_was_away_stamps_the_runs_clock_as_before(tmp_path, launcher):
    """Readers follow the earliest stamp, so one early message would shift all that comes after."""
    topics = Topics("r")
    subscriber = SimpleNamespace(connected=False, publish=lambda *_: None)
    for clock in (10, 30_000):
        beacon = topics.clock("a"), b'{"key": 1, "clock": %d}' % clock
        control = (
            topics.control,
            encode(Control(protocol=2, key=1, serial=1, phase="run", clock=clock)),
        )
        capture = Capture(subscriber, topics, print)
        capture.watch.describe(1, (0, True), b'{"algorithm": "apo", "settings": {"seed": 1}}')
        capture.take([control] * launcher)
        capture.start(SplitWriter(tmp_path / "a.mcap", new_label("record", "r"), resume=True))
        capture.take([beacon])
        capture.stop()
    messages = Bag(tmp_path / "a.mcap").messages()
    assert {round((m.time - json.loads(m.payload)["clock"]) / 1000) for m in messages} == {0}


def late(bag, first, last, until):
    """The messages, with the estimates and journals of a span held back."""
    messages = list(bag.messages())
    held = [
        m
        for m in messages
        if first <= m.time < last and m.topic.split("/")[2] in ("track", "journal")
    ]
    messages = [m._replace(time=until) if m in held else m for m in messages]
    return sorted(messages, key=lambda message: message.time), held


def span_of(bag):
    times = [message.time for message in bag.messages(["track"])]
    return times[0] + 0.3, times[0] + 1.3, list(bag.messages())[-1].time


def test_readers_put_late_messages_in_their_place(moving, tmp_path):
    messages, held = late(moving, *span_of(moving))
    bag = altered(moving, tmp_path / "late.mcap", messages)
    assert replay(bag).verdict == replay(moving).verdict
    assert info_of(bag).gaps == info_of(moving).gaps
    shown = {e for _, m in Run(bag.path).timeline("").moments for e in m.estimates.values()}
    oldest = json.loads(next(m.payload for m in held if "/track/" in m.topic))
    assert (oldest["target"], oldest["t"]) in {(each.target, each.t) for each in shown}


def test_info_names_what_never_came(moving, tmp_path, capsys):
    _, held = late(moving, *span_of(moving))
    lost = [message for message in held if "/track/" in message.topic]
    altered(moving, tmp_path / "run.mcap", (m for m in moving.messages() if m not in lost))
    assert run(["bag", "info", str(tmp_path), "--json"]) == 0
    out, err = capsys.readouterr()
    gaps = [gap for gap in json.loads(out)["gaps"] if gap["cause"].startswith("estimates")]
    for _, topic, payload in lost:
        t, node = json.loads(payload)["t"], topic.rpartition("/")[2]
        assert any(g["from"] <= t <= g["to"] and node in g["cause"] for g in gaps), (t, gaps)
    assert gaps[0]["cause"] in err


@contextmanager
def running(command):
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_service_follows_run_after_run_through_its_own_death(mosquitto, tmp_path):
    address, folder = mosquitto.address, tmp_path / "bags"
    command = [*SERVICE, "--broker", address, "--run", "r", "-o", folder]
    first, second = folder / "run-0001", folder / "run-0002"
    with ExitStack() as stack:
        services = []

        def start_late_kill_and_start_again(progress):
            if progress.estimates and not services:
                services.append(stack.enter_context(running(command)))
            elif len(services) == 1 and latest_t(first):
                services[0].kill()
                services[0].wait()
                services.append(stack.enter_context(running(command)))
            elif len(services) == 2 and has_caught_up(first):
                raise KeyboardInterrupt

        scenario = load("tracking-moving", SMALL | {"duration": 120})
        helpers = [Recorder(tmp_path / "run.mcap", scenario)]
        progress = start_late_kill_and_start_again
        Launcher(scenario, broker=address, run="r", helpers=helpers, progress=progress).run()
        Launcher(load("coloring", {"nodes": 4, "edges": 4}), broker=address, run="r").run()
        until(lambda: f"messages in {second}" in services[1].stderr.readline())
        assert run(["bag", "record", "--follow", "-o", str(folder), "--broker", str(address)]) == 2
        services[1].terminate()
        assert services[1].wait(60) == 0
    assert_has_all_once(Bag(first))
    assert (Bag(first).scenario().name, Bag(second).run) == ("tracking-moving", "r")
    with parts_of(first)[-1].open("rb") as file:
        assert make_reader(file).get_summary().statistics.message_count
    assert not list(Bag(second).messages(["track"]))
    assert list(Bag(second).messages(["link"]))


def test_the_service_loads_no_workstation_library():
    code = "import sys, motefleet_tools.bag.service; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "mcap" in loaded
    assert not {"numpy", "typer", "rich", "yaml", "networkx", "shapely", "psutil"} & {*loaded}
