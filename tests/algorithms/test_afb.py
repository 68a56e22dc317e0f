"""SBB, AFB and AFB-BJ, beyond the conformance suite: longer chains, awkward costs, and effort."""

import csv
import re
from fractions import Fraction
from itertools import combinations, product
from math import inf, nan
from pathlib import Path
from random import Random

import networkx as nx
import pytest

from motefleet.model import Different, Disjoint, Finite, Problem, Subsets, Table, Variable
from motefleet.runtime.solver_role import SolverRole
from motefleet_tools.api import InputError, load, simulate
from motefleet_tools.conformance import check
from motefleet_tools.conformance.instances import brute_force
from motefleet_tools.formats.problems import read_problem

ALL = ["sbb", "afb", "afb-bj"]
TWO = Finite((0, 1))


def run(algorithm, scenario, keys=None, seed=1):
    return simulate(load(scenario, keys or {}, algorithm=algorithm, seed=seed))


def table(rng, variables, costs):
    rows = tuple((row, rng.choice(costs)) for row in product(*(v.domain for v in variables)))
    return Table(tuple(variable.name for variable in variables), rows)


def sparse_tables(rng):
    """Few costs above 0, so that most dead ends have few culprits."""
    variables = [Variable(f"x{i}", Finite(tuple(range(rng.choice([2, 2, 3]))))) for i in range(9)]
    costs = rng.choice([[0, 0, 1], [0, 0, 0, 2, -1, 0.5, None], [0, 0, 0, 0, None]])
    scopes = [rng.sample(variables, rng.choice([1, 2, 2, 2, 3])) for _ in range(13)]
    return Problem(variables, [table(rng, scope, costs) for scope in scopes])


def rival_sets(rng):
    """Rules of every sign and arity over sets, where one value can make another needless."""
    sets = [tuple(c) for size in (1, 2) for c in combinations("abcdef", size)]
    variables = [Variable(f"t{i}", Finite(tuple(rng.sample(sets, 3)))) for i in range(7)]
    constraints = [table(rng, [variable], [0, 0, 1, 2]) for variable in variables]
    for _ in range(9):
        scope = tuple(v.name for v in rng.sample(variables, rng.choice([2, 2, 2, 3])))
        rule = rng.choice([Disjoint, Disjoint, Different])
        constraints.append(rule(scope, rng.choice([None, 1, 1, 3, 3, -1])))
    return Problem(variables, constraints)


@pytest.mark.parametrize("generate", [sparse_tables, rival_sets])
def test_long_chains_equal_brute_force_under_any_delay(generate, scale):
    for seed in range(scale(30, 1000)):
        problem = generate(Random(seed))
        best = brute_force(problem)
        for algorithm, order in product(ALL, ["graph", "file"]):
            keys = {"algo.order": order, "net.jitter": (0, 2, 9)[seed % 3]}
            result = run(algorithm, problem, keys, seed)
            status = "unsatisfiable" if best is None else "optimal"
            assert (result.status, result.cost) == (status, best), (algorithm, order, seed)


@pytest.mark.parametrize("algorithm", ["sbb", "afb"])
def test_min_cost_order_is_exact_and_starts_better(algorithm, scale):
    assert check(
        algorithm, "faults", overrides={"algo.values": "min-cost"}, instances=scale(40, 1000)
    )
    keys = {"tightness": 0.7, "cycles": 14}
    first = {
        values: sum(
            run(algorithm, "maxcsp", keys | {"algo.values": values}, s).cost for s in range(5)
        )
        for values in ("domain", "min-cost")
    }
    assert first["min-cost"] < first["domain"]


@pytest.mark.parametrize("algorithm", ALL)
def test_no_sum_is_rounded(algorithm):
    costs = [0.1, 0.2, 0.3, 1e18, -1e18, 1, 5e-324, 1e300]
    for seed in range(20):
        rng = Random(seed)
        variables = [Variable(name, TWO) for name in "abcde"]
        tables = [table(rng, rng.sample(variables, 2), costs) for _ in range(7)]

        def exact(values, tables=tables):
            return sum(Fraction(t.cost([values[name] for name in t.scope])) for t in tables)

        result = run(algorithm, Problem(variables, tables), {"net.jitter": seed % 2})
        every = (dict(zip("abcde", values, strict=True)) for values in product(TWO, repeat=5))
        assert exact(result.assignment) == min(map(exact, every))


@pytest.mark.parametrize("algorithm", ALL)
def test_values_only_ever_move_to_a_better_solution(algorithm):
    scenario = load("maxcsp", {"variables": 7, "domain": 4, "density": 0.7}, algorithm=algorithm)
    roles = {node: SolverRole(part) for node, part in scenario.parts(None).items()}
    under_way, shown = [], []
    while under_way or not shown:
        under_way = [
            sent
            for node, role in roles.items()
            for sent in role.step([e for e in under_way if e.receiver == node], True)
        ]
        now = {name: value for role in roles.values() for name, value in role.values.items()}
        news = {e.message.bound for e in under_way if type(e.message).__name__ == "NewSolution"}
        if not news and now not in shown[-1:]:
            shown.append(now)
    costs = [scenario.problem.cost(values) for values in shown[1:]]
    assert len(costs) > 1
    assert costs == sorted(set(costs), reverse=True)
    assert costs[-1] == brute_force(scenario.problem)


def test_a_limit_reports_the_best_so_far():
    keys = {"density": 0.7, "tightness": 0.9}
    early, late = (run("afb-bj", "maxcsp", keys | {"cycles": limit}) for limit in (14, 600))
    assert early.status == late.status == "stopped"
    assert late.cost < early.cost


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize("algorithm", ALL)
def test_every_look_up_is_counted(algorithm, cache, monkeypatch):
    keys = {"variables": 6, "domain": 4, "tightness": 0.8, "algo.cache": cache}
    scenario = load("maxcsp", keys, algorithm=algorithm)
    roles = {node: SolverRole(part) for node, part in scenario.parts(None).items()}
    looked_up, counted, cost = [], [], Table.cost
    monkeypatch.setattr(Table, "cost", lambda *args: looked_up.append(1) or cost(*args))
    monkeypatch.setattr("motefleet.model.meter.Meter.count", lambda _, n=1: counted.append(n))
    under_way = [sent for role in roles.values() for sent in role.step([], True)]
    rows = sum(len(constraint.rows) for constraint in scenario.problem.constraints)
    assert sum(counted) >= rows + len(looked_up)
    counted.clear()
    while under_way:
        under_way = [
            sent
            for node, role in roles.items()
            for sent in role.step([e for e in under_way if e.receiver == node], True)
        ]
    assert sum(counted) >= len(looked_up) > 0


@pytest.mark.parametrize("algorithm", ALL)
def test_components_search_side_by_side(algorithm):
    def triangles(count):
        variables = [Variable(f"{corner}{n}", TWO) for corner in "abc" for n in range(count)]
        edges = [(f"{u}{n}", f"{v}{n}") for n in range(count) for u, v in combinations("abc", 2)]
        problem = Problem(variables, [Different(edge, 1) for edge in edges])
        return run(algorithm, problem, {"algo.order": "file"})

    few, many = triangles(2), triangles(30)
    assert (many.status, many.cost) == ("optimal", 30)
    assert many.metrics.cycles == few.metrics.cycles


def test_a_jump_passes_over_agents_that_are_not_to_blame():
    """A path with 6,144 colourings leads to a clique that has none."""
    path, clique = [f"p{i}" for i in range(12)], [f"k{i}" for i in range(4)]
    edges = [*zip(path, [*path[1:], "k0"], strict=True), *combinations(clique, 2)]
    variables = [Variable(name, Finite((0, 1, 2))) for name in path + clique]
    result = run("afb-bj", Problem(variables, map(Different, edges)), {"algo.order": "file"})
    assert result.status == "unsatisfiable"
    assert result.metrics.messages < 1000


@pytest.mark.parametrize("algorithm", ALL)
def test_a_hard_problem_ends_at_its_first_solution(algorithm):
    variables = [Variable(f"x{i}", Finite((0, 1, 2))) for i in range(40)]
    result = run(
        algorithm, Problem(variables, [Different((f"x{i}", f"x{i + 1}")) for i in range(39)])
    )
    assert (result.status, result.violations) == ("optimal", 0)
    assert result.metrics.cycles < 45


@pytest.mark.parametrize("density", [0.4, 0.7])
def test_each_step_of_the_paper_saves_checks(density, scale):
    keys = {"variables": scale(7, 10), "domain": scale(5, 10), "density": density, "tightness": 0.8}
    runs = [[run(name, "maxcsp", keys, seed) for seed in range(scale(5, 3))] for name in ALL]
    assert len({tuple(result.cost for result in results) for results in runs}) == 1
    sbb, afb, afb_bj = (sum(result.metrics.nccc for result in results) for results in runs)
    assert afb_bj < afb < sbb


def most_served(problem):
    """The most targets that can have all their sensors, by matchings over all sets of targets."""

    def can_serve(names):
        graph = nx.Graph()
        for name in names:
            sets = problem.variables[name].domain.values
            slots = [(name, slot) for slot in range(len(sets[0]))]
            graph.add_edges_from(product(slots, {sensor for s in sets for sensor in s}))
        wanted = [node for node in graph if isinstance(node, tuple)]
        return len(nx.bipartite.maximum_matching(graph, wanted)) == 2 * len(wanted)

    sizes = range(len(problem.variables), -1, -1)
    return next(n for n in sizes if any(map(can_serve, combinations(problem.variables, n))))


def test_weighted_tracking_serves_as_many_as_a_matching(scale):
    keys = {"weighted": True, "targets": 7, "grid": [5, 4], "size": [70, 60], "range": 20}
    for seed in range(scale(8, 100)):
        scenario = load("tracking", keys, algorithm="afb-bj", seed=seed)
        result = simulate(scenario)
        assert (result.status, result.cost) == ("optimal", most_served(scenario.problem))
        assert result.cost < 7


def test_published_optima(corpus, scale):
    with (corpus / "optima.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert rows
    for row in rows:
        problem = read_problem(corpus / row["file"])
        result = run("afb-bj", problem, {"cycles": scale(2000, 200_000)})
        if row["optimum"] == "infeasible":
            assert result.status == "unsatisfiable", row
        elif result.status == "stopped" and len(problem.variables) > 15:
            assert result.violations == 0, row
            assert problem.signed(result.cost) >= problem.signed(float(row["optimum"])), row
        else:
            assert result.status == "optimal", row
            assert result.cost == pytest.approx(float(row["optimum"])), row


def test_the_manual_s_counts_are_those_of_a_run(corpus, scale):
    """To the last check, so that neither more effort nor a kinder count goes unnoticed."""
    manual = (Path(__file__).parents[2] / "docs/algorithms.md").read_text()
    rows = re.findall(r"^\| `(afb\S*)` \| `(graph|file)` \| ([\d,| ]+) \|$", manual, re.MULTILINE)
    assert len(rows) == 4
    problem = read_problem(corpus / "optimisation/maxcsp_0.4_0.8.xml")
    for algorithm, order, counts in rows[: scale(1, 4)]:
        kept, afresh = (
            run(algorithm, problem, {"algo.order": order, "algo.cache": cache}).metrics
            for cache in (True, False)
        )
        assert counts == f"{kept.messages:,} | {kept.nccc:,} | {afresh.nccc:,}"


@pytest.mark.parametrize("algorithm", ALL)
def test_without_the_cache_the_same_search_counts_more_checks(algorithm):
    keys = {"variables": 7, "domain": 4, "density": 0.7, "tightness": 0.8}
    kept, afresh = (run(algorithm, "maxcsp", keys | {"algo.cache": c}) for c in (True, False))
    assert (afresh.assignment, afresh.metrics.messages) == (kept.assignment, kept.metrics.messages)
    assert afresh.metrics.nccc > kept.metrics.nccc


@pytest.mark.parametrize(
    ("domain", "cost", "cause"),
    [
        (Subsets(tuple(map(str, range(200))), 100), 1, "lists every value"),
        (TWO, -inf, "infinite gain"),
        (TWO, nan, "NaN"),
    ],
)
def test_objections(domain, cost, cause):
    with pytest.raises(InputError, match=cause):
        run("afb", Problem([Variable("a", domain)], [Table(("a",), (), cost)]))
