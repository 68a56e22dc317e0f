"""The values that a bounding search need not try, against comparing each pair."""

from random import Random

import pytest

from motefleet.algorithms.afb.dominance import Dominance
from motefleet.algorithms.bounding.local_problem import LocalProblem
from motefleet.model import Capacity, Different, Disjoint, LocalView, Subsets, Table
from motefleet.model.meter import Meter

OWN = Subsets(tuple("pqrst"), 2)
OTHERS = {"early": OWN, "late": Subsets(tuple("pqz"), 2), "last": Subsets(tuple("qr"), 1)}


@pytest.mark.parametrize(
    ("rules", "conflicts"),
    [
        ([Disjoint(("me", "early"))], lambda value: set()),
        ([Disjoint(("me", "late"))], lambda value: {*value} & {*"pq"}),
        ([Disjoint(("me", "late")), Disjoint(("last", "me"))], lambda value: {*value} & {*"pqr"}),
        ([Capacity(("me", "late", "last"), item="q", limit=2)], lambda value: {*value} & {"q"}),
        ([Different(("me", "late"))], lambda value: {value} & {("p", "q")}),
        ([Disjoint(("me", "late"), weight=-1)], lambda value: {value}),
        ([Table(("me", "late"), ())], lambda value: {value}),
    ],
    ids=["earlier", "one rival", "two rivals", "capacity", "different", "reward", "table"],
)
def test_a_value_is_tried_unless_one_that_costs_no_more_is_no_more_in_the_way(rules, conflicts):
    order = ("early", "me", "late", "last")
    view = LocalView("me", {"me": OWN}, {"me": ("p", "q")}, tuple(rules), OTHERS, order)
    dominance = Dominance(rules, LocalProblem(view, Meter(), look_ahead=True), Meter())
    for seed in range(20):
        costs = Random(seed).choices(range(6), k=len(OWN))
        options = [(cost, frozenset(conflicts(v))) for cost, v in zip(costs, OWN, strict=True)]
        below = {option for option in options if option[0] < 5}
        best = {a for a in below if not any(b[0] <= a[0] and b[1] <= a[1] for b in below - {a})}
        tried = [options[index] for index in dominance.worth_trying(costs, slack=5)]
        assert (set(tried), len(tried)) == (best, len(best)), seed
        assert [cost for cost, _ in tried] == sorted(cost for cost, _ in tried)
