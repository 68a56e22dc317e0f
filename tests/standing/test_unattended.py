"""A fleet of real processes that has no launcher."""

import json
import shutil
import signal
from datetime import datetime
from math import dist
from time import time

from motefleet.runtime.clock import LEASE_S
from tests.standing.site import SENSORS, TAG, times_in, write_layout
from tests.support import cli, retained, until


def reboot(site):
    """Make the stored clocks look as they do after a power cut, on a Pi with no time of day."""
    for path in site.folder.glob("*/*.clock.json"):
        stored = json.loads(path.read_text())
        stored["content"]["at"]["boot"], stored["content"]["epoch"] = "another", None
        path.write_text(json.dumps(stored))


def test_the_site_comes_back_from_a_kill_and_from_a_power_cut(site):
    site.start("abcd")
    assert "the nodes go on by themselves" in site.cli(*site.launch("--detach")).stdout
    assert not (site.folder / "runs").exists() or not any((site.folder / "runs").iterdir())
    spans = []
    for power_cut in (False, True):
        site.next_estimate()
        site.kill("abcd")
        site.broker.close()
        last = site.estimates()[-1]
        if power_cut:
            reboot(site)
        site.broker.revive()
        until(lambda: site.watcher.poll() and site.watcher.session.connected)
        site.start("abcd")
        first = site.next_estimate()
        spans.append((last["t"], first["t"]))
        if not power_cut:
            assert abs(datetime.fromisoformat(first["time"]).timestamp() - time()) < 30
    (a, b), (c, d) = spans
    assert a < b <= c < d
    assert b - a < LEASE_S / 2 < d - c

    attach = site.started("attach", "--out", "out", "--json")
    timed = site.next_estimate(lambda estimate: "time" in estimate)
    assert abs(datetime.fromisoformat(timed["time"]).timestamp() - time()) < 30
    until((site.folder / "out" / "tracks.csv").exists)
    assert "on 4 nodes" in site.cli("stop").stdout
    result = json.loads(attach.communicate(timeout=100)[0])
    assert result["status"] == "finished"
    assert any(gap["from"] == 0 and gap["to"] >= d for gap in result["gaps"])
    assert times_in(site.folder / "out")[0] <= d
    assert [node.wait(60) for node in site.nodes.values()] == [0] * 4
    assert not list(site.folder.glob("[abcd]/*"))
    until(lambda: not retained(site.broker.address))


def test_a_missing_node_joins_and_a_stopped_one_does_not_resume(site):
    site.start("abc")
    until(lambda: site.watcher.poll() and len({t for t, _ in site.watcher.seen}) == 3)
    done = site.cli(*site.launch("capacity:=all", "--detach", "--allow-missing", "--wait=3"))
    assert "did not show up within 3 s: d" in done.stderr
    assert site.next_estimate()["sensors"] == ["a", "b", "c"]
    site.start("de")
    site.next_estimate(lambda estimate: "d" in estimate["sensors"])
    assert any("no node named e" in line for line in site.nodes["e"].stderr)

    again = cli(*site.launch(), *site.where, cwd=site.folder)
    assert again.returncode == 2
    assert "motefleet stop" in again.stderr

    site.kill("d")
    shutil.copytree(site.folder / "d", site.folder / "stale")
    assert "no answer from d" in site.cli("stop").stderr
    site.start("d")
    assert site.nodes["d"].wait(60) == 0
    assert not list(site.folder.glob("d/*"))

    site.start("abc")  # the next run; d has missed the stop, and the broker forgets its part
    site.cli(*site.launch("capacity:=all", "--detach", "--allow-missing", "--wait=3"))
    site.broker.close()
    site.broker.revive()
    shutil.copytree(site.folder / "stale", site.folder / "d", dirs_exist_ok=True)
    site.start("d")
    site.started("attach", "--no-record")
    site.next_estimate(lambda estimate: "d" in estimate["sensors"])


def test_sensors_are_moved_added_and_removed_while_the_track_goes_on(site):
    true = SENSORS | {"e": (5, -4)}
    write_layout(site.layout, {name: (x + 2, y) for name, (x, y) in SENSORS.items()})
    site.start("abcde", radio=True, places=true)
    site.cli(*site.launch("capacity:=all", "--detach"))
    first = site.next_estimate(lambda e: dist((e["x"], e["y"]), (TAG[0] + 2, TAG[1])) < 0.1)

    write_layout(site.layout, true)
    assert site.cli("update").stdout.splitlines()[:2] == ["added: e", "moved: a, b, c, d"]
    host = site.next_estimate(
        lambda e: dist((e["x"], e["y"]), TAG) < 0.1 and len(e["sensors"]) == 5
    )["host"]

    attach = site.started("attach", "--out", "during", "--json")
    until((site.folder / "during" / "tracks.csv").exists)
    del true[host]
    fewer = write_layout(site.folder / "fewer.csv", true)
    assert f"removed: {host}" in site.cli("update", f"sensors:={fewer}").stdout
    last = site.next_estimate(lambda e: e["host"] != host and e["sensors"] == sorted(true))
    assert site.nodes[host].wait(60) == 0
    ticks = {round(2 * estimate["t"]) for estimate in site.estimates()}
    assert len({*range(round(2 * first["t"]), round(2 * last["t"]))} - ticks) <= 1

    late = site.cli("attach", "--timeout=1", "--no-record", "--out", "after", "--json")
    written, gaps = times_in(site.folder / "after"), json.loads(late.stdout)["gaps"]
    lost = {tick / 2 for tick in ticks} - {*written}
    assert all(any(g["from"] <= t <= g["to"] for g in gaps) for t in lost if t < last["t"])
    assert "ACL" not in late.stderr
    attach.send_signal(signal.SIGINT)
    assert "fetched" not in str(json.loads(attach.communicate(timeout=100)[0])["gaps"])

    refused = cli("update", "tick:=2", *site.where)
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "tick is fixed for the run" in refused.stderr
