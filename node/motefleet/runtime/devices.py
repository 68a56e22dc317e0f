"""Opening the devices that a node's drivers name, among them those that speak MQTT."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from importlib import import_module
from time import monotonic

from msgspec.structs import replace

from motefleet.errors import InputError, unknown
from motefleet.estimation.models import quantities
from motefleet.model.addresses import node_address
from motefleet.sensing.command import Command
from motefleet.sensing.decoder import Decoder
from motefleet.sensing.hardware import Device
from motefleet.sensing.local_sources import File, Serial, Udp
from motefleet.sensing.names import Names
from motefleet.sensing.sources import WAIT_S, Down, Line, Source, cause_of
from motefleet.sensing.spec import Spec, parse
from motefleet.transport.broker import Broker
from motefleet.transport.session import Incoming, Retained, Session
from motefleet.transport.topics import Topics

_TASK_S = 0.05
_ACTIVE_S = 15.0
_MOST_TOPICS = 4096


class Mqtt(Source):
    """A connection of its own, so that a slow broker or a flood does not hold up the node's link.

    A broker repeats its retained messages whenever the connection comes back. One that equals the
    last message of its topic is counted and dropped.
    """

    longest_wait_s = 30.0  # after a refusal; the session itself waits out a broker that is away

    def __init__(
        self, broker: Broker, client_id: str, topic: str, task_topic: str, trial: bool = False
    ) -> None:
        super().__init__(f"{topic} at {broker}", trial)
        self._connect: Callable[[], Session] = lambda: Session(broker, client_id, [topic])
        self._task_topic = task_topic
        self._task: deque[bytes] = deque(maxlen=1)
        self._active_until = 0.0
        self._latest: dict[str, int] = {}
        """The hash of each topic's last message."""
        self._repeated = 0

    @property
    def lost(self) -> dict[str, int]:
        return super().lost | {"retained message that came again": self._repeated}

    def open(self) -> None:
        self._session, self._connections = self._connect(), 0

    def reopened(self) -> None:
        """It is back only once it has connected."""

    def receive(self) -> None:
        session = self._session
        # A task waits for the end of this poll, but only a device that reports is given one.
        arrived = session.poll(_TASK_S if monotonic() < self._active_until else WAIT_S)
        if session.connections != self._connections:
            if self._connections or self.trouble:
                super().reopened()
            self._connections = session.connections
        for message in arrived:
            self._take(message)
        if not session.connected and session.trouble:
            self.report(Down(session.trouble))
        elif session.connected and self._task:
            session.publish(self._task_topic, self._task.pop())

    def send(self, data: bytes) -> None:
        self._task.append(data.rstrip())

    def release(self) -> None:
        self._session.close()

    def _take(self, message: Incoming) -> None:
        (topic, payload), now, latest = message, monotonic(), self._latest
        self._active_until = now + _ACTIVE_S
        if latest.pop(topic, None) == hash(payload) and isinstance(message, Retained):
            self._repeated += 1
        else:
            whole = payload.lstrip().startswith((b"{", b"[")) and not re.search(rb"}\s+{", payload)
            for text in [payload] if whole else payload.splitlines():
                self.put(Line(now, text, topic))
        latest[topic] = hash(payload)
        if len(latest) > _MOST_TOPICS:
            del latest[next(iter(latest))]


def own_broker(spec: Spec) -> Broker | None:
    """The broker that a driver names in place of the run's."""
    if (url := spec.option("broker")) is None:
        return None
    broker, authority = Broker.parse(url, "--driver: broker"), spec.option("authority")
    user, password_file = spec.option("user"), spec.option("password-file")
    if authority is not None and not broker.tls:
        raise InputError(f"--driver: authority is for a broker at mqtts://, not {broker}")
    if password_file is not None and user is None:
        raise InputError("--driver: password-file needs user=")
    return replace(broker, authority=authority, user=user, password_file=password_file)


def open_devices(
    specs: Sequence[Spec], node: str, broker: Broker, topics: Topics, trial: bool = False
) -> list[Device]:
    """`broker` and `topics` are the run's. `trial` is as for a `Source`."""
    known, devices = quantities(), list[Device]()
    with ExitStack() as undo:
        for spec in [spec.for_node(node) for spec in specs if spec.kind != "none"]:
            for quantity in spec.options.get("use", ()):
                if quantity not in known:
                    raise InputError(f"--driver: use: {unknown('quantity', quantity, known)}")
            # Tags that do not name themselves must not be taken for one another.
            tag = f"tag-{node}-{len(devices) + 1}" if devices else f"tag-{node}"
            decoder = Decoder(spec, node, tag, known)
            source = _source(spec, node_address(node), broker, topics, trial)
            undo.callback(source.close)
            try:
                devices.append(Device(source, decoder))
            except OSError as error:
                raise InputError(f"--driver: {source.name}: {cause_of(error)}") from error
        undo.pop_all()
    return devices


def warm_up(drivers: Iterable[str]) -> None:
    """Load, before a fork, what each node with these drivers would load for itself."""
    for spec in map(parse, drivers):
        Decoder(spec.for_node("node"), "node", "tag", quantities()).decode(Line(0, b"?"))
        if spec.kind == "serial":
            with suppress(ImportError):
                import_module("serial")
    Names(["node"]).find("NODE")


def _source(spec: Spec, address: str, broker: Broker, topics: Topics, trial: bool) -> Source:
    if spec.kind == "command":
        return Command(spec.words, trial)
    if spec.kind != "mqtt":
        return {"file": File, "serial": Serial, "udp": Udp}[spec.kind](spec.words[0], trial)
    client_id = topics.client_id(f"driver/{address}/{os.urandom(4).hex()}")
    topic = spec.words[0] if spec.words else topics.sense(address)
    return Mqtt(own_broker(spec) or broker, client_id, topic, topics.task(address), trial)
