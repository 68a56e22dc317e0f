"""Depth-first branch and bound by passing a partial assignment (the CPA) along a chain of agents.

- Each connected component is a chain with a search and a bound of its own. See `plan`.
- Only the last agent of a chain finds solutions, each cheaper than the one before, so all agents
  hear of them in the same order. An agent's value changes on that news alone.
- A `Back` carries the bound that it was proved against. So an agent that ends the search with the
  bound still at `top` has proved that there is no solution, whatever news is under way.
- A subclass may give up a value while the CPA is further on, which leaves an obsolete CPA behind.
  Stamps tell them apart: the lexicographically greater is the later. No agent tries a value twice
  under one stamp, so the search ends.
"""

from collections.abc import Iterable
from math import inf
from random import Random
from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta

from motefleet.algorithms.agent import Agent, Batch, Message, Ordered, Outbox
from motefleet.algorithms.bounding.costs import Costs
from motefleet.algorithms.bounding.local_problem import LocalProblem
from motefleet.algorithms.bounding.messages import (
    Back,
    Cpa,
    Join,
    NewSolution,
    Plan,
    Prefix,
    Stamp,
    Terminate,
)
from motefleet.algorithms.bounding.plan import plans
from motefleet.model import LocalView, Problem, Table

_MOST_VALUES = 200_000


class ChainParameters(Ordered, frozen=True):
    cache: Annotated[bool, Meta(description="reuse sums of costs, without counting a check")] = True


class ValueOrder(ChainParameters, frozen=True):
    values: Annotated[
        Literal["domain", "min-cost"],
        Meta(description="try values in the domain's order, or with min-cost the cheapest first"),
    ] = "domain"


class ChainSearch(Agent):
    """By itself, synchronous branch and bound. Subclasses override the last group of methods."""

    messages: ClassVar[tuple[type[Message], ...]] = (Join, Plan, Cpa, Back, NewSolution, Terminate)
    Params: ClassVar[type[ChainParameters]] = ValueOrder
    complete = True
    optimal = True
    looks_ahead: ClassVar[bool] = False
    """Whether a value's cost includes the least that it must cost with later variables."""

    _problem: LocalProblem
    _plan: Plan
    _costs: Costs

    def __init__(self, view: LocalView, params: Any, rng: Random) -> None:
        super().__init__(view, params, rng)
        self._joins: list[Join] = []
        self._early: list[tuple[str, Message]] = []
        self._out: list[tuple[str, Message]] = []
        self._chain: list[str] = []
        self._depth = 0
        self._bound = 0
        self._over = False
        self._latest: Stamp = ()
        self._cpa: Cpa | None = None
        """The assignment of the agents before it, while it has values left to try under it."""
        self._local: list[int] = []
        """What each value adds to the cost of that assignment."""
        self._untried: list[int] = []
        self._chosen: int | None = None
        self._stamp: Stamp = ()
        """That of its latest choice."""

    @classmethod
    def objection(cls, problem: Problem) -> str | None:
        for name, variable in problem.variables.items():
            if variable.domain.__len__() > _MOST_VALUES:  # len() overflows on a vast Subsets
                return f"lists every value, and {name!r} has over {_MOST_VALUES:,}"
        for c in problem.constraints:
            costs = [c.default, *(row[1] for row in c.rows)] if isinstance(c, Table) else [c.weight]
            if not all(cost is None or cost > -inf for cost in costs):
                return f"cannot add up an infinite gain or NaN, as on {', '.join(c.scope)}"
        return None

    def start(self) -> Outbox:
        self._problem = LocalProblem(self.view, self.meter, self.looks_ahead)
        first, join = self.view.order[0], self._problem.join()
        return self.receive([(first, join)]) if first == self.view.address else [(first, join)]

    def receive(self, batch: Batch) -> Outbox:
        self._out = []
        if not self._chain:
            batch = self._set_up(batch)
        # The whole batch is read for news first, so that no work goes into what it makes obsolete.
        for _, message in batch:
            self._note(message)
        if self._over:
            return self._out
        if self._cpa is not None and self._obsolete(self._cpa.stamp):
            self._cpa = None
        for sender, message in batch:
            if not (isinstance(message, Prefix) and self._obsolete(message.stamp)):
                self._handle(sender, message)
        if self._cpa is not None and (self._chosen is None or self._is_bounded_out(self._cpa)):
            self._assign(self._cpa)
        return self._out

    def _set_up(self, batch: Batch) -> Batch:
        """Hold the search's messages back until the plan is known, and then return them."""
        for sender, message in batch:
            if isinstance(message, Join):
                self._gather(message)
            elif isinstance(message, Plan):
                self._take_plan(message)
            else:
                self._early.append((sender, message))
        return self._early if self._chain else ()

    def _gather(self, join: Join) -> None:
        self._joins.append(join)
        if len(self._joins) == len(self.view.order):
            for plan in plans(self._joins):
                self._send((self.view.order[place] for place in plan.chain), plan)
                if plan.chain[0] == 0:
                    self._take_plan(plan)

    def _note(self, message: Message) -> None:
        if isinstance(message, Prefix) and message.stamp > self._latest:
            self._latest = message.stamp
        if isinstance(message, Cpa | Back | NewSolution) and message.bound < self._bound:
            self._bound = message.bound
        if isinstance(message, NewSolution):
            self.value = self._problem.domains[self.view.address][message.values[self._depth]]
        if isinstance(message, Terminate) or self._bound == 0:
            self._over = True

    def _obsolete(self, stamp: Stamp) -> bool:
        return stamp < self._latest[: len(stamp)]

    def _assign(self, cpa: Cpa) -> None:
        value = self._chosen = self._next_value(self._bound - cpa.past[-1])
        if value is not None and self._depth + 1 < len(self._chain):
            self._stamp = (*cpa.stamp, self._stamp[-1] + 1)
            past = (*cpa.past, cpa.past[-1] + self._local[value])
            self._pass_on(Cpa(self._stamp, (*cpa.values, value), past, self._bound))
            return
        if value is not None:
            value = min(range(len(self._local)), key=self._local.__getitem__)
            solution = NewSolution((*cpa.values, value), cpa.past[-1] + self._local[value])
            self._send(self._chain, solution)
            self._note(solution)
        if not self._over:
            self._backtrack(self._back(cpa))

    def _backtrack(self, back: Back) -> None:
        self._cpa = None
        if back.stamp:
            self._out.append((self._chain[len(back.stamp) - 1], back))
        else:
            self._over = True
            self._send(self._chain, Terminate())
            if self._bound == self._plan.top:
                self.core = ()

    def _send(self, receivers: Iterable[str], message: Message) -> None:
        self._out += [(to, message) for to in receivers if to != self.view.address]

    def _take_plan(self, plan: Plan) -> None:
        self._plan = plan
        self._chain = [self.view.order[place] for place in plan.chain]
        self._depth = self._chain.index(self.view.address)
        self._bound = plan.top
        self._costs = Costs(self._problem, plan, self.meter, self.params.cache)
        if self._depth == 0:
            self._early.append((self.view.address, Cpa((), (), (0,), plan.top)))

    def _handle(self, sender: str, message: Message) -> None:
        if isinstance(message, Cpa):
            self._cpa, self._chosen, self._stamp = message, None, (*message.stamp, 0)
            self._local = self._costs.under(message.values, self._bound)
            self._begin(message)
        elif isinstance(message, Back) and message.stamp == self._stamp:
            self._chosen = None

    def _begin(self, cpa: Cpa) -> None:
        """Prepare to try values under a new CPA."""
        self._untried = list(range(len(self._local)))
        if self.params.values == "min-cost":
            self._untried.sort(key=self._local.__getitem__)
        self._untried.reverse()

    def _next_value(self, slack: int) -> int | None:
        """An untried value that may add less than `slack` to the cost of the CPA."""
        while self._untried:
            if self._local[value := self._untried.pop()] < slack:
                return value
        return None

    def _pass_on(self, cpa: Cpa) -> None:
        self._out.append((self._chain[self._depth + 1], cpa))

    def _is_bounded_out(self, cpa: Cpa) -> bool:
        """Whether to give up the chosen value without waiting for the CPA to come back."""
        return False

    def _back(self, cpa: Cpa) -> Back:
        """Once no value is left: its stamp ends at the agent to go back to, or is empty."""
        return Back(cpa.stamp, self._bound)
