"""Telling one wrong range from an error that all share, against scipy's least squares."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from motefleet.estimation import isolation
from motefleet.estimation.belief import Level
from tests.estimation.beliefs import belief_of, channel

PLACES = [(-4, 0, 2), (10, -1, 0), (12, 9, 3), (8, 14, 0), (-2, 9, 1), (3, -6, 0)]


def site(count):
    """The track rests at (3, 4, 1), and a range has a sigma of 0.02."""
    channels = [channel(x, y, z=z) for x, y, z in PLACES[:count]]
    belief = belief_of(channels)
    belief.gaussian.mean[2:4], belief.noise["range"] = (0, 0), Level(0.01)
    return belief, channels


def ranges(count, dx=0, dy=0):
    return np.linalg.norm(np.array(PLACES[:count]) - (3 + dx, 4 + dy, 1), axis=1)


def verdicts(values, rounds=10, interval=1):
    (belief, channels), examiner, found = site(len(values)), isolation.Isolation(), []
    for tick in range(rounds):
        for one, value in zip(channels, values, strict=True):
            one.note(tick * interval, float(value))
        verdict = examiner.examine(belief, channels)
        found.append(verdict and (channels.index(verdict.channel), round(verdict.error, 1)))
    return found


@pytest.mark.parametrize("count", [4, 5])
@pytest.mark.parametrize("common", ["", "offset", "scale"])
def test_each_explanation_is_a_least_squares_fit(common, count):
    belief, channels = site(count)
    values = ranges(count, 0.1, -0.15) + np.random.default_rng(count).normal(0.03, 0.03, count)
    for one, value in zip(channels, values, strict=True):
        one.note(2, float(value))

    def residuals(at):
        expected = ranges(count, *at[:2])
        return expected + at[2] * {"": 0, "offset": 1, "scale": expected}[common] - values

    best = least_squares(residuals, [0, 0, 0])
    square, *moved = isolation._fit(belief, channels, common)
    assert square == pytest.approx(2 * best.cost, rel=0.01)
    assert moved == pytest.approx(best.x[:2], abs=0.002)


@pytest.mark.parametrize(("count", "wrong", "error"), [(4, 0, 1.5), (4, 2, -1), (5, 3, 2)])
def test_a_wrong_sensor_is_named_with_its_error_after_some_rounds(count, wrong, error):
    values, waited = ranges(count, 0.3, -0.2), isolation._LEAST_ROUNDS - 1
    values[wrong] += error
    assert verdicts(values, waited + 3) == [None] * waited + [(wrong, error)] * 3
    assert not any(verdicts(values, interval=0))  # the same readings are no new evidence


@pytest.mark.parametrize(
    "values",
    [
        ranges(4) + 1,
        ranges(5) * 1.15,
        ranges(4, 1, -1),
        ranges(4) + np.eye(4)[0] * 0.5,
        ranges(3) + np.eye(3)[0] * 2,
        ranges(6) + np.eye(6)[0] * 2,
    ],
    ids=["offset", "scale", "wrong track", "ordinary bias", "too few", "enough for the filter"],
)
def test_otherwise_nobody_is_named(values):
    assert not any(verdicts(values, 30))
