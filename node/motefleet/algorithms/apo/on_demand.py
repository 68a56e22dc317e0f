"""APO among moving targets, where no agent is told its neighbours beforehand.

The sensors already tell each agent who holds them, so APO's `init` and `ok?` messages are not
needed. An agent stays silent until it is short of sensors, and then mediates:

1. It links to the holders of the sensors that it sees, and so on outwards, until its good list has
   enough sensors between them. If nobody is left to link to, that is the proof that they are too
   few. It then links to the targets that already wait for them too, and serves by priority.
2. It holds a session, with APO's messages and locks, among those whose sensors are to change. If
   one is locked by a higher mediator, or has changed since the link, it plans again.

Mediators whose good lists meet would undo each other's plans. So one that has to go beyond its
neighbours, and learns that a higher one has been there, leaves its shortage to that one.

An agent lives for one mediation. Its manager makes another if the target is still short.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import combinations
from random import Random

from msgspec import Struct

from motefleet.algorithms.agent import Outbox
from motefleet.algorithms.apo.agent import _PATIENCE, Apo, Rank, _Growth, _Session
from motefleet.algorithms.apo.messages import Accept, ApoMessage, Evaluate, Evaluation, Held, Wait
from motefleet.model import Disjoint, LocalView, Subsets, Value
from motefleet.model.domains import members
from motefleet.solvers.central import CentralSolver, Method
from motefleet.solvers.flow import allocate
from motefleet.solvers.matching import Demand, Matching
from motefleet.solvers.priority import Request, serve_by_priority
from motefleet.solvers.subproblem import Assignment, Preferences, Subproblem


class Needs(Struct, frozen=True, omit_defaults=True):
    """What a target's manager knows of its own sensors."""

    sensors: dict[str, tuple[str, ...]]
    """Best first, each with the agents of the other targets that hold it."""
    need: int
    priority: float
    capacities: dict[str, int] = {}
    waiting: tuple[str, ...] = ()
    """The agents of targets that go without because of this one."""
    mediator: str = ""
    """The highest that has linked to it in this round."""


class OpenView(LocalView, frozen=True, kw_only=True):
    needs: Needs


class Link(ApoMessage, frozen=True, tag="init"):
    """Asks for the receiver's needs or, with them, answers."""

    needs: Needs | None = None


class Defer(ApoMessage, frozen=True, tag="defer"):
    """Asks the receiver to mediate for these agents too."""

    agents: tuple[str, ...]


class Consent(Evaluation, frozen=True, tag="evaluate!"):
    needs: Needs


class Allocation(Accept, frozen=True, tag="accept!"):
    core: tuple[str, ...] = ()
    """For a target that goes without, with the `rivals` that it was weighed against."""
    rivals: tuple[str, ...] = ()


class OnDemandApo(Apo):
    messages = (Link, Defer, Evaluate, Wait, Consent, Allocation)

    def __init__(self, view: OpenView, params: _Growth, rng: Random) -> None:
        super().__init__(view, params, rng)
        self._wants = False  # locks alone keep sessions apart
        self._good = {self._me: view.needs}
        self._asked = {_target(self._me)}
        self._absent: set[str] = set()
        self._unanswered: set[str] = set()
        self._clients: dict[str, None] = {}
        """The short targets that it mediates for: itself, and those that have deferred to it."""
        self._deferred_to: str | None = None
        self._plan: Assignment = {}
        self._assumed: dict[str, Value] = {}
        self._proof: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())
        self.rivals: tuple[str, ...] = ()
        """Where `core` is set: the targets that are served in this one's stead."""

    @property
    def busy(self) -> bool:
        return bool(self._clients or self._deferred_to or self._lock)

    def start(self) -> Outbox:
        """Called only for a target that is short of sensors."""
        self._clients[self._me] = None
        return self._act()

    def absent(self, name: str) -> Outbox:
        """An agent that was written to will not answer."""
        if name in self._unanswered:  # it may be known under a newer address
            self._unanswered.remove(name)
            self._asked.remove(_target(name))
            self._absent.add(name)
        if name == self._deferred_to:
            self._deferred_to = None
        if self._lock is not None and name in self._lock.awaited:
            self._lock.awaited.remove(name)
            self._good.pop(name, None)
        return self._act()

    @property
    def _rank(self) -> Rank:
        return len(self._good), self._me

    def _handle(self, sender: str, message: ApoMessage) -> None:
        lock = self._lock
        self._held[sender] = message.stand.held  # a later agent of a target numbers its values anew
        if isinstance(message, Link):
            if message.needs is None:
                self._send(sender, Link(self._stand(), self._good[self._me]))
            elif sender in self._unanswered:
                self._unanswered.remove(sender)
                self._good[sender] = message.needs
        elif isinstance(message, Defer):
            self._on_defer(message.agents)
        elif isinstance(message, Allocation):
            if lock is not None and (lock.holder[1], lock.number) == (sender, message.session):
                super()._handle(sender, message)
                self._take(message.core, message.rivals)
        elif isinstance(message, Evaluate) or (lock is not None and sender in lock.awaited):
            if isinstance(message, Consent):
                self._good[sender] = message.needs
            super()._handle(sender, message)

    def _send(self, receiver: str, message: ApoMessage) -> None:
        if type(message) is Evaluation:
            message = Consent(message.stand, message.session, {}, self._good[self._me])
        super()._send(receiver, message)

    def _take(self, core: tuple[str, ...], rivals: tuple[str, ...]) -> None:
        if core:
            self.core, self.rivals = core, rivals
        if core or len(members(self.value)) == self._good[self._me].need:
            self._clients.pop(self._me, None)
            self._deferred_to = None

    def _on_defer(self, agents: tuple[str, ...]) -> None:
        if self._deferred_to is not None:
            self._send(self._deferred_to, Defer(self._stand(), agents))
        else:
            self._clients |= dict.fromkeys(agents)
            self._link(agents)
            self._sessions = 0 if self._lock is None else self._sessions

    def _act(self) -> Outbox:
        lock = self._lock
        if lock is not None and lock.holder[1] == self._me and not lock.awaited:
            self._conclude(lock)
        self._answer_requests()
        if self._clients and not self._unanswered and self._lock is None:
            self._mediate()
        out, self._out = self._out, []
        return out

    def _link(self, names: Iterable[str]) -> None:
        for name in names:
            if _target(name) not in self._asked and name not in self._absent:
                self._asked.add(_target(name))
                self._unanswered.add(name)
                self._send(name, Link(self._stand()))

    def _mediate(self) -> None:
        good = self._good
        self._assumed = values = {name: self._held[name].value for name in good}
        room = self._room()
        demands = {}
        for name, needs in good.items():
            # One that is short and has not asked for help is left as many as it has.
            held = 0 if name in self._clients else len(members(values[name]))
            demands[name] = Demand(list(needs.sensors), held or needs.need)
        groups = Matching(demands, self.meter, room).overloaded()
        short = [name for group in groups for name in group]
        highest = max(needs.mediator for needs in good.values())
        if short and highest > self._me:
            self._send(highest, Defer(self._stand(), tuple(self._clients)))
            self._clients, self._deferred_to = {}, highest
            return
        inside = {_target(name) for name in good}
        holders = [a for name in short for held_by in good[name].sensors.values() for a in held_by]
        outside = [agent for agent in holders if _target(agent) not in inside]
        self._link([*outside, *self._clients])
        if not outside or any(not values.get(name) for name in self._clients):
            self._link(agent for name in short or good for agent in good[name].waiting)
        if self._unanswered:
            return
        self._sessions += 1
        if self._sessions > _PATIENCE or (outside and len(self._clients) == len(good) == 1):
            self._clients = {}
        elif short:
            plan = self._by_priority(short, room)
            if outside:  # holders that did not answer might have made room, so nothing is proved
                self._proof = ((), ())
            self._propose(plan)
        else:
            domains = {name: Subsets(tuple(d.sensors), d.need) for name, d in demands.items()}
            self._proof = ((), ())
            self._propose(self._solve(domains, room))

    def _room(self) -> dict[str, int]:
        """For each sensor, how many of the good list it can serve beside its other targets."""
        inside = {_target(name) for name in self._good}
        room: dict[str, int] = {}
        for needs in self._good.values():
            for sensor, holders in needs.sensors.items():
                left = needs.capacities.get(sensor, 1)
                left -= sum(_target(holder) not in inside for holder in holders)
                room[sensor] = max(min(room.get(sensor, left), left), 0)
        return room

    def _solve(self, domains: Mapping[str, Subsets], room: dict[str, int]) -> Assignment:
        preferences = Preferences(self._assumed, {})
        if self._method() == "flow" or max(room.values()) > 1:
            return allocate(domains, preferences, self.meter, room)
        left = {n: Subsets(tuple(filter(room.get, d.items)), d.size) for n, d in domains.items()}
        pairs = [(a, b) for a, b in combinations(left, 2) if {*left[a].items} & {*left[b].items}]
        subproblem = Subproblem(left, [Disjoint(pair) for pair in pairs])
        return CentralSolver(subproblem, self._method(), self.meter, self.rng).choose(preferences)

    def _by_priority(self, short: list[str], room: dict[str, int]) -> Assignment:
        requests = {}
        for name, needs in self._good.items():
            domain = Subsets(tuple(needs.sensors), needs.need)
            requests[name] = Request(domain, needs.priority, members(self._assumed[name]))
        served, core = serve_by_priority(requests, self.meter, room, hurried=True)
        self._proof = tuple(core), tuple(name for name in short if name in served)
        return dict.fromkeys(requests, ()) | served

    def _propose(self, plan: Assignment) -> None:
        self._plan = plan
        concerned = [n for n in plan if n in self._clients or plan[n] != self._assumed[n]]
        self._lock = session = _Session(self._rank, self._sessions, {*concerned} - {self._me})
        for name in sorted(session.awaited):
            self._send(name, Evaluate(self._stand(), session.number, insist=True))
        if not session.awaited:
            self._conclude(session)

    def _conclude(self, session: _Session) -> None:
        """Hand out the plan if all have joined as they were assumed to be, and else let them go."""
        self._lock = None
        held, plan = self._held, self._plan
        changed = [n for n in plan if n != self._me and plan[n] != self._assumed[n]]
        agreed = all(n in session.joined and held[n].value == self._assumed[n] for n in changed)
        room, taken = self._room(), Counter(s for value in plan.values() for s in members(value))
        agreed = agreed and all(
            sensor in self._good[name].sensors and taken[sensor] <= room[sensor]
            for name in (self._me, *changed)
            for sensor in members(plan.get(name, ()))
        )
        for name in [self._me, *sorted(session.joined)]:
            if agreed:
                self._learn({name: Held(plan[name], held[name].version + 1)})
            proof = self._proof if agreed and not plan[name] else ((), ())
            if name != self._me:
                self._send(name, Allocation(self._stand(), session.number, held[name], {}, *proof))
            elif agreed:
                self._take(*proof)
        if agreed:  # those that have deferred meanwhile are left
            reachable = {*self._unanswered, *self._good} - plan.keys()
            self._clients = {name: None for name in self._clients if name in reachable}


def _target(agent: str) -> str:
    """An agent's address changes when its manager moves, but this part of it does not."""
    return agent.partition("@")[0]


class OnDemandApoFlow(OnDemandApo):
    def _method(self) -> Method:
        return "flow"
