"""Channels and beliefs made by hand, on a site of size 10."""

import numpy as np

from motefleet.estimation.belief import Belief, Level
from motefleet.estimation.channel import Channel
from motefleet.estimation.gaussian import Gaussian
from motefleet.estimation.models import Bearing, Range, SignalStrength
from motefleet.estimation.placement import Placement

MODELS = {"range": Range, "rssi": SignalStrength, "bearing": Bearing}


def channel(x, y, quantity="range", z=0):
    return Channel(f"{x},{y}", quantity, MODELS[quantity](Placement((x, y), z=z), 10), plane=False)


def belief_of(channels=(), height=1.0):
    """At (3, 4) at time 2, with every variable a little off 0 and correlated with every other."""
    size, rng = 6 if height is None else 4, np.random.default_rng(1)
    empty = Gaussian([0.0] * size, [0.0] * (size * (size + 1) // 2))
    belief = Belief(2.0, 10, height, empty, Level(0.3))
    for one in channels:
        belief.admit(one)
    belief.noise = dict.fromkeys(belief.noise, Level(1.7))
    size = len(empty.mean)
    mean, root = rng.normal(0, 0.02, size), rng.normal(0, 0.03, (size, size))
    mean[:4] = 3, 4, 0.5, -0.8
    belief.gaussian = Gaussian(mean.tolist(), (root @ root.T)[np.tril_indices(size)].tolist())
    return belief
