"""One scenario for a recorded run that was updated."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from msgspec import json

from motefleet.estimation.placement import Placement
from motefleet_tools.scenario.document import restore_field


class Merged(NamedTuple):
    document: bytes
    """The last, with the sensors that were removed as they last stood."""
    changed: list[str]
    """The sensors that were moved or recalibrated."""


def merged(documents: Iterable[bytes], place: str) -> Merged | None:
    """`documents` are a bag's scenarios, in order. None if there is none."""
    last, changed = None, dict[str, None]()
    placements: dict[str, Placement] = {}
    capacities: dict[str, int | None] = {}
    present: set[str] = set()
    for document in documents:
        if last is not None and document != last:
            for field in filter(None, (restore_field(each, place) for each in (last, document))):
                new = field.placements
                changed |= {
                    name: None for name in new if placements.get(name, new[name]) != new[name]
                }
                placements |= new
                capacities |= field.capacities
                present = set(new)
        last = document
    if last is not None and placements.keys() != present:
        whole: dict[str, Any] = json.decode(last)
        whole["field"] |= {
            "sensors": {name: at.position for name, at in placements.items()},
            "placements": placements,
            "capacities": capacities,
        }
        last = json.encode(whole)
    return None if last is None else Merged(last, [*changed])
