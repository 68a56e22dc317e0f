"""A launcher on a laptop that sleeps, on a disk that fills, and on a broker that denies a topic."""

import json
import os
import resource
import signal
from datetime import datetime
from pathlib import Path
from time import time

import pytest

from motefleet_tools.api import Result
from tests.brokers import mosquitto_with
from tests.standing.site import times_in
from tests.support import cli, need, started, until

ONE_TARGET = ["tracking-moving", "grid:=2,2", "size:=10,10", "targets:=1"]


def test_a_launcher_that_loses_15_s_does_not_shift_the_fleets_time(site):
    library = need("libfaketime", list(Path("/usr/lib").glob("*/faketime/libfaketime.so.1")))[0]
    offset, out = site.folder / "offset", site.folder / "out"
    offset.write_text("+0")
    faked = {"LD_PRELOAD": library, "FAKETIME_TIMESTAMP_FILE": offset, "FAKETIME_NO_CACHE": "1"}
    site.start("abcd")
    launch = site.started(*site.launch("--out", out, "--no-record"), env=os.environ | faked)
    first = site.next_estimate(lambda estimate: estimate["t"] > 4)
    offset.write_text("-15")
    last = site.next_estimate(lambda estimate: estimate["t"] > first["t"] + 18)
    assert abs(datetime.fromisoformat(last["time"]).timestamp() - time()) < 7
    launch.send_signal(signal.SIGINT)
    launch.communicate(timeout=100)
    assert {estimate["t"] for estimate in site.estimates()} == {*times_in(out)}
    assert Result.read(out).gaps == ()


def test_a_full_disk_is_named_at_once_and_leaves_whole_files_and_the_result(tmp_path):
    with started("launch", *ONE_TARGET, "duration:=forever", "--json", "--out", tmp_path) as launch:
        until(lambda: (tmp_path / "tracks.csv").exists() and times_in(tmp_path))
        room = (tmp_path / "tracks.csv").stat().st_size + 100
        (recorder,) = (p for p in launch.children() if "recorder" in " ".join(p.cmdline()))
        for process in (launch, recorder):
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (room, room))
        assert any("tracks.csv: cannot write it" in line for line in launch.stderr)
        assert cli("stop").returncode == 0
        result = json.loads(launch.communicate(timeout=100)[0])
    written = times_in(tmp_path)
    assert (tmp_path / "tracks.csv").read_text().endswith("\n")
    assert result["metrics"]["estimates"] > len(written)
    (gap,) = (gap for gap in result["gaps"] if gap["cause"] == "tracks.csv could not be written")
    assert gap["from"] == written[-1] + 0.5
    assert "the bag could not be written" in str(result["gaps"])
    assert json.loads((tmp_path / "scenario.json").read_text())["field"]["sensors"]
    assert not [*tmp_path.glob(".*"), *tmp_path.glob("*.png"), *tmp_path.glob("result.json")]


@pytest.mark.parametrize(
    ("denied", "scenario", "status"),
    [
        ("track", [*ONE_TARGET, "duration:=3"], "finished"),
        ("link", [*ONE_TARGET, "duration:=7"], "failed"),
        ("link", ["coloring", "nodes:=3", "edges:=3"], "failed"),
    ],
)
def test_a_topic_that_the_acl_denies_is_named(tmp_path, denied, scenario, status):
    (tmp_path / "acl").write_text(f"topic motefleet/#\ntopic deny motefleet/+/{denied}/#\n")
    with mosquitto_with(tmp_path, "allow_anonymous true", f"acl_file {tmp_path}/acl") as address:
        options = ["--broker", address, "--run", "r", "--json", "--no-record"]
        done = cli("launch", *scenario, *options, cwd=tmp_path)
    result = json.loads(done.stdout)
    assert result["status"] == status
    assert f"motefleet/r/{denied}/#" in done.stderr + (result.get("error") or "")
    if denied == "track":
        assert result["metrics"]["estimates"] >= 4  # fetched from the nodes instead
