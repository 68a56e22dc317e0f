"""The gaps of a simulated run: where a fault kept a node or the broker from its work."""

from collections.abc import Iterable
from typing import NamedTuple

from motefleet_tools.timeline import gaps
from motefleet_tools.timeline.gaps import Gap, Gaps


class Outage(NamedTuple):
    start: float
    end: float
    node: str | None
    """None for the broker."""
    paused: bool


def gaps_of(outages: Iterable[Outage], end: float) -> list[Gap]:
    found = Gaps()
    for outage in outages:
        cause = gaps.STALLED if outage.paused else gaps.DOWN
        cause = gaps.OFF_THE_BROKER if outage.node is None else cause
        found.add_outage(outage.start, outage.end, cause, outage.node or "all")
    return found.until(end)
