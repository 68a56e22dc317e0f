"""Which search answers a mediator's two questions: is there a solution, and which is a good one.

The first answer is exact. The second is optimal where branch and bound or flow can finish, and
otherwise as good as bounded effort makes it.
"""

from math import inf
from random import Random
from typing import Literal

from motefleet.model import Subsets
from motefleet.model.allocation import capacities_in, is_allocation
from motefleet.model.meter import Meter
from motefleet.solvers import coloring
from motefleet.solvers.branch_and_bound import branch_and_bound
from motefleet.solvers.flow import allocate
from motefleet.solvers.network import Network
from motefleet.solvers.subproblem import Assignment, Preferences, Subproblem, Unsatisfiable

Method = Literal["auto", "bnb", "sat", "flow"]

_BUDGET = 400  # values that branch and bound tries before another search takes over
_MOST_SETS_LISTED = 500
_NO_PREFERENCES = Preferences({}, {})


class CentralSolver:
    """Holds one subproblem that has a solution; making it raises `Unsatisfiable` otherwise.

    With `by_value`, branch and bound counts a check for each value that it tests, not each mask.
    """

    def __init__(
        self,
        subproblem: Subproblem,
        method: Method,
        meter: Meter,
        rng: Random,
        by_value: bool = False,
    ) -> None:
        self._by_value = by_value
        self._capacities = capacities_in(subproblem.constraints)
        self.subproblem = subproblem
        self._method = method
        self._meter = meter
        self._rng = rng
        self._budget = {"bnb": inf, "sat": 0}.get(method, _BUDGET)
        self._colors = coloring.palette(subproblem)
        self._sets = _as_allocation(subproblem, trusted=method == "flow")
        self._network: Network | None = None
        # Counting arguments defeat both other searches, so flow always decides an allocation.
        if self._sets is not None:
            self._witness = allocate(self._sets, _NO_PREFERENCES, meter, self._capacities)
        elif self._colors is not None:
            kernel = coloring.Kernel(subproblem, self._colors, meter)
            self._witness = kernel.extend(self._decide(kernel.subproblem))
        else:
            self._witness = self._decide(subproblem)

    def choose(self, preferences: Preferences) -> Assignment:
        if self._sets is not None and (
            self._method == "flow"
            or self._capacities
            or any(len(d) > _MOST_SETS_LISTED for d in self._sets.values())
        ):
            return allocate(self._sets, preferences, self._meter, self._capacities)
        network = self._network = self._network or Network(
            self.subproblem, self._meter, self._by_value
        )
        prices = network.prices(preferences)
        best, exhausted = branch_and_bound(network, prices, self._budget)
        if best is not None and (exhausted or _conflict_free(best, prices)):
            return network.assignment(best)
        if self._sets is not None:
            return allocate(self._sets, preferences, self._meter)

        start = best or self._numbered(network, preferences)

        from motefleet.solvers.sat import Formula

        with Formula(network) as formula:
            improved = formula.improve(start, prices, self._rng)
        return network.assignment(min(start, improved, key=lambda s: _price(s, prices)))

    def _numbered(self, network: Network, preferences: Preferences) -> list[int]:
        """The solution found when the subproblem was decided."""
        witness = self._witness
        if self._colors is not None:
            witness = coloring.renamed(witness, self._colors, preferences)
        return [v.index(witness[n]) for n, v in zip(network.names, network.values, strict=True)]

    def _decide(self, subproblem: Subproblem) -> Assignment:
        network = Network(subproblem, self._meter, self._by_value)
        prices = network.prices(_NO_PREFERENCES)
        found, exhausted = branch_and_bound(network, prices, self._budget)
        if found is None and not exhausted:
            from motefleet.solvers.sat import Formula

            with Formula(network) as formula:
                found = formula.solve(prices)
        if found is None:
            raise Unsatisfiable(network.names)
        return network.assignment(found)


def _as_allocation(subproblem: Subproblem, trusted: bool) -> dict[str, Subsets] | None:
    sets = {n: domain for n, domain in subproblem.domains.items() if isinstance(domain, Subsets)}
    if len(sets) < len(subproblem.domains):
        return None
    return sets if trusted or is_allocation(*subproblem) else None


def _price(solution: list[int], prices: list[list[int]]) -> int:
    return sum(row[value] for row, value in zip(prices, solution, strict=True))


def _conflict_free(solution: list[int], prices: list[list[int]]) -> bool:
    return _price(solution, prices) <= len(solution)
