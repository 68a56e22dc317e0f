"""The latest position estimate of each moving target."""

from collections import OrderedDict

from motefleet.tracking.messages import Estimate
from motefleet_tools.scenario.field import Point

FRESH_TICKS = 2.5
_MOST_PLACES = 100_000


def rank(estimate: Estimate) -> tuple[float, int, float]:
    """Two managers of one target may both publish. The later estimate counts, then the surer."""
    return estimate.t, len(estimate.sensors), -estimate.sigma


class LatestEstimates:
    def __init__(self) -> None:
        self.places: OrderedDict[str, Point] = OrderedDict()
        """Where each target was last estimated to be, however long ago."""
        self._recent: dict[str, tuple[float, Estimate]] = {}

    def add(self, now: float, estimate: Estimate) -> None:
        target = estimate.target
        _, last = self._recent.get(target, (0, estimate))
        if rank(estimate) >= rank(last):
            self._recent[target] = now, estimate
            self.places[target] = estimate.x, estimate.y
            self.places.move_to_end(target)
            if len(self.places) > _MOST_PLACES:
                self._recent.pop(self.places.popitem(last=False)[0], None)

    def fresh(self, now: float, tick: float) -> list[Estimate]:
        """Those of the last few ticks. The rest are forgotten."""
        age = FRESH_TICKS * tick
        newest = max((estimate.t for _, estimate in self._recent.values()), default=0)
        self._recent = {
            name: (heard, estimate)
            for name, (heard, estimate) in self._recent.items()
            if heard >= now - age and estimate.t >= newest - age
        }
        return [estimate for _, estimate in self._recent.values()]
