"""Watching a run that is under way, and writing its folder. Leaving does not stop the run."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from math import inf
from pathlib import Path
from time import monotonic

from msgspec import json

from motefleet.transport.broker import Broker
from motefleet.transport.session import Refused, Session
from motefleet.transport.topics import EVERYONE, Topics, last_level
from motefleet.transport.wire import UNREADABLE, Status
from motefleet_tools.formats.text import warn
from motefleet_tools.launch.denials import LinkDenials
from motefleet_tools.launch.follower import Follower
from motefleet_tools.launch.helper import HelperProcess
from motefleet_tools.launch.parts import Ended, Parts, send_ended
from motefleet_tools.launch.progress import Progress
from motefleet_tools.launch.standing import StandingRun
from motefleet_tools.result import folder, tables
from motefleet_tools.result.moving import TrackLog
from motefleet_tools.result.outcome import Ending, Outcome, conclude
from motefleet_tools.result.progress import FolderProgress
from motefleet_tools.result.result import Metrics
from motefleet_tools.scenario.motion import FOREVER
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.timeline.state import FleetState

_POLL_S = 0.05
_SETTLE_S = 1.0


class Attachment:
    """`earlier` is how far another watcher of this run got in `out`."""

    def __init__(
        self,
        scenario: Scenario,
        run: StandingRun,
        broker: Broker,
        topics: Topics,
        out: Path | None,
        earlier: FolderProgress | None = None,
        helpers: Sequence[HelperProcess] = (),
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self._broker, self._topics, self._out = broker, topics, out
        self._helpers, self._progress = helpers, progress
        self._state = FleetState(scenario, keep=False)
        self._state.revision, self._state.phase = run.revision, "run"
        self._simulated = run.about.simulated and run.about.whole
        log = TrackLog(scenario, self._simulated, out, late=True)
        if out is not None and earlier is not None:
            _carry_on(out, log)
        client_id = topics.client_id(f"attach/{os.urandom(4).hex()}")
        self._session = Session(broker, client_id, Follower.filters(topics))
        self._follower = Follower(self._state, run.about, topics, self._session, log, out, earlier)
        self._denials = LinkDenials(topics)
        self._parts: Parts | None = None
        self._behind: dict[str, Status] = {}
        self._gone: set[str] = set()
        self._connections = 0
        self._began = monotonic()

    def run(self, timeout: float | None = None) -> Outcome:
        follower, ending, outcome = self._follower, Ending(simulated=self._simulated), None
        leave_at = self._began + max(timeout or inf, _SETTLE_S)

        def close(helper: HelperProcess) -> None:
            helper.close(outcome.result if outcome and ending.quiet else None)

        with ExitStack() as services, closing(self._session):
            try:
                for helper in self._helpers:
                    services.callback(close, helper)
                    helper.open(self._broker, self._topics)
                while not (follower.over or self._stopped()) and monotonic() < leave_at:
                    self._listen()
                while monotonic() < leave_at and follower.awaits_broker:
                    self._listen()
            except KeyboardInterrupt:
                ending.interrupted = True
            except Refused as refusal:
                ending.error = str(refusal)
            ended, world = follower.over or self._stopped(), self._state.scenario.world
            assert world is not None
            ending.clock = min(max(follower.t, 0), world.ticks * world.settings.tick)
            ending.error = ending.error or follower.replaced
            with suppress(KeyboardInterrupt, Refused):
                self._catch_up()
            ending.quiet = follower.over or (ended and world.ticks == FOREVER)
            ending.detached = not ended
            ending.gaps = follower.gaps(ending.clock)
            ending.gaps += [gap for helper in self._helpers for gap in helper.gaps()]
            heard = self._state.presence.statuses
            ending.dead = [
                n for n in self._state.presence.nodes if n in self._gone or n not in heard
            ]
            outcome = conclude(self._state, ending, Metrics(processes=len(heard)), follower.log)
            follower.close(goes_on=not ended)
        return outcome

    def _stopped(self) -> bool:
        statuses = self._state.presence.statuses
        here = [status for node, status in statuses.items() if node not in self._gone]
        told = self._follower.stopped or self._follower.replaced is not None
        return told or (bool(here) and all(s.state == "stopped" for s in here))

    def _catch_up(self) -> None:
        """Have each node's count of its estimates once more, and fetch those that are missing."""
        statuses = self._state.presence.statuses
        before = dict(statuses)
        self._session.publish(self._topics.ask(EVERYONE), b"{}")

        def late() -> int:
            living = ((n, s) for n, s in statuses.items() if n not in self._gone)
            return sum(s.state != "stopped" and s is before.get(n) for n, s in living)

        self._follower.catch_up(self._listen, late)
        for helper in self._helpers:
            helper.catch_up()

    def _listen(self) -> None:
        session, follower = self._session, self._follower
        for topic, payload in follower.poll(_POLL_S):
            with suppress(*UNREADABLE):
                if self._topics.kind_of(topic) == "status":
                    self._on_status(last_level(topic), payload)
                else:
                    follower.take(topic, payload)
        if session.connections != self._connections:
            self._connections = session.connections
            session.publish(self._topics.ask(EVERYONE), b"{}")
        follower.tend()
        self._give_parts()
        if denied := self._denials.news(lambda: self._state.presence.statuses.keys() - self._gone):
            warn(denied)
        for helper in self._helpers:
            if trouble := helper.trouble():
                warn(trouble)
        if self._progress is not None:
            self._show(self._progress)

    def _on_status(self, node: str, payload: bytes) -> None:
        state, follower = self._state, self._follower
        status = json.decode(payload, type=Status) if payload else None
        self._behind.pop(node, None)
        if status is None:
            last = state.presence.statuses.get(node)
            if last is not None and last.state != "stopped":
                self._gone.add(node)
        elif (status.key, status.revision) != (follower.about.key, follower.about.revision):
            self._behind[node] = status
        if status is not None and status.key == follower.about.key:
            if node in state.presence.nodes and state.on_status(node, status):
                self._gone.discard(node)
            self._denials.note(node, status)
        follower.on_status(node, status, payload)

    def _give_parts(self) -> None:
        """To nodes that are late, behind or in an earlier run, in case the broker has lost them."""
        census = self._follower.census
        if self._behind and census.settled(monotonic()) and census.own > census.others:
            while self._behind:
                self._give_part(*self._behind.popitem())

    def _give_part(self, node: str, status: Status) -> None:
        about = self._follower.about
        if status.key == about.key and status.revision >= about.revision:
            return
        if node not in self._state.presence.nodes:
            why: Ended = "removed" if status.key == about.key else "unknown"
            send_ended(self._session, self._topics, about, node, why)
        elif about.standing and about.whole and not self._follower.stopped:
            if self._parts is None or self._parts.about is not about:
                self._parts = Parts(self._state.scenario, about, self._topics)
            self._parts.send(self._session, node)

    def _show(self, progress: Callable[[Progress], None]) -> None:
        presence = self._state.presence
        progress(
            Progress(
                phase="tracking" if self._follower.t >= 0 else "starting",
                broker=str(self._broker),
                run=self._topics.run,
                nodes=len(presence.nodes),
                ready=len(presence.statuses.keys() - self._gone),
                messages=sum(report.messages for report in self._state.reports.values()),
                violations=0,
                seconds=monotonic() - self._began,
                estimates=self._follower.log.count,
            )
        )


def _carry_on(out: Path, log: TrackLog) -> None:
    """Give the log the rows that are in the folder. It writes them anew, beside the old files."""
    aside = {name: out / f".earlier.{name}" for name in (folder.TRACKS, folder.SHORTAGES)}
    for name, path in aside.items():
        if not path.exists() and (out / name).exists():  # else an earlier try was broken off
            (out / name).rename(path)
    t = 0.0
    for notice in tables.read_notices(*aside.values()):
        log.add(notice)
        if notice.t > t + 60:
            log.advance(t := notice.t)
    if log.written():
        for path in aside.values():
            path.unlink(missing_ok=True)
