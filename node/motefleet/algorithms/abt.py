"""Asynchronous backtracking (Yokoo, Durfee, Ishida and Kuwabara), with links added on demand.

The variables have a fixed order, and a constraint is checked by the last of its variables. An
agent that has no value left joins one reason for each value into a nogood, sends it to the last
agent named there, and forgets that agent's value until it hears it again.

- Every nogood follows from the constraints, so the empty one proves that there is no solution.
- Whoever forgot a value is told it again, changed or not. So once no message is under way, every
  agent knows the true values and agrees with them, and they are a solution.
- An agent drops a nogood only when what it knows of earlier agents changes. Once those have
  settled, each move uses up one of its values for good, so it settles too.
"""

from collections.abc import Iterable, Iterator
from math import comb, inf
from random import Random
from typing import Annotated, Literal

from msgspec import Meta

from motefleet.algorithms.agent import Agent, Batch, Message, Ordered, Outbox
from motefleet.model import Constraint, LocalView, Problem, Subsets, Value
from motefleet.model.constraints import parts_of

MOST_SETS = 100_000

Reason = dict[str, Value]
"""Values of earlier variables that together rule out a value."""


class Backtracking(Ordered, frozen=True):
    """The parameters of ABT and of AAS, which is measured against it."""

    keep: Annotated[
        Literal["relevant", "all"],
        Meta(description="store only the nogoods that are relevant now, or all without bound"),
    ] = "relevant"


class Ok(Message, frozen=True, tag="ok?"):
    value: Value


class Nogood(Message, frozen=True, tag="nogood"):
    """The receiver cannot have `value` while `reason` holds."""

    value: Value
    reason: Reason


class AddLink(Message, frozen=True, tag="add-link"):
    assumed: Value
    """What the sender takes the receiver's value to be; it needs no answer if that is right."""


def too_many_sets(problem: Problem) -> str | None:
    """The objection of an algorithm that has to list every domain."""
    for name, variable in problem.variables.items():
        domain = variable.domain
        if isinstance(domain, Subsets) and comb(len(domain.items), domain.size) > MOST_SETS:
            return (
                f"lists every value, and {name!r} has more than {MOST_SETS:,} sets to choose from"
            )
    return None


def in_pairs(constraints: Iterable[Constraint]) -> Iterator[Constraint]:
    """Split each rule into its narrowest parts, so that a clash shows early."""
    return (part for constraint in constraints for part in parts_of(constraint))


class Abt(Agent):
    """Asynchronous backtracking along a fixed order: the classic complete baseline."""

    messages = (Ok, Nogood, AddLink)
    Params = Backtracking
    complete = True

    def __init__(self, view: LocalView, params: Backtracking, rng: Random) -> None:
        super().__init__(view, params, rng)
        self.nogoods: int = 0
        me = view.address
        self._keep_all = params.keep == "all"
        self._rank = {name: index for index, name in enumerate(view.order)}
        self._domain = list(view.domains[me])
        rng.shuffle(self._domain)
        self._checked: list[tuple[Constraint, list[str]]] = []
        self._listeners: dict[str, None] = {}
        for constraint in in_pairs(view.constraints):
            *earlier, last = sorted(constraint.scope, key=self._rank.__getitem__)
            if last == me:
                self._checked.append((constraint, earlier))
            elif me in earlier:
                self._listeners[last] = None
        self._checked.sort(key=lambda entry: self._lateness(entry[1]))
        self._linked = {name for _, earlier in self._checked for name in earlier}
        self._known: dict[str, Value] = {}
        self._stored: dict[Value, list[Reason]] = {}

    @classmethod
    def objection(cls, problem: Problem) -> str | None:
        return super().objection(problem) or too_many_sets(problem)

    def start(self) -> Outbox:
        yield from self._check_view()
        yield from self._tell(self._listeners)

    def receive(self, batch: Batch) -> Outbox:
        before = self.value
        self._known.update({sender: m.value for sender, m in batch if isinstance(m, Ok)})
        self._drop_irrelevant()
        for sender, message in batch:
            if isinstance(message, AddLink):
                self._listeners[sender] = None
            elif isinstance(message, Nogood):
                yield from self._learn(message)
        yield from self._check_view()
        if self.value != before:
            yield from self._tell(self._listeners)
        else:
            yield from self._tell({sender: None for sender, m in batch if self._owes_answer(m)})

    def _owes_answer(self, message: Message) -> bool:
        """Whether the sender has forgotten this agent's value, or assumes another."""
        if isinstance(message, Nogood):
            return message.value == self.value
        return isinstance(message, AddLink) and message.assumed != self.value

    def _tell(self, receivers: Iterable[str]) -> Outbox:
        ok = Ok(self.value)
        return [(receiver, ok) for receiver in receivers] if self.core is None else []

    def _learn(self, nogood: Nogood) -> Outbox:
        reason = nogood.reason
        strangers = {name: value for name, value in reason.items() if name not in self._linked}
        self.meter.count()
        if not self._keep_all and not reason.items() <= (self._known | strangers).items():
            return
        self._linked.update(strangers)
        self._known.update(strangers)
        yield from ((name, AddLink(value)) for name, value in strangers.items())
        stored = self._stored.setdefault(nogood.value, [])
        self.meter.count(len(stored))
        if any(old.items() <= reason.items() for old in stored):
            return
        stored[:] = [old for old in stored if not reason.items() <= old.items()]
        stored.append(reason)
        stored.sort(key=self._lateness)
        if not self._keep_all:
            del stored[1:]  # all of them apply, and one is enough
        self.nogoods = max(self.nogoods, sum(map(len, self._stored.values())))

    def _drop_irrelevant(self) -> None:
        if not self._keep_all:
            self.meter.count(len(self._stored))
            known = self._known.items()
            self._stored = {v: s for v, s in self._stored.items() if s[0].items() <= known}

    def _check_view(self) -> Outbox:
        """Backtrack until some value agrees with what is left of the view."""
        while (nogood := self._choose()) is not None:
            if not nogood:
                self.core = ()
                return
            culprit = max(nogood, key=self._rank.__getitem__)
            del self._known[culprit]
            self._drop_irrelevant()
            value = nogood.pop(culprit)
            yield culprit, Nogood(value, nogood)

    def _choose(self) -> Reason | None:
        """Take a value that nothing rules out, the current one if possible, or say why none is."""
        if (current := self._reason_against(self.value)) is None:
            return None
        nogood = dict(current)
        for value in self._domain:
            if value != self.value:
                if (reason := self._reason_against(value)) is None:
                    self.value = value
                    return None
                nogood |= reason
        return nogood

    def _reason_against(self, value: Value) -> Reason | None:
        """Of all reasons, the one that ends earliest in the order, for the longest jump back."""
        known, me = self._known, self.view.address
        best = None
        for reason in self._stored.get(value, ()):
            self.meter.count()
            if reason.items() <= known.items():
                best = reason
                break
        limit = None if best is None else self._lateness(best)
        for constraint, earlier in self._checked:
            if limit is not None and self._lateness(earlier) >= limit:
                break
            if all(name in known for name in earlier):
                self.meter.count()
                if (
                    constraint.cost([value if n == me else known[n] for n in constraint.scope])
                    == inf
                ):
                    return {name: known[name] for name in earlier}
        return best

    def _lateness(self, names: Iterable[str]) -> list[int]:
        return sorted((self._rank[name] for name in names), reverse=True)
