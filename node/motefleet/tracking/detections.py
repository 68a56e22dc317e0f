"""The targets that one sensor hears, and their readings until these are sent.

A target is detected from its first reading until `timeout` seconds pass without one. Where no
timeout is set it follows the target's own rate, so a tag that speaks every five seconds is not lost
between readings and one that speaks ten times a second is not followed long after it has gone.
"""

from collections import deque
from collections.abc import Iterable
from math import inf

from motefleet.sensing.reading import Reading
from motefleet.tracking.config import SensorConfig

_GAPS_KEPT = 8
_GAPS_MISSED = 3
_LEAST_TIMEOUT_S = 2.0
_FIRST_TIMEOUT_S = 12.0  # before any rate is known
_LONGEST_GAP_S = 120.0  # a longer one is an absence, and says nothing of the rate
_MOST_REMEMBERED = 4096


class Heard:
    """What a sensor has heard of one target."""

    __slots__ = ("gaps", "last", "measured", "unsent")

    def __init__(self) -> None:
        self.last = -inf
        """The time of its latest reading, and `measured` of the latest that had a value."""
        self.measured = -inf
        self.gaps: list[float] = []
        self.unsent: deque[tuple[int, list[Reading]]] = deque()
        """Readings by tick, oldest first."""


class Detections:
    def __init__(self, config: SensorConfig) -> None:
        self.config = config
        self.current: dict[str, Heard] = {}
        self._lost: dict[str, Heard] = {}
        """Kept for their rates: a slow tag is lost between readings until its rate is known."""
        self._usual_gap: float | None = None
        self._longest_gap = max(_LONGEST_GAP_S, 2 * config.tick)

    def add(self, tick: int, readings: Iterable[Reading]) -> dict[str, Heard]:
        """Take in a tick's readings, which are in order of time. Return the targets now lost."""
        fresh: dict[str, list[Reading]] = {}
        for reading in readings:
            fresh.setdefault(reading.target, []).append(reading)
        for target, own in fresh.items():
            heard = self.current.get(target) or self._lost.pop(target, None) or Heard()
            self.current[target] = heard
            if 0 < own[0].t - heard.last <= self._longest_gap:
                heard.gaps = [*heard.gaps[1 - _GAPS_KEPT :], own[0].t - heard.last]
                self._usual_gap = _long_gap(heard.gaps) if heard.gaps[1:] else self._usual_gap
            heard.last = max(heard.last, own[-1].t)
            if measured := [reading for reading in own if reading.values]:
                heard.measured = max(heard.measured, measured[-1].t)
                heard.unsent.append((tick, measured))
        t = self.config.time_of(tick)
        lost = {
            target: heard
            for target, heard in self.current.items()
            if target not in fresh and t - heard.last > self._timeout(heard)
        }
        for target in lost:
            self._lost[target] = self.current.pop(target)
        while len(self._lost) > _MOST_REMEMBERED:
            del self._lost[next(iter(self._lost))]
        return lost

    def measuring(self, heard: Heard) -> bool:
        """Whether its recent readings have had values, and were not bare detections."""
        return heard.last - heard.measured <= self._timeout(heard)

    def _timeout(self, heard: Heard) -> float:
        if self.config.leaving:
            return 0
        if self.config.timeout is not None:
            return self.config.timeout
        gap = _long_gap(heard.gaps) if heard.gaps else self._usual_gap
        return _FIRST_TIMEOUT_S if gap is None else max(_GAPS_MISSED * gap, _LEAST_TIMEOUT_S)


def _long_gap(gaps: list[float]) -> float:
    """The second longest, since the longest may be an absence."""
    return sorted(gaps)[-2:][0]
