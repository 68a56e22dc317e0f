"""When a node took no part in its run, as far as it can tell by itself. No I/O."""

from collections import deque
from math import inf
from typing import Literal

from motefleet.transport.wire import Outage

_STALL_S = 2.5
_LATE_ECHO_S = 1.5
_MOST_KEPT = 32


class Outages:
    """Times are of the run's clock. `rate` makes them the scenario's."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self.latest: deque[Outage] = deque(maxlen=_MOST_KEPT)
        self._listened = self._heard = inf
        self._offline, self._starting = False, True

    def listened(self, now: float, connected: bool, heard: bool, echo: float | None) -> bool:
        """Say whether an outage has just ended. `echo` is when a beacon of its own was sent.

        A dead connection is noticed late, so its outage counts from the last thing that came by it.
        """
        before, since = self.latest[-1] if self.latest else None, min(self._heard, now)
        self._offline |= not connected
        if connected:
            if self._starting and now < since + _LATE_ECHO_S:  # a resumed node's first connection
                self._offline = False
            self._starting = False
            if now > self._listened + _STALL_S and not self._offline:
                self._add(self._listened, now, "stalled")
            elif self._offline or (echo is not None and now > echo + _LATE_ECHO_S):
                self._add(since, now, "broker")
            since, self._offline = now if heard or self._offline else since, False
        self._listened, self._heard = now, since
        return bool(self.latest) and self.latest[-1] is not before

    def _add(self, start: float, end: float, cause: Literal["broker", "stalled"]) -> None:
        start, end = round(start * self._rate, 3), round(end * self._rate, 3)
        if self.latest and self.latest[-1].cause == cause and start <= self.latest[-1].end:
            start = self.latest.pop().start
        self.latest.append(Outage(start, end, cause))
