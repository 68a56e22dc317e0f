"""The steps by which a track starts from the latest readings alone."""

from math import dist
from random import Random

import numpy as np
import pytest

from motefleet.estimation import locate
from motefleet.estimation.belief import Level
from motefleet.estimation.mirror import Visibility
from motefleet.estimation.updater import sweep
from tests.estimation.beliefs import belief_of, channel

CORNERS = [(0, 0), (10, 0), (10, 9), (0, 9)]


def reading(points, target, quantity="range", z=0):
    """Channels that have each read a target on the floor once, without noise."""
    channels = [channel(x, y, quantity, z) for x, y in points]
    for one in channels:
        one.note(0, one.model.expected(target[0] - one.x, target[1] - one.y, -z))
    return channels


def located(channels):
    prior = locate.vague(channels, (5, 5), 0.0, None)
    return locate.locate(prior, channels, Visibility([], tuple))


@pytest.mark.parametrize("height", [1.0, None])
def test_a_fresh_start_keeps_what_was_learned_and_allows_for_the_old_place_and_speed(height):
    channels = reading(CORNERS, (3, 4))
    old = belief_of([channel(5, 5, "bearing"), *channels], height)
    old.gaussian.mean[2:6] = 6, -8, 2, 0.1
    old.agility = Level(7.0)
    new = locate.vague(channels, (27, 11), height, old)
    assert new.gaussian.mean[:4] == [27, 11, 0, 0]
    assert [new.gaussian.variance(i) for i in range(4)] == pytest.approx([50**2] * 2 + [10**2] * 2)
    assert (new.agility.value, new.noise["range"].value) == (7, 1.7)
    ours, theirs = (belief.gaussian.mean[belief.shared["range"] :][:2] for belief in (new, old))
    assert ours == theirs
    assert list(new.biases) == channels


def test_a_longer_silence_makes_a_new_track_slower_and_never_faster():
    def after(silence):
        belief = locate.vague(reading(CORNERS, (3, 4)), (5, 5), 0.0, None)
        if silence:
            locate.slow_down(belief, silence)
        return np.array([*map(belief.gaussian.variance, range(4)), belief.agility.value])

    assert after(0.1) == pytest.approx(after(0))
    assert after(20) == pytest.approx(after(10) / [1, 1, 4, 4, 4])
    assert all(after(10)[2:] < after(0)[2:])


@pytest.mark.parametrize(
    ("heights", "low", "high"), [((0, 0, 0), 0, 5), ((4, 4, 4.1), 0, 3.9), ((1, 3, 8), 3.9, 4.1)]
)
def test_the_target_is_first_sought_above_low_sensors_below_high_ones_and_amid_others(
    heights, low, high
):
    channels = [channel(i, 0, z=z) for i, z in enumerate(heights)]
    for one in channels:
        one.note(0, 5)
    assert low < locate.vague(channels, (0, 0), None, None).at(0)[2] < high


def test_two_circles_cross_at_a_point_and_its_mirror_image():
    rng = Random(1)
    for _ in range(50):
        a, b = (complex(rng.uniform(-9, 9), rng.uniform(-9, 9)) for _ in "ab")
        along = complex(rng.uniform(-1, 2), rng.uniform(0.1, 2))
        left, right = (a + (b - a) * z for z in (along, along.conjugate()))
        found = locate._crossings((a.real, a.imag), abs(left - a), (b.real, b.imag), abs(left - b))
        assert [complex(*point) for point in found] == pytest.approx([left, right])
    assert locate._crossings((1, 2), 3, (1, 2), 4) == []


@pytest.mark.parametrize(("radius", "nearest"), [(1, 2), (30, -2)], ids=["apart", "inside"])
def test_circles_that_miss_give_a_start_on_each_side_of_their_nearest_point(radius, nearest):
    (x, left), (other_x, right) = locate._crossings((0, 0), 2, (10, 0), radius)
    assert x == other_x == nearest
    assert 0 < left == -right < 0.5


@pytest.mark.parametrize("count", [3, 5, 12])
def test_the_search_starts_where_calibrated_ranges_cross_and_at_other_places_apart(count):
    rng = Random(count)
    points = [(rng.uniform(0, 10), rng.uniform(0, 10)) for _ in range(count)]
    channels = reading(points, (3, 4), z=2)
    for one in channels:
        one.model.scale, one.model.offset, one.value = 1.1, 0.4, 1.1 * one.value + 0.4
    prior = locate.vague(channels, (5, 5), 0.0, None)
    best, *others = [start.at(0) for start in locate._starts(prior, locate._latest(channels))]
    assert best == pytest.approx((3, 4, 0))
    assert 0 < len(others) < locate._MOST_STARTS
    assert all(dist(best, other) > 0.5 for other in others)


@pytest.mark.parametrize("loose", [False, True])
def test_an_older_reading_may_be_further_off_and_so_may_all_while_the_fit_is_loose(loose):
    channels = reading(CORNERS[:2], (3, 4))
    prior = locate.vague(channels, (3, 4), 0.0, None)
    observations = [(t, one, one.value + 1, True) for t, one in zip((0, 2), channels, strict=True)]
    variance = prior.gaussian.variance
    expected = []
    for age, one in zip((2, 0), channels, strict=True):
        unknown = age**2 * variance(2) + variance(4) + one.value**2 * variance(5)
        path = prior.agility.value * age**3 / 3
        expected.append((0.2**2 * (1 + 0.8**2) + path + loose * unknown) ** -0.5)
    assert locate._errors(prior, prior, observations, loose) == pytest.approx(expected)


def test_a_rough_position_is_where_one_range_fits_nearest_to_the_middle():
    channels = reading([(0, 0)], (5, 0))
    belief = locate.rough(locate.vague(channels, (4.8, 6.4), 0.0, None), channels)
    assert dist(belief.at(0), (3, 4, 0)) < 0.1
    assert 3 < (belief.gaussian.variance(0) + belief.gaussian.variance(1)) ** 0.5 < 10


def test_a_descent_stops_once_it_has_arrived(monkeypatch):
    sweeps = []
    monkeypatch.setattr(locate, "sweep", lambda *a, **k: sweeps.append(1) or sweep(*a, **k))
    channels = reading(CORNERS, (3, 4))
    prior = locate.vague(channels, (3.5, 4.5), 0.0, None)
    belief, cost, outliers = locate._descend(prior, locate._latest(channels), prior)
    assert (belief.at(0), cost, outliers) == (
        pytest.approx((3, 4, 0), abs=0.01),
        pytest.approx(0, abs=0.01),
        [],
    )
    assert len(sweeps) <= 4


@pytest.mark.parametrize("wrong", range(5))
def test_one_wrong_range_of_five_is_the_outlier(wrong):
    channels = reading([*CORNERS, (5, -2)], (3, 4))
    channels[wrong].value += 5
    solution, disagree = located(channels)
    assert (solution.outliers, disagree) == ([channels[wrong]], False)
    assert dist(solution.belief.at(0), (3, 4, 0)) < 0.02


def test_readings_that_fit_no_place_disagree_and_those_that_fit_two_do_not():
    assert located(reading([(0, 0), (4, 0), (8, 0)], (3, 4))) == (None, False)
    channels = reading(CORNERS, (3, 4))
    for one, value in zip(channels, (1, 30, 1, 60), strict=True):
        one.value = value
    assert located(channels) == (None, True)


def test_signal_strength_starts_a_track_only_where_its_descent_has_arrived():
    rng, starts = Random(1), []
    for _ in range(60):
        channels = reading(CORNERS, (rng.uniform(0, 10), rng.uniform(0, 9)), "rssi")
        for one in channels:
            one.model.noise, one.value = 1.0, one.value + rng.gauss(0, 8)
        starts.append(locate._near_loudest(locate.vague(channels, (5, 5), 0.0, None), channels))
    assert 30 < sum(start is not None for start in starts) < 60
    assert all(np.isfinite(start.cost) for start in starts if start)


def test_receivers_in_a_line_do_not_start_a_track_where_it_is_loudest():
    channels = reading([(0, 0), (4, 0), (8, 0)], (3, 4), "rssi")
    assert locate._near_loudest(locate.vague(channels, (5, 5), 0.0, None), channels) is None
