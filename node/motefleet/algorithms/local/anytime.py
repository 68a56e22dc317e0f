"""Ending on the best assignment that a search passed through (Zivan, Okamoto and Peled, 2014).

No agent sees a whole assignment, so none can tell alone when the search was at its best. With
`algo.anytime`, the search runs inside an `Anytime` agent, in lock step. Each cycle's messages ride
on one `Step` to each neighbour, so the search takes the course it would on a perfect network.

1. A `Step` carries the sender's value. The least address of each constraint scores it.
2. The steps also elect a root in each connected component. The root starts a breadth-first tree:
   an agent joins under the least of the neighbours that it first hears have joined.
3. Each agent adds its children's scores for a cycle to its own, and passes the sum to its parent.
4. The root's `Verdict` names the best cycle so far, and spreads one hop a step. An agent keeps its
   value of that cycle, and those of the cycles that are not yet judged.

The verdict is final after the last cycle, once the search has fallen silent, or on a solution to a
problem without costs. An agent then takes its kept value, passes the verdict on, and falls silent.
After n cycles of search, all end by cycle max(n, 3e + 5) + 2e + 2, where e is the distance from the
root to its farthest agent.
"""

from collections import deque
from functools import reduce
from math import fsum, inf
from operator import or_
from random import Random
from typing import Annotated, Any, ClassVar

from msgspec import Meta, Struct, defstruct

from motefleet.algorithms.agent import Agent, Batch, Message, Outbox, Parameters
from motefleet.algorithms.local.barrier import Barrier
from motefleet.algorithms.local.election import Ballot, Election
from motefleet.model import LocalView, Value


class SearchParameters(Parameters, frozen=True, kw_only=True):
    """Base of the parameters of a `LocalSearch`."""

    anytime: Annotated[
        Annotated[int, Meta(ge=1)] | None,
        Meta(description="cycles to search, after which the agents go back to their best"),
    ] = None


class Score(Struct, frozen=True, array_like=True):
    """Of one cycle, for an agent or a subtree."""

    violations: int
    cost: float
    weighted: bool
    """Whether a constraint has costs, so that a solution may not be the best."""
    busy: bool
    """Whether the search sent a message or waits for a tick."""


class Verdict(Struct, frozen=True, array_like=True):
    judged: int
    """How many cycles the root has scored."""
    best: int
    final: bool


class Step(Ballot, frozen=True):
    value: Value
    carried: tuple[Message, ...] = ()
    """The search's own messages. Each algorithm has a subclass that gives their types."""
    joined: bool = False
    child: bool = False
    """Whether the receiver is the sender's parent."""
    scores: tuple[Score, ...] = ()
    """To the parent: the subtree's, for the cycles that follow those already sent."""
    verdict: Verdict | None = None


class LocalSearch(Agent):
    """Base of the algorithms that take `algo.anytime`. With that set, it builds an `Anytime`."""

    Params: ClassVar[type[Parameters]] = SearchParameters
    step_type: ClassVar[type[Step]]

    def __init_subclass__(cls) -> None:
        if own := tuple(kind for kind in cls.messages if not issubclass(kind, Step)):
            generic: Any = tuple
            carried = ("carried", generic[reduce(or_, own), ...], ())
            step_type: Any = defstruct("Anytime", [carried], bases=(Step,), tag="anytime")
            cls.step_type, cls.messages = step_type, (*own, step_type)

    def __new__(cls, view: LocalView, params: Any, rng: Random) -> Any:
        search = super().__new__(cls)
        if getattr(params, "anytime", None) is None:
            return search
        cls.__init__(search, view, params, rng)
        return Anytime(search)


class Anytime(Agent):
    def __init__(self, search: LocalSearch) -> None:
        view = search.view
        super().__init__(view, search.params, search.rng)
        self.meter = search.meter
        self._search = search
        self._last_cycle: int = search.params.anytime
        self._barrier = Barrier[Step](len(view.neighbors))
        self._election = Election(view.address)
        self._scored = [c for c in view.constraints if min(c.scope) == view.address]
        self._weighted = not all(constraint.hard for constraint in self._scored)
        self._busy = True
        self._joined_at = inf
        self._parent: str | None = None
        self._own_scores: deque[Score] = deque()
        self._children: dict[str, deque[Score]] = {}
        self._verdict = Verdict(0, 0, final=False)
        self._least = (inf, inf)
        """At the root, the violations and the cost of the best cycle."""
        self._history: dict[int, Value] = {}
        """Its value by cycle."""

    def start(self) -> Outbox:
        self.ticking = not self.view.neighbors  # no message will ever wake it
        return self._steps(self._note(self._search.start()), ())

    def receive(self, batch: Batch) -> Outbox:
        if self._verdict.final:
            return ()
        for sender, message in batch:
            assert isinstance(message, Step)
            self._barrier.add(sender, message)
        out = []
        while not self._verdict.final and (heard := self._barrier.take()):
            out += self._advance({name: heard[name] for name in self.view.neighbors})
        return out

    def tick(self) -> Outbox:
        self._advance({})
        self.ticking = not self._verdict.final
        return ()

    def _advance(self, heard: dict[str, Step]) -> list[tuple[str, Message]]:
        self._election.advance(heard.values())
        cycle = self._election.step
        if cycle <= self._last_cycle:
            self._own_scores.append(self._score(heard))
        self._grow_tree(heard)
        scores = self._subtree_scores()
        if self._election.won:
            self._judge(scores)
        for step in heard.values():
            if step.verdict is not None and step.verdict.judged > self._verdict.judged:
                self._verdict = step.verdict
        judged, best = self._verdict.judged, self._verdict.best
        self._history = {c: v for c, v in self._history.items() if c > judged or c == best}
        if self._verdict.final:
            self.value = self._history[best]
        searching = cycle < self._last_cycle and not self._verdict.final
        return self._steps(self._note(self._run_search(heard)) if searching else {}, scores)

    def _run_search(self, heard: dict[str, Step]) -> Outbox:
        search = self._search
        search.params = self.params  # they can be set while it runs
        if batch := [(name, message) for name, step in heard.items() for message in step.carried]:
            yield from search.receive(batch)
        if search.ticking:
            yield from search.tick()

    def _note(self, sends: Outbox) -> dict[str, list[Message]]:
        """Record a cycle of the search, and return its messages by receiver."""
        carried: dict[str, list[Message]] = {}
        for receiver, message in sends:
            carried.setdefault(receiver, []).append(message)
        self._busy = bool(carried) or self._search.ticking
        self.value = self._history[self._election.step + 1] = self._search.value
        return carried

    def _score(self, heard: dict[str, Step]) -> Score:
        values = {name: step.value for name, step in heard.items()} | self.values
        self.meter.count(len(self._scored))
        costs = [c.cost([values[name] for name in c.scope]) for c in self._scored]
        finite = fsum(cost for cost in costs if cost != inf)
        return Score(costs.count(inf), finite, self._weighted, self._busy)

    def _grow_tree(self, heard: dict[str, Step]) -> None:
        if self._joined_at == inf:
            self._parent = min((name for name, step in heard.items() if step.joined), default=None)
            if self._parent is not None or self._election.won:
                self._joined_at = self._election.step
        for name, step in heard.items():
            if step.child:
                self._children.setdefault(name, deque()).extend(step.scores)

    def _subtree_scores(self) -> tuple[Score, ...]:
        if (
            self._election.step < self._joined_at + 2
        ):  # a child takes two steps to make itself known
            return ()
        queues = [self._own_scores, *self._children.values()]
        return tuple(
            _add([queue.popleft() for queue in queues]) for _ in range(min(map(len, queues)))
        )

    def _judge(self, scores: tuple[Score, ...]) -> None:
        for score in scores:
            cycle, best = self._verdict.judged + 1, self._verdict.best
            if (score.violations, score.cost) < self._least:
                self._least, best = (score.violations, score.cost), cycle
            can_improve = score.busy and (score.weighted or score.violations > 0)
            self._verdict = Verdict(cycle, best, cycle == self._last_cycle or not can_improve)
            if self._verdict.final:
                return

    def _steps(
        self, carried: dict[str, list[Message]], scores: tuple[Score, ...]
    ) -> list[tuple[str, Message]]:
        election, verdict = self._election, self._verdict if self._verdict.judged else None
        return [
            (
                name,
                self._search.step_type(
                    election.root,
                    election.height,
                    self.value,
                    tuple(carried.get(name, ())),
                    joined=self._joined_at == election.step,
                    child=name == self._parent,
                    scores=scores if name == self._parent else (),
                    verdict=verdict,
                ),
            )
            for name in self.view.neighbors
        ]


def _add(scores: list[Score]) -> Score:
    return Score(
        sum(score.violations for score in scores),
        fsum(score.cost for score in scores),
        any(score.weighted for score in scores),
        any(score.busy for score in scores),
    )
