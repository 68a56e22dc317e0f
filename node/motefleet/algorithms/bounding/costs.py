"""One agent's share of the cost, in whole numbers that are never negative.

Costs are scaled to integers, so no sum is rounded. A constraint is paid for by the last of its
variables in the order (its *closer*), less the least that it can cost (its *floor*). Where the
floor depends on the value of the last but one (the *opener*), that one pays it in advance, which is
the paper's h(v). Every solution's cost thus moves by the same amount. What is forbidden costs
`top`.

Each look-up of a cost counts as a check. With `keep`, sums are kept for as long as the values
behind them hold, and using one again is no check. Without, each message's costs are looked up anew.

A set of depths is an integer with those bits set.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from math import inf

from motefleet.algorithms.bounding.local_problem import LocalProblem, Term, whole
from motefleet.algorithms.bounding.messages import Plan
from motefleet.model import Value
from motefleet.model.meter import Meter


class BackConstraint:
    """A constraint with earlier variables, as its closer sees it."""

    def __init__(
        self,
        term: Term,
        domains: Mapping[str, Sequence[Value]],
        depths: Mapping[str, int],
        exact: Callable[[float], int],
        top: int,
    ) -> None:
        scope = term.constraint.scope
        self._cost = term.constraint.cost
        self._floors = term.floors
        self._exact = exact
        self._top = top
        self._slot = scope.index(term.closer)
        self._own = domains[term.closer]
        self._others = [(depths[n], domains[n]) for n in scope if n != term.closer]
        self.opener = depths[term.opener]
        self.depths = [depth for depth, _ in self._others]
        self.culprits = sum(1 << depth for depth in self.depths)

    def under(self, prefix: Sequence[int]) -> Callable[[int], int]:
        """The look-up of an own value's cost. The caller counts each use."""
        row = [domain[prefix[depth]] for depth, domain in self._others]
        cost, exact, own, slot, top = self._cost, self._exact, self._own, self._slot, self._top
        floor = self._floors[prefix[self.opener]]
        row.insert(slot, own[0])

        def look_up(value: int) -> int:
            row[slot] = own[value]
            found = cost(row)
            return top if found == inf else 0 if found == floor else exact(found) - exact(floor)

        return look_up


class Costs:
    def __init__(self, problem: LocalProblem, plan: Plan, meter: Meter, keep: bool) -> None:
        self._meter, self._keep = meter, keep
        depth_at = {place: depth for depth, place in enumerate(plan.chain)}
        depths = {name: depth_at[problem.places[name]] for name in problem.domains}
        exact = cache(partial(whole, scale=plan.scale))
        terms = [t for t in problem.terms if t.opener != problem.me]
        constraints = [
            BackConstraint(term, problem.domains, depths, exact, plan.top) for term in terms
        ]
        self._constraints = sorted(constraints, key=lambda constraint: constraint.opener)
        floors = [t.floors for t in problem.terms if t.opener == problem.me]
        columns = [[f[value] for f in floors] for value in range(len(problem.domains[problem.me]))]
        own = [None if inf in column else sum(map(exact, column)) for column in columns]
        least = min((cost for cost in own if cost is not None), default=0)
        self._sums = [[plan.top if cost is None else cost - least for cost in own]]
        """For each value: what it costs by itself, then with one constraint more at a time."""
        self._keys: list[list[int]] = []
        """The values that each constraint was summed under."""

    def under(self, prefix: Sequence[int], bound: int) -> list[int]:
        """What each value costs with the constraints that `prefix` opens.

        A sum that reaches `bound` is not taken further, so `bound` must never rise.
        """
        if not self._keep:
            self._keys = []
        return self._update(prefix, bound)

    def _update(self, prefix: Sequence[int], bound: int) -> list[int]:
        level = 0
        for constraint in self._constraints:
            if constraint.opener >= len(prefix):
                break
            key = [prefix[depth] for depth in constraint.depths]
            if level == len(self._keys) or self._keys[level] != key:
                before, look_up = self._sums[level], constraint.under(prefix)
                self._meter.count(sum(cost < bound for cost in before))
                after = [c + look_up(v) if c < bound else c for v, c in enumerate(before)]
                self._keys[level:], self._sums[level + 1 :] = [key], [after]
            level += 1
        return self._sums[level]

    def culprits(self, prefix: Sequence[int], enough: int, bound: int) -> int:
        """The depths whose values make each value cost what it does, or at least `enough`."""
        self._update(prefix, bound)
        found = 0
        for constraint, before, after in zip(
            self._constraints, self._sums, self._sums[1:], strict=False
        ):
            if constraint.opener >= len(prefix):
                break
            if any(old < new and old < enough for old, new in zip(before, after, strict=True)):
                found |= constraint.culprits
        return found

    def opened_at(self, depth: int) -> list[BackConstraint]:
        return [constraint for constraint in self._constraints if constraint.opener == depth]
