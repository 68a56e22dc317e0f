"""An agent that finds its position in a pseudo-tree, and then hands over to its algorithm.

After the `election`, the leader asks each agent that took part for its neighbours and the size of
its domain, chooses the tree by `elimination`, and tells each its position. It learns no constraint,
and looks up no cost, so its work adds nothing to the count of checks.
"""

from random import Random
from typing import Any, ClassVar

from motefleet.algorithms.agent import Agent, Batch, Message, Outbox
from motefleet.algorithms.pseudotree.election import Accept, Election, Leaf, Wave
from motefleet.algorithms.pseudotree.elimination import separators
from motefleet.model import Constraint, LocalView, Problem
from motefleet.model.costs import objection_to_costs


class AskNeighbors(Message, frozen=True, tag="neighbors?"):
    pass


class Neighbors(Message, frozen=True, tag="neighbors!"):
    names: tuple[str, ...]
    """Those in the core."""
    size: int
    """Of the sender's domain."""


class Position(Message, frozen=True, tag="position"):
    separator: dict[str, int]
    """The ancestors that share a constraint with the subtree, and the sizes of their domains.

    They run from the highest to the parent.
    """
    children: tuple[str, ...]


class TreeAgent(Agent):
    """Subclasses override `begin` and `step`, and call `send`. Values travel as their indices."""

    messages: ClassVar[tuple[type[Message], ...]] = (
        Leaf,
        Accept,
        Wave,
        AskNeighbors,
        Neighbors,
        Position,
    )
    complete = True
    optimal = True

    parent: str | None
    children: tuple[str, ...]
    separator: dict[str, int]
    constraints: list[Constraint]
    """Those of which it has the lowest variable. It pays for them."""

    def __init__(self, view: LocalView, params: Any, rng: Random) -> None:
        super().__init__(view, params, rng)
        self.me = view.address
        self.domains = {name: tuple(d) for name, d in (view.domains | view.neighbors).items()}
        self._election: Election | None = Election(self.me, view.neighbors)
        self._core: dict[str, Neighbors] = {}
        self._asked: set[str] = set()
        self._early: list[tuple[str, Message]] = []
        self._out: list[tuple[str, Message]] = []

    @classmethod
    def objection(cls, problem: Problem) -> str | None:
        return objection_to_costs(problem)

    def begin(self) -> None:
        """Called once its position is known."""

    def step(self, batch: Batch) -> None:
        """Called right after `begin` with what came before, and then with each batch."""

    def send(self, receiver: str, message: Message) -> None:
        self._out.append((receiver, message))

    def start(self) -> Outbox:
        return self.receive(())

    def receive(self, batch: Batch) -> Outbox:
        self._out = []
        if self._election is None:
            # A wave that crossed its `Leaf` may still come.
            self.step([pair for pair in batch if not isinstance(pair[1], Wave | Leaf)])
        elif position := self._find_position(self._election, batch):
            self.separator = position.separator
            self.parent = next(reversed(self.separator), None)
            self.children = (*position.children, *self._election.leaves)
            known = {self.me, *self.separator}
            self.constraints = [c for c in self.view.constraints if known.issuperset(c.scope)]
            early, self._early, self._election, self._core = self._early, [], None, {}
            self.begin()
            self.step(early)
        return self._out

    def _find_position(self, election: Election, batch: Batch) -> Position | None:
        position = None
        for sender, message in batch:
            if isinstance(message, Leaf | Accept | Wave):
                election.note(sender, message)
            elif isinstance(message, AskNeighbors):
                self.send(sender, self._neighbors(election))
            elif isinstance(message, Neighbors):
                self._gather(sender, message)
            elif isinstance(message, Position):
                position = message
            else:
                self._early.append((sender, message))
        self._out += election.act()
        if election.parent is not None:
            return Position({election.parent: len(self.domains[election.parent])}, ())
        if election.leads and not election.remaining:
            return Position({}, ())
        if election.leads and not self._asked:
            self._asked.add(self.me)
            self._gather(self.me, self._neighbors(election))
        if election.leads and len(self._core) == len(self._asked):
            return self._announce()
        return position

    def _neighbors(self, election: Election) -> Neighbors:
        return Neighbors(tuple(election.remaining), len(self.domains[self.me]))

    def _gather(self, member: str, neighbors: Neighbors) -> None:
        self._core[member] = neighbors
        for name in neighbors.names:
            if name not in self._asked:
                self._asked.add(name)
                self.send(name, AskNeighbors())

    def _announce(self) -> Position:
        """Tell the other members of the core their positions, and return its own."""
        sizes = {name: member.size for name, member in self._core.items()}
        graph = {name: member.names for name, member in self._core.items()}
        children: dict[str, list[str]] = {name: [] for name in graph}
        positions = {}
        for name, above in separators(graph, sizes, self.meter.pulse).items():
            positions[name] = Position({a: sizes[a] for a in above}, tuple(children[name]))
            if above:
                children[above[-1]].append(name)
        own = positions.pop(self.me)
        self._out += positions.items()
        return own
