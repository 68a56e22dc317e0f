"""All that is believed of one target and of the sensors that measure it.

One Gaussian holds x, y, vx, vy, then z and vz if the height is free, then in order of arrival each
family's offset and scale error and each channel's bias. The noise and the agility are learned
beside it.
"""

from collections.abc import Collection
from math import exp, sqrt
from typing import NamedTuple

from msgspec import Struct

from motefleet.estimation.channel import Channel, spread
from motefleet.estimation.gaussian import Gaussian
from motefleet.estimation.models import MeasurementModel

X, Y, VX, VY, Z, VZ = range(6)
_AMONG = 0.7  # sensors surround the target if their spread is this share of their distance
_OUTSIDE = 0.1
_LEAST_SCALE = 0.01  # the share of the scale's uncertainty that is allowed far outside
_LEAST_OFFSET = 0.25
_SCALE_OF_THREE = 0.25  # and with three sensors, which fit many a wrong scale
_EVIDENT_SCALE = 0.035  # a scale error that shows even so is real
_MOST_BIASES = 12  # an update's cost grows with the square of the number of variables


class Level(NamedTuple):
    """A variance that is learned by recursive maximum likelihood."""

    value: float
    information: float = 1.0
    """The inverse variance of its logarithm."""

    def taught(self, score: float, information: float, drift: float) -> "Level":
        """After readings with this gradient and curvature of their log likelihood."""
        total = 1 / (1 / self.information + drift) + information
        return Level(self.value * exp(max(-1.0, min(1.5, score / total))), total)


class TrackState(Struct, frozen=True, array_like=True, omit_defaults=True):
    """What another node needs to carry a track on. It learns the sensors' own biases afresh."""

    t: float
    size: float
    mean: list[float]
    covariance: list[float]
    agility: Level
    noise: dict[str, Level]
    shared: list[str]
    side_known: bool = True
    faulty: dict[str, str] = {}
    surrounded: float = 0.0
    unexplained: float = 0.0


class Belief:
    def __init__(
        self, t: float, size: float, height: float | None, gaussian: Gaussian, agility: Level
    ) -> None:
        self.t = t
        self.size = size
        """A typical distance from a sensor to the target, when the track began."""
        self.height = height
        """None where it is estimated."""
        self.gaussian = gaussian
        self.agility = agility
        """The variance that each axis of the velocity gains in a second."""
        self.noise: dict[str, Level] = {}
        """By family, as a multiple of the variance that the models guess."""
        self.shared: dict[str, int] = {}
        """By family, the index of its offset. Its scale error is the next."""
        self.biases: dict[Channel, int] = {}
        self.side_known = True
        """False once the target may have crossed a line of sensors unnoticed."""
        self.surrounded = 0.0
        """How far the target has been among its sensors, at most: from 0 for far outside to 1."""
        self.unexplained = 0.0
        """The variance of the sensors' lasting errors, as a multiple of their noise's."""
        self.sensitivity = (0.0, 0.0, 0.0, 0.0)
        """How x, y, vx and vy would differ if the logarithm of the agility were greater by 1."""

    def copy(self) -> "Belief":
        gaussian = Gaussian(self.gaussian.mean, self.gaussian.covariance)
        twin = Belief(self.t, self.size, self.height, gaussian, self.agility)
        twin.noise, twin.shared, twin.biases = dict(self.noise), self.shared, self.biases
        twin.side_known, twin.sensitivity = self.side_known, self.sensitivity
        twin.surrounded, twin.unexplained = self.surrounded, self.unexplained
        return twin

    def at(self, t: float) -> tuple[float, float, float]:
        mean, dt = self.gaussian.mean, t - self.t
        z = mean[Z] + dt * mean[VZ] if self.height is None else self.height
        return mean[X] + dt * mean[VX], mean[Y] + dt * mean[VY], z

    def variance_of(self, channel: Channel) -> float:
        """Of the white noise in one reading."""
        level = self.noise.get(channel.family)
        return channel.model.noise**2 * (level.value if level else 1)

    def sigma_of(self, channel: Channel) -> float:
        """Of the noise and the bias together."""
        return sqrt(self.variance_of(channel) * (1 + channel.model.bias_ratio**2))

    def scale_variance(self, model: MeasurementModel) -> float:
        """Of a family's scale error, before any readings."""
        share = max(self.surrounded, _LEAST_SCALE) if model.is_distance else 1
        return (share * model.scale_sigma) ** 2

    def offset_variance(self, model: MeasurementModel) -> float:
        share = max(self.surrounded, _LEAST_OFFSET) if model.is_distance else 1
        return (share * model.offset_sigma) ** 2

    def free_scale(self, channels: Collection[Channel], distance: float) -> None:
        """Let the ranges' scale and offset be learned as far as the target is among these sensors.

        From outside, a greater scale reads like a farther target, and the sensors' small biases
        would decide between the two. `distance` is a typical one from them to the target.
        """
        surrounded = min(spread(channels) / (_AMONG * distance or 1), 1) ** 4
        if surrounded < _OUTSIDE:
            return
        if len(channels) < 4:
            surrounded = min(surrounded, _SCALE_OF_THREE)
        shared, mean = self.shared, self.gaussian.mean
        models = {c.family: c.model for c in channels if c.model.is_distance and c.family in shared}
        if any(abs(mean[shared[family] + 1]) > _EVIDENT_SCALE for family in models):
            surrounded = 1
        if surrounded > self.surrounded:
            before, self.surrounded = self.copy(), surrounded
            for family, model in models.items():
                offset = self.offset_variance(model) - before.offset_variance(model)
                scale = self.scale_variance(model) - before.scale_variance(model)
                self.gaussian.add_variance(shared[family], offset)
                self.gaussian.add_variance(shared[family] + 1, scale)

    def admit(self, channel: Channel) -> None:
        """Add the variables that this channel's readings depend on."""
        model, gaussian = channel.model, self.gaussian
        if channel.family not in self.shared:
            offset = gaussian.append(0, self.offset_variance(model))
            self.shared = {**self.shared, channel.family: offset}
            gaussian.append(0, self.scale_variance(model))
            self.noise.setdefault(channel.family, Level(1.0))
        if model.learns_bias and channel not in self.biases and len(self.biases) < _MOST_BIASES:
            variance = self.variance_of(channel) * model.bias_ratio**2
            self.biases = {**self.biases, channel: gaussian.append(0, variance)}

    def keep_biases(self, channels: Collection[Channel]) -> None:
        gone = {index for channel, index in self.biases.items() if channel not in channels}
        if gone:
            keep = [i for i in range(len(self.gaussian.mean)) if i not in gone]
            self.gaussian = self.gaussian.marginal(keep)
            self.shared = {family: keep.index(i) for family, i in self.shared.items()}
            self.biases = {c: keep.index(i) for c, i in self.biases.items() if i not in gone}

    def saved(self, faulty: dict[str, str]) -> TrackState:
        bare = self.copy()
        bare.keep_biases(())
        return TrackState(
            self.t,
            self.size,
            bare.gaussian.mean,
            bare.gaussian.covariance,
            self.agility,
            bare.noise,
            list(self.shared),
            self.side_known,
            faulty,
            self.surrounded,
            self.unexplained,
        )

    @classmethod
    def restored(cls, state: TrackState, height: float | None) -> "Belief":
        gaussian = Gaussian(state.mean, state.covariance)
        belief = cls(state.t, state.size, height, gaussian, state.agility)
        first = len(state.mean) - 2 * len(state.shared)
        belief.shared = {family: first + 2 * i for i, family in enumerate(state.shared)}
        belief.noise, belief.side_known = dict(state.noise), state.side_known
        belief.surrounded, belief.unexplained = state.surrounded, state.unexplained
        return belief
