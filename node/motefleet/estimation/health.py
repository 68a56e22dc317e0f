"""Which sensors to leave out, and when to take them back.

A sensor is left out if it repeats an absurd value, or disagrees with a track that others confirm.
Repeating a value is no fault in itself: a tag at rest does that to a sensor that rounds.
"""

from collections import Counter
from collections.abc import Sequence
from math import inf

from motefleet.estimation.belief import Belief
from motefleet.estimation.channel import GATE, Channel, Observation
from motefleet.estimation.updater import Innovation

_RATE = 0.2  # the weight of the latest reading in the running means
_FAILING = 0.65
_RECOVERED = 0.25
_PATIENCE = 2.0  # seconds: a person who walks through the path is no fault
_REPEATS = 4
_COMPARISONS = 20
_ORDINARY = 0.05  # in sizes: a range that is off by less only loses weight
_MISFIT_RATE = 0.15
_TOLERATED = 2.0  # times the median sensor's misfit
_EXCESS = 3.0  # the variance that is added for each further multiple


def record(
    observations: Sequence[Observation], innovations: Sequence[Innovation], rejected: Counter[str]
) -> None:
    for (t, channel, value, fresh), (innovation, square, _, _) in zip(
        observations, innovations, strict=True
    ):
        channel.residual = innovation
        channel.error += _RATE * (innovation - channel.error)
        if fresh:
            channel.expected_then = value - innovation
        channel.rejected = square > GATE * GATE
        if channel.rejected or channel.left_out:
            rejected[channel.sensor] += 1
        channel.misfit += _MISFIT_RATE * (min(square, GATE * GATE) - channel.misfit)
        if not channel.rejected:
            channel.lasting += _RATE * (innovation - channel.lasting)
        failed = square > 9 or (channel.left_out and not fresh and square > 2)
        channel.failure_rate += _RATE * (failed - channel.failure_rate)
        if channel.failure_rate < _RECOVERED:
            channel.failing_since = inf
        elif channel.failing_since == inf:
            channel.failing_since = t


def weigh(channels: Sequence[Channel]) -> None:
    """Give less weight to sensors that have lately fitted much worse than most."""
    misfits = sorted([channel.misfit for channel in channels])
    usual = max(misfits[len(misfits) // 2], 1) if len(misfits) > 3 else inf
    for channel in channels:
        channel.excess = _EXCESS * max(channel.misfit / usual - _TOLERATED, 0)


def unverified(
    observations: Sequence[Observation], channels: Sequence[Channel], needed: int
) -> list[str]:
    """Count this tick, and name the sensors that have yet to be compared with `needed` others.

    The fewest ranges that fix a position also fit a wrong one, so no residual shows the fault.
    """
    if len(channels) > needed:
        for channel in {observation[1] for observation in observations}:
            channel.compared += 1
    return [channel.sensor for channel in channels if channel.compared < _COMPARISONS]


def failing(channel: Channel) -> bool:
    return channel.failure_rate > _FAILING


def judge(channel: Channel, belief: Belief, confirmed: bool, faulty: dict[str, str]) -> None:
    """Leave a doubted channel out or take it back, and keep `faulty` up to date."""
    if channel.left_out:
        if channel.failure_rate < _RECOVERED:
            channel.left_out = False
            faulty.pop(channel.sensor, None)
    elif reason := _fault(channel, belief, confirmed):
        channel.left_out = True
        faulty[channel.sensor] = reason


def _fault(channel: Channel, belief: Belief, confirmed: bool) -> str | None:
    """Why to leave a channel out. `confirmed` says that enough others agree with the track."""
    if not failing(channel) or channel.t - channel.failing_since < _PATIENCE:
        return None
    if channel.repeats >= _REPEATS:
        moved = abs(channel.value - channel.residual - channel.expected_then)
        absurd = channel.value == 0 or abs(channel.residual) > 5 * belief.size
        if absurd or (confirmed and moved > 3 * belief.sigma_of(channel)):
            return f"stuck at {channel.value:g}"
    if not confirmed:
        return None
    if channel.repeats >= 2 * _REPEATS:
        return f"stuck at {channel.value:g}"
    if channel.model.is_distance and abs(channel.residual) < _ORDINARY * belief.size:
        return None
    if abs(channel.residual - channel.error) > abs(channel.error) / 2:
        return "reads erratically"
    return reads(channel, channel.residual)


def reads(channel: Channel, error: float) -> str:
    amount = float(f"{abs(error):.2g}")
    return f"reads {amount:g} {channel.model.words[error > 0]}"


def witnesses(agreeing: Sequence[Channel], doubted: Sequence[Channel]) -> Sequence[Channel]:
    """Signal strength agrees with almost any track, so it cannot tell against a better sensor."""
    if all(channel.quantity == "rssi" for channel in doubted):
        return agreeing
    return [channel for channel in agreeing if channel.quantity != "rssi"]
