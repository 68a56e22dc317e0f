"""A first tick that a forked node runs offline, and throws away, before it reports ready.

A forked process copies each page of its parent's memory that it first writes to, and Python
writes to whatever it reads. Among moving targets that is over a hundred pages a node. If hundreds
of nodes copy them in the run's first tick, that tick's estimates come too late.
"""

from collections.abc import Iterable

from msgspec.structs import replace

from motefleet.runtime.endpoint import Endpoint
from motefleet.runtime.node import FIELD_TIMING
from motefleet.sensing.reading import Reading
from motefleet.tracking.config import Timeouts
from motefleet.transport.wire import Part


def dry_run_part(parts: Iterable[Part]) -> Part | None:
    """One with a single reading at the start, or None if no node begins with a reading."""
    for part in parts:
        first = tuple(reading for reading in part.readings[:1] if reading.t <= 0)
        if part.world is not None and part.sensor:
            first = (Reading(0, "t0", {"range": 1}),)
        if first and part.sensor and len(part.sensor.neighbors) > 1:
            # Without the run's algorithm, since a plugin's agents may have side effects.
            plain = replace(part, algorithm="greedy", params={}, network_faults=())
            sensor = replace(part.sensor, period=1)  # so that the election ends within the tick
            return replace(plain, readings=first, world=None, sensor=sensor)
    return None


def dry_run(part: Part) -> list[Endpoint]:
    """Two sensors with this part detect its target, and elect a manager."""
    assert part.sensor is not None
    pair = {name: Endpoint(name, part, FIELD_TIMING) for name in list(part.sensor.neighbors)[:2]}
    wait = Timeouts(part.sensor)
    for now in (0, *[wait.claim] * 3, *[wait.send] * 3):
        for name, endpoint in pair.items():
            endpoint.step(now, tick=False)
            for peer, payload in endpoint.flush(now):
                if peer in pair:
                    pair[peer].accept(name, payload, now)
    return list(pair.values())
