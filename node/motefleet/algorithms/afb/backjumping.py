"""AFB with backjumping, and with bounds for each value.

Compare Wahbi, Ezzahir and Bessière, "Asynchronous Forward Bounding Revisited" (CP 2013).

- An agent asks for estimates once for each CPA it gets, for all the values it may try. It passes
  the CPA on without waiting for them, and later tries the value with the lowest bound next.
- With no value left, it knows a cost that it and the later agents must pay for *every* value, the
  tried ones too, and the culprits for that. It jumps to the end of the shortest prefix that holds
  the culprits and whose own cost then reaches the bound. The agents in between are not to blame,
  and cannot pay less than nothing.

Unlike the paper's AFB-BJ, it asks only the later agents that have a constraint whose other
variables are assigned, blames a set of agents and not a prefix, keeps a proved bound for each value
until a culprit changes, and skips dominated values (see `dominance`).
"""

from collections.abc import Iterable, Sequence

from motefleet.algorithms.afb.dominance import Dominance
from motefleet.algorithms.afb.tails import Tails
from motefleet.algorithms.agent import Message
from motefleet.algorithms.bounding.costs import BackConstraint
from motefleet.algorithms.bounding.messages import Back, Cpa, Plan, Prefix, Stamp
from motefleet.algorithms.bounding.search import ChainParameters, ChainSearch


class FbRequest(Prefix, frozen=True, tag="fb?"):
    candidates: tuple[int, ...]
    """The values that the sender may extend the prefix with."""


class FbBounds(Message, frozen=True, tag="fb!"):
    stamp: Stamp
    costs: tuple[int, ...]
    """The least that the sender pays under each candidate, or one cost for all."""
    culprits: tuple[int, ...] = ()


class AfbBj(ChainSearch):
    """AFB with backjumping and a bound for each value: the least cost, in little memory."""

    messages = (*ChainSearch.messages, FbRequest, FbBounds)
    Params = ChainParameters
    looks_ahead = True

    def _take_plan(self, plan: Plan) -> None:
        super()._take_plan(plan)
        self._dominance = Dominance(self.view.constraints, self._problem, self.meter)
        self._tails = Tails()
        self._candidates: list[int] = []
        # An agent none of whose constraints is open yet would always answer 0.
        later = list(zip(self._chain, plan.openers, strict=True))[self._depth + 1 :]
        self._frontier = [agent for agent, opener in later if opener <= plan.chain[self._depth]]

    def _handle(self, sender: str, message: Message) -> None:
        if isinstance(message, FbRequest):
            self._out.append((sender, self._answer(message)))
        elif isinstance(message, FbBounds):
            if self._cpa is not None and message.stamp == self._cpa.stamp:
                self._tails.add_estimate(message.costs, _pack(message.culprits))
        else:
            chosen = self._chosen
            if isinstance(message, Back) and message.stamp == self._stamp and chosen is not None:
                self._tails.add_proof(chosen, message.tail, _pack(message.culprits))
            super()._handle(sender, message)

    def _answer(self, request: FbRequest) -> FbBounds:
        prefix = request.values
        sums = self._costs.under(prefix, self._bound)
        constraints = self._costs.opened_at(len(prefix))
        if constraints:
            ranked = sorted(range(len(sums)), key=sums.__getitem__)
            costs = [
                self._least(constraints, (*prefix, c), sums, ranked) for c in request.candidates
            ]
        else:
            costs = [min(sums)]
        if not any(costs):
            return FbBounds(request.stamp, (0,))
        culprits = self._costs.culprits(prefix, max(costs), self._bound)
        for constraint in constraints:
            culprits |= constraint.culprits & ~(1 << len(prefix))
        return FbBounds(request.stamp, tuple(costs), _unpack(culprits))

    def _least(
        self,
        constraints: list[BackConstraint],
        prefix: Sequence[int],
        sums: list[int],
        ranked: list[int],
    ) -> int:
        """The least of `sums` plus the constraints. Only values that could win are looked up."""
        look_ups = [constraint.under(prefix) for constraint in constraints]
        least, checks = self._bound, 0
        for value in ranked:
            cost = sums[value]
            if cost >= least:
                break
            for look_up in look_ups:
                cost += look_up(value)
            checks += len(constraints)
            if cost < least:
                least = cost
        self.meter.count(checks)
        return least

    def _begin(self, cpa: Cpa) -> None:
        slack = self._bound - cpa.past[-1]
        self._candidates = self._dominance.worth_trying(self._local, slack)
        self._untried = list(self._candidates)
        self._tails.begin(cpa.values, self._candidates)
        if any(self._lower_bound(value) < slack for value in self._candidates):
            self._send(self._frontier, FbRequest(cpa.stamp, cpa.values, tuple(self._candidates)))

    def _lower_bound(self, value: int) -> int:
        """The least that this agent and the later ones pay if it takes the value."""
        return self._local[value] + self._tails.least(value)

    def _next_value(self, slack: int) -> int | None:
        value = min(self._untried, key=self._lower_bound, default=None)
        if value is None or self._lower_bound(value) >= slack:
            return None
        self._untried.remove(value)
        return value

    def _is_bounded_out(self, cpa: Cpa) -> bool:
        chosen = self._chosen
        return chosen is not None and cpa.past[-1] + self._lower_bound(chosen) >= self._bound

    def _back(self, cpa: Cpa) -> Back:
        slack = self._bound - cpa.past[-1]
        # A value that was no candidate costs too much by itself, or no less than a candidate.
        too_costly = [cost for cost in self._local if cost >= slack]
        least = min([*too_costly, *map(self._lower_bound, self._candidates)])
        kept = next(n for n, past in enumerate(cpa.past) if past + least >= self._bound)
        tail = self._bound - cpa.past[kept]
        culprits = self._costs.culprits(cpa.values, tail, self._bound)
        for value in self._candidates:
            if self._local[value] < tail:
                culprits |= self._tails.culprits(value, tail - self._local[value])
        kept = max(kept, culprits.bit_length())
        return Back(cpa.stamp[:kept], self._bound, tail, _unpack(culprits))


def _pack(depths: Iterable[int]) -> int:
    return sum(1 << depth for depth in depths)


def _unpack(depths: int) -> tuple[int, ...]:
    return tuple(depth for depth in range(depths.bit_length()) if depths >> depth & 1)
