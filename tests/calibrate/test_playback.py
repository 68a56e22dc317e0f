"""Every form of a log through the real command, and the advice of each refusal followed."""

import re
from pathlib import Path

import pytest

from tests.calibrate.site import read, record, write

EPOCH = 1_733_037_964


@pytest.fixture
def rows(tmp_path, monkeypatch):
    """Time, sensor and range of a short log, whose files are in the current folder."""
    monkeypatch.chdir(tmp_path)
    record(tmp_path, seconds=3, names="abcd")
    return [(float(r["t"]), r["sensor"], float(r["range"])) for r in read(Path("readings.csv"))]


@pytest.fixture
def play(run):
    def play(*keys, status=0, sensors="sensors.csv"):
        """The positions of a run, and what it said on standard error."""
        command = ("sim", "tracking-moving", f"sensors:={sensors}", "height:=1", "--out", "run")
        _, said = run(*command, *keys, status=status)
        tracks = [] if status else read(Path("run/tracks.csv"))
        return [float(row[column]) for row in tracks for column in "txy"], said

    return play


def column_a_sensor(rows):
    cells = [(1000 * t, *(100 * d if name == s else "" for name in "abcd")) for t, s, d in rows]
    return write(Path("wide.csv"), "millis,a (cm),b (cm),c (cm),d (cm)", cells)


def file_a_sensor(rows):
    Path("logs").mkdir()
    for name in "abcd":
        own = [(t, f"{d}m") for t, s, d in rows if s == name]
        write(Path(f"logs/anchor_{name}.csv"), "time,distance", own)
    return "logs"


def rostopic(rows):
    for name in "abcd":
        stamps = [(EPOCH * 10**9 + round(t * 1e9), d) for t, s, d in rows if s == name]
        own = [(stamp + 70_000_000, stamp, name, d) for stamp, d in stamps]
        header = "%time,field.header.stamp,field.header.frame_id,field.range"
        write(Path(f"topic{ord(name)}.txt"), header, own)
    return "topic*.txt"


def headerless(rows):
    Path("bare.log").write_text("".join(f"{t} {s} tag {d}\n" for t, s, d in rows))
    return "bare.log"


@pytest.mark.parametrize(
    ("form", "files"), [(column_a_sensor, 1), (file_a_sensor, 4), (rostopic, 4), (headerless, 1)]
)
def test_every_form_gives_the_same_tracks_and_a_line_a_file(rows, play, form, files):
    expected, _ = play("readings:=readings.csv")
    found, said = play(f"readings:={form(rows)}")
    assert expected
    assert found == pytest.approx(expected, abs=1e-4)
    assert len(re.findall(r"^read .*: \d+ readings over", said, re.M)) == files


def test_a_bag_gives_the_same_tracks(rows, play):
    expected, _ = play("readings:=readings.csv", "--record")
    Path("run").rename("first")
    assert play("readings:=first/run.mcap")[0] == expected


def test_unknown_sensors_are_named(rows, play):
    write(Path("log.csv"), "t,sensor,range", [*rows, (1, "zz", 4), (2, "zz", 4), (2, "y", 1)])
    _, said = play("readings:=log.csv")
    assert "skipped 3 readings of sensors that are not in the layout: 'zz', 'y'" in said


@pytest.mark.parametrize(
    ("header", "cells", "name", "status"),
    [
        ("when?,sensor,range", lambda t, s, d: (t, s, d), "when?", 2),
        ("t,sensor,tof_result", lambda t, s, d: (t, s, d), "tof_result", 2),
        ("t,sensor,range,distance", lambda t, s, d: (t, s, 2 * d, d), "distance", 2),
        ("t,sensor,range (px)", lambda t, s, d: (t, s, d), "range (px)", 2),
        ("t,sensor,dist", lambda t, s, d: (t, s, round(1000 * d)), "dist", 0),
    ],
)
def test_advice_works_when_followed(rows, play, run, header, cells, name, status):
    expected, _ = play("readings:=readings.csv")
    write(Path("log.csv"), header, [cells(*row) for row in rows])
    _, said = play("readings:=log.csv", status=status)
    advice = re.search(r"reading_columns:=\S+", said)[0].replace("NAME", name)
    assert play("readings:=log.csv", advice)[0] == pytest.approx(expected, abs=1e-4)
    files = ("--layout", "sensors.csv", "--readings", "log.csv", "--truth", "truth.csv")
    found, _ = run("calibrate", *files, "-o", "fitted.csv", "--lag", 0, "--json", advice)
    assert found["sensors"]["d"]["range_offset"] == pytest.approx(0.45, abs=0.06)


def test_the_rostopic_files_as_saved_track_like_the_plain_form(rows, play, corpus):
    logs = corpus / "measurements"
    keys = {"sensors": logs / "hanyang-los3/sensors.csv"}
    found, said = play(f"readings:={logs}/as-saved/A*.csv", "duration:=10", **keys)
    assert "range from 'field.distanceFromTag'" in said
    assert read(Path("run/tracks.csv"))[0]["time"].startswith("2024-12-01T07:26:0")
    plain = [
        (int(row["field.stamp"]) / 1e9, path.stem, row["field.distanceFromTag"], row["field.rssi"])
        for path in logs.glob("as-saved/A*.csv")
        for row in read(path)
    ]
    write(Path("plain.csv"), "t,sensor,range,rssi", plain)
    assert found == pytest.approx(play("readings:=plain.csv", "duration:=10", **keys)[0], abs=0.01)


def test_the_headerless_ble_rows_as_saved(rows, play, corpus):
    path = corpus / "measurements/as-saved/straight_01.mbd"
    lines = [line.split(",") for line in path.read_text().splitlines()]
    # The prepared log has the same rows in the same order, with the layout's names.
    prepared = read(corpus / "measurements/ble-straight1/readings.csv")
    address = {row["sensor"]: line[1] for row, line in zip(prepared, lines, strict=False)}
    layout = read(corpus / "measurements/ble-straight1/sensors.csv")
    write(Path("ble.csv"), "id,x,y,z", [(address[r["id"]], r["x"], r["y"], r["z"]) for r in layout])
    keys = (f"readings:={path}", "duration:=8")
    named, said = play(*keys, "reading_columns:=t,sensor,target,rssi", sensors="ble.csv")
    assert "no header" not in said
    assert len(named) > 30
    guessed, said = play(*keys, sensors="ble.csv")
    assert "the columns are read as t,sensor,target,rssi" in said
    assert guessed == named
