"""How well moving targets were tracked, judged against the truth and a central allocator.

A target *can be served* at a tick when enough living sensors have it in range and in sight. It is
*covered* when its estimate for that tick rests on that many sensors.
"""

from collections.abc import Mapping
from math import dist, sqrt
from typing import NamedTuple

from motefleet.model.addresses import name_of
from motefleet.model.meter import Meter
from motefleet.solvers.matching import Demand, Matching
from motefleet.tracking.messages import Estimate
from motefleet_tools.scenario.faults import timeline
from motefleet_tools.scenario.scenario import Scenario

_CENTRAL_BUDGET = 200
_MOST_TARGETS = 100_000


class Coverage(NamedTuple):
    """One tick's counts of targets."""

    t: float
    servable: int
    covered: int
    central: int
    """How many an allocator with perfect knowledge serves."""
    feasible: bool
    """Whether it can give every target all it needs."""


class Score:
    """Running sums over ticks, which it is given in order."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._events = timeline(scenario.faults, 1)
        self._last: dict[str, Estimate] = {}
        self._squares = 0.0
        self._compared = 0
        self.estimates = self.handoffs = self.reassignments = 0
        self.ticks = self.seen = 0
        """The ticks whose coverage is known, and the targets that any sensor saw in them."""
        self.servable = self.covered = self.central = 0
        self.feasible_servable = self.feasible_covered = 0

    @property
    def rms_error(self) -> float | None:
        return round(sqrt(self._squares / self._compared), 4) if self._compared else None

    def add(self, tick: int, estimates: Mapping[str, Estimate]) -> None:
        """Count a tick's estimates, their errors, and the changes since each target's last."""
        assert self.scenario.world is not None
        truth = self.scenario.world.at(tick) if estimates else {}
        for target, estimate in sorted(estimates.items()):
            self.estimates += 1
            if at := truth.get(target):
                self._squares += dist(at, (estimate.x, estimate.y)) ** 2
                self._compared += 1
            if (last := self._last.pop(target, None)) is not None:
                self.handoffs += "" != last.host != estimate.host != ""
                self.reassignments += len({*estimate.sensors} - {*last.sensors})
            self._last[target] = estimate
        while len(self._last) > _MOST_TARGETS:
            del self._last[next(iter(self._last))]

    def cover(self, tick: int, estimates: Mapping[str, Estimate]) -> Coverage:
        world, priorities = self.scenario.world, self.scenario.priorities
        assert world is not None
        step, need, visible = world.settings.tick, world.settings.need, world.visible_at(tick)
        t = round(tick * step, 9)
        latest = {event.node: event.action for event in self._events if event.time <= t + step / 2}
        down = {
            name_of(n) for n, action in latest.items() if n and action not in ("start", "resume")
        }
        seeing = {target: [s for s in near if s not in down] for target, near in visible.items()}
        limits = world.field.capacities
        capacities = {s: limits[s] or len(seeing) for near in seeing.values() for s in near}
        demands = {
            target: Demand(sensors, min(need, len(sensors)), priorities.get(target, 1))
            for target, sensors in seeing.items()
        }
        feasible = not Matching(demands, Meter(), capacities).overloaded()
        servable = {target: d for target, d in demands.items() if d.need == need}
        left_out = (
            [] if feasible else Matching(servable, Meter(), capacities).unserved(_CENTRAL_BUDGET)
        )
        covered = sum(n in estimates and len(estimates[n].sensors) >= need for n in servable)
        row = Coverage(t, len(servable), covered, len(servable) - len(left_out), feasible)
        self.ticks += 1
        self.seen += sum(map(bool, visible.values()))
        self.servable += row.servable
        self.covered += covered
        self.central += row.central
        self.feasible_servable += row.servable * feasible
        self.feasible_covered += covered * feasible
        return row
