"""Finding what a watcher has missed of the nodes' numbered streams, and getting it back. No I/O.

- Each process of a node numbers its notices, and the steps of its journal, from 0. A later number,
  or the count in a status, shows a hole.
- A hole is asked for on `fetch/NODE`, again and again while the node is there. The reply on
  `backlog/NODE` is unpacked into the messages as they were first published.
- A hole becomes a gap when the node no longer has it, or has restarted. So does the time in which a
  node was down, stalled or off the broker.
"""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from msgspec import Raw, Struct, json

from motefleet.transport.topics import Topics, last_level
from motefleet.transport.wire import ROUTINE_S, UNREADABLE, Backlog, Fetch, Outage, Stream
from motefleet_tools.timeline import gaps
from motefleet_tools.timeline.gaps import Gap, Gaps, Span

Message = tuple[str, bytes]

_AGAIN_S = 1.0
_NOTICE_LAG_S = 2.0  # an estimate is published some time after its tick
_SILENT_S = 3 * ROUTINE_S
_MOST_ASKED = 16
_MOST_HOLES = 4096
_WHAT: dict[Stream, str] = {"notices": "estimates", "journal": "readings and steps"}
_OUTAGES = {"broker": gaps.OFF_THE_BROKER, "stalled": gaps.STALLED}


class _Notice(Struct):
    type: str
    target: str
    t: float
    seq: tuple[int, int]


class _Journal(Struct):
    incarnation: int
    first: int
    steps: list[Raw]
    t: float = 0


class _Report(Struct):
    notices: int = 0


class _Status(Struct):
    state: str
    serial: int = 0
    incarnation: int = 0
    t: float = 0
    began: float = 0
    since: float = 0
    journaled: int = 0
    report: _Report | None = None
    outages: tuple[Outage, ...] = ()


_decode_notice = json.Decoder(_Notice).decode
_decode_journal = json.Decoder(_Journal).decode
_decode_status = json.Decoder(_Status).decode
_decode_backlog = json.Decoder(Backlog).decode


@dataclass
class _Hole:
    """The numbers from `first` to before `end`, and the scenario's times on either side."""

    first: int
    end: int
    start_t: float
    end_t: float


@dataclass
class _Numbers:
    next: int = 0
    t: float = 0
    holes: list[_Hole] = field(default_factory=list)
    ask_at: float = 0
    direct: int = 0
    """How many came without being fetched."""
    withheld: int = 0
    """How many did not come, though the statuses just before and after them did."""

    def reach(self, count: int, t: float, lag: float = 0) -> None:
        """Learn that `count` had been published by the time `t`. The next may be `lag` older."""
        if count > self.next:
            self.holes.append(_Hole(self.next, count, self.t, t))
            self.next = count
        if count == self.next:
            self.t = max(self.t, t - lag)

    def add(self, first: int, end: int, t: float) -> bool:
        """Take in a message's numbers, and say whether they are new."""
        if first >= self.next:
            self.reach(first, t)
            self.next = end
            return True
        for index, hole in enumerate(self.holes):
            if hole.first <= first < hole.end:
                sides = (
                    _Hole(hole.first, first, hole.start_t, t),
                    _Hole(end, hole.end, t, hole.end_t),
                )
                self.holes[index : index + 1] = [side for side in sides if side.first < side.end]
                return True
        return False


@dataclass
class _Process:
    incarnation: int
    streams: dict[Stream, _Numbers]
    heard_at: float = 0
    t: float = 0
    """The scenario's time of its latest word."""
    follows: float | None = 0
    """Until its first status: that time for the node's process before it."""
    stopped: bool = False
    gone: bool = False
    outages: tuple[Outage, ...] = ()
    serial: int = -2
    """Of its latest status, unless that may be a retained one from before the watcher came."""


class _Saved(Struct):
    now: float
    t: float
    processes: dict[str, _Process]
    gaps: dict[str, list[Span]]


class Streams:
    """`now` is the caller's own clock, in seconds."""

    def __init__(self, topics: Topics, wanted: Collection[Stream] = ("notices", "journal")) -> None:
        self._topics, self._wanted = topics, wanted
        self._processes: dict[str, _Process] = {}
        self._with_holes: set[str] = set()
        self._expected: dict[str, float] = {}
        self._gaps = Gaps()
        self._now = self._t = 0.0

    @property
    def t(self) -> float:
        """The latest of the scenario's times that any node has named."""
        return self._t

    def save(self) -> bytes:
        """All that it has learnt, as JSON for `load`."""
        return json.encode(_Saved(self._now, self._t, self._processes, self._gaps.spans))

    def load(self, saved: bytes) -> None:
        """Raises one of `UNREADABLE`."""
        state = json.decode(saved, type=_Saved)
        self._now, self._t, self._processes = state.now, state.t, state.processes
        self._gaps.spans = state.gaps
        for node, process in self._processes.items():
            self._tidy(node, process)

    @property
    def complete(self) -> bool:
        """Whether nothing is awaited from any node that is there."""
        return not any(self._is_there(self._processes[node]) for node in self._with_holes)

    def expect(self, nodes: Mapping[str, float]) -> None:
        """Name the run's nodes, each with when it was added. One that never speaks is a gap too.

        The gap of a dead node ends when it is no longer named.
        """
        for node in self._expected.keys() - nodes.keys():
            self._add_absence(self._gaps, node, self._t)
            if node in self._processes:
                self._processes[node].stopped = True
        self._expected = dict(nodes)

    def missed(self, removed: Iterable[tuple[str, float, float]]) -> None:
        """Name the nodes that left with their estimates before this watcher came, and when."""
        for node, start, end in removed:
            cause = gaps.UNFETCHED.format(what=_WHAT["notices"])
            self._gaps.add(start, end + gaps.RECOVERY_S, cause, node)

    def cut_off(self) -> None:
        """The watcher has lost the broker. No node counts as there until it is heard again."""
        for process in self._processes.values():
            process.gone, process.serial = True, -2

    def withheld(self) -> dict[str, int]:
        """The nodes none of whose notices came unasked, each with how many should have."""
        streams = ((node, p.streams.get("notices")) for node, p in self._processes.items())
        return {node: own.withheld for node, own in streams if own and not own.direct}

    def take(self, now: float, topic: str, payload: bytes) -> list[Message]:
        """The message itself, or nothing if it has come before, or what a backlog holds."""
        self._now = now
        kind, node = self._topics.kind_of(topic), last_level(topic)
        if kind not in ("track", "shortage", "journal", "status", "backlog", "fetch"):
            return [(topic, payload)]
        with suppress(*UNREADABLE):
            if kind == "backlog":
                return self._unpack(node, _decode_backlog(payload))
            if kind == "fetch":
                return []
            if kind == "status":
                self._on_status(node, _decode_status(payload) if payload else None)
            elif not self._number(node, "journal" if kind == "journal" else "notices", payload, 1):
                return []
        return [(topic, payload)]

    def requests(self, now: float) -> list[Message]:
        """The fetches to publish now."""
        self._now, asked, due = now, 0, []
        for node in self._with_holes:
            if self._is_there(process := self._processes[node]):
                for stream, numbers in process.streams.items():
                    if numbers.holes and now >= numbers.ask_at:
                        due.append((numbers, node, stream, process.incarnation))
                    elif numbers.holes:
                        asked += 1
        due.sort(key=lambda each: each[0].ask_at)
        requests = []
        for numbers, node, stream, incarnation in due[: max(_MOST_ASKED - asked, 0)]:
            numbers.ask_at, hole = now + _AGAIN_S, numbers.holes[0]
            fetch = Fetch(stream, incarnation, hole.first, hole.end)
            requests.append((self._topics.fetch(node), json.encode(fetch)))
        return requests

    def gaps(self, end: float | None = None) -> list[Gap]:
        """All that is missing if nothing more comes. `end` is the scenario's time now."""
        found, end = self._gaps.copy(), self._t if end is None else end
        for node, process in self._processes.items():
            self._give_up(found, node, process)
        for node in self._processes.keys() | self._expected.keys():
            self._add_absence(found, node, end)
        return found.until(end)

    def _add_absence(self, found: Gaps, node: str, end: float) -> None:
        if (process := self._processes.get(node)) is None:
            found.add(self._expected[node], end, gaps.DOWN, node)
        elif not process.stopped and not self._is_there(process):
            found.add_outage(process.t, end, gaps.DOWN, node)

    def _is_there(self, process: _Process) -> bool:
        return not process.gone and self._now < process.heard_at + _SILENT_S

    def _process(self, node: str, incarnation: int, t: float) -> _Process | None:
        """The node's latest process, or None if this word is from an earlier one."""
        process = self._processes.get(node)
        if process is not None and incarnation < process.incarnation:
            return None
        if process is None or incarnation > process.incarnation:
            last = process.t if process else 0
            if process is not None:
                self._give_up(self._gaps, node, process)
            streams = {stream: _Numbers(t=last) for stream in self._wanted}
            process = self._processes[node] = _Process(incarnation, streams, follows=last)
        process.heard_at, process.gone = self._now, False
        process.t, self._t = max(process.t, t), max(self._t, t)
        return process

    def _number(self, node: str, stream: Stream, payload: bytes | Raw, direct: int) -> bool:
        """Take in a numbered message, and say whether it is new."""
        if stream == "journal":
            journal = _decode_journal(payload)
            incarnation, first, t = journal.incarnation, journal.first, journal.t
            end = first + len(journal.steps)
        else:
            notice = _decode_notice(payload)
            (incarnation, first), t = notice.seq, notice.t
            end = first + 1
        process = self._process(node, incarnation, t)
        if process is None or (numbers := process.streams.get(stream)) is None:
            return bool(direct)
        new = numbers.add(first, end, t)
        numbers.direct += direct
        self._tidy(node, process)
        return new

    def _on_status(self, node: str, status: _Status | None) -> None:
        if status is None:
            if node in self._processes:
                self._processes[node].gone = True
            return
        if not status.incarnation:
            return
        if (process := self._process(node, status.incarnation, status.t)) is None:
            return
        unbroken = status.serial == process.serial + 1
        if process.follows is None or status.state == "ready" or unbroken:
            process.serial = status.serial
        if process.follows is not None and status.state != "ready":
            start, process.follows = max(process.follows, status.since), None
            just_added = start == status.since > max(status.began - gaps.RECOVERY_S, 0)
            if status.incarnation > 1 and status.began > 0 and not just_added:
                self._gaps.add_outage(start, status.began, gaps.DOWN, node)
            for hole in (hole for numbers in process.streams.values() for hole in numbers.holes):
                hole.start_t = max(hole.start_t, status.began)
        process.stopped = status.state == "stopped"
        for outage in status.outages:
            if outage not in process.outages:
                self._gaps.add_outage(outage.start, outage.end, _OUTAGES[outage.cause], node)
        process.outages = status.outages
        counts = {"journal": status.journaled, "notices": (status.report or _Report()).notices}
        for stream, numbers in process.streams.items():
            numbers.withheld += max(counts[stream] - numbers.next, 0) * unbroken
            numbers.t = max(numbers.t, status.began)
            numbers.reach(counts[stream], status.t, _NOTICE_LAG_S * (stream == "notices"))
        self._tidy(node, process)

    def _unpack(self, node: str, backlog: Backlog) -> list[Message]:
        process, stream = self._processes.get(node), backlog.stream
        if stream == "scenario" or process is None or process.incarnation != backlog.incarnation:
            return []
        if (numbers := process.streams.get(stream)) is None:
            return []
        before = numbers.holes[0].first if numbers.holes else None
        for hole in [hole for hole in numbers.holes if hole.first < backlog.oldest]:
            until = hole.end_t if hole.end <= backlog.oldest else backlog.oldest_t
            self._gaps.add(hole.start_t, until, gaps.EXPIRED.format(what=_WHAT[stream]), node)
            hole.first, hole.start_t = backlog.oldest, until
        numbers.holes = [hole for hole in numbers.holes if hole.first < hole.end]
        messages = []
        for raw in backlog.messages:
            if self._number(node, stream, raw, 0):
                messages.append((self._topic(node, stream, raw), bytes(raw)))
        if not numbers.holes or numbers.holes[0].first != before:
            numbers.ask_at = 0
        self._tidy(node, process)
        return messages

    def _topic(self, node: str, stream: Stream, payload: Raw) -> str:
        """Made from the sender that the broker vouches for, so no node can speak as another."""
        if stream == "journal":
            return self._topics.journal(node)
        notice = _decode_notice(payload)
        kind = "track" if notice.type == "estimate" else "shortage"
        return self._topics.notice(kind, notice.target, node)

    def _tidy(self, node: str, process: _Process) -> None:
        self._with_holes.discard(node)
        for stream, numbers in process.streams.items():
            if len(numbers.holes) > _MOST_HOLES:
                hole, cause = numbers.holes.pop(0), gaps.UNFETCHED.format(what=_WHAT[stream])
                self._gaps.add(hole.start_t, hole.end_t, cause, node)
            if numbers.holes:
                self._with_holes.add(node)

    def _give_up(self, found: Gaps, node: str, process: _Process) -> None:
        for stream, numbers in process.streams.items():
            for hole in numbers.holes:
                found.add(hole.start_t, hole.end_t, gaps.UNFETCHED.format(what=_WHAT[stream]), node)
