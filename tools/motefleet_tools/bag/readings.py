"""The readings that a recorded run's sensors took, from their journals."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from msgspec import Struct, json

from motefleet.errors import InputError
from motefleet.model.addresses import name_of
from motefleet.sensing.reading import Reading
from motefleet.transport.topics import last_level
from motefleet.transport.wire import UNREADABLE
from motefleet_tools.bag.reader import Bag
from motefleet_tools.formats.readings import Log
from motefleet_tools.formats.text import warn
from motefleet_tools.scenario.field import Field
from motefleet_tools.scenario.world import World


class _Step(Struct):
    """The part of a step that has readings, in any protocol."""

    sample: tuple[int, list[Reading]] | None = None
    foreign: list[Reading] = []
    missed: list[Reading] = []
    sensed: tuple[int, dict[str, float | None]] | None = None
    """Protocol 1: a tick, and the targets detected then, each with its range if it had one."""


class _Journal(Struct):
    incarnation: int
    first: int
    steps: list[_Step]


def readings_in(bag: Bag, world: World) -> dict[str, list[Reading]]:
    """Each sensor's readings, in order of time, by the scenario's clock."""
    readings: dict[str, list[Reading]] = {name: [] for name in world.field.sensors}
    taken: set[tuple[str, int, int]] = set()
    for _, topic, payload in bag.messages(["journal/+"]):
        with suppress(*UNREADABLE):
            node, journal = name_of(last_level(topic)), json.decode(payload, type=_Journal)
            if (key := (node, journal.incarnation, journal.first)) not in taken:
                taken.add(key)
                for r in _readings_of(journal, world.settings.tick):
                    readings.get(r.sensor or node, []).append(Reading(r.t, r.target, r.values))
    if not taken:
        raise InputError(f"{bag.path}: the bag holds no journals, and so no readings")
    if bag.updates and (changed := bag.updates.changed):
        warn(
            f"{bag.path}: an update moved or recalibrated {', '.join(changed)}; "
            "the earlier readings are taken as from the last layout too"
        )
    return {name: sorted(own, key=lambda reading: reading.t) for name, own in readings.items()}


def log_in(path: Path) -> tuple[Log, Field]:
    """A bag as a log, and the field that it was recorded in."""
    bag = Bag(path)
    scenario = bag.scenario()
    if scenario is None or (world := scenario.world) is None:
        raise InputError(f"{path}: the bag is not of moving targets, so it holds no readings")
    readings = readings_in(bag, world)
    first = min((own[0].t for own in readings.values() if own), default=None)
    if first is None:
        raise InputError(f"{path}: no sensor read anything in the recorded run")
    for name, own in readings.items():
        readings[name] = [Reading(round(r.t - first, 6), r.target, r.values) for r in own]
    played = world.log or Log({})
    return Log(readings, played.origin + first, played.time_of_day, played.unit), world.field


def _readings_of(journal: _Journal, tick: float) -> Iterator[Reading]:
    for step in journal.steps:
        yield from step.foreign
        yield from step.missed
        if step.sample is not None:
            yield from step.sample[1]
        elif step.sensed is not None and step.sensed[0] >= 0:
            t = round(step.sensed[0] * tick, 9)
            for target, distance in step.sensed[1].items():
                yield Reading(t, target, {} if distance is None else {"range": distance})
