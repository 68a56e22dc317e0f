"""The distribution of an agent's improve, when it and its neighbours take values at random.

It is counted exactly for colouring, enumerated where the neighbourhood has up to 1,000 combinations
of values, and estimated from 30 to 200 samples elsewhere.
An improve of 0 always has some chance, since the agent may already hold its best value.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from math import exp, lgamma, log, prod
from operator import mul
from typing import NamedTuple

from motefleet.algorithms.agent import Agent
from motefleet.algorithms.conflicts import Conflicts
from motefleet.model import Different, Finite, LocalView, Subsets, Value

Distribution = tuple[float, ...]
"""The chances of an improve of 0, 1, 2 and so on."""

_MOST_CASES = 1000
_MOST_SAMPLES = 200
_FEWEST_SAMPLES = 30
_CHECKS_TO_SPEND = 50_000
_NEGLIGIBLE = 1e-18

_counted: dict[tuple[int, int], Distribution] = {}


def improve_distribution(agent: Agent) -> Distribution:
    view = agent.view
    own = view.domains[view.address]
    if _is_coloring(view):
        key = len(view.neighbors), len(own)
        if key not in _counted:
            # Counting checks no constraint, and the meter must not depend on who counted first.
            _counted[key] = coloring_distribution(*key, agent.meter.pulse)
        return _counted[key]
    domains = [own, *view.neighbors.values()]
    breadth = len(own.items) if isinstance(own, Subsets) else len(own)
    affordable = max(_FEWEST_SAMPLES, _CHECKS_TO_SPEND // max(1, breadth * len(view.constraints)))
    if prod(map(len, domains)) <= min(affordable, _MOST_CASES):
        tally = _tally(agent, product(*domains))
    else:
        draws = range(min(affordable, _MOST_SAMPLES))
        tally = _tally(agent, ([domain.sample(agent.rng) for domain in domains] for _ in draws))
        tally[0] = max(tally[0], 1)
    total = tally.total()
    return tuple(tally[improve] / total for improve in range(max(tally) + 1))


def _is_coloring(view: LocalView) -> bool:
    own = view.domains[view.address]
    return (
        isinstance(own, Finite)
        and len(view.constraints) == len(view.neighbors)
        and all(isinstance(c, Different) and len(c.scope) == 2 for c in view.constraints)
        and all(domain == own for domain in view.neighbors.values())
    )


def _tally(agent: Agent, cases: Iterable[Sequence[Value]]) -> Counter[int]:
    """How often each improve occurs. A case is the agent's value, then its neighbours'."""
    conflicts = Conflicts(agent)
    tally: Counter[int] = Counter()
    for value, *around in cases:
        conflicts.known = dict(zip(agent.view.neighbors, around, strict=True))
        cost = conflicts.cost(value)
        tally[int(max(0, cost - conflicts.best_other(value)[1])) if cost else 0] += 1
    return tally


class _Series(NamedTuple):
    """The chances of the counts from `first` up. All others are negligible."""

    first: int
    chances: list[float]

    def at(self, count: int) -> float:
        index = count - self.first
        return self.chances[index] if 0 <= index < len(self.chances) else 0


def coloring_distribution(
    degree: int, colors: int, pulse: Callable[[], None] | None = None
) -> Distribution:
    """Exact but for rounding. The improve is how far the own colour's count exceeds the least.

    The colours' counts are multinomial, which is to say independent Poisson counts given their
    sum. So the chance that the other colours hold n neighbours, and each at least m of them, comes
    from a power of the Poisson series cut off below m.
    """
    if colors == 1 or degree == 0:
        return (1.0,)
    one = _trimmed(0, [_poisson(count, degree / colors) for count in range(degree + 1)])
    chances = [0.0] * (degree + 1)
    above = _Series(0, [])
    highest = degree // colors  # a greater least leaves the own colour nothing to gain
    for least in range(highest + 1, one.first - 1, -1):
        cut = _Series(least, one.chances[least - one.first :])
        others = _power(cut, colors - 1, degree, pulse)
        if least <= highest:
            for own, chance in enumerate(cut.chances[1:], least + 1):
                chances[own - least] += chance * (others.at(degree - own) - above.at(degree - own))
        above = others
    whole = _poisson(degree, degree)
    gains = [max(0.0, chance / whole) for chance in chances[1:]]
    while gains and gains[-1] < _NEGLIGIBLE:
        gains.pop()
    return (1 - sum(gains), *gains)


def _poisson(count: int, mean: float) -> float:
    return exp(count * log(mean) - mean - lgamma(count + 1))


def _power(series: _Series, exponent: int, most: int, pulse: Callable[[], None] | None) -> _Series:
    """The sum of `exponent` independent counts, as far as `most`."""
    result = series
    for bit in f"{exponent:b}"[1:]:
        if pulse is not None:
            pulse()
        result = _convolve(result, result, most)
        if bit == "1":
            result = _convolve(result, series, most)
    return result


def _convolve(a: _Series, b: _Series, most: int) -> _Series:
    first = a.first + b.first
    backwards, last = b.chances[::-1], len(b.chances) - 1
    sums = [
        sum(map(mul, a.chances[max(0, n - last) : n + 1], backwards[max(0, last - n) :]))
        for n in range(min(len(a.chances) + last, most - first + 1))
    ]
    return _trimmed(first, sums)


def _trimmed(first: int, chances: list[float]) -> _Series:
    kept = [index for index, chance in enumerate(chances) if chance > _NEGLIGIBLE]
    return _Series(first + kept[0], chances[kept[0] : kept[-1] + 1]) if kept else _Series(0, [])
