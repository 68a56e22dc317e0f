"""A run as a bounded series of moments, however long it goes on.

A moment is taken whenever the clock passes into a new step. When there are too many, those that
share a step of twice the length become one, which keeps their sessions. The first and last stay.
"""

from collections.abc import Sequence
from math import floor, inf

from msgspec.structs import replace

from motefleet.transport.wire import CYCLE_S
from motefleet_tools.timeline.estimates import FRESH_TICKS
from motefleet_tools.timeline.moment import Findings, Moment, MomentBuilder
from motefleet_tools.timeline.sessions import MOST_SHOWN
from motefleet_tools.timeline.state import FleetState

MOST_MOMENTS = 600

Numbered = tuple[int, Moment]
"""A moment and its serial number, which thinning does not change."""


class Timeline:
    """`longest` holds the step down, for a live viewer that wants its newest moments fresh."""

    def __init__(self, state: FleetState, most: int = MOST_MOMENTS, longest: float = inf) -> None:
        self.state = state
        self.moments: list[Numbered] = []
        """Replaced and never changed in place, so that another thread may read it."""
        world = state.scenario.world
        self._step = min(CYCLE_S if world is None else world.settings.tick / 2, longest)
        self._builder = MomentBuilder(state)
        self._most = most
        self._longest = longest
        self._serial = 0

    def feed(self, time: float, topic: str, payload: bytes) -> None:
        state = self.state
        now, then = state.clock(time), state.now
        if now > then == 0 or _slot(now, self._step) > _slot(then, self._step):
            self.sample()
            world = state.scenario.world
            if world and now > (stale := then + (FRESH_TICKS + 0.5) * world.settings.tick):
                state.now = stale  # nothing came, as in a power cut, so all targets are lost
                self.sample()
        state.feed(time, topic, payload)

    def sample(self, result: Findings | None = None) -> None:
        """Take a moment now. Given the run's result, it is the last."""
        self._serial += 1
        moments = _add(list(self.moments), (self._serial, self._builder.build(result)), 0)
        if len(moments) > self._most:
            moments = thinned(moments, self._most // 2)
            span = moments[-1][1].t - moments[0][1].t
            self._step = min(max(self._step, span / self._most), self._longest)
        self.moments = moments


def thinned(moments: Sequence[Numbered], most: int) -> list[Numbered]:
    """At most `most` of them, or three, evenly spread in time."""
    step = (moments[-1][1].t - moments[0][1].t) / max(most - 2, 1)
    kept: list[Numbered] = []
    for numbered in moments[1:]:
        _add(kept, numbered, step)
    return [moments[0], *kept]


def _add(moments: list[Numbered], numbered: Numbered, step: float) -> list[Numbered]:
    """Append a moment, in place of the last one if that is of the same step or time."""
    serial, moment = numbered
    if moments and _slot(moments[-1][1].t, step) == _slot(moment.t, step):
        sessions = {s.number: s for s in (*moments.pop()[1].sessions, *moment.sessions)}
        moment = replace(moment, sessions=tuple(sessions.values())[-MOST_SHOWN:])
    moments.append((serial, moment))
    return moments


def _slot(t: float, step: float) -> float:
    return floor(t / step + 1e-6) if step else t
