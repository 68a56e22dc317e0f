"""The result of a re-execution, from the same fold as the launcher's and the simulator's.

Four things were decided outside the nodes, and so are taken from the recorded result: whether a
limit ended the run, which nodes were given up for dead, the gaps, and a failure that no agent
caused.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from msgspec import json, structs, to_builtins

from motefleet.model.addresses import node_address
from motefleet.runtime.role import Role
from motefleet.transport.wire import CYCLE_S, UNREADABLE, Status, Step, Turn, serving_of
from motefleet_tools.replay.engine import Engine, StepObserver
from motefleet_tools.replay.index import ProcessIndex
from motefleet_tools.replay.process import ReplayedProcess
from motefleet_tools.replay.solution_check import SolutionCheck
from motefleet_tools.replay.streams import Differs
from motefleet_tools.result.outcome import Ending, conclude, is_over_its_bound
from motefleet_tools.result.result import Metrics, Result
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.timeline.state import FleetState

_FINDINGS = ("status", "assignment", "violations", "cost", "core")


class ResultCheck(StepObserver):
    """`lockstep` says that the bag is a simulation's, whose steps come cycle by cycle."""

    def __init__(
        self,
        scenario: Scenario,
        recorded: Result | None,
        index: ProcessIndex,
        engine: Engine,
        lockstep: bool,
    ) -> None:
        self._scenario, self._recorded = scenario, recorded and _corrected(scenario, recorded)
        self._index, self._engine, self._lockstep = index, engine, lockstep
        self._state = FleetState(scenario, lockstep=lockstep)
        self._roles: dict[str, Role] = {}
        self.now = 0.0
        """The time of the latest step taken."""
        self._solution: SolutionCheck | None = None
        stopped = scenario.stopped_once_solved and not lockstep
        if stopped and recorded and recorded.status == "solved":
            self._solution = SolutionCheck(scenario, recorded.assignment)

    def status(self, node: str, payload: bytes) -> None:
        if self._solution is not None:
            with suppress(*UNREADABLE):
                if report := json.decode(payload, type=Status).report:
                    self._solution.reported(node, report)

    def before(self, step: Step) -> None:
        if step.now > self.now:
            self._end_cycle()
            self.now = step.now

    def after(self, process: ReplayedProcess, step: Step) -> None:
        node, role, world = process.record.node, process.role, self._scenario.world
        assert role is not None
        if world is not None:
            return
        if self._lockstep:
            self._roles[node] = role
            self._state.on_steps([(node, role)])
        elif role.acted or role.changed:
            turn = Turn(
                role.clock, step.now, role.messages, dict(role.values), serving_of(role.serving)
            )
            process.trail.add(turn)
            if self._solution is not None:
                self._solution.stepped(node, role)

    def result(self, to_the_end: bool) -> Result:
        """Of the candidates, the one that agrees with the recorded result, or else the first."""
        self._end_cycle()
        candidates = list(self._candidates(to_the_end))
        return next((c for c in candidates if self._first_unequal(c) is None), candidates[0])

    def check(self, result: Result) -> None:
        if unequal := self._first_unequal(result):
            raise Differs(None, *unequal)

    def _end_cycle(self) -> None:
        if self._lockstep and self._roles:
            self._state.end_cycle(_cycle(self.now), self._roles)
            self._state.history.curve.clear()

    def _candidates(self, to_the_end: bool) -> Iterator[Result]:
        state, recorded = self._state, self._recorded if to_the_end else None
        self._take_last_states(to_the_end)
        ending, moving = self._ending(recorded), self._scenario.world is not None
        cycles = max((report.cycle for report in state.reports.values()), default=0)
        if self._lockstep:
            cycles = _cycle(self.now) if moving else state.cycles(_cycle(self.now))
        measured = Metrics(cycles=cycles or None)
        if moving:
            ending.quiet = recorded is not None and recorded.status == "finished"
        elif to_the_end and self._quiet():
            yield conclude(state, replace(ending, quiet=True), measured).result
        yield conclude(state, ending, measured).result
        if recorded and self._solution and self._solution.stands:
            state.solution = recorded.assignment
            yield conclude(state, ending, measured).result

    def _take_last_states(self, to_the_end: bool) -> None:
        """Each node's as re-executed, unless its last steps are not in the bag."""
        state, engine = self._state, self._engine
        for node, record in self._index.latest.items():
            process = engine.processes.get((node, record.part.incarnation))
            cut_off = (
                self._recorded and to_the_end and process and (process.lost or not record.ended)
            )
            if process and process.role and not cut_off:
                trail = process.trail
                state.on_report(node, process.role.report(), trail.turns, trail.stride)
            elif record.status is not None:
                state.presence.update(node, record.status)
        state.apply_trails()
        # The engine has checked that the recorded notices add only what dead nodes last said.
        for node in dict.fromkeys([*engine.notices, *engine.recorded_notices]):
            for notice in {**engine.notices[node], **engine.recorded_notices[node]}:
                state.on_notice(notice)

    def _ending(self, recorded: Result | None) -> Ending:
        parts = [record.part for record in self._index.records.values()]
        ending = Ending(simulated=any(part.readings or part.world for part in parts))
        if (sensor := parts[0].sensor) is not None:
            ending.clock = self.now * sensor.tick / sensor.period
        if recorded is not None:
            ending.error, ending.dead = recorded.error, [*map(node_address, recorded.dead)]
            ending.gaps = [*recorded.gaps]
        for process in self._engine.processes.values():
            if process.error is not None:
                ending.error = f"node {process.place.node}: {process.error}"
                break
        return ending

    def _quiet(self) -> bool:
        """Whether no agent has anything left to do, and no limit held one back."""
        records = self._index.latest.values()
        processes = [
            self._engine.processes.get((record.node, record.part.incarnation)) for record in records
        ]
        roles = [
            process.role
            for process in processes
            if process and process.role and process.done and not process.lost
        ]
        for role in roles:
            if role.ticking or 0 < (role.part.cycles or 0) <= role.report().cycle:
                return False
        round_ = max((role.round for role in roles), default=0)
        return len(roles) == len(processes) and not self._engine.under_way(round_)

    def _first_unequal(self, result: Result) -> tuple[str, object, object] | None:
        recorded, engine = self._recorded, self._engine
        if recorded is None:
            return None
        pairs = {name: (getattr(recorded, name), getattr(result, name)) for name in _FINDINGS}
        figures = ["messages"]
        # The launcher may have missed the estimates that the recorder missed, or others.
        if not recorded.gaps and all(
            ours.keys() <= engine.recorded_notices[n].keys() for n, ours in engine.notices.items()
        ):
            figures += ["estimates"]
        pairs |= {f: (getattr(recorded.metrics, f), getattr(result.metrics, f)) for f in figures}
        for name, (expected, got) in pairs.items():
            if isinstance(expected, dict) and expected != got:
                keys = [key for key in expected | got if expected.get(key) != got.get(key)]
                expected, got = ({key: side.get(key) for key in keys} for side in (expected, got))
            if expected != got:
                return f"the result's {name}", to_builtins(expected), to_builtins(got)
        return None


def _corrected(scenario: Scenario, result: Result) -> Result:
    """A recorded result without the two mistakes that the first release made in stating one."""
    if result.status == "stopped" and scenario.agent_class.complete and is_over_its_bound(scenario):
        return structs.replace(result, status="unsatisfiable", cost=None)
    if len(result.assignment) < len(scenario.problem.variables):
        return structs.replace(result, cost=None)
    return result


def _cycle(time: float) -> int:
    return round(time / CYCLE_S) + 1
