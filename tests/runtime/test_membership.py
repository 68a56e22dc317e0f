"""When a node leaves its run, and what it keeps of the time that it was held up."""

import pytest
from msgspec.structs import replace

from motefleet.runtime import membership
from motefleet.runtime.endpoint import Endpoint
from motefleet.runtime.membership import BROKER_WAIT_S, Membership, Over
from motefleet.runtime.node import FIELD_TIMING
from motefleet.transport.wire import PROTOCOL, Beacon, Control
from motefleet_tools.api import load

KEYS = {"grid": "2,2", "size": "10,10", "targets": 1, "duration": 30}


@pytest.fixture(scope="module")
def part():
    return replace(load("tracking-moving", KEYS).parts(cycles=None)["s0"], key=7)


@pytest.mark.parametrize(
    ("standing", "broker_away", "leaves"),
    [(True, 0, 30), (True, 70, 75), (True, 999, 30 + BROKER_WAIT_S), (False, 0, 60)],
)
def test_at_the_end_a_node_waits_for_whoever_may_still_fetch(
    part, monkeypatch, standing, broker_away, leaves
):
    now = 0.0
    monkeypatch.setattr(membership, "monotonic", lambda: now)
    member = Membership("s0", "run", None, False, print)
    member.on_control(Control(protocol=PROTOCOL, key=7, serial=1, phase="gather"))
    member.on_part(replace(part, standing=standing))
    member.on_control(Control(protocol=PROTOCOL, key=7, serial=2, phase="run"))
    member.on_control(None)
    with pytest.raises(Over):  # noqa: PT012
        while (now := now + 0.5) < 500:
            if now == broker_away:
                member.on_reconnect()
            member.tend(connected=now >= broker_away)
    assert now == pytest.approx(leaves, abs=1)


def test_a_node_that_nobody_tells_the_time_says_so(part, monkeypatch):
    now = 0.0
    monkeypatch.setattr(membership, "monotonic", lambda: now)
    member = Membership("s0", "run", None, False, print)
    member.on_part(replace(part, standing=True))
    assert member.trouble is None
    now = 20
    assert "the run's time" in member.trouble
    member.on_beacon("s1", Beacon(key=8, clock=5))
    assert "another run" in member.trouble
    member.on_beacon("s2", Beacon(key=7, clock=5))
    assert member.trouble is None


def test_the_journal_has_the_readings_of_ticks_that_were_skipped(part):
    """A try to reach a broker whose host is off holds a node up for seconds."""
    endpoint = Endpoint("s0", replace(part, journal=True), FIELD_TIMING)
    for now in (0, 0.5, 5.6, 6, 11.1):
        endpoint.step(now, False)
    kept = [r for s in endpoint.journal for r in (*s.missed, *(s.sample[1] if s.sample else ()))]
    assert len(kept) > 20
    assert kept == [reading for reading in part.readings if reading.t <= 11]


def test_what_a_broker_restores_of_an_earlier_run_takes_no_node_over(part):
    member = Membership("s0", "run", None, False, print)
    member.on_part(replace(part, standing=True, launched=2000))
    member.on_control(Control(protocol=PROTOCOL, key=6, serial=9, phase="run"), retained=True)
    member.on_part(earlier := replace(part, key=6, launched=1000), retained=True)
    for other, retained in ((earlier, False), (replace(earlier, launched=3000), True)):
        with pytest.raises(Over):
            member.on_part(other, retained)
