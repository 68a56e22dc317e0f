"""Large payloads in pieces, for brokers that limit the size of a packet.

A piece goes on the message's own topic, so the same ACL holds. It is `MARK`, which begins no JSON
or text, then 8 random bytes that name the message, then the message's size and the piece's offset
in 4 bytes each (big-endian), then the data. MQTT keeps the order of one sender's messages on a
topic, so a piece that does not follow the last one means that the message is lost.
"""

import os
from collections.abc import Iterator
from struct import Struct
from typing import NamedTuple

MARK = b"\xffmotefleet\xff"
MOST_HELD = 2**26
"""Bytes of unfinished messages. Past this or `MOST_UNFINISHED`, the stalest is given up."""
MOST_UNFINISHED = 1000
PATIENCE_S = 60.0
_HEADER = Struct(f"!{len(MARK)}s8sII")


def split(payload: bytes, retain: bool, most: int) -> Iterator[tuple[bytes, bool]]:
    """The payloads to publish, of at most `most` bytes, each with whether it is retained.

    Pieces cannot be retained. One without data is, so that the topic's older message goes.
    """
    if len(payload) <= most:
        yield payload, retain
        return
    name, step = os.urandom(8), most - _HEADER.size
    if retain:
        yield _HEADER.pack(MARK, name, len(payload), 0), True
    for at in range(0, len(payload), step):
        yield _HEADER.pack(MARK, name, len(payload), at) + payload[at : at + step], False


class _Unfinished(NamedTuple):
    data: bytearray
    heard_at: float


class Assembler:
    def __init__(self) -> None:
        self.lost = 0
        """How many messages began and were given up."""
        self._unfinished: dict[tuple[str, bytes], _Unfinished] = {}  # the stalest first
        self._held = 0

    def take(self, topic: str, payload: bytes, now: float) -> bytes | None:
        """The whole message, if this is one or completes one."""
        if not payload.startswith(MARK) or len(payload) < _HEADER.size:
            return payload
        _, name, size, at = _HEADER.unpack_from(payload)
        key, piece = (topic, name), payload[_HEADER.size :]
        known = self._unfinished.get(key)
        have = len(known.data) if known else 0
        if not piece or at < have or (at and not known):  # overlapping filters repeat pieces
            return None
        data = self._release(key) if known else bytearray()
        if at > have or not at + len(piece) <= size <= MOST_HELD:
            self.lost += 1
            return None
        data += piece
        if len(data) == size:
            return bytes(data)
        self._unfinished[key] = _Unfinished(data, now)
        self._held += len(data)
        self.expire(now)
        return None

    def expire(self, now: float) -> None:
        """Give up what has stalled, and what there is no room for."""
        while self._unfinished:
            key, stalest = next(iter(self._unfinished.items()))
            fits = self._held <= MOST_HELD and len(self._unfinished) <= MOST_UNFINISHED
            if fits and now < stalest.heard_at + PATIENCE_S:
                return
            self._release(key)
            self.lost += 1

    def _release(self, key: tuple[str, bytes]) -> bytearray:
        data = self._unfinished.pop(key).data
        self._held -= len(data)
        return data
