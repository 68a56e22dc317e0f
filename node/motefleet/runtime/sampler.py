"""When a node asks its driver for readings: once a tick, while there is anything to ask for."""

from math import ceil, inf

from motefleet.sensing.driver import Driver
from motefleet.sensing.reading import Reading
from motefleet.tracking.config import SensorConfig

_MOST_BEHIND_S = 2.0


class Sampler:
    """A node that is a little late takes each tick in turn. One that was away skips to the present.

    `restarted` says that an earlier process may have served the present tick.
    """

    def __init__(self, config: SensorConfig, driver: Driver, restarted: bool) -> None:
        self.driver = driver
        self.config = config
        self.missed: list[Reading] = []
        """The readings of the ticks that it has skipped, for the caller to take away."""
        self._restarted = restarted
        self._tick = 0

    def due(self, detecting: bool) -> float:
        """The time of the next sample by the run's clock."""
        tick = self._next(detecting)
        return tick * self.config.period if tick < self.config.ticks else inf

    def sample(self, now: float, detecting: bool) -> tuple[int, list[Reading]] | None:
        """A tick's number and the readings up to its time, if one is due."""
        config, due = self.config, self.due(detecting)
        if now < due:
            return None
        tick = self._next(detecting)
        if self._restarted or now > due + _MOST_BEHIND_S:
            tick = min(int(now / config.period) + self._restarted, config.ticks)
            missed = self.driver.read(config.time_of(tick - 1))
            self.driver.dropped["node away"] += len(missed)
            self.missed += [] if self._restarted else missed
            self._tick, self._restarted = tick, False
            if now < tick * config.period or tick == config.ticks:
                return None
        self._tick = tick + 1
        return tick, self.driver.read(config.time_of(tick))

    def change_driver(self, driver: Driver, now: float) -> None:
        """Go on with a driver whose readings begin at the scenario's start."""
        self._tick = max(self._tick, int(now / self.config.period))
        driver.read(self.config.time_of(self._tick - 1))
        driver.dropped, self.driver = self.driver.dropped, driver

    def _next(self, detecting: bool) -> int:
        config, time = self.config, self.driver.next_time()
        if detecting or time <= 0:
            return self._tick
        return max(self._tick, ceil(min(time / config.tick, config.ticks) - 1e-6))
