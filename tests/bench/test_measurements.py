"""What the measurements do, never how fast."""

from collections import Counter
from contextlib import closing

import psutil
import pytest

from motefleet_tools.api import load
from motefleet_tools.bench.bare import BareFleet
from motefleet_tools.bench.scale import dpop_on_trees, field_keys, solvable_fields, whole_command
from tests.support import Watcher, alive, cli, result_of, servable, until

PATH = {"a": ["b"], "b": ["a", "c"], "c": ["b"], "alone": []}


def frames(watcher, count):
    """Each frame's sender, receiver and size, in the broker's order."""

    def seen():
        return [(*t.split("/")[:-3:-1], len(p)) for t, p in watcher.seen if "/link/" in t]

    until(lambda: watcher.poll() and len(seen()) >= count)
    return seen()


def test_the_baseline_goes_in_lock_step_and_leaves_no_process(mosquitto):
    with closing(Watcher(mosquitto.address)) as watcher:
        with BareFleet(mosquitto.address, PATH, steps=20, size=77) as fleet:
            clients = psutil.Process(fleet.pid).children()
            fleet.run()
            seen = frames(watcher, 80)
        assert (len(clients), alive(clients)) == (4, [])
    sent = Counter()
    for sender, receiver, size in seen:
        assert size == 77
        assert all(sent[other, sender] >= sent[sender, receiver] for other in PATH[sender])
        sent[sender, receiver] += 1
    assert sent == {(one, other): 20 for one in PATH for other in PATH[one]}


def test_a_ping_pong_has_one_message_under_way(mosquitto):
    pair = {"a": ["b"], "b": ["a"]}
    with (
        closing(Watcher(mosquitto.address)) as watcher,
        BareFleet(mosquitto.address, pair, steps=5, ping_pong=True) as fleet,
    ):
        fleet.run()
        assert [sender for sender, _, _ in frames(watcher, 10)] == ["a", "b"] * 5


def test_runtime_gives_every_figure_beside_its_baseline(mosquitto, tmp_path):
    options = ["--quick", "--nodes", 4, "--broker", mosquitto.address, "--out", tmp_path]
    figures = {f["name"]: f for f in result_of("bench", "runtime", *options)["figures"]}
    assert figures.pop("solved")["value"] >= figures["up"]["value"]
    assert figures.keys() >= {"rate", "rate_recorded", "round_trip", "up", "solved_recorded", "rss"}
    for figure in figures.values():
        assert figure["ratio"] == pytest.approx(figure["value"] / figure["baseline"])
    if psutil.LINUX:
        assert 0 < figures["pss"]["value"] < figures["rss"]["value"]
    assert "bare paho" in (tmp_path / "runtime.md").read_text()


def test_runtime_says_so_when_the_broker_is_gone(mosquitto):
    mosquitto.close()
    done = cli("bench", "runtime", "--quick", "--broker", mosquitto.address)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "cannot reach the broker" in done.stderr


def test_endurance_compares_each_process_with_itself_an_hour_into_the_run():
    found = result_of("bench", "endurance", "--quick")
    figures = {figure["name"]: figure for figure in found["figures"]}
    assert figures.keys() == {"nodes", "launcher", "recorder", "start"}
    assert all(figure["value"] > 0 and figure["baseline"] > 0 for figure in figures.values())
    assert "of 720 estimates" in found["notes"][0]


def test_scale_takes_the_seeds_that_have_a_solution():
    costs, passed_over = solvable_fields(56, 40, 1)
    seeds = range(1, len(passed_over) + 2)
    scenarios = [load("tracking", field_keys(56, 40), seed=seed) for seed in seeds]
    assert [servable(s.problem) for s in scenarios] == [False] * len(passed_over) + [True]
    assert (len(scenarios[0].nodes), len(scenarios[0].targets)) == (2240, 300)
    assert costs[0].peak_bytes > 0


def test_dpop_stands_beside_a_smaller_tree_and_beside_dsa():
    time, memory, solve = dpop_on_trees(1)
    assert memory.value > memory.baseline
    assert 0 < solve.value < time.baseline  # the same run, without making its problem
    assert solve.ratio == solve.value / solve.baseline


def test_the_whole_command_includes_its_solving():
    wall, solve = whole_command(1)
    assert wall.value > solve.value > 0
