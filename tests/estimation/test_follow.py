"""Which readings teach a running track how noisy its sensors are."""

from collections import Counter

import pytest

from motefleet.estimation import health
from motefleet.estimation.follow import Follower
from motefleet.estimation.updater import residual
from tests.estimation.beliefs import belief_of, channel


def changes(errors, **state):
    """For readings that are off by these errors, whether each raises (1) or lowers the noise."""
    one, signs = channel(-2, 1), []
    vars(one).update(state)
    belief = belief_of([one])
    for error in errors:
        value = error - residual(belief, 2, one, 0)[0]
        observations = [(2.0, one, value, one.note(2.0, value))]
        result = Follower().follow(belief, observations)
        health.record(observations, result.innovations, Counter())
        change = result.belief.noise["range"].value - belief.noise["range"].value
        signs.append((change > 0) - (change < 0))
    return signs


@pytest.mark.parametrize(
    ("errors", "signs"),
    [
        ([0.01, 0.9, -0.9, 0.1], [-1, 1, 1, -1]),
        ([0.01, 0.01, 0.9, 0.9], [-1, 0, 1, 0]),
        ([9, 0.01, -9, 0.02], [0, -1, 0, -1]),
        ([9, 9.1, 8.9], [0, 0, 0]),
        ([9, -9, 3], [0, 1, 1]),
    ],
    ids=["ordinary", "repeated", "single wild", "steady error", "all wild"],
)
def test_repeats_single_wild_readings_and_steady_errors_say_nothing_of_the_noise(errors, signs):
    assert changes(errors) == signs


@pytest.mark.parametrize("state", [{"left_out": True}, {"excess": 1}])
def test_nor_does_a_sensor_that_is_left_out_or_has_lost_weight(state):
    assert changes([0.01, 0.9], **state) == [0, 0]
