"""DPP's agent.

An agent's *improve* is the number of violations that its best move would mend. It first sends its
neighbours its value and the distribution of its improve, and waits for theirs. Then, on each tick:

- if it is in conflict and has a move that is no worse, it takes it with the chance that no
  neighbour has a greater improve;
- it tells each neighbour its improve with the chance that silence would mislead that neighbour.

Both chances are worked out when something changes, and it asks for ticks only while one is above 0.
"""

from math import prod
from random import Random

from motefleet.algorithms.agent import Batch, Message, Outbox
from motefleet.algorithms.conflicts import Conflicts
from motefleet.algorithms.dpp.beliefs import Peer
from motefleet.algorithms.dpp.distributions import Distribution, improve_distribution
from motefleet.algorithms.local.anytime import LocalSearch, SearchParameters
from motefleet.model import LocalView, Value


class Init(Message, frozen=True, tag="init"):
    value: Value
    distribution: Distribution


class Ok(Message, frozen=True, tag="ok?"):
    value: Value


class Improve(Message, frozen=True, tag="improve"):
    improve: int


class Dpp(LocalSearch):
    """Distributed Probabilistic Protocol: local search that guesses its neighbours' gains."""

    messages = (Init, Ok, Improve)

    def __init__(self, view: LocalView, params: SearchParameters, rng: Random) -> None:
        super().__init__(view, params, rng)
        self._conflicts = Conflicts(self)
        self._distribution: Distribution = ()
        self._peers: dict[str, Peer] = {}
        self._move: Value | None = None
        self._improve = 0
        self._move_chance = 0.0
        self._tell_chances: dict[str, float] = {}

    def start(self) -> Outbox:
        if self.view.neighbors:
            self._distribution = improve_distribution(self)
        self._plan(moved=True)
        return self.to_neighbors(Init(self.value, self._distribution))

    def receive(self, batch: Batch) -> Outbox:
        moved = False
        for sender, message in batch:
            if isinstance(message, Improve):
                self._peers[sender].heard = message.improve
                continue
            assert isinstance(message, Init | Ok)
            if isinstance(message, Init):
                self._peers[sender] = Peer(self._distribution, message.distribution)
            self._conflicts.known[sender] = message.value
            moved = True
        self._plan(moved)
        return ()

    def tick(self) -> Outbox:
        out = []
        if self._move is not None and self.rng.random() < self._move_chance:
            self.value = self._move
            out = self.to_neighbors(Ok(self.value))
            self._plan(moved=True)
        for name, chance in list(self._tell_chances.items()):
            if self.rng.random() < chance:
                self._peers[name].told = self._improve
                del self._tell_chances[name]
                out.append((name, Improve(self._improve)))
        self.ticking = bool(self._move_chance or self._tell_chances)
        return out

    def _plan(self, moved: bool) -> None:
        """Work out the chances. `moved` says that a value has changed, here or next door."""
        if len(self._peers) < len(self.view.neighbors):
            return
        if moved:
            self._choose_move()
            chances = {name: p.chance_to_tell(self._improve) for name, p in self._peers.items()}
            self._tell_chances = {name: chance for name, chance in chances.items() if chance}
        self._move_chance = 0
        if self._move is not None:
            self._move_chance = prod(p.chance_at_most(self._improve) for p in self._peers.values())
        self.ticking = bool(self._move_chance or self._tell_chances)

    def _choose_move(self) -> None:
        self._move, self._improve = None, 0
        if cost := self._conflicts.cost(self.value):
            move, other = self._conflicts.best_other(self.value)
            if other <= cost:
                self._move, self._improve = move, int(cost - other)
