"""One target's track: measurements in, a position once a tick out.

A track starts where the latest readings agree (`locate`) and is carried on by an extended Kalman
filter (`follow`). When readings are rejected and a fresh start explains more of them than the track
does, the track starts again. Sensors that keep disagreeing with the rest are left out (`health`).
No position is given while it could as well be its mirror image (`mirror`), or is too vague.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from math import dist, hypot, inf, sqrt
from typing import Literal, NamedTuple

from msgspec import Struct

from motefleet.estimation import health, lasting
from motefleet.estimation.belief import VX, VY, Belief, Level, TrackState
from motefleet.estimation.channel import Channel, Observation, spread
from motefleet.estimation.covariance import Covariance, along, predicted, total
from motefleet.estimation.follow import Follower
from motefleet.estimation.isolation import Isolation
from motefleet.estimation.locate import locate, rough, slow_down, vague
from motefleet.estimation.mirror import CLEARLY_WORSE, Visibility, find_mirror, resolution
from motefleet.estimation.models import MeasurementModel, Range, find
from motefleet.estimation.placement import Placement, Point
from motefleet.estimation.updater import confine, residual

__all__ = ["FilterConfig", "Fix", "Measurement", "TrackFilter", "TrackState"]

_LARGEST = 1e15
_LONGEST_INTERVAL = 30.0
_PROVISIONAL_TICKS = 6
_YOUNG_TICKS = 20
_NOISY = 3.0  # times the guessed variance: in a young track, one of the sensors may be the cause
_PATIENCE = 4  # ticks of doubt
_RSSI_BESIDE = "rssi beside ranges, which counts only once calibrated"
_LATENCY = 0.03  # seconds by which real readings may be older than their stamps


class Measurement(NamedTuple):
    t: float
    sensor: str
    quantity: str
    value: float


class FilterConfig(Struct, frozen=True, omit_defaults=True):
    tick: float
    noise: float | None = None
    """A first guess of a range's standard deviation."""
    height: float | Literal["free"] | None = None
    """The target's. None for a plane, in which the sensors' heights are ignored."""
    rough: bool = False
    """Whether to give a rough position where the readings settle none."""
    obstacles: bool = False
    """Whether sight may be blocked, so that a sensor's silence says nothing of the target."""
    verify: bool = False
    """Whether each sensor is to be compared with enough others, as real ones have to be."""


class Fix(NamedTuple):
    x: float
    y: float
    z: float | None
    vx: float
    vy: float
    sigma: float
    """The expected distance from the true position, in the plane."""
    covariance: Covariance
    """Its trace is sigma squared."""


class TrackFilter:
    def __init__(self, config: FilterConfig, state: TrackState | None = None) -> None:
        self.faulty: dict[str, str] = dict(state.faulty) if state else {}
        """The sensors that are left out, each with the reason."""
        self.cleared: list[str] = []
        """The sensors that were left out for what has turned out to be another's fault."""
        self.suspicious = False
        """Whether the sensors disagree, but are too few to tell which is wrong."""
        self.unverified: list[str] = []
        """The sensors that have yet to be compared with enough others, even if left out."""
        self.unused: Counter[str] = Counter()
        """By cause, the measurements that were not used."""
        self.rejected: Counter[str] = Counter()
        """By sensor, those that were too far from the track, or came while it was left out."""
        self._config = config
        self._height = None if config.height == "free" else config.height or 0.0
        self._witnesses = 4 if self._height is None else 3
        self._belief = Belief.restored(state, self._height) if state else None
        self._size = state.size if state else 1.0
        self._channels: dict[tuple[str, str], Channel] = {}
        self._failed_starts = 0
        self._follower = Follower()
        self._isolation = Isolation()
        self._doubts = 0
        self._age = inf
        """How many ticks' readings the track has taken since its start."""
        self._provisional = False
        """Whether it began with too few sensors to show the ranges' scale."""

    def update(
        self,
        t: float,
        measurements: Sequence[Measurement],
        sensors: Mapping[str, Placement],
        blind: Callable[[], Sequence[Placement]],
    ) -> Fix | None:
        """The position at t after these measurements, or None where it would be a guess.

        `sensors` are all that detect the target. `blind` gives those nearby that do not.
        """
        observations = self._observations(measurements, sensors)
        channels = self._current(t)
        visibility = Visibility(sensors.values(), tuple if self._config.obstacles else blind)
        if observations:
            self._take(observations, channels, visibility)
        elif self._belief and self._age == 0:
            slow_down(self._belief, t - self._belief.t)
        if self._config.verify and observations:
            self.unverified = health.unverified(observations, channels, self._witnesses)
        fix = self._fix(t, [c for c in channels if not c.left_out and not c.rejected], visibility)
        if fix is None and self._config.rough and channels and sensors:
            prior = vague(channels, visibility.centre, self._height, None)
            return self._published(rough(prior, channels), t)
        return fix

    def predict(self, t: float) -> Point | None:
        return self._belief.at(t)[:2] if self._belief else None

    def residuals(self, t: float) -> dict[tuple[str, str], float]:
        """By sensor and quantity, each current reading less what the track predicts for it."""
        belief, tick = self._belief, self._config.tick
        return {
            key: residual(belief, c.t, c, c.value)[0]
            for key, c in self._channels.items()
            if belief and t - c.t < 2.5 * max(tick, c.interval if c.interval < inf else 0)
        }

    def state(self) -> TrackState | None:
        return self._belief.saved(dict(self.faulty)) if self._belief else None

    def _observations(
        self, measurements: Sequence[Measurement], sensors: Mapping[str, Placement]
    ) -> list[Observation]:
        observations = []
        for t, sensor, quantity, value in measurements:
            channel = self._channels.get((sensor, quantity))
            if channel is None and sensor in sensors and find(quantity):
                channel = self._open(sensor, quantity, sensors[sensor])
            if channel is None or not abs(value) < _LARGEST:
                beside = channel is None and quantity == "rssi" and sensor in sensors
                self.unused[_RSSI_BESIDE if beside else f"unusable {quantity}"] += 1
            else:
                observations.append((t, channel, value, channel.note(t, value)))
        return observations

    def _open(self, sensor: str, quantity: str, placement: Placement) -> Channel | None:
        model = self._model(quantity, placement)
        if quantity == "rssi" and not model.calibrated and (sensor, "range") in self._channels:
            return None
        channel = Channel(sensor, quantity, model, plane=self._config.height is None)
        if sensor in self.faulty:
            channel.left_out, channel.failure_rate = True, 1.0
        self._channels[sensor, quantity] = channel
        return channel

    def _model(self, quantity: str, placement: Placement) -> MeasurementModel:
        if quantity == "range":
            return Range(placement, self._size, self._config.noise)
        kind = find(quantity)
        assert kind
        return kind(placement, self._size)

    def _current(self, t: float) -> list[Channel]:
        """The channels that are not overdue. Those that are long overdue are forgotten."""
        channels, tick = self._channels, self._config.tick
        usual = min([channel.interval for channel in channels.values()], default=inf)
        current, forgotten = [], []
        for key, channel in channels.items():
            interval = channel.interval if channel.interval < inf else usual
            periods = (t - channel.t) / max(min(interval, _LONGEST_INTERVAL), tick)
            if periods < 2.5:
                current.append(channel)
            elif periods > 6:
                forgotten.append(key)
        for key in forgotten:
            del channels[key]
        if forgotten and self._belief:
            self._belief.keep_biases(channels.values())
        return current

    def _take(
        self,
        observations: Sequence[Observation],
        channels: Sequence[Channel],
        visibility: Visibility,
    ) -> None:
        belief = self._belief
        if belief is None or self._sigma(belief, observations[0][0]) >= self._reach():
            self._start(channels, visibility, belief)
            return
        if self._provisional and self._age < _PROVISIONAL_TICKS and len(channels) > 3:
            self._start(channels, visibility, None)
        if self._belief is belief:
            self._age += 1
            self._follow(belief, observations, channels, visibility)
            self._isolate(self._belief, channels, visibility)

    def _start(
        self, channels: Sequence[Channel], visibility: Visibility, old: Belief | None
    ) -> None:
        channels = [channel for channel in channels if not channel.left_out]
        if not channels:
            return
        if self._belief is None:
            self._size = _size(channels)
            for channel in self._channels.values():
                channel.model = self._model(channel.quantity, channel.model.sensor)
        if len(channels) < 2:
            return
        prior = vague(channels, visibility.centre, self._height, old)
        if self._failed_starts > 1:  # the first guess of the noise may be far too low
            for channel in channels:
                most = (
                    max(1, (self._size / 20 / channel.model.noise) ** 2)
                    if channel.quantity == "range"
                    else 25
                )
                prior.noise[channel.family] = Level(
                    min(9.0 ** min(self._failed_starts - 1, 9), most)
                )
        solution, self.suspicious = locate(prior, channels, visibility)
        self._failed_starts += self.suspicious
        if (
            solution
            and self._sigma(solution.belief, solution.belief.t) < self._reach(solution.belief) / 2
        ):
            self._adopt(solution.belief, channels, solution.outliers)
            self._age, self._provisional = 0, len(channels) < 4 and old is None

    def _adopt(self, belief: Belief, channels: Sequence[Channel], outliers: list[Channel]) -> None:
        self._belief, self._failed_starts, self._doubts = belief, 0, 0
        self._follower = Follower()
        for channel in channels:
            channel.rejected = channel in outliers
            channel.misfit, channel.excess, channel.lasting = 1.0, 0.0, 0.0
            if not channel.rejected:
                channel.failure_rate = 0.0

    def _follow(
        self,
        belief: Belief,
        observations: Sequence[Observation],
        channels: Sequence[Channel],
        visibility: Visibility,
    ) -> None:
        if belief.surrounded < 1 and len(channels) > 2:
            x, y = belief.gaussian.mean[:2]
            belief.free_scale(
                channels, sum([hypot(x - c.x, y - c.y) for c in channels]) / len(channels)
            )
        result = self._follower.follow(belief, observations)
        elapsed = result.belief.t - belief.t
        self._belief = belief = result.belief
        health.record(observations, result.innovations, self.rejected)
        health.weigh(channels)
        doubted = [c for c in channels if c.rejected or c.left_out or health.failing(c)]
        agreeing = [channel for channel in channels if channel not in doubted]
        lasting.learn(belief, [channel for channel in agreeing if not channel.excess])
        if elapsed and len(agreeing) > 2 and all(c.quantity == "rssi" for c in channels):
            confine(belief, agreeing, elapsed)
        noisy = any(level.value > _NOISY for level in belief.noise.values())
        self.suspicious = (noisy and self._age < _YOUNG_TICKS) or any(
            c.failure_rate > 0.3 and not c.left_out for c in doubted
        )
        if not doubted:
            self._doubts = 0
            return
        needed = self._witnesses
        witnesses = health.witnesses(agreeing, doubted)
        mirrored = find_mirror(belief, agreeing)
        confirmed = len(witnesses) >= max(needed, len(doubted)) and not mirrored
        for channel in doubted:  # a sensor whose ranges are sound is not faulty for its rssi
            beside = channel.quantity == "rssi" and (channel.sensor, "range") in self._channels
            health.judge(channel, belief, confirmed, {} if beside else self.faulty)
        if confirmed:
            self._doubts = 0
            return
        self._doubts += 1
        sure = belief.side_known and len(agreeing) > 1 and not (len(agreeing) > 2 and mirrored)
        if len(channels) < 2 or (self._doubts < 2 and sure):
            return
        usable = [channel for channel in channels if not channel.left_out]
        if len(usable) < 2 or len(usable) == len(agreeing):
            return
        prior = vague(usable, visibility.centre, self._height, belief)
        solution = locate(prior, usable, visibility, free_scale=self._doubts > _PATIENCE).solution
        if solution is None or (fitting := len(usable) - len(solution.outliers)) <= len(agreeing):
            return
        # With one of three wrong, they often fit some other place. So a jump waits for a spare.
        jump = dist(solution.belief.at(belief.t), belief.at(belief.t)) > belief.size / 4
        if not (sure and jump and fitting <= needed and self._doubts <= _PATIENCE):
            self._adopt(solution.belief, usable, solution.outliers)

    def _isolate(self, belief: Belief, channels: Sequence[Channel], visibility: Visibility) -> None:
        """Start again without a sensor whose error the track has taken in."""
        verdict = self._isolation.examine(belief, channels)
        if verdict is None or verdict.channel.left_out or verdict.channel.rejected:
            return
        others = [channel for channel in channels if channel is not verdict.channel]
        prior = vague(others, visibility.centre, self._height, belief)
        for index in prior.shared.values():  # they were learned from the faulty sensor too
            prior.gaussian.mean[index : index + 2] = 0.0, 0.0
        solution = locate(prior, others, visibility, free_scale=False).solution
        if solution and not solution.outliers:
            self._adopt(solution.belief, others, [])
            for channel in others:
                channel.left_out = False
                if self.faulty.pop(channel.sensor, None):
                    self.cleared.append(channel.sensor)
            verdict.channel.left_out, verdict.channel.failure_rate = True, 1.0
            self.faulty[verdict.channel.sensor] = health.reads(verdict.channel, verdict.error)

    def _reach(self, belief: Belief | None = None) -> float:
        """About how far the target is from its sensors."""
        belief = belief or self._belief
        assert belief
        (x, y), channels = belief.gaussian.mean[:2], self._channels.values()
        nearest = min([hypot(x - c.x, y - c.y) for c in channels], default=0)
        return max(belief.size, nearest) * (1 if "range" in [c.quantity for c in channels] else 3)

    def _sigma(self, belief: Belief, t: float) -> float:
        xx, _, yy = predicted(belief, t)
        return sqrt(max(xx + yy, 0))

    def _fix(self, t: float, channels: Sequence[Channel], visibility: Visibility) -> Fix | None:
        belief = self._belief
        if belief is None:
            return None
        mirror = find_mirror(belief, channels)
        if mirror:
            image = mirror.image(belief)
            advantage = visibility.cost(image, channels) - visibility.cost(belief, channels)
            if advantage <= -(2 if belief.side_known else 1) * CLEARLY_WORSE:
                self._belief = belief = image
                self._follower = Follower()
            if abs(advantage) >= CLEARLY_WORSE:
                belief.side_known = True
            elif not mirror.separates(belief):
                belief.side_known = False
        elif len(channels) > 2:
            belief.side_known = True
        fix = self._published(belief, t)
        if not belief.side_known:
            if not mirror or abs(mirror.distance) > 4 * resolution(belief, channels):
                return None
            (nx, ny), d = mirror
            fix = fix._replace(x=fix.x - d * nx, y=fix.y - d * ny, sigma=hypot(fix.sigma, d))
            fix = fix._replace(covariance=total(fix.covariance, along(nx, ny, d)))
        limit = self._reach() / (2 if len(channels) > 2 else 8)
        if fix.sigma > limit and fix.sigma > 3 * resolution(belief, channels):
            return None
        xx, _, yy = covariance = total(fix.covariance, lasting.covariance(belief, channels))
        return fix._replace(sigma=sqrt(max(xx + yy, 0)), covariance=covariance)

    def _published(self, belief: Belief, t: float) -> Fix:
        x, y, z = belief.at(t)
        vx, vy = belief.gaussian.mean[VX : VY + 1]
        sigma = self._sigma(belief, t)
        lag = min(_LATENCY * hypot(vx, vy), 3 * sigma)
        covariance = total(predicted(belief, t), along(vx, vy, lag))
        height = None if self._config.height is None else z
        return Fix(x, y, height, vx, vy, hypot(sigma, lag), covariance)


def _size(channels: Sequence[Channel]) -> float:
    """A typical distance from a sensor to the target, which wild ranges do not upset."""
    ranges = sorted(c.value for c in channels if c.quantity == "range" and c.value > 0)
    typical = ranges[(len(ranges) - 1) // 2] if ranges else 0
    reach = max(channel.model.sensor.range or 0 for channel in channels)
    return max(spread(channels), min(typical, reach or inf), reach / 2) or 1.0
