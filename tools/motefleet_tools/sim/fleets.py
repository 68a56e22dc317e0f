"""The simulator's two networks. In both, what is sent in one cycle is read in the next at best."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from heapq import heappop, heappush
from math import ceil, inf

from msgspec.structs import replace

from motefleet.algorithms import Message
from motefleet.model.addresses import name_of, node_of
from motefleet.runtime.endpoint import Endpoint
from motefleet.runtime.role import Role
from motefleet.runtime.solver_role import SolverRole
from motefleet.transport.link import Timing
from motefleet.transport.wire import CYCLE_S, Beacon, Envelope, Part, Step
from motefleet_tools.scenario.faults import Event
from motefleet_tools.sim.clocks import DriftingClocks
from motefleet_tools.sim.outages import Outage

_STRAY = "a message is addressed to an agent that this node does not run"


class Observer:
    """Is shown all that real nodes would publish for a recording. This one ignores it."""

    def part(self, now: float, node: str, part: Part) -> None:
        """A node starts, or starts again."""

    def step(self, node: str, part: Part, step: Step, role: Role) -> None:
        """A node has taken a step."""

    def frame(self, now: float, receiver: str, sender: str, payload: bytes) -> None:
        """A frame has reached the broker."""

    def beacon(self, now: float, node: str, beacon: Beacon) -> None:
        """A node has told the others its time."""

    def death(self, now: float, node: str) -> None:
        """A node's process has ended."""


class Broken(Exception):
    """A fault that the run cannot get over."""


class DirectFleet:
    """A perfect network. The link has no work there, so envelopes go from node to node."""

    def __init__(self, parts: Mapping[str, Part], pulse: Callable[[], None]) -> None:
        self._roles = {node: SolverRole(part, pulse) for node, part in parts.items()}
        self.roles: Mapping[str, Role] = self._roles
        self.cycle = 0
        self.current = ""
        """The node that is taking its step."""
        self._due: dict[str, list[Envelope[Message]]] = {node: [] for node in parts}
        self._nodes: dict[str, str] = {}

    @property
    def quiet(self) -> bool:
        return not self._due

    def advance(self) -> Iterator[tuple[str, Role]]:
        """Run one cycle, and yield each node that took a step."""
        self.cycle += 1
        inboxes, self._due = self._due, {}
        due, nodes = self._due, self._nodes
        for node in sorted(inboxes):
            self.current = node
            role = self._roles[node]
            earlier = due.pop(node, None)  # as on a real node, its own messages come first
            for envelope in role.step(inboxes[node], True):
                to = nodes.get(envelope.receiver)
                if to is None:
                    to = nodes[envelope.receiver] = _existing(envelope.receiver, self._roles)
                if to in due:
                    due[to].append(envelope)
                else:
                    due[to] = [envelope]
            if earlier or role.ticking:
                due.setdefault(node, []).extend(earlier or ())
            yield node, role
            if role.strays:
                raise LookupError(_STRAY)


class LinkedFleet:
    """A network with faults, beneath the real link and wire format. Cycle 1 is at 0 seconds.

    All nodes have the simulator's time, unless they have `clocks` of their own.
    """

    def __init__(
        self,
        parts: Mapping[str, Part],
        pulse: Callable[[], None],
        events: Sequence[Event] = (),
        observer: Observer | None = None,
        clocks: DriftingClocks | None = None,
    ) -> None:
        self._clocks = clocks
        self._joining: set[str] = set()
        """Nodes that are up, and do not know the time yet."""
        self._outages: list[Outage] = []
        self._out_since: dict[str | None, tuple[float, bool]] = {}
        self.roles: dict[str, Role] = {}
        self.cycle = 0
        self.current = ""
        self.dead: list[str] = []
        self._parts = {node: replace(p, journal=observer is not None) for node, p in parts.items()}
        self._pulse = pulse
        self._observer = observer
        self._events = list(reversed(events))
        self._endpoints: dict[str, Endpoint] = {}
        self._down: set[str | None] = set()
        self._paused: set[str | None] = set()
        self._round = 0
        self._in_flight: dict[str, list[tuple[str, bytes | Beacon]]] = {}
        self._wakes: list[tuple[int, str]] = []
        self._wake_at: dict[str, int] = {}
        self._moving = any(part.sensor for part in parts.values())
        for node in parts:
            if clocks is not None:
                clocks.boot(node, 0)
            self._start(node, 0)

    @property
    def quiet(self) -> bool:
        """Faults that are still to come do not keep a solved problem waiting."""
        return not (self._in_flight or self._wake_at or self._down or self._paused)

    @property
    def now(self) -> float:
        return round((self.cycle - 1) * CYCLE_S, 6)

    @property
    def t(self) -> float:
        """The time by the nodes' clocks."""
        return self._clocks.fleet_time(self.now) if self._clocks else self.now

    def outages(self) -> list[Outage]:
        lasting = (Outage(t, inf, node, paused) for node, (t, paused) in self._out_since.items())
        return [*self._outages, *lasting]

    def advance(self) -> Iterator[tuple[str, Role]]:
        """Run the next cycle in which anything happens, and yield each node that took a step."""
        self.cycle = self._next_cycle()
        now = self.now
        while self._events and _cycle_at(self._events[-1].time) <= self.cycle:
            self._happen(self._events.pop(), now)
        frames = {} if None in self._paused else self._in_flight
        if frames is self._in_flight:
            self._in_flight = {
                node: frames.pop(node) for node in list(frames) if node in self._paused
            }
        due = set(frames)
        while self._wakes and self._wakes[0][0] <= self.cycle:
            cycle, node = heappop(self._wakes)
            if self._wake_at.get(node) == cycle:
                del self._wake_at[node]
                due.add(node)
        for node in sorted(due):
            if self._is_up(node) and node not in self._paused:
                self.current = node
                if self._visit(node, frames.get(node, ()), now):
                    yield node, self.roles[node]
                    if self.roles[node].strays and not self._moving:
                        raise LookupError(_STRAY)

    def _next_cycle(self) -> int:
        if None not in self._paused and not self._paused.issuperset(self._in_flight):
            return self.cycle + 1
        cycles = [self._wakes[0][0]] if self._wakes else []
        cycles += [_cycle_at(event.time) for event in self._events[-1:]]
        return max(min(cycles, default=0), self.cycle + 1)

    def _is_up(self, node: str) -> bool:
        return node in self._endpoints or node in self._joining

    def _keep_time(
        self, clocks: DriftingClocks, node: str, arrived: Sequence[tuple[str, object]], now: float
    ) -> float:
        """Exchange beacons, and return what the node's clock shows."""
        for sender, beacon in arrived:
            if isinstance(beacon, Beacon):
                clocks.hear(node, now, sender, beacon)
        if beacon := clocks.tend(node, now, None not in self._down):
            if self._observer is not None:
                self._observer.beacon(now, node, beacon)
            for other in filter(self._is_up, self._parts):
                self._in_flight.setdefault(other, []).append((node, beacon))
        reading = clocks.read(node, now)
        if node in self._joining and reading > -inf:
            self._joining.remove(node)
            self._restart(node, now)
        return reading

    def _visit(self, node: str, frames: Sequence[tuple[str, bytes | Beacon]], now: float) -> bool:
        true_now, clocks = now, self._clocks
        if clocks is not None and (now := self._keep_time(clocks, node, frames, now)) == -inf:
            self._wake(node, clocks.when(node, true_now, inf))
            return False
        endpoint = self._endpoints[node]
        role = endpoint.role
        for sender, payload in frames:
            if isinstance(payload, bytes):
                endpoint.accept(sender, payload, now)
        stepping = (
            endpoint.pending or role.ticking or now >= endpoint.step_at or role.round < self._round
        )
        if stepping:
            try:
                endpoint.step(now, True, self._round)
            except Exception:
                self._tell_step(node, endpoint)  # so that a replay meets the same exception
                raise
            self._tell_step(node, endpoint)
        for to, payload in endpoint.flush(now):
            if None not in self._down:
                if self._observer is not None:
                    self._observer.frame(true_now, to, node, payload)
                if _existing(to, self._parts) in self._endpoints:
                    self._in_flight.setdefault(to, []).append((node, payload))
        due = 0 if endpoint.pending or role.ticking else min(endpoint.step_at, endpoint.flush_at)
        self._wake(node, clocks.when(node, true_now, due) if clocks else due)
        return stepping

    def _tell_step(self, node: str, endpoint: Endpoint) -> None:
        if self._observer is not None and endpoint.journal:
            self._observer.step(node, endpoint.part, endpoint.journal.pop(), endpoint.role)

    def _wake(self, node: str, time: float) -> None:
        if time == inf:
            self._wake_at.pop(node, None)
        elif (cycle := max(_cycle_at(time), self.cycle + 1)) != self._wake_at.get(node):
            self._wake_at[node] = cycle
            heappush(self._wakes, (cycle, node))

    def _start(self, node: str, now: float) -> None:
        part = self._parts[node]
        slowest = (2 * (1 + sum(fault.jitter for fault in part.network_faults)) + 1.5) * CYCLE_S
        # Time-outs grow to a real node's only under a long fault, and not for plain loss.
        most = max(2 * slowest, 0.2 if self._events else 0)
        timing = Timing(CYCLE_S / 2, slowest, slowest, most)
        self._endpoints[node] = Endpoint(node, part, timing, self._pulse)
        self.roles[node] = self._endpoints[node].role
        self._wake(node, 0)
        if self._observer is not None:
            self._observer.part(now, node, part)

    def _happen(self, event: Event, now: float) -> None:
        node = event.node
        if event.action in ("pause", "crash", "kill"):
            self._out_since.setdefault(node, (self.t, event.action == "pause"))
        elif event.action == "resume" or node is None:
            self._back(node)
        if event.action == "pause":
            self._paused.add(node)
        elif event.action == "resume":
            self._paused.remove(node)
            if node is not None:
                self._wake(node, 0)
        elif event.action == "start":
            self._down.remove(node)
            if node is not None and self._clocks is not None:
                self._clocks.boot(node, now)
                self._joining.add(node)
                self._wake(node, 0)
            elif node is not None:
                self._restart(node, now)
        else:
            self._end(node, now, for_good=event.action == "kill")

    def _back(self, node: str | None) -> None:
        if node in self._out_since and node not in self._joining:
            start, paused = self._out_since.pop(node)
            self._outages.append(Outage(start, self.t, node, paused))

    def _end(self, node: str | None, now: float, for_good: bool) -> None:
        if not for_good:
            self._down.add(node)
        if node is None:
            self._in_flight.clear()
            if for_good:
                raise Broken("the broker was killed, and stays dead")
            return
        self._joining.discard(node)
        self._in_flight.pop(node, None)
        if self._endpoints.pop(node, None) is not None and self._observer is not None:
            self._observer.death(now, node)
        if for_good:
            self.dead.append(node)
            if not self._moving:
                raise Broken(f"node {name_of(node)} was killed, and stays dead")

    def _restart(self, node: str, now: float) -> None:
        if not self._moving:
            self._round += 2
            for other in self._endpoints:
                self._wake(other, 0)
        self._back(node)
        part = self._parts[node]
        self._parts[node] = replace(part, incarnation=part.incarnation + 1, round=self._round)
        self._start(node, now)


def _cycle_at(time: float) -> int:
    return ceil(time / CYCLE_S - 1e-9) + 1


def _existing(address: str, nodes: Mapping[str, object]) -> str:
    node = node_of(address)
    if node not in nodes:
        raise LookupError(f"a message is addressed to {address!r}, which does not exist")
    return node
