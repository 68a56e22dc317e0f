"""Where a sensor's readings come from. Nothing downstream knows which kind of driver it was."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from math import inf
from typing import Literal

from msgspec import Struct

from motefleet.sensing.reading import Reading

FIELD = "field "
"""In a result's `dropped`, what comes before the name of a field that was not used."""


class SourceState(Struct, frozen=True):
    """One of a node's ports, commands, files or topics at present."""

    name: str
    state: Literal["up", "silent", "down"]
    """It is silent while it is open and no line has ever come."""
    restarts: int = 0
    cause: str | None = None
    """Why it is down."""


class Driver:
    """A source of readings. Times are the scenario's seconds, and no method may block."""

    def __init__(self) -> None:
        self.dropped: Counter[str] = Counter()
        """Input that was not used, by cause."""
        self.unused: Counter[str] = Counter()
        """Fields that were not used, of readings that were, by name."""
        self.foreign: list[Reading] = []
        """Readings for other sensors, for the node to take away and pass on."""

    def trouble(self) -> list[str]:
        """What has gone wrong with its sources, the latest last. The oldest are forgotten."""
        return []

    def sources(self) -> list[SourceState]:
        return []

    def poll(self, t: float) -> None:
        """Take in what the hardware has sent, as read at `t`. Before the start `t` is negative."""

    def read(self, t: float) -> list[Reading]:
        """The readings taken up to `t` that have not been handed out yet, in order of time."""
        raise NotImplementedError

    def next_time(self) -> float:
        """The earliest time that a further reading can have."""
        return -inf

    def task(self, targets: Sequence[str]) -> None:
        """Told whenever the targets to measure change."""

    def close(self) -> None:
        """Called once, at the end."""


class Recorded(Driver):
    """Plays one sensor's share of a log, or of what the simulated world has worked out."""

    def __init__(self, readings: Sequence[Reading]) -> None:
        super().__init__()
        self._readings = readings
        self._next = 0

    def read(self, t: float) -> list[Reading]:
        first = self._next
        self._next = bisect_right(self._readings, t, first, key=lambda reading: reading.t)
        return list(self._readings[first : self._next])

    def next_time(self) -> float:
        return self._readings[self._next].t if self._next < len(self._readings) else inf
