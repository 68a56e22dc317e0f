"""The latest messages of one numbered stream, kept for watchers that have missed them."""

from bisect import bisect_right
from collections import deque
from itertools import islice
from typing import NamedTuple

from msgspec import Raw

MOST_BYTES = 32 * 2**20
_REPLY_BYTES = 2**17
_ENTRY_BYTES = 200  # what Python needs for a message, beside its payload


class _Entry(NamedTuple):
    first: int
    t: float
    payload: bytes


class StreamBacklog:
    def __init__(self, most_bytes: int = MOST_BYTES) -> None:
        self._entries: deque[_Entry] = deque()
        self._room = most_bytes
        self.count = 0
        """How many numbers have been given out."""
        self._t = 0.0

    @property
    def oldest(self) -> tuple[int, float]:
        """The first number that is kept, and the scenario's time of its message."""
        return self._entries[0][:2] if self._entries else (self.count, self._t)

    def add(self, payload: bytes, numbers: int, t: float, keep_s: float) -> None:
        """Keep a message that covers so many numbers, and drop those older than `keep_s`."""
        self._entries.append(_Entry(self.count, t, payload))
        self.count, self._t = self.count + numbers, t
        self._room -= len(payload) + _ENTRY_BYTES
        self.expire(t - keep_s)

    def expire(self, until: float) -> None:
        entries = self._entries
        while entries and (self._room < 0 or entries[0].t <= until):
            self._room += len(entries.popleft().payload) + _ENTRY_BYTES

    def fetch(self, first: int, end: int) -> tuple[Raw, ...]:
        """The first of the messages with these numbers, as many as fit a reply."""
        start = max(bisect_right(self._entries, first, key=lambda entry: entry.first) - 1, 0)
        found, size = [], 0
        for entry in islice(self._entries, start, None):
            if entry.first >= end or size >= _REPLY_BYTES:
                break
            found.append(Raw(entry.payload))
            size += len(entry.payload)
        return tuple(found)
