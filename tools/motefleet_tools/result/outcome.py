"""From a run's last state, and how it ended, to its result."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from msgspec import structs

from motefleet import __version__
from motefleet.model import Value
from motefleet.model.addresses import name_of
from motefleet.transport.wire import Report
from motefleet_tools.result.moving import TrackLog, Tracks
from motefleet_tools.result.result import Metrics, Result, Status
from motefleet_tools.scenario.field import Point
from motefleet_tools.scenario.motion import FOREVER
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.timeline.gaps import Gap
from motefleet_tools.timeline.history import Sample
from motefleet_tools.timeline.state import FleetState


@dataclass
class Ending:
    """Why a run is over, other than by a proof or a solution."""

    quiet: bool = False
    """No agent has anything left to do, and no limit held one back."""
    interrupted: bool = False
    error: str | None = None
    traceback: str | None = None
    dead: list[str] = field(default_factory=list)
    """The addresses of the nodes that stayed dead."""
    clock: float = 0
    """How many of the scenario's seconds had passed."""
    simulated: bool = True
    """Whether the readings came from the scenario's world or log, and not from drivers."""
    gaps: list[Gap] = field(default_factory=list)
    detached: bool = False
    """The run is not over at all: its launcher has left it to the nodes."""


@dataclass(frozen=True)
class Outcome:
    result: Result
    curve: list[Sample]
    ending: Ending
    places: dict[str, Point]
    """Of the targets in the assignment."""
    tracks: Tracks | None = None
    scenario: Scenario | None = None
    """Where targets move: as the last update left it."""


def conclude(
    state: FleetState, ending: Ending, measured: Metrics, log: TrackLog | None = None
) -> Outcome:
    """`measured` holds the figures that only the way of running knows.

    `log` has had the run's estimates. Without one, they are those that the state has kept.
    """
    scenario, world = state.scenario, state.scenario.world
    assignment = state.answer(ending.quiet, ending.dead)
    if world is None:
        result = _static_result(state, assignment, ending, measured)
        return Outcome(result, state.history.curve, ending, state.places(assignment))
    if log is None:
        log = TrackLog(scenario, ending.simulated, keep=True)
        for notice in state.notices:
            log.add(notice)
    ticks = max(int(ending.clock / world.settings.tick), 0)
    tracks = log.finish(world.ticks if ending.quiet and world.ticks < FOREVER else ticks)
    status: Status = "running" if ending.detached else "finished" if ending.quiet else "stopped"
    reports = state.reports.values()
    drivers = {name_of(node): r.driver for node, r in state.reports.items() if r.driver}
    dropped = [each.dropped for each in reports] + [each.dropped for each in drivers.values()]
    result = _result_of(
        scenario,
        ending,
        status="failed" if ending.error else status,
        assignment=assignment,
        violations=0,  # a sensor alone says whom it serves, so none is over its capacity
        core=next(iter(state.cores(ending.dead)), ()),
        faulty=dict(sorted(item for report in reports for item in report.faulty.items())),
        dropped=dict(sum(map(Counter, dropped), Counter[str]())),
        driver_trouble={name: own.trouble for name, own in sorted(drivers.items()) if own.trouble},
        gaps=tuple(sorted([*ending.gaps, *log.gaps()], key=lambda gap: gap.start)),
        metrics=log.metrics(reports, measured),
    )
    return Outcome(result, [], ending, state.places(assignment), tracks, scenario)


def is_over_its_bound(scenario: Scenario) -> bool:
    """Whether the constant cost, which is the only one, rules out every assignment."""
    problem = scenario.problem
    return not problem.weighted and problem.constant >= problem.bound


def _static_result(
    state: FleetState, assignment: dict[str, Value], ending: Ending, measured: Metrics
) -> Result:
    """The papers' metrics stop at the first proof of no solution. Later messages are others."""
    scenario, cores, reports = state.scenario, state.cores(), state.reports.values()
    problem, algorithm = scenario.problem, scenario.agent_class
    violations, cost = problem.violations(assignment), problem.cost(assignment)
    if violations and ending.quiet and algorithm.complete and not cores:
        ending.error = ending.error or f"{scenario.algorithm} fell silent without a solution"
    feasible = violations == 0 and problem.signed(cost) < problem.bound
    status: Status = "stopped"
    if ending.error:
        status = "failed"
    elif cores or (algorithm.complete and is_over_its_bound(scenario)):
        status = "unsatisfiable"
    elif algorithm.optimal and ending.quiet:
        status = "optimal" if feasible else "unsatisfiable"
    elif feasible and not problem.weighted:
        status = "solved"
    has_cost = problem.weighted or problem.objective is not None or algorithm.optimal
    has_cost &= status != "unsatisfiable" and len(assignment) == len(problem.variables)
    core = {*next(iter(cores), ())}
    if reports or not scenario.nodes:
        measured = _add_up(state.proof.reports if state.proof else reports, measured)
        every = sum(report.messages + report.other_messages for report in reports)
        measured = structs.replace(
            measured, other_messages=max(every - (measured.messages or 0), 0)
        )
    return _result_of(
        scenario,
        ending,
        status=status,
        assignment=assignment,
        violations=violations,
        cost=cost if has_cost else None,
        core=tuple(name for name in problem.variables if name in core),
        metrics=measured,
    )


def _result_of(scenario: Scenario, ending: Ending, **found: Any) -> Result:
    """A result with these findings, and all that it takes to tell which run it is of."""
    keys = {
        k.name: list(k.value) if isinstance(k.value, tuple) else k.value
        for k in scenario.arguments()
    }
    return Result(
        algorithm=scenario.algorithm,
        seed=scenario.settings.seed,
        error=ending.error,
        dead=tuple(sorted(map(name_of, ending.dead))),
        scenario={"name": scenario.name, "kind": scenario.settings.kind} | keys,
        version=__version__,
        **found,
    )


def _add_up(reports: Collection[Report], measured: Metrics) -> Metrics:
    contacts = [count for report in reports for count in report.contacts]
    n = len(contacts)
    stored = [report.nogoods for report in reports if report.nogoods is not None]
    return structs.replace(
        measured,
        messages=sum(report.messages for report in reports),
        bytes=sum(report.bytes for report in reports),
        nccc=max((report.checks for report in reports), default=0),
        nogoods=sum(stored) if stored else None,
        links_pct=round(100 * min(sum(contacts) / (n * (n - 1)), 1), 2) if n > 1 else None,
        central_pct=round(100 * min(max(contacts) + 1, n) / n, 2) if n else None,
    )
