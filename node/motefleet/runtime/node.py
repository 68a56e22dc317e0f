"""The node program: one process, one loop and one broker connection, and a thread for each driver.

A node announces itself, is sent its part, and waits at the start barrier. It then steps its role
whenever frames arrive or its own timer ticks. Told to stop, it reports a last time, and leaves when
the launcher clears the control topic. membership.py has the rules for joining and leaving a run.
All timers use the monotonic clock.
"""

import traceback
from collections import deque
from collections.abc import Callable, Sequence
from math import inf
from random import Random
from time import monotonic
from typing import TYPE_CHECKING

from msgspec import json

from motefleet.model.addresses import name_of, node_address
from motefleet.runtime import machine, params
from motefleet.runtime.endpoint import Endpoint
from motefleet.runtime.membership import Membership, Over
from motefleet.runtime.outages import Outages
from motefleet.runtime.parameter_service import ParameterService
from motefleet.runtime.reporter import Reporter
from motefleet.transport.broker import Broker
from motefleet.transport.link import Timing
from motefleet.transport.session import Incoming, Refused, Retained, Session
from motefleet.transport.topics import EVERYONE, Topics, last_level
from motefleet.transport.wire import (
    CYCLE_S,
    MOST_PAYLOAD,
    ROUTINE_S,
    UNREADABLE,
    Beacon,
    Control,
    Fetch,
    Frame,
    NodeHealth,
    Part,
    State,
    Status,
)

if TYPE_CHECKING:
    from motefleet.sensing.hardware import Hardware

TIMING = Timing(ack_delay=0.02, first_timeout=0.5, least_timeout=0.08, most_timeout=2.0)
# Among moving targets a node is taken for dead after a second or so, which must allow some tries.
FIELD_TIMING = Timing(ack_delay=0.04, first_timeout=0.6, least_timeout=0.12, most_timeout=0.3)
_PULSE_S = 0.1
_FAREWELL_S = 15.0
_LINGER_S = 1.5
_PROBE_S = 1.0
_MOST_FRAMES_WAITING = 50_000

_decode_control = json.Decoder(Control).decode
_decode_part = json.Decoder(Part).decode
_decode_beacon = json.Decoder(Beacon).decode


class Node:
    """`drivers` and `state` are as for `--driver` and `--state`.

    A launcher gives its own nodes `wanted`, which is asked now and then. On a no, the node leaves.
    """

    def __init__(
        self,
        name: str,
        broker: Broker,
        run: str,
        *,
        drivers: Sequence[str] = (),
        state: str | None = None,
        wanted: Callable[[], bool] | None = None,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._name = node = node_address(name)
        self._topics = topics = Topics(run)
        self._wanted = wanted or (lambda: True)
        self._hosted = wanted is not None
        self._store = None
        if state is not None:  # a node without one is spared this module's memory
            from motefleet.runtime.store import Store

            self._store = Store(state, run, node, say)
        self._say = say
        self._drivers = drivers
        self._driver: Hardware | None = None
        subscriptions = [
            topics.control,
            topics.part(node),
            topics.link(node, "+"),
            topics.ask(node),
            topics.ask(EVERYONE),
            topics.client("+"),
            topics.clock("+"),
            topics.fetch(node),
        ]
        client_id = topics.client_id(f"node/{node}")
        self._session = Session(broker, client_id, subscriptions, presence=topics.status(node))
        self._reporter = Reporter(node, topics, self._session, self._describe)
        self._member = Membership(node, run, self._store, self._hosted, say)
        self._part: Part | None = None
        """The part that the endpoint has been given."""
        self._outages: Outages | None = None
        self._echo: float | None = None
        self._born = self._fetched_at = monotonic()
        self._began = -1.0
        """The scenario's time of the endpoint's first step."""
        self._probe_at, self._probes = inf, 0
        self._linked = False
        """Whether any frame has come."""
        self._driver_trouble: list[str] = []
        self.superseded = False
        """Whether it left because another launcher has begun a run of the same name."""
        self._connections = 0
        self._unreachable = False
        self._endpoint: Endpoint | None = None
        self._frames: deque[Incoming] = deque(maxlen=_MOST_FRAMES_WAITING)
        self._parameters = ParameterService()
        self._tick_at = inf
        self._phase = Random(name).random() * CYCLE_S
        self._pulse_at = 0.0
        self._state: State = "waiting"

    @property
    def error(self) -> str | None:
        return self._reporter.error

    def run(self) -> None:
        """Take part in the run until it is over. `error` then says if this node failed."""
        try:
            try:
                self._open_driver()
                while True:
                    self._turn()
            except Over as over:
                self._state = "stopped"
                self._reporter.error, self.superseded = over.error, over.superseded
                if self._store is not None:
                    self._store.forget()
            except Refused:
                raise
            except Exception as error:
                self._state = "failed"
                self._reporter.error = f"{type(error).__name__}: {error}"
                self._reporter.traceback = traceback.format_exc()
            self._farewell()
        finally:
            if self._driver is not None:
                self._driver.close()
            if self._store is not None:
                self._store.close()
            self._session.close()

    def _open_driver(self) -> None:
        if self._drivers:  # a node without one is spared these modules' memory
            from motefleet.runtime.devices import open_devices
            from motefleet.sensing.hardware import Hardware
            from motefleet.sensing.spec import parse

            name, specs = name_of(self._name), [parse(text) for text in self._drivers]
            devices = open_devices(specs, name, self._session.broker, self._topics)
            self._driver = Hardware(name, devices, self._say)

    def _turn(self) -> None:
        self._listen(self._patience())
        if self._member.part is not self._part:
            self._take_part()
        endpoint, now = self._endpoint, self._member.now()
        if self._driver is not None:
            self._poll_driver(self._driver, now)
        if endpoint is not None and now >= 0:
            while self._frames:
                topic, payload = self._frames.popleft()
                endpoint.accept(last_level(topic), payload, now)
            if now >= self._step_at(endpoint):
                self._step(endpoint, now)
            for peer, payload in endpoint.flush(self._member.now()):
                self._session.queue(self._topics.link(peer, self._name), payload)
                self._probe_at = min(self._probe_at, now + _PROBE_S)
            if not self._linked and now >= self._probe_at:
                self._probe(endpoint.part, now)
        self._reporter.publish_due(self._state, self._endpoint)

    def _poll_driver(self, driver: "Hardware", now: float) -> None:
        sensor = self._endpoint.part.sensor if self._endpoint else None
        driver.poll(now * sensor.rate if sensor else -inf)
        if sensor is not None and (trouble := driver.trouble()) != self._driver_trouble:
            self._driver_trouble, self._reporter.status_at = trouble, 0

    def _probe(self, part: Part, now: float) -> None:
        """Nobody answers, so it writes to itself. A broker says nothing of what its ACL denies."""
        frame = Frame(part.key, part.incarnation)
        self._session.publish(self._topics.link(self._name, self._name), json.encode(frame))
        self._probe_at = now + _PROBE_S
        self._probes = self._probes + 1 if self._session.connected else 0
        if self._probes == 2:
            self._reporter.status_at = 0

    def _step_at(self, endpoint: Endpoint) -> float:
        control = self._member.control
        behind = control is not None and control.round > endpoint.role.round
        if endpoint.pending or (behind and endpoint.part.sensor is None):
            return 0
        return min(endpoint.step_at, self._tick_at)

    def _patience(self) -> float:
        """How long nothing needs doing."""
        wait = min(self._reporter.deadline, self._member.clock.deadline) - monotonic()
        if self._driver is not None:
            wait = min(wait, self._driver.patience)
        if (endpoint := self._endpoint) is None:
            return wait
        due = 0 if self._frames else min(self._step_at(endpoint), endpoint.flush_at)
        return min(wait, due - self._member.now())

    def _step(self, endpoint: Endpoint, now: float) -> None:
        tick = now >= self._tick_at
        self._state = "busy"
        member = self._member
        if self._began < 0:
            sensor = endpoint.part.sensor
            self._began = round(now * sensor.rate if sensor else 0, 3)
            if sensor and endpoint.part.standing:  # `--detach` waits to hear that it runs
                self._reporter.status_at = 0
        endpoint.epoch = member.clock.epoch
        endpoint.step(now, tick, member.control.round if member.control else 0)
        role, now = endpoint.role, member.now()
        if not role.ticking:
            self._tick_at = inf
        elif tick or self._tick_at == inf:
            self._tick_at = now + CYCLE_S - (now - self._phase) % CYCLE_S
        if not role.ticking and not endpoint.pending:
            self._state = "idle"
        self._reporter.stepped(endpoint, round(now, 4))

    def _pulse(self) -> None:
        """Called from within a long search: stay alive, and obey a stop."""
        if monotonic() >= self._pulse_at:
            self._pulse_at = monotonic() + _PULSE_S
            self._listen(0)
            self._reporter.publish_due(self._state, self._endpoint)

    def _listen(self, timeout: float) -> None:
        session, member = self._session, self._member
        arrived = session.poll(timeout)
        self._note_connection()
        for incoming in arrived:
            self._sort(incoming)
        if self._state in ("stopped", "failed"):
            return
        if self._outages is not None and (now := member.now()) >= 0:
            echo, self._echo = self._echo, None
            if self._outages.listened(now, session.connected, bool(arrived), echo):
                self._reporter.status_at = 0
        if not self._wanted():
            raise Over
        if beacon := member.tend(session.connected):
            if member.trouble and self._endpoint is None:  # it sends no statuses by itself yet
                self._reporter.status_at = min(self._reporter.status_at, monotonic() + ROUTINE_S)
            session.publish(self._topics.clock(self._name), json.encode(beacon))

    def _sort(self, incoming: Incoming) -> None:
        topic, payload = incoming
        kind, retained = self._topics.kind_of(topic), isinstance(incoming, Retained)
        try:
            if len(payload) > MOST_PAYLOAD:
                self._reporter.reject("oversized")
            elif kind == "link":
                self._on_frame(incoming)
            elif kind == "clock":
                self._on_beacon(last_level(topic), _decode_beacon(payload))
            elif kind == "control":
                self._on_control(_decode_control(payload) if payload else None, retained)
            elif kind == "part" and payload:
                self._member.on_part(_decode_part(payload), retained)
            elif kind == "fetch":
                self._on_fetch(json.decode(payload, type=Fetch))
            elif topic == self._topics.ask(EVERYONE):
                self._reporter.status_at = 0
            elif kind == "ask":
                self._on_ask(json.decode(payload, type=params.Ask))
            elif kind == "client":
                self._parameters.on_client(topic, payload, self._endpoint)
        except UNREADABLE:
            self._reporter.reject("malformed")

    def _note_connection(self) -> None:
        session = self._session
        if session.connections != self._connections:
            self._connections = session.connections
            self._unreachable = False
            self._reporter.status_at = 0
            self._member.on_reconnect()
            self._say(f"connected to {session.broker}")
        elif not session.connected and not self._unreachable and session.trouble:
            self._unreachable = True
            self._say(f"cannot reach {session.broker} ({session.trouble}); trying on")

    def _on_frame(self, incoming: Incoming) -> None:
        if not self._linked:
            self._linked = True
            if self._probes > 1:
                self._reporter.status_at = 0
        if last_level(incoming.topic) != self._name:
            self._frames.append(incoming)

    def _on_beacon(self, sender: str, beacon: Beacon) -> None:
        if sender == self._name and not beacon.asking:
            self._echo = beacon.clock
        self._member.on_beacon(sender, beacon)

    def _on_control(self, control: Control | None, retained: bool) -> None:
        if (polled := self._member.on_control(control, retained)) is None:
            self._reporter.reject("foreign")
        elif polled:
            self._reporter.status_at = 0

    def _on_fetch(self, fetch: Fetch) -> None:
        if (part := self._endpoint.part if self._endpoint else self._member.part) is not None:
            self._fetched_at = monotonic()
            self._reporter.answer(fetch, part, self._scenario_time(part))

    def _take_part(self) -> None:
        """Start on the member's part, or take its update. A new capacity needs a new start."""
        member, endpoint, part = self._member, self._endpoint, self._member.part
        assert part is not None
        if self._state == "waiting":
            self._state, self._reporter.status_at = "ready", 0
        if endpoint is not None and part.capacity == endpoint.part.capacity:
            endpoint.update(part, member.now())
        else:
            if endpoint is not None:
                self._reporter.publish_journal(endpoint)
                member.late = True
            if (own := member.next_part()) is None:
                return
            timing = TIMING if part.sensor is None else FIELD_TIMING
            self._endpoint = Endpoint(self._name, own, timing, self._pulse, self._driver)
            self._reporter.begin(own, announced=not member.late)
            self._began = -1
            self._parameters.give_priorities(self._endpoint)
            self._say(f"joined run {self._topics.run} ({part.algorithm})")
        self._part, self._reporter.status_at = part, 0
        if (sensor := part.sensor) is not None:
            self._outages = self._outages or Outages(sensor.rate)
            if self._driver is not None:
                names = sensor.layout or [name_of(node) for node in sensor.neighbors]
                self._driver.join(names, sensor.metre, sensor.rate, part.capacity != 1)

    def _scenario_time(self, part: Part) -> float:
        now, sensor = max(self._member.now(), 0), part.sensor
        return round(min(now, sensor.end) * sensor.rate if sensor else now, 3)

    def _describe(self, status: Status) -> None:
        member, part = self._member, self._member.part
        offset = member.clock.difference
        status.health = NodeHealth(
            round(monotonic() - self._born, 1),
            None if offset is None else round(offset, 4),
            *machine.temperature_and_voltage(),
            tuple(self._driver.sources()) if self._driver and status.report is None else (),
        )
        if part is None:
            return
        status.key, status.revision, status.standing = part.key, part.revision, part.standing
        status.t = self._scenario_time(part)
        status.began, status.since = max(self._began, 0), part.since
        status.outages = tuple(self._outages.latest) if self._outages else ()
        status.trouble = member.trouble
        if self._probes > 1 and not self._linked:
            status.denied = (self._topics.link(self._name, self._name),)

    def _on_ask(self, ask: params.Ask) -> None:
        answer = self._parameters.answer(ask, self._endpoint)
        self._session.publish(self._topics.answer(self._name), json.encode(answer))
        self._reporter.status_at = 0

    def _farewell(self) -> None:
        """Offer the last status until the launcher has it, which it shows by leaving.

        Other watchers get a moment to fetch what they lack.
        """
        self._fetched_at = monotonic()
        deadline, self._reporter.status_at = self._fetched_at + _FAREWELL_S, 0
        tracked = self._part is not None and self._part.sensor is not None and not self.superseded
        while self._wanted():
            self._reporter.publish_due(self._state, self._endpoint)
            unheard = self._state == "failed" and not self._connections
            until = self._fetched_at + _LINGER_S * tracked
            if self._member.control is not None or unheard:
                until = max(until, deadline)
            if monotonic() >= min(until, deadline + _FAREWELL_S):
                return
            try:
                self._listen(until - monotonic())
            except Over:
                return
