"""A field with moving targets: the truth, what each sensor reads, and what each is told."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from motefleet.errors import InputError
from motefleet.estimation.filter import FilterConfig
from motefleet.model.addresses import node_address
from motefleet.sensing.reading import Reading
from motefleet.sensing.simulated import Motion, SimulatedWorld
from motefleet.tracking.config import SensorConfig
from motefleet_tools.formats.units import METRES
from motefleet_tools.scenario.field import Field, Point
from motefleet_tools.scenario.motion import MOST_POSITIONS, MOST_TICKS, Frames, is_long, run_ticks
from motefleet_tools.scenario.schema import Moving
from motefleet_tools.scenario.simulated import errors_of, simulated_readings

if TYPE_CHECKING:
    from motefleet_tools.formats.readings import Log


class World:
    """With a `log` its readings take the place of simulated ones."""

    def __init__(
        self,
        settings: Moving,
        field: Field,
        truth: Frames,
        log: "Log | None" = None,
        noise_given: bool = True,
        range_given: bool = True,
        ticks: int | None = None,
    ) -> None:
        self.settings = settings
        self.field = field
        self.truth = truth
        """Each tick's true positions, as far as they were worked out beforehand."""
        if ticks is None:
            ticks = run_ticks(settings, 0) if is_long(settings) else len(truth)
        self.ticks = ticks
        """The length of the run."""
        self.log = log
        self.noise_given = noise_given
        """Whether `noise` is the user's, and not just the simulated world's default."""
        self.range_given = range_given

    @property
    def long(self) -> bool:
        """Whether the run outlasts what was worked out beforehand, so that nothing may pile up."""
        return is_long(self.settings) and self.ticks > len(self.truth)

    @cached_property
    def generated(self) -> SimulatedWorld | None:
        """Where the motion and the readings are worked out as the run goes."""
        settings = self.settings
        if self.truth or not self.long or isinstance(settings.targets, str) or not settings.targets:
            return None
        return SimulatedWorld(
            seed=settings.seed,
            targets=settings.targets,
            motion=settings.motion,
            speed=settings.speed,
            box=self.field.box,
            errors=errors_of(settings),
        )

    def check_simulated(self) -> None:
        if self.generated is not None and self.field.obstacles is not None:
            raise InputError(
                f"among obstacles, a simulated world has at most {MOST_TICKS:,} ticks and "
                f"{MOST_POSITIONS:,} positions; lower duration or raise tick"
            )

    def at(self, tick: int) -> dict[str, Point]:
        """The true positions at a tick, as far as they are known."""
        if tick < len(self.truth):
            return self.truth[tick]
        return self._motion.at(round(tick * self.settings.tick, 9)) if self._motion else {}

    def visible_at(self, tick: int) -> dict[str, list[str]]:
        if tick < len(self.truth):
            return self.visible[tick]
        return {name: self.field.seeing(at) for name, at in self.at(tick).items()}

    @cached_property
    def _motion(self) -> Motion | None:
        return Motion(self.generated) if self.generated else None

    @cached_property
    def visible(self) -> list[dict[str, list[str]]]:
        """For each tick and target, the sensors with it in range and in sight."""
        return [{name: self.field.seeing(at) for name, at in frame.items()} for frame in self.truth]

    @cached_property
    def readings(self) -> dict[str, list[Reading]]:
        """Each sensor's readings, in order of time, as far as `truth` goes."""
        if self.log is not None:
            return self.log.readings
        return simulated_readings(self.settings, self.field, self.truth, self.visible)

    def configs(
        self, priorities: Mapping[str, float], rate: float, live: bool
    ) -> dict[str, SensorConfig]:
        """What each sensor is told, by its name. `live` ones have drivers of their own."""
        settings, field, net, log = self.settings, self.field, self.settings.net, self.log
        noise = settings.noise if self.noise_given or (log is None and not live) else None
        timeout = settings.timeout
        if timeout is None and log is None and not live:
            timeout = settings.tick / 2  # a simulated sensor reads on every tick
        return {
            name: SensorConfig(
                placement=placement,
                neighbors={node_address(n): field.placements[n] for n in field.neighbors(name)},
                need=settings.need,
                filter=FilterConfig(
                    tick=settings.tick,
                    noise=noise,
                    height=settings.height,
                    rough=settings.need == 1 and field.capacities[name] is not None,
                    obstacles=field.obstacles is not None,
                    verify=live or log is not None,
                ),
                ticks=self.ticks,
                period=settings.tick / rate,
                timeout=timeout,
                slowness=round((1 + net.jitter / 2) / (1 - net.loss) ** 4, 3),
                priorities=dict(priorities),
                degrees=self._degrees(placement.position),
                epoch=log.origin if log and log.time_of_day else None,
                live=log is None,
                layout=tuple(field.sensors) if live else (),
                metre=1 / METRES.get(field.unit, 1) if live else 1,
            )
            for name, placement in field.placements.items()
        }

    def _degrees(self, point: Point) -> tuple[float, float, float, float, float, float] | None:
        """The projection's inverse near one sensor, as a linear map that needs no library."""
        if (projection := self.field.projection) is None:
            return None
        x, y = point
        here, east, north = (projection.to_degrees(*p) for p in ((x, y), (x + 1, y), (x, y + 1)))
        lon_x, lon_y = ((other[1] - here[1] + 180) % 360 - 180 for other in (east, north))
        return here[0], east[0] - here[0], north[0] - here[0], here[1], lon_x, lon_y
