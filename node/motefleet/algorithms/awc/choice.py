"""Choosing a value under bans, and explaining why there is none.

A *ban* is a nogood that the others' present values have brought into force. A *binding* one must be
kept; any other may be broken at a price of one. A set is built item by item, and a value of a
listed domain is treated as a set of one.
"""

from collections import Counter
from collections.abc import Sequence
from math import inf
from random import Random

from motefleet.algorithms.awc.literals import Atoms, Ban, Literals
from motefleet.model import Domain, Subsets, Value
from motefleet.model.meter import Meter


class Chooser:
    def __init__(self, domain: Domain, meter: Meter, rng: Random) -> None:
        self._atoms: Atoms = domain.items if isinstance(domain, Subsets) else domain.values
        self._size = domain.size if isinstance(domain, Subsets) else 1
        self._meter = meter
        self._rng = rng

    def choose(self, binding: Sequence[Ban], bans: Sequence[Ban], held: Atoms) -> Atoms | None:
        """The atoms that break no binding ban and the fewest of `bans`, if there are any.

        Ties fall at random, though a set keeps what it can of the items `held`.
        """
        prices: dict[Atoms, float] = dict(Counter(ban.atoms for ban in bans))
        prices.update((ban.atoms, inf) for ban in binding)
        atoms = list(self._atoms)
        self._rng.shuffle(atoms)
        if self._size > 1:
            atoms.sort(key=lambda atom: atom not in held)
        return self._cheapest(atoms, prices)

    def resolvent(self, binding: Sequence[Ban]) -> Literals:
        """A nogood that explains why `binding`, given best first, leaves no value."""
        first: dict[Atoms, Ban] = {}
        for ban in binding:
            first.setdefault(ban.atoms, ban)
        if self._size == 1 and () not in first:
            return tuple(sorted({lit for atom in self._atoms for lit in first[atom,].because}))
        # Many bans may rule out one set, so their union is pared down, the worst literal first.
        bans = list(first.values())
        for literal in reversed(dict.fromkeys(lit for ban in bans for lit in ban.because)):
            without = [ban for ban in bans if literal not in ban.because]
            self._meter.count(len(bans))
            if self._cheapest(self._atoms, {ban.atoms: inf for ban in without}) is None:
                bans = without
        return tuple(sorted({literal for ban in bans for literal in ban.because}))

    def _cheapest(self, atoms: Sequence[Value], prices: dict[Atoms, float]) -> Atoms | None:
        """Branch and bound. A choice pays the price of each group of atoms that it contains."""
        self._meter.count(len(atoms) + len(prices))
        if prices.get(()) == inf:
            return None
        alone = {atom: price for atom in atoms if (price := prices.get((atom,), 0)) < inf}
        order = sorted(alone, key=alone.__getitem__)
        place = {atom: index for index, atom in enumerate(order)}
        own = [alone[atom] for atom in order]
        closed_by: list[list[tuple[int, float]]] = [[] for _ in order]
        for group, price in prices.items():
            if len(group) > 1 and all(atom in place for atom in group):
                mask = sum(1 << place[atom] for atom in group)
                closed_by[mask.bit_length() - 1].append((mask, price))

        best, least = None, inf
        stack: list[tuple[int, int, int, float]] = [(0, 0, self._size, 0)]
        while stack:
            chosen, index, lacking, cost = stack.pop()
            if index + lacking > len(order) or cost + sum(own[index : index + lacking]) >= least:
                continue
            if not lacking:
                best, least = chosen, cost
                continue
            self._meter.count(1 + len(closed_by[index]))
            more = chosen | 1 << index
            price = own[index] + sum(p for mask, p in closed_by[index] if mask & more == mask)
            stack.append((chosen, index + 1, lacking, cost))
            stack.append((more, index + 1, lacking - 1, cost + price))
        return None if best is None else tuple(a for i, a in enumerate(order) if best >> i & 1)
