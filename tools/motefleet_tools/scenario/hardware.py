"""A scenario as it runs on real sensors, without the defaults that describe a simulated world."""

import dataclasses
from collections.abc import Iterable

from msgspec.structs import replace

from motefleet.sensing.spec import parse
from motefleet_tools.scenario.field import field_from
from motefleet_tools.scenario.playback import warn_of_heights
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.scenario.world import World


def with_hardware(scenario: Scenario, drivers: Iterable[str]) -> Scenario:
    """`drivers` are those of all nodes, as far as they are known.

    No targets are made up, and the sensors of a layout have no range unless one is given. Where a
    device cannot be told what each sensor is to measure, the default capacity is `all`.
    """
    world = scenario.world
    if world is None or world.log is not None or (layout := world.field.layout) is None:
        return scenario
    settings, truth = world.settings, world.truth
    if settings.capacity is None and not all(parse(text).takes_tasks for text in drivers):
        settings = replace(settings, capacity="all")
    if isinstance(settings.targets, int):
        settings, truth = replace(settings, targets=0), [{} for _ in truth]
    reach = settings.range if world.range_given or settings.sensors is None else None
    field = field_from(layout, reach, settings.capacity, world.field.box)
    field.obstacles, field.image = world.field.obstacles, world.field.image
    warn_of_heights(settings, field, settings.sensors or "")
    world = World(settings, field, truth, None, world.noise_given, ticks=world.ticks)
    return dataclasses.replace(scenario, settings=settings, field=field, world=world)
