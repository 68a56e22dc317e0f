"""A running scenario with other keys or another layout. What would void its tracks is refused."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from motefleet.errors import InputError
from motefleet_tools.formats.layout import Layout, read_layout
from motefleet_tools.scenario.entries import Entries, from_overrides
from motefleet_tools.scenario.field import Field, field_from
from motefleet_tools.scenario.keys import fill, show
from motefleet_tools.scenario.motion import is_long, run_ticks
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.scenario.schema import Moving
from motefleet_tools.scenario.tracking import priorities_of
from motefleet_tools.scenario.world import World

S = TypeVar("S", bound=Struct)

CHANGEABLE = (
    *("sensors", "sensor_columns", "range", "capacity", "need", "noise", "height", "timeout"),
    *("priorities", "duration", "backlog", "net", "algo"),
)


def updated(
    scenario: Scenario, overrides: Mapping[str, object], simulated: bool = True
) -> Scenario:
    """With no `overrides`, the layout's file is read again."""
    world, entries = scenario.world, from_overrides(overrides)
    assert world is not None
    own = {key: entry for key, entry in entries.items() if not key.startswith("algo.")}
    settings = _merged(world.settings, fill(Moving, own), own, "")
    params = _merged(
        scenario.params, fill(type(scenario.params), entries, "algo."), entries, "algo."
    )
    for key, entry in entries.items():
        if key.partition(".")[0] not in CHANGEABLE:
            able = ", ".join(CHANGEABLE[:-2])
            raise InputError(
                f"{entry.place}: {key} is fixed for the run; {able}, net.* and algo.* are not"
            )
    if "capacity" in entries and settings.capacity is None:
        raise InputError(f"{entries['capacity'].place}: give a number, or all")
    ticks = world.ticks
    if settings.duration not in (None, world.settings.duration):
        if simulated and not (world.generated and is_long(settings)):
            raise InputError(
                "duration is fixed for a log, and for a simulated world of 600 s or less"
            )
        ticks = run_ticks(settings, 0)
    read = not entries or bool(entries.keys() & {"sensors", "sensor_columns"})
    field = _field(world, settings, _read(world.field, settings) if read else None, entries)
    priorities = priorities_of(settings, None, scenario.priorities)
    noise_given = world.noise_given or "noise" in entries
    world = World(settings, field, world.truth[:ticks], world.log, noise_given, ticks=ticks)
    return dataclasses.replace(
        scenario, settings=settings, params=params, field=field, world=world, priorities=priorities
    )


def differences(old: Scenario, new: Scenario) -> dict[str, list[str]]:
    """The sensors that are added, moved, recalibrated or removed, and the keys that are set."""
    assert old.field is not None
    assert new.field is not None
    before, after = old.field.placements, new.field.placements
    both = [name for name in after if name in before]
    moved = [
        n for n in both if (before[n].position, before[n].z) != (after[n].position, after[n].z)
    ]
    keys = {key.name: key.value for key in old.arguments()}
    found = {
        "added": [name for name in after if name not in before],
        "moved": moved,
        "recalibrated": [
            name
            for name in both
            if replace(before[name], position=(0, 0), z=0)
            != replace(after[name], position=(0, 0), z=0)
            or old.field.capacities[name] != new.field.capacities[name]
        ],
        "removed": [name for name in before if name not in after],
        "set": [f"{k.name}:={show(k.value)}" for k in new.arguments() if keys[k.name] != k.value],
    }
    return {what: names for what, names in found.items() if names}


def _merged(old: S, given: S, entries: Entries, prefix: str) -> S:
    """`old`, with the values of `given` for the keys that the entries name."""
    values = {}
    for name in old.__struct_fields__:
        if isinstance(value := getattr(given, name), Struct):
            values[name] = _merged(getattr(old, name), value, entries, f"{prefix}{name}.")
        elif prefix + name in entries:
            values[name] = value
    return replace(old, **values)


def _read(field: Field, settings: Moving) -> Layout:
    """The layout's file, on the plane that the run already has."""
    if settings.sensors is None:
        raise InputError("the run has no layout file to read again; give sensors:=FILE or a key")
    layout = read_layout(Path(settings.sensors), columns=settings.sensor_columns)
    ours, its = field.projection, layout.projection
    if not layout.placements:
        raise InputError(f"{settings.sensors}: the file lists no sensors")
    if (ours is None) != (its is None) or (layout.unit or "m") != (field.unit or "m"):
        kind = "latitude and longitude" if ours else f"x and y in {field.unit or 'm'}"
        raise InputError(f"{settings.sensors}: the run's layout has {kind}, and so must this one")
    if ours is None or its is None or ours == its:
        return layout
    placements = {}
    for name, at in layout.placements.items():
        point, old = ours.to_plane(*its.to_degrees(*at.position)), field.sensors.get(name)
        same = old is not None and abs(point[0] - old[0]) + abs(point[1] - old[1]) < 1e-4
        placements[name] = replace(at, position=old if same else point)
    return replace(layout, placements=placements, projection=ours)


def _field(world: World, settings: Moving, layout: Layout | None, entries: Entries) -> Field:
    old, usual = world.field, world.settings.range
    ranged = "range" in entries or any(at.range == usual for at in old.placements.values())
    if layout is None:
        serves = None if world.settings.capacity == "all" else world.settings.capacity or 1
        layout = Layout(
            {
                n: replace(at, range=None) if at.range == usual else at
                for n, at in old.placements.items()
            },
            {name: own for name, own in old.capacities.items() if own != serves},
            projection=old.projection,
            unit=old.unit,
        )
    box = old.box if world.generated else None  # the targets' paths follow from it
    field = field_from(layout, settings.range if ranged else None, settings.capacity, box)
    field.obstacles, field.image = old.obstacles, old.image
    return field
