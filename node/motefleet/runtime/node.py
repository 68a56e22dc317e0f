"""The node program: one process, one loop and one broker connection, and a thread for each driver.

A node announces itself, is sent its part, and waits at the start barrier. It then steps its role
whenever frames arrive or its own timer ticks. Told to stop, it reports a last time, and leaves when
the launcher clears the control topic. Once started it needs no launcher: without one it
tracks on to the scenario's end. All timers use the monotonic clock.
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
from motefleet.runtime import params
from motefleet.runtime.clock import RunClock
from motefleet.runtime.endpoint import Endpoint
from motefleet.runtime.reporter import Reporter
from motefleet.transport.broker import Broker
from motefleet.transport.link import Timing
from motefleet.transport.session import Incoming, Refused, Session
from motefleet.transport.topics import EVERYONE, Topics, last_level
from motefleet.transport.wire import (
    CYCLE_S,
    MOST_PAYLOAD,
    UNREADABLE,
    ClientStatus,
    Control,
    Part,
    State,
)

if TYPE_CHECKING:
    from motefleet.sensing.hardware import Hardware

TIMING = Timing(ack_delay=0.02, first_timeout=0.5, least_timeout=0.08, most_timeout=2.0)
# Among moving targets a node is taken for dead after a second or so, which must allow some tries.
FIELD_TIMING = Timing(ack_delay=0.04, first_timeout=0.6, least_timeout=0.12, most_timeout=0.3)
_PULSE_S = 0.1
_FAREWELL_S = 15.0
_ORPHAN_S = 30.0
_MOST_FRAMES_WAITING = 50_000

_decode_control = json.Decoder(Control).decode
_decode_part = json.Decoder(Part).decode


class _Over(BaseException):
    """Leaves the run from wherever the node is, even from within a search."""


class Node:
    """`drivers` are as for `--driver`. `wanted` is asked now and then; on a no, it leaves."""

    def __init__(
        self,
        name: str,
        broker: Broker,
        run: str,
        *,
        drivers: Sequence[str] = (),
        wanted: Callable[[], bool] = lambda: True,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._name = node = node_address(name)
        self._topics = topics = Topics(run)
        self._wanted = wanted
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
        ]
        client_id = topics.client_id(f"node/{node}")
        self._session = Session(broker, client_id, subscriptions, presence=topics.status(node))
        self._reporter = Reporter(node, topics, self._session)
        self._clock = RunClock()
        self._connections = 0
        self._unreachable = False
        self._control: Control | None = None
        self._orphaned_at = inf
        self._endpoint: Endpoint | None = None
        self._frames: deque[Incoming] = deque(maxlen=_MOST_FRAMES_WAITING)
        self._set_by: dict[str, dict[str, float]] = {}
        self._priorities: dict[str, float] = {}
        """Those that users' nodes have set, until there is a part to take them."""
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
            except _Over:
                self._state = "stopped"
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
        endpoint, now = self._endpoint, self._clock.now()
        if self._driver is not None:
            self._driver.poll(self._scenario_time())
        if endpoint is not None and now >= 0:
            while self._frames:
                topic, payload = self._frames.popleft()
                endpoint.accept(last_level(topic), payload, now)
            if now >= self._step_at(endpoint):
                self._step(endpoint, now)
            for peer, payload in endpoint.flush(self._clock.now()):
                self._session.queue(self._topics.link(peer, self._name), payload)
        self._reporter.publish_due(self._state, self._endpoint)

    def _scenario_time(self) -> float:
        sensor = self._endpoint.part.sensor if self._endpoint else None
        return self._clock.now() * sensor.tick / sensor.period if sensor else -inf

    def _step_at(self, endpoint: Endpoint) -> float:
        behind = self._control is not None and self._control.round > endpoint.role.round
        if endpoint.pending or (behind and endpoint.part.sensor is None):
            return 0
        return min(endpoint.step_at, self._tick_at)

    def _patience(self) -> float:
        """How long nothing needs doing."""
        wait = self._reporter.deadline - monotonic()
        if self._driver is not None:
            wait = min(wait, self._driver.patience)
        if (endpoint := self._endpoint) is None:
            return wait
        due = 0 if self._frames else min(self._step_at(endpoint), endpoint.flush_at)
        return min(wait, due - self._clock.now())

    def _step(self, endpoint: Endpoint, now: float) -> None:
        tick = now >= self._tick_at
        self._state = "busy"
        endpoint.step(now, tick, self._control.round if self._control else 0)
        role, now = endpoint.role, self._clock.now()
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
        arrived = self._session.poll(timeout)
        self._note_connection()
        for incoming in arrived:
            self._sort(incoming)
        if self._state in ("stopped", "failed"):
            return
        if not self._wanted() or (self._control is not None and self._control.phase == "stop"):
            raise _Over
        if self._endpoint is not None and monotonic() > self._orphaned_at + _ORPHAN_S:
            sensor = self._endpoint.part.sensor
            if sensor is None or not 0 <= self._clock.now() <= sensor.end:
                self._reporter.error = "the launcher is gone"
                raise _Over

    def _sort(self, incoming: Incoming) -> None:
        topic, payload = incoming
        try:
            if len(payload) > MOST_PAYLOAD:
                self._reporter.reject("oversized")
            elif topic == self._topics.control:
                self._on_control(_decode_control(payload) if payload else None)
            elif topic == self._topics.part(self._name):
                self._on_part(_decode_part(payload))
            elif topic == self._topics.ask(self._name):
                self._on_ask(json.decode(payload, type=params.Ask))
            elif topic == self._topics.ask(EVERYONE):
                self._reporter.status_at = 0
            elif self._topics.kind_of(topic) == "client":
                self._on_client(topic, payload)
            else:
                self._frames.append(incoming)
        except UNREADABLE:
            self._reporter.reject("malformed")

    def _note_connection(self) -> None:
        session = self._session
        if session.connections != self._connections:
            self._connections = session.connections
            self._unreachable = False
            self._reporter.status_at = 0
            self._say(f"connected to {session.broker}")
        elif not session.connected and not self._unreachable and session.trouble:
            self._unreachable = True
            self._say(f"cannot reach {session.broker} ({session.trouble}); trying on")

    def _on_control(self, control: Control | None) -> None:
        before = self._control
        if control is None:
            self._control, self._orphaned_at = None, min(self._orphaned_at, monotonic())
            return
        if self._endpoint is not None and control.key != self._endpoint.part.key:
            if before is None and control.phase == "gather":
                raise _Over  # our launcher is gone, and another has begun a run of the same name
            self._reporter.reject("foreign")
            return
        if before is not None and before.key != control.key:
            before = None
        if before is not None and control.serial <= before.serial:
            return
        if self._endpoint is None and control.phase == "stop":
            return  # the end of a run that this node had no part in
        if before is None or control.poll > before.poll:
            self._reporter.status_at = 0
        if control.phase == "run" and self._endpoint is not None:
            self._clock.set(control.clock)
        self._control, self._orphaned_at = control, inf

    def _on_part(self, part: Part) -> None:
        if self._state != "waiting":
            return
        timing = TIMING if part.sensor is None else FIELD_TIMING
        if self._driver is not None and (sensor := part.sensor) is not None:
            names = sensor.layout or [name_of(node) for node in sensor.neighbors]
            self._driver.join(names, sensor.metre, sensor.tick / sensor.period, part.capacity != 1)
        self._endpoint = Endpoint(self._name, part, timing, self._pulse, self._driver)
        self._state = "ready"
        self._take_priorities()
        self._reporter.status_at = 0
        self._say(f"joined run {self._topics.run} ({part.algorithm})")

    def _on_client(self, topic: str, payload: bytes) -> None:
        """A status repeats all that its node has set. Only what is new in it counts."""
        before = self._set_by.pop(topic, {})
        if payload and (now := json.decode(payload, type=ClientStatus).priorities):
            self._set_by[topic] = now
            self._priorities |= {target: p for target, p in now.items() if before.get(target) != p}
            self._take_priorities()

    def _take_priorities(self) -> None:
        if self._endpoint is not None:
            new, self._priorities = self._priorities, {}
            if new and self._endpoint.part.sensor is not None:
                self._endpoint.set({f"priority.{target}": str(p) for target, p in new.items()})

    def _on_ask(self, ask: params.Ask) -> None:
        answer = params.Answer(ask.id, error="the node has no part in a run yet")
        if (endpoint := self._endpoint) is not None:
            try:
                endpoint.set(ask.set)
                keys, writable = params.readable(endpoint.part), params.writable(endpoint.part)
                answer = params.Answer(ask.id, keys, tuple(writable))
            except ValueError as error:
                answer.error = str(error)
        self._session.publish(self._topics.answer(self._name), json.encode(answer))
        self._reporter.status_at = 0

    def _farewell(self) -> None:
        """Offer the last status until the launcher has it, which it shows by leaving."""
        deadline = monotonic() + _FAREWELL_S
        self._reporter.status_at = 0
        while True:
            self._reporter.publish_due(self._state, self._endpoint)
            unheard = self._state == "failed" and not self._connections
            if (self._control is None and not unheard) or not self._wanted():
                return
            if monotonic() > deadline:
                return
            try:
                self._listen(deadline - monotonic())
            except _Over:
                return
