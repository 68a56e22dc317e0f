"""One node's context, for tests that drive a sensor or a manager by hand. A tick is a second."""

from math import dist
from random import Random

from msgspec import convert

from motefleet.algorithms import registry
from motefleet.estimation.filter import FilterConfig
from motefleet.estimation.placement import Placement
from motefleet.sensing.reading import Reading
from motefleet.tracking.config import SensorConfig
from motefleet.tracking.context import Context
from motefleet.tracking.messages import Detection, Readings

POINTS = {"a": (0, 0), "b": (8, 0), "c": (4, 7), "d": (-3, 6), "e": (16, 0)}
PLACES = {name: Placement(point, 12) for name, point in POINTS.items()}


def config_of(**keys):
    others = {name: place for name, place in PLACES.items() if name != "a"}
    usual = {"need": 3, "filter": FilterConfig(1, 0.05), "ticks": 100, "period": 1}
    return SensorConfig(placement=PLACES["a"], neighbors=others, **usual | keys)


def context_of(algorithm="apo-flow", **keys):
    """Of node `a`."""
    kind = registry.find(algorithm)

    def make_agent(view):
        return (kind.on_demand or kind)(view, convert({}, kind.Params), Random(1))

    return Context("a", config_of(**keys), Random(1), kind, make_agent)


def sent(context, kind=object):
    """Empty the outbox, and give the receiver and message of each of this kind."""
    found = [(out.receiver, out.message) for out in context.outbox if isinstance(out.message, kind)]
    context.outbox.clear()
    return found


def detection(sensor, **fields):
    """Of the target `t`."""
    return Detection("t", sensor, PLACES[sensor], **{"term": 1} | fields)


def granted(sensor):
    return detection(sensor, holders=("t@a",), spare=False, serving=True, answers=True)


def batch(sensor, tick, at=(4, 3)):
    reading = Reading(tick, "t", {"range": dist(POINTS[sensor], at)})
    return Readings("t", sensor, PLACES[sensor], tick, (reading,))
