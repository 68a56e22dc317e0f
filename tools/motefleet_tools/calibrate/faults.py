"""What calibration cannot mend: a sensor that is not where the layout says, or is broken."""

import numpy as np
from scipy.optimize import least_squares

from motefleet_tools.calibrate.lines import Seen, fit_line, place_means, places_of
from motefleet_tools.calibrate.models import (
    CAUCHY,
    RANGE,
    Floats,
    Line,
    Model,
    losses,
    some_of,
    spread,
    weights,
)

_MOST_READINGS = 400
_LEAST_PLACES = 5
_STARTS = 3
# Moving the sensor must shrink the mean errors of the places by this factor, and by more where
# there are few places. Reflections alone give up to about 3 on the public logs.
_GAIN = 4
_AS_GOOD = 2
# As a multiple of the size of the area that holds the sensor and the targets.
_FARTHEST = 3
# A sensor with this many times the others' noise may be broken.
_BROKEN = 8


def best_position(model: Model, seen: Seen, stated: Floats, slope: float) -> Floats:
    """The position that fits best with a free intercept. Of mirror images, the nearest."""
    few, size = _some(seen), _size(seen, stated)
    noise = max(spread(residuals_at(model, few, stated, slope)), model.least_noise)
    steps = np.linspace(-size, size, 9)
    grid = [stated + np.array([x, y, 0]) for x in steps for y in steps]
    grid.sort(key=lambda point: _loss(model, few, point, slope, noise))
    found = [_descend(model, few, start, slope) for start in (stated, *grid[:_STARTS])]
    noises = [max(spread(residuals_at(model, few, p, slope)), model.least_noise) for p in found]
    good = [point for point, own in zip(found, noises, strict=True) if own <= 1.05 * min(noises)]
    return min(good, key=lambda point: float(np.linalg.norm(point - stated)))


def seems_at(
    model: Model, seen: Seen, stated: Floats, usual: Line, *, heights: bool
) -> Floats | None:
    """Where the sensor seems to be, if that is clearly not where it is stated to be."""
    counts, slope = np.bincount(places_of(seen.points)), usual.slope
    if (places := len(counts)) < _LEAST_PLACES:
        return None
    # The stated position gets a slope of its own, so that a wrong scale is not taken for a move.
    own = fit_line(model, model.feature(seen.points - stated)[0], seen.values).slope
    before = min(_error(model, seen, stated, s) for s in (slope, max(own, slope / 2)))
    gain = _GAIN ** max(1, 4 / (places - 3)) ** 0.5
    # No position does better than the scatter from one reading to the next allows.
    scatter = spread(model.wrap(np.diff(residuals_at(model, seen, stated, slope)))) / np.sqrt(2)
    if before < gain * scatter / np.sqrt(np.median(counts)):
        return None
    best = best_position(model, seen, stated, slope)
    after = _error(model, seen, best, slope)
    if heights and model is RANGE:
        lifted = [
            _descend(model, _some(seen), best + np.array([0, 0, rise]), slope, free_z=True)
            for rise in (0.5, -0.5)
        ]
        # Targets at one height cannot tell above from below, and sensors are mounted high.
        errors = [_error(model, seen, point, slope) for point in lifted]
        point, error = (
            (lifted[0], errors[0]) if errors[0] < 1.2 * errors[1] else (lifted[1], errors[1])
        )
        if error < after / 2:
            best, after = point, error
    # Readings that ignore the target fit a sensor that is ever so far away.
    if before < after * gain or np.linalg.norm(best - stated) > _FARTHEST * _size(seen, stated):
        return None
    if model is RANGE:
        # From outside the targets' area, a longer way and a lower offset are hard to tell apart.
        point = _descend(model, _some(seen), best, slope, intercept=usual.intercept)
        best = point if _error(model, seen, point, slope) < _AS_GOOD * after else best
    noise = spread(residuals_at(model, seen, best, slope))
    return None if model is RANGE and np.linalg.norm(best - stated) < 3 * noise else best


def fault_of(model: Model, seen: Seen, position: Floats, slope: float, usual: float) -> str | None:
    """Why a sensor's readings are of no use, if they are not. `usual` is the others' noise."""
    noise = spread(residuals_at(model, seen, position, slope))
    if model.is_angle and 3 * spread(residuals_at(model, seen, position, -1)) < noise:
        return "run clockwise; negate them"
    if np.ptp(seen.values) == 0 and noise > 2 * model.least_noise:
        return f"are always {seen.values[0]:g}"
    constant = spread(model.wrap(seen.values - np.median(seen.values)))
    best = min(noise, spread(residuals_at(model, seen, position, None)))
    return "do not follow the target" if noise > _BROKEN * usual and constant < 1.5 * best else None


def residuals_at(model: Model, seen: Seen, position: Floats, slope: float | None) -> Floats:
    deltas = seen.points - position
    line = fit_line(model, model.feature(deltas)[0], seen.values, slope)
    return model.residuals(line, deltas, seen.values)


def _some(seen: Seen) -> Seen:
    return Seen(*(column[some_of(len(seen.t), _MOST_READINGS)] for column in seen))


def _size(seen: Seen, stated: Floats) -> float:
    return float(np.ptp(np.vstack([seen.points, stated]), axis=0).max())


def _loss(model: Model, seen: Seen, position: Floats, slope: float, noise: float) -> float:
    residuals = seen.values - slope * model.feature(seen.points - position)[0]
    residuals = model.wrap(residuals - residuals[0])
    return float(losses(model.wrap(residuals - np.median(residuals)), noise).sum())


def _error(model: Model, seen: Seen, position: Floats, slope: float) -> float:
    """The size of the mean residuals of places, but no less than noise alone would make it."""
    residuals = residuals_at(model, seen, position, slope)
    noise = max(spread(residuals), model.least_noise)
    labels, weight = places_of(seen.points), weights(residuals, noise)
    means, counts = place_means(labels, weight, residuals), np.bincount(labels)
    shares = np.minimum(counts / np.median(counts), 1)
    return float(np.sqrt(max(shares @ means**2 / shares.sum(), noise**2 / np.median(counts))))


def _descend(
    model: Model,
    seen: Seen,
    start: Floats,
    slope: float,
    *,
    free_z: bool = False,
    intercept: float | None = None,
) -> Floats:
    """The nearest position that fits best. The intercept is fitted too, unless it is given."""
    axes = 3 if free_z else 2

    def position(guess: Floats) -> Floats:
        return start + np.pad(guess[:axes], (0, 3 - axes))

    def residuals(guess: Floats) -> Floats:
        features = model.feature(seen.points - position(guess))[0]
        level = guess[-1] if intercept is None else intercept
        return model.wrap(seen.values - level - slope * features)

    def jacobian(guess: Floats) -> Floats:
        gradient = model.feature(seen.points - position(guess))[1]
        return np.column_stack([slope * gradient[:, :axes], -np.ones(len(gradient))])[
            :, : len(guess)
        ]

    line = fit_line(model, model.feature(seen.points - start)[0], seen.values, slope)
    guess = np.r_[np.zeros(axes), [line.intercept] * (intercept is None)]
    for _ in range(2):  # the second time with the noise that the first has left
        width = CAUCHY * max(spread(residuals(guess)), model.least_noise)
        guess = least_squares(
            residuals, guess, jacobian, loss="cauchy", f_scale=width, max_nfev=30, ftol=1e-5
        ).x
    return np.asarray(position(guess))
