"""What ADOPT and BnB-ADOPT share: contexts, bounds, and how the search ends.

An agent's *context* is what it believes the values of its separator to be. For each own value and
each child it keeps a lower and an upper bound on the least cost of the child's subtree, and drops
them when the child's part of the context changes.

As printed, ADOPT may not end, or end off the optimum (Noshiro and Hasebe 2023). Their three
repairs hold here for both algorithms:

1. Within a context bounds only tighten, even if a child has forgotten what it once reported.
2. A context is whole from the start: every variable begins at its first value.
3. `Terminate` carries the final context and the least cost in it. The receiver searches on until
   it has a solution of that cost, and only then ends its own children.

A message that would repeat the last one is left out (Gutierrez and Meseguer 2010). That is safe
because values are stamped: whatever makes a receiver drop or ignore a message changes a stamp in
the sender's context too, so the message is sent again.

The search ends. Once the values above an agent stand, its bounds tighten a finite number of times.
Nor can all fall silent early: an agent whose bounds still differ where it matters keeps a value for
which that is true of a child, and a leaf's bounds never differ.
"""

from collections.abc import Iterable
from math import inf
from typing import Annotated

from msgspec import Meta

from motefleet.algorithms.adopt.local_costs import LocalCosts
from motefleet.algorithms.adopt.messages import (
    Cost,
    CostRange,
    NewValue,
    Stamped,
    Start,
    Terminate,
    Threshold,
)
from motefleet.algorithms.agent import Batch, Message, Parameters
from motefleet.algorithms.pseudotree.agent import TreeAgent


class AdoptParameters(Parameters, frozen=True):
    cache: Annotated[bool, Meta(description="reuse sums of costs, without counting a check")] = True


class Subtree:
    """What an agent knows of one child."""

    def __init__(self, report: CostRange, size: int) -> None:
        self.report = report
        self.separator = report.separator
        self.lower: list[float] = [0] * size
        self.upper: list[float] = [inf] * size

    def forget(self) -> None:
        self.lower, self.upper = [0] * len(self.lower), [inf] * len(self.upper)


class BoundSearch(TreeAgent):
    """Subclasses say which value to take, and what thresholds the children get."""

    messages = (*TreeAgent.messages, CostRange, Start, NewValue, Threshold, Cost, Terminate)
    Params = AdoptParameters

    def choose(self, context_changed: bool) -> int:
        raise NotImplementedError

    def thresholds(self) -> Iterable[float]:
        """One for each of `subtrees`, under the current value."""
        raise NotImplementedError

    def begin(self) -> None:
        self.subtrees: dict[str, Subtree] = {}
        self.current = 0
        self.given: float | None = None
        """The parent's threshold for this context, if it has sent one."""
        self.optimum: int | None = None
        """The least cost of the subtree, once the context is final."""
        self.local: list[int] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        """Like `local` and `lower`, for each own value."""
        self._costs = LocalCosts(self.me, self.constraints, self.domains, self.meter)
        self._context: dict[str, Stamped] = dict.fromkeys((*self.separator, self.me), (0, 0))
        self._lower_neighbors = [
            n for n in self.view.neighbors if n not in self.separator and n not in self.children
        ]
        self._top = 0
        self._stale = True
        self._reported = self._over = False
        self._last: dict[str, Message] = {}

    def step(self, batch: Batch) -> None:
        if self._over:
            return
        for sender, message in batch:
            self._note(sender, message)
        if not self._reported and len(self.subtrees) == len(self.children):
            self._report_range()
        if self._top:
            self._search()

    def _report_range(self) -> None:
        self._reported = True
        reports = [subtree.report for subtree in self.subtrees.values()]
        scale = max([self._costs.scale, *(report.scale for report in reports)])
        spread = self._costs.spread(scale) + sum(r.spread * scale // r.scale for r in reports)
        if self.parent is None:
            self._start(Start(scale, spread + 1))
        else:
            self.send(self.parent, CostRange(scale, spread, tuple(self.separator)))

    def _start(self, start: Start) -> None:
        self._top = start.top
        self._costs.count_in(start.scale, start.top)
        for child in self.children:
            self.send(child, start)

    def _note(self, sender: str, message: Message) -> None:
        if isinstance(message, Cost):
            subtree = self.subtrees[sender]
            if self._merge(subtree.separator[:-1], message.context[:-1]):
                value, upper = message.context[-1][1], _number(message.upper)
                subtree.lower[value] = max(subtree.lower[value], message.lower)
                subtree.upper[value] = min(subtree.upper[value], upper)
        elif isinstance(message, NewValue):
            self._merge((sender,), (message.value,))
        elif isinstance(message, Threshold):
            if self._merge(self.separator, message.context):
                self.given = _number(message.threshold)
        elif isinstance(message, Terminate):
            self._merge(self.separator, message.context)
            self.optimum = message.optimum
        elif isinstance(message, CostRange):
            self.subtrees[sender] = Subtree(message, len(self.domains[self.me]))
        elif isinstance(message, Start):
            self._start(message)

    def _merge(self, names: Iterable[str], heard: Iterable[Stamped]) -> bool:
        """Take over the values that are later, and say whether all now agree with the context."""
        agree = True
        for name, stamped in zip(names, heard, strict=True):
            known = self._context[name]
            if stamped > known:
                self._context[name] = stamped
                if stamped[1] != known[1]:
                    self._stale, self.given = True, None
                    for subtree in self.subtrees.values():
                        if name in subtree.separator:
                            subtree.forget()
            elif stamped[1] != known[1]:
                agree = False
        return agree

    def _search(self) -> None:
        changed, self._stale = self._stale, False
        if not self.params.cache:
            self._costs.forget()
        if changed or not self.params.cache:
            self.local = self._costs.under({n: self._context[n][1] for n in self.separator})
        subtrees = self.subtrees.values()
        self.lower = list(map(sum, zip(self.local, *(s.lower for s in subtrees), strict=True)))
        self.upper = list(map(sum, zip(self.local, *(s.upper for s in subtrees), strict=True)))
        lower, upper = min(self.lower), min(self.upper)
        if self.parent is None and lower >= self._top:
            self.core = ()
        elif upper == (lower if self.parent is None else self.optimum):
            self._finish()
        else:
            self._take(self.choose(changed))
            for (child, subtree), threshold in zip(
                self.subtrees.items(), self.thresholds(), strict=True
            ):
                self._tell(child, Threshold(self._values(subtree.separator), _finite(threshold)))
            if self.parent is not None and self.optimum is None:
                cost = Cost(self._values(self.separator), int(lower), _finite(upper))
                self._tell(self.parent, cost)

    def _finish(self) -> None:
        self._over = True
        self._take(self.least(self.upper))
        for child, subtree in self.subtrees.items():
            optimum = int(subtree.upper[self.current])
            self.send(child, Terminate(self._values(subtree.separator), optimum))

    def least(self, bounds: list[float]) -> int:
        """The value with the least bound. A tie goes to the current one."""
        least = min(bounds)
        return self.current if bounds[self.current] == least else bounds.index(least)

    def _take(self, value: int) -> None:
        self.value = self.domains[self.me][value]
        if value != self.current:
            self.current = value
            self._context[self.me] = (self._context[self.me][0] + 1, value)
            news = NewValue(self._context[self.me])
            for name in self._lower_neighbors:
                self.send(name, news)

    def _values(self, names: Iterable[str]) -> tuple[Stamped, ...]:
        return tuple([self._context[name] for name in names])

    def _tell(self, receiver: str, message: Message) -> None:
        if self._last.get(receiver) != message:
            self._last[receiver] = message
            self.send(receiver, message)


def _number(cost: int | None) -> float:
    return inf if cost is None else cost


def _finite(cost: float) -> int | None:
    return None if cost == inf else int(cost)
