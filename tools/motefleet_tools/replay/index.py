"""A first pass over a bag: which processes there were, and how much of each was recorded."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf

from msgspec import Raw, Struct, json

from motefleet.errors import InputError
from motefleet.transport.topics import last_level
from motefleet.transport.wire import PROTOCOL, UNREADABLE, Control, Part, Status
from motefleet_tools.bag.reader import Bag, Recorded

_FROM_NODES = ("link", "journal", "status", "track", "shortage", "answer", "task")


class _Journal(Struct):
    incarnation: int
    first: int
    steps: list[Raw]
    part: Part | None = None


@dataclass
class _Journals:
    """Which steps of one process the bag has. Those that were fetched come out of order."""

    runs: dict[int, int] = field(default_factory=dict)
    """The first number of each unbroken run, by the number after its last."""

    def add(self, first: int, count: int) -> None:
        start = self.runs.pop(first, first)
        self.runs[first + count] = min(start, self.runs.get(first + count, start))

    def unbroken(self) -> int:
        """How many steps there are from the first."""
        reached = 0
        for end, start in sorted(self.runs.items(), key=lambda run: run[1]):
            if start <= reached:
                reached = max(reached, end)
        return reached


@dataclass
class RecordedProcess:
    """One process of a node, from its part to its last status."""

    node: str
    part: Part
    steps: int = 0
    """How many of its steps are in the bag, from the first and without a gap."""
    gap: bool = False
    status: Status | None = None
    missed: bool = False
    """In protocol 1: whether it counts more publishes than the bag has, and so maybe journals."""

    @property
    def ended(self) -> bool:
        """Whether it reported its end, after a journal without a gap."""
        return not self.gap and bool(self.status and self.status.state in ("stopped", "failed"))


class ProcessIndex:
    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self.records: dict[tuple[str, int], RecordedProcess] = {}
        """By node and incarnation."""
        self.latest: dict[str, RecordedProcess] = {}
        self.updated = False
        self.key: int | None = None
        self.protocol = PROTOCOL
        self.halted_at = inf
        """From when a simulation let no agent act."""
        self._until = inf
        self._published: Counter[str] = Counter()
        self._boots: dict[str, str] = {}
        self._journals: defaultdict[tuple[str, int], _Journals] = defaultdict(_Journals)
        self._statuses: dict[tuple[str, int], tuple[Status, bool]] = {}
        for kind, node, message in self.messages():
            self._published[node] += kind in _FROM_NODES
            with suppress(*UNREADABLE):  # anybody can publish anything, and the nodes ignore it
                self._note(kind, node, message)
        for key, record in self.records.items():
            self._sum_up(key, record)
        self.partless = {node for node, _ in self._journals.keys() - self.records.keys()}
        """The nodes with a process whose start is not in the bag, and which cannot be executed."""
        replayable = (r.part.journal and (r.steps or not r.gap) for r in self.records.values())
        if not any(replayable):
            raise InputError(
                f"{bag.path}: the bag lacks the run's start or its journals, and a node can only "
                "be executed from its first step; --algo needs no start"
            )

    def messages(self) -> Iterator[tuple[str, str, Recorded]]:
        """The run's messages, but for wills, each with its kind and the node it is from or for."""
        kind_of = self._bag.topics.kind_of
        for message in self._bag.messages(["#"]):
            if message.time >= self._until:
                return
            if message.payload:
                yield kind_of(message.topic), last_level(message.topic), message

    def _note(self, kind: str, node: str, message: Recorded) -> None:
        if kind == "part":
            part = json.decode(message.payload, type=Part)
            self.updated |= part.revision > 0
            # An update is no process's first part, and its journal shows when it took effect.
            if part.ended is None and not (part.revision and part.incarnation == 1):
                self._on_part(node, part)
        elif kind == "status":
            self._on_status(node, json.decode(message.payload, type=Status))
        elif kind == "journal":
            journal = json.decode(message.payload, type=_Journal)
            self._journals[node, journal.incarnation].add(journal.first, len(journal.steps))
            if journal.part is not None:
                self._on_part(node, journal.part)
        elif kind == "control":
            control = json.decode(message.payload, type=Control)
            if control.phase == "gather" and self.key not in (None, control.key):
                self._until = message.time  # another run of the same name begins
            elif control.phase == "stop" and self._bag.label.source == "sim":
                self.halted_at = control.clock

    def _on_part(self, node: str, part: Part) -> None:
        self.protocol = part.protocol
        if part.protocol > PROTOCOL:
            raise InputError(
                f"{self._bag.path}: its nodes spoke protocol {part.protocol}; "
                f"replay it with motefleet {self._bag.label.version}"
            )
        self.key = part.key if self.key is None else self.key
        if part.key == self.key and (node, part.incarnation) not in self.records:
            record = self.records[node, part.incarnation] = RecordedProcess(node, part)
            if part.incarnation >= self.latest.get(node, record).part.incarnation:
                self.latest[node] = record

    def _on_status(self, node: str, status: Status) -> None:
        if self._boots.get(node) != status.boot:
            self._boots[node], self._published[node] = status.boot, 1
        if status.state == "waiting" or status.key not in (0, self.key or status.key):
            return
        self.updated |= status.revision > 0
        record = self.latest.get(node)
        key = node, status.incarnation or (record.part.incarnation if record else 0)
        last, _ = self._statuses.get(key, (None, False))
        if last is None or (last.boot == status.boot and last.serial < status.serial):
            missed = not status.incarnation and status.publishes > self._published[node]
            self._statuses[key] = status, missed

    def _sum_up(self, key: tuple[str, int], record: RecordedProcess) -> None:
        journals = self._journals.get(key, _Journals())
        record.steps = journals.unbroken()
        record.status, record.missed = self._statuses.get(key, (None, False))
        published = record.status.journaled if record.status else 0
        record.gap = max([published, *journals.runs]) > record.steps
