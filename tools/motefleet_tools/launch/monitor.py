"""The launcher's side of the conversation with the nodes: hand out parts, start, watch, stop."""

import dataclasses
from collections import Counter
from collections.abc import Collection
from functools import cached_property
from math import inf
from pathlib import Path
from time import monotonic, time
from typing import Literal

from msgspec import Struct, json
from msgspec.structs import replace

from motefleet.model.addresses import name_of
from motefleet.transport.broker import Broker
from motefleet.transport.session import Session
from motefleet.transport.topics import LAUNCHER, Topics, last_level
from motefleet.transport.wire import (
    MOST_PAYLOAD,
    PROTOCOL,
    UNREADABLE,
    Control,
    Part,
    Revision,
    Status,
)
from motefleet_tools.formats.text import warn
from motefleet_tools.launch.denials import LinkDenials
from motefleet_tools.launch.follower import Follower
from motefleet_tools.launch.parts import Parts, clear_broker, send_ended
from motefleet_tools.result.moving import TrackLog
from motefleet_tools.scenario.document import dump
from motefleet_tools.scenario.world import World
from motefleet_tools.timeline.followed_clock import FollowedClock
from motefleet_tools.timeline.state import FleetState

_FIRST_POLL_S = 1.0
_LAST_POLL_S = 8.0
_TAKE_OVER_S = 0.2
_LEAD_S = 0.5  # moving targets start this long after the "go", so that all nodes have it
_MOST_STALE_STATUSES = 5
_MOST_REMEMBERED = 10_000
ABSENCE_S = 15.0
"""How long a node may be off a broker that is up, before it counts as dead."""

Phase = Literal["gather", "run", "stop"]


class RunFailed(Exception):
    def __init__(self, message: str, traceback: str | None = None) -> None:
        super().__init__(message)
        self.traceback = traceback


class _Versioned(Struct):
    """What a status has in every version of the protocol."""

    protocol: int


class Monitor:
    """`hosted` are the addresses of the launcher's own nodes, and `out` is the run's folder."""

    def __init__(
        self,
        state: FleetState,
        about: Revision,
        broker: Broker,
        topics: Topics,
        hosted: Collection[str],
        out: Path | None,
    ) -> None:
        self.state, self.presence = state, state.presence
        self._topics, self._hosted = topics, hosted
        self._moving = state.scenario.world is not None
        self._key = about.key
        self._parts = Parts(state.scenario, about, topics, hosted)
        watched = (
            Follower.filters(topics) if self._moving else [topics.control, topics.all_of("status")]
        )
        self.session = Session(
            broker,
            topics.client_id(f"launcher/{self._key}"),
            [*watched, topics.ask(LAUNCHER)],
            presence=topics.control,
        )
        self.follower = None
        if self._moving:
            log = TrackLog(state.scenario, about.simulated, out)
            self.follower = Follower(state, about, topics, self.session, log, out)
        self.denials = LinkDenials(topics)
        self._strangers: set[str] = set()
        self.dead: set[str] = set()
        self._ended: set[str] = set()
        """Those of the dead whose process is known to be gone, whatever it said on its way."""
        self.down: set[str] = set()
        """Nodes that a fault has stopped for a while."""
        self.round = 0
        self._phase: Phase = "gather"
        self._clock = self.follower.clock if self.follower else FollowedClock()
        self._serial = self._poll = self._connections = self._left_on = 0
        self._poll_s = _FIRST_POLL_S
        self._poll_at = inf
        self._absent: dict[str, float] = {}
        self._replaced: Counter[str] = Counter()
        """By boot id, the statuses that came from a process after another took its place."""

    @property
    def clock(self) -> float:
        """The run's clock."""
        return self._clock.now(monotonic())

    @property
    def parts(self) -> Collection[Part]:
        return self._parts.each.values()

    @cached_property
    def _document(self) -> bytes:
        """The scenario for live viewers, without the true motion where that makes it too large."""
        scenario = self.state.scenario
        data = dump(scenario)
        if len(data) > MOST_PAYLOAD and (world := scenario.world) is not None:
            data = dump(
                dataclasses.replace(
                    scenario, world=World(world.settings, world.field, [], ticks=world.ticks)
                )
            )
        return data if len(data) <= MOST_PAYLOAD else b""

    def begin(self, phase: Phase) -> None:
        self.state.phase = self._phase = phase
        self._poll_s = _FIRST_POLL_S
        if phase == "run":
            self._clock.set(monotonic(), -_LEAD_S * self._moving)
        self._announce()

    def finish(self) -> None:
        """Take from the broker what would let a node or a tool think that the run goes on."""
        if self._parts.about.standing:
            remote = [node for node in self._parts.each if node not in self._hosted]
            away = self.presence.lacking("stopped")
            clear_broker(self.session, self._topics, self._parts.about, remote, away)

    def listen(self, timeout: float) -> None:
        """Take in the nodes' news. Raises `RunFailed` when one has failed."""
        arrived = (self.follower or self.session).poll(timeout)
        now = monotonic()
        if self.session.connections != self._connections:
            self._connections = self.session.connections
            self._absent = dict.fromkeys(self.presence.statuses, now)
            self._announce()
        failures = []
        for topic, payload in arrived:
            try:
                self._sort(topic, payload, now)
            except UNREADABLE:
                continue
            except RunFailed as failure:
                failures.append(failure)
        if failures:
            raise failures[0]
        self._tend()
        if now >= self._poll_at:  # the broker may have dropped something, and clocks drift
            self._poll_s = min(2 * self._poll_s, _LAST_POLL_S)
            self._poll += not (self._moving and self._phase == "run")
            self._announce()
        if self.session.connected and self._phase == "run":
            for node, since in list(self._absent.items()):
                if node in self.down:
                    self._absent[node] = now
                elif now > since + ABSENCE_S:
                    self._count_dead(node, "left the broker and did not come back")

    def _tend(self) -> None:
        if self.follower is not None:
            self.follower.tend()
            if replaced := self.follower.replaced:
                raise RunFailed(replaced)
        if denied := self.denials.news(self.present):
            if not self._moving:
                raise RunFailed(denied)
            warn(denied)

    def died(self, node: str, how: str) -> None:
        """A process on this machine has ended for good."""
        last = self.presence.statuses.get(node)
        if node not in self._parts.each or (self._moving and last and last.state == "stopped"):
            return
        self._ended.add(node)
        self._count_dead(node, how)

    def _count_dead(self, node: str, how: str) -> None:
        """Tracking goes on without a node, but a static problem cannot."""
        self.dead.add(node)
        self._absent.pop(node, None)
        if not self._moving or self._phase == "gather":
            raise RunFailed(f"node {name_of(node)} {how}")

    def present(self) -> set[str]:
        """The nodes that have been heard and are not known to be gone."""
        return self.presence.statuses.keys() - self.dead - self.down - self._absent.keys()

    def missing_at_the_end(self) -> list[str]:
        gone = self.dead | (self._absent.keys() - self.down if self.session.connected else set())
        if self._clock.now(0) > -inf:
            gone |= self.presence.nodes.keys() - self.presence.statuses.keys()
        return sorted(gone.intersection(self.presence.lacking("stopped", "failed")) | self._ended)

    def _announce(self) -> None:
        """Back from an absence it listens first, since its word would end a later run."""
        follower, back = self.follower, self._connections > 1 and self._phase == "run"
        if (
            follower is not None
            and back
            and (follower.replaced or not follower.census.settled(monotonic()))
        ):
            self._poll_at = monotonic() + _FIRST_POLL_S
            return
        self._serial += 1
        self._poll_at = monotonic() + self._poll_s
        control = Control(
            protocol=PROTOCOL,
            key=self._key,
            serial=self._serial,
            phase=self._phase,
            poll=self._poll,
            round=self.round,
            clock=round(self.clock, 4) if self._phase == "run" else 0,
            epoch=round(time() - self.clock, 4) if self._phase == "run" and self._moving else None,
        )
        self.session.publish(self._topics.control, json.encode(control), retain=True)
        retained = self._parts.about.standing and self._phase == "run" and self.session.connected
        if retained and self._left_on != self.session.connections:
            self._left_on = self.session.connections
            self._parts.leave_on_broker(self.session)

    def _sort(self, topic: str, payload: bytes, now: float) -> None:
        node, topics, follower = last_level(topic), self._topics, self.follower
        if topic == topics.control and not payload:  # our own will can come after we reconnect
            self._announce()
        elif topic == topics.ask(LAUNCHER):
            self.session.publish(topics.answer(LAUNCHER), self._document)
            if self._moving:
                self.session.publish(topics.scenario, json.encode(self._parts.about))
        elif topic == topics.status(node) and node in self._parts.each and payload:
            self._on_status(node, _read_status(node, payload), payload, now)
        elif topic == topics.status(node):
            self._on_other_status(node, payload, now)
        elif follower is not None and self._phase != "gather":
            follower.take(topic, payload)
            if topic == topics.control and follower.stopped:  # nodes now ignore a lower serial
                self._serial = max(self._serial, json.decode(payload, type=Control).serial)
            if follower.about is not self._parts.about:
                self._revise(follower.about)

    def _revise(self, about: Revision) -> None:
        before, self._parts = (
            self._parts,
            Parts(self.state.scenario, about, self._topics, self._hosted),
        )
        vars(self).pop("_document", None)
        for node, part in before.each.items():
            if node in self._parts.each:
                self._parts.each[node] = replace(
                    self._parts.each[node], incarnation=part.incarnation
                )
            else:
                self._absent.pop(node, None)
                self.dead.discard(node)
        if self._left_on and self._phase == "run":  # on reconnecting, it may have left older ones
            self._left_on = 0
            self._announce()

    def _on_other_status(self, node: str, payload: bytes, now: float) -> None:
        """A will, or the status of a node that the run lacks."""
        status = json.decode(payload, type=Status) if payload else None
        if self.follower is not None:
            self.follower.on_status(node, status, payload)
        if status is None:
            if node in self._parts.each:
                self._absent.setdefault(node, now)
        elif status.state == "waiting":
            send_ended(self.session, self._topics, self._parts.about, node, "unknown")
            if node not in self._strangers and len(self._strangers) < _MOST_REMEMBERED:
                self._strangers.add(node)
                warn(f"a node named {name_of(node)!r} is waiting, but the scenario has none such")
        elif status.key == self._key and status.revision < self._parts.about.revision:
            send_ended(self.session, self._topics, self._parts.about, node, "removed")

    def _on_status(self, node: str, status: Status, payload: bytes, now: float) -> None:
        last, about = self.presence.statuses.get(node), self._parts.about
        if self.follower is not None:
            self.follower.census.note(node, status.key)
        if status.key not in (0, self._key):  # a word that is not retained takes the node over
            self._poll_at = min(self._poll_at, now + _TAKE_OVER_S)
            return
        if not self._is_current(node, status, last):
            return
        self._absent.pop(node, None)
        if node not in self._ended:
            self.dead.discard(node)
        if not self.state.on_status(node, status):
            return
        if self.follower is not None:
            self.follower.on_status(node, status, payload)
        self.denials.note(node, status)
        news = last is None or (last.state, last.report) != (status.state, status.report)
        if news and not (self._moving and self._phase == "run"):
            self._poll_s = _FIRST_POLL_S
            self._poll_at = now + self._poll_s
        behind = status.state == "waiting" or status.revision < about.revision
        if behind and self._phase != "stop":
            self._parts.send(self.session, node)
        elif status.state == "ready" and self._phase == "run" and self.clock > 0:
            self._announce()
        elif status.state == "failed" and not (about.standing and self._phase == "run"):
            raise RunFailed(f"node {name_of(node)}: {status.error}", status.traceback)

    def _is_current(self, node: str, status: Status, last: Status | None) -> bool:
        """Whether a status is from the node's latest process. A new process gets a new round."""
        if status.boot in self._replaced:
            self._replaced[status.boot] += 1
            if self._replaced[status.boot] > _MOST_STALE_STATUSES:
                raise RunFailed(f"node {name_of(node)} runs twice, and the two evict each other")
            return False
        if last is not None and last.boot != status.boot:
            if self._phase == "stop":
                return False
            self._replaced[last.boot] = 0
            self.down.discard(node)
            self.round += 2 * (self._phase == "run" and not self._moving)
            part = self._parts.each[node]
            incarnation = max(part.incarnation, last.incarnation) + 1
            self._parts.each[node] = replace(part, incarnation=incarnation, round=self.round)
            if len(self._replaced) > _MOST_REMEMBERED:
                del self._replaced[next(iter(self._replaced))]
        return True


def _read_status(node: str, payload: bytes) -> Status:
    protocol = json.decode(payload, type=_Versioned).protocol
    if protocol != PROTOCOL:
        raise RunFailed(
            f"node {name_of(node)} speaks protocol {protocol} and this launcher {PROTOCOL}; "
            "install the same release on both"
        )
    return json.decode(payload, type=Status)
