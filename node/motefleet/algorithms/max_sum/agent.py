"""Max-sum's agent. Costs are minimised, so the maxima of the name are minima here.

Every variable of a constraint knows it. So factors need no agents of their own: a variable sends
its message for a factor straight to the factor's other variables, and each works out for itself
what the factor would answer. An iteration thus takes one hop.

Agents wait for nobody. On each tick an agent adds up its factors' messages to a belief, takes the
value of least belief, and moves its own messages a share of the way to their new values (damping).
It sends those that have moved by more than a tolerance, and asks for ticks until all have arrived
within it. So where max-sum converges, the agents fall silent.

On a graph with loops the beliefs may be nearly tied or at odds, and values picked from them alone
would not fit together. So in each factor the variable with the greatest address, the *follower*, is
told the others' values, and counts the factor's cost with those in place of the factor's message
when it picks its own (value propagation). That changes neither the vectors nor a tree's optimum.

Tiny fixed preferences break ties. They, the tolerance and the cost of a forbidden combination are
measured against two figures that spread with the messages: the least and the greatest spread of
finite costs in a factor. So the unit of the costs does not matter.
"""

from operator import add, sub
from random import Random
from typing import Annotated

from msgspec import Meta, field

from motefleet.algorithms.agent import Batch, Message, Outbox
from motefleet.algorithms.local.anytime import LocalSearch, SearchParameters
from motefleet.algorithms.max_sum.bids import Bidder, ListedSets, cheapest_subset
from motefleet.algorithms.max_sum.factors import MOST_CELLS, Vector, by_scope, cells, factors_of
from motefleet.model import Constraint, Disjoint, LocalView, Problem, Subsets

_PREFERENCE = 1e-3
"""The greatest preference, as a share of the least spread."""
_TOLERANCE = 1e-3
"""As a share of the greatest preference."""
_PENALTY = 100
"""The cost of a forbidden combination, as a multiple of the greatest spread."""
_ROUNDING = 1e-14
"""The least tolerance, as a share of the penalty."""
_NO_COSTS = (1, 1)
"""The spreads to go by where all constraints are hard."""

Others = tuple[str, ...]
"""A factor, named by its other variables."""
Costs = tuple[tuple[str, ...], tuple[float, ...]]
"""A factor's variables other than the sender and the receiver, and the sender's vector for it."""


class Update(Message, frozen=True, tag="update"):
    """Those of a variable's messages that have changed and concern the receiver."""

    costs: tuple[Costs, ...] = ()
    bids: dict[str, float] = field(default_factory=dict)
    spreads: tuple[float, float] | None = None
    chosen: int | None = None
    """The position of the sender's value in its domain."""


class MaxSumParameters(SearchParameters, frozen=True):
    damping: Annotated[
        float, Meta(ge=0, lt=1, description="the share of its last message that a new one keeps")
    ] = 0.9
    bid_damping: Annotated[
        float, Meta(ge=0, lt=1, description="the damping of a target's bids for sensors")
    ] = 0.6


class MaxSum(LocalSearch):
    """Max-sum: damped belief propagation, which finds the optimum of a tree."""

    messages = (Update,)
    Params = MaxSumParameters
    weighs_priorities = True

    def __init__(self, view: LocalView, params: MaxSumParameters, rng: Random) -> None:
        super().__init__(view, params, rng)
        me, domains = view.address, view.neighbors | view.domains
        self._domain = domain = domains[me]
        rest = [c for c in view.constraints if not _is_by_item(c)]
        self._factors = {f.others: f for f in factors_of(me, rest, domains, self.meter)}
        self._answers: dict[Others, Vector] = {}
        """The factors' messages to this variable, where they are up to date."""
        self._vectors: dict[Others, Vector] = {o: [0.0] * len(domain) for o in self._factors if o}
        self._vectors_told = dict(self._vectors)

        spreads = [factor.spread for factor in self._factors.values() if factor.spread]
        self._stake = max(spreads, default=0)
        self._spreads = (min(spreads), max(spreads)) if spreads else None
        self._spreads_told: tuple[float, float] | None = None

        scopes = [c.scope for c in view.constraints if _is_by_item(c)]
        rivals = {name: domains[name] for scope in scopes for name in scope if name != me}
        self._bidder = Bidder(domain, rivals, rng) if rivals else None
        self._listed = list(domain) if rest or not isinstance(domain, Subsets) else []
        self._sets = ListedSets(domain) if rivals and self._listed else None
        self._preferences = [rng.random() for _ in self._listed]

        shared = [f for f in self._factors.values() if f.others and not rivals]
        self._follows = [factor for factor in shared if factor.others[-1] < me]
        self._followers = {factor.others[-1] for factor in shared if factor.others[-1] > me}
        self._chosen: dict[str, int] = {}
        """The positions of the values that it has heard of, and of its own as last told."""

    @classmethod
    def objection(cls, problem: Problem) -> str | None:
        domains = {name: variable.domain for name, variable in problem.variables.items()}
        for scope, group in by_scope(
            [c for c in problem.constraints if not _is_by_item(c)]
        ).items():
            if (count := cells(group, domains)) > MOST_CELLS:
                return (
                    f"lists a constraint's combinations, and the {count:,} of the one on "
                    f"{', '.join(scope[:3])}{', ...' * (len(scope) > 3)} are over the limit of "
                    f"{MOST_CELLS:,}"
                )
        return None

    def start(self) -> Outbox:
        return self.tick() if self._factors or self._bidder else ()

    def receive(self, batch: Batch) -> Outbox:
        for sender, message in batch:
            assert isinstance(message, Update)
            for rest, vector in message.costs:
                others = tuple(sorted((sender, *rest)))
                self._factors[others].heard[sender] = vector
                self._answers.pop(others, None)
            for item, bid in message.bids.items():
                assert self._bidder is not None
                self._bidder.heard[item][sender] = bid
            if message.chosen is not None:
                self._chosen[sender] = message.chosen
            if message.spreads is not None:
                both = (*message.spreads, *(self._spreads or ()))
                self._spreads = (min(both), max(both))
                self._answers.clear()
        self.ticking = True
        return ()

    def tick(self) -> Outbox:
        least, greatest = self._spreads or _NO_COSTS
        preference, penalty = _PREFERENCE * least, _PENALTY * greatest
        beliefs = self._beliefs(preference, penalty)
        self.ticking = False
        bids, chosen = {}, {}
        if self._bidder is None:
            chosen = self._choose_value(beliefs, penalty)
        else:
            beliefs, margins = self._choose_set(self._bidder, beliefs, least)
            bids = self._bidder.bid(self.value, margins, penalty, self.params.bid_damping)
            self.ticking = self._bidder.moving
        costs = self._move_vectors(beliefs, max(_TOLERANCE * preference, _ROUNDING * penalty))
        spreads = None if self._spreads == self._spreads_told else self._spreads
        self._spreads_told = self._spreads
        return [
            (
                name,
                Update(tuple(costs.get(name, ())), bids.get(name, {}), spreads, chosen.get(name)),
            )
            for name in self.view.neighbors
            if spreads or name in costs or name in bids or name in chosen
        ]

    def _beliefs(self, preference: float, penalty: float) -> Vector:
        """For each listed value, without the prices of items."""
        for others, factor in self._factors.items():
            if others not in self._answers:
                self._answers[others] = factor.message(penalty)
        beliefs = [preference * share for share in self._preferences]
        for others in self._factors:
            beliefs = list(map(add, beliefs, self._answers[others]))
        return beliefs

    def _choose_value(self, beliefs: Vector, penalty: float) -> dict[str, int]:
        """Take the best value. If it is new, return its position for each follower."""
        for factor in self._follows:
            if all(name in self._chosen for name in factor.others):
                beliefs = list(map(sub, beliefs, self._answers[factor.others]))
                beliefs = list(map(add, beliefs, factor.given(self._chosen, penalty)))
        best, me = beliefs.index(min(beliefs)), self.view.address
        told = self._chosen.get(me)
        self.value, self._chosen[me] = self._listed[best], best
        return {} if best == told else dict.fromkeys(self._followers, best)

    def _choose_set(
        self, bidder: Bidder, beliefs: Vector, least: float
    ) -> tuple[Vector, dict[str, float]]:
        """Take the best set. Return the beliefs with the prices, and the items' margins."""
        costs = bidder.costs(self.value, self._stake or least)
        self.meter.count(sum(map(len, bidder.heard.values())) + len(beliefs))
        if self._sets is None:
            assert isinstance(self._domain, Subsets)
            self.value, margins = cheapest_subset(self._domain.size, costs)
            return beliefs, margins
        beliefs = list(map(add, beliefs, self._sets.sums(costs)))
        best = beliefs.index(min(beliefs))
        self.value = self._listed[best]
        return beliefs, self._sets.margins(beliefs, best)

    def _move_vectors(self, beliefs: Vector, tolerance: float) -> dict[str, list[Costs]]:
        """Move its messages a step on, and return those that are worth sending, by receiver."""
        keep = self.params.damping
        news: dict[str, list[Costs]] = {}
        for others, old in self._vectors.items():
            aim = _normalised(list(map(sub, beliefs, self._answers[others])))
            if _distance(aim, self._vectors_told[others]) <= tolerance:
                continue
            self.ticking = True
            mixed = [keep * a + (1 - keep) * b for a, b in zip(old, aim, strict=True)]
            self._vectors[others] = new = _normalised(mixed)
            if _distance(new, self._vectors_told[others]) > tolerance / 2:
                self._vectors_told[others] = new
                for name in others:
                    news.setdefault(name, []).append((tuple(n for n in others if n != name), new))
        return news


def _is_by_item(constraint: Constraint) -> bool:
    return isinstance(constraint, Disjoint) and constraint.hard


def _normalised(vector: Vector) -> tuple[float, ...]:
    least = min(vector)
    return tuple([cost - least for cost in vector])


def _distance(one: Vector, other: Vector) -> float:
    gaps: list[float] = list(map(sub, one, other))
    return max(max(gaps), -min(gaps))
