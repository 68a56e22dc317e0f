from math import dist, inf

import numpy as np
import pytest

from motefleet.estimation.models import find
from motefleet.estimation.placement import Placement
from motefleet_tools.api import load, simulate
from motefleet_tools.calibrate.models import MODELS
from tests.calibrate import site
from tests.calibrate.site import HEADINGS, LEVELS, OFFSETS, SENSORS, read, record, write

SPOTS = [(1, 1, 1), (11, 2, 1), (10, 8, 1), (2, 7, 1), (6, 4, 1)]


@pytest.fixture
def calibrate(run):
    def calibrate(folder, *options, truth=True, status=0):
        files = ["--layout", folder / "sensors.csv", "--readings", folder / "readings.csv"]
        files += ["--truth", folder / "truth.csv"] * truth
        output = folder / "fitted.csv"
        return run("calibrate", *files, "-o", output, *options, status=status)

    return calibrate


def column(folder, name):
    return {row["id"]: float(row[name]) for row in read(folder / "fitted.csv") if row.get(name)}


@pytest.mark.parametrize("quantity", MODELS)
def test_the_models_are_those_of_the_nodes(quantity):
    fitted = {"range_offset": 0.3, "range_scale": 1.04, "rssi_1m": -61, "path_loss": 2.6}
    sensor, model = Placement((0, 0), heading=40, calibration=fitted), MODELS[quantity]
    deltas = np.random.default_rng(1).uniform(-9, 9, (20, 3))
    expected = np.array([find(quantity)(sensor, 5).expected(*delta) for delta in deltas])
    assert model.residuals(model.line(sensor), deltas, expected) == pytest.approx(0, abs=1e-9)


def test_offset_scale_noise_and_lag_with_truth(tmp_path, calibrate):
    found, _ = calibrate(record(tmp_path, scale=1.07, lag=0.3), "--json")
    assert column(tmp_path, "range_offset") == pytest.approx(OFFSETS, abs=0.03)
    assert column(tmp_path, "range_scale") == pytest.approx(dict.fromkeys(SENSORS, 1.07), abs=0.004)
    assert column(tmp_path, "range_noise") == pytest.approx(dict.fromkeys(SENSORS, 0.05), rel=0.2)
    assert found["lag"] == pytest.approx(0.3, abs=0.02)
    assert not found["misplaced"]


def test_path_loss(tmp_path, calibrate):
    calibrate(record(tmp_path, quantity="rssi", noise=2, wild=0))
    assert column(tmp_path, "rssi_1m") == pytest.approx(LEVELS, abs=1)
    assert column(tmp_path, "path_loss") == pytest.approx(dict.fromkeys(SENSORS, 2.7), abs=0.15)


def test_headings(tmp_path, calibrate):
    calibrate(record(tmp_path, quantity="bearing", noise=2))
    assert column(tmp_path, "heading") == pytest.approx(HEADINGS, abs=0.5)


@pytest.mark.parametrize(
    ("quantity", "noise", "height"), [("range", 0.05, []), ("rssi", 2, ["--height", 1])]
)
@pytest.mark.filterwarnings("ignore:left out")  # as an uncalibrated receiver may be
def test_a_run_honours_the_layout(tmp_path, calibrate, quantity, noise, height):
    calibrate(record(tmp_path / "one", quantity=quantity, noise=noise), *height)
    other = record(tmp_path / "two", quantity=quantity, noise=noise, seconds=15, seed=2)
    keys = {"readings": other / "readings.csv", "truth": other / "truth.csv", "height": 1}
    before, after = (
        simulate(load("tracking-moving", {"sensors": layout, **keys})).metrics.rms_error
        for layout in (other / "sensors.csv", tmp_path / "one/fitted.csv")
    )
    assert after < 1.5
    assert after < 0.6 * (before or inf)  # without its levels, a signal may give no estimate


def test_a_tag_carried_from_spot_to_spot(tmp_path, calibrate):
    record(tmp_path, path=lambda t: SPOTS[min(int(t / 10), 4)], seconds=50, scale=1.04)
    write(tmp_path / "truth.csv", "t,x,y,z", [(10 * n, *spot) for n, spot in enumerate(SPOTS)])
    calibrate(tmp_path)
    assert column(tmp_path, "range_offset") == pytest.approx(OFFSETS, abs=0.04)
    assert column(tmp_path, "range_scale")["a"] == pytest.approx(1.04, abs=0.005)


def test_one_spot_gives_offsets_and_no_scale(tmp_path, calibrate):
    record(tmp_path, path=lambda t: (5, 4, 1), seconds=20)
    write(tmp_path / "truth.csv", "x,y", [(5, 4)])
    assert "give --height" in calibrate(tmp_path, status=2)[1]
    assert "too little to tell range_scale" in calibrate(tmp_path, "--height", 1)[1]
    assert column(tmp_path, "range_offset") == pytest.approx(OFFSETS, abs=0.02)
    assert not column(tmp_path, "range_scale")


def test_ranges_alone(tmp_path, calibrate):
    calibrate(record(tmp_path), "--height", 1, truth=False)
    assert column(tmp_path, "range_offset") == pytest.approx(OFFSETS, abs=0.04)


def test_ranges_alone_of_a_tag_that_stands_give_no_offsets(tmp_path, calibrate):
    record(tmp_path, path=lambda t: (5, 4, 1), seconds=20)
    assert "do not determine the offsets" in calibrate(tmp_path, "--height", 1, truth=False)[1]
    assert not column(tmp_path, "range_offset")


@pytest.mark.parametrize(("truth", "move"), [(True, False), (True, True), (False, True)])
def test_a_misplaced_sensor_is_named_and_moved_only_if_asked(tmp_path, calibrate, truth, move):
    record(tmp_path, really={"c": (10.8, 9.9, 2.5)})
    said, _ = calibrate(tmp_path, "--height", 1, *["--move"] * move, truth=truth)
    assert said.count("looks wrong") == 1
    assert "the position of c looks wrong" in said
    written = [column(tmp_path, axis)["c"] for axis in "xy"]
    assert dist(written, (10.8, 9.9)) < 0.1 if move else written == [12, 9]


@pytest.mark.parametrize(("truth", "value"), [(True, "0"), (True, "4.2"), (False, "4.2")])
def test_a_stuck_sensor_is_named_and_spoils_no_other(tmp_path, calibrate, truth, value):
    _, warned = calibrate(record(tmp_path, stuck={"b": value}), "--height", 1, truth=truth)
    assert "'b'" in warned
    others = {name: offset for name, offset in OFFSETS.items() if name != "b"}
    assert column(tmp_path, "range_offset") == pytest.approx(others, abs=0.05)


def test_the_users_columns_and_units_stay(tmp_path, calibrate):
    record(tmp_path, seconds=30)
    rows = [(name, "=hall", *(100 * v for v in at)) for name, at in SENSORS.items()]
    write(tmp_path / "sensors.csv", "id,note,x (cm),y (cm),z (cm)", rows)
    for name, old, new in (("readings", "range", "range (m)"), ("truth", "x,y,z", "x_m,y_m,z_m")):
        path = tmp_path / f"{name}.csv"
        path.write_text(path.read_text().replace(old, new, 1))
    calibrate(tmp_path)
    assert read(tmp_path / "fitted.csv")[1]["note"] == "'=hall"
    assert column(tmp_path, "x (cm)")["b"] == 1200
    assert column(tmp_path, "range_offset")["d"] == pytest.approx(45, abs=3)


def test_refusals_replace_nothing(tmp_path, calibrate):
    record(tmp_path, quantity="rssi", seconds=5)
    assert "give --truth" in calibrate(tmp_path, truth=False, status=2)[1]
    (tmp_path / "fitted.csv").write_text("mine")
    assert "--force replaces it" in calibrate(tmp_path, status=2)[1]
    _, said = calibrate(tmp_path, "--force", "-o", tmp_path / "sensors.csv", status=2)
    assert "already an input" in said
    assert (tmp_path / "fitted.csv").read_text() == "mine"


def test_a_bag_is_calibrated_and_the_picture_drawn(tmp_path, capsys):
    record(tmp_path, seconds=15)
    layout, keys = tmp_path / "sensors.csv", {"readings": tmp_path / "readings.csv", "height": 1}
    simulate(load("tracking-moving", {"sensors": layout, **keys}), out=tmp_path / "r", record=True)
    files = ["--layout", layout, "--readings", tmp_path / "r", "--truth", tmp_path / "truth.csv"]
    picture = tmp_path / "residuals.svg"
    assert not site.command(
        "calibrate", *files, "-o", tmp_path / "fitted.csv", "--picture", picture
    )
    assert column(tmp_path, "range_offset") == pytest.approx(OFFSETS, abs=0.06)
    assert "Before: typically 0.2" in picture.read_text()
    assert "After: typically 0.0" in picture.read_text()


def test_of_real_anchors_only_the_moved_one_is_called_misplaced(tmp_path, corpus, calibrate):
    for path in (corpus / "measurements/labyrinth-a").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    rows = [list(row.values()) for row in read(tmp_path / "sensors.csv")]
    name, x, y, _ = rows[2]
    rows[2][1] = float(x) - 1
    write(tmp_path / "sensors.csv", "id,x,y,z", rows)
    ((found, at),) = calibrate(tmp_path, "--json")[0]["misplaced"].items()
    assert found == name
    assert dist((at["x"], at["y"]), (float(x), float(y))) < 0.15
