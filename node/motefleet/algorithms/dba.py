"""The Distributed Breakout Algorithm (Yokoo and Hirayama, 1996), and its form for costs.

Agents go in lock step. Steps alternate between `ok?`, a value, and `improve`, the most that the
sender could gain by moving.

The agent with the greatest gain among its neighbours moves, and the least address wins a tie. All
variables of a constraint are neighbours, so no two of them move at once. The variants `wp` and `sp`
(as Mailler, 2006, describes them) give that up on purpose. An agent in conflict that sees no gain
around it raises its own weights of the constraints it violates.

An agent is unsettled while it is in conflict. In every variant only such an agent moves, so a
component that falls silent is solved.

GDBA (Okamoto, Zivan and Nahon, 2016) is here in its form (M, NM, T): a weight multiplies the costs,
a constraint is violated when it is above its least cost, and a raise is for its whole table. That
is how `Conflicts` counts costs, so the two algorithms differ in nothing else.
"""

from random import Random
from typing import Annotated, Any, Literal

from msgspec import Meta

from motefleet.algorithms.agent import Outbox
from motefleet.algorithms.conflicts import Conflicts
from motefleet.algorithms.local.anytime import SearchParameters
from motefleet.algorithms.local.lock_step import Done, Header, LockStepSearch, Ok, Step
from motefleet.model import LocalView, Problem


class Improve(Step, frozen=True, tag="improve"):
    gain: int | float


class DbaParameters(SearchParameters, frozen=True):
    variant: Annotated[
        Literal["plain", "wp", "sp"],
        Meta(description="who moves by chance: nobody (plain), tied agents (wp), all losers (sp)"),
    ] = "plain"
    p: Annotated[float, Meta(gt=0, lt=1, description="the chance of a move in wp and sp")] = 0.3


class _Breakout(LockStepSearch):
    messages = (Ok, Improve, Done)

    def __init__(self, view: LocalView, params: SearchParameters, rng: Random) -> None:
        super().__init__(view, params, rng)
        self._conflicts = Conflicts(self)
        self._stale = True
        """Whether a value or a weight has changed since the move and its gain were worked out."""
        self._move = self.value
        self._gain: float = 0

    def move_alone(self) -> None:
        self._evaluate()
        self.value = self._move

    def read(self, step: int, heard: dict[str, Any]) -> None:
        if step % 2:
            self._read_gains(heard)
            return
        values = {name: ok.value for name, ok in heard.items()}
        if self._stale or values != self._conflicts.known:
            self._conflicts.known = values
            self._evaluate()

    def write(self, step: int, header: Header) -> Outbox:
        message = Improve(*header, self._gain) if step % 2 else Ok(*header, self.value)
        return self.to_neighbors(message)

    def _read_gains(self, improves: dict[str, Improve]) -> None:
        if self._gain:
            if self._wins(*min((-improve.gain, name) for name, improve in improves.items())):
                self.value = self._move
                self._stale = True
        elif self.unsettled and not any(improve.gain for improve in improves.values()):
            for position in self._conflicts.violated(self.value):
                self._conflicts.weights[position] += 1
            self._stale = True

    def _evaluate(self) -> None:
        cost = self._conflicts.cost(self.value)
        self._stale, self.unsettled = False, cost > 0
        self._move, self._gain = self.value, 0
        if cost:
            move, other = self._conflicts.best_other(self.value)
            if other < cost:
                self._move, self._gain = move, cost - other

    def _wins(self, loss: float, rival: str) -> bool:
        """Whether it moves, given the neighbour with the greatest gain and that gain negated."""
        return (-self._gain, self.view.address) < (loss, rival)


class Dba(_Breakout):
    """Distributed Breakout: the best local gain moves, and weights rise at local minima."""

    Params = DbaParameters

    def _wins(self, loss: float, rival: str) -> bool:
        variant, best = self.params.variant, super()._wins(loss, rival)
        by_chance = (variant == "wp" and -loss == self._gain) or (variant == "sp" and not best)
        return self.rng.random() < self.params.p if by_chance else best


class Gdba(_Breakout):
    """Generalized Distributed Breakout: DBA for costs."""

    @classmethod
    def objection(cls, problem: Problem) -> str | None:
        return None
