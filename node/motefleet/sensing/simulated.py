"""A simulated world that can be asked about any moment, however far ahead, at the same cost.

Time is cut into blocks. A target's place at the start of each block follows from the seed alone,
and within a block it walks in straight legs from that place to the next block's.
"""

from bisect import bisect_right
from itertools import accumulate, pairwise
from math import dist, inf
from random import Random
from typing import Literal

from msgspec import Struct

Point = tuple[float, float]

_CROSSINGS = 20  # of the field in a block, so that a target keeps within a tenth of its speed
_MOST_LEGS = 1000


class SimulatedErrors(Struct, frozen=True, kw_only=True):
    """What simulated sensors read, and how wrongly. Each field is the scenario key of its name."""

    measure: tuple[str, ...]
    noise: float
    miss: float
    wild: float
    bias: float
    blocked: float
    rssi_noise: float
    bearing_noise: float
    tick: float
    height: float | Literal["free"] | None


class SimulatedWorld(Struct, frozen=True, kw_only=True):
    seed: int
    targets: int
    motion: Literal["waypoint", "crossing"]
    speed: float
    box: tuple[float, float, float, float]
    errors: SimulatedErrors


class Motion:
    """Where the targets of a world are."""

    def __init__(self, world: SimulatedWorld) -> None:
        self._walks = {f"t{index}": _Walk(world, index) for index in range(world.targets)}
        self.targets = list(self._walks)

    def position(self, target: str, t: float) -> Point:
        return self._walks[target].at(t)

    def at(self, t: float) -> dict[str, Point]:
        return {name: walk.at(t) for name, walk in self._walks.items()}


class _Walk:
    def __init__(self, world: SimulatedWorld, index: int) -> None:
        self._world = world
        self._seed = f"{world.seed}/motion/{index}"
        self._across = Random(self._seed).random() < 0.5
        self._way = _CROSSINGS * dist(world.box[:2], world.box[2:])
        self._seconds = self._way / world.speed if self._way and world.speed else inf
        self._block = -1
        self._corners: list[Point] = []
        self._marks: list[float] = []
        """The distance along the block's path to each corner."""

    def at(self, t: float) -> Point:
        block, into = divmod(max(t, 0), self._seconds)
        if block != self._block:
            self._plan(int(block))
        along = self._marks[-1] * into / self._seconds
        leg = min(bisect_right(self._marks, along), len(self._marks) - 1)
        (ax, ay), (bx, by) = self._corners[leg - 1 : leg + 1]
        share = (along - self._marks[leg - 1]) / (self._marks[leg] - self._marks[leg - 1] or 1)
        return ax + share * (bx - ax), ay + share * (by - ay)

    def _plan(self, block: int) -> None:
        rng = Random(f"{self._seed}/{block}")
        corners, last = [self._anywhere(rng)], self._anywhere(Random(f"{self._seed}/{block + 1}"))
        left, side = self._way, rng.randrange(2)
        for leg in range(_MOST_LEGS):
            goal = self._goal(rng, (side + leg) % 2)
            left -= dist(corners[-1], goal)
            if left <= dist(goal, last):
                break
            corners.append(goal)
        self._block, self._corners = block, [*corners, last]
        self._marks = list(accumulate((dist(*leg) for leg in pairwise(self._corners)), initial=0))

    def _anywhere(self, rng: Random) -> Point:
        left, bottom, right, top = self._world.box
        return rng.uniform(left, right), rng.uniform(bottom, top)

    def _goal(self, rng: Random, side: int) -> Point:
        (x, y), box = self._anywhere(rng), self._world.box
        if self._world.motion == "waypoint":
            return x, y
        return (box[2 * side], y) if self._across else (x, box[1 + 2 * side])
