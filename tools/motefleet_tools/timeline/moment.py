"""A fleet at one time, as the viewers show it.

A still target has the sensors that say they serve it, and a moving one those of its last estimate.
Once the run is over, the moment shows the run's answer, which for a search is its best assignment.
"""

from collections.abc import Collection, Mapping
from itertools import combinations
from math import inf
from typing import Protocol

from msgspec import Struct

from motefleet.model import Problem, Value
from motefleet.model.addresses import name_of, node_address
from motefleet.model.domains import members
from motefleet.tracking.messages import Estimate
from motefleet.transport.wire import NodeHealth, Report, served
from motefleet_tools.scenario.field import Point
from motefleet_tools.timeline.health import Health, health_of, problems_of
from motefleet_tools.timeline.sessions import Session
from motefleet_tools.timeline.state import FleetState, Phase

_LONGEST_ERROR = 300


class Findings(Protocol):
    """What the last moment of a run takes from its result."""

    @property
    def assignment(self) -> dict[str, Value]: ...
    @property
    def core(self) -> tuple[str, ...]: ...
    @property
    def dead(self) -> tuple[str, ...]: ...


class NodeState(Struct, frozen=True, array_like=True, gc=False):
    state: str
    """A status's, or "absent" before the first, or "dead"."""
    serving: str | None
    variables: tuple[str, ...]
    sent: int
    received: int
    error: str | None
    health: NodeHealth | None = None
    problems: tuple[str, ...] = ()


class Moment(Struct, frozen=True, kw_only=True):
    """A fleet at one time, by the user's names."""

    t: float
    phase: Phase
    nodes: dict[str, NodeState]
    assignment: dict[str, Value]
    places: dict[str, Point]
    """Where the targets are, or are thought to be."""
    short: frozenset[str]
    """The targets that lack sensors."""
    broken: tuple[tuple[str, str], ...]
    """The pairs of variables in a violated constraint."""
    core: tuple[str, ...]
    sessions: tuple[Session, ...]
    sessions_so_far: int
    violations: int
    cost: float | None
    messages: int | None
    """Between nodes, so far. None while the frames are not listened to."""
    estimates: dict[str, Estimate] = {}
    """The latest of the moving targets that have a place."""
    health: dict[str, Health] = {}
    """Among moving targets, of the sensors whose nodes have reported."""

    @property
    def dead(self) -> list[str]:
        return [name for name, node in self.nodes.items() if node.state == "dead"]


class MomentBuilder:
    def __init__(self, state: FleetState) -> None:
        self._state = state
        self._constraints = ConstraintCheck(state.scenario.problem)
        self._health: dict[str, Health] = {}

    def build(self, result: Findings | None = None) -> Moment:
        """The present, with the sessions since the last moment. A `result` makes it the end."""
        state, scenario, world = self._state, self._state.scenario, self._state.scenario.world
        phase = state.phase if result is None else "over"
        if world is not None:
            state.sessions.expire(state.now, world.settings.tick)
        if phase in ("stop", "over") or not state.hears_frames:
            state.sessions.lose(state.now)
        dead = state.dead if result is None else {*map(node_address, result.dead)}
        cores, violations = state.cores(dead), state.history.violations
        fresh = state.estimates.fresh(state.now, world.settings.tick) if world else []
        if phase == "over":
            assignment = state.answer(True, dead) if result is None else result.assignment
            violations = 0 if world else scenario.problem.violations(assignment)
        else:
            assignment = self._estimated(fresh) if world else dict(state.history.assignment)
        if world is None or phase == "over":
            cores = cores[:1] if result is None else [result.core]
        if world is None:
            self._constraints.update(assignment)
        else:  # moments share what has not changed
            old, new = self._health, health_of(state.reports)
            self._health = {name: old[name] if old.get(name) == h else h for name, h in new.items()}
        places = state.places(assignment)
        return Moment(
            t=state.now,
            phase=phase,
            nodes={name_of(node): self._node(node, dead) for node in state.presence.nodes},
            assignment=assignment,
            places=places,
            short=frozenset(name for name in places if self._is_short(name, assignment[name])),
            broken=() if scenario.field else self._constraints.broken,
            core=tuple(dict.fromkeys(name for core in cores for name in core)),
            sessions=state.sessions.take(),
            sessions_so_far=state.sessions.count,
            violations=violations,
            cost=self._constraints.cost,
            messages=state.sent.total() if state.hears_frames else None,
            estimates={e.target: e for e in fresh if e.target in places},
            health=self._health,
        )

    def _estimated(self, fresh: list[Estimate]) -> dict[str, Value]:
        world = self._state.scenario.world
        assert world is not None
        # Estimates of two ticks may name one sensor, which by now serves the later one's target.
        room = {s: capacity or inf for s, capacity in world.field.capacities.items()}
        served_by: dict[str, Value] = {e.target: () for e in fresh}
        for estimate in sorted(fresh, key=lambda e: -e.t):
            sensors = served_by[estimate.target] = tuple(s for s in estimate.sensors if room.get(s))
            for sensor in sensors:
                room[sensor] -= 1
        return served_by

    def _is_short(self, target: str, value: Value) -> bool:
        scenario, sensors = self._state.scenario, members(value)
        if len(sensors) >= getattr(scenario.settings, "need", 1):
            return False
        still = scenario.problem.variables.get(target)  # it needs no more sensors than see it
        return not sensors or still is None or sensors not in still.domain

    def _node(self, node: str, dead: Collection[str]) -> NodeState:
        state, status = self._state, self._state.presence.statuses.get(node)
        counts = state.sent[node], state.received[node]
        error = status.error[:_LONGEST_ERROR] if status and status.error else None
        if status is None or node in dead:
            return NodeState("dead" if node in dead else "absent", None, (), *counts, error)
        report = status.report or Report()
        serving = ", ".join(served(report.serving)) or None
        health = status.health, problems_of(status)
        return NodeState(status.state, serving, tuple(report.values), *counts, error, *health)


class ConstraintCheck:
    """The cost and the violated constraints of successive assignments, found from what changed."""

    def __init__(self, problem: Problem) -> None:
        self.cost: float | None = None
        self._problem = problem
        self._assignment: Mapping[str, Value] = {}
        self._broken: dict[int, tuple[str, ...]] = {}

    @property
    def broken(self) -> tuple[tuple[str, str], ...]:
        return tuple(pair for scope in self._broken.values() for pair in combinations(scope, 2))

    def update(self, assignment: Mapping[str, Value]) -> None:
        problem, before = self._problem, self._assignment
        changed = [n for n in {**before, **assignment} if before.get(n) != assignment.get(n)]
        self._assignment = assignment
        if changed and problem.weighted:
            whole = len(assignment) == len(problem.variables)
            self.cost = problem.cost(assignment) if whole else None
        for constraint in problem.constraints_on(changed):
            values = [assignment[name] for name in constraint.scope if name in assignment]
            if len(values) == len(constraint.scope) and constraint.cost(values) == inf:
                self._broken[id(constraint)] = constraint.scope
            else:
                self._broken.pop(id(constraint), None)
