"""Measurement models and the track filter: numbers in, numbers out, no messages.

These modules share a few terms:

- A *channel* is one sensor's readings of one quantity.
- A *family* is the channels of one quantity. Calibrated and uncalibrated ones are two families.
- The *size* is a typical distance from a sensor to the target. Thresholds "in sizes" are multiples
  of it, so that they hold in any unit.
- The *agility* is the variance that each axis of the velocity gains in a second.
"""

from motefleet.estimation.models import MeasurementModel
from motefleet.estimation.placement import Placement

__all__ = ["MeasurementModel", "Placement"]
