"""What a node keeps on its disk to resume a run: its part, and the clock.

They are two files, since the part may be large and only the clock is written each minute. A thread
does the writing, because an SD card can take longer than the node's peers will wait. A third file
is a spare copy of both, written with the part, for a card that damages one of them.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Generic, TypeVar

from msgspec import Raw, Struct, json

from motefleet.errors import InputError
from motefleet.files import replacing
from motefleet.runtime.clock import Moment, StoredClock
from motefleet.transport.wire import PROTOCOL, UNREADABLE, Part

FORMAT = 1
T = TypeVar("T")


class _File(Struct, Generic[T]):
    format: int
    protocol: int
    content: T


class _Spare(Struct):
    part: Part
    clock: StoredClock


def _encoded(content: object) -> bytes:
    return json.encode(_File(FORMAT, PROTOCOL, content))


class Store:
    """Several nodes and runs may share a folder."""

    def __init__(self, folder: str, run: str, node: str, say: Callable[[str], None]) -> None:
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"--state: cannot use {folder} as a folder: {error.strerror}"
            ) from None
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"--state: no permission to write in {folder}")
        self._part, self._clock, self._spare = (
            Path(folder, f"{run}.{node}.{n}.json") for n in ("part", "clock", "spare")
        )
        self._say = say
        self._writer = ThreadPoolExecutor(1)
        self._unwritten: dict[Path, bytes] = {}
        self.trouble: str | None = None

    def load(self, now: Moment) -> tuple[Part | None, StoredClock | None]:
        part, clock = self._read(self._part, Part), self._read(self._clock, StoredClock)
        if self._part.exists() and not (part and clock):
            spare = self._read(self._spare, _Spare)
            if spare is not None:
                if part is None:
                    self._unwritten[self._part] = _encoded(spare.part)
                part, clock = part or spare.part, clock or spare.clock.brought_up_to(now)
        return part, clock if part and clock and clock.key == part.key else None

    def save(self, clock: StoredClock, part: Part | None = None) -> None:
        files: dict[Path, object] = {self._clock: clock}
        if part is not None:
            files |= {self._part: part, self._spare: _Spare(part, clock)}
        for path, content in files.items():
            self._writer.submit(self._write, path, _encoded(content))

    def wait(self) -> None:
        """Until all that was saved has been written."""
        self._writer.submit(int).result()

    def forget(self) -> None:
        self.wait()
        self._unwritten.clear()
        for path in (self._part, self._clock, self._spare):
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                self._say(f"{path}: cannot remove it: {error.strerror}")

    def close(self) -> None:
        self._writer.shutdown()

    def _read(self, path: Path, kind: type[T]) -> T | None:
        try:
            file = json.decode(path.read_bytes(), type=_File[Raw])
            if (file.format, file.protocol) == (FORMAT, PROTOCOL):
                return json.decode(file.content, type=kind)
            why = "it is from another release"
        except FileNotFoundError:
            return None
        except (OSError, *UNREADABLE) as error:
            why = getattr(error, "strerror", None) or str(error)
        self._say(f"{path}: cannot resume from it: {why}")
        return None

    def _write(self, path: Path, data: bytes) -> None:
        """What fails is tried again with the next write."""
        self._unwritten[path] = data
        try:
            for waiting in list(self._unwritten):
                with replacing(waiting) as draft:
                    draft.write_bytes(self._unwritten[waiting])
                del self._unwritten[waiting]
            self.trouble = None
        except OSError as error:
            trouble = f"{error.filename}: cannot write it: {error.strerror}"
            if trouble != self.trouble:
                self._say(trouble)
            self.trouble = trouble
