"""A CSV file that is written as a run goes, and is in order of time whenever one looks.

Rows come in groups, one a tick. When an earlier one changes, the file is written again from there.
A write that fails leaves only whole groups, and is tried again the next time.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Generic, TypeVar

from motefleet_tools.formats.csv_out import csv_text

T = TypeVar("T")


class GrowingTable(Generic[T]):
    """`groups` is the caller's, by tick, and `rows` makes a group's rows."""

    def __init__(
        self,
        path: Path,
        header: Sequence[str],
        groups: Mapping[int, T],
        rows: Callable[[T], Iterable[Iterable[object]]],
    ) -> None:
        self._path, self._header, self._groups, self._rows = path, header, groups, rows
        self._starts: deque[tuple[int, int]] = deque()
        """Each written tick that may still change, and where it begins in the file."""
        self._size = 0
        self._unwritten: set[int] = set()

    def changed(self, tick: int) -> None:
        self._unwritten.add(tick)

    def forget(self, tick: int) -> bool:
        """The caller drops its oldest group. Say whether that is missing from the file."""
        written = bool(self._starts) and self._starts[0][0] == tick
        if written:
            self._starts.popleft()
        missing = tick in self._unwritten
        self._unwritten.discard(tick)
        return missing

    def lacks(self, tick: int) -> bool:
        return tick in self._unwritten

    def unwritten(self) -> list[int]:
        return sorted(self._unwritten)

    def write(self, before: float = inf) -> None:
        """Bring the file up to date for the ticks before this one. Raises `OSError`."""
        first = min(self._unwritten, default=inf)
        if self._size and first >= before:
            return
        while self._starts and self._starts[-1][0] >= first:
            tick, self._size = self._starts.pop()
            self._unwritten.add(tick)
        try:
            file = os.open(self._path, os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
            try:
                self._append(file, sorted(tick for tick in self._unwritten if tick < before))
            finally:
                os.ftruncate(file, self._size)
                os.close(file)
        except OSError as error:
            error.filename = str(self._path)
            if not self._size:
                with suppress(OSError):
                    self._path.unlink()
            raise

    def _append(self, file: int, ticks: list[int]) -> None:
        os.lseek(file, self._size, os.SEEK_SET)
        if not self._size:
            self._size = _put(file, [self._header])
        for tick in ticks:
            size = _put(file, self._rows(self._groups[tick]))
            self._starts.append((tick, self._size))
            self._size += size
            self._unwritten.remove(tick)


def _put(file: int, rows: Iterable[Iterable[object]]) -> int:
    data = rest = csv_text(rows).encode()
    while rest:
        rest = rest[os.write(file, rest) :]
    return len(data)
