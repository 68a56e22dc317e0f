"""Finding the one sensor in four or five whose range is always wrong, where the filter cannot.

With so few, the filter can explain much of one sensor's error by a wrong position and scale, and
then blames another sensor or none. So each explanation is fitted to the latest ranges by itself:
that one sensor is wrong, that all have an offset, and that all have a scale error. A sensor is
named once its explanation has fitted much better than every other for some time.
"""

from collections.abc import Sequence
from math import inf, log
from typing import NamedTuple

from motefleet.estimation.belief import Belief
from motefleet.estimation.channel import GATE, Channel

_RATE = 0.15
_LEAST_ROUNDS = 6
_CLEARLY_BETTER = log(2.5)
_LEAST_ERROR = 0.07  # in sizes: less is an ordinary bias
_PAUSE = 5  # rounds that are skipped after each, while a common error explains the ranges


class Verdict(NamedTuple):
    channel: Channel
    error: float


class Isolation:
    def __init__(self) -> None:
        self._misfits: dict[Channel | str, float] = {}
        """For each explanation, the running mean of the logarithm of its squared residuals."""
        self._rounds = 0
        self._pause = 0
        self._t = -inf

    def examine(self, belief: Belief, channels: Sequence[Channel]) -> Verdict | None:
        if belief.height is None or not 4 <= len(channels) <= 5:
            return None
        if any(c.t <= self._t or not c.model.is_distance for c in channels):
            return None
        self._t = max([channel.t for channel in channels])
        if self._pause:
            self._pause -= 1
            return None
        noise = belief.variance_of(channels[0])
        least = max(GATE * noise**0.5, _LEAST_ERROR * belief.size)
        if sum([_row(belief, c, 0, 0)[0] ** 2 for c in channels]) < least * least / 4:
            self._rounds = 0
            return None
        fits = {c: _fit(belief, [other for other in channels if other is not c]) for c in channels}
        squares: dict[Channel | str, float] = {c: fit[0] for c, fit in fits.items()}
        squares |= {common: _fit(belief, channels, common)[0] for common in ("offset", "scale")}
        if squares.keys() != self._misfits.keys():
            self._rounds = 0
        self._rounds += 1
        rate, old = max(_RATE, 1 / self._rounds), self._misfits
        self._misfits = misfits = {
            key: (1 - rate) * old.get(key, 0) + rate * log(square + noise)
            for key, square in squares.items()
        }
        best, second = sorted(misfits, key=misfits.__getitem__)[:2]
        clear = self._rounds >= _LEAST_ROUNDS and misfits[second] - misfits[best] > _CLEARLY_BETTER
        common = min(misfits["offset"], misfits["scale"])
        if self._rounds >= 2 * _LEAST_ROUNDS and common - misfits[best] < _CLEARLY_BETTER / 2:
            self._pause = _PAUSE
        if not clear or isinstance(best, str):
            return None
        error = _row(belief, best, *fits[best][1:])[0]
        return Verdict(best, error) if abs(error) > least else None


def _row(belief: Belief, c: Channel, dx: float, dy: float) -> tuple[float, float, float, float]:
    """The residual, its derivatives and the expected range, with the track moved by dx and dy."""
    x, y, z = belief.at(c.t)
    expected, gx, gy, _ = c.model.linearise(x + dx - c.x, y + dy - c.y, z - c.z)
    return c.value - expected, gx, gy, expected


def _fit(
    belief: Belief, channels: Sequence[Channel], common: str = ""
) -> tuple[float, float, float]:
    """By Gauss-Newton: the least sum of squared residuals, and how far the track moves for it."""
    dx = dy = square = 0.0
    for _ in range(2):
        xx = xy = yy = xr = yr = rr = cc = cx = cy = cr = 0.0
        for channel in channels:
            r, gx, gy, expected = _row(belief, channel, dx, dy)
            xx, xy, yy = xx + gx * gx, xy + gx * gy, yy + gy * gy
            xr, yr, rr = xr + gx * r, yr + gy * r, rr + r * r
            c = expected if common == "scale" else 1
            cc, cx, cy, cr = cc + c * c, cx + c * gx, cy + c * gy, cr + c * r
        if common and cc:  # eliminate the common error from the normal equations
            xx, xy, yy = xx - cx * cx / cc, xy - cx * cy / cc, yy - cy * cy / cc
            xr, yr, rr = xr - cx * cr / cc, yr - cy * cr / cc, rr - cr * cr / cc
        xx, yy = xx + 1e-4, yy + 1e-4  # sensors in a line leave one direction open
        determinant = xx * yy - xy * xy
        sx, sy = (yy * xr - xy * yr) / determinant, (xx * yr - xy * xr) / determinant
        dx, dy, square = dx + sx, dy + sy, max(rr - sx * xr - sy * yr, 0)
    return square, dx, dy
