"""Another algorithm on a bag's scenario and, where targets move, on what its sensors read."""

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from msgspec import json
from msgspec.structs import replace

from motefleet.model.addresses import name_of
from motefleet.sensing.reading import Reading
from motefleet.transport.wire import UNREADABLE, Part
from motefleet_tools.bag.reader import Bag
from motefleet_tools.bag.readings import readings_in
from motefleet_tools.formats.text import warn
from motefleet_tools.replay.exact import scenario_in
from motefleet_tools.scenario.loader import with_algorithm
from motefleet_tools.scenario.world import World
from motefleet_tools.sim.simulator import Simulation

_LONGEST_WAIT_S = 600

Readings = Mapping[str, list[Reading]]


class WhatIf(Simulation):
    """A simulation of the recorded run under `algorithm`, with `overrides` of its `algo.*` keys."""

    def __init__(
        self,
        bag: Bag,
        algorithm: str,
        overrides: Mapping[str, object] | None = None,
        timeout: float | None = None,
        out: Path | None = None,
    ) -> None:
        self.scenario = scenario = with_algorithm(scenario_in(bag), algorithm, overrides)
        real, parts = False, None
        if (world := scenario.world) is not None:
            readings: Readings = readings_in(bag, world)
            recorded = bag.result()
            first = min((own[0].t for own in readings.values() if own), default=0)
            late = bag.label.part > 0 or first > _LONGEST_WAIT_S
            if late:
                world, readings = _from_the_first_reading(bag, world, readings, first)
                scenario = dataclasses.replace(scenario, faults=())
            real = late or not _from_world(bag, readings, world)
            if late or recorded is None or recorded.status != "finished":
                last = max((own[-1].t for own in readings.values() if own), default=0)
                ticks = min(1 + round(last / world.settings.tick), world.ticks)
                known = world.settings, world.field, world.truth[:ticks], world.log
                world = World(*known, world.noise_given, ticks=ticks)
                self.scenario = scenario = dataclasses.replace(scenario, world=world)
            parts = {
                node: replace(part, readings=tuple(readings[name_of(node)]), world=None)
                for node, part in scenario.parts(None, simulated=not real).items()
            }
        super().__init__(scenario, timeout, parts=parts, real=real, out=out)


def _from_the_first_reading(
    bag: Bag, world: World, readings: Readings, first: float
) -> tuple[World, Readings]:
    """Leave out the time before it, which may be weeks, and so the scenario's truth."""
    tick, log = world.settings.tick, world.log
    skipped = int(first / tick)
    shift = skipped * tick
    warn(f"{bag.path}: its readings begin at {shift:,.1f} s, so t counts from there, unscored")
    log = log and replace(log, origin=log.origin + shift)
    rest = World(
        world.settings, world.field, [], log, world.noise_given, ticks=world.ticks - skipped
    )
    return rest, {
        name: [replace(reading, t=round(reading.t - shift, 6)) for reading in own]
        for name, own in readings.items()
    }


def _from_world(bag: Bag, readings: Readings, world: World) -> bool:
    if world.generated is not None:  # its readings depend on when each node was running
        for message in bag.messages(["part/+"]):
            with suppress(*UNREADABLE):
                return json.decode(message.payload, type=Part).world is not None
        return False

    def keys(own: list[Reading]) -> set[object]:
        return {(r.t, r.target, *r.values.items()) for r in own}

    return all(keys(own) <= keys(world.readings[name]) for name, own in readings.items())
