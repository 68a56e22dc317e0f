"""What a launcher writes when it is killed, frozen or cut off, against what the nodes published."""

import json
import signal
import subprocess

import pytest

from motefleet_tools.api import Result
from motefleet_tools.bag.reader import Bag
from tests.standing.site import times_in
from tests.support import alive, cli, until


def published(site):
    return sorted({estimate["t"] for estimate in site.estimates()})


def test_attach_carries_on_where_a_killed_launcher_left_off(site):
    out = site.folder / "out"
    site.start("abcd")
    launch = site.started(*site.launch("--out", out, duration=3600))
    until(lambda: (out / "tracks.csv").exists() and len(times_in(out)) > 2)
    family = launch.children()
    launch.kill()
    until(lambda: not alive(family))
    written = times_in(out)
    with (out / "tracks.csv").open("a") as file:
        file.write("99.5,t0,1")  # a line that the kill cut
    site.next_estimate(lambda estimate: estimate["t"] > written[-1] + 2)
    attach = site.started("attach", "--out", out)
    until(lambda: (out / "tracks.csv").exists() and len(times_in(out)) > len(written) + 6)
    assert "another run is writing there" in cli("attach", "--out", out, *site.where).stderr
    site.cli("stop")
    assert attach.wait(100) == 0
    assert times_in(out) == published(site)
    result = Result.read(out)
    assert (result.status, result.gaps) == ("stopped", ())
    assert result.metrics.estimates == len(published(site))
    assert result.metrics.rms_error < 0.5
    recorded = {json.loads(m.payload)["t"] for m in Bag(out).messages(["track/#"])}
    assert sorted(recorded) == published(site)


@pytest.mark.parametrize("backlog", [3600, 2])
def test_what_a_frozen_launcher_missed_is_fetched_or_is_a_gap(site, backlog):
    out = site.folder / "out"
    site.start("abcd")
    launch = site.started(*site.launch(f"backlog:={backlog}", "--out", out, "--no-record"))
    frozen = site.next_estimate()["t"]
    launch.suspend()
    _, control = site.watcher.wait_for(lambda topic, _: topic.endswith("/control"))
    identity = f"motefleet/site/launcher/{json.loads(control)['key']}"
    address = site.broker.address  # take its place, so that the broker drops it as it would later
    evict = ["mosquitto_pub", "-h", address.host, "-p", str(address.port), "-i", identity]
    subprocess.run([*evict, "-t", "elsewhere", "-n"], check=True)
    thawed = site.next_estimate(lambda estimate: estimate["t"] > frozen + 6)["t"]
    launch.resume()
    site.next_estimate(lambda estimate: estimate["t"] > thawed + 1)
    launch.send_signal(signal.SIGINT)
    errors = launch.communicate(timeout=100)[1]
    missing, gaps = {*published(site)} - {*times_in(out)}, Result.read(out).gaps
    assert times_in(out) == sorted({*times_in(out)})
    if backlog == 3600:
        assert (missing, gaps) == (set(), ())
    else:
        assert missing
        assert all(any(gap.start <= t <= gap.end for gap in gaps) for t in missing)
        assert "no longer in the backlog" in errors


def test_a_run_outlasts_its_broker_and_the_bag_has_the_readings(site):
    out = site.folder / "out"
    site.start("abcd")
    launch = site.started(*site.launch("--out", out))
    lost = site.next_estimate(lambda estimate: estimate["t"] > 1)["t"]
    site.broker.close()
    next(line for line in launch.stderr if line.startswith("tracking") and " 0 pos" not in line)
    site.broker.revive()
    back = site.next_estimate(lambda e: e["t"] > lost + 1 and len(e["sensors"]) == 3)["t"]
    site.cli("stop")
    assert launch.wait(100) == 0
    result = Result.read(out)
    assert result.status == "finished"
    (gap,) = result.gaps
    assert gap.cause == "the broker was out of reach of a, b, c, d"
    assert gap.start <= lost + 1 < back <= gap.end + 0.5
    for node in "abcd":
        journals = [json.loads(m.payload) for m in Bag(out).messages([f"journal/{node}"])]
        ticks = {s["sample"][0] for j in journals for s in j["steps"] if "sample" in s}
        assert ticks >= {*range(round(2 * back))}


def test_an_emulated_fleet_detaches_takes_a_sensor_and_stops(tmp_path):
    layout = tmp_path / "layout.csv"
    layout.write_text("id,x,y\na,0,0\nb,10,0\nc,5,9\n")
    keys = [f"sensors:={layout}", "targets:=1", "capacity:=all", "duration:=forever"]
    done = cli("launch", "tracking-moving", *keys, "--detach", "--json", "--out", tmp_path / "out")
    try:
        assert json.loads(done.stdout)["status"] == "running"
        layout.write_text(layout.read_text() + "d,0,9\n")
        assert "added: d" in cli("update").stdout
        tracks = tmp_path / "out" / "tracks.csv"
        until(lambda: tracks.exists() and "a;b;c;d" in tracks.read_text())
    finally:
        assert cli("stop").returncode == 0
    until((tmp_path / "out" / "tracks.png").exists)
    result = Result.read(tmp_path / "out")
    assert (result.status, result.dead) == ("finished", ())
    assert "d" in json.loads((tmp_path / "out" / "scenario.json").read_text())["field"]["sensors"]
