"""MGM-2: MGM in which two neighbours may also move together.

A round has five steps.

1. `ok?`: values, as in MGM.
2. `offer`: with the chance q, an agent picks a neighbour and sends it the scores of its own values.
3. `reply`: an agent that made no offer accepts the one with the best joint move, if that beats its
   own move.
4. `improve`: gains, as in MGM. Both agents of a pair announce the joint gain.
5. `go`: each tells its partner whether that gain beat its other neighbours'. They move if both did.

A reply also says whether the two have any joint move that gains. An agent makes offers only to
neighbours for which it does not know that they have none, and forgets what it knew when a value
changes here or next door. It is unsettled while it has such a neighbour or a move of its own. So a
component falls silent only where no agent and no pair of neighbours can gain.
"""

from random import Random
from typing import Annotated, Any

from msgspec import Meta

from motefleet.algorithms.agent import Outbox
from motefleet.algorithms.local.anytime import SearchParameters
from motefleet.algorithms.local.lock_step import Done, Header, Ok, Step
from motefleet.algorithms.mgm.agent import Improve, Mgm, Stake
from motefleet.algorithms.mgm.scores import NO_GAIN, Gain, Score, gain_of
from motefleet.model import LocalView, Value

_ROUNDING = 1e-12
"""The share of the costs in a sum below which a saving may be an error of rounding."""


class Offer(Step, frozen=True, tag="offer"):
    scores: tuple[tuple[Value, Score], ...] = ()
    """On the constraints that do not involve the receiver. Empty for all but the one it picked."""


class Reply(Step, frozen=True, tag="reply"):
    useless: bool = False
    """Whether there was an offer, with no joint move that gains."""
    accepted: tuple[Value, Gain] | None = None
    """The receiver's part of the joint move, and the joint gain."""


class Go(Step, frozen=True, tag="go"):
    won: bool


class Mgm2Parameters(SearchParameters, frozen=True):
    q: Annotated[float, Meta(gt=0, lt=1, description="the chance of offering a joint move")] = 0.5


class Mgm2(Mgm):
    """MGM-2: the greatest gain in each neighbourhood moves, be it of one agent or of two."""

    messages = (Stake, Ok, Offer, Reply, Improve, Go, Done)
    Params = Mgm2Parameters

    def __init__(self, view: LocalView, params: Mgm2Parameters, rng: Random) -> None:
        super().__init__(view, params, rng)
        self._untried: list[str] = []
        self._partner: str | None = None
        """The neighbour that it has made an offer to, and later the one that it is to move with."""
        self._joint_move, self._joint_gain = self.value, NO_GAIN
        self._replies: dict[str, tuple[bool, tuple[Value, Gain] | None]] = {}
        self._won = False

    def read(self, step: int, heard: dict[str, Any]) -> None:
        readers = (self._on_values, self._on_offers, self._on_replies, self._on_gains, self._on_go)
        readers[step % 5](heard)
        self.unsettled = self._gain != NO_GAIN or bool(self._untried)

    def write(self, step: int, header: Header) -> Outbox:
        match step % 5:
            case 0:
                return self.to_neighbors(Ok(*header, self.value))
            case 1:
                return [(name, Offer(*header, self._offer(name))) for name in self.view.neighbors]
            case 2:
                return [
                    (name, Reply(*header, *self._replies[name])) for name in self.view.neighbors
                ]
            case 3:
                return self.to_neighbors(Improve(*header, self._announced()))
            case _:
                return self.to_neighbors(Go(*header, self._won))

    def _on_values(self, oks: dict[str, Any]) -> None:
        if self._read_values(oks):
            self._untried = list(self.view.neighbors)
        offers = self._untried and self.rng.random() < self.params.q
        self._partner = self.rng.choice(self._untried) if offers else None
        self._joint_gain = NO_GAIN

    def _offer(self, name: str) -> tuple[tuple[Value, Score], ...]:
        return tuple(self._scorer.scores(self.value, name).items()) if name == self._partner else ()

    def _on_offers(self, offers: dict[str, Any]) -> None:
        self._replies = dict.fromkeys(self.view.neighbors, (False, None))
        moves = {
            name: self._best_joint_move(name, dict(offers[name].scores))
            for name in self.view.neighbors
            if offers[name].scores
        }
        for name, (gain, _, _) in moves.items():
            if gain == NO_GAIN:
                self._replies[name] = (True, None)
                self._rule_out(name)
        if moves and self._partner is None:
            name = max(moves, key=lambda name: moves[name][0])
            gain, mine, theirs = moves[name]
            if gain > self._gain:
                self._partner, self._joint_move, self._joint_gain = name, mine, gain
                self._replies[name] = (False, (theirs, gain))

    def _on_replies(self, replies: dict[str, Any]) -> None:
        if self._partner is None or self._joint_gain != NO_GAIN:  # it made no offer
            return
        reply = replies[self._partner]
        if reply.useless:
            self._rule_out(self._partner)
        if reply.accepted is None:
            self._partner = None
        else:
            self._joint_move, self._joint_gain = reply.accepted

    def _on_gains(self, improves: dict[str, Any]) -> None:
        others = {name: message for name, message in improves.items() if name != self._partner}
        self._won = self._beats(self._announced(), others)

    def _on_go(self, gos: dict[str, Any]) -> None:
        if self._won and self._partner is None:
            self._take_move()
        elif self._won and self._partner is not None and gos[self._partner].won:
            self.value = self._joint_move

    def _announced(self) -> Gain:
        return self._gain if self._partner is None else self._joint_gain

    def _rule_out(self, name: str) -> None:
        if name in self._untried:
            self._untried.remove(name)

    def _best_joint_move(self, name: str, offered: dict[Value, Score]) -> tuple[Gain, Value, Value]:
        """The gain and the two new values, of the best move in which both change."""
        scorer, held = self._scorer, self._scorer.known[name]
        own = scorer.scores(self.value, name)
        parts = [own.pop(self.value), offered.pop(held), scorer.score_with(self.value, name, held)]
        now = least = _sum(parts)
        size = sum(abs(cost) for _, cost in parts)
        move = (self.value, held)
        weighted = scorer.weighted_with(name)
        ranked = sorted(offered.items(), key=lambda pair: pair[1])
        for mine, my_score in sorted(own.items(), key=lambda pair: pair[1]):
            for theirs, their_score in ranked:
                apart = _sum([my_score, their_score])
                if apart[0] > least[0] or (apart >= least and not weighted):
                    break  # what they share can only add to it
                parts = [my_score, their_score, scorer.score_with(mine, name, theirs)]
                violations, cost = _sum(parts)
                margin = _ROUNDING * (size + sum(abs(part) for _, part in parts))
                if (violations, cost + margin) < least:
                    least, move = (violations, cost), (mine, theirs)
        return gain_of(now, least), *move


def _sum(scores: list[Score]) -> Score:
    violations, costs = zip(*scores, strict=True)
    return sum(violations), sum(costs)
