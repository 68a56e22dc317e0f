"""One run over MQTT, from starting the broker to the last process gone."""

import os
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, closing, suppress
from math import inf
from pathlib import Path
from secrets import randbelow
from time import monotonic, time

from msgspec.structs import replace

from motefleet.errors import InputError, unknown
from motefleet.model.addresses import name_of, node_address
from motefleet.sensing.spec import share
from motefleet.transport.broker import Broker
from motefleet.transport.session import Refused
from motefleet.transport.topics import Topics
from motefleet.transport.wire import Revision
from motefleet_tools.formats.text import warn
from motefleet_tools.launch.claim import claim_run
from motefleet_tools.launch.dry_run import dry_run_part
from motefleet_tools.launch.fault_injector import FaultInjector
from motefleet_tools.launch.fork_server import ForkServer
from motefleet_tools.launch.fork_server_process import NodesConfig
from motefleet_tools.launch.helper import HelperProcess
from motefleet_tools.launch.local_broker import KINDS, BrokerFailed, LocalBroker
from motefleet_tools.launch.monitor import Monitor, RunFailed
from motefleet_tools.launch.parts import revision_of
from motefleet_tools.launch.progress import Progress
from motefleet_tools.result.outcome import Ending, Outcome, conclude
from motefleet_tools.result.result import Metrics
from motefleet_tools.scenario.faults import timeline
from motefleet_tools.scenario.motion import FOREVER
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.timeline.state import FleetState

MOST_PROCESSES = 4000
_CONNECT_S = 5.0
_OUTAGE_S = 60.0
_AFTER_A_PROOF_S = 30.0  # AWC may never prove a second group of targets overloaded
_STOP_S = 5.0
_POLL_S = 0.05


class Launcher:
    """`real` says that remote nodes have drivers of their own, so that no truth is known.

    With `detach` it says so in its progress once the nodes run. With `leave` it then also leaves.
    `journal` has the nodes keep journals for a recorder elsewhere.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        timeout: float | None = None,
        wait: float = 120,
        broker: str | Broker | None = None,
        run: str | None = None,
        remote: Collection[str] = (),
        drivers: Sequence[str] = (),
        real: bool = False,
        helpers: Sequence[HelperProcess] = (),
        progress: Callable[[Progress], None] | None = None,
        out: Path | None = None,
        allow_missing: bool = False,
        detach: bool = False,
        leave: bool = False,
        journal: bool = False,
    ) -> None:
        self._scenario = scenario
        self._timeout = inf if timeout is None else timeout
        self._wait, self._allow_missing = wait, allow_missing
        self._out, self._detach, self._leave = out, detach, leave
        self._journal = journal or any(helper.wants_journals for helper in helpers)
        self._hosts_all = not remote
        self._detached = False
        self._simulated = not drivers and not real
        self._progress = progress
        self._topics = Topics(run or ("default" if remote else os.urandom(4).hex()))
        self._helpers = helpers
        if isinstance(broker, str) and broker not in KINDS:
            broker = Broker.parse(broker)
        self._broker = broker if isinstance(broker, Broker) else LocalBroker(broker)
        self._own_broker = self._broker if isinstance(self._broker, LocalBroker) else None
        self._local = _local_nodes(scenario, remote)
        self._hosted = {node_address(name) for name in self._local}
        self._drivers = share(drivers, self._local) if drivers else {}
        if drivers and scenario.world is None:
            raise InputError("--driver is for the tracking-moving scenario")
        if detach and scenario.world is None:
            raise InputError("--detach is for the tracking-moving scenario")
        if scenario.world and scenario.world.log and not self._simulated:
            raise InputError("readings takes the place of the nodes' drivers; use only one")
        self._rate = scenario.world.settings.rate if scenario.world else 1
        self._fault_injector = FaultInjector(
            timeline(scenario.faults, self._rate), self._local, self._own_broker
        )
        self._began = self._online_at = monotonic()
        self._shown_at = 0.0
        self._started: float | None = None
        self._state = FleetState(scenario, keep=scenario.world is None)

    def run(self) -> Outcome:
        self._began = monotonic()
        ending, monitor, outcome = Ending(simulated=self._simulated), None, None

        def close(helper: HelperProcess) -> None:
            helper.close(outcome.result if outcome else None)

        with ExitStack() as services:
            with ExitStack() as fleet:
                try:
                    fork_server = fleet.enter_context(closing(ForkServer()))
                    address = self._open_broker(services)
                    for helper in self._helpers:
                        services.callback(close, helper)
                        helper.open(address, self._topics)
                    monitor = self._start(address, fork_server, fleet)
                    self._gather(monitor, fork_server)
                    watch = self._solve if self._scenario.world is None else self._track
                    ending.quiet = watch(monitor, fork_server)
                except (RunFailed, BrokerFailed, Refused) as failure:
                    ending.error = str(failure)
                    ending.traceback = failure.traceback if isinstance(failure, RunFailed) else None
                except KeyboardInterrupt:
                    ending.interrupted = True
                ended = monotonic()
                if monitor is not None:
                    self._end(monitor, ending)
            outcome = self._conclude(monitor, ending, ended)
        return outcome

    def _open_broker(self, services: ExitStack) -> Broker:
        if isinstance(self._broker, LocalBroker):
            return services.enter_context(closing(self._broker)).start()
        claim_run(self._broker, self._topics, _CONNECT_S)
        return self._broker

    def _start(self, address: Broker, fork_server: ForkServer, fleet: ExitStack) -> Monitor:
        scenario, topics = self._scenario, self._topics
        world = scenario.world
        about = Revision(key=1 + randbelow(999_999), journal=self._journal, document={})
        if world is not None:
            standing = self._detach or self._allow_missing or world.ticks == FOREVER
            about = replace(
                about, standing=standing, simulated=self._simulated, launched=round(time())
            )
            about = revision_of(scenario, about)
        monitor = Monitor(self._state, about, address, topics, self._hosted, self._out)
        fleet.callback(monitor.session.close)
        dry = dry_run_part(monitor.parts)
        fork_server.start(
            NodesConfig(address, topics.run, scenario.algorithm, self._local, self._drivers, dry)
        )
        self._online_at = monotonic()
        return monitor

    def _gather(self, monitor: Monitor, fork_server: ForkServer) -> None:
        """The start barrier: nobody sends before everybody listens."""
        while missing := monitor.presence.lacking("ready"):
            if monotonic() > self._began + self._wait:
                names = ", ".join(map(name_of, missing[:20])) + (", ..." if missing[20:] else "")
                absent = f"these nodes did not show up within {self._wait:g} s: {names}"
                if not self._allow_missing or len(missing) == len(monitor.presence.nodes):
                    raise RunFailed(absent)
                warn(f"{absent}; each joins when it comes")
                break
            self._watch(monitor, fork_server)
        self._started = monotonic()
        monitor.begin("run")

    def _solve(self, monitor: Monitor, fork_server: ForkServer) -> bool:
        """Watch until the end, and say whether the agents fell silent by themselves."""
        scenario, state, deadline = self._scenario, self._state, self._timeout
        while monitor.down or not state.presence.terminated(monitor.round):
            if state.solution is not None:
                return False
            if state.refuted:
                deadline = min(
                    deadline, monitor.clock + _AFTER_A_PROOF_S * scenario.serves_by_priority - 1e-9
                )
            if monitor.clock >= deadline:
                return False
            self._watch(monitor, fork_server)
        limit = scenario.cycle_limit or inf
        return all(report.cycle < limit for report in state.reports.values())

    def _track(self, monitor: Monitor, fork_server: ForkServer) -> bool:
        """Watch until the last tick is over, and say whether that was reached."""
        follower, revision = monitor.follower, 0
        assert follower is not None
        while not follower.over and not follower.stopped and monitor.clock < self._timeout:
            if self._detach and not self._detached and monitor.clock > 0:
                starting = monitor.present() & {*monitor.presence.lacking("busy", "idle")}
                self._detached, self._shown_at = not starting or monitor.clock > _STOP_S, 0
                if self._detached and self._leave:
                    return False
            if self._state.revision != revision:
                revision = self._state.revision
                self._start_added(fork_server)
            self._watch(monitor, fork_server)
        with suppress(KeyboardInterrupt):
            while not self._fault_injector.broker_down and follower.awaits_broker:
                self._watch(monitor, fork_server)
        world = self._state.scenario.world
        assert world is not None
        return follower.over or (follower.stopped and world.ticks == FOREVER)

    def _start_added(self, fork_server: ForkServer) -> None:
        """An emulated fleet gets a process for each sensor that an update adds."""
        nodes = self._state.presence.nodes
        self._hosted &= nodes.keys()
        for node in nodes.keys() - self._hosted if self._hosts_all and self._simulated else ():
            self._hosted.add(node)
            fork_server.do("start", name_of(node))

    def _end(self, monitor: Monitor, ending: Ending) -> None:
        world, follower = self._state.scenario.world, monitor.follower
        ending.clock = max(monitor.clock, 0) * self._rate
        if self._detached and self._leave and not ending.interrupted:
            ending.detached = True
            return
        if follower is None or not follower.replaced:
            with suppress(KeyboardInterrupt, Refused):  # Ctrl-C cuts the wait short
                _stop(monitor)
                for helper in self._helpers:
                    helper.catch_up()
            monitor.finish()
        ending.dead = monitor.missing_at_the_end()
        if follower is not None and world is not None and self._started is not None:
            ending.clock = min(ending.clock, world.ticks * world.settings.tick)
            ending.gaps = follower.gaps(ending.clock)
            ending.gaps += [gap for helper in self._helpers for gap in helper.gaps()]
            follower.close(goes_on=False)
            if monitor.denials.found and not follower.log.count:
                ending.error = ending.error or monitor.denials.found

    def _watch(self, monitor: Monitor, fork_server: ForkServer) -> None:
        self._fault_injector.act(monitor, fork_server)
        self._show(monitor)
        monitor.listen(min(_POLL_S, self._fault_injector.time_to_next(monitor.clock)))
        for name, how in fork_server.exits().items():
            monitor.died(node_address(name), how)
        if not fork_server.alive:
            raise RunFailed("the parent process of the nodes has died")
        if self._own_broker is not None:
            self._own_broker.tend()
        for helper in self._helpers:
            if trouble := helper.trouble():
                warn(trouble)
        tracking = monitor.follower is not None and self._started is not None
        if monitor.session.connected or self._fault_injector.broker_down or tracking:
            self._online_at = monotonic()
        elif monotonic() > self._online_at + _OUTAGE_S:
            broker = monitor.session.broker
            raise RunFailed(f"lost the broker at {broker}: {monitor.session.trouble}")

    def _show(self, monitor: Monitor) -> None:
        if self._progress is None or monotonic() < self._shown_at + _POLL_S:
            return
        self._shown_at, presence = monotonic(), monitor.presence
        running = "solving" if self._scenario.world is None else "tracking"
        running = "detached" if self._detached else running
        self._progress(
            Progress(
                phase="starting" if self._started is None else running,
                broker=str(monitor.session.broker),
                run=self._topics.run,
                nodes=len(presence.nodes),
                ready=len(presence.nodes) - len(presence.lacking("ready", "busy", "idle")),
                messages=sum(report.messages for report in self._state.reports.values()),
                violations=self._state.history.violations,
                seconds=monotonic() - self._began,
                estimates=monitor.follower.log.count if monitor.follower else 0,
            )
        )

    def _conclude(self, monitor: Monitor | None, ending: Ending, ended: float) -> Outcome:
        state, started = self._state, self._started
        statuses, reports = state.presence.statuses, state.reports
        measured = Metrics()
        if monitor is not None:
            measured = Metrics(
                cycles=max((report.cycle for report in reports.values()), default=0) or None,
                processes=len(statuses),
                publishes=monitor.session.publishes + sum(s.publishes for s in statuses.values()),
                rejected=sum(sum(status.rejected.values()) for status in statuses.values()),
                startup_s=None if started is None else round(started - self._began, 3),
                solve_s=None if started is None else round(ended - started, 3),
            )
        state.apply_trails()
        follower = monitor.follower if monitor else None
        return conclude(state, ending, measured, follower.log if follower else None)


def _local_nodes(scenario: Scenario, remote: Collection[str]) -> list[str]:
    nodes = scenario.nodes
    for name in remote:
        if name not in nodes:
            raise InputError(f"--remote: {unknown('node', name, nodes)}")
    local = [name for name in nodes if name not in remote]
    if len(local) > MOST_PROCESSES:
        raise InputError(
            f"{len(local):,} nodes are more than the {MOST_PROCESSES:,} processes "
            "that launch starts on one machine; use sim"
        )
    return local


def _stop(monitor: Monitor) -> None:
    """Collect the last statuses, for as long as they keep coming."""

    def listen() -> None:
        with suppress(RunFailed):  # the run's first failure is the one to report
            monitor.listen(_POLL_S)

    def late() -> int:
        return len(monitor.present() & {*monitor.presence.lacking("stopped", "failed", "waiting")})

    started = monitor.clock > -inf
    monitor.begin("stop")
    if monitor.follower is not None and started:
        monitor.follower.catch_up(listen, late)
        return
    awaited, deadline = inf, 0.0
    while count := late():
        if count < awaited:
            awaited, deadline = count, monotonic() + _STOP_S
        elif monotonic() > deadline:
            return
        listen()
