"""Hard subproblems as Boolean formulas. Import this only when it is needed.

A literal stands for "this variable has this value". Satisfiability is decided exactly.
Preferences are assumptions, granted as far as a bounded effort allows. Effort is counted in
conflicts and never in seconds, so that results repeat; each unit propagation counts as a check.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from random import Random
from types import TracebackType

from motefleet.model import Capacity, Table
from motefleet.solvers.network import Network, bits

try:
    from pysat.solvers import Glucose4 as Solver
except ImportError:  # it has no wheel for a 32-bit Pi
    from motefleet.solvers.cdcl import Cdcl as Solver

_CONFLICTS_A_SLICE = 2000  # between two pulses of the meter
_CONFLICTS_A_WISH = 100
_CONFLICTS_FOR_ALL_WISHES = 3000


class Formula:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._first = [1]
        for values in network.values:
            self._first.append(self._first[-1] + len(values))
        self._top = self._first[-1] - 1
        self._solver = Solver()
        self._propagations = 0
        self._conflicts = 0
        for clause in self._clauses():
            self._solver.add_clause(clause)

    def __enter__(self) -> "Formula":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._solver.delete()

    def solve(self, prices: list[list[int]]) -> list[int] | None:
        """A solution, sought first among the cheap values, or None if there is none."""
        self._lean_to([row.index(min(row)) for row in prices])
        while (verdict := self._try([], _CONFLICTS_A_SLICE)) is None:
            pass
        return self._solution() if verdict else None

    def improve(self, solution: list[int], prices: list[list[int]], rng: Random) -> list[int]:
        """A solution that avoids the dear values where it can, the dearest first."""
        preferences = [
            (price - min(row), -(self._first[variable] + value))
            for variable, row in enumerate(prices)
            for value, price in enumerate(row)
            if price > min(row)
        ]
        rng.shuffle(preferences)
        preferences.sort(key=lambda wish: -wish[0])
        self._lean_to([row.index(min(row)) for row in prices])
        allowance = self._conflicts + _CONFLICTS_FOR_ALL_WISHES
        taken = self._literals(solution)
        granted: list[int] = []
        for _, wish in preferences:
            if -wish in taken:
                if self._conflicts > allowance:
                    break
                if not self._try([*granted, wish], _CONFLICTS_A_WISH):
                    continue
                solution = self._solution()
                taken = self._literals(solution)
            granted.append(wish)
        return solution

    def _literals(self, solution: Sequence[int]) -> set[int]:
        return {first + value for first, value in zip(self._first, solution, strict=False)}

    def _lean_to(self, solution: Sequence[int]) -> None:
        taken = self._literals(solution)
        self._solver.set_phases([x if x in taken else -x for x in range(1, self._first[-1])])

    def _try(self, assumptions: list[int], conflicts: int) -> bool | None:
        self._solver.conf_budget(conflicts)
        # Without expect_interrupt, python-sat takes over Ctrl-C and makes an error of it.
        verdict: bool | None = self._solver.solve_limited(assumptions, expect_interrupt=True)
        totals = self._solver.accum_stats()
        spent = totals["propagations"] - self._propagations
        self._propagations, self._conflicts = totals["propagations"], totals["conflicts"]
        self._network.meter.count(spent)
        return verdict

    def _solution(self) -> list[int]:
        model = self._solver.get_model()
        return [
            next(x - first for x in range(first, end) if model[x - 1] > 0)
            for first, end in pairwise(self._first)
        ]

    def _clauses(self) -> Iterator[list[int]]:
        """Any one true value of each variable gives a solution, so none says "at most one"."""
        network, first = self._network, self._first
        for variable, values in enumerate(network.values):
            allowed = network.allowed[variable]
            yield [first[variable] + value for value in range(len(values))]
            for value in range(len(values)):
                literal = first[variable] + value
                if not allowed >> value & 1:
                    yield [-literal]
                    continue
                for other, clashes in network.arcs[variable]:
                    if other > variable:
                        for clash in bits(clashes[value]):
                            yield [-literal, -(first[other] + clash)]
        for scope, table in network.tables:
            if isinstance(table, Capacity):
                yield from self._capacity_clauses(scope, table)
            else:
                yield from self._table_clauses(scope, table)

    def _capacity_clauses(self, scope: tuple[int, ...], rule: Capacity) -> Iterator[list[int]]:
        holds = list(range(self._top + 1, self._top + 1 + len(scope)))
        for variable, literal in zip(scope, holds, strict=True):
            for value in bits(self._network.holding(variable).get(rule.item, 0)):
                yield [-(self._first[variable] + value), literal]
        self._top = holds[-1]
        # Sinz's sequential counter: `more[k]` is true if more than k of those so far hold.
        before: list[int] = []
        for literal in holds:
            more = list(range(self._top + 1, self._top + 1 + min(len(before), rule.limit) + 1))
            self._top = more[-1]
            yield [-literal, more[0]]
            yield from ([-old, new] for old, new in zip(before, more, strict=False))
            yield from ([-old, -literal, new] for old, new in zip(before, more[1:], strict=False))
            yield from ([-too_many] for too_many in more[rule.limit :])
            before = more

    def _table_clauses(self, scope: tuple[int, ...], table: Table) -> Iterator[list[int]]:
        literals = [
            {value: self._first[v] + i for i, value in enumerate(self._network.values[v])}
            for v in scope
        ]
        rows = {
            tuple(known[value] for known, value in zip(literals, values, strict=True)): cost
            for values, cost in table.rows
            if all(value in known for known, value in zip(literals, values, strict=True))
        }
        if table.default is not None:
            yield from ([-x for x in row] for row, cost in rows.items() if cost is None)
            return
        # Only the listed rows are allowed: one of them is picked, and excludes all other values.
        picks = []
        for row, cost in rows.items():
            if cost is not None:
                self._top += 1
                picks.append(self._top)
                for known, literal in zip(literals, row, strict=True):
                    yield from ([-self._top, -x] for x in known.values() if x != literal)
        yield picks
