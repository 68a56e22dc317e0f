from itertools import combinations
from math import cos, sin
from random import Random

import numpy as np
import pytest
from scipy.linalg import svdvals

from motefleet.estimation.placement import Placement
from motefleet.tracking.geometry import Geometry


def test_good_geometry_is_preferred():
    positions = {f"line{i}": (i - 1, 1) for i in range(3)} | {"stacked": (0, 1)}
    positions |= {f"round{i}": (6 * cos(i * 2.1), 6 * sin(i * 2.1)) for i in range(3)}
    geometry = Geometry({name: Placement(at, 10) for name, at in positions.items()}, (0, 0), (0, 0))
    best = geometry.quality(geometry.extended([], list(positions), 3))
    assert best > 0.75 * geometry.quality(["round0", "round1", "round2"])
    assert best > 10 * geometry.quality(["line0", "line1", "line2"])


def test_the_unit_of_length_does_not_change_the_quality():
    def quality(unit, points):
        places = {str(p): Placement((unit * p[0], unit * p[1]), 10 * unit) for p in points}
        return Geometry(places, (0, 0), (unit, 0)).quality(list(places))

    for points in ([(3, 4)], [(3, 4), (5, 0)], [(-5, 3), (0, 3.5), (5, 3)]):
        assert quality(100, points) == pytest.approx(quality(1, points))


def test_the_quality_is_the_least_singular_value_of_the_bearings_or_of_the_spread():
    for points in ([(3, 4), (5, 0)], [(3, 4), (5, 0), (-4, -6)], [(-5, 3), (0, 3.5), (5, 3)]):
        places = {str(p): Placement((p[0] + 1, p[1] + 2), 10) for p in points}
        offsets = np.array(points)
        bearings = min(svdvals(offsets / np.hypot(*offsets.T)[:, None]))
        spread = 0.4 * min(svdvals(offsets - offsets.mean(axis=0))) if points[2:] else np.inf
        quality = Geometry(places, (1, 2), (1, 2)).quality(list(places))
        assert quality == pytest.approx(min(bearings, spread) + 0.01)
        leaving = Geometry(places, (1, 2), (99, 2)).quality(list(places))
        assert leaving == pytest.approx(quality * 0.3 ** len(points))


@pytest.mark.parametrize("seed", range(5))
def test_the_best_swap_is_the_best_of_all_sets_that_differ_in_one_sensor(seed):
    rng = Random(seed)
    places = {name: Placement((rng.uniform(-6, 6), rng.uniform(-6, 6)), 10) for name in "fabcxyz"}
    geometry = Geometry(places, (0, 0), (1, 0))
    near = [set(s) for s in combinations("abcxyz", 3) if len(set(s) & set("abc")) == 2]
    swap = geometry.best_swap("f", "abc", "xyz")
    assert set(swap) in near
    assert geometry.quality(["f", *swap]) == pytest.approx(
        max(geometry.quality(["f", *each]) for each in near)
    )
    assert geometry.best_swap("f", "abc", "") == list("abc")
