"""What the local searches share: ending on their best, real brokers, and serving by priority."""

import pytest

from motefleet.model import Finite, Problem, Table, Variable
from motefleet_tools.api import load
from tests.algorithms.cost_problems import connected, course, run, scorer
from tests.bag.bags import launched
from tests.bag.test_replay import assert_exact
from tests.tracking.runs import CORNER, Run, trajectories

FOR_COSTS = ["dsa", "gdba", "max-sum", "mgm", "mgm2"]
BY_PRIORITY = ["max-sum", "mgm", "mgm2"]


@pytest.mark.parametrize("algorithm", [*FOR_COSTS, "dba", "dpp"])
def test_the_agents_go_back_to_the_best_that_an_observer_would_have_seen(algorithm, scale):
    went_back = 0
    for seed in range(scale(4, 400)):
        costs = [0, 0, None] if algorithm in ("dba", "dpp") else None
        problem, cycles = connected(seed, extra=8, costs=costs), 12 + seed % 7
        keys = {"algo.damping": 0} if algorithm == "max-sum" else {}
        keys |= {"algo.variant": "E"} if algorithm == "dsa" else {}
        watched = course(run(algorithm, problem, keys | {"cycles": cycles}, seed))
        keys |= {"algo.anytime": cycles, "net.jitter": 3 * (seed % 2)}
        outcome = run(algorithm, problem, keys, seed)
        assert outcome.ending.quiet
        assert course(outcome)[-1] == min(watched), seed
        assert scorer(problem)(outcome.result.assignment) == min(watched), seed
        went_back += watched[-1] > min(watched)
    assert went_back or algorithm in ("mgm", "mgm2", "dpp")  # they seldom or never get worse


@pytest.mark.parametrize("algorithm", [*FOR_COSTS, "dba", "dpp"])
def test_an_agent_without_neighbours_takes_its_best_value(algorithm):
    variables = [Variable(f"x{best}", Finite(tuple(range(9)))) for best in range(9)]
    tables = [Table((f"x{best}",), (((best,), 0),), default=None) for best in range(9)]
    result = run(algorithm, Problem(variables, tables), {"cycles": 50}).result
    assert result.assignment == {f"x{best}": best for best in range(9)}


def test_each_component_goes_back_to_its_own_best():
    parts = [connected(4 * seed, extra=8, prefix=prefix) for seed, prefix in enumerate("abcdefgh")]
    variables = [variable for part in parts for variable in part.variables.values()]
    whole = Problem(variables, [table for part in parts for table in part.constraints])
    keys = {"algo.damping": 0}
    alone, watched = (
        sum(run("max-sum", problem, keys | {"cycles": 6}).result.cost for problem in problems)
        for problems in (parts, [whole])
    )
    assert run("max-sum", whole, keys | {"algo.anytime": 6}).result.cost == alone < watched


def test_a_solution_ends_the_search_with_no_watcher():
    outcome = run("dsa", "coloring", {"nodes": 12, "edges": 15, "algo.anytime": 100_000})
    assert (outcome.result.status, outcome.ending.quiet) == ("solved", True)
    assert outcome.result.metrics.cycles < 100


@pytest.mark.parametrize(
    ("algorithm", "keys"),
    [("max-sum", {"algo.damping": 0.3}), ("mgm", {}), ("mgm2", {}), ("gdba", {"algo.anytime": 20})],
)
def test_over_a_real_broker_it_ends_as_in_the_simulator_and_replays(algorithm, keys, tmp_path):
    source, keys = "tree", keys | {"variables": 4, "domain": 3}
    bag = launched(tmp_path / "run.mcap", load(source, keys, algorithm=algorithm))
    assert bag.result().assignment == run(algorithm, source, keys).result.assignment
    assert_exact(bag)


@pytest.mark.parametrize("favourite", "ab")
@pytest.mark.parametrize("algorithm", BY_PRIORITY)
def test_a_newcomer_takes_the_sensors_only_from_a_lower_priority(algorithm, favourite, tmp_path):
    rows = [(0, "a", 9, 8), (9, "a", 12, 8), (2, "b", 11, 12), (6, "b", 8, 12)]
    keys = {"grid": "2,2", "size": "20,20", "noise": 0.01, "priorities": f"{favourite}=2"}
    moving = Run(keys | {"targets": trajectories(tmp_path, rows)}, algorithm)
    assert moving.served(2) == moving.served(17) == {"a"}
    assert [moving.served(tick) for tick in range(7, 12)] == [{favourite}] * 5


@pytest.mark.parametrize("algorithm", ["max-sum", "mgm"])
def test_under_overload_the_high_priorities_are_served(algorithm, scale):
    """Sixteen sensors can serve five of the eight targets."""
    for seed in range(scale(1, 10)):
        keys = {"grid": "4,4", "size": "50,50", "targets": 8, "duration": scale(4, 20)}
        for favourites in scale([{"t3", "t4"}], [{"t1", "t2"}, {"t3", "t4"}]):
            priorities = ",".join(f"{name}=10" for name in sorted(favourites))
            moving = Run(keys | {"priorities": priorities, "seed": seed}, algorithm)
            served = [moving.served(tick) for tick in range(3, len(moving.truth))]
            assert sum(len(favourites & names) for names in served) >= 0.9 * 2 * len(served)
            assert max(map(len, served)) <= 5


def test_they_cover_more_than_taking_free_sensors_does(scale):
    def coverage(algorithm):
        keys = CORNER | {"targets": 11, "duration": scale(5, 30)}
        runs = [Run(keys | {"seed": seed}, algorithm) for seed in range(2, scale(3, 12))]
        return sum(moving.result.metrics.coverage_all_pct for moving in runs) / len(runs)

    assert min(coverage("max-sum"), coverage("mgm")) > coverage("greedy") + 3
