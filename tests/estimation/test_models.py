"""The measurement models, and users' own."""

import os
from math import dist

import pytest

from motefleet.errors import InputError
from motefleet.estimation import MeasurementModel, Placement, models
from motefleet.estimation.models import find
from tests.estimation.sites import Site, placed, room
from tests.estimation.test_logs import table
from tests.support import cli

PLUGIN = '''
from numpy import hypot

from motefleet.estimation import MeasurementModel


class Echo(MeasurementModel):
    """Milliseconds for a sound to go there and back."""

    noise = 0.3

    def expected(self, dx, dy, dz):
        return 2 * hypot(hypot(dx, dy), dz) / 0.343
'''


@pytest.mark.parametrize("quantity", ["range", "rssi", "bearing"])
@pytest.mark.parametrize("offset", [(3, 4, 1), (-5, 1e-9, 0), (0.5, -2, -3)])
def test_the_written_derivatives_are_the_numerical_ones(quantity, offset):
    model = find(quantity)(Placement((0, 0), heading=30, calibration={"range_scale": 1.1}), 5)
    numerical = MeasurementModel.linearise(model, *offset)
    assert model.linearise(*offset) == pytest.approx(numerical, abs=1e-5)


@pytest.mark.parametrize(
    ("quantity", "calibration", "reading", "noise"),
    [
        ("range", {}, 10, 0.4),
        ("range", {"range_scale": 1.1, "range_offset": -0.3, "range_noise": 0.07}, 10.7, 0.07),
        ("rssi", {}, -70 + 6.0206, 5),  # unless calibrated, -70 dBm at the site's size
        ("rssi", {"rssi_1m": -41, "path_loss": 2.7, "rssi_noise": 3}, -68, 3),
        ("bearing", {}, 60, 3),
        ("bearing", {"bearing_noise": 1.5}, 60, 1.5),
    ],
)
def test_the_layouts_calibration_sets_the_reading_and_its_noise(
    quantity, calibration, reading, noise
):
    model = find(quantity)(Placement((0, 0), heading=30, calibration=calibration), 20)
    assert (model.expected(0, 8, 6), model.noise) == pytest.approx((reading, noise))
    assert model.calibrated == (len(calibration) > 1)


@pytest.mark.parametrize("size", [0.01, 1000])
def test_an_error_in_the_path_loss_pivots_on_a_typical_distance_in_any_unit(size):
    assert find("rssi")(Placement((0, 0)), size).reference == pytest.approx(-70)


def test_bearings_count_from_the_heading_and_wrap_around():
    site = Site(placed((0, 0), (8, 0), (9, 3), heading=200), room().path)
    run = site.measure(30, 0.2, 1, quantity="bearing").spoil(lambda r: r.value % 360).track()
    assert run.rms() < 0.15


def run_with_plugin(tmp_path, target):
    (tmp_path / "sonar.py").write_text(PLUGIN)
    (info := tmp_path / "sonar-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: sonar\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[motefleet.measurement_models]\necho = {target}\n")
    site = room(4).measure(10, 0.2, 0.05)
    site.readings = [r._replace(quantity="echo", value=r.value / 0.1715) for r in site.readings]
    keys = [f"{key}:={value}" for key, value in site.write(tmp_path).items()]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    return site, cli("sim", "tracking-moving", *keys, "--out", tmp_path / "out", env=environment)


def test_a_users_model_tracks_a_column_of_its_name(tmp_path):
    site, done = run_with_plugin(tmp_path, "sonar:Echo")
    assert done.returncode == 0, done.stderr
    rows = [[float(row[column]) for column in "txy"] for row in table(tmp_path / "out/tracks.csv")]
    assert len(rows) > 17
    assert all(dist(at, site.path(t)[:2]) < 0.2 for t, *at in rows)


@pytest.mark.parametrize(
    ("target", "cause"), [("sonar:Missing", "cannot load"), ("sonar:hypot", "not a subclass")]
)
def test_a_broken_model_is_named_in_one_line(tmp_path, target, cause):
    _, done = run_with_plugin(tmp_path, target)
    assert done.returncode == 2, done.stderr
    assert "Traceback" not in done.stderr
    assert all(word in done.stderr.splitlines()[-1] for word in (cause, target, "'echo'"))


def test_receivers_of_unknown_and_unequal_gain_still_give_a_track():
    gains = dict(zip("abcdef", (5, -2, 2, -6, 0, 8), strict=True))
    site = room(6).measure(15, 0.3, 2, quantity="rssi").spoil(lambda r: r.value + gains[r.sensor])
    run = site.track()
    assert run.share > 0.9
    assert run.rms() < 3


def test_receivers_in_a_line_do_not_guess_the_side():
    site = Site(placed((0, 0), (4, 0), (8, 0), (12, 0)), lambda t: (5, 5, 0))
    run = site.measure(3, 0.5, 1, quantity="rssi").track(tick=1)
    assert all(fix is None or abs(fix.y) < 0.1 for fix in run.fixes.values())


@pytest.mark.parametrize(
    ("target", "complaint"),
    [
        ("math:nothing", "cannot load the measurement model 'Echo'"),
        ("math:hypot", "is not a subclass of MeasurementModel"),
        ("builtins:int", "is not a subclass of MeasurementModel"),
        ("motefleet.estimation:MeasurementModel", "does not define `expected`"),
    ],
)
def test_a_plugin_that_is_no_model_is_refused_with_the_cause(monkeypatch, target, complaint):
    monkeypatch.setattr(models, "entry_points", lambda _: {"echo": target, "range": target})
    with pytest.raises(InputError, match=complaint):
        find("Echo")
    assert find("range") is models.Range
