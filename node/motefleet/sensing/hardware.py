"""The driver for real devices: any number of sources, each with its own decoder."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from math import inf
from time import monotonic

from msgspec import json

from motefleet.sensing.decoder import Decoded, Decoder, Dropped
from motefleet.sensing.driver import Driver, SourceState
from motefleet.sensing.local_sources import Serial
from motefleet.sensing.names import Names
from motefleet.sensing.reading import Reading
from motefleet.sensing.sources import Line, Source
from motefleet.sensing.trouble import TroubleList

MOST_TARGETS = 256
MOST_READINGS = 100_000
"""Both limits hold for what comes in one tick."""
MOST_HZ = 500
"""Of one sensor and tag. A driver that prints without pause must not swamp the estimator."""
BEFORE_THE_START = "came before the run began"
SILENT_S = 3.0
"""A source is reported if it has sent nothing after this long in a run."""

_POLL_S = 0.2
_RELAY_S = 0.02
_SLOT_S = 0.2
_MOST_CAUSES = 64
_LONGEST_CAUSE = 120
_WAKE_AFTER_S = 1.0
_WAKE_STEP_S = 0.5
_WAKE_AGAIN_S = 15.0


class Device:
    """A source and its decoder. It wakes a serial device that sends no readings.

    The command that starts a device's output may also stop it, so it listens first.
    """

    def __init__(self, source: Source, decoder: Decoder) -> None:
        self.source = source
        self.decoder = decoder
        can_wake = decoder.format is not None and isinstance(source, Serial)
        self._wake = decoder.formats[decoder.format or ""].wake if can_wake else ()
        self._wake_at = monotonic() + _WAKE_AFTER_S if self._wake else inf
        self._step = self._restarts = 0
        self._decoding_since = 0.0
        self._task: bytes | None = None
        source.start()

    def tell(self, task: bytes) -> None:
        """Send a task now, and again after each restart."""
        self._task = task
        # A maker's firmware would take the task for a command.
        if {self.decoder.format, *self.decoder.seen} <= {None, "json"}:
            self.source.write(task)

    def take(self) -> Iterator[tuple[Line, list[Decoded | Dropped]]]:
        """The lines that have come, each with what became of it."""
        records, source = self.decoder.records, self.source
        if source.restarts != self._restarts:
            self._restarts = source.restarts
            if self._wake:
                self._step, self._wake_at = 0, monotonic() + _WAKE_AFTER_S
            if self._task is not None:
                self.tell(self._task)
        for line in source.take():
            if self._decoding_since < (restarted_at := source.restarted_at) <= line.arrived:
                self._decoding_since = restarted_at
                self.decoder.forget_clocks()
            yield line, self.decoder.decode(line)
        now = monotonic()
        if self._wake and self.decoder.records > records:
            self._step, self._wake_at = 0, now + _WAKE_AGAIN_S
        elif now >= self._wake_at:
            self.source.write(self._wake[self._step])
            self._step = (self._step + 1) % len(self._wake)
            self._wake_at = now + (_WAKE_STEP_S if self._step else _WAKE_AGAIN_S)


class Hardware(Driver):
    """`say` is told at once when a device has trouble, and when it is back."""

    def __init__(
        self, node: str, devices: Sequence[Device], say: Callable[[str], None] = lambda _: None
    ) -> None:
        super().__init__()
        self._say = say
        self.devices = devices
        self._node = node
        self._rate = 1.0
        self._several = False
        self._fresh: list[Reading] = []
        self._targets: set[str] = set()
        self._count = 0
        self._in_slot: Counter[tuple[str, str, float]] = Counter()
        self._begun = self._relays = False
        self._troubles = TroubleList()
        self._down: set[Source] = set()
        """Those whose trouble `say` has been told of, until they are back."""
        self._silent_at = inf

    def join(self, sensors: Collection[str], metre: float, rate: float, several: bool) -> None:
        """Learn the layout's names and unit, and the scenario's seconds in a second.

        `several` says that the sensor may serve more than one target.
        """
        self._rate, self._several, layout = rate, several, Names(sensors)
        for device in self.devices:
            device.decoder.layout, device.decoder.metre = layout, metre

    @property
    def patience(self) -> float:
        """How long `poll` can wait. Other sensors' readings should reach them within the tick."""
        if any(device.source.waiting for device in self.devices):
            return 0
        return _RELAY_S if self._relays else _POLL_S if self.devices else inf

    def trouble(self) -> list[str]:
        sources = [device.source for device in self.devices]
        silent = [s for s in sources if s.state.state == "silent" and monotonic() > self._silent_at]
        return [*self._troubles.texts, *(f"{source.name}: {source.silence}" for source in silent)]

    def sources(self) -> list[SourceState]:
        return [device.source.state for device in self.devices]

    def poll(self, t: float) -> None:
        now, lost = monotonic(), Counter[str]()
        if t >= 0:
            self._silent_at = min(self._silent_at, now + SILENT_S)
        for device in self.devices:
            for _, outcomes in device.take():
                for outcome in outcomes:
                    if isinstance(outcome, Dropped):
                        tally(self.dropped, outcome.cause)
                    else:
                        self._accept(outcome, t - (now - outcome.taken) * self._rate)
            lost.update(device.source.lost)
            self._note_trouble(device.source, now)
        self.dropped |= lost

    def read(self, t: float) -> list[Reading]:
        due = sorted((r for r in self._fresh if r.t <= t), key=lambda reading: reading.t)
        self._fresh = [reading for reading in self._fresh if reading.t > t]
        self._targets, self._count = set(), len(self._fresh)
        recent = monotonic() // _SLOT_S - 1
        self._in_slot = Counter({key: n for key, n in self._in_slot.items() if key[2] >= recent})
        return due

    def task(self, targets: Sequence[str]) -> None:
        task: dict[str, object] = {"measure": next(iter(targets), None)}
        if self._several:
            task["targets"] = list(targets)
        for device in self.devices:
            device.tell(json.encode(task) + b"\n")

    def close(self) -> None:
        for device in self.devices:
            device.source.close()

    def _note_trouble(self, source: Source, now: float) -> None:
        while source.untold:
            if text := self._troubles.add(source.name, source.untold.popleft(), now):
                self._say(text)
                if source.trouble:
                    self._down.add(source)
        if source in self._down and not source.trouble:
            self._down.remove(source)
            self._say(f"{source.name}: is back")

    def _accept(self, decoded: Decoded, t: float) -> None:
        if t < 0:  # hardware is on before a run, so this is news only if nothing comes later
            if not self._begun:
                self.dropped[BEFORE_THE_START] += 1
            return
        self._begun = True
        del self.dropped[BEFORE_THE_START]
        if len(self._targets) >= MOST_TARGETS and decoded.target not in self._targets:
            self.dropped[f"over {MOST_TARGETS} tags in a tick: give the driver follow="] += 1
            return
        if self._count >= MOST_READINGS:
            self.dropped[f"over {MOST_READINGS:,} readings in a tick"] += 1
            return
        slot = decoded.sensor, decoded.target, decoded.taken // _SLOT_S
        if self._in_slot[slot] >= MOST_HZ * _SLOT_S:
            self.dropped[f"over {MOST_HZ} a second of one tag"] += 1
            return
        self._in_slot[slot] += 1
        self._targets.add(decoded.target)
        self._count += 1
        for field in decoded.unused:
            tally(self.unused, field)
        if decoded.sensor == self._node:
            self._fresh.append(Reading(round(t, 6), decoded.target, decoded.values))
        else:
            self._relays = True
            self.foreign.append(
                Reading(round(t, 6), decoded.target, decoded.values, decoded.sensor)
            )


def tally(counts: Counter[str], cause: str) -> None:
    """Count a cause. It may hold a device's own text, so the list of causes is bounded."""
    cause = cause[:_LONGEST_CAUSE]
    counts[cause if cause in counts or len(counts) < _MOST_CAUSES else "other"] += 1
