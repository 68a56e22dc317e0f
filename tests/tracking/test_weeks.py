"""Nodes that run for weeks: a late clock, a clock that jumps, and tags that come and go."""

import gc
from math import dist
from random import Random
from types import FunctionType, ModuleType

import pytest
from msgspec.structs import replace

from motefleet.runtime.endpoint import Endpoint
from motefleet.sensing.driver import Driver
from motefleet.sensing.reading import Reading
from motefleet.tracking import detections, sensor
from motefleet.tracking.messages import Readings
from motefleet.tracking.tracker import Tracker
from motefleet.transport.link import Timing
from motefleet_tools.api import load
from tests.tracking.runs import layout

SENSORS = {"a": (0, 0), "b": (6, 0), "c": (6, 6), "d": (0, 6)}
TIMING = Timing(0.005, 0.05, 0.05, 0.2)


class Radio(Driver):
    def __init__(self, at, tags):
        super().__init__()
        self._at, self._tags, self._rng = at, tags, Random(str(at))

    def read(self, t):
        return [
            Reading(t, tag, {"range": dist(self._at, place) + self._rng.gauss(0, 0.02)})
            for tag, place in self._tags(t).items()
        ]


class Site:
    """Four nodes on a perfect network. `tags` gives the places of those in sight at a time."""

    def __init__(self, tmp_path, tags, now=0.0, **keys):
        keys = layout(tmp_path, **SENSORS) | {"targets": 0, "duration": 1, "capacity": "all"} | keys
        self.now, self.nodes, self.estimates, self._frames = now, {}, [], []
        for name, part in load("tracking-moving", keys).parts(None).items():
            config = replace(part.sensor, ticks=10**12, timeout=None)
            radio = Radio(SENSORS[name], tags)
            self.nodes[name] = Endpoint(name, replace(part, sensor=config), TIMING, driver=radio)

    def run(self, seconds):
        """Return the estimates of that time."""
        end, estimates = self.now + seconds, []
        while self.now < end:
            for sender, to, payload in self._frames:
                self.nodes[to].accept(sender, payload, self.now)
            self._frames = []
            for name, node in self.nodes.items():
                if node.pending or self.now >= node.step_at:
                    node.step(self.now, True)
                    estimates += [n for n in node.role.notices if hasattr(n, "x")]
                self._frames += [(name, *frame) for frame in node.flush(self.now)]
            nodes = self.nodes.values()
            busy = self._frames or any(node.pending for node in nodes)
            due = 0 if busy else min(min(node.step_at, node.flush_at) for node in nodes)
            self.now = max(self.now + 0.01, min(due, end))
        return estimates

    def size(self):
        """How many references the nodes hold."""
        seen, count, todo = set(), 0, list(self.nodes.values())
        while todo:
            item = todo.pop()
            if id(item) not in seen and not isinstance(item, type | FunctionType | ModuleType):
                seen.add(id(item))
                todo += (held := gc.get_referents(item))
                count += len(held)
        return count


def walker(t):
    return {"walker": (1 + abs(t % 16 - 8) / 2, 2)}


def assert_tracked(estimates, seconds, tick=0.5):
    assert len({e.t for e in estimates}) == len(estimates) >= seconds / tick - 1
    assert max(dist((e.x, e.y), walker(e.t)["walker"]) for e in estimates) < 0.25


@pytest.mark.parametrize("capacity", [1, "all"])
def test_a_track_is_as_good_after_three_years(tmp_path, capacity):
    site = Site(tmp_path, walker, now=1e8, capacity=capacity, tick=0.1)
    site.run(2)
    assert_tracked(site.run(8), 8, tick=0.1)


@pytest.mark.parametrize("capacity", [1, "all"])
@pytest.mark.parametrize("before", [0.2, 5.31])
def test_a_track_goes_on_when_the_clock_jumps_by_hours(tmp_path, capacity, before):
    site = Site(tmp_path, walker, capacity=capacity)
    site.run(before)
    site.now += 5 * 3600 + 3
    assert all(dist((e.x, e.y), walker(e.t)["walker"]) < 0.25 for e in site.run(3))
    assert_tracked(site.run(8), 8)


def test_a_tag_that_passes_once_a_day_is_not_waited_for_all_day(tmp_path):
    site = Site(tmp_path, lambda t: {"van": (2, 2)} if t % 86_400 == 10 else {})
    for day in range(3):
        site.now = day * 86_400 + 5
        site.run(30)
        assert not any(node.role.detecting for node in site.nodes.values())


def test_passing_tags_leave_nothing_behind_and_do_not_disturb_one_that_stays(tmp_path, monkeypatch):
    monkeypatch.setattr(sensor, "_MOST_CLAIMS", 24)
    monkeypatch.setattr(detections, "_MOST_REMEMBERED", 24)

    def tags(t):
        return {"stays": (3, 2)} | ({f"tag{t}": (2, 4)} if t % 24 < 15 else {})

    site = Site(tmp_path, tags)
    site.run(23.9)
    before = site.size()
    own = [e for e in site.run(48) if e.target == "stays"]
    assert site.size() < before + 60  # as many tags have passed
    assert [len(e.sensors) for e in own] == [4] * 96


def test_readings_of_a_sensor_whose_clock_is_far_behind_do_not_pile_up(tmp_path, monkeypatch):
    monkeypatch.setattr("motefleet.tracking.tracker._MOST_LATE", 4)
    context = Site(tmp_path, walker).nodes["a"].role._context
    tracker = Tracker("tag", context, None, closed=10_000)
    for tick in range(10):
        reading = Reading(tick / 2, "tag", {"range": 1})
        tracker.add(Readings("tag", "a", context.config.placement, tick, (reading,)))
    assert (len(tracker.unused()), context.dropped) == (4, {"too late for any estimate": 6})
