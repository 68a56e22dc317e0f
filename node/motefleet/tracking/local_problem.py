"""One manager's share of a negotiation, as the constraint problem that any algorithm can take.

A sensor that can serve several targets becomes several items, one for each place on it, so that
disjoint sets express its capacity. A target is offered one place on a sensor: its own, or else a
free one, or else that of one of the holders.
"""

from collections.abc import Mapping
from itertools import combinations
from random import Random

from motefleet.algorithms.apo.on_demand import Needs
from motefleet.model import Constraint, Disjoint, Domain, Finite, LocalView, Subsets, Table, Value
from motefleet.model.addresses import name_of
from motefleet.model.domains import members

_MOST_ITEMS_LISTED = 10  # where the sets are listed: 120 of three


class LocalProblem:
    """`lacking` is how many sensors are sought. With as many free, the target asks no rival."""

    def __init__(
        self,
        agent: str,
        needs: Needs,
        held: tuple[str, ...],
        lacking: int,
        weighted: bool,
        rng: Random,
    ) -> None:
        self._agent = agent
        self.priority = needs.priority
        own, free, taken = [], [], {}
        for sensor, holders in needs.sensors.items():
            capacity = needs.capacities.get(sensor, 1)
            if sensor in held:
                own.append(_item(sensor, capacity, agent))
            elif len(holders) < capacity:
                free.append(_item(sensor, capacity, agent if capacity - len(holders) > 1 else ""))
            else:
                holder = rng.choice(holders)
                taken[_item(sensor, capacity, holder)] = holder
        self.partial = bool(taken) and len(own) + len(free) >= needs.need + lacking
        """Whether it leaves out sensors that it might have had from a rival."""
        if self.partial:
            taken = {}
        contested = rng.sample(list(taken), len(taken))
        items = [*own, *free, *contested][
            : max(_MOST_ITEMS_LISTED, needs.need) if weighted else None
        ]
        self.rivals = list(dict.fromkeys(taken[item] for item in items if item in taken))
        """The agents that hold what this one might want."""
        self._initial = tuple(sorted(items[: needs.need]))
        self._weighted = weighted and needs.need > 0
        self.domain: Domain = Subsets(tuple(items), needs.need)
        if self._weighted:
            self.domain = Finite((*combinations(sorted(items), needs.need), ()))

    def view(self, neighbors: Mapping[str, Domain]) -> LocalView:
        me = self._agent
        constraints: list[Constraint] = [Disjoint((min(me, n), max(me, n))) for n in neighbors]
        if self._weighted:
            constraints.append(Table((me,), ((((),), self.priority),)))
        return LocalView(
            me, {me: self.domain}, {me: self._initial}, tuple(constraints), dict(neighbors)
        )


def _item(sensor: str, capacity: int, holder: str) -> str:
    """A sensor's address has no # in it."""
    return sensor if capacity == 1 else f"{sensor}#{name_of(holder)}"


def sensors_in(value: Value) -> tuple[str, ...]:
    return tuple(item.partition("#")[0] for item in members(value))
