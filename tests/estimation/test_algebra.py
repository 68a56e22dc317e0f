"""The filter's written-out algebra, against the textbook's matrices in numpy and filterpy."""

from math import exp, hypot, log, sqrt

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise

from motefleet.estimation import lasting, updater
from motefleet.estimation.belief import Belief, Level
from motefleet.estimation.covariance import along, predicted
from motefleet.estimation.mirror import Mirror, find_mirror
from motefleet.estimation.predictor import age, predict
from motefleet.estimation.updater import confine, loudest, residual, sweep
from tests.estimation.beliefs import MODELS, belief_of, channel


def exactly(expected):
    return pytest.approx(expected, rel=1e-7, abs=1e-10)


def matrix(gaussian):
    lower = np.zeros((len(gaussian.mean),) * 2)
    lower[np.tril_indices(len(lower))] = gaussian.covariance
    return lower + np.tril(lower, -1).T


def cells(full):
    return full[0, 0], full[0, 1], full[1, 1]


def reading_of(state, belief, one, dt=0):
    """What a channel reads in this state: its model, the family's offset and scale, its bias."""
    x, y = state[:2] + dt * state[2:4]
    z = state[4] + dt * state[5] if belief.height is None else belief.height
    plain = one.model.expected(x - one.x, y - one.y, z - one.z)
    offset, scale = state[belief.shared[one.family] :][:2]
    bias = state[belief.biases[one]] if one in belief.biases else 0
    return float(plain + offset + scale * (plain - one.model.reference) + bias)


def gradient(function, at):
    return np.array([(function(at + h) - function(at - h)) / 2e-5 for h in 1e-5 * np.eye(len(at))])


@pytest.mark.parametrize("height", [1.0, None])
def test_prediction_is_constant_velocity_with_white_acceleration(height):
    belief, dt = belief_of([channel(0, 0)], height), 1.5
    mean, p = np.array(belief.gaussian.mean), matrix(belief.gaussian)
    f, q = np.eye(len(p)), np.zeros_like(p)
    for axis, share in [((0, 2), 1), ((1, 3), 1), ((4, 5), 0.3)][: 2 if height else 3]:
        f[axis] = dt
        q[np.ix_(axis, axis)] = Q_continuous_white_noise(2, dt, 0.3 * share)
    assert predicted(belief, 2 + dt) == exactly(cells(f @ p @ f.T + q))
    assert predicted(belief, 1) == exactly(cells(p))
    assert belief.at(2 + dt) == exactly((*(f @ mean)[:2], height or (f @ mean)[4]))
    predict(belief, 2 + dt, 0.3)
    assert (belief.t, belief.gaussian.mean) == (2 + dt, exactly(list(f @ mean)))
    assert matrix(belief.gaussian) == exactly(f @ p @ f.T + q)


def test_with_time_and_distance_a_bias_is_forgotten_and_the_velocity_fades():
    one = channel(0, 0)
    belief = belief_of([one])
    mean, p = np.array(belief.gaussian.mean), matrix(belief.gaussian)
    slowed, kept = exp(-3 / 30), exp(-3 / 20 - 3 * hypot(0.5, 0.8) / 4)
    f = np.diag([1, 1, slowed, slowed, 1, 1, kept])
    shared = np.array([belief.offset_variance(one.model), belief.scale_variance(one.model)])
    q = np.diag([0, 0, 0, 0, *shared * 3e-4, (1 - kept**2) * 1.7 * (0.8 * 0.2) ** 2])
    age(belief, 3, [one])
    assert belief.gaussian.mean == exactly(list(f @ mean))
    assert matrix(belief.gaussian) - f @ p @ f.T == pytest.approx(q, rel=1e-4, abs=1e-15)


@pytest.mark.parametrize("height", [1.0, None])
@pytest.mark.parametrize("quantity", MODELS)
@pytest.mark.parametrize(("sigmas", "excess"), [(0.5, 0), (-0.5, 2), (3, 0), (-3, 0)])
def test_a_reading_is_an_extended_kalman_update_whose_tails_count_less(
    quantity, height, sigmas, excess
):
    one = channel(-2, 1, quantity, z=2.5)
    one.excess, model, belief = excess, one.model, belief_of([one], height)
    mean, p = np.array(belief.gaussian.mean), matrix(belief.gaussian)
    h = gradient(lambda state: reading_of(state, belief, one), mean)
    noise = 1.7 * model.noise**2
    variance = h @ p @ h + noise * (1 + (0 if model.learns_bias else model.bias_ratio**2))
    error = sigmas * sqrt(variance)
    reading = (2.0, one, reading_of(mean, belief, one) + error, True)
    result = sweep(belief, [reading], 0.3, around=belief)
    slope = sum(h[[0, 1] if height else [0, 1, 4]] ** 2)
    assert result.innovations == [exactly((error, sigmas**2, noise / variance, slope))]
    variance += noise * excess
    assert result.cost == exactly(error**2 / variance + log(variance / noise))
    low, high = {"range": (2, 1.3), "rssi": (1, 2.5), "bearing": (2, 2)}[quantity]
    variance += noise * max((sigmas / (high if sigmas > 0 else low)) ** 2 - 1, 0)
    gain = p @ h / variance
    assert result.belief.gaussian.mean == exactly(list(mean + gain * error))
    assert matrix(result.belief.gaussian) == exactly(p - np.outer(gain, h @ p))


@pytest.mark.parametrize(("error", "left_out"), [(5, False), (0.1, True)])
def test_a_reading_beyond_the_gate_or_from_a_faulty_sensor_changes_nothing(error, left_out):
    one = channel(-2, 1)
    one.left_out, belief = left_out, belief_of([one])
    value = reading_of(np.array(belief.gaussian.mean), belief, one) + error
    result = sweep(belief, [(2.0, one, value, True)], 0.3)
    assert result.belief.gaussian.mean == belief.gaussian.mean
    assert result.belief.gaussian.covariance == belief.gaussian.covariance
    assert result.cost == exactly(0 if left_out else 16 - log(result.innovations[0][2]) / 2)


@pytest.mark.parametrize("vagueness", [1, 500, 5000])
@pytest.mark.parametrize("sensor", [(-2, 1), (5, -3)])
def test_the_curvature_of_a_range_adds_the_variance_of_a_second_order_filter(sensor, vagueness):
    one = channel(*sensor)
    belief = belief_of([one], height=0.0)
    belief.gaussian.scale([sqrt(vagueness)] * 2 + [1] * 5)
    belief.gaussian.mean[:2] = 3, 4
    mean, p = np.array(belief.gaussian.mean), matrix(belief.gaussian)
    h, away = gradient(lambda state: reading_of(state, belief, one), mean), mean[:2] - sensor
    hessian = (1 + mean[5]) * (np.eye(2) - np.outer(away, away) / (away @ away)) / hypot(*away)
    bend, noise = np.trace(np.linalg.matrix_power(hessian @ p[:2, :2], 2)) / 2, 1.7 * 0.2**2
    result = sweep(belief, [(2.0, one, reading_of(mean, belief, one) + 0.1, True)], 0.3)
    variance = h @ p @ h + noise + bend
    assert result.innovations[0][:3] == exactly((0.1, 0.01 / variance, noise / variance))
    assert result.curved == (bend > noise) == (vagueness == 5000)

    step = p @ h / variance * 0.1
    f = np.eye(len(p))
    f[:4, 5] = -step[:4] / (1 + mean[5] + step[5])  # a greater scale would have moved it less
    assert result.belief.gaussian.mean == exactly(list(mean + step))
    assert matrix(result.belief.gaussian) == exactly(f @ (p - np.outer(step, h @ p) / 0.1) @ f.T)


@pytest.mark.parametrize("error", [0.1, -0.4])
def test_the_agility_is_taught_the_gradient_and_fisher_information_of_a_reading(error):
    """A greater agility would have moved the track by its sensitivity, and made it vaguer."""
    one = channel(-2, 1)
    belief = belief_of([one])
    belief.sensitivity = (0.2, -0.1, 0.3, 0.4)
    mean, p = np.array(belief.gaussian.mean), matrix(belief.gaussian)
    h = gradient(lambda state: reading_of(state, belief, one), mean)
    variance, shift = h @ p @ h + 1.7 * 0.2**2, h[:2] @ (0.2, -0.1)
    growth = updater._SENSITIVITY * min(h[:2] @ p[:2, :2] @ h[:2], h @ p @ h)

    def likelihood(step):
        grown = variance + step[0] * growth
        return -((error - step[0] * shift) ** 2 / grown + log(grown)) / 2

    reading = (2.0, one, reading_of(mean, belief, one) + error, True)
    result = sweep(belief, [reading], 0.3, around=belief)
    assert [result.agility_score] == exactly(list(gradient(likelihood, np.zeros(1))))
    assert result.agility_information == exactly(shift**2 / variance + (growth / variance) ** 2 / 2)


def test_a_late_reading_is_of_where_the_target_was_and_counts_less():
    one = channel(-2, 1)
    belief = belief_of([one])
    mean, p = np.array(belief.gaussian.mean), matrix(belief.gaussian)
    h = gradient(lambda state: reading_of(state, belief, one, -2), mean) * [1, 1, 0, 0, 1, 1, 1]
    path = (h[0] ** 2 + h[1] ** 2) * (4 * (p[2, 2] + p[3, 3]) / 2 + 0.3 * 8 / 3)
    reading = (0.0, one, reading_of(mean, belief, one, -2) + 0.1, True)
    ((error, square, _, _),) = sweep(belief, [reading], 0.3, around=belief).innovations
    assert (error, square) == exactly((0.1, 0.01 / (h @ p @ h + 1.7 * 0.2**2 + path)))


@pytest.mark.parametrize("quantity", MODELS)
def test_a_residual_allows_for_the_familys_offset_and_scale(quantity):
    one = channel(-2, 1, quantity, z=2.5)
    belief = belief_of([one])
    belief.biases = {}
    value = reading_of(np.array(belief.gaussian.mean), belief, one, 1) + 0.3
    slope = gradient(lambda at: one.model.expected(*at), np.array([5.5, 2.2, -1.5]))
    assert residual(belief, 3, one, value) == exactly((0.3, hypot(*slope)))


def test_signal_strength_draws_the_track_to_the_receivers_weighted_by_power():
    near, far = channel(0, 11, "rssi"), channel(11, 22, "rssi")
    near.value, far.value = -50, -60
    assert loudest([near, far]) == exactly((1, 12))
    belief = belief_of([near, far])
    mean, p = np.array(belief.gaussian.mean), matrix(belief.gaussian)
    gain = p[:, :2] @ np.linalg.inv(p[:2, :2] + np.eye(2) * 10**2 * (0.5 / 3) / 2)
    confine(belief, [near, far], 2)
    assert belief.gaussian.mean == exactly(list(mean + gain @ ((1, 12) - mean[:2])))


def test_a_mirror_image_reflects_position_velocity_and_covariance():
    row = [channel(7 + 4 * i, -2 + 3 * i) for i in range(3)]
    belief, normal = belief_of(row), np.array([-0.6, 0.8])
    mean, p = np.array(belief.gaussian.mean), matrix(belief.gaussian)
    mirror = find_mirror(belief, row)
    assert (*mirror.normal, mirror.distance) == exactly((*normal, normal @ (mean[:2] - (7, -2))))
    f, on_line = np.eye(len(p)), np.array([7, -2, *[0] * (len(p) - 2)])
    f[:2, :2] = f[2:4, 2:4] = np.eye(2) - 2 * np.outer(normal, normal)
    image = mirror.image(belief).gaussian
    assert image.mean == exactly(list(on_line + f @ (mean - on_line)))
    assert matrix(image) == exactly(f @ p @ f.T)


@pytest.mark.parametrize("turn", [0, 0.7, 2])
@pytest.mark.parametrize("contrast", [4.8, 5.2])
@pytest.mark.parametrize(("height", "z"), [(0.0, 0), (1.0, 4)])
def test_sensors_nearly_in_a_line_tell_its_sides_apart_if_the_noise_allows(
    turn, contrast, height, z
):
    u, n = np.array([np.cos(turn), np.sin(turn)]), np.array([-np.sin(turn), np.cos(turn)])
    middle = (3, 4) - 5 * n + 2 * u
    points = [middle + a * u + b * n for a, b in ((-9, 0.1), (0, -0.2), (9, 0.1))]
    row = [channel(*point, z=z) for point in points]
    belief, there = belief_of(row, height), (3, 4) - 10 * n
    up = z - height
    squares = sum((hypot(*(at - (3, 4)), up) - hypot(*(at - there), up)) ** 2 for at in points)
    belief.noise["range"] = Level(squares / 0.2**2 / contrast)
    assert (find_mirror(belief, row) is None) == (contrast > 5)


@pytest.mark.parametrize(("off", "crossing"), [(1.4, 1.4), (1.43, 0), (0, 1.43)])
def test_a_side_stays_known_while_the_track_is_clearly_off_the_line_or_crossing(off, crossing):
    belief, n = belief_of(), np.array([0.6, 0.8])
    p = matrix(belief.gaussian)
    belief.gaussian.mean[2:] = crossing * sqrt(n @ p[2:, 2:] @ n) * n
    mirror = Mirror(tuple(n), off * sqrt(n @ p[:2, :2] @ n))
    assert mirror.separates(belief) == (max(off, crossing) > sqrt(2))


@pytest.mark.parametrize("level", [0.01, 100])
def test_lasting_errors_add_the_covariance_of_least_squares_up_to_three_sigma(level):
    channels = [channel(0, 0), channel(9, 1), channel(-1, -8)]
    belief = belief_of(channels, height=0.0)
    belief.unexplained, belief.surrounded = level, 0.25
    offsets = np.array([(3 - c.x, 4 - c.y) for c in channels])
    h = offsets / np.hypot(*offsets.T)[:, None]
    biases = level * 1.7 * 0.2**2 * np.linalg.inv(h.T @ h)
    biases *= min(9 * np.trace(matrix(belief.gaussian)[:2, :2]) / np.trace(biases), 1)
    scale = np.outer(offsets[0], offsets[0]) * (0.75 * 0.01) ** 2
    assert lasting.covariance(belief, channels) == exactly(cells(biases + scale))


@pytest.mark.parametrize(("height", "spare"), [(1.0, 2), (None, 1)])
def test_lasting_errors_are_learned_from_the_sensors_to_spare(height, spare):
    channels = [channel(i, 0) for i in range(4)] + [channel(4, 0, "rssi")]
    belief, squares = belief_of(channels, height), 0
    for i, one in enumerate(channels):
        one.lasting = 0.3 * i
        bias = belief.gaussian.mean[belief.biases[one]] if i < 4 else 0
        squares += (one.lasting + bias) ** 2 / (1.7 * one.model.noise**2) - lasting._CHANCE
    lasting.learn(belief, channels[spare:])
    assert belief.unexplained == 0
    for _ in range(500):
        lasting.learn(belief, channels)
    assert belief.unexplained == exactly(squares / spare)


def test_an_error_along_a_direction():
    assert along(3, -4, 10) == exactly((36, -48, 64))
    assert along(0, 0, 10) == (0, 0, 0)


def test_a_level_takes_a_bounded_newton_step_in_its_logarithm():
    level = Level(2.0, information=4)
    assert level.taught(1, 3, drift=0.25) == exactly((2 * exp(1 / 5), 5))
    assert level.taught(99, 3, drift=0.25).value == exactly(2 * exp(1.5))
    assert level.taught(-99, 3, drift=0.25).value == exactly(2 * exp(-1))


def test_a_saved_belief_keeps_all_but_the_biases():
    belief = belief_of([channel(0, 0), channel(1, 1, "bearing"), channel(2, 0)])
    belief.side_known, belief.surrounded, belief.unexplained = False, 0.4, 0.7
    kept = [i for i in range(len(belief.gaussian.mean)) if i not in belief.biases.values()]
    again = Belief.restored(belief.saved({}), belief.height)
    assert matrix(again.gaussian) == exactly(matrix(belief.gaussian)[np.ix_(kept, kept)])
    changed = {"gaussian": again.gaussian, "biases": {}, "shared": {"range": 4, "bearing": 6}}
    assert vars(again) == vars(belief) | changed
