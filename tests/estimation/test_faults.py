"""Sensors that are stuck or always wrong."""

from math import cos, dist, log10, sin

import pytest

from motefleet.estimation.filter import FilterConfig, Measurement, TrackFilter
from tests.estimation.sites import Site, placed, room
from tests.support import cli

FAULTS = {
    "stuck at 0": lambda value: 0,
    "stuck at 65535": lambda value: 65535,
    "stuck at 3": lambda value: 3,
    "reads 2 long": lambda value: value + 2,
    "reads 1.5 short": lambda value: value - 1.5,
}


def broken(site, fault, start=0, end=1e9, sensor="a"):
    return site.spoil(
        lambda r: FAULTS[fault](r.value) if r.sensor == sensor and start <= r.t < end else r.value
    )


@pytest.mark.parametrize("start", [0, 5])
@pytest.mark.parametrize("anchors", [4, 5])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_sensor_is_named_with_the_reason_and_does_no_harm(fault, anchors, start):
    run = broken(room(anchors).measure(15, 0.2, 0.02), fault, start).track()
    assert list(run.filter.faulty) == ["a"]
    assert run.filter.faulty["a"].split()[::2] == fault.split()[::2]
    assert all(fix for t, fix in run.fixes.items() if t >= 2)
    assert run.rms(start=6) < 0.15


@pytest.mark.parametrize("error", [0.5, -1, 2])
@pytest.mark.parametrize("sensor", "abcd")
def test_of_four_sensors_the_one_that_was_always_wrong_is_found(sensor, error):
    site = room(4).measure(15, 0.25, 0.03)
    run = site.spoil(lambda r: r.value + error * (r.sensor == sensor)).track()
    assert list(run.filter.faulty) == [sensor]
    assert run.rms(start=10) < 0.1


def test_a_sensor_that_was_blamed_for_anothers_fault_is_not_in_the_result(tmp_path):
    site = room(4).measure(12, 0.25, 0.03).spoil(lambda r: r.value + (r.sensor == "c"))
    assert set(site.track().ever_faulty) > {"c"}
    assert list(site.play(tmp_path).result.faulty) == ["c"]


def test_a_sensor_that_recovers_is_taken_back():
    run = broken(room().measure(20, 0.2, 0.05), "stuck at 0", 3, 10).track()
    assert run.ever_faulty == {"a": "stuck at 0"}
    assert not run.filter.faulty


def test_a_node_that_takes_a_track_over_leaves_out_the_same_sensor_until_it_recovers():
    site = broken(room().measure(12, 0.25, 0.03), "reads 2 long", 2, 8)
    track, faulty = TrackFilter(FilterConfig(0.5)), {}
    for t, readings, sensors in site.ticks():
        if t == 6:
            track = TrackFilter(FilterConfig(0.5), track.state())
        track.update(t, readings, sensors, tuple)
        faulty[t] = list(track.faulty)
    assert all(faulty[tick / 2] == ["a"] for tick in range(11, 18))
    assert not track.faulty


def test_a_second_in_the_shadow_of_a_passer_by_is_no_fault():
    assert not broken(room().measure(10, 0.1, 0.05), "reads 2 long", 5, 6).track().ever_faulty


def test_a_tag_at_rest_does_not_make_sensors_that_round_look_stuck():
    site = Site(room().sensors, lambda t: (3, 2, 0)).measure(20, 0.2, 0.005)
    run = site.spoil(lambda r: round(r.value, 1)).track()
    assert not run.ever_faulty
    assert run.rms() < 0.1


def test_of_three_sensors_that_disagree_none_is_blamed():
    site = Site(placed((0, 0), (8, 0), (4, 7)), room().path).measure(15, 0.2, 0.02)
    assert not broken(site, "reads 2 long", 5).track().ever_faulty


@pytest.mark.parametrize("start", [0, 14])
@pytest.mark.parametrize("fault", ["stuck at 0", "stuck at 65535", "reads 2 long"])
def test_a_spare_replaces_a_faulty_sensor_and_the_result_names_it(tmp_path, fault, start):
    site, keys = room(6, speed=0.2).measure(36, 0.25, 0.03), {"capacity": 1}
    sound = site.play(tmp_path / "sound", keys)
    assert len(sound.estimates[15].sensors) == 3  # the spares have been let go
    victim = min(set(sound.estimates[2].sensors) & set(sound.estimates[15].sensors))
    played = broken(site, fault, start, sensor=victim).play(tmp_path / "broken", keys)
    assert not sound.result.faulty
    assert list(played.result.faulty) == [victim]
    late = [played.estimates[tick / 2] for tick in range(60, 71)]
    assert all(len(e.sensors) == 3 and victim not in e.sensors for e in late)
    assert played.rms(start=24) < 0.15


@pytest.mark.parametrize(("sensor", "error"), [("a", 1), ("b", 2), ("c", 4)])
def test_a_spare_shows_up_a_sensor_whose_error_three_ranges_hide(tmp_path, sensor, error):
    corners = placed((0, 0), (12, 0), (12, 9), (0, 9))
    site = Site(corners, lambda t: (6 + 4 * sin(t / 4), 4.5 + 3 * cos(t / 4), 0))
    site.measure(20, 0.25, 0.05).spoil(lambda r: r.value + error * (r.sensor == sensor))
    played = site.play(tmp_path, {"capacity": 1})
    assert list(played.result.faulty) == [sensor]
    assert played.rms(start=15) < 0.15


def test_the_command_warns_of_a_faulty_sensor(tmp_path):
    keys = broken(room().measure(8, 0.2, 0.03), "stuck at 65535").write(tmp_path)
    done = cli("sim", "tracking-moving", *(f"{k}:={v}" for k, v in keys.items()), cwd=tmp_path)
    assert "left out 1 sensor, at least for a time: 'a' (stuck at 65535)" in done.stderr


def test_a_wrong_signal_strength_is_rejected_and_the_sensors_ranges_still_count():
    radio = {"rssi_1m": -40, "path_loss": 2, "rssi_noise": 1}
    sensors = placed((0, 0), (10, 0), (10, 8), (0, 8), (5, -2), calibration=radio)
    track = TrackFilter(FilterConfig(0.5, 0.05))
    for tick in range(40):
        t, at, measurements = tick / 2, (3 + tick / 10, 4), []
        for name, sensor in sensors.items():
            away = dist(sensor.position, at)
            rssi = -40 - 20 * log10(away) - 25 * (name == "a")
            measurements += [
                Measurement(t, name, "range", away),
                Measurement(t, name, "rssi", rssi),
            ]
        fix = track.update(t, measurements, sensors, list)
    assert track.faulty == {}
    assert list(track.rejected) == ["a"]
    assert (fix.x, fix.y) == pytest.approx(at, abs=0.05)
