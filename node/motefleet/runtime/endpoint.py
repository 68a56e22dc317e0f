"""A role on top of a link: encoded frames in, encoded frames out.

All times are of the run's clock, which the caller brings. The only I/O is the sensor's driver.
"""

from collections import Counter
from collections.abc import Callable
from functools import cache, reduce
from math import inf
from operator import or_
from random import Random
from typing import Any

from msgspec import DecodeError, Raw, json
from msgspec.structs import replace

from motefleet.algorithms import Message
from motefleet.model.addresses import node_of
from motefleet.runtime.params import changed, writable
from motefleet.runtime.sampler import Sampler
from motefleet.runtime.simulated import Simulated
from motefleet.runtime.solver_role import even
from motefleet.runtime.tracking_role import make_role
from motefleet.sensing.driver import FIELD, Driver, Recorded
from motefleet.tracking.config import Timeouts
from motefleet.transport.link import Link, Stale, Timing
from motefleet.transport.network_faults import FaultyNetwork
from motefleet.transport.wire import (
    MOST_PAYLOAD,
    UNREADABLE,
    DriverReport,
    Envelope,
    Frame,
    Part,
    Report,
    Step,
)

MOST_PEERS = 20_000
_SLOW_S = 0.15
_EPOCH_S = 0.02  # a smaller change of the time of day is not worth a line in the journal

_encode = json.Encoder().encode
_decode_frame = json.Decoder(Frame).decode


@cache
def envelope_decoder(types: tuple[type[Message], ...]) -> Callable[[Any], Envelope[Message]]:
    """A decoder of envelopes that hold any of these messages, and nothing else."""
    generic: Any = Envelope
    return json.Decoder(generic[reduce(or_, types)]).decode


def brief(part: Part) -> Part:
    """Without what only its driver and later tools need, as a journal holds it."""
    return replace(part, readings=(), scenario="")


class Endpoint:
    """Everything in a node above the broker connection."""

    def __init__(
        self,
        name: str,
        part: Part,
        timing: Timing,
        pulse: Callable[[], None] | None = None,
        driver: Driver | None = None,
    ) -> None:
        self.part = part
        self.role = make_role(name, part, pulse)
        give_up = Timeouts(part.sensor).give_up if part.sensor else inf
        self._link = Link(part.key, part.incarnation, timing, give_up)
        self.journal: list[Step] = []
        """Steps not yet taken away by the caller, if the part asks for them."""
        self._name = name
        self._decode = envelope_decoder(self.role.message_types)
        rng = Random(f"{part.seed}/net/{name}/{part.incarnation}")
        self._network = FaultyNetwork(name, part.network_faults, rng)
        self._params: dict[str, str] = {}
        self._set: dict[str, str] = {}
        """All the keys that users have set, and `_given` the part without them."""
        self._given = part
        self._updated = False
        self.epoch: float | None = None
        """The Unix time at which the run's clock read 0. The caller keeps it up to date."""
        self._told_epoch = 0.0
        self._hardware = driver
        self._driver = driver or self._own_driver()
        restarted = part.incarnation > 1
        self._sampler = Sampler(part.sensor, self._driver, restarted) if part.sensor else None
        self._started = False
        self._inbox: list[Envelope[Message]] = []
        self._took: list[tuple[str, int, int, int]] = []
        self._looped = 0
        self._rejected: Counter[str] = Counter()
        self.sent: Counter[str] = Counter()
        """Envelopes of the present round, by node; `received` likewise."""
        self.received: Counter[str] = Counter()

    @property
    def pending(self) -> bool:
        """Whether something waits for the next step."""
        news = self._inbox or self._link.given_up or self._params or self._driver.foreign
        return bool(news) or self._updated or not self._started

    @property
    def step_at(self) -> float:
        """When the next step is due, if nothing arrives and no agent is ticking."""
        if self._sampler is None:
            return inf
        return min(self._sampler.due(self.role.detecting), self.role.deadline)

    @property
    def flush_at(self) -> float:
        """When `flush` next has work without new input."""
        return min(self._link.deadline, self._network.deadline)

    def rejected(self) -> dict[str, int]:
        """How much input was dropped, by cause."""
        readings = self._driver.dropped.total()
        return dict(self._rejected + Counter(foreign=self.role.strays, readings=readings))

    def report(self) -> Report:
        report = self.role.report()
        fields = Counter({FIELD + name: count for name, count in self._driver.unused.items()})
        dropped, trouble = self._driver.dropped + fields, self._driver.trouble()
        if (sources := self._driver.sources()) or dropped or trouble:
            report.driver = DriverReport(dict(dropped), tuple(trouble), tuple(sources))
        return report

    def set(self, texts: dict[str, str]) -> None:
        """Set keys from the next step on. Raises ValueError, and sets none, if one is unfit."""
        self.part = changed(self.part, texts)
        self._network.faults = self.part.network_faults
        self._params |= texts
        self._set |= texts

    def update(self, part: Part, now: float) -> None:
        """Take a later revision from the next step on. Keys set by hand stay unless it differs."""
        assert self._sampler is not None
        assert part.sensor is not None
        old, new = writable(self._given), writable(part)
        self._set = {key: text for key, text in self._set.items() if old.get(key) == new.get(key)}
        self._given = replace(part, incarnation=self.part.incarnation)
        self.part, self._updated = changed(self._given, self._set), True
        self._network.faults = self.part.network_faults
        self._sampler.config = part.sensor
        if self._hardware is None:
            self._driver = self._own_driver()
            self._sampler.change_driver(self._driver, now)

    def accept(self, sender: str, payload: bytes, now: float) -> None:
        """Take in a frame. One that is unfit in any part is counted, and dropped whole."""
        if len(payload) > MOST_PAYLOAD:
            self._rejected["oversized"] += 1
            return
        try:
            frame = _decode_frame(payload)
            if frame.key != self.part.key or not self._link.has_room(sender, MOST_PEERS):
                self._rejected["foreign"] += 1
                return
            read = {id(raw): self._decode(raw) for raw in frame.data}
            if any(node_of(envelope.sender) != sender for envelope in read.values()):
                self._rejected["foreign"] += 1  # the broker vouches only for the topic's sender
                return
            first, due = self._link.receive(sender, frame, now)
        except UNREADABLE:
            self._rejected["malformed"] += 1
        except Stale:
            self._rejected["stale"] += 1
        else:
            if due:
                self._inbox += [read.get(id(raw)) or self._decode(raw) for raw in due]
                self._took.append((sender, frame.inc, first, len(due)))

    def step(self, now: float, tick: bool, round_: int = 0) -> None:
        """Hand the role what has arrived, and queue what it answers."""
        step = Step(now, tick, round_, self._took, dead=tuple(self._link.given_up))
        inbox, self._inbox, self._took, self._started = self._inbox, [], [], True
        self._link.given_up.clear()
        step.params, self._params = self._params, {}
        if self._updated:
            step.part, self._updated = brief(self.part), False
        if self._sampler is not None and abs((self.epoch or 0) - self._told_epoch) > _EPOCH_S:
            step.epoch = self._told_epoch = round(self.epoch or 0, 3)
        role, driver = self.role, self._driver
        step.foreign, driver.foreign = driver.foreign, []
        if self._sampler is not None:
            step.sample = self._sampler.sample(now, role.detecting)
            step.missed, self._sampler.missed = self._sampler.missed, []
            if (round_trip := self._link.round_trip) > _SLOW_S:
                step.lag = round(round_trip, 2)
        if self.part.journal:
            self.journal.append(step)
        round_, serving = role.round, role.serving
        out = role.run(inbox, step)
        if role.serving != serving:
            driver.task(role.serving)
        if role.round != round_:
            self.sent, self.received = Counter(), Counter()
        if self._sampler is None:
            self.received.update([node_of(e.sender) for e in inbox if even(e.round) == role.round])
        self._post(out)

    def flush(self, now: float) -> list[tuple[str, bytes]]:
        """The frames to publish now, each with its receiving node."""
        frames = [(peer, _encode(frame)) for peer, frame in self._link.flush(now)]
        return self._network.pass_on(frames, now)

    def _own_driver(self) -> Driver:
        part = self.part
        if part.world is None or part.sensor is None:
            return Recorded(part.readings)
        life = part.incarnation + part.revision
        return Simulated(part.world, self._name, part.sensor.placement, life)

    def _post(self, out: list[Envelope[Message]]) -> None:
        checked = None
        for envelope in out:
            node = node_of(envelope.receiver)
            if self.part.sensor is None:
                self.sent[node] += 1
            if node == self._name:
                self._inbox.append(envelope)
                continue
            encoded = _encode(envelope)
            if envelope.message is not checked:
                checked = envelope.message
                self._check(encoded, checked)
            self._link.send(node, Raw(encoded))
        if looped := len(self._inbox):
            self._took.append((self._name, self.part.incarnation, self._looped, looped))
            self._looped += looped

    def _check(self, encoded: bytes, message: Message) -> None:
        """Fail here on a message that its receiver would drop, since the link would never rest."""
        if len(encoded) > MOST_PAYLOAD // 2:
            raise ValueError(f"a {type(message).__name__} is over {MOST_PAYLOAD // 2:,} bytes")
        try:
            self._decode(encoded)
        except DecodeError as error:
            raise TypeError(f"{message!r} does not fit the declared messages: {error}") from error
