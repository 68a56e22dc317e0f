"""Which readings teach a running track how noisy its sensors are, and that its target turns."""

from collections import Counter

import pytest

from motefleet.estimation import health
from motefleet.estimation.follow import Follower, _Tick, _turns
from motefleet.estimation.updater import Sweep, residual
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


def trials(misses, elapsed=0.5, slope=1.0, usual=0.01, **state):
    """The agilities to try after readings that miss by these distances, with a sigma of 0.01."""
    channels, prior, after = [channel(i, 0) for i in range(len(misses))], belief_of(), belief_of()
    vars(channels[0]).update(state)
    after.t += elapsed
    innovations = [(miss * slope, (miss / 0.01) ** 2, 1, slope**2) for miss in misses]
    result = Sweep(after, innovations, sum(own[1] for own in innovations), False, 0, 0)
    return _turns([_Tick(prior, [(after.t, one, 0, True) for one in channels], result)], usual)


def test_it_takes_two_sound_sensors_that_are_surprised_to_suggest_a_turn():
    assert trials([0.1, -0.1, 0])
    assert not trials([9, 0.015, 0])
    assert not trials([0.1, -0.1, 0], failure_rate=0.9)
    assert not trials([0.1, -0.1, 0], excess=1)
    assert not trials([0.1, -0.1, 0], elapsed=0)


@pytest.mark.parametrize("slope", [1, 7])
@pytest.mark.parametrize(("miss", "elapsed"), [(0.05, 0.5), (0.2, 0.5), (0.3, 2), (0.03, 0.2)])
def test_the_agility_that_is_tried_explains_the_second_greatest_miss(miss, elapsed, slope):
    first, *milder = trials([9, -miss, 0.025], elapsed, slope)
    assert miss < (first * elapsed**3 / 3) ** 0.5 < 3 * miss
    assert all(0.01 < agility < first for agility in milder)
