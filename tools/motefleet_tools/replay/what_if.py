"""Another algorithm on a bag's scenario and, where targets move, on what its sensors read."""

import dataclasses
from collections.abc import Mapping

from msgspec.structs import replace

from motefleet.model.addresses import name_of
from motefleet.sensing.reading import Reading
from motefleet_tools.bag.reader import Bag
from motefleet_tools.bag.readings import readings_in
from motefleet_tools.replay.exact import scenario_in
from motefleet_tools.scenario.loader import with_algorithm
from motefleet_tools.scenario.world import World
from motefleet_tools.sim.simulator import Simulation


class WhatIf(Simulation):
    """A simulation of the recorded run under `algorithm`, with `overrides` of its `algo.*` keys."""

    def __init__(
        self,
        bag: Bag,
        algorithm: str,
        overrides: Mapping[str, object] | None = None,
        timeout: float | None = None,
    ) -> None:
        self.scenario = scenario = with_algorithm(scenario_in(bag), algorithm, overrides)
        real, parts = False, None
        if (world := scenario.world) is not None:
            readings, recorded = readings_in(bag, world), bag.result()
            real = not _from_world(readings, world)
            if recorded is None or recorded.status != "finished":
                last = max((own[-1].t for own in readings.values() if own), default=0)
                ticks = min(1 + round(last / world.settings.tick), world.ticks)
                known = world.settings, world.field, world.truth[:ticks], world.log
                world = World(*known, world.noise_given, ticks=ticks)
                self.scenario = scenario = dataclasses.replace(scenario, world=world)
            parts = {
                node: replace(part, readings=tuple(readings[name_of(node)]), world=None)
                for node, part in scenario.parts(None, simulated=not real).items()
            }
        super().__init__(scenario, timeout, parts=parts, real=real)


def _from_world(readings: Mapping[str, list[Reading]], world: World) -> bool:
    if world.generated is not None:  # its readings depend on when each node was running
        return True

    def keys(own: list[Reading]) -> set[object]:
        return {(r.t, r.target, *r.values.items()) for r in own}

    return all(keys(own) <= keys(world.readings[name]) for name, own in readings.items())
