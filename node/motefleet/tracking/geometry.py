"""Which sensors fix a position well."""

from collections.abc import Mapping, Sequence
from math import dist, hypot, inf, sqrt

from motefleet.estimation.placement import Placement, Point

_LEAVING = 0.3  # a set's quality is scaled by this for each sensor about to lose the target


class Geometry:
    """Judges sets of sensors for a target that is at `here` and heading for `ahead`."""

    def __init__(self, sensors: Mapping[str, Placement], here: Point, ahead: Point) -> None:
        self._sensors = sensors
        self.here = here
        self._ahead = ahead
        self.reach = max(s.range or dist(s.position, here) for s in sensors.values()) or 1
        """The longest range or, where ranges are not known, the farthest that one has heard."""

    def quality(self, sensors: Sequence[str]) -> float:
        """Near 1 where bearings differ and the sensors stand in no line; near 0 otherwise."""
        chosen = [self._sensors[sensor] for sensor in sensors]
        points = [sensor.position for sensor in chosen]
        leaving = sum(dist(s.position, self._ahead) > (s.range or inf) for s in chosen)
        if len(points) < 2:
            nearness = 1 / (1 + sum(dist(point, self._ahead) for point in points) / self.reach)
            return nearness * _LEAVING**leaving
        x, y = self.here
        bearings = [
            ((px - x) / d, (py - y) / d) for px, py in points if (d := hypot(px - x, py - y))
        ]
        quality = _narrowest(bearings)
        if len(points) > 2:
            cx, cy = (sum(axis) / len(points) for axis in zip(*points, strict=True))
            width = _narrowest([(px - cx, py - cy) for px, py in points])
            quality = min(quality, 4 * width / self.reach)
        return (quality + 0.01) * _LEAVING**leaving

    def extended(self, kept: Sequence[str], candidates: Sequence[str], size: int) -> list[str]:
        """Add the best candidate, one at a time, up to `size` sensors."""
        chosen, left = list(kept), list(candidates)
        while len(chosen) < size and left:
            best = max(left, key=lambda sensor: self.quality([*chosen, sensor]))
            chosen.append(best)
            left.remove(best)
        return chosen

    def best_swap(
        self, fixed: Sequence[str], held: Sequence[str], candidates: Sequence[str]
    ) -> list[str]:
        """The best set to go with the `fixed` sensors that differs from `held` in one."""
        swaps = [[*(s for s in held if s != out), new] for out in held for new in candidates]
        return max(swaps, key=lambda swap: self.quality([*fixed, *swap]), default=list(held))


def _narrowest(vectors: Sequence[Point]) -> float:
    """The smaller singular value: how far the vectors reach in their weakest direction."""
    xx = sum(x * x for x, _ in vectors)
    yy = sum(y * y for _, y in vectors)
    xy = sum(x * y for x, y in vectors)
    return sqrt(max((xx + yy) / 2 - hypot((xx - yy) / 2, xy), 0))


def overlap(one: Placement, other: Placement) -> bool:
    """Whether two sensors might detect the same target."""
    if one.range is None or other.range is None:
        return True
    return dist(one.position, other.position) <= one.range + other.range
