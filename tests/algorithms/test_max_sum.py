"""Max-sum: exact on trees, and near the optimum on graphs with loops."""

from itertools import pairwise, product
from math import inf, log
from random import Random
from statistics import geometric_mean

import pytest

from motefleet.algorithms.max_sum import agent
from motefleet.algorithms.max_sum.bids import ListedSets, cheapest_subset
from motefleet.model import Different, Finite, Problem, Subsets, Table, Variable
from motefleet_tools.api import InputError, load
from tests.algorithms.cost_problems import changes, connected, course, run, scorer


def test_on_a_tree_the_agents_end_on_the_optimum(scale):
    """With any arity, ties, negative costs and hard constraints, whatever the damping and delay."""
    checked = 0
    for seed in range(scale(24, 2000)):
        problem = connected(seed, size=6, extra=0)
        score = scorer(problem)
        least = min(map(score, changes(problem, {}, 6)))
        keys = {"algo.damping": (0, 0.5, 0, 0, 0.9)[seed % 5], "net.jitter": 3 * (seed % 3 == 0)}
        outcome = run("max-sum", problem, keys, seed)
        if least[0] == 0:
            assert outcome.ending.quiet or not problem.weighted, seed
            assert course(outcome)[-1] == score(outcome.result.assignment) == least, seed
            checked += 1
    assert checked >= 18


def test_undamped_it_crosses_a_chain_at_one_hop_a_cycle():
    names = [f"x{i}" for i in range(20)]
    links = [Different(pair, 10) for pair in pairwise(names)]
    problem = Problem(
        [Variable(name, Finite((0, 1))) for name in names], [*links, Table(("x0",), (((0,), 1),))]
    )
    outcome = run("max-sum", problem, {"algo.damping": 0})
    assert outcome.result.assignment == {name: 1 - i % 2 for i, name in enumerate(names)}
    # The costs' scale has to cross it first.
    assert 19 <= outcome.result.metrics.cycles <= 2 * 19 + 2


@pytest.mark.parametrize("damping", [0.5, 0.8])
@pytest.mark.parametrize("cost", [1, 1e4, 1e18])
def test_it_falls_silent_once_its_messages_are_within_the_tolerance(damping, cost):
    """a's message has `cost` to go, and keeps a share of the gap in each cycle."""
    pair = [Variable(name, Finite((0, 1))) for name in "ab"]
    problem = Problem(pair, [Different(("a", "b"), 1), Table(("a",), (((0,), cost),))])
    outcome = run("max-sum", problem, {"algo.damping": damping})
    tolerance = max(agent._TOLERANCE * agent._PREFERENCE, agent._ROUNDING * agent._PENALTY * cost)
    assert outcome.ending.quiet
    assert outcome.result.assignment == {"a": 1, "b": 0}
    assert 0 <= outcome.result.metrics.cycles - log(tolerance / cost, damping) <= 5


def test_it_is_within_three_percent_of_the_optimum(scale):
    families = {"tree": {"variables": 15}, "grid": {"grid": "4,4"}, "scale-free": {"variables": 15}}
    ratios = []
    for (source, small), seed in product(families.items(), range(scale(1, 20))):
        keys = scale(small, {})
        optimum = run(None, source, keys, seed).result
        assert optimum.status == "optimal"
        found = run("max-sum", source, keys | {"cycles": scale(100, 1000)}, seed).result
        ratios.append(found.cost / optimum.cost)
    assert min(ratios) >= 1
    assert geometric_mean(ratios) <= 1.03


def test_damping_lowers_the_cost_on_a_graph_with_loops():
    keys = {"variables": 8, "edges": 20, "cycles": 100}
    plain, damped = (run("max-sum", "random-graph", keys | {"algo.damping": d}) for d in (0, 0.9))
    assert sum(cost for _, cost in course(damped)[-50:]) < sum(c for _, c in course(plain)[-50:])


def test_hard_constraints_hold_where_the_beliefs_do_not_settle(scale):
    for seed in range(1, scale(3, 6)):
        outcome = run("max-sum", "meetings", {"cycles": scale(40, 200)}, seed)
        assert (outcome.ending.quiet, outcome.result.violations) == (False, 0)


def test_the_unit_of_the_costs_does_not_matter():
    def ends_on(unit):
        costs = [unit * cost for cost in range(8)] + [None]
        outcome = run("max-sum", connected(1, costs=costs), {"cycles": 40})
        return outcome.result.assignment, outcome.result.metrics.messages

    assert ends_on(2**-20) == ends_on(1) == ends_on(2**40)


def test_a_constraint_too_large_to_list_is_refused():
    names = tuple(f"x{i}" for i in range(21))
    problem = Problem([Variable(n, Finite((0, 1))) for n in names], [Table(names, (), default=1)])
    with pytest.raises(InputError, match=r"2,097,152 of the one on x0, .*; .* use .*mgm"):
        load(problem, algorithm="max-sum")


@pytest.mark.parametrize("size", range(6))
def test_a_margin_is_the_best_set_without_an_item_less_the_best_with_it(size):
    domain = Subsets(tuple("pqrst"), size)
    costs = dict(zip(domain.items, Random(size).sample(range(-20, 20), 5), strict=True))
    sums = {items: sum(map(costs.get, items)) for items in domain}

    def least(item, inside):
        return min((cost for s, cost in sums.items() if (item in s) == inside), default=inf)

    best = min(sums, key=sums.get)
    margins = {item: least(item, False) - least(item, True) for item in costs}
    assert cheapest_subset(size, costs) == (best, margins)
    listed = ListedSets(domain)
    assert listed.sums(costs) == list(sums.values())
    assert listed.margins(listed.sums(costs), list(sums).index(best)) == (margins if size else {})
