"""The cycle loop. In a cycle every agent reads all that has reached it, computes and sends."""

import gc
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import inf
from pathlib import Path
from time import monotonic

from motefleet.model.addresses import name_of
from motefleet.runtime.solver_role import SolverRole
from motefleet.transport.wire import Part
from motefleet_tools.result.moving import TrackLog
from motefleet_tools.result.outcome import Ending, Outcome, conclude
from motefleet_tools.result.result import Metrics
from motefleet_tools.scenario.faults import timeline
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.sim.clocks import DriftingClocks
from motefleet_tools.sim.fleets import Broken, DirectFleet, LinkedFleet, Observer
from motefleet_tools.sim.outages import gaps_of
from motefleet_tools.timeline.state import FleetState

_CYCLES_AFTER_A_PROOF = 5000  # AWC may never prove a second group of targets overloaded
_WRITE_TICKS = 100


class _TimeUp(BaseException):
    """Not an Exception, so that no agent catches it."""


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Agents leave few cycles, and looking for them took an eighth of a large run's time."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], 100_000), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class Simulation:
    """`parts` replaces what the scenario would tell the nodes, and `observer` watches them.

    `real` says that the readings in those parts are not of the scenario's world. The tables of
    moving targets are written to the folder `out` as the run goes.
    """

    def __init__(
        self,
        scenario: Scenario,
        timeout: float | None = None,
        *,
        observer: Observer | None = None,
        parts: Mapping[str, Part] | None = None,
        real: bool = False,
        out: Path | None = None,
    ) -> None:
        self._scenario = scenario
        self._observer = observer
        self._parts = parts
        self._real = real
        self._began = monotonic()
        self._deadline = self._began + (inf if timeout is None else timeout)
        self._state = FleetState(scenario, lockstep=True, keep=scenario.world is None)
        self._log = TrackLog(scenario, not real, out) if scenario.world else None
        self._fleet: DirectFleet | LinkedFleet | None = None
        self._tracked_until = 0

    def run(self) -> Outcome:
        ending = Ending(simulated=not self._real)
        try:
            with _rare_collections():
                self._fleet = fleet = self._build()
                ending.quiet = self._track(fleet) if self._scenario.world else self._solve(fleet)
        except _TimeUp:
            pass
        except KeyboardInterrupt:
            ending.interrupted = True
        except Broken as fault:
            ending.error = str(fault)
        except Exception as error:  # an agent's bug, to be reported as a node's would be
            node = f"node {name_of(self._fleet.current)}" if self._fleet else "starting an agent"
            ending.error = f"{node}: {type(error).__name__}: {error}"
            ending.traceback = traceback.format_exc()
        return self._conclude(ending)

    def _build(self) -> DirectFleet | LinkedFleet:
        scenario = self._scenario
        parts = scenario.parts(cycles=None) if self._parts is None else self._parts
        plain = not any(part.network_faults or part.sensor for part in parts.values())
        if plain and not scenario.faults and self._observer is None:
            return DirectFleet(parts, self._check_time)
        drift = scenario.world.settings.drift if scenario.world else 0
        clocks = DriftingClocks(parts, drift) if drift else None
        events = timeline(scenario.faults, 1)
        return LinkedFleet(parts, self._check_time, events, self._observer, clocks)

    def _solve(self, fleet: DirectFleet | LinkedFleet) -> bool:
        """Run until the end, and say whether the agents fell silent by themselves."""
        scenario, state = self._scenario, self._state
        limit, never_rests = scenario.cycle_limit or inf, scenario.stopped_once_solved
        while not fleet.quiet:
            self._advance(fleet)
            if state.proof is not None:
                limit = min(
                    limit, state.proof.cycle + _CYCLES_AFTER_A_PROOF * scenario.serves_by_priority
                )
            if (never_rests and state.history.solved) or (fleet.cycle >= limit and not fleet.quiet):
                self._let_sensors_answer(fleet)
                return False
        return True

    def _advance(self, fleet: DirectFleet | LinkedFleet) -> None:
        self._check_time()
        self._state.on_steps(fleet.advance())
        self._state.end_cycle(fleet.cycle, fleet.roles)

    def _let_sensors_answer(self, fleet: DirectFleet | LinkedFleet) -> None:
        """Stop the agents, and deliver the tasks that are still under way."""
        while self._scenario.field and not fleet.quiet and not self._state.history.solved:
            for role in fleet.roles.values():
                assert isinstance(role, SolverRole)
                role.halt()
            self._advance(fleet)

    def _track(self, fleet: DirectFleet | LinkedFleet) -> bool:
        """Run until the last tick is over, and say whether that was reached."""
        assert isinstance(fleet, LinkedFleet)
        assert self._scenario.world is not None
        world, limit = self._scenario.world, self._scenario.cycle_limit or inf
        log, tick, write_at = self._log, world.settings.tick, 0.0
        assert log is not None
        while not fleet.quiet and (t := fleet.t) <= (world.ticks + 0.5) * tick:
            self._check_time()
            if fleet.cycle >= limit:
                return False
            for _, role in fleet.advance():
                for notice in role.notices:
                    self._state.on_notice(notice)
                    log.add(notice)
            self._tracked_until = fleet.cycle
            if t >= write_at:
                log.advance(t - 2 * tick)
                write_at = t + _WRITE_TICKS * tick
        return True

    def _conclude(self, ending: Ending) -> Outcome:
        fleet, state, cycles = self._fleet, self._state, self._tracked_until
        if fleet is not None:
            for node, role in fleet.roles.items():
                state.on_report(node, role.report())
            cycles = cycles or state.cycles(fleet.cycle)
        if isinstance(fleet, LinkedFleet):
            ending.dead, ending.clock = list(fleet.dead), fleet.t
            if (world := self._scenario.world) is not None:
                end = world.ticks * world.settings.tick
                ending.gaps = gaps_of(fleet.outages(), end if ending.quiet else min(fleet.t, end))
        seconds = round(monotonic() - self._began, 4)
        return conclude(state, ending, Metrics(cycles=cycles, solve_s=seconds), self._log)

    def _check_time(self) -> None:
        if monotonic() > self._deadline:
            raise _TimeUp
