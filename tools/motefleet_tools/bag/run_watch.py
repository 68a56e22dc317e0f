"""Which run is going on under a name, and what it is of, from its messages. No I/O.

A run is known by its key. The launcher's word counts first, and without a launcher the nodes'.
"""

from contextlib import suppress
from math import inf
from typing import NamedTuple

from msgspec import Raw, Struct, json

from motefleet.transport.topics import LAUNCHER, Topics
from motefleet.transport.wire import UNREADABLE

_HELD = ("control", "scenario", "part", "status", "client")


class _Control(Struct):
    key: int
    phase: str


class _Status(Struct):
    state: str
    key: int = 0
    standing: bool = False


class _Revision(Struct):
    key: int
    document: Raw
    revision: int = 0
    whole: bool = True


class _Seeded(Struct):
    seed: int


class _Heading(Struct):
    algorithm: str
    settings: _Seeded


class Described(NamedTuple):
    """A run's scenario. Of two, the one with the higher `rank` is the better."""

    key: int | None
    rank: tuple[int, bool]
    """Its revision, and whether it is whole."""
    document: bytes
    algorithm: str
    seed: int


class RunWatch:
    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self.key: int | None = None
        """None while neither a launcher nor a node of any run is there."""
        self.runs = 0
        """How many have begun."""
        self.empty_since = inf
        self.over = False
        """Whether all have left for good. The nodes of a standing run may come back."""
        self.held: dict[str, bytes] = {}
        """The latest messages that say how the run stands, for a bag that begins now."""
        self._last_key: int | None = None
        self._control: _Control | None = None
        self._statuses: dict[str, _Status] = {}
        self._standing = False
        self._described: Described | None = None

    @property
    def launcher(self) -> bool:
        return self._control is not None

    @property
    def stopped(self) -> bool:
        """Whether every node that is there has said its last."""
        return all(s.state in ("stopped", "failed", "waiting") for s in self._statuses.values())

    @property
    def scenario(self) -> Described | None:
        described = self._described
        return described if described and described.key == self._last_key else None

    def take(self, now: float, topic: str, payload: bytes) -> bool:
        """Say whether this message shows a run where there was none, or another."""
        topics, before = self._topics, self.key
        kind = topics.kind_of(topic)
        with suppress(*UNREADABLE):
            if topic == topics.answer(LAUNCHER):
                known = self.scenario
                self.describe(self.key, (known.rank[0] if known else 0, True), payload)
            elif kind in _HELD and not topic.startswith(f"{topics.control}/"):
                self._hold(kind, topic, payload)
                self._find_key(now, left=not payload)
        if self.key in (None, before):
            return False
        self.runs += self.over or self.key != self._last_key
        self._last_key, self.over, self.empty_since = self.key, False, inf
        return True

    def describe(self, key: int | None, rank: tuple[int, bool], document: bytes) -> None:
        known = self._described
        if known is None or known.key != key or rank > known.rank:
            heading = json.decode(document, type=_Heading)
            self._described = Described(
                key, rank, document, heading.algorithm, heading.settings.seed
            )

    def reconnected(self, now: float) -> None:
        """Who left in the meantime is not known. The broker repeats who is there."""
        self.held, self._statuses, self._control = {}, {}, None
        self._find_key(now, left=False)

    def _hold(self, kind: str, topic: str, payload: bytes) -> None:
        self.held.pop(topic, None)
        if kind == "control":
            self._control = json.decode(payload, type=_Control) if payload else None
            self._standing &= self._control is None or self._control.phase != "stop"
        elif kind == "status" and payload:
            status = self._statuses[topic] = json.decode(payload, type=_Status)
            if status.key:
                self._standing = status.standing and status.state != "stopped"
        elif kind == "status":
            self._statuses.pop(topic, None)
        elif kind == "scenario" and payload:
            about = json.decode(payload, type=_Revision)
            self.describe(about.key, (about.revision, about.whole), bytes(about.document))
        if payload:
            self.held[topic] = payload

    def _find_key(self, now: float, left: bool) -> None:
        if self._control is not None:
            self.key = self._control.key
        elif not any(status.key == self.key for status in self._statuses.values()):
            before = self.key
            self.key = next((status.key for status in self._statuses.values() if status.key), None)
            if self.key is None and before is not None:
                self.empty_since, self.over = now, left and not self._standing
