"""Seeded power cuts of a simulated site whose crystals are off by up to 100 parts a million."""

from itertools import pairwise
from random import Random

import pytest

from motefleet.runtime.clock import LEASE_S
from motefleet.tracking.messages import Estimate
from motefleet_tools.api import load, simulate
from motefleet_tools.scenario.faults import timeline
from motefleet_tools.sim.clocks import DriftingClocks
from motefleet_tools.sim.fleets import LinkedFleet

SITE = {"grid": "2,2", "size": "10,10", "targets": 1, "duration": "forever", "drift": 100}


def site(seed, faults=(), **keys):
    scenario = load("tracking-moving", SITE | keys | {"faults": ", ".join(faults)}, seed=seed)
    parts = scenario.parts(cycles=None)
    clocks = DriftingClocks(parts, scenario.world.settings.drift)
    return LinkedFleet(parts, int, timeline(scenario.faults, 1), None, clocks), clocks


def estimates(fleet, until):
    """Each with the simulator's time at which it was published."""
    while fleet.now < until:
        for _, role in fleet.advance():
            yield from ((fleet.now, n) for n in role.notices if isinstance(n, Estimate))


def power_cuts(rng):
    """The faults, and the times at which the last of the site had its power back."""
    faults, back = [], [0]
    for _ in range(3):
        cut, length = back[-1] + rng.uniform(12, 130), rng.choice([0.5, 20, 30_000])
        downtimes = {
            who: length + rng.uniform(0, rng.choice([0.1, 8]))
            for who in ("s0", "s1", "s2", "s3", "broker")
        }
        faults += [f"restart {who} at {cut:.2f} for {d:.2f}" for who, d in downtimes.items()]
        back.append(cut + max(downtimes.values()))
    return faults, back[1:]


def test_estimates_are_back_within_10_s_of_a_power_cut_and_t_never_runs_backwards(scale):
    for seed in range(scale(5, 300)):
        rng = Random(seed)
        faults, back = power_cuts(rng)
        fleet, _ = site(seed, faults, **{"net.loss": rng.choice([0, 0.1])})
        seen = list(estimates(fleet, back[-1] + 12))
        for time in back:
            assert any(time < now < time + 10 and len(e.sensors) == 3 for now, e in seen), seed
        for (then, before), (now, after) in pairwise(seen):
            assert before.t <= after.t <= before.t + (now - then) + LEASE_S + 2, seed


def test_the_clocks_stay_together_while_their_crystals_drift_apart():
    fleet, clocks = site(1, drift=10_000, tick=5, speed=0.03)
    seen = list(estimates(fleet, 600))
    readings = [clocks.read(node, fleet.now) for node in fleet.roles]
    assert 600 * (max(clocks._rates.values()) - min(clocks._rates.values())) > 2
    assert max(readings) - min(readings) < 0.1
    assert {e.t for _, e in seen} >= {5.0 * tick for tick in range(1, 120)}


@pytest.mark.parametrize("drift", [0, 100])
def test_a_power_cut_is_a_gap_that_holds_every_missing_estimate(drift):
    faults = "restart 100% broker at 20.2 for 30"
    keys = {"duration": 200, "speed": 0.3, "drift": drift, "faults": faults}
    with pytest.warns(UserWarning, match="2 gaps"):
        result = simulate(load("tracking-moving", SITE | keys))
    missing = {tick / 2 for tick in range(1, 400)} - set(result.tracks["t"])
    assert len(missing) > 50
    assert all(any(gap.start <= t <= gap.end for gap in result.gaps) for t in missing)
    assert max(gap.end for gap in result.gaps) < max(missing) + 6
