"""The tracks and the metrics of a run among moving targets, in memory that does not grow with it.

A tick's estimates can change for as long as a node's backlog may hold more of them. So the ticks of
that span are kept, and older ones are scored and, in a long run, dropped.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from heapq import heappop, heappush
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import structs

from motefleet.tracking.messages import Estimate, Notice, Shortage
from motefleet.transport.wire import Report
from motefleet_tools.formats.csv_out import joined
from motefleet_tools.formats.text import warn
from motefleet_tools.result.growing_table import GrowingTable
from motefleet_tools.result.result import Metrics
from motefleet_tools.result.scoring import Coverage, Score
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.timeline.estimates import rank
from motefleet_tools.timeline.gaps import Gap, Gaps

TRACKS = "tracks.csv"
COVERAGE = "coverage.csv"
SHORTAGES = "shortages.csv"
SHOWN_TICKS = 1200
"""How many of a long run's last ticks its `Tracks` hold."""

_LATE_S = 10.0  # clock seconds, for what is fetched just before it leaves a node's backlog


class Tracks(NamedTuple):
    estimates: list[Estimate]
    """One a target and tick."""
    shortages: list[Shortage]
    coverage: list[Coverage]
    whole: bool = True
    """False where these are only the end of a long run."""


class TrackLog:
    """`simulated` says that the scenario's truth applies. With a `folder`, it writes the tables.

    A watcher that came `late` scores coverage only from its first estimate. `keep` holds all ticks.
    """

    def __init__(
        self,
        scenario: Scenario,
        simulated: bool,
        folder: Path | None = None,
        *,
        late: bool = False,
        keep: bool = False,
    ) -> None:
        assert scenario.world is not None
        self._world, self._simulated = scenario.world, simulated
        self._keeps_all = keep or not self._world.long
        self._scored = simulated and self._world.log is None
        self._score = Score(scenario)
        self._revisions: deque[tuple[int, Scenario]] = deque()
        self._estimates: dict[int, dict[str, Estimate]] = {}
        self._shortages: dict[int, list[Shortage]] = {}
        self._coverage: dict[int, Coverage] = {}
        self._open: list[int] = []
        """A heap of the ticks that have estimates or shortages, and are not scored yet."""
        self._closed = self._dropped = -1
        self._covered: int | None = None if late else 0
        self._kept: deque[int] = deque()
        self._lost = Gaps()
        self._trouble: set[str] = set()
        self._tables = {} if folder is None else self._open_tables(folder)
        self.count = 0
        """The estimates so far."""

    def revise(self, scenario: Scenario, t: float) -> None:
        """From this time on, an update has changed the scenario."""
        assert scenario.world is not None
        self._world = scenario.world
        self._keeps_all &= not self._world.long
        self._revisions.append((self._tick(t), scenario))

    def add(self, notice: Notice) -> None:
        if not 0 <= (tick := self._tick(notice.t)) < self._world.ticks:
            return
        if tick <= self._closed:
            self._lost.add(
                notice.t, notice.t, "estimates that came too late from {}", _host(notice)
            )
            return
        if tick not in self._estimates and tick not in self._shortages:
            heappush(self._open, tick)
        if isinstance(notice, Shortage):
            own = self._shortages.setdefault(tick, [])
            if any((s.target, s.core) == (notice.target, notice.core) for s in own):
                return
            own.append(notice)
        else:
            best = self._estimates.setdefault(tick, {})
            if (known := best.get(notice.target)) is not None and rank(known) > rank(notice):
                return
            self.count += known is None
            brief = structs.replace(notice, residuals=None, covariance=None, seq=None)
            best[notice.target] = notice if self._keeps_all else brief
        if self._tables:
            self._tables[SHORTAGES if isinstance(notice, Shortage) else TRACKS].changed(tick)

    def advance(self, t: float, may_close: bool = True) -> None:
        """Write what is from before this time of the scenario, and score what cannot change."""
        self._write(self._tick(t))
        if may_close and not self._keeps_all:
            settings = self._world.settings
            self._close(self._tick(t - settings.backlog - _LATE_S * settings.rate))

    def written(self) -> bool:
        """Write all that it has, and say whether that worked."""
        self._write(inf)
        return not self._trouble

    def finish(self, ticks: int) -> Tracks:
        """Coverage is scored for the first `ticks`."""
        self._write(inf)
        self._close(max(self._open, default=-1) + 1, ticks)
        self._close(ticks)
        self._write(inf)
        for name, table in self._tables.items():
            for tick in table.unwritten():
                self._unwritten(name, tick)
        estimates = [
            e for tick in sorted(self._estimates) for e in _in_order(self._estimates[tick])
        ]
        shortages = [s for tick in sorted(self._shortages) for s in self._shortages[tick]]
        shortages.sort(key=lambda shortage: (shortage.t, shortage.target))
        return Tracks(estimates, shortages, list(self._coverage.values()), self._dropped < 0)

    def gaps(self) -> list[Gap]:
        return self._lost.until(inf)

    def metrics(self, reports: Iterable[Report], measured: Metrics) -> Metrics:
        """Once finished."""
        reports, score = list(reports), self._score
        if not reports:
            return measured
        messages = sum(report.messages for report in reports)
        others = sum(report.other_messages for report in reports)
        target_seconds = (
            score.seen if score.ticks else score.estimates
        ) * self._world.settings.tick
        reaction_s, reactions = (
            sum(r.reaction_s for r in reports),
            sum(r.reactions for r in reports),
        )
        return structs.replace(
            measured,
            messages=messages,
            other_messages=others,
            bytes=sum(report.bytes for report in reports),
            rounds=sum(report.rounds for report in reports),
            most_known=max(report.most_known for report in reports),
            estimates=score.estimates,
            coverage_pct=_ratio(100 * score.feasible_covered, score.feasible_servable),
            coverage_all_pct=_ratio(100 * score.covered, score.servable),
            coverage_central_pct=_ratio(100 * score.central, score.servable),
            rms_error=score.rms_error if self._simulated else None,
            handoffs=score.handoffs,
            reassignments=score.reassignments,
            reaction_s=_ratio(reaction_s, reactions),
            messages_per_target_s=_ratio(messages + others, target_seconds),
        )

    def _tick(self, t: float) -> int:
        return round(t / self._world.settings.tick)

    def _close(self, before: int, covered: float = inf) -> None:
        """Score the ticks before this one, their coverage only before `covered`."""
        while True:
            first = self._open[0] if self._open else before
            if self._covered is None and first < before:
                self._covered = first
            due = self._covered if self._scored and self._covered is not None else before
            due = due if due < min(covered, self._world.ticks) else before
            if (tick := min(first, due)) >= before:
                break
            while self._revisions and self._revisions[0][0] <= tick:
                self._score.scenario = self._revisions.popleft()[1]
            estimates = self._estimates.get(tick, {})
            if tick == first:
                self._score.add(heappop(self._open), estimates)
            if tick == due:
                self._coverage[tick], self._covered = self._score.cover(tick, estimates), tick + 1
                if self._tables:
                    self._tables[COVERAGE].changed(tick)
            self._keep(tick)
        self._closed = max(self._closed, before - 1)

    def _keep(self, tick: int) -> None:
        self._kept.append(tick)
        while not self._keeps_all and self._kept[0] <= tick - SHOWN_TICKS:
            self._dropped = old = self._kept.popleft()
            if self._tables and old in self._coverage and COVERAGE not in self._trouble:
                self._write_table(COVERAGE, old + SHOWN_TICKS // 2, due=old)
            for name, table in self._tables.items():
                if table.forget(old):
                    self._unwritten(name, old)
            for groups in (self._estimates, self._shortages, self._coverage):
                groups.pop(old, None)

    def _unwritten(self, name: str, tick: int) -> None:
        step = self._world.settings.tick
        self._lost.add(tick * step, (tick + 1.5) * step, "{} could not be written", name)

    def _write(self, before: float) -> None:
        for name in self._tables:
            if name != COVERAGE or self._coverage:
                self._write_table(name, before)

    def _write_table(self, name: str, before: float, due: int | None = None) -> None:
        table = self._tables[name]
        if due is not None and not table.lacks(due):
            return
        try:
            table.write(before)
            self._trouble.discard(name)
        except OSError as error:
            if not self._trouble:
                warn(f"{error.filename}: cannot write it: {error.strerror}; the run goes on")
            self._trouble.add(name)

    def _open_tables(self, folder: Path) -> dict[str, GrowingTable[Any]]:
        projection = self._world.field.projection
        degrees = ["latitude", "longitude"] if projection else []
        header = ["t", "target", "x", "y", "sensors", *degrees, "z", "sigma", "time"]

        def tracks(group: dict[str, Estimate]) -> Iterator[Iterable[object]]:
            for e in _in_order(group):
                at = (round(d, 8) for d in projection.to_degrees(e.x, e.y)) if projection else ()
                yield e.t, e.target, e.x, e.y, joined(e.sensors), *at, e.z, e.sigma, e.time

        def shortages(group: list[Shortage]) -> list[tuple[float, str, str]]:
            return sorted((s.t, s.target, joined(s.core)) for s in group)

        return {
            TRACKS: GrowingTable(folder / TRACKS, header, self._estimates, tracks),
            SHORTAGES: GrowingTable(
                folder / SHORTAGES, ("t", "target", "core"), self._shortages, shortages
            ),
            COVERAGE: GrowingTable(
                folder / COVERAGE, Coverage._fields, self._coverage, lambda row: [row]
            ),
        }


def _in_order(group: dict[str, Estimate]) -> list[Estimate]:
    return [group[target] for target in sorted(group)]


def _host(notice: Notice) -> str:
    return notice.host if isinstance(notice, Estimate) else "a node"


def _ratio(above: float, below: float) -> float | None:
    return round(above / below, 3) if below else None
