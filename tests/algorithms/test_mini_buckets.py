"""The bounds that guide AND/OR search, against listing every assignment."""

from itertools import product
from math import inf, prod
from random import Random

from motefleet.algorithms.aobb.buckets import lower_bounds, mini_buckets, run_at
from motefleet.algorithms.dpop.tables import Costs
from motefleet.model.meter import Meter

AXES = {"a": 2, "b": 3, "c": 1, "d": 2, "me": 3}


def assignments(axes):
    return [dict(zip(axes, row, strict=True)) for row in product(*map(range, axes.values()))]


def at(table, values):
    return table.entries[assignments(table.axes).index({n: values[n] for n in table.axes})]


def total(tables, values):
    return sum(at(table, values) for table in tables)


def bucket_of(rng):
    spans = [{n: s for n, s in AXES.items() if n == "me" or rng.random() < 0.4} for _ in range(4)]
    costs = [*range(20), inf]
    return [Costs(axes, rng.choices(costs, k=prod(axes.values()))) for axes in spans]


def test_mini_buckets_fit_the_memory_keep_the_sum_and_bound_it_from_below():
    split = tighter = 0
    for seed in range(40):
        bucket, memory = bucket_of(Random(seed)), (6, 9, 18, 36)[seed % 4]
        sizes = [len(table.entries) for table in bucket]
        sums = mini_buckets(bucket, AXES, memory, Meter())
        bounds = lower_bounds(sums, "me", Meter())
        assert all(len(s.entries) <= memory or len(s.entries) in sizes for s in sums)
        assert len(sums) == 1 or memory < 36
        matched, apart = [], []
        for context in assignments({n: size for n, size in AXES.items() if n != "me"}):
            rows = [context | {"me": value} for value in range(3)]
            costs = [total(bucket, row) for row in rows]
            assert [total(sums, row) for row in rows] == costs
            assert run_at(sums[0], context) == [at(sums[0], row) for row in rows]
            assert run_at(bounds[0], context) == [at(bounds[0], context)]
            matched.append(total(bounds, context))
            apart.append(sum(min(at(s, row) for row in rows) for s in sums))
            assert matched[-1] <= min(costs) if len(sums) > 1 else matched[-1] == min(costs)
        assert min(matched) >= min(apart)
        split, tighter = split + (len(sums) > 1), tighter + (min(matched) > min(apart))
    assert tighter > split / 2 > 5


def test_sums_that_share_only_the_own_variable_lose_nothing_of_the_least_cost():
    for seed in range(30):
        rng = Random(seed)
        spans = [{name: AXES[name], "me": 3} for name in "abd"]
        sums = [Costs(axes, rng.choices(range(20), k=prod(axes.values()))) for axes in spans]
        least = min(total(sums, values) for values in assignments(AXES))
        assert sum(min(bound.entries) for bound in lower_bounds(sums, "me", Meter())) == least
