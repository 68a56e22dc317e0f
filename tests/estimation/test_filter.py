"""The track filter by itself, on made-up sites whose true paths are known."""

from math import dist, isfinite, sqrt
from random import Random
from statistics import median

import pytest
from msgspec import json
from scipy.optimize import least_squares

from motefleet.estimation.belief import Level
from motefleet.estimation.filter import FilterConfig, Measurement, TrackFilter, TrackState
from motefleet.estimation.placement import Placement
from tests.estimation.sites import Site, along, placed, room

TRIANGLE = [(0, 0), (10, 0), (5, 9)]
LINE = [(0, 0), (4, 0), (8, 0)]


def ranges(sensors, target, t=0):
    return [Measurement(t, name, "range", dist(s.position, target)) for name, s in sensors.items()]


def first_fix(points, target, seeing=(), blind=()):
    sensors = placed(*points, range=10)
    others = {f"other{i}": Placement(point, 10) for i, point in enumerate(seeing)}
    blind = [Placement(point, 10) for point in blind]
    track = TrackFilter(FilterConfig(1, 0.1))
    return track.update(0, ranges(sensors, target), sensors | others, lambda: blind)


@pytest.mark.parametrize("target", [(3, 4), (0, 0), (5, 0), (-2, -3), (12, 7)])
def test_exact_ranges_give_the_exact_place(target):
    sensors = placed(*TRIANGLE)
    fix = TrackFilter(FilterConfig(1, 0)).update(0, ranges(sensors, target), sensors, tuple)
    assert dist(fix[:2], target) < 0.01


def test_the_filter_finds_the_velocity_and_beats_least_squares():
    site = Site(placed(*TRIANGLE), lambda t: (-3 + 0.4 * t, 1 + 0.1 * t, 0)).measure(40, 0.5, 0.5)
    squares = []
    for t, readings, sensors in list(site.ticks())[10:]:
        fit = least_squares(
            lambda p, own=readings, at=sensors: [
                dist(p, at[r.sensor].position) - r.value for r in own
            ],
            site.path(t)[:2],
        )
        squares.append(dist(fit.x, site.path(t)[:2]) ** 2)
    run = site.track()
    assert run.rms(start=5) < 0.8 * sqrt(sum(squares) / len(squares))
    assert dist(run.fixes[39][3:5], (0.4, 0.1)) < 0.2


def test_a_sharp_turn_is_followed():
    sensors, track = placed(*TRIANGLE), TrackFilter(FilterConfig(1, 0.05))
    for t in range(12):
        target = (min(t, 6), 2 + max(t - 6, 0) * 2)
        assert dist(track.update(t, ranges(sensors, target, t), sensors, tuple)[:2], target) < 0.3


@pytest.mark.parametrize("wild", [0, 1, 40, 65535])
@pytest.mark.parametrize("which", range(4))
def test_it_starts_correctly_though_a_first_reading_is_wild(which, wild):
    site = room(4).measure(4, 0.2, 0.05, seed=which)
    site.readings[which] = site.readings[which]._replace(value=wild)
    run = site.track()
    assert run.fixes[1]
    assert max(run.errors().values()) < 0.3


def test_it_starts_correctly_though_a_sensor_reads_somewhat_long():
    for seed in range(5):
        site = room(5, 1).measure(3, 0.2, 0.05, seed)
        run = site.spoil(lambda r: r.value + 0.7 * (r.sensor == "a")).track()
        assert max(run.errors().values()) < 1  # a false start is several metres off


def test_wild_readings_are_rejected_and_the_track_is_kept():
    rng, site = Random(1), room(4).measure(40, 0.2, 0.05)
    clean = site.track().rms()
    run = site.spoil(lambda r: rng.uniform(0, 30) if rng.random() < 0.1 else r.value).track()
    assert run.share > 0.95
    assert run.rms() < 1.5 * clean
    assert not run.ever_faulty


def test_a_sensor_that_is_noisier_than_the_rest_loses_weight():
    rng, site = Random(1), room(5).measure(40, 0.2, 0.03)
    clean = site.track().rms(start=5)
    site.spoil(lambda r: r.value + rng.gauss(0, 0.15) * (r.sensor == "a"))
    assert site.track().rms(start=5) < 1.4 * clean


@pytest.mark.parametrize("guess", [0.03, None, 1])
def test_noise_is_only_a_first_guess(guess):
    site = room(4).measure(40, 0.2, 0.1)
    assert site.track(noise=guess).rms(start=20) < 1.2 * site.track(noise=0.1).rms(start=20)


@pytest.mark.parametrize(("scale", "offset"), [(1.07, 0), (1, 0.2), (0.95, 0.1)])
def test_a_common_scale_and_offset_are_learned(scale, offset):
    site = room(4).measure(40, 0.2, 0.03).spoil(lambda r: scale * r.value + offset)
    assert site.track().rms(start=15) < 0.05


def test_biases_are_not_taken_for_a_scale_error_far_outside_the_sensors():
    bias = {"a": 0.03, "b": -0.03, "c": 0.02, "d": -0.02}
    site = Site(placed((0, 0), (2, 0), (0, 2), (2, 2)), along([(7, -3), (7, 5), (40, 5)], 1))
    run = site.measure(40, 0.1, 0.02).spoil(lambda r: r.value + bias[r.sensor]).track()
    assert dist(run.fixes[39][:2], (1, 1)) == pytest.approx(dist(site.path(39)[:2], (1, 1)), 0.01)


@pytest.mark.parametrize("unit", [0.001, 1000])
def test_the_unit_of_length_does_not_matter(unit):
    metres = room(4).measure(15, 0.2, 0.05)
    points = [[unit * n for n in sensor.position] for sensor in metres.sensors.values()]
    other = Site(placed(*points), lambda t: [unit * n for n in metres.path(t)])
    other.readings = [r._replace(value=unit * r.value) for r in metres.readings]
    assert other.track().rms(5) / unit == pytest.approx(metres.track().rms(5), 0.1)


@pytest.mark.parametrize(("noise", "bias"), [(0.02, 0), (0.3, 0), (0.02, 0.04)])
def test_sigma_covers_the_errors_and_is_not_inflated(noise, bias):
    errors = []
    for seed in range(3):
        rng, site = Random(seed), room(8).measure(20, 0.2, noise, seed)
        own = {sensor: rng.gauss(0, bias) for sensor in site.sensors}
        errors += site.spoil(lambda r, own=own: r.value + own[r.sensor]).track().in_sigmas
    errors.sort()
    assert errors[int(0.9 * len(errors))] < 2.5
    assert median(errors) > 0.3


def test_sensors_in_a_line_give_nothing_rather_than_a_mirror_image():
    assert first_fix(LINE, (3, 4)) is None
    walk = Site(placed(*LINE), lambda t: (2 + 0.2 * t, 4, 0)).measure(20, 0.2, 0.05)
    assert not any(walk.track().fixes.values())


def test_stacked_sensors_give_nothing():
    assert first_fix([(1, 1)] * 3, (4, 5)) is None


@pytest.mark.parametrize("side", [1, -1])
def test_the_mirror_image_is_ruled_out_by_who_sees_the_target(side):
    target = (3, 4 * side)
    assert dist(first_fix(LINE, target, seeing=[(3, 9 * side)])[:2], target) < 0.05
    assert dist(first_fix(LINE, target, blind=[(3, -9 * side), (5, -9 * side)])[:2], target) < 0.05


@pytest.mark.parametrize("side", [1, -1])
def test_the_mirror_image_is_ruled_out_by_the_track(side):
    site = Site(placed(*LINE, (4, 9)), lambda t: (2 + 0.2 * t, 4 * side, 0)).measure(20, 0.2, 0.05)
    run = site.spoil(lambda r: None if r.sensor == "d" and r.t > 3 else r.value).track()
    assert run.share > 0.95
    assert max(run.errors().values()) < 0.3


def test_another_node_carries_a_track_on_from_its_saved_state():
    site = room(4).measure(20, 0.2, 0.03).spoil(lambda r: 1.07 * r.value)
    *before, (t, readings, sensors) = site.ticks()
    first = TrackFilter(FilterConfig(0.5))
    for tick in before:
        first.update(*tick, tuple)
    second = TrackFilter(
        FilterConfig(0.5), json.decode(json.encode(first.state()), type=TrackState)
    )
    ours, theirs = (track.update(t, readings, sensors, tuple) for track in (first, second))
    assert theirs[:2] + theirs[3:6] == pytest.approx(ours[:2] + ours[3:6], abs=0.02)


def test_whatever_the_input_a_position_is_finite(scale):
    rng, fixes = Random(2), 0
    values = [0, 1, 9, -60, 1e12, 1e300, float("nan")]
    for _ in range(scale(20, 1000)):
        height, rough = rng.choice([None, 1, "free"]), rng.random() < 0.3
        track = TrackFilter(FilterConfig(0.5, rng.choice([None, 0, 5]), height, rough))
        places = [0, 1e-9, 1, 9]
        sensors = placed(*(rng.choices(places, k=3) for _ in range(rng.randint(1, 5))))
        quantities = rng.sample(["range", "rssi", "bearing"], rng.randint(1, 2))
        for t in sorted(rng.choices([0, 0.5, 1, 1.5, 2, 60, 1e6], k=6)):
            readings = [
                Measurement(t, sensor, quantity, rng.choice([*values, *[rng.uniform(0, 9)] * 9]))
                for sensor in sensors
                for quantity in quantities
            ]
            if fix := track.update(t, readings, sensors, tuple):
                assert all(isfinite(number) for number in (*fix[:6], *fix.covariance) if number)
                fixes += 1
    assert fixes > 10


def test_among_obstacles_a_sensors_silence_does_not_choose_the_side():
    sensors, blind = placed(*LINE, range=10), [Placement((3, 9), 10), Placement((5, 9), 10)]
    track = TrackFilter(FilterConfig(1, 0.1, obstacles=True))
    assert track.update(0, ranges(sensors, (3, 4)), sensors, lambda: blind) is None


def test_a_target_that_is_fast_for_its_site_is_followed_from_the_start():
    corners = placed((-1, -1), (1, -1), (-1, 1), (1, 1))
    run = Site(corners, lambda t: (-2 + 1.5 * t, 0.2, 0)).measure(3, 0.1, 0.05).track(tick=0.2)
    assert run.rms() < 0.2


@pytest.mark.parametrize(("quantity", "noise", "error"), [("range", 0.1, 0.5), ("rssi", 2, 2.5)])
def test_sensors_that_scan_once_a_minute_give_a_track(quantity, noise, error):
    site = Site(room(4).sensors, lambda t: (3, 2, 0)).measure(600, 60, noise, quantity=quantity)
    run = site.track(tick=5)
    assert run.share > 0.9
    assert run.rms() < error


def carried_on(speed, variance):
    """A track at the origin of a site of size 10, with this variance on each axis."""
    covariance = [variance, 0, variance, *[0] * 7]
    state = TrackState(0, 10, [0, 0, speed, 0], covariance, Level(0.01), {}, [])
    return TrackFilter(FilterConfig(1), state)


@pytest.mark.parametrize(("speed", "lag"), [(0, 0), (5, 0.15), (50, 0.3)])
def test_sigma_allows_for_30_ms_of_latency_but_for_no_more_than_three_sigmas(speed, lag):
    fix = carried_on(speed, 0.005).update(0, [], {}, tuple)
    assert fix.covariance == pytest.approx((0.005 + lag**2, 0, 0.005))


def test_without_readings_positions_cease_once_they_are_too_vague():
    track = carried_on(0, 0)
    sigmas = [fix.sigma for t in range(30) if (fix := track.update(t, [], {}, tuple))]
    assert sigmas == pytest.approx([sqrt(2 * 0.01 * t**3 / 3) for t in range(13)])


def test_a_guess_of_the_noise_that_prevents_a_start_is_raised_only_as_far_as_needed():
    site = Site(room(8).sensors, lambda t: (3, 2, 0))
    site.readings = [
        reading._replace(value=reading.value + Random(f"{t}{reading.sensor}").gauss(0, 0.05))
        for t in range(8)
        for reading in ranges(site.sensors, (3, 2), t)
    ]
    fixes = site.track(tick=1, noise=0.001).fixes
    first = next(fix for fix in fixes.values() if fix)
    assert fixes[0] is None
    assert dist(first[:2], (3, 2)) / 3 < first.sigma < 0.1


def test_a_track_starts_at_its_latest_reading_even_if_that_is_wild():
    sensors, track = room(5).sensors, TrackFilter(FilterConfig(1, 0.05))
    *sound, last = ranges(sensors, (3, 2))
    track.update(0.1, [*sound, last._replace(t=0.1, value=40)], sensors, tuple)
    assert track.state().t == 0.1
    assert dist(track.predict(0.1), (3, 2)) < 0.01


def test_readings_that_cannot_be_used_are_counted_by_cause():
    sensors, track = placed(*TRIANGLE), TrackFilter(FilterConfig(1, 0.05))
    odd = [("a", "rssi", -60), ("b", "range", 1e15), ("c", "smell", 1), ("unknown", "range", 1)]
    readings = [*ranges(sensors, (3, 4)), *(Measurement(0, *fields) for fields in odd)]
    assert dist(track.update(0, readings, sensors, tuple)[:2], (3, 4)) < 0.01
    assert track.unused == {
        "rssi beside ranges, which counts only once calibrated": 1,
        "unusable range": 2,
        "unusable smell": 1,
    }
