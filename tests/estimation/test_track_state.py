"""What a running track keeps from tick to tick: its side of a line, its sensors, its doubts."""

from math import dist

import pytest
from msgspec.structs import replace

from motefleet.estimation.filter import FilterConfig, Measurement, TrackFilter
from motefleet.estimation.placement import Placement
from tests.estimation.sites import placed, room

SENSORS = placed((0, 0), (4, 0), (8, 0), (4, 9), (10, 7))
TARGET, IMAGE = (3, 4), (3, -4)


def tick(track, t, names="abcde", blind=()):
    sensors = {name: SENSORS[name] for name in names}
    readings = [Measurement(t, n, "range", dist(s.position, TARGET)) for n, s in sensors.items()]
    return track.update(t, readings, sensors, lambda: blind)


def settled():
    track = TrackFilter(FilterConfig(1, 0.05))
    for t in range(5):
        tick(track, t)
    return track


def taken_over(side_known):
    return TrackFilter(FilterConfig(1, 0.05), replace(settled().state(), side_known=side_known))


@pytest.mark.parametrize(
    ("side_known", "near", "silent", "place"),
    [
        (True, TARGET, 0, TARGET),
        (True, TARGET, 3, TARGET),
        (True, TARGET, 4, IMAGE),
        (False, TARGET, 1, None),
        (False, TARGET, 2, IMAGE),
        (False, IMAGE, 1, None),
        (False, IMAGE, 2, TARGET),
    ],
)
def test_it_takes_twice_as_many_silent_sensors_to_overturn_a_side_as_to_choose_one(
    side_known, near, silent, place
):
    fix = tick(taken_over(side_known), 5, "abc", [Placement(near, 3)] * silent)
    assert (fix and fix[:2]) == (place and pytest.approx(place, abs=0.05))


def test_a_sensor_off_the_line_makes_the_side_known_again():
    track = taken_over(side_known=False)
    assert tick(track, 5, "ab") is None
    assert dist(tick(track, 6, "abd")[:2], TARGET) < 0.05


def test_a_sensor_that_falls_silent_stops_counting_and_later_its_bias_is_forgotten():
    track, course = settled(), []
    for t in range(5, 13):
        tick(track, t, "abcd")
        biased = [one.sensor for one in track._belief.biases]
        course.append((("e", "range") in track.residuals(t), "e" in biased))
    assert course == [(True, True)] * 2 + [(False, True)] * 4 + [(False, False)] * 2
    assert biased == list("abcd")


@pytest.mark.parametrize(("noise", "young"), [(0.05, False), (0.15, True)])
def test_more_noise_than_was_guessed_is_suspicious_only_in_a_young_track(noise, young):
    track, suspicious = TrackFilter(FilterConfig(0.5, 0.05)), []
    for one in room(4).measure(20, 0.5, noise).ticks():
        track.update(*one, tuple)
        suspicious.append(track.suspicious)
    assert any(suspicious[8:20]) == young
    assert not any(suspicious[30:])


@pytest.mark.parametrize(("quantity", "noise"), [("range", 0.05), ("rssi", 3), ("bearing", 2)])
def test_the_origin_of_time_does_not_matter(quantity, noise):
    site = room(5).measure(8, 0.25, noise, quantity=quantity)
    early, late = TrackFilter(FilterConfig(0.5)), TrackFilter(FilterConfig(0.5))
    for t, readings, sensors in site.ticks():
        ours = early.update(t, readings, sensors, tuple)
        theirs = late.update(t + 512, [r._replace(t=r.t + 512) for r in readings], sensors, tuple)
        assert (ours and ours[:6]) == (theirs and pytest.approx(theirs[:6], abs=1e-6))
    assert ours
