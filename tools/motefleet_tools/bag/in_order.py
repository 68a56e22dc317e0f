"""A bag's messages, with the estimates that were recorded late put back at their own times.

A first pass follows the run's clock and finds them. They can be any time late and any number, so
they wait in a temporary SQLite file.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from heapq import merge
from math import inf

from msgspec import Struct, json

from motefleet.transport.wire import PROTOCOL, UNREADABLE, Beacon, Control
from motefleet_tools.bag.reader import Bag, Recorded
from motefleet_tools.scenario.schema import Moving
from motefleet_tools.timeline.followed_clock import FollowedClock

_CLOCKS = ("control", "clock")
_LATE_TICKS = 3
_LATE_S = 1.0
_SETTLING_S = 10.0  # by when a beacon has corrected a stale word of the launcher's


class _Timed(Struct):
    t: float


_decode_timed = json.Decoder(_Timed).decode


class _Lateness:
    def __init__(self, bag: Bag, settings: Moving, rate: float) -> None:
        self._topics, self._rate, self._settled_at = bag.topics, rate, bag.start + _SETTLING_S
        self._allowed = _LATE_TICKS * settings.tick / rate + _LATE_S
        self._clock = FollowedClock()
        self.saw_start = False
        self.zero = inf
        """The bag's time at which the run's clock read 0, as its first readings have it."""

    def proper_time(self, message: Recorded) -> float | None:
        """Of an estimate that is late. It must be shown all that tells the time, too."""
        time, topic, payload = message
        kind = self._topics.kind_of(topic)
        with suppress(*UNREADABLE):
            if kind == "track":
                late = self._clock.now(time) - _decode_timed(payload).t / self._rate
                return time - late if late > self._allowed else None
            if topic == self._topics.control:
                control = json.decode(payload, type=Control)
                self.saw_start |= control.phase == "gather"
                if control.phase == "run":
                    self._set(time, control.clock)
            elif kind == "clock" and not (beacon := json.decode(payload, type=Beacon)).asking:
                self._set(time, beacon.clock)
        return None

    def _set(self, time: float, clock: float) -> None:
        self._clock.set(time, clock)
        if time < self._settled_at or self.zero == inf:
            self.zero = min(self.zero, time - clock)


def in_order(bag: Bag, kinds: Iterable[str], settings: Moving, rate: float) -> Iterator[Recorded]:
    """A bag that lacks the run's start begins with a "go" that gives the time."""
    first = _Lateness(bag, settings, rate)
    with closing(sqlite3.connect("")) as db:
        db.execute("PRAGMA temp_store = FILE")
        db.execute("CREATE TABLE late (time REAL, topic TEXT, payload BLOB)")
        rows = (
            (time, message.topic, message.payload)
            for message in bag.messages(f"{kind}/#" for kind in (*_CLOCKS, "track"))
            if (time := first.proper_time(message)) is not None
        )
        db.executemany("INSERT INTO late VALUES (?, ?, ?)", rows)
        (earliest,) = db.execute("SELECT min(time) FROM late").fetchone()
        start = bag.start if earliest is None else min(earliest, bag.start)
        stream: Iterable[Recorded] = bag.messages(f"{kind}/#" for kind in (*_CLOCKS, *kinds))
        if earliest is not None:
            second = _Lateness(bag, settings, rate)
            late = map(Recorded._make, db.execute("SELECT * FROM late ORDER BY time"))
            timely = (message for message in stream if second.proper_time(message) is None)
            stream = merge(timely, late, key=lambda message: message.time)
        if not first.saw_start and first.zero < start:
            go = Control(protocol=PROTOCOL, key=0, serial=0, phase="run", clock=start - first.zero)
            yield Recorded(start, bag.topics.control, json.encode(go))
        yield from stream
