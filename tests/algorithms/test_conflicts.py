"""`Conflicts` against the constraints' own costs, tried on every value."""

from itertools import product
from math import inf
from random import Random

import pytest

from motefleet.algorithms import Agent, Conflicts, Parameters
from motefleet.model import Capacity, Different, Disjoint, Finite, LocalView, Subsets, Table
from motefleet.model.view import local_views
from motefleet_tools.conformance.instances import instance


def conflicts_of(view):
    return Conflicts(Agent(view, Parameters(), Random(1)))


def view_of(domain, constraints):
    others = {name: domain for c in constraints for name in c.scope if name != "x"}
    return LocalView("x", {"x": domain}, {"x": next(iter(domain))}, tuple(constraints), others)


def situations(seeds):
    """Each variable of some problems, with random values around it."""
    for seed in seeds:
        problem, rng = instance(seed), Random(seed)
        for whole in local_views(problem, {a: a for a in problem.agents}, seed).values():
            for view in whole.per_variable():
                conflicts = conflicts_of(view)
                conflicts.known = {n: domain.sample(rng) for n, domain in view.neighbors.items()}
                yield view, conflicts


def raw_costs(view, conflicts, value):
    values = conflicts.known | {view.address: value}
    return [c.cost([values[name] for name in c.scope]) for c in view.constraints]


def test_hard_constraints_cost_their_weights():
    for view, conflicts in situations([*range(0, 200, 4), *range(1, 200, 4)]):
        conflicts.weights = [2**i for i in range(len(view.constraints))]
        for value in view.domains[view.address]:
            broken = [i for i, cost in enumerate(raw_costs(view, conflicts, value)) if cost == inf]
            assert conflicts.violated(value) == broken
            assert conflicts.cost(value) == sum(2**i for i in broken)


def test_the_best_other_value_is_the_cheapest():
    for view, conflicts in situations(range(300)):
        domain = view.domains[view.address]
        for value in domain:
            others = {other: conflicts.cost(other) for other in domain if other != value}
            best, cost = conflicts.best_other(value)
            assert cost == min(others.values(), default=inf) == others.get(best, inf)


def test_values_rank_by_forbidden_combinations_then_by_cost():
    for view, conflicts in situations(range(3, 800, 4)):
        scores = []
        for value in view.domains[view.address]:
            costs = raw_costs(view, conflicts, value)
            finite = sum(cost for cost in costs if cost < inf)
            scores.append((costs.count(inf), finite, conflicts.cost(value)))
        for (forbidden, finite, cost), (forbidden2, finite2, cost2) in product(scores, scores):
            assert 0 <= cost < inf
            if forbidden < forbidden2:
                assert cost < cost2
            elif forbidden == forbidden2 == 0:
                assert cost - cost2 == pytest.approx(finite - finite2)


def test_a_weighted_table_is_violated_above_the_least_cost_it_can_have():
    rows = (((0,), 5.5), ((1,), 7), (("elsewhere",), -9))
    conflicts = conflicts_of(view_of(Finite((0, 1)), [Table(("x",), rows, default=0)]))
    assert [conflicts.violated(value) for value in (0, 1)] == [[], [0]]
    assert [conflicts.cost(value) for value in (0, 1)] == [0, 1.5]


def test_a_rule_with_a_negative_weight_is_violated_by_keeping_it():
    conflicts = conflicts_of(view_of(Finite((0, 1)), [Different(("x", "y"), weight=-2)]))
    conflicts.known["y"] = 0
    assert [conflicts.cost(value) for value in (0, 1)] == [0, 2]


def test_a_forbidden_value_outweighs_a_huge_cost():
    rules = [Table(("x",), (((0,), 1e30),)), Table(("x",), (((1,), None),))]
    conflicts = conflicts_of(view_of(Finite((0, 1)), rules))
    assert conflicts.cost(0) < conflicts.cost(1)


def test_a_constraint_counts_once_all_its_variables_are_known():
    conflicts = conflicts_of(view_of(Finite((0, 1, 2)), [Different(("x", "y", "z"))]))
    conflicts.known["y"] = 0
    assert conflicts.cost(0) == 0
    conflicts.known["z"] = 1
    assert conflicts.cost(0) == 1


def test_an_unknown_variable_hides_no_other_constraint():
    rules = [Table(("x", name), (), default=None) for name in "abc"]
    conflicts = conflicts_of(view_of(Finite((0, 1)), rules))
    conflicts.known["b"] = 0
    assert conflicts.violated(0) == [1]


@pytest.mark.parametrize("listed", [False, True])
def test_only_those_that_hold_a_full_item_violate_its_capacity(listed):
    sets = Subsets(tuple("pqrs"), 2)
    rules = [
        Capacity(tuple("xabc"), item=item, limit=n)
        for item, n in zip("pqr", (1, 2, 3), strict=True)
    ]
    conflicts = conflicts_of(view_of(Finite(tuple(sets)) if listed else sets, rules))
    conflicts.weights = [1, 2, 4]
    for held in product(sets, repeat=3):
        conflicts.known = dict(zip("abc", held, strict=True))
        full = [
            i for i, rule in enumerate(rules) if sum(rule.item in s for s in held) >= rule.limit
        ]
        for value in sets:
            broken = [i for i in full if rules[i].item in value]
            assert conflicts.violated(value) == broken
            assert conflicts.cost(value) == sum(2**i for i in broken)


def test_the_best_set_is_found_among_more_than_could_be_listed():
    sensors = tuple(f"s{index:03}" for index in range(200))
    conflicts = conflicts_of(view_of(Subsets(sensors, 8), [Disjoint(("x", "y"))]))
    conflicts.known["y"] = sensors[6:14]
    assert conflicts.cost(sensors[:8]) == 2
    best, cost = conflicts.best_other(sensors[:8])
    assert cost == 0
    assert set(best) & set(sensors[:14]) == set(sensors[:6])
