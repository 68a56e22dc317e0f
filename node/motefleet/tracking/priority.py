"""What targets do once an algorithm has proved that not all of them can be served.

The agent with the proof sends a request (a *wave*) to the targets that compete with it, and they to
theirs. Each target's needs come back along the same paths (an echo algorithm). If several start at
once, only the wave of the greatest address goes on. Its starter chooses whom to serve, by priority,
and tells each target its sensors.
"""

from random import Random

from msgspec import field

from motefleet.algorithms import Agent, Batch, Message, Outbox
from motefleet.model import LocalView, Subsets
from motefleet.model.allocation import capacities_in
from motefleet.model.domains import members
from motefleet.solvers.priority import Request, serve_by_priority


class Wave(Message, frozen=True, tag="ration.wave"):
    starter: str


class Echo(Message, frozen=True, tag="ration.echo"):
    starter: str
    claims: dict[str, Request]
    capacities: dict[str, int] = field(default_factory=dict)
    partial: tuple[str, ...] = ()
    """The targets that have offered only some of their sensors."""


class Grant(Message, frozen=True, tag="ration.grant"):
    sensors: tuple[str, ...]
    core: tuple[str, ...] = ()
    """Told to a moving target that goes without, with the `rivals` that it was weighed against."""
    rivals: tuple[str, ...] = ()


class PriorityAgent(Agent):
    """Takes the place of a target's agent."""

    messages = (Wave, Echo, Grant)

    def __init__(
        self,
        view: LocalView,
        priority: float,
        starts: bool,
        rng: Random,
        moving: bool = False,
        partial: bool = False,
    ) -> None:
        super().__init__(view, None, rng)
        domain = view.domains[view.address]
        assert isinstance(domain, Subsets)
        self._request = Request(domain, priority, members(self.value))
        self._starts = starts
        self._moving = moving
        self._partial = {view.address} if partial else set()
        self._starter = ""
        self._parent: str | None = None
        self._awaited: set[str] = set()
        self._requests: dict[str, Request] = {}
        self._capacities = capacities_in(view.constraints)
        self.found: tuple[str, ...] = ()
        """The core, at the target that did the choosing."""
        self.grant: Grant | None = None

    @property
    def known(self) -> int:
        """How many other targets' needs it has gathered."""
        return max(len(self._requests) - 1, 0)

    def start(self) -> Outbox:
        if self._starts:
            yield from self._join(self.view.address, None)

    def receive(self, batch: Batch) -> Outbox:
        for sender, message in batch:
            if isinstance(message, Grant):
                self.value, self.grant = message.sensors, message
            elif isinstance(message, Wave | Echo) and message.starter > self._starter:
                yield from self._join(message.starter, sender)
            elif isinstance(message, Wave | Echo) and message.starter == self._starter:
                self._awaited.remove(sender)
                if isinstance(message, Echo):
                    self._requests |= message.claims
                    self._capacities |= message.capacities
                    self._partial.update(message.partial)
                yield from self._answer()

    def _join(self, starter: str, parent: str | None) -> Outbox:
        self._starter, self._parent = starter, parent
        self._requests = {self.view.address: self._request}
        others = [name for name in self.view.neighbors if name != parent]
        self._awaited = set(others)
        yield from ((name, Wave(starter)) for name in others)
        yield from self._answer()

    def _answer(self) -> Outbox:
        if self._awaited:
            return
        if self._parent is not None:
            partial = tuple(sorted(self._partial))
            yield self._parent, Echo(self._starter, self._requests, dict(self._capacities), partial)
            return
        requests = dict(sorted(self._requests.items()))
        served, core = serve_by_priority(requests, self.meter, self._capacities, self._moving)
        # Such a target might make room in the next round, so nothing is proved.
        self.found = tuple(core) if self._partial.isdisjoint(core) else ()
        for name in requests:
            if name in served or not self._moving:
                yield name, Grant(members(served.get(name, ())))
            else:
                yield name, Grant((), self.found, tuple(served))
