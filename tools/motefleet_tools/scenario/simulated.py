"""What each sensor would read of the true motion, with the errors that the scenario asks for."""

from random import Random

from msgspec import convert

from motefleet.runtime.simulated import SimulatedSensor
from motefleet.sensing.reading import Reading
from motefleet.sensing.simulated import SimulatedErrors
from motefleet_tools.scenario.field import Field
from motefleet_tools.scenario.motion import Frames
from motefleet_tools.scenario.schema import Moving


def errors_of(settings: Moving) -> SimulatedErrors:
    return convert(settings, SimulatedErrors, from_attributes=True)


def simulated_readings(
    settings: Moving, field: Field, truth: Frames, visible: list[dict[str, list[str]]]
) -> dict[str, list[Reading]]:
    """Each sensor's readings: one a tick for each target in sight, unless it misses that."""
    noise, rng = Random(f"{settings.seed}/world"), Random(f"{settings.seed}/world/errors")
    errors = errors_of(settings)
    sensors = {name: SimulatedSensor(errors, at, rng) for name, at in field.placements.items()}
    readings: dict[str, list[Reading]] = {name: [] for name in sensors}
    for tick, frame in enumerate(visible):
        t = round(tick * settings.tick, 9)
        for target, seeing in frame.items():
            for name in seeing:
                if reading := sensors[name].read(t, target, truth[tick][target], noise):
                    readings[name].append(reading)
    return readings
