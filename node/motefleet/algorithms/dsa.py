"""The Distributed Stochastic Algorithm (Zhang et al., 2002), for hard constraints and for costs.

An agent tells its neighbours its value whenever that changes, and waits for nobody. On each tick
it moves to its best other value with a chance that the variant sets, and never to a worse one.

| Variant | With a gain | No gain, in conflict | No gain, no conflict |
| A       | p           | 0                    | 0                    |
| B       | p           | p                    | 0                    |
| C       | p           | p                    | p                    |
| D       | 1           | p                    | 0                    |
| E       | 1           | p                    | p                    |

The move and its chance depend on the known values alone, so they are worked out when one of those
changes and kept until the next. The agent asks for ticks only while that chance is above 0.
"""

from random import Random
from typing import Annotated, Literal

from msgspec import Meta

from motefleet.algorithms.agent import Batch, Message, Outbox
from motefleet.algorithms.conflicts import Conflicts
from motefleet.algorithms.local.anytime import LocalSearch, SearchParameters
from motefleet.model import LocalView, Problem, Value


class Ok(Message, frozen=True, tag="ok?"):
    value: Value


class DsaParameters(SearchParameters, frozen=True):
    variant: Annotated[
        Literal["A", "B", "C", "D", "E"],
        Meta(description="moves without gain: A never, B and D in conflict, C and E always"),
    ] = "B"
    p: Annotated[
        float, Meta(ge=0, le=1, description="the chance of a move; D and E take every gain")
    ] = 0.6


class Dsa(LocalSearch):
    """Distributed Stochastic Algorithm: each agent takes its best move with a fixed chance."""

    messages = (Ok,)
    Params = DsaParameters

    def __init__(self, view: LocalView, params: DsaParameters, rng: Random) -> None:
        super().__init__(view, params, rng)
        self._conflicts = Conflicts(self)
        self._on_gain = 1 if params.variant in "DE" else params.p
        self._in_conflict = 0 if params.variant == "A" else params.p
        self._at_rest = params.p if params.variant in "CE" else 0
        self._move = self.value
        self._chance = 0.0

    @classmethod
    def objection(cls, problem: Problem) -> str | None:
        return None

    def start(self) -> Outbox:
        self._plan()
        return self.to_neighbors(Ok(self.value))

    def receive(self, batch: Batch) -> Outbox:
        for sender, message in batch:
            assert isinstance(message, Ok)
            self._conflicts.known[sender] = message.value
        self._plan()
        return ()

    def tick(self) -> Outbox:
        if self.rng.random() >= self._chance:
            return ()
        self.value = self._move
        self._plan()
        return self.to_neighbors(Ok(self.value))

    def _plan(self) -> None:
        cost = self._conflicts.cost(self.value)
        self._chance = 0
        if cost or self._at_rest:
            self._move, other = self._conflicts.best_other(self.value)
            if other < cost:
                self._chance = self._on_gain
            elif other == cost:
                self._chance = self._in_conflict if cost else self._at_rest
        self.ticking = self._chance > 0
