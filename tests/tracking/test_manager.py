"""The rules of one target's manager, driven by hand."""

from math import inf

import pytest
from msgspec.structs import replace

from motefleet.algorithms.apo.on_demand import Needs
from motefleet.model import Subsets
from motefleet.tracking.assigned import AssignedSensors
from motefleet.tracking.election import Election
from motefleet.tracking.manager import Manager
from motefleet.tracking.messages import (
    Backup,
    Decline,
    Elected,
    Handover,
    Hello,
    Lost,
    Retry,
    Waiting,
)
from motefleet.tracking.negotiation import AmongNeighbors
from motefleet.tracking.sensor import Claim, Sensor
from motefleet.tracking.tasking import Task
from motefleet.tracking.tracker import Tracker
from motefleet.tracking.waiting import WaitingList
from tests.tracking.nodes import PLACES, batch, context_of, detection, granted, sent

THREE = {sensor: PLACES[sensor] for sensor in "abc"}


@pytest.mark.parametrize(
    ("capacities", "faulty", "need", "enough"),
    [
        ([1, 1, 1, 1], "", 3, True),
        ([1, 1], "", 2, False),
        ([None, 1, 1, 1], "", 2, True),
        ([None, 1, 1, 1], "a", 3, True),
        ([None, 1, 1], "b", 1, False),
        ([None, None, None, None, 1], "", 0, True),
    ],
)
def test_sound_sensors_that_serve_all_count_towards_the_need(capacities, faulty, need, enough):
    sensors = AssignedSensors("t@a", context_of())
    sensors.faulty = set(faulty)
    for sensor, capacity in zip(PLACES, capacities, strict=False):
        sensors.on_detection(detection(sensor, capacity=capacity))
    assert (sensors.need, sensors.enough) == (need, enough)


def test_a_sensor_is_free_then_coming_then_held_or_else_forgotten():
    context = context_of()
    sensors = AssignedSensors("t@a", context)
    for report in (detection("a"), detection("b"), detection("c", holders=("u@c",))):
        sensors.on_detection(report)
    assert sensors.free() == ["a", "b"]
    sensors.ask(dict.fromkeys("abc", False))
    assert sent(context) == [(sensor, Task(True)) for sensor in "abc"]
    sensors.on_detection(granted("a"))
    sensors.on_detection(detection("b"))  # sent before the task came
    assert (sensors.held(), sensors.coming(), sensors.free()) == (["a"], ["b"], [])
    assert not sensors.forget_silent()
    context.now = sensors.deadline
    assert sensors.forget_silent()
    assert (list(sensors.detections), context.silent, sensors.settled) == (["a"], {"b", "c"}, True)


def test_a_serving_sensor_may_miss_one_tick_and_an_idle_one_a_report():
    context = context_of()
    sensors, left = AssignedSensors("t@a", context), []
    for report in (granted("a"), granted("b"), detection("c")):
        sensors.on_detection(report)
    for context.now in (2.2, 2.4, 4, 4.2):
        sensors.on_readings("a")
        sensors.forget_silent()
        left.append("".join(sensors.detections))
    assert left == ["abc", "ac", "ac", "a"]
    sensors.on_readings("b")
    assert sent(context) == [("b", Task(True))]


def test_a_tick_closes_once_all_have_reported_or_after_a_wait_and_late_readings_count():
    context = context_of()
    tracker, context.now = Tracker("t", context, None, closed=0), 1.6
    for sensor in "abc":
        assert not tracker.act(THREE, "abc")
        tracker.add(batch(sensor, 1))
    assert tracker.act(THREE, "abc")
    assert [to for to, _ in sent(context, Backup)] == ["b"]
    context.now = 2.6
    for sensor in "ab":
        tracker.add(batch(sensor, 2))
    assert (tracker.act(THREE, "abc"), tracker.deadline) == (False, 2.6 + context.timeouts.close)
    context.now = tracker.deadline
    assert tracker.act(THREE, "abc")
    tracker.add(batch("c", 2))
    assert (tracker.unused(), tracker.deadline) == ([batch("c", 2)], inf)
    for sensor in "abc":
        tracker.add(batch(sensor, 3))
    tracker.act(THREE, "abc")
    assert [(e.t, "".join(e.sensors)) for e in context.notices] == [
        (1, "abc"),
        (2, "ab"),
        (3, "abc"),
    ]
    assert (context.measurements, tracker.unused()) == (dict.fromkeys("abc", 3), [])


def test_no_estimate_is_made_past_the_end_of_the_run():
    context = context_of(ticks=2)
    tracker, context.now = Tracker("t", context, None, closed=0), 2.6
    for tick in (1, 2):
        for sensor in "abc":
            tracker.add(batch(sensor, tick))
    tracker.act(THREE, "abc")
    assert [estimate.t for estimate in context.notices] == [1]


def step(manager, context, now, *messages):
    context.now = now
    for message in messages:
        manager.receive(message)
    manager.act(tick=False)


def test_the_reaction_time_runs_from_a_loss_until_a_free_sensor_has_replaced_it():
    context = context_of()
    manager = Manager("t", context, None)
    step(manager, context, 0, *map(granted, "abc"), detection("d"))
    step(manager, context, 0.1)
    step(manager, context, 0.5, Lost("t", "c"))
    assert (sent(context), manager.deadline) == ([], 0.52)
    step(manager, context, 0.52)
    assert sent(context) == [("d", Task(True))]
    step(manager, context, 0.7, granted("d"))
    step(manager, context, 0.72)
    assert (context.reactions, context.reaction_s, context.rounds) == (1, pytest.approx(0.2), 0)


def test_a_manager_expires_four_ticks_after_the_last_sensor_has_lost_its_target():
    context = context_of()
    manager = Manager("t", context, None)
    step(manager, context, 9, granted("b"))
    step(manager, context, 9, Lost("t", "b"))
    step(manager, context, 12.99 + context.timeouts.answer)
    assert not manager.expired
    step(manager, context, 13.01 + context.timeouts.answer)
    assert manager.expired


def test_a_manager_that_is_short_is_never_due_in_the_past():
    """Or its node would spin while it negotiates."""
    context = context_of()
    manager = Manager("t", context, None)
    step(manager, context, 0, granted("a"), granted("b"), detection("c", holders=("u@c",)))
    for _ in range(12):
        step(manager, context, manager.deadline)
        assert manager.deadline > context.now + 0.001
    assert context.rounds == 1


@pytest.mark.parametrize(("others", "priority"), [("ab", 2), ("a", 0.002)])
def test_a_target_that_too_few_see_negotiates_with_less_priority(others, priority):
    context, needs = context_of(priorities={"t": 2}), []
    make_agent = context.make_agent
    context.make_agent = lambda view: needs.append(view.needs) or make_agent(view)
    manager = Manager("t", context, None)
    step(manager, context, 0, *map(granted, others), detection("c", holders=("u@c",)))
    step(manager, context, manager.deadline)
    assert [own.priority for own in needs] == [pytest.approx(priority)]


def test_a_greeting_is_returned_once_and_declined_once_the_agent_has_started():
    context, hello = context_of("dsa"), Hello(Subsets(("a", "b"), 1), 1)
    needs = Needs({"a": ("u@b",)}, 1, 1, {}, ())
    negotiation = AmongNeighbors("t@a", context, lambda: (needs, ()))
    negotiation.begin()
    (greeting,) = context.outbox
    assert (greeting.receiver, greeting.round, negotiation.deadline) == ("u@b", 1, 1)
    sent(context)
    for sender in ("u@b", "v@c", "v@c"):
        negotiation.deliver(sender, 1, hello)
    assert sent(context) == [("v@c", greeting.message)]
    context.now = negotiation.deadline
    negotiation.act(tick=False)
    assert {to for to, _ in sent(context)} == {"u@b", "v@c"}
    negotiation.deliver("w@d", 1, hello)
    assert sent(context) == [("w@d", Decline())]


def test_a_round_that_was_too_short_is_twice_as_long_next_time_up_to_eight_ticks():
    context, ends = context_of("dsa"), []
    negotiation = AmongNeighbors("t@a", context, lambda: (Needs({"a": ("u@b",)}, 1, 1, {}, ()), ()))
    for start in range(0, 96, 16):
        context.now = start
        negotiation.begin()
        context.now = negotiation.deadline
        ends.append(context.now - start)
        negotiation.act(tick=False)
        if start == 64:
            negotiation.succeeded()
    assert ends == [1, 2, 4, 8, 8, 1]


def test_one_waiting_target_is_told_of_room_and_the_next_if_that_one_leaves():
    context = context_of()
    waiting = WaitingList("t@a", context)
    for agent in ("u@b", "v@c", "w@d"):
        waiting.on_waiting(Waiting("t", agent))
    waiting.forget("d")
    waiting.notify()
    assert sent(context) == [("c", Retry("v", "t@a"))]
    waiting.on_waiting(Waiting("t", "v@c", waits=False))
    assert sent(context) == [("b", Retry("u", "t@a"))]


def test_rivals_are_told_once_that_a_target_waits_and_once_that_it_has_ceased_to():
    context = context_of()
    waiting = WaitingList("t@a", context)
    waiting.wait_for(["u@b"])
    waiting.wait_for(["u@c"])
    assert waiting.on_retry(Retry("t", "u@c"))
    assert sent(context) == [("b", Waiting("u", "t@a"))]
    waiting.stop()
    assert not waiting.on_retry(Retry("t", "u@d"))
    assert sent(context) == [(node, Waiting("u", "t@a", waits=False)) for node in "cd"]


def election_with_manager():
    context = context_of()
    sensor = Sensor(context, 1)
    election, context.now = Election(context, sensor), 0
    sensor.sense(0, batch("a", 0).readings)
    context.now = election_at = sensor.deadline
    election.act(tick=False)
    assert 0 < election_at <= context.timeouts.claim
    assert sent(context, Elected) == [(node, Elected("t", 1, "a")) for node in "bcde"]
    return context, sensor, election


def test_a_manager_yields_to_a_greater_claim_and_its_messages_follow():
    context, sensor, election = election_with_manager()
    election.route(batch("c", 1))
    election.on_elected("b", Elected("t", 1, "b"))
    assert (election.managers, sensor.claim_on("t")) == ({}, Claim(1, "b"))
    assert ("b", batch("c", 1)) in sent(context)
    election.route(batch("d", 1))
    election.route(detection("d"))
    assert sent(context) == [("b", batch("d", 1)), ("d", Elected("t", 1, "b"))]


def test_a_manager_that_is_taken_for_dead_claims_again_and_corrects_one_that_is_behind():
    context, _, election = election_with_manager()
    election.on_elected("b", Elected("t", 2, None))
    assert sent(context, Elected) == [(node, Elected("t", 3, "a")) for node in "bcde"]
    election.on_elected("c", Elected("t", 2, "c"))
    assert (sent(context), list(election.managers)) == ([("c", Elected("t", 3, "a"))], ["t"])


def test_after_a_restart_a_node_disowns_the_manager_that_it_is_said_to_run():
    context = context_of()
    Election(context, Sensor(context, 1)).route(detection("b", term=4))
    assert sent(context) == [("b", Elected("t", 5, None))]


def test_latitude_and_longitude_are_counted_from_the_managers_own_place():
    context = context_of(degrees=(50, 0.001, 0.01, 179.99, 0.02, -0.002))
    context.config = replace(context.config, placement=PLACES["d"])
    tracker, context.now = Tracker("t", context, None, closed=0), 1.6
    for sensor in "abc":
        tracker.add(batch(sensor, 1))
    tracker.act(THREE, "abc")
    (estimate,) = context.notices  # 7 east and 3 south of d, and so past the date line
    assert (estimate.latitude, estimate.longitude) == pytest.approx((49.977, -179.864), abs=1e-4)


def test_a_manager_that_a_handover_replaces_leaves_nobody_waiting():
    context, _, election = election_with_manager()
    election.route(Waiting("t", "u@b"))
    election.on_handover(Manager("t", context_of(), None).handover(term=2))
    assert sent(context, Retry) == [("b", Retry("u", "t@a"))]


@pytest.mark.parametrize(("dead", "rounds"), [("e", 1), ("d", 0)])
def test_a_target_that_goes_without_negotiates_again_when_its_rivals_node_dies(dead, rounds):
    context = context_of()
    spares = [detection(sensor, spare=True, serving=True) for sensor in "ab"]
    reports = (*spares, detection("c", holders=("u@e",)))
    handover = Handover("t", 1, None, 0, reports, (), ("t", "u"), ("u@e",))
    manager = Manager.taking_over(handover, context)
    step(manager, context, 0.1)
    manager.forget(dead)
    step(manager, context, 0.2)
    assert context.rounds == rounds


def test_a_new_manager_waits_a_moment_for_more_sensors_before_it_chooses():
    context = context_of()
    manager = Manager("t", context, None)
    step(manager, context, 0, detection("a"))
    assert sent(context) == []
    step(manager, context, manager.deadline)
    assert sent(context) == [("a", Task(True))]


def test_a_reminder_from_a_target_that_was_forgotten_makes_it_negotiate_again():
    context = context_of()
    waiting = WaitingList("t@a", context)
    waiting.on_waiting(Waiting("t", "u@b"))
    for agent in ("u@b", "v@c"):
        waiting.on_waiting(Waiting("t", agent, again=True))
    assert sent(context) == [("c", Retry("v", "t@a", unknown=True))]
    assert list(waiting.others) == ["u"]
