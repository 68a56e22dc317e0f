"""Learning what a run is of, from its launcher or, where there is none, from its nodes."""

import os
from collections import Counter
from contextlib import closing, suppress
from dataclasses import dataclass
from time import monotonic

from msgspec import json

from motefleet.errors import InputError
from motefleet.runtime.params import Ask
from motefleet.transport.broker import Broker
from motefleet.transport.session import Refused, Session
from motefleet.transport.topics import LAUNCHER, Topics, last_level
from motefleet.transport.wire import (
    ROUTINE_S,
    UNREADABLE,
    Backlog,
    Control,
    Fetch,
    Revision,
    Status,
)

_POLL_S = 0.05
_SETTLE_S = 0.3
_AGAIN_S = 1.0
_WAIT_S = ROUTINE_S + 2  # a broker that gives no retained statuses has had one from each by then
_MOST_ASKED = 9


class NoRun(InputError):
    pass


@dataclass(frozen=True)
class StandingRun:
    about: Revision
    statuses: dict[str, Status]
    """Of the nodes that take part in it, by address."""
    launcher: bool

    @property
    def key(self) -> int:
        return self.about.key

    @property
    def revision(self) -> int:
        return self.about.revision

    @property
    def document(self) -> bytes:
        return json.encode(self.about.document)


def find_run(broker: Broker, topics: Topics, wait: float = _WAIT_S) -> StandingRun:
    """The run with moving targets of this name. Raises `NoRun` if there is none within `wait`.

    The operator's word counts first. Failing that, several nodes are asked and most must agree, so
    that one node cannot have an update spread a scenario of its own.
    """
    filters = [topics.control, topics.scenario, topics.status("+"), topics.backlog("+")]
    client_id = topics.client_id(f"find/{os.urandom(4).hex()}")
    with closing(Session(broker, client_id, filters)) as session:
        search, began, ask_at = _Search(topics), monotonic(), 0.0
        settled_at = began + wait
        while (now := monotonic()) < began + wait:
            try:
                arrived = session.poll(_POLL_S)
            except Refused as refusal:
                raise InputError(str(refusal)) from None
            known = len(search.statuses)
            for topic, payload in arrived:
                with suppress(*UNREADABLE):
                    search.take(topic, payload)
            if len(search.statuses) > known:
                settled_at = now + _SETTLE_S
            if now >= settled_at and (run := search.found()):
                return run
            if now >= max(settled_at, ask_at):
                ask_at = now + _AGAIN_S
                for topic, payload in search.questions():
                    session.publish(topic, payload)
        if not session.connections:
            raise InputError(
                f"cannot reach the broker at {broker}: {session.trouble or 'no answer'}"
            )
    if run := search.found(patient=False):
        return run
    if search.copies:
        raise InputError(f"the nodes of the run {topics.run!r} disagree on what it is of")
    raise NoRun(f"no run with moving targets is named {topics.run!r} at {broker}")


class _Search:
    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._control: Control | None = None
        self._announced: Revision | None = None
        self._asked_launcher = False
        self._asked: set[str] = set()
        self.statuses: dict[str, Status] = {}
        self.copies: dict[str, bytes] = {}

    def take(self, topic: str, payload: bytes) -> None:
        topics, node = self._topics, last_level(topic)
        if topic == topics.control:
            self._control = json.decode(payload, type=Control) if payload else None
        elif topic == topics.scenario:
            self._announced = json.decode(payload, type=Revision) if payload else None
        elif topic == topics.status(node):
            self.statuses.pop(node, None)
            if payload and (status := json.decode(payload, type=Status)).key:
                self.statuses[node] = status
        elif node in self._asked:
            backlog = json.decode(payload, type=Backlog)
            if backlog.stream == "scenario" and backlog.messages:
                json.decode(backlog.messages[0], type=Revision)
                self.copies[node] = bytes(backlog.messages[0])

    def questions(self) -> list[tuple[str, bytes]]:
        """To the launcher and the nodes in turn, since a broker may keep a dead launcher's word."""
        if self._control is not None and not self._asked_launcher and not self._outdated():
            self._asked_launcher = True
            return [(self._topics.ask(LAUNCHER), json.encode(Ask("scenario")))]
        self._asked_launcher = False
        self._asked |= set(sorted(self.statuses)[:_MOST_ASKED])
        fetch = json.encode(Fetch("scenario"))
        return [(self._topics.fetch(node), fetch) for node in self._asked - self.copies.keys()]

    def _outdated(self) -> bool:
        """Whether most nodes have had an update that the broker or the launcher lacks."""
        if (about := self._announced) is None:
            return False
        own = [status.revision for status in self.statuses.values() if status.key == about.key]
        return 2 * sum(revision > about.revision for revision in own) > len(own)

    def found(self, patient: bool = True) -> StandingRun | None:
        about = self._announced
        keys = {status.key for status in self.statuses.values()}
        if about is None or about.key not in keys or self._outdated():
            voters = len(self._asked if patient else self.copies)
            agreed = [copy for copy, n in Counter(self.copies.values()).items() if 2 * n > voters]
            if not agreed:
                return None
            about = json.decode(agreed[0], type=Revision)
        own = {node: status for node, status in self.statuses.items() if status.key == about.key}
        launcher = self._control is not None and self._control.key == about.key
        return StandingRun(about, own, launcher)
