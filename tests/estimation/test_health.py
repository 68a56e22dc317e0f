"""The rules by which one sensor's readings lose weight, are left out and are taken back."""

from collections import Counter
from itertools import count

import pytest

from motefleet.estimation import health
from tests.estimation.beliefs import belief_of, channel


class Watched:
    """A sensor that should read 5, with a sigma of 0.1, on a site of size 10."""

    def __init__(self, interval=1, confirmed=True):
        self.channel, self.faulty, self.rejected = channel(0, 0), {}, Counter()
        self._times, self._confirmed = count(0, interval), confirmed

    def read(self, values, expected=5):
        """After each value, the reason for which it is left out, if any."""
        reasons, one = [], self.channel
        for value in values:
            t, error = next(self._times), value - expected
            observation = (t, one, value, one.note(t, value))
            health.record([observation], [(error, (error / 0.1) ** 2, 1, 1)], self.rejected)
            health.judge(one, belief_of([one]), self._confirmed, self.faulty)
            reasons.append(self.faulty.get(one.sensor))
        return reasons


def about(value, times):
    return [value + 0.001 * (i % 2) for i in range(times)]


@pytest.mark.parametrize(("interval", "readings"), [(1, 5), (0.25, 10)])
def test_a_sensor_is_left_out_after_five_wrong_readings_and_two_seconds(interval, readings):
    assert Watched(interval).read(about(7, readings)) == [None] * (readings - 1) + ["reads 2 long"]


def test_it_is_taken_back_after_five_good_readings_which_are_counted_as_rejected():
    sensor = Watched()
    sensor.read(about(3, 9))
    assert sensor.read(about(5, 7)) == ["reads 2 short"] * 5 + [None] * 2
    assert sensor.rejected.total() == 15


@pytest.mark.parametrize(
    ("values", "confirmed", "reason"),
    [
        (about(7, 12), False, None),
        ([7] * 12, False, None),
        ([0] * 12, False, "stuck at 0"),
        ([56] * 12, False, "stuck at 56"),
        ([54] * 12, False, None),
        (about(5.45, 12), True, None),
        (about(5.55, 12), True, "reads 0.55 long"),
        ([5.45] * 8, True, None),
        ([5.45] * 9, True, "stuck at 5.45"),
        ([3, 7] * 6, True, "reads erratically"),
    ],
)
def test_only_an_absurd_value_is_blamed_without_witnesses(values, confirmed, reason):
    assert Watched(confirmed=confirmed).read(values)[-1] == reason


@pytest.mark.parametrize(
    ("misfits", "excesses"),
    [
        ([1, 1, 9], [0, 0, 0]),
        ([0.1, 0.1, 0.1, 3], [0, 0, 0, 3]),
        ([1, 1, 2, 4, 10], [0, 0, 0, 0, 9]),
    ],
)
def test_among_four_or_more_one_that_fits_twice_as_badly_as_most_loses_weight(misfits, excesses):
    channels = [channel(i, 0) for i in range(len(misfits))]
    for one, misfit in zip(channels, misfits, strict=True):
        one.misfit = misfit
    health.weigh(channels)
    assert [one.excess for one in channels] == excesses


def test_a_sensor_is_verified_by_twenty_ticks_beside_enough_others():
    *read, silent = channels = [channel(i, 0) for i in range(4)]
    observations = [(0, one, 1, True) for one in read * 2]
    assert len(health.unverified(observations, read, needed=3)) == 3
    for _ in range(19):
        assert len(health.unverified(observations, channels, needed=3)) == 4
    assert health.unverified(observations, channels, needed=3) == [silent.sensor]


def test_signal_strength_is_no_witness_against_a_range():
    ranging, hearing = channel(0, 0), channel(1, 0, "rssi")
    assert health.witnesses([ranging, hearing], [ranging, hearing]) == [ranging]
    assert health.witnesses([ranging, hearing], [hearing]) == [ranging, hearing]


def test_the_usual_interval_follows_the_gaps_but_not_an_absence_or_a_late_reading():
    one, intervals = channel(0, 0), []
    for t in (1, 3, 3, 9, 2, 99):
        one.note(t, value=t)
        intervals.append(one.interval)
        assert one.value == one.t >= t
    assert intervals[1:] == [2, 2, 3, 3, 5.25]
