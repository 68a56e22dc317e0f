"""The second pass over a bag: take every journaled step again, as soon as its input exists.

A step's input is what the re-executed senders sent, so a node waits for them, and the first
difference found has no other behind it. Recorded frames are input only where a sender's step cannot
be taken: it died before its journal left, the bag was cut, or it is not being replayed.
"""

from collections import Counter, defaultdict, deque
from contextlib import suppress
from math import inf

from msgspec import json

from motefleet.algorithms import Message
from motefleet.algorithms.registry import find
from motefleet.model.addresses import name_of, node_of
from motefleet.runtime.endpoint import envelope_decoder
from motefleet.runtime.solver_role import SolverRole, even
from motefleet.tracking.messages import Notice
from motefleet.transport.wire import UNREADABLE, Envelope, Frame, Journal, Step
from motefleet_tools.bag.reader import Recorded
from motefleet_tools.replay.index import ProcessIndex
from motefleet_tools.replay.process import ReplayedProcess
from motefleet_tools.replay.streams import Differs, Place, Sent, Stream
from motefleet_tools.timeline.state import decode_notice

_SWEEP_S = 5.0

_Key = tuple[str, int]
"""A node and its incarnation."""

_encode = json.Encoder().encode
_decode_frame = json.Decoder(Frame).decode
_decode_journal = json.Decoder(Journal).decode


class StepObserver:
    """Is shown the steps as they are taken again, and the statuses as they were recorded."""

    def status(self, node: str, payload: bytes) -> None: ...

    def before(self, step: Step) -> None: ...

    def after(self, process: ReplayedProcess, step: Step) -> None: ...


class Engine:
    """`only` and the node of `break_at` are addresses. `run` raises `Differs`."""

    def __init__(
        self,
        index: ProcessIndex,
        run_error: str | None,
        only: str | None = None,
        break_at: tuple[str, int] | None = None,
    ) -> None:
        self._index, self._run_error, self._only = index, run_error, only
        self.processes: dict[_Key, ReplayedProcess] = {}
        steps: Counter[str] = Counter()
        for key, record in sorted(index.records.items(), key=lambda item: item[0][1]):
            find(record.part.algorithm)  # one that is not installed is no fault of an agent's
            if only in (None, record.node):
                stop = break_at[1] if break_at and break_at[0] == record.node else None
                self.processes[key] = ReplayedProcess(record, steps[record.node], stop)
                steps[record.node] += record.steps
        self._restarted = {node for node, incarnation in index.records if incarnation > 1}
        self._streams: defaultdict[_Key, dict[str, Stream]] = defaultdict(dict)
        roles = [process.role for process in self.processes.values() if process.role]
        self._decode = envelope_decoder(roles[0].message_types) if roles else json.decode
        self._blocked: defaultdict[_Key, dict[ReplayedProcess, tuple[Stream, int]]] = defaultdict(
            dict
        )
        self._observer = StepObserver()
        self.notices: defaultdict[str, dict[Notice, Place]] = defaultdict(dict)
        """What the re-executed nodes told the world, by node; `recorded_notices` likewise."""
        self.recorded_notices: defaultdict[str, dict[Notice, None]] = defaultdict(dict)

    def run(self, observer: StepObserver) -> None:
        self._observer, swept = observer, 0.0
        for process in self.processes.values():
            process.check_failure(self._run_error)
        for kind, node, message in self._index.messages():
            if kind == "link":
                self._on_frame(node, message)
            elif kind == "journal":
                self._on_journal(node, message.payload)
            elif kind == "status":
                observer.status(node, message.payload)
            elif kind in ("track", "shortage"):
                with suppress(*UNREADABLE):
                    self.recorded_notices[node][decode_notice(message.payload)] = None
            if message.time > swept + _SWEEP_S:
                swept = message.time
                self._sweep()
        self._check_blocked()
        for key, process in self.processes.items():
            process.check_end()
            self._check_unsent(key, process)
        for node in self.recorded_notices:
            self._check_notices(node)

    def under_way(self, round_: int) -> bool:
        """Whether an envelope of this round was sent and never taken."""
        streams = (stream for by_node in self._streams.values() for stream in by_node.values())
        return any(
            not s.taken and s.round == round_ for each in streams for s in each.sent.values()
        )

    def _stream(self, sender: _Key, receiver: str) -> Stream:
        streams = self._streams[sender]
        if receiver not in streams:
            streams[receiver] = Stream(name_of(receiver), self._decode)
        return streams[receiver]

    def _sweep(self) -> None:
        for streams in self._streams.values():
            for receiver, stream in streams.items():
                if receiver not in self._restarted:  # else it may take an envelope a second time
                    stream.sweep()

    def _on_frame(self, sender: str, message: Recorded) -> None:
        receiver = message.topic.split("/")[-2]
        if self._only not in (None, sender, receiver):
            return
        try:
            frame = _decode_frame(message.payload)
        except UNREADABLE:
            return
        if frame.data and frame.key == self._index.key:
            stream = self._stream((sender, frame.inc), receiver)
            for number, copy in enumerate(frame.data, frame.seq):
                stream.record(number, bytes(copy), message.time)

    def _on_journal(self, node: str, payload: bytes) -> None:
        if self._only not in (None, node):
            return
        try:
            journal = _decode_journal(payload)
        except UNREADABLE:
            return
        process = self.processes.get((node, journal.incarnation))
        if process is None or process.spent:
            return
        process.queue(journal)
        ready = deque([process])
        while ready:
            process = ready.popleft()
            before = process.done
            while process.waiting and not process.spent and self._try(process):
                process.waiting.popleft()
            if process.done > before or process.spent:
                ready += self._blocked.pop(
                    (process.record.node, process.record.part.incarnation), ()
                )

    def _try(self, process: ReplayedProcess) -> bool:
        """Take an process's next step, if all its input is there."""
        node, step = process.record.node, process.waiting[0]
        for sender, incarnation, first, count in step.took:
            source = self.processes.get((sender, incarnation))
            stream = self._stream((sender, incarnation), node)
            if source is not None and not source.spent and stream.count < first + count:
                self._blocked[sender, incarnation][process] = (stream, max(first, stream.count))
                return False
        inbox = self._inbox(process, step)
        if inbox is None:
            process.lost = process.stuck = True
            return False
        if step.now >= self._index.halted_at and isinstance(process.role, SolverRole):
            process.role.halt()
        self._observer.before(step)
        out = process.run(inbox, step)
        process.check_failure(self._run_error)
        if out is not None:
            self._post(process, out)
            self._observer.after(process, step)
        return True

    def _inbox(self, process: ReplayedProcess, step: Step) -> list[Envelope[Message]] | None:
        node, inbox = process.record.node, []
        for sender, incarnation, first, count in step.took:
            source = self.processes.get((sender, incarnation))
            stream = self._stream((sender, incarnation), node)
            for number in range(first, first + count):
                if source and number >= stream.count and _known_in_full(source):
                    raise Differs(source.place, stream.describe(number), stream.shown(number), None)
                if (envelope := stream.take(number)) is None:
                    return None
                inbox.append(envelope)
            if source is None and node not in self._restarted:
                stream.forget(range(first, first + count))
        return inbox

    def _post(self, process: ReplayedProcess, out: list[Envelope[Message]]) -> None:
        node, place = process.record.node, process.place
        for envelope in out:
            to = node_of(envelope.receiver)
            kept = envelope if to == node else _encode(envelope)
            elsewhere = self._only not in (None, to)
            stream = self._stream((node, process.record.part.incarnation), to)
            stream.send(Sent(place, kept, even(envelope.round), taken=elsewhere))
        assert process.role is not None
        for notice in process.role.notices:
            self.notices[node][notice] = place

    def _check_blocked(self) -> None:
        """Nodes that wait for each other: the earliest of the awaited envelopes was not sent."""
        awaited = [
            (stream.recorded.get(number, (inf,))[0], self.processes[sender].place, stream, number)
            for sender, waiting in self._blocked.items()
            for process, (stream, number) in waiting.items()
            if not process.spent
        ]
        if awaited:
            _, place, stream, number = min(awaited, key=lambda entry: entry[:2])
            raise Differs(place, stream.describe(number), stream.shown(number), None)

    def _check_unsent(self, key: _Key, process: ReplayedProcess) -> None:
        if _known_in_full(process):
            for stream in self._streams[key].values():
                if stream.recorded:
                    number = min(stream.recorded)
                    raise Differs(
                        process.place, stream.describe(number), stream.shown(number), None
                    )

    def _check_notices(self, node: str) -> None:
        ours = self.notices[node]
        processes = [process for (name, _), process in self.processes.items() if name == node]
        whole = bool(processes) and all(map(_known_in_full, processes))
        whole &= node not in self._index.partless
        unmatched = {_subject(n): n for n in ours if n not in self.recorded_notices[node]}
        for notice in self.recorded_notices[node]:
            got = unmatched.get(_subject(notice))
            if notice not in ours and (got or whole):
                what = f"{type(notice).__name__.lower()} of {notice.target} at t={notice.t:g}"
                raise Differs(ours[got] if got else processes[-1].place, what, notice, got)


def _known_in_full(process: ReplayedProcess) -> bool:
    """Whether all that the process ever did has been done again."""
    return process.record.ended and not (process.lost or process.record.missed)


def _subject(notice: Notice) -> tuple[type, str, float, int]:
    return type(notice), notice.target, notice.t, notice.seq[0] if notice.seq else 0
