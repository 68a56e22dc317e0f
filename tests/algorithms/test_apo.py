import csv
from itertools import pairwise
from random import Random

import pytest

from motefleet.algorithms.apo import Apo, agent
from motefleet.model import Different, Finite, Problem, Subsets, Variable
from motefleet_tools.api import load, simulate
from tests.algorithms.transcripts import agents_of, transcript_of
from tests.support import assert_right

GROWTHS = ("paper", "eager", "lean")
NETS = [{}, {"jitter": 3}, {"loss": 0.2}, {"loss": 0.1, "jitter": 8, "duplicate": 0.1}]


def judge(name, keys, algorithm, seed):
    keys |= {"net": NETS[seed // 2 % 4], "cycles": 500_000}
    scenario = load(name, keys, algorithm=algorithm, seed=seed)
    result = simulate(scenario)
    assert_right(scenario, result)
    assert bool(result.core) == (result.status == "unsatisfiable")
    return result.status


def test_apo_agrees_with_a_sat_solver(scale):
    statuses = []
    for seed in range(scale(90, 3000)):
        rng = Random(seed)
        nodes = rng.randint(8, 36)
        keys = {"nodes": nodes, "edges": round(nodes * rng.uniform(1.6, 2.6)), "planted": False}
        keys["algo.growth"] = GROWTHS[seed % 3]
        statuses.append(judge("coloring", keys, "apo", seed))
    assert min(map(statuses.count, ("solved", "unsatisfiable"))) > len(statuses) / 5


@pytest.mark.parametrize("algorithm", ["apo-flow", "apo"])
def test_tracking_agrees_with_maximum_flow(algorithm, scale):
    statuses = []
    for seed in range(scale(32, 2000) if algorithm == "apo-flow" else scale(8, 200)):
        keys = {"targets": 22 + seed * 7 % 38, "algo.growth": GROWTHS[seed % 3]}
        statuses.append(judge("tracking", keys, algorithm, seed))
    assert {"solved", "unsatisfiable"} == set(statuses)


def test_it_is_still_right_when_every_session_insists(monkeypatch):
    monkeypatch.setattr(agent, "_PATIENCE", 0)
    for seed in range(24):
        keys = {"nodes": 20, "edges": 42, "planted": False, "algo.growth": GROWTHS[seed % 3]}
        judge("coloring", keys, "apo", seed)


def test_a_session_from_first_word_to_last():
    """The path a - b - c, where b is in conflict and neither colour is free for it."""
    path = Problem([Variable(n, Finite((0, 1))) for n in "abc"], map(Different, pairwise("abc")))
    agents = agents_of(Apo, path, {"a": 0, "b": 0, "c": 1})
    assert transcript_of(agents) == [
        "a>b:init b>a:init b>c:init c>b:init",
        "b>a:evaluate? b>c:evaluate?",
        "a>b:evaluate! c>b:evaluate!",
        "b>a:accept! b>c:accept!",
    ]
    assert [agents[name].value for name in "abc"] == [1, 0, 1]


@pytest.mark.parametrize("growth", GROWTHS)
def test_an_agent_that_can_mend_its_conflicts_with_lower_ones_alone_holds_no_session(growth):
    path = Problem([Variable(n, Finite((0, 1, 2))) for n in "abc"], map(Different, pairwise("abc")))
    agents = agents_of(Apo, path, {"a": 0, "b": 0, "c": 1}, growth=growth)
    opening, *rest = transcript_of(agents)
    assert opening == "a>b:init b>a:init b>c:init c>b:init"
    assert {word.partition(":")[2] for line in rest for word in line.split()} == {"ok?"}
    assert [agents[name].value for name in "abc"] == [0, 2, 1]


def test_apo_flow_never_lists_a_domain(monkeypatch):
    scenario = load("tracking", {"range": 60, "targets": 60})
    assert max(len(v.domain.items) for v in scenario.problem.variables.values()) > 35
    monkeypatch.setattr(Subsets, "__iter__", None)
    assert_right(scenario, simulate(scenario))


@pytest.mark.filterwarnings("ignore:.*self loop")
def test_published_chromatic_numbers(corpus, scale):
    with (corpus / "chromatic_numbers.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if int(row["vertices"]) <= scale(80, 200)]
    assert len(rows) >= 10
    for row in rows:
        k = int(row["chromatic_number"])
        colored = simulate(load(corpus / row["file"], {"colors": k}))
        assert (colored.status, colored.violations) == ("solved", 0), row
        assert simulate(load(corpus / row["file"], {"colors": k - 1})).status == "unsatisfiable", (
            row
        )


def test_checks_can_be_counted_by_value_without_changing_the_run():
    keys = {"nodes": 30, "edges": 69, "algo.search": "bnb"}
    masks = simulate(load("coloring", keys))
    values = simulate(load("coloring", keys | {"algo.checks": "values"}))
    assert (values.assignment, values.metrics.bytes) == (masks.assignment, masks.metrics.bytes)
    assert masks.metrics.nccc < values.metrics.nccc < 3 * masks.metrics.nccc  # of three colours
