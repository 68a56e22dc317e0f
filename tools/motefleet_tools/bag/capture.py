"""From a broker into a bag, with what was missed fetched from the nodes.

What has been recorded of the nodes' numbered streams is saved at the start of each part. So after
a restart or a failed write, the last part alone says what must still be fetched. How long the
recorder was away is read off the run's clock, since a Pi may not know the time of day.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Thread
from time import monotonic, sleep
from typing import Protocol

from msgspec import json

from motefleet.errors import InputError
from motefleet.runtime.params import Ask
from motefleet.transport.broker import Broker
from motefleet.transport.session import Incoming
from motefleet.transport.topics import LAUNCHER, Topics
from motefleet.transport.wire import UNREADABLE, Beacon, Control, Stream
from motefleet_tools.bag import layout
from motefleet_tools.bag.part_reader import PartReader
from motefleet_tools.bag.run_watch import RunWatch
from motefleet_tools.bag.split_writer import SplitWriter, last_part
from motefleet_tools.launch.standing import StandingRun, find_run
from motefleet_tools.timeline.streams import Message, Streams

POLL_S = 0.05
STREAMS: tuple[Stream, ...] = ("notices", "journal")
_READ_BACK = ("status", "track", "shortage", "journal", "clock")
_FLUSH_S = 0.5
_NAP_S = 0.01
_LONGEST_NAP_S = 0.05
_BUSY_RATE = 1000  # messages a second, from which the naps grow
_ASK_S = 5.0
_SLICE = 250  # messages between two looks at the size of the part


class Subscriber(Protocol):
    broker: Broker

    @property
    def connected(self) -> bool: ...
    def poll(self, timeout: float) -> list[Incoming]: ...
    def publish(self, topic: str, payload: bytes) -> None: ...


def streams_before(part: PartReader, topics: Topics, wanted: Sequence[Stream] = STREAMS) -> Streams:
    """What had been recorded when this part began."""
    streams = Streams(topics, wanted)
    if (saved := part.opening(layout.STREAMS)) is not None:
        try:
            streams.load(saved)
        except UNREADABLE as error:
            raise InputError(f"{part.path}: its {layout.STREAMS} cannot be read") from error
    return streams


class Capture:
    """Call `poll` in a loop. Messages are stamped by the monotonic clock.

    `say` is told when writing fails and when it works again. `on_run` is called when a run shows
    up, before its first message is written, and may change the bag.
    """

    def __init__(
        self,
        subscriber: Subscriber,
        topics: Topics,
        say: Callable[[str], None],
        *,
        keep: Callable[[str], bool] | None = None,
        wanted: Sequence[Stream] = STREAMS,
        on_run: Callable[[], None] = lambda: None,
    ) -> None:
        self.watch = RunWatch(topics)
        self.streams = Streams(topics, wanted)
        self.writer: SplitWriter | None = None
        self.fetched = 0
        """How many replies have brought something."""
        self.written_t = 0.0
        """Up to this time of the scenario, writing had not failed."""
        self._subscriber, self._topics, self._say = subscriber, topics, say
        self._keep, self._wanted, self._on_run = keep, wanted, on_run
        self._links = topics.all_of("link").removesuffix("#")
        self._zero = self._quiet_at = monotonic()
        self._flush_at = self._polled_at = self._ask_at = 0.0
        self._connected, self._writing = subscriber.connected, False
        self._rank, self._runs, self._said = (-1, False), 0, ""
        self._lead: float | None = None
        """Until a beacon comes: how far the bag's time was ahead of the run's clock."""
        self._search: Thread | None = None
        self._found: list[StandingRun] = []

    @property
    def now(self) -> float:
        """The bag's time."""
        return monotonic() - self._zero

    def start(self, writer: SplitWriter) -> None:
        """Write to this bag from now on, beginning with how the run stands."""
        self.stop()
        self.writer, self._zero, self._runs = writer, monotonic() - writer.time, self.watch.runs
        self._rank = (0, True) if writer.scenario else (-1, False)
        self.streams, self._writing = Streams(self._topics, self._wanted), False
        writer.opening, self._lead = self._opening, None
        self._tend()

    def stop(self) -> None:
        if (writer := self.writer) is not None:
            if writer.label.filtered:  # its messages do not show what it lacks
                writer.attach(layout.STREAMS, self.streams.save())
            writer.close()
            self._report(writer)
            self.writer = None

    def poll(self) -> None:
        """Waits a moment first, since waking for each message costs more than writing it."""
        busy = self._polled_at - self._quiet_at
        nap = min(max(busy / 20, _NAP_S), _LONGEST_NAP_S)
        sleep(max(self._polled_at + nap - monotonic(), 0))
        self.take(arrived := self._subscriber.poll(POLL_S))
        if len(arrived) < _BUSY_RATE * nap:
            self._quiet_at = self._polled_at

    def take(self, arrived: Sequence[Incoming]) -> None:
        self._polled_at = now = monotonic()
        if self._subscriber.connected and not self._connected:
            self.watch.reconnected(now)
        self._connected = self._subscriber.connected
        for at in range(0, len(arrived) or 1, _SLICE):
            self._take(arrived[at : at + _SLICE])
        self._ask_for_scenario(now)
        if (writer := self.writer) is None:
            return
        if (scenario := self.watch.scenario) and scenario.rank > self._rank:
            self._rank = scenario.rank
            writer.attach(layout.SCENARIO, scenario.document)
        if self._writing and self._connected:
            for request in self.streams.requests(self.now):
                self._subscriber.publish(*request)
        if now >= self._flush_at:
            self._flush_at = now + _FLUSH_S
            writer.flush()
            if not writer.trouble:  # journals come a moment after their time
                self.written_t = max(round(self.streams.t - 4 * _FLUSH_S, 3), 0)
        self._report(writer)

    def _take(self, arrived: Sequence[Incoming]) -> None:
        self._tend()
        kept: list[Message] = []
        links, now = self._links, self.now
        for message in arrived:
            if message[0].startswith(links):  # nearly all, and of no concern to the rest
                kept.append(message)
                continue
            topic, payload = message
            if self.watch.take(self._polled_at, topic, payload):
                self._write(kept)
                writer, kept = self.writer, []
                self._begin_run()
                now = self.now
                if self.writer is not writer:  # which began with this message
                    continue
            if self._lead is not None and self._moves_on(topic, payload):
                self._write(kept)
                self._tend()
                kept, now = [], self.now
            if topic != self._topics.answer(LAUNCHER):  # large, and attached
                passed = self.streams.take(now, topic, payload)
                self.fetched += bool(passed) and passed[0][0] != topic
                kept += passed
        self._write(kept)

    def _begin_run(self) -> None:
        self._on_run()
        if self._runs not in (0, self.watch.runs):  # its numbers start again
            self.streams = Streams(self._topics, self._wanted)
        self._runs, self._ask_at = self.watch.runs, 0

    def _tend(self) -> None:
        if (writer := self.writer) is not None:
            self._report(writer)
            was_writing = self._writing and not writer.trouble
            self._writing = writer.tend(self.now)
            if self._writing and not was_writing:
                for topic, payload in (held := [*self.watch.held.items()]):
                    if self._moves_on(topic, payload):
                        writer.tend(self.now)
                    self.streams.take(self.now, topic, payload)
                self._write(held)

    def _moves_on(self, topic: str, payload: bytes) -> bool:
        """Add the time for which the recorder was away, if this message tells it."""
        if self._lead is None or (clock := self._clock_in(topic, payload)) is None:
            return False
        self._zero -= max(clock + self._lead - self.now, 0)
        if topic != self._topics.control:  # the launcher's word may be old
            self._lead = None
        return True

    def _write(self, messages: list[Message]) -> None:
        if self.writer is not None and messages:
            keep = self._keep
            self.writer.write_all(messages if keep is None else [m for m in messages if keep(m[0])])

    def _opening(self) -> dict[str, bytes]:
        assert self.writer is not None
        if self.writer.trouble or not self._writing:  # go by what did reach the disk
            self.streams = Streams(self._topics, self._wanted)
            if (part := last_part(self.writer.path)) is not None:
                self.streams = streams_before(part, self._topics, self._wanted)
                kind_of = self._topics.kind_of
                for message in part.messages(lambda topic: kind_of(topic) in _READ_BACK):
                    self.streams.take(*message)
                    if (clock := self._clock_in(*message[1:])) is not None:
                        self._lead = message.time - clock
        return {layout.STREAMS: self.streams.save()}

    def _clock_in(self, topic: str, payload: bytes) -> float | None:
        with suppress(*UNREADABLE):
            if topic == self._topics.control:
                control = json.decode(payload, type=Control)
                return control.clock if control.phase == "run" else None
            if self._topics.kind_of(topic) == "clock":
                beacon = json.decode(payload, type=Beacon)
                return None if beacon.asking else beacon.clock
        return None

    def _report(self, writer: SplitWriter) -> None:
        if writer.trouble and not self._said:
            self._say(f"{writer.trouble}; the recording pauses until there is room")
        elif self._said and not writer.trouble:
            self._say(f"{writer.path}: the recording goes on, in part {writer.label.part}")
        self._said = writer.trouble

    def _ask_for_scenario(self, now: float) -> None:
        """Ask the launcher or, in a thread since that takes seconds, the nodes."""
        watch = self.watch
        while self._found:
            about = self._found.pop().about
            with suppress(*UNREADABLE):
                watch.describe(
                    about.key, (about.revision, about.whole), json.encode(about.document)
                )
        rank = max(self._rank, watch.scenario.rank) if watch.scenario else self._rank
        if watch.key is None or rank[1] or now < self._ask_at:
            return
        self._ask_at = now + _ASK_S
        if watch.launcher:
            self._subscriber.publish(self._topics.ask(LAUNCHER), json.encode(Ask("bag")))
        elif rank[0] < 0 and not (self._search and self._search.is_alive()):
            self._search = Thread(target=self._find_run, daemon=True)
            self._search.start()

    def _find_run(self) -> None:
        with suppress(InputError):  # it is tried again
            self._found.append(find_run(self._subscriber.broker, self._topics))
