"""A variable's constraints, read as bans: what they forbid it, given the others' values.

Constraints are never expanded into all their nogoods, which a table of allowed rows would make
countless. Only the bans that the others' present values bring about are worked out, and kept until
one of those values changes. `Different` and `Disjoint` fall into pairs, which give shorter nogoods.
A `Capacity` bans its item because of the highest holders that fill it, so it binds if any do.
"""

from collections.abc import Iterable, Mapping
from math import inf

from motefleet.algorithms.awc.literals import Ban, Literal, Rank, atoms_of, value_of
from motefleet.algorithms.awc.messages import Demand, Stand
from motefleet.model import (
    Capacity,
    Constraint,
    Different,
    Disjoint,
    LocalView,
    Subsets,
    Table,
    Value,
)
from motefleet.model.domains import members
from motefleet.model.meter import Meter


class Rules:
    """The constraints of a view with one variable. `stands` is kept up to date by the caller."""

    def __init__(self, view: LocalView, stands: Mapping[str, Stand], meter: Meter) -> None:
        self._me = view.address
        self._domain = view.domains[self._me]
        self._neighbors = view.neighbors
        self._stands = stands
        self._meter = meter
        self._capacities = [rule for rule in view.constraints if isinstance(rule, Capacity)]
        self._rules = [part for rule in view.constraints for part in _split(rule, self._me)]
        self._bans: list[list[Ban] | None] = [None] * len(self._rules)
        self._on: dict[str, list[int]] = {}
        for index, rule in enumerate(self._rules):
            for name in rule.scope:
                self._on.setdefault(name, []).append(index)

    def demand(self) -> Demand | None:
        """The variable's claim on items, if it is set-valued."""
        if not isinstance(self._domain, Subsets):
            return None
        rivals = (rule.scope[1] for rule in self._rules if isinstance(rule, Disjoint))
        return Demand(self._domain, (*rivals, *self._capacities))

    def moved(self, name: str) -> None:
        """Note that another variable has a new value."""
        for index in self._on.get(name, ()):
            self._bans[index] = None

    def bans(self, ranks: Mapping[str, Rank]) -> list[Ban]:
        """The bans in force. A constraint counts once all its other variables are heard from."""
        self._meter.count(len(self._rules) + len(self._capacities))
        found = [ban for rule in self._capacities for ban in self._if_full(rule, ranks)]
        for index, bans in enumerate(self._bans):
            if bans is None:
                bans = self._bans[index] = self._work_out(self._rules[index])
            found += bans
        return found

    def _if_full(self, rule: Capacity, ranks: Mapping[str, Rank]) -> list[Ban]:
        holders: dict[str, Literal] = {}
        for name in rule.scope:
            for atom in self._stands[name].atoms if name in self._stands else ():
                if name != self._me and rule.item in (atom if isinstance(atom, tuple) else (atom,)):
                    holders[name] = name, atom
        if len(holders) < rule.limit:
            return []
        highest = sorted(holders, key=ranks.__getitem__)[: rule.limit]
        because = tuple(holders[name] for name in highest)
        return [Ban((atom,), because) for atom in self._atoms_with(rule.item)]

    def _work_out(self, rule: Constraint) -> list[Ban]:
        others = [name for name in rule.scope if name != self._me]
        if not all(name in self._stands for name in others):
            return []
        domain = self._domain
        values = {n: value_of(self._neighbors[n], self._stands[n].atoms) for n in others}
        because = tuple((name, atom) for name in others for atom in self._stands[name].atoms)
        if isinstance(rule, Different):
            taken = values[others[0]]
            return [Ban(atoms_of(domain, taken), because)] if taken in domain else []
        if isinstance(rule, Disjoint):
            (other,) = others
            by_item = isinstance(self._neighbors[other], Subsets)
            return [
                Ban((atom,), ((other, item),) if by_item else because)
                for item in members(values[other])
                for atom in self._atoms_with(item)
            ]
        bans = []
        for value in domain:
            self._meter.count()
            values[self._me] = value
            if rule.cost([values[name] for name in rule.scope]) == inf:
                bans.append(Ban(atoms_of(domain, value), because))
        return bans

    def _atoms_with(self, item: str) -> list[Value]:
        if isinstance(self._domain, Subsets):
            return [item] if item in self._domain.items else []
        self._meter.count(len(self._domain))
        return [value for value in self._domain if item in members(value)]


def _split(rule: Constraint, me: str) -> Iterable[Constraint]:
    """A table as it is, or else the pairs with `me`, which comes first in each."""
    if isinstance(rule, Capacity):  # its bans depend on ranks, so they cannot be kept
        return []
    if isinstance(rule, Table):
        return [rule]
    return [type(rule)((me, other)) for other in rule.scope if other != me]
