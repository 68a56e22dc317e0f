"""Simulated nodes that keep their own time, each on a crystal of its own, with no launcher.

Each has the real node's `RunClock`, and stores it as that does. A restart is a power cut: the node
comes back with its stored clock, and knows neither how long it was off nor the time of day.
"""

from collections.abc import Mapping
from math import inf
from random import Random

from motefleet.runtime.clock import Moment, RunClock, StoredClock
from motefleet.transport.wire import Beacon, Part


class DriftingClocks:
    """`ppm` is the most that a crystal is off. `now` is always the simulator's own time."""

    def __init__(self, parts: Mapping[str, Part], ppm: float) -> None:
        self._parts = parts
        rng = Random(f"{next(iter(parts.values())).seed}/drift")
        self._rates = {node: 1 + rng.uniform(-ppm, ppm) * 1e-6 for node in parts}
        self._clocks: dict[str, RunClock] = {}
        self._booted: dict[str, float] = {}
        self._stored: dict[str, StoredClock] = {}
        self._ahead = 0.0

    def fleet_time(self, now: float) -> float:
        """By the node that last took a step."""
        return now + self._ahead

    def boot(self, node: str, now: float) -> None:
        part, first = self._parts[node], node not in self._booted
        self._booted[node] = now
        rng = Random(f"{part.seed}/clock/{node}/{now}")
        self._clocks[node] = clock = RunClock(node, part.key, part.fleet, rng)
        if first:
            clock.on_launcher(0, 0, None)
        else:
            clock.join(self._moment(node, now), self._stored.get(node))

    def read(self, node: str, now: float) -> float:
        """The node's clock, or minus infinity while it asks for the time."""
        if (reading := self._clocks[node].now(self._local(node, now))) > -inf:
            self._ahead = reading - now
        return reading

    def hear(self, node: str, now: float, sender: str, beacon: Beacon) -> None:
        self._clocks[node].on_beacon(self._local(node, now), sender, beacon)

    def tend(self, node: str, now: float, connected: bool) -> Beacon | None:
        clock, local = self._clocks[node], self._local(node, now)
        beacon = clock.due(local, connected)
        if clock.running and local >= clock.store_at:
            self._stored[node] = clock.stored(self._moment(node, now))
        return beacon

    def when(self, node: str, now: float, reading: float) -> float:
        """When the node's clock shows `reading`, or has something of its own to do."""
        clock, local = self._clocks[node], self._local(node, now)
        wait = min(clock.deadline, clock.store_at) - local
        if clock.running:
            wait = min(wait, reading - clock.now(local))
        return now + wait / self._rates[node]

    def _local(self, node: str, now: float) -> float:
        return (now - self._booted[node]) * self._rates[node]

    def _moment(self, node: str, now: float) -> Moment:
        return Moment(self._local(node, now), boot=str(self._booted[node]))
