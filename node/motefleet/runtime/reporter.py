"""What a node tells its watchers: status, trail, journal, and the targets' positions.

Notices and the journal are numbered and kept for a while, for watchers that have missed some.
"""

import os
from collections.abc import Callable
from math import inf
from time import monotonic

from msgspec import Raw, json

from motefleet.runtime.backlog import MOST_BYTES, StreamBacklog
from motefleet.runtime.endpoint import Endpoint, brief
from motefleet.runtime.trail import Trail
from motefleet.tracking.messages import Estimate
from motefleet.transport.session import Session
from motefleet.transport.topics import Topics
from motefleet.transport.wire import (
    PROTOCOL,
    ROUTINE_S,
    Backlog,
    Fetch,
    Journal,
    Part,
    State,
    Status,
    Turn,
    serving_of,
)

_QUIET_S = 0.02
_BUSY_S = 0.5
_JOURNAL_S = 0.8

_encode = json.Encoder().encode


class Reporter:
    """A status goes once the node has been quiet for a moment, and twice a second until then.

    `describe` adds to a status what only the node knows.
    """

    def __init__(
        self, node: str, topics: Topics, session: Session, describe: Callable[[Status], None]
    ) -> None:
        self._node = node
        self._topics = topics
        self._session = session
        self._describe = describe
        self._boot = os.urandom(4).hex()
        self._serial = 0
        self._trail = Trail()
        self._reported_at = 0.0
        self._journal_at = inf
        self._backlogs = {"notices": StreamBacklog(), "journal": StreamBacklog()}
        self._own_part: Part | None = None
        self.status_at = inf
        """When the next status is due, by the monotonic clock."""
        self.rejected: dict[str, int] = {}
        self.error: str | None = None
        self.traceback: str | None = None

    @property
    def deadline(self) -> float:
        return min(self.status_at, self._journal_at)

    def reject(self, cause: str) -> None:
        self.rejected[cause] = self.rejected.get(cause, 0) + 1

    def begin(self, part: Part, announced: bool) -> None:
        """Start the streams of an incarnation. `announced` says that the launcher chose it."""
        room = MOST_BYTES if part.sensor else MOST_BYTES // 8  # a search journals much faster
        self._backlogs = {"notices": StreamBacklog(), "journal": StreamBacklog(room)}
        self._own_part = None if announced else brief(part)
        self.status_at = 0

    def stepped(self, endpoint: Endpoint, seconds: float) -> None:
        role, now = endpoint.role, monotonic()
        for notice in role.notices:
            kind, payload = "track" if isinstance(notice, Estimate) else "shortage", _encode(notice)
            self._session.publish(self._topics.notice(kind, notice.target, self._node), payload)
            self._backlogs["notices"].add(payload, 1, notice.t, endpoint.part.backlog)
        if endpoint.journal:
            self._journal_at = min(self._journal_at, now + _JOURNAL_S)
        if endpoint.part.sensor is not None:  # nobody waits for its quiet, so it says less
            wait = _BUSY_S if role.changed else ROUTINE_S
            self.status_at = min(self.status_at, max(now, self._reported_at + wait))
            return
        if role.acted or role.changed:
            self._trail.add(
                Turn(
                    role.clock, seconds, role.messages, dict(role.values), serving_of(role.serving)
                )
            )
        self.status_at = min(now + _QUIET_S, self._reported_at + _BUSY_S)

    def answer(self, fetch: Fetch, part: Part, t: float) -> None:
        if fetch.stream == "scenario":
            kept = (Raw(part.scenario.encode()),) if part.scenario else ()
            reply = Backlog(key=part.key, stream="scenario", messages=kept)
        elif fetch.incarnation == part.incarnation:
            backlog = self._backlogs[fetch.stream]
            backlog.expire(t - part.backlog)
            oldest, oldest_t = backlog.oldest
            reply = Backlog(
                key=part.key,
                stream=fetch.stream,
                incarnation=part.incarnation,
                oldest=oldest,
                oldest_t=oldest_t,
                messages=backlog.fetch(fetch.first, fetch.end),
            )
        else:
            return
        self._session.publish(self._topics.backlog(self._node), _encode(reply))

    def publish_due(self, state: State, endpoint: Endpoint | None) -> None:
        now, over = monotonic(), state in ("stopped", "failed")
        if endpoint is not None and (over or now >= self._journal_at):
            self.publish_journal(endpoint)
        if now < self.status_at:
            return
        self._serial += 1
        status = Status(
            protocol=PROTOCOL,
            boot=self._boot,
            serial=self._serial,
            state=state,
            publishes=self._session.publishes + 1,
            rejected=dict(self.rejected),
            error=self.error,
            traceback=self.traceback,
        )
        if endpoint is not None:
            status.round, status.incarnation = endpoint.role.round, endpoint.part.incarnation
            status.journaled = self._backlogs["journal"].count
            for cause, count in endpoint.rejected().items():
                status.rejected[cause] = status.rejected.get(cause, 0) + count
            if state != "ready":
                status.report = endpoint.report()
                status.sent, status.received = dict(endpoint.sent), dict(endpoint.received)
        if over:
            status.trail, status.stride = self._trail.turns, self._trail.stride
        self._describe(status)
        self._session.publish(self._topics.status(self._node), _encode(status), retain=True)
        tracking = endpoint is not None and endpoint.part.sensor is not None and state != "ready"
        self.status_at, self._reported_at = now + ROUTINE_S if tracking else inf, now

    def publish_journal(self, endpoint: Endpoint) -> None:
        steps, part, backlog = endpoint.journal, endpoint.part, self._backlogs["journal"]
        endpoint.journal, self._journal_at = [], inf
        if steps:
            t = round(steps[-1].now * (part.sensor.rate if part.sensor else 1), 3)
            own, self._own_part = self._own_part, None
            payload = _encode(Journal(part.incarnation, backlog.count, steps, t, own))
            self._session.publish(self._topics.journal(self._node), payload)
            backlog.add(payload, len(steps), t, part.backlog)
