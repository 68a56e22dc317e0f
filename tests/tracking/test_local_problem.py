"""A manager's share of a negotiation, as a constraint problem."""

from random import Random

import pytest

from motefleet.algorithms.apo.on_demand import Needs
from motefleet.model import Disjoint, Subsets
from motefleet.tracking.local_problem import LocalProblem, sensors_in

SENSORS = {"own": (), "free": (), "taken": ("u@b",)}


def problem_of(sensors=SENSORS, need=2, lacking=1, weighted=False, capacities=None):
    needs = Needs(sensors, need, 7, capacities or {}, ())
    return LocalProblem("t@a", needs, ("own",), lacking, weighted, Random(1))


def test_a_target_asks_rivals_only_while_too_few_sensors_are_free():
    short, spoilt = problem_of(), problem_of(SENSORS | {"more": ()})
    assert (short.domain, short.rivals) == (Subsets(("own", "free", "taken"), 2), ["u@b"])
    assert (spoilt.domain, spoilt.rivals) == (Subsets(("own", "free", "more"), 2), [])
    view = short.view({"u@b": spoilt.domain})
    assert view.constraints == (Disjoint(("t@a", "u@b")),)


@pytest.mark.parametrize(("need", "sets"), [(2, 4), (0, 1)])
def test_where_priorities_count_a_target_may_go_without_at_that_cost(need, sets):
    view = problem_of(need=need, weighted=True).view({})
    costs = {value: sum(c.cost([value]) for c in view.constraints) for value in view.domains["t@a"]}
    assert (costs.pop(()), len(view.domains["t@a"])) == (7 if need else 0, sets)
    assert not any(costs.values())


def test_a_sensor_that_serves_several_offers_one_place_which_rivals_name_alike():
    sensors = {"own": ("u@b",), "wide": (), "last": ("u@b",), "full": ("v@c", "v@d")}
    items = problem_of(sensors, need=3, capacities=dict.fromkeys(sensors, 2)).domain.items
    assert items == ("own#t", "wide#t", "last#", "full#v")
    assert sensors_in(items) == tuple(sensors)
