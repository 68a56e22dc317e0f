"""What one sensor is told for a run with moving targets, and the timeouts that follow from it."""

from math import ceil

from msgspec import Struct

from motefleet.estimation.filter import FilterConfig
from motefleet.estimation.placement import Placement


class SensorConfig(Struct, frozen=True, omit_defaults=True, kw_only=True):
    placement: Placement
    neighbors: dict[str, Placement]
    """The sensors that can see a target together with this one, by address."""
    need: int
    filter: FilterConfig
    ticks: int
    period: float
    """Clock seconds in a tick."""
    timeout: float | None = None
    """Scenario seconds without a reading after which a target is lost. None to learn it."""
    slowness: float = 1
    """How many times slower than a good one the network is expected to be."""
    priorities: dict[str, float] = {}
    degrees: tuple[float, float, float, float, float, float] | None = None
    """Latitude here and its change with x and with y, then the same for longitude."""
    epoch: float | None = None
    """The Unix time of the scenario's start, where it is known."""
    live: bool = False
    """Whether the scenario's time is the present, so that the fleet's time of day applies."""
    leaving: bool = False
    """Whether an update has removed the sensor. It detects no more, and hands its tracks on."""
    layout: tuple[str, ...] = ()
    """Every sensor's name, where readings are real: a device may report for any of them."""
    metre: float = 1
    """A metre in the layout's unit of length."""

    @property
    def tick(self) -> float:
        """Scenario seconds between estimates."""
        return self.filter.tick

    @property
    def rate(self) -> float:
        """Scenario seconds in a second of the run's clock."""
        return self.tick / self.period

    @property
    def end(self) -> float:
        """When, by the run's clock, the last tick has had its estimates."""
        return (self.ticks + 0.5) * self.period

    def time_of(self, tick: int) -> float:
        """A tick's time in the scenario's seconds."""
        return round(tick * self.tick, 9)


class Timeouts:
    """The protocol's times, in clock seconds. `lag` is the round trip of a slow network."""

    def __init__(self, config: SensorConfig, lag: float = 0) -> None:
        self.lag = lag
        period, slow = config.period, config.slowness
        self.settle = min(0.02, period / 20)
        """A manager gathers news for this long before it acts on it."""
        self.send = 0.6 * period
        """Into a tick, when a sensor sends its readings. The time before is for re-tasking it."""
        self.close = max(0.7 * period, 0.25) + 0.02 * slow + lag
        """After a tick's first readings, when its estimate is made with whatever has come."""
        self.claim = min(max(period, 0.1), 0.5) + 4 * lag
        """Sensors that know of no manager claim the role within this time, each at random."""
        self.exchange = 0.035 * slow + lag
        """Time enough for a question and its answer."""
        self.answer = 0.6 + 0.1 * slow + 3 * lag
        """A sensor that does not answer in this time is left out."""
        self.give_up = 1.2 + 0.2 * slow
        """A node that acknowledges nothing for this long is taken for dead."""
        self.refresh = max(2.0, 2 * period)
        """A sensor with nothing to report repeats itself this often, which finds a dead manager."""
        self.negotiation = 0.3 * slow + 10 * lag
        """The least time that a round of negotiation should have."""
        self.slot = period / ceil(period)
        """Rounds end at multiples of this: a tick, or an equal part of one over a second."""
