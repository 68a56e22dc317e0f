"""Which sensors a manager asks for when it has enough, and when it moves to another node."""

from math import dist

import pytest
from msgspec.structs import replace

from motefleet.estimation.placement import Placement
from motefleet.sensing.reading import Reading
from motefleet.tracking.manager import Manager
from motefleet.tracking.messages import Detection, Readings, Waiting
from motefleet.tracking.tasking import Task
from motefleet.tracking.tracker import Tracker
from tests.tracking.nodes import PLACES, batch, context_of, detection, granted, sent
from tests.tracking.test_manager import THREE, step

ROW = {"a": (0, 0), "b": (4, 0), "c": (8, 0), "off": (4, 7), "in_line": (12, 0)}
ASK, SPARE, WITHDRAW = Task(True), Task(True, spare=True), Task(False)


def in_row(sensor, **fields):
    return Detection("t", sensor, Placement(ROW[sensor], 20), 1, **fields)


def held_in_row(sensor):
    return in_row(sensor, holders=("t@a",), spare=False, serving=True, answers=True)


def tasks_after_a_tick(manager, context, tick):
    """The target stands beside the row of the three sensors that serve it."""
    batches = [
        Readings("t", s, Placement(ROW[s], 20), tick, (Reading(tick, "t", {"range": away}),))
        for s in "abc"
        for away in [dist(ROW[s], (4, 3))]
    ]
    step(manager, context, tick + 0.6, *batches)
    return sent(context, Task)


def served_by_a_row(other, algorithm="apo-flow", **keys):
    context = context_of(algorithm, **keys)
    manager = Manager("t", context, None, closed=0)
    step(manager, context, 1, *map(held_in_row, "abc"), other)
    return manager, context


def test_a_free_sensor_replaces_one_of_a_row_but_none_is_let_go_before_it_serves():
    manager, context = served_by_a_row(in_row("off"))
    assert tasks_after_a_tick(manager, context, 1) == [("off", ASK)]
    step(manager, context, 1.61, held_in_row("off"))
    assert [task for to, task in sent(context, Task) if to != "off"] == [WITHDRAW]


def test_a_swap_that_gains_little_is_not_made():
    manager, context = served_by_a_row(in_row("in_line"))
    assert ("in_line", ASK) not in tasks_after_a_tick(manager, context, 1)


@pytest.mark.parametrize(
    ("algorithm", "priorities", "borrows"),
    [("apo-flow", {}, True), ("apo-flow", {"u": 2}, False), ("greedy", {}, False)],
)
def test_a_row_takes_a_sensor_from_a_rival_of_no_higher_priority(algorithm, priorities, borrows):
    taken = in_row("off", holders=("u@off",))
    manager, context = served_by_a_row(taken, algorithm, priorities=priorities)
    tasks = tasks_after_a_tick(manager, context, 1)
    assert tasks == [("off", Task(True, instead_of="u"))] * borrows


def test_a_sensor_is_not_borrowed_again_while_the_target_stands_still():
    manager, context = served_by_a_row(in_row("off", holders=("u@off",)))
    tasks_after_a_tick(manager, context, 1)
    step(manager, context, 1.61, in_row("off", holders=("u@off",), spare=False, answers=True))
    step(manager, context, 2)
    step(manager, context, 2.1, in_row("off", holders=("u@off",), answers=True))
    sent(context)
    assert tasks_after_a_tick(manager, context, 2) == []
    assert manager.sensors.settled


@pytest.mark.parametrize(
    ("seen_here", "at", "successor"),
    [
        (True, (4, 3), None),
        (True, (9, 1), None),  # b is nearer, but the target is still well within range here
        (True, (10, 1), "b"),
        (False, (1, 1), None),  # no other is nearer
        (False, (4.5, 1), "b"),
    ],
)
def test_a_manager_moves_to_the_nearest_sensor_once_its_target_leaves(seen_here, at, successor):
    context = context_of()
    manager = Manager("t", context, None, closed=0)
    step(manager, context, 1, *map(granted, "abc"))
    step(manager, context, 1.6, *(batch(sensor, 1, at) for sensor in "abc"))
    assert manager.successor(seen_here) == successor


def test_a_manager_does_not_move_in_the_middle_of_a_tick_nor_to_a_silent_sensor():
    context = context_of()
    manager = Manager("t", context, None, closed=0)
    step(manager, context, 1, *map(granted, "abc"))
    step(manager, context, 1.6, *(batch(sensor, 1, (11, 1)) for sensor in "abc"))
    context.now = 1.7 + context.timeouts.refresh
    manager.receive(granted("c"))
    assert manager.successor(seen_here=False) == "c"
    manager.receive(batch("c", 2, (11, 1)))
    assert manager.successor(seen_here=False) is None


def test_a_successor_knows_the_sensors_the_track_and_who_waits():
    context, there = context_of(), context_of()
    manager = Manager("t", context, None, closed=0)
    step(manager, context, 1, *map(granted, "abc"), detection("d"), Waiting("t", "u@e"))
    step(manager, context, 1.6, *(batch(sensor, 1) for sensor in "abc"))
    there.now = context.now
    handover = manager.handover(2)
    assert (handover.closed, handover.waiting, len(handover.detections)) == (1, ("u@e",), 4)
    successor = Manager.taking_over(handover, there)
    assert successor.handover(2) == handover
    assert successor.tracker.outlook(PLACES)[0] == pytest.approx((4, 3), abs=0.01)


@pytest.mark.parametrize(
    ("keys", "fleet_epoch", "time"),
    [
        ({"epoch": 60.0}, 0, "1970-01-01T00:01:01.000+00:00"),
        ({"epoch": 60.0, "live": True}, 3600, "1970-01-01T00:01:01.000+00:00"),
        ({"live": True}, 3600, "1970-01-01T01:00:01.000+00:00"),
        ({"live": True}, 0, None),
        ({}, 3600, None),
    ],
)
def test_an_estimate_has_the_logs_time_of_day_or_else_a_live_fleets(keys, fleet_epoch, time):
    context = context_of(**keys)
    tracker, context.now, context.epoch = Tracker("t", context, None, closed=0), 1.6, fleet_epoch
    for sensor in "abc":
        tracker.add(batch(sensor, 1))
    tracker.act(THREE, "abc")
    assert [estimate.time for estimate in context.notices] == [time]


def test_a_track_in_doubt_asks_for_two_spare_sensors_besides_its_own():
    context = context_of()
    manager = Manager("t", context, None)
    manager.tracker.filter.suspicious = True
    third = replace(detection("e"), sensor="f")
    step(manager, context, 0, *map(granted, "abc"), detection("d"), detection("e"), third)
    step(manager, context, 0.1)
    assert sent(context, Task) == [("d", SPARE), ("e", SPARE)]
