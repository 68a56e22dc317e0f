"""Writing a bag in parts, each of which is a whole MCAP file with the scenario.

A write that fails, as on a full disk, ends its part there. Nothing raises: `trouble` says why, and
messages are dropped until there is room for a new part.
"""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from math import inf
from pathlib import Path
from time import monotonic
from typing import Self

from msgspec import json
from msgspec.structs import replace

from motefleet.errors import InputError
from motefleet.transport.topics import Topics
from motefleet_tools.bag import layout
from motefleet_tools.bag.interrupts import uninterrupted
from motefleet_tools.bag.layout import Label, Retained, Wrapped
from motefleet_tools.bag.limits import Limits
from motefleet_tools.bag.part_reader import PartReader, Unlabelled
from motefleet_tools.bag.writer import BagWriter
from motefleet_tools.formats.bag_parts import numbered_parts, part_path, parts_of

_RETRY_S = 1.0
_ROOM = 2**20
"""Free bytes without which no part is begun after a failure."""


def last_part(path: Path) -> PartReader | None:
    """The newest part that has a message, and so all that comes before one. Else the newest."""
    newest = None
    for file in reversed(parts_of(path)):
        with suppress(Unlabelled):
            part = PartReader(file)
            if next(part.messages(), None) is not None:
                return part
            newest = newest or part
    return newest


class SplitWriter:
    """A context manager. Call `tend` before writing: only it begins a part.

    With `resume`, an existing bag keeps its label and goes on from its last time, in a new part.
    `older` are other bags that count towards the limit on the total, and lose their parts first.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        label: Label,
        limits: Limits | None = None,
        *,
        scenario: bytes | None = None,
        force: bool = False,
        resume: bool = False,
        older: Sequence[Path] = (),
    ) -> None:
        self.path = Path(path)
        self.trouble = ""
        """Why nothing is being written, while that is so."""
        self.opening: Callable[[], dict[str, bytes]] = dict
        """Gives further attachments for the start of a part."""
        self._limits, self._older, self._resume = limits or Limits(), [*older], resume
        self._writer: BagWriter | None = None
        self.scenario = scenario
        self._retained: dict[str, tuple[float, bytes]] = {}
        topics = Topics(label.run)
        self._state = topics.control, topics.status(""), topics.client("")
        self._count, self._retry_at, self._split_size = 0, 0.0, 0.0
        self.label, self.time = label, 0.0
        """Of the latest part, and of the latest message."""
        if self.path.is_dir():
            raise InputError(f"{path}: cannot write it: it is a folder")
        existing = numbered_parts(self.path)
        self._next = max(existing, default=-1) + 1 if resume else 0
        if resume and (previous := last_part(self.path)):
            self._take_over(previous)
        elif not resume and (further := [file for number, file in existing.items() if number]):
            if not force:
                raise InputError(f"{further[0]}: the file exists; use --force to overwrite it")
            for file in further:
                file.unlink()
        if not resume:
            self._begin(force)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def count(self) -> int:
        return self._count + (self._writer.count if self._writer else 0)

    def tend(self, time: float) -> bool:
        """Begin a new part if one is due, and say whether there is one to write to."""
        self.time = max(self.time, time)
        if (writer := self._writer) is not None:
            try:
                long = self.time >= self.label.start + self._limits.duration
                if writer.empty or not (long or writer.reaches(self._split_size)):
                    return True
            except OSError as error:
                self._fail(error)
            self.close()
        if monotonic() >= self._retry_at:
            try:
                self._begin()
            except (OSError, InputError) as error:
                self._fail(error)
        return self._writer is not None

    def write_all(self, messages: Sequence[tuple[str, bytes]]) -> None:
        """They get the time of the latest `tend`."""
        self._note(self.time, messages)
        try:
            if self._writer is not None:
                self._writer.write_all(self.time, messages)
        except OSError as error:
            self._fail(error)

    def attach(self, name: str, document: bytes) -> None:
        if name == layout.SCENARIO:
            if document == self.scenario:
                return
            self.scenario = document
        with self._guard():
            if self._writer is not None:
                self._writer.attach(name, document)

    def flush(self) -> None:
        with self._guard():
            if self._writer is not None:
                self._writer.flush()

    def retry_now(self) -> None:
        self._retry_at = 0

    def close(self) -> None:
        with uninterrupted(), self._guard():
            if (writer := self._writer) is not None:
                self._writer, self._count = None, self.count
                writer.close()
                self._make_room(0)

    def _take_over(self, previous: PartReader) -> None:
        if previous.label.run != self.label.run:
            raise InputError(f"{self.path}: it is a bag of another run, {previous.label.run!r}")
        state = previous.messages(lambda topic: topic.startswith(self._state))
        for messages in (previous.retained(), state):
            for time, topic, payload in messages:
                self._note(time, [(topic, payload)])
        self.label, self.time = previous.label, previous.end
        self.scenario = self.scenario or previous.attachments.get(layout.SCENARIO)

    def _note(self, time: float, messages: Iterable[tuple[str, bytes]]) -> None:
        state, retained = self._state, self._retained
        for topic, payload in messages:
            if topic.startswith(state) and not topic.startswith(f"{state[0]}/"):
                retained.pop(topic, None)  # keeps them in order of time
                if payload:
                    retained[topic] = time, payload

    def _begin(self, force: bool = False) -> None:
        self._make_room(self._limits.size)
        file, needed = part_path(self.path, self._next), _ROOM + len(self.scenario or b"")
        if self._resume:
            file.parent.mkdir(exist_ok=True)
        if self.trouble and shutil.disk_usage(file.parent).free < needed:
            self._retry_at = monotonic() + _RETRY_S
            return
        label = replace(self.label, part=self._next, start=self.time if self._next else 0)
        opening = self.opening()
        if self.scenario is not None:
            opening[layout.SCENARIO] = self.scenario
        if self._retained:
            kept = [Retained(t, Wrapped.around(name, p)) for name, (t, p) in self._retained.items()]
            opening[layout.RETAINED] = json.encode(kept)
        with uninterrupted():
            try:
                self._writer = BagWriter(file, label, force=force)
                for name, document in opening.items():
                    self._writer.attach(name, document)
            except OSError:
                if self._writer is not None:
                    with suppress(OSError):
                        self._writer.close()
                self._writer = None
                if file.is_file():  # it holds no message
                    file.unlink()
                raise
            self.label, self._next, self.trouble = label, self._next + 1, ""
        # A scenario that is larger than a part must not make a part of every message.
        self._split_size = max(self._limits.size, 2 * self._writer.size)

    def _make_room(self, room: float) -> None:
        """Delete the oldest parts, so that the total holds with this many bytes more."""
        if self._limits.total == inf:
            return
        files = [(f, f.stat().st_size) for bag in (*self._older, self.path) for f in parts_of(bag)]
        excess = sum(size for _, size in files) + room - self._limits.total
        for file, size in files[:-1]:  # the last is what a restart goes on from
            if excess <= 0:
                break
            file.unlink()
            excess -= size
            if file.parent != self.path.parent:
                with suppress(OSError):  # it is not empty
                    file.parent.rmdir()

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError | InputError) -> None:
        cause = (
            f"{self.path}: cannot write it: {error.strerror}"
            if isinstance(error, OSError)
            else error
        )
        self.trouble, self._retry_at = str(cause), monotonic() + _RETRY_S
        self.close()
