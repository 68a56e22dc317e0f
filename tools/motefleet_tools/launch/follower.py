"""Following a fleet that tracks, for a launcher and for `attach` alike. It decides nothing.

It keeps to the fleet's clock, fetches what it has missed, writes the run's folder as the run goes,
tells the fleet the time of day, and warns at once of trouble that the nodes report.
"""

from collections.abc import Callable
from contextlib import suppress
from math import inf
from pathlib import Path
from time import monotonic, time

from msgspec import json
from msgspec.structs import replace

from motefleet.model.addresses import name_of
from motefleet.runtime.membership import BROKER_WAIT_S
from motefleet.transport.session import Incoming, Session
from motefleet.transport.topics import LAUNCHER, Topics, last_level
from motefleet.transport.wire import UNREADABLE, Beacon, Control, Revision, Status
from motefleet_tools.formats.text import warn
from motefleet_tools.launch.census import Census
from motefleet_tools.result import folder
from motefleet_tools.result.moving import TrackLog
from motefleet_tools.result.progress import FolderProgress
from motefleet_tools.scenario.document import dump
from motefleet_tools.timeline.followed_clock import FollowedClock
from motefleet_tools.timeline.gaps import Gap
from motefleet_tools.timeline.state import FleetState, decode_notice
from motefleet_tools.timeline.streams import Streams

_WRITE_S = 0.5
_SETTLED_S = 1.0
_PROGRESS_S = 5.0
_FETCHING_S = 60.0
_RECONNECTING_S = 3.0  # after a broker's restart, the nodes may come back this much later
_PATIENCE_S = 5.0
_CLOCKS_AGREE_S = 0.05
_CLOCKS_DIFFER_S = 2.0


class Follower:
    """`earlier` is how far another watcher got in the folder `out`."""

    def __init__(
        self,
        state: FleetState,
        about: Revision,
        topics: Topics,
        session: Session,
        log: TrackLog,
        out: Path | None,
        earlier: FolderProgress | None = None,
    ) -> None:
        assert state.scenario.world is not None
        self.state, self.about, self.log = state, about, log
        self.clock = FollowedClock()
        self.census = Census(about.key)
        self.streams = Streams(topics, ["notices"])
        self.streams.missed(about.removed)
        self._nodes: set[str] = set()
        """With those that updates have removed, which go on for a moment to hand over."""
        self._expect()
        self.stopped = False
        """Whether `motefleet stop`, or the launcher, has ended the run."""
        self._topics, self._session, self._out = topics, session, out
        self._earlier = earlier or FolderProgress(key=about.key)
        self._rate = state.scenario.world.settings.rate
        self._write_at = self._progress_at = 0.0
        self._complete_at = self._connected_at = self._heard_at = monotonic()
        self._connections = 0
        self._offline = self._agreed = self._told_denied = False
        self._warned: set[str] = set()
        self._saved_revision = -1
        self._trouble: dict[str, set[str]] = {}
        self._starts: dict[str, float] = {}
        """When the run began, by each working node's status."""

    @staticmethod
    def filters(topics: Topics) -> list[str]:
        kinds = ("status", "track", "shortage", "backlog", "clock")
        return [topics.control, topics.scenario, *map(topics.all_of, kinds)]

    @property
    def t(self) -> float:
        """The scenario's time."""
        return self.clock.now(monotonic()) * self._rate

    @property
    def over(self) -> bool:
        """Whether the last tick has had its estimates. One node's clock alone cannot end a run."""
        world = self.state.scenario.world
        assert world is not None
        if self.t < (end := (world.ticks + 0.5) * world.settings.tick):
            return False
        latest = monotonic() - end / self._rate + _PATIENCE_S
        return 2 * sum(start > latest for start in self._starts.values()) <= len(self._starts)

    @property
    def replaced(self) -> str | None:
        """Words for it, if the run was stopped and launched anew while this watcher was away."""
        if self._connections > 1 and self.census.replaced(
            monotonic(), len(self.state.presence.nodes)
        ):
            return f"another run named {self._topics.run!r} has taken the place of this one"
        return None

    @property
    def awaits_broker(self) -> bool:
        """Whether the run has ended without the broker, and the nodes still wait for that."""
        world = self.state.scenario.world
        assert world is not None
        until = world.ticks * world.settings.tick + BROKER_WAIT_S * self._rate
        if waits := self.over and not self._session.connected and self.t < until:
            self._warn_once(
                f"the run is over; waiting up to {BROKER_WAIT_S:g} s for the broker, to fetch "
                "what the nodes have kept (Ctrl-C gives that up)"
            )
        return waits

    def poll(self, timeout: float) -> list[Incoming]:
        """Poll the session. Give what comes to `take` and `on_status`, and then call `tend`."""
        arrived = self._session.poll(timeout)
        if self._session.connections != self._connections:
            self._connections, self._connected_at = self._session.connections, monotonic()
            self.census.connected(self._connected_at)
        return arrived

    def take(self, topic: str, payload: bytes) -> None:
        """Any message but a status."""
        kind, now = self._topics.kind_of(topic), monotonic()
        if kind == "control":
            control = json.decode(payload, type=Control)
            self.stopped |= control.key == self.about.key and control.phase == "stop"
        elif kind == "scenario":
            self._on_revision(json.decode(payload, type=Revision))
        elif last_level(topic) not in self._nodes:
            return
        elif kind == "clock":
            self._on_beacon(now, json.decode(payload, type=Beacon))
        else:
            for _, notice in self.streams.take(now, topic, payload):
                with suppress(*UNREADABLE):
                    self.state.on_notice(decoded := decode_notice(notice))
                    self.log.add(decoded)
                    self._heard_at = now if kind == "backlog" else self._heard_at

    def on_status(self, node: str, status: Status | None, payload: bytes) -> None:
        """A node's status, or None for its will."""
        if node not in self._nodes:
            return
        self.census.note(node, status.key if status else 0)
        self._starts.pop(node, None)
        if status is not None and status.key != self.about.key:
            return
        self.streams.take(monotonic(), self._topics.status(node), payload)
        if status is None:
            return
        if status.state in ("busy", "idle"):  # the first beacon may be seconds away
            self.clock.reach(monotonic(), status.t / self._rate)
            self._starts[node] = monotonic() - status.t / self._rate
        driver = status.report.driver if status.report else None
        if driver and driver.sources and self.about.simulated:
            self._warn_once(
                "a node reads a driver of its own, but the run is scored against simulated "
                "targets; launch with `--driver none` to have none"
            )
        trouble = {*(driver.trouble if driver else ()), *filter(None, [status.trouble])}
        if status.state == "failed" and self.about.standing:
            trouble.add(f"failed: {status.error}")
        for text in sorted(trouble - self._trouble.get(node, set())):
            if status.t > _PATIENCE_S or not text.endswith("nothing came"):
                warn(f"node {name_of(node)}: {text}")
            else:
                trouble.remove(text)
        self._trouble[node] = trouble

    def tend(self) -> None:
        """Do what is due."""
        now, session = monotonic(), self._session
        if self._offline == session.connected and self._connections:
            self._offline = not session.connected
            if self._offline:
                self.streams.cut_off()
                warn(f"lost the broker at {session.broker} at {max(self.t, 0):.0f} s; trying on")
        for request in self.streams.requests(now) if session.connected else ():
            session.publish(*request)
        if now >= self._write_at and self.t >= 0:
            self._write_at = now + _WRITE_S
            self._write(now)

    def catch_up(self, listen: Callable[[], object], late: Callable[[], int] = int) -> None:
        """At the end, `listen` for as long as missed estimates or `late` statuses keep coming."""
        self._heard_at, awaited = monotonic(), inf
        while monotonic() < max(self._heard_at, self._connected_at) + _PATIENCE_S:
            returning = self._connections > 1 and monotonic() < self._connected_at + _RECONNECTING_S
            if (count := late()) < awaited:
                self._heard_at, awaited = monotonic(), count
            if self._session.connected and self.streams.complete and not count and not returning:
                break
            listen()
        self._warn_if_denied(1)

    def gaps(self, end: float) -> list[Gap]:
        earlier = self._earlier
        new = (gap for gap in self.streams.gaps(end) if gap.end > earlier.t or not earlier.t)
        return [*earlier.gaps, *(replace(gap, start=max(gap.start, earlier.t)) for gap in new)]

    def close(self, goes_on: bool) -> None:
        """`goes_on` says that the run does, so that another watcher may carry on in the folder."""
        if self._out is not None and goes_on and self.t >= 0:
            self._save_progress(self._out)
        elif self._out is not None:
            with suppress(OSError):
                (self._out / folder.PROGRESS).unlink()

    def _on_revision(self, about: Revision) -> None:
        if about.key == self.about.key and self.state.revise(about):
            self.about = about
            self.log.revise(self.state.scenario, max(self.t, 0))
            self._expect()

    def _expect(self) -> None:
        nodes = self.state.presence.nodes
        self._nodes |= nodes.keys()
        self.streams.expect({node: self.about.since.get(node, 0) for node in nodes})

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            warn(text)

    def _on_beacon(self, now: float, beacon: Beacon) -> None:
        """Once this machine has agreed with the fleet, a leap of its own time of day is ignored."""
        if beacon.key != self.about.key or beacon.asking:
            return
        self.clock.set(now, beacon.clock)
        epoch = time() - self.clock.now(now)
        apart = inf if beacon.epoch is None else abs(epoch - beacon.epoch)
        self._agreed |= apart < _CLOCKS_DIFFER_S
        if apart > _CLOCKS_AGREE_S and not (self._agreed and _CLOCKS_DIFFER_S <= apart < inf):
            word = Beacon(key=beacon.key, clock=self.clock.now(now), epoch=epoch)
            self._session.publish(self._topics.clock(LAUNCHER), json.encode(word))

    def _write(self, now: float) -> None:
        settled = self._session.connected and now > self._connected_at + _RECONNECTING_S
        if complete := self.streams.complete and settled:
            self._complete_at = now
        fetching = not complete and now < self._complete_at + _FETCHING_S
        self.log.advance(self.t - _SETTLED_S * self._rate, may_close=not fetching)
        self._warn_if_denied(8)
        if self._out is None:
            return
        if self._saved_revision != self.about.revision:
            self._saved_revision = self.about.revision
            folder.save(self._out / folder.SCENARIO, dump(self.state.scenario))
        if now >= self._progress_at and (complete or not self._progress_at):
            self._progress_at = now + _PROGRESS_S
            self._save_progress(self._out, complete)

    def _save_progress(self, out: Path, complete: bool = True) -> None:
        progress = self._earlier
        if complete:  # a node's next status may still show a hole
            t = max(self.t - (_SETTLED_S + _PATIENCE_S) * self._rate, progress.t)
            gaps = (gap for gap in self.gaps(t) if gap.start < t)
            progress = FolderProgress(key=progress.key, t=round(t, 3), gaps=tuple(gaps))
        folder.save(out / folder.PROGRESS, json.encode(progress), quiet=True)

    def _warn_if_denied(self, least: int) -> None:
        nodes = [node for node, count in self.streams.withheld().items() if count >= least]
        if nodes and not self._told_denied:
            self._told_denied = True
            warn(
                f"nothing that {', '.join(map(name_of, nodes[:8]))} published on "
                f"{self._topics.all_of('track')} has come: the broker's ACL seems to deny that "
                "topic; see `motefleet doctor`"
            )
