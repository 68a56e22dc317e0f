"""One tick of a running track: apply the readings, allow for a sharp turn, and learn from them."""

from collections.abc import Sequence
from math import hypot, log, sqrt
from typing import NamedTuple

from motefleet.estimation.belief import VX, VY, Belief, Level
from motefleet.estimation.channel import GATE, Channel, Observation
from motefleet.estimation.predictor import age
from motefleet.estimation.updater import Sweep, sweep

_SURPRISE = 2.0**2  # a squared residual, in standard deviations, that may mean a turn
_TURN_COST = 4.0  # how much better a turn must explain the readings
_AGILITY_DRIFT = 0.05  # the variance that the agility's logarithm gains in a second
_NOISE_DRIFT = 0.001  # the variance that the noise's logarithm gains with a reading
_MOST_SQUARE = 10.0  # caps a squared residual when the noise is learned from it
_LEAST_ACCELERATION = 1e-3  # in sizes
_KEPT_OF_TURN = 0.2  # the power of a turn's extra agility that remains after it
_LOOK_BACK = 5  # readings


class _Tick(NamedTuple):
    prior: Belief
    observations: Sequence[Observation]
    result: Sweep


class Follower:
    """It keeps the last few readings, since one alone cannot tell a turn from a wild reading."""

    def __init__(self) -> None:
        self._recent: list[_Tick] = []

    def follow(self, prior: Belief, observations: Sequence[Observation]) -> Sweep:
        recent, usual = self._recent, prior.agility.value
        if recent and recent[0].prior.surrounded != prior.surrounded:
            recent.clear()
        recent.append(_tick(prior, observations, usual))
        while sum([len(tick.observations) for tick in recent[1:]]) >= _LOOK_BACK:
            del recent[0]
        agility = usual
        least = sum([tick.result.cost for tick in recent]) - _TURN_COST
        for trial in _turns(recent, usual):
            again, belief = [], recent[0].prior
            for tick in recent:
                again.append(_tick(belief, tick.observations, trial))
                belief = again[-1].result.belief
            cost = sum(tick.result.cost for tick in again) + log(trial / usual) / 2
            if cost < least:
                self._recent, least, agility = again, cost, trial

        result = self._recent[-1].result
        belief, elapsed = result.belief, result.belief.t - prior.t
        belief.noise, belief.side_known = dict(belief.noise | prior.noise), prior.side_known
        if agility == usual:
            drift = _AGILITY_DRIFT * min(elapsed, 1)
            level = prior.agility.taught(result.agility_score, result.agility_information, drift)
        else:
            level = Level(
                usual * (agility / usual) ** _KEPT_OF_TURN, min(prior.agility.information, 2.0)
            )
        value = max((_LEAST_ACCELERATION * belief.size) ** 2, min(level.value, belief.size**2))
        belief.agility = Level(value, max(level.information, 0.5))
        _learn_noise(belief, observations, result)
        return result


def _tick(prior: Belief, observations: Sequence[Observation], agility: float) -> _Tick:
    aged = prior.copy()
    age(aged, max(observations[-1][0] - prior.t, 0), [own[1] for own in observations])
    for _, channel, _, _ in observations:
        if channel not in aged.biases:
            aged.admit(channel)
    result = sweep(aged, observations, agility)
    if result.curved and observations[0][0] == observations[-1][0] and len(observations) > 1:
        for _ in range(2):  # the prediction was too vague to linearise at
            result = sweep(aged, observations, agility, result.belief)
    return _Tick(prior, observations, result)


def _turns(recent: Sequence[_Tick], usual: float) -> list[float]:
    """Agilities that could explain why several sensors' readings are surprising."""
    latest = recent[-1]
    if latest.result.cost < 2 * len(latest.observations):
        return []
    misses: dict[Channel, float] = {}
    for _, observations, result in recent:
        for (_, channel, _, _), (innovation, square, _, slope) in zip(
            observations, result.innovations, strict=True
        ):
            if square > _SURPRISE and slope and channel.failure_rate < 0.5 and not channel.excess:
                misses[channel] = innovation * innovation / slope
    prior = recent[0].prior
    elapsed = latest.result.belief.t - prior.t
    if len(misses) < 2 or not elapsed:
        return []
    mean = prior.gaussian.mean
    most = max(2 * hypot(mean[VX], mean[VY]), prior.size / 4) ** 2
    needed = min(10 * sorted(misses.values())[-2] / elapsed**3, most)
    if needed < 3 * usual:
        return [5 * usual]
    return [needed, sqrt(needed * usual)] if needed > 20 * usual else [needed]


def _learn_noise(belief: Belief, observations: Sequence[Observation], result: Sweep) -> None:
    """Repeated values, single wild readings and steady errors say nothing of the noise."""
    sums = {family: [0.0, 0.0, 0.0] for family in belief.noise}
    for (_, channel, _, fresh), (innovation, square, share, _) in zip(
        observations, result.innovations, strict=True
    ):
        if not fresh or channel.left_out or channel.excess:
            continue
        if square > GATE * GATE and (
            not channel.rejected or abs(innovation - channel.residual) < abs(innovation) / 2
        ):
            continue
        total = sums[channel.family]
        total[0] += share * (min(square, _MOST_SQUARE) - 1) / 2
        total[1] += share * share / 2
        total[2] += _NOISE_DRIFT
    for family, (score, information, drift) in sums.items():
        if drift:
            level = belief.noise[family].taught(score, information, drift)
            belief.noise[family] = Level(max(1e-3, min(level.value, 1e8)), level.information)
