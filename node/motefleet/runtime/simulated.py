"""What a simulated sensor reads, and the driver that works it out tick by tick."""

from math import atan2, ceil, degrees, dist, floor, inf, log10
from random import Random

from motefleet.estimation.placement import Placement, Point
from motefleet.sensing.driver import Driver
from motefleet.sensing.reading import Reading
from motefleet.sensing.simulated import Motion, SimulatedErrors, SimulatedWorld

_BLOCKED_S = 4.0  # how long a path stays blocked, or clear, on average
_EXCESS = (0.02, 0.15)  # what a blocked path adds, as a share of the sensor's range
_RSSI_1M = -60.0
_PATH_LOSS = 2.0
_MOST_TICKS_AT_ONCE = 1024
_SLACK = 1e-6


class SimulatedSensor:
    """`rng` is for all errors but the noise, so that turning one on leaves the noise as it was."""

    def __init__(self, errors: SimulatedErrors, placement: Placement, rng: Random) -> None:
        self._errors, self._placement, self._rng = errors, placement, rng
        self._bias = rng.gauss(0, errors.bias)
        self._excess: dict[str, float] = {}

    def read(self, t: float, target: str, at: Point, rng: Random) -> Reading | None:
        """A reading of a target in sight, unless it misses that."""
        noise = rng.gauss(0, self._errors.noise)
        if rng.random() < self._errors.miss:
            return None
        return Reading(t, target, self._values(target, at, noise))

    def _values(self, target: str, at: Point, noise: float) -> dict[str, float]:
        errors, rng, placement = self._errors, self._rng, self._placement
        distance, values = self._distance(at), {}
        if "range" in errors.measure:
            reach, measured = placement.range or 0, distance + noise + self._bias
            if errors.blocked:
                measured += reach * self._blocked(target)
            if errors.wild and rng.random() < errors.wild:
                measured = rng.uniform(0, 2 * reach)
            values["range"] = round(max(measured, 0), 6)
        if "rssi" in errors.measure:
            calibration = placement.calibration
            loss = 10 * calibration.get("path_loss", _PATH_LOSS) * log10(max(distance, 0.01))
            strength = calibration.get("rssi_1m", _RSSI_1M) - loss
            values["rssi"] = round(rng.gauss(strength, errors.rssi_noise), 2)
        if "bearing" in errors.measure:
            (x, y), heading = placement.position, placement.heading
            bearing = rng.gauss(degrees(atan2(at[1] - y, at[0] - x)), errors.bearing_noise)
            values["bearing"] = round((bearing - heading + 180) % 360 - 180, 3)
        return values

    def _distance(self, at: Point) -> float:
        placement, height = self._placement, self._errors.height
        if height is None:
            return dist(placement.position, at)
        return dist((*placement.position, placement.z), (*at, 0 if height == "free" else height))

    def _blocked(self, target: str) -> float:
        errors, rng = self._errors, self._rng
        if target not in self._excess or rng.random() < errors.tick / _BLOCKED_S:
            self._excess[target] = rng.uniform(*_EXCESS) * (rng.random() < errors.blocked)
        return self._excess[target]


class Simulated(Driver):
    """It looks at a target again only when that can have come into range."""

    def __init__(self, world: SimulatedWorld, node: str, placement: Placement, life: int) -> None:
        """`life` tells this driver's noise from that of the node's earlier ones."""
        super().__init__()
        self._world, self._placement = world, placement
        self._motion = Motion(world)
        self._sensor = SimulatedSensor(world.errors, placement, Random(f"{world.seed}/{node}"))
        self._rng = Random(f"{world.seed}/world/{node}/{life}")
        self._due: dict[str, float] = dict.fromkeys(self._motion.targets, 0)
        """For each target, the next tick at which it may be in range."""

    def read(self, t: float) -> list[Reading]:
        tick_s, readings = self._world.errors.tick, []
        last = floor(t / tick_s + _SLACK)
        for target, due in self._due.items():
            tick = max(due, last - _MOST_TICKS_AT_ONCE)
            while tick <= last:
                then = round(tick * tick_s, 9)
                at = self._motion.position(target, then)
                beyond = dist(at, self._placement.position) - (self._placement.range or inf)
                if beyond <= 0 and (reading := self._sensor.read(then, target, at, self._rng)):
                    readings.append(reading)
                stride = self._world.speed * tick_s
                tick += 1 if beyond <= 0 else ceil(beyond / stride) if stride else inf
            self._due[target] = tick
        return sorted(readings, key=lambda reading: reading.t)

    def next_time(self) -> float:
        return min(self._due.values(), default=inf) * self._world.errors.tick
