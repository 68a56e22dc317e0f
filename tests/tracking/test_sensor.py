"""The rules of one sensor: whom it detects, whom it serves, and what it tells their managers."""

import pytest
from msgspec.structs import replace

from motefleet.sensing.reading import Reading
from motefleet.tracking.config import Timeouts
from motefleet.tracking.detections import Detections
from motefleet.tracking.messages import Detection, Lost, Readings
from motefleet.tracking.sensor import Claim, Sensor
from motefleet.tracking.tasking import Task, TaskQueue
from tests.tracking.nodes import PLACES, config_of, context_of, sent

ASK, SPARE, WITHDRAW = Task(True), Task(True, spare=True), Task(False)


def reading(t, target="t"):
    return Reading(t, target, {"range": 5.0})


@pytest.mark.parametrize(
    ("tasks", "serving", "holders"),
    [
        ([("x", ASK), ("y", ASK), ("z", ASK), ("x", ASK)], "xy", "xy"),
        ([("x", ASK), ("y", ASK), ("z", ASK), ("x", WITHDRAW)], "yz", "yz"),
        ([("x", SPARE), ("y", ASK)], "yx", "y"),
        ([("x", SPARE), ("y", ASK), ("z", ASK), ("x", ASK)], "yz", "yz"),
        ([("x", ASK), ("y", ASK), ("w", ASK), ("z", Task(True, instead_of="x"))], "zy", "zy"),
    ],
)
def test_those_that_have_asked_longest_are_served_and_spares_last(tasks, serving, holders):
    queue = TaskQueue(2)
    for target, task in tasks:
        queue.receive(target, task)
    assert (queue.serving, queue.holders) == (tuple(serving), tuple(holders))


def silence_until_lost(times, **keys):
    """The whole seconds after the last of these readings at which the target is lost."""
    detections = Detections(config_of(**keys))
    for t in times:
        detections.add(t, [reading(t)])
    return next(n for n in range(1, 99) if detections.add(times[-1] + n, []))


@pytest.mark.parametrize(
    ("times", "keys", "seconds"),
    [
        ([0], {}, 13),
        ([0, 5], {}, 16),
        ([0, 0.25, 0.5], {}, 3),
        ([0, 2, 4, 24, 26], {}, 7),  # one absence is not the rate
        ([0, 5, 10, *range(11, 17)], {}, 16),
        ([0, 5, 10, *range(11, 18)], {}, 4),  # only the last eight gaps count
        ([0, 5], {"timeout": 4}, 5),
    ],
)
def test_a_target_is_lost_after_three_of_its_usual_gaps(times, keys, seconds):
    assert silence_until_lost(times, **keys) == seconds


def test_a_new_target_is_given_the_rate_of_the_others():
    detections = Detections(config_of())
    for t in range(3):
        detections.add(t, [reading(t)])
    detections.add(3, [reading(3, "new")])
    assert [list(detections.add(t, [])) for t in range(4, 8)] == [[], [], ["t"], ["new"]]


def test_a_target_is_measured_until_its_readings_have_been_bare_for_the_timeout():
    detections, measuring = Detections(config_of(timeout=2)), []
    for t in range(7):
        detections.add(t, [reading(t) if 1 <= t <= 3 else Reading(t, "t")])
        measuring.append(detections.measuring(detections.current["t"]))
    assert measuring == [False, True, True, True, True, True, False]


def test_no_wait_is_shorter_on_a_slower_network_and_a_question_outlasts_its_round_trip():
    usual = vars(Timeouts(config_of()))
    lagging, slow = Timeouts(config_of(), lag=2), Timeouts(config_of(slowness=10))
    for timeouts in (lagging, slow):
        assert all(seconds >= usual[name] > -1e-9 for name, seconds in vars(timeouts).items())
    assert 2 < lagging.exchange < min(lagging.answer, lagging.claim, lagging.negotiation)
    assert slow.exchange < slow.answer < slow.give_up


def seeing(targets, capacity=1):
    """A sensor at tick 0, whose targets have their managers on node b."""
    context = context_of(timeout=1.5)
    sensor = Sensor(context, capacity)
    for target in targets:
        sensor.learn(target, Claim(1, "b"))
    sensor.sense(0, [reading(0, target) for target in targets])
    assert [message.target for _, message in sent(context, Detection)] == list(targets)
    return context, sensor


def test_every_manager_is_told_once_when_the_holders_change():
    context, sensor = seeing("xy")
    sensor.on_task("x@b", ASK)
    told = [(m.target, m.holders, m.serving, m.answers) for _, m in sent(context)]
    assert told == [("y", ("x@b",), False, False), ("x", ("x@b",), True, True)]
    sensor.on_task("y@b", ASK)
    assert [(m.target, m.serving) for _, m in sent(context)] == [("y", False)]


def test_a_ticks_readings_go_to_no_more_targets_than_the_capacity():
    context, sensor = seeing("xy")
    sensor.on_task("x@b", ASK)
    sensor.act()
    assert (sent(context, Readings), sensor.deadline) == ([], 0.6)
    context.now = 0.6
    sensor.act()
    assert [(m.target, m.readings) for _, m in sent(context)] == [("x", (reading(0, "x"),))]
    sensor.on_task("x@b", WITHDRAW)
    sensor.on_task("y@b", ASK)
    sensor.act()
    assert not sent(context, Readings)
    sensor.sense(1, [reading(1, "x"), reading(1, "y")])
    assert context.dropped == {"not tasked": 1}
    sensor.sense(2, [reading(2, "x"), reading(2, "y")])
    assert context.dropped == {"not tasked": 1, "over capacity": 1}


def test_a_sensor_that_serves_all_sends_at_once():
    context, sensor = seeing("xy", capacity=None)
    sensor.act()
    assert [message.target for _, message in sent(context, Readings)] == ["x", "y"]


def test_a_lost_target_is_reported_and_its_place_goes_to_the_next():
    context, sensor = seeing("xy")
    for agent in ("x@b", "y@b"):
        sensor.on_task(agent, ASK)
    for tick in (1, 2):
        sensor.sense(tick, [reading(tick, "y")])
    assert (sent(context, Lost), sensor.serving) == ([("b", Lost("x", "a"))], ("y",))
    sensor.on_task("x@c", ASK)
    assert sent(context) == [("c", Lost("x", "a"))]


def test_when_a_manager_dies_the_sensor_with_the_tracks_copy_claims_it_first():
    context, sensor = seeing("xy", capacity=2)
    for agent in ("x@b", "y@b"):
        sensor.on_task(agent, ASK)
    sensor.keep("x", "its track")
    sensor.distrust("c")
    assert sensor.act() == {}
    sensor.distrust("b")
    assert sensor.act() == {"x": "its track"}
    context.now = context.timeouts.claim
    assert sensor.act() == {"x": "its track", "y": None}


def test_a_relayed_reading_waits_for_its_tick():
    context, sensor = seeing("t", capacity=None)
    sensor.on_relay((reading(1), reading(1.5), reading(0.5)))
    sensor.act()
    for tick, times in [(1, [0.5, 0.7, 1]), (2, [1.5, 1.7])]:
        sent(context)
        context.now = tick
        sensor.sense(tick, [reading(tick - 0.3)])
        sensor.act()
        assert [r.t for _, message in sent(context, Readings) for r in message.readings] == times
    assert (sensor.activity.count, sensor.activity.rate) == (6, 2.94)


@pytest.mark.parametrize("moved", [False, True])
def test_a_sensor_that_is_moved_tells_its_managers_at_once(moved):
    context = context_of()
    sensor = Sensor(context, 1)
    sensor.learn("t", Claim(1, "b"))
    sensor.sense(0, [reading(0)])
    sent(context)
    context.config = replace(context.config, placement=PLACES["d"])
    sensor.reconfigure(moved)
    told = [(to, report.placement) for to, report in sent(context, Detection)]
    assert told == [("b", PLACES["d"])] * moved
