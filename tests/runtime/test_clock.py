"""The rules of the run's clock, one by one. tests/sim/test_unattended.py tries them together."""

from random import Random

import pytest

from motefleet.runtime.clock import LEASE_S, Moment, RunClock, StoredClock
from motefleet.transport.topics import LAUNCHER
from motefleet.transport.wire import Beacon

EPOCH = 1.7e9
STORED = StoredClock(7, 100, EPOCH, Moment(50, EPOCH + 100, "one"))


def new(node="a"):
    return RunClock(node, 7, "abc", Random(node))


def running(epoch=EPOCH):
    clock = new()
    clock.on_launcher(0, 0, epoch)
    return clock


def exchange(clocks, start, end):
    for step in range(round(10 * start), round(10 * end)):
        for name, clock in clocks.items():
            if beacon := clock.due(step / 10, True):
                for other in clocks.values():
                    other.on_beacon(step / 10, name, beacon)


@pytest.mark.parametrize(
    ("sender", "key", "says", "shows"),
    [
        ("b", 7, 10.2, 10.2),
        ("b", 7, 9.8, 10),
        ("b", 8, 99, 10),
        ("stranger", 7, 99, 10),
        (LAUNCHER, 7, 99, 10),
    ],
)
def test_only_a_node_of_the_run_sets_the_clock_and_only_forward(sender, key, says, shows):
    clock = running()
    clock.on_beacon(10, sender, Beacon(key=key, clock=says))
    assert clock.now(10) == shows


@pytest.mark.parametrize("claims", [[1e9], range(20, 9999, 10)])
def test_one_node_cannot_send_the_others_to_the_end_of_the_run(claims):
    clock = running()
    for claim in claims:
        clock.on_beacon(10, "b", Beacon(key=7, clock=claim))
    assert clock.now(10) <= 10 + 2 * LEASE_S
    assert clock.difference < -9000
    clock.on_beacon(10, "c", Beacon(key=7, clock=5000))
    assert clock.now(10) == 5000


def test_after_a_power_cut_or_a_sleep_one_node_may_know_better_once():
    rejoined, slept = new(), running()
    rejoined.join(Moment(0, boot="two"), STORED)
    exchange({"a": rejoined}, 0, 5)
    slept.on_time_of_day(Moment(1, EPOCH + 1))
    slept.on_time_of_day(Moment(2, EPOCH + 30_000))
    for clock in (rejoined, slept):
        for claim in (30_000, 60_000):
            clock.on_beacon(10, "b", Beacon(key=7, clock=claim))
        assert clock.now(10) == 30_000


@pytest.mark.parametrize("launcher", [5, 35])
def test_a_launcher_that_slept_or_leapt_does_not_move_the_clock(launcher):
    clock = running()
    clock.on_launcher(20, launcher, EPOCH + 15)
    assert (clock.now(20), clock.epoch) == (20, EPOCH)


@pytest.mark.parametrize(
    ("now", "shows"),
    [
        (Moment(80, EPOCH + 130, "one"), 130),
        (Moment(9, EPOCH + 4000, "two", synchronised=True), 4000),
        (Moment(80, EPOCH + 500, "one"), None),  # the machine slept
        (Moment(9, EPOCH + 4000, "two"), None),
        (Moment(9, EPOCH + 50, "two", synchronised=True), None),
    ],
)
def test_a_restarted_node_knows_the_time_only_where_its_machine_can_tell(now, shows):
    clock = new()
    clock.join(now, STORED)
    assert (clock.now(now.local) if clock.running else None) == shows


def test_after_a_power_cut_all_start_from_the_greatest_lease_and_forget_the_time_of_day():
    clocks = {name: new(name) for name in "abc"}
    for clock, stored in zip(clocks.values(), (40, 400, None), strict=True):
        clock.join(Moment(0, boot="two"), stored and StoredClock(7, stored, EPOCH, STORED.at))
    exchange(clocks, 0, 5)
    assert {(c.now(5), c.epoch) for c in clocks.values()} == {(400 + LEASE_S + 5, None)}


def test_a_node_that_rejoins_takes_the_others_time_and_not_its_lease():
    clocks = {"a": running(), "b": new("b")}
    clocks["b"].join(Moment(110, boot="two"), STORED)
    exchange(clocks, 110, 120)
    assert {(c.now(120), c.epoch) for c in clocks.values()} == {(120, EPOCH)}


def test_a_node_off_the_broker_waits_for_the_others():
    clock = new()
    clock.join(Moment(0, boot="two"), STORED)
    assert not any(clock.due(local, connected=False) for local in range(600))
    assert not clock.running


def test_one_node_with_the_time_of_day_tells_all_and_a_leap_keeps_it_true():
    clocks = {"a": running(None), "b": new("b")}
    clocks["b"].on_launcher(0, 0, None)
    clocks["b"].on_time_of_day(Moment(1, 5.0))
    assert clocks["b"].epoch is None
    clocks["b"].on_time_of_day(Moment(1, EPOCH + 1, synchronised=True))
    exchange(clocks, 1, 30)
    assert clocks["a"].epoch == EPOCH
    clocks["a"].on_beacon(30, "c", Beacon(key=7, clock=100))
    assert clocks["a"].epoch + clocks["a"].now(30) == EPOCH + 30
    assert clocks["a"].store_at == 30
