"""Reading one file of a bag, from front to back, one chunk in memory at a time.

The index at the file's end is never used, so a file that was cut short, or is still being written,
reads like any other up to the cut. A damaged chunk counts as a cut.
"""

import os
import struct
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import IO, Any, NamedTuple

from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.stream_reader import get_chunk_data_stream
from mcap.writer import MCAP0_MAGIC
from msgspec import ValidationError, convert, json
from zstandard import ZstdError

from motefleet.errors import InputError
from motefleet.transport.wire import UNREADABLE
from motefleet_tools.bag import layout
from motefleet_tools.bag.layout import Label, Retained, Wrapped
from motefleet_tools.bag.mcap_file import MESSAGE_HEAD, RECORD_HEAD

_LARGEST_CHUNK = 2**29
_DAMAGE = (McapError, ZstdError, struct.error, ValueError, RuntimeError, OverflowError)
_MESSAGE, _CHANNEL = int(Opcode.MESSAGE), int(Opcode.CHANNEL)

_decode_wrapped = json.Decoder(Wrapped).decode

Wanted = Callable[[str], bool]


class Recorded(NamedTuple):
    time: float
    """Seconds from the bag's start."""
    topic: str
    payload: bytes


class Unlabelled(InputError):
    """The file ends before its label does, as a power cut can leave a new part."""


class PartReader:
    """`on_cut` is called once, when reading first comes to where the file stops making sense."""

    def __init__(self, path: Path, on_cut: Callable[["PartReader"], None] = lambda _: None) -> None:
        self.path = path
        self.cut: int | None = None
        self._on_cut: Callable[[PartReader], None] = lambda _: None
        self.label = self._read_label()
        self._on_cut = on_cut
        self.end = self.label.start
        """The time of the latest message, wanted or not, that reading has come to."""

    @cached_property
    def attachments(self) -> dict[str, bytes]:
        """The latest of each name."""
        return {each.name: each.data for each in self._records({Opcode.ATTACHMENT}, _attachment)}

    def every(self, name: str) -> Iterator[bytes]:
        """The attachments of this name, in order."""
        found = self._records({Opcode.ATTACHMENT}, _attachment)
        return (each.data for each in found if each.name == name)

    def opening(self, name: str) -> bytes | None:
        """The attachment of this name that comes before the first message, if one does."""
        for found in self._records({Opcode.ATTACHMENT, Opcode.CHUNK}, _attachment):
            if found is None or found.name == name:
                return None if found is None else bytes(found.data)
        return None

    def retained(self) -> list[Recorded]:
        try:
            kept = json.decode(self.opening(layout.RETAINED) or b"[]", type=list[Retained])
        except UNREADABLE as error:
            raise InputError(f"{self.path}: its {layout.RETAINED} cannot be read") from error
        return [Recorded(each.time, each.message.topic, each.message.payload) for each in kept]

    def messages(self, wanted: Wanted = lambda _: True) -> Iterator[Recorded]:
        origin = self.label.origin
        channels: dict[int, str] = {}

        def parse(opcode: int, body: bytes) -> list[tuple[str, int, bytes]]:
            data = (
                _chunk(body)
                if opcode == Opcode.CHUNK
                else RECORD_HEAD.pack(opcode, len(body)) + body
            )
            found, last = _messages_in(data, channels, wanted)
            self.end = max(self.end, (last - origin) / 1e9)
            return found

        try:
            for found in self._records({Opcode.CHUNK, Opcode.CHANNEL, Opcode.MESSAGE}, parse):
                for topic, time, payload in found:
                    if topic != layout.WRAPPED:
                        yield Recorded((time - origin) / 1e9, topic, payload)
                    elif wanted((wrapped := _decode_wrapped(payload)).topic):
                        yield Recorded((time - origin) / 1e9, wrapped.topic, wrapped.payload)
        except (KeyError, *UNREADABLE) as error:
            raise InputError(f"{self.path}: a message has no topic") from error

    def _read_label(self) -> Label:
        found = (r for r in self._records({Opcode.METADATA}, _metadata) if r.name == layout.LABEL)
        if (fields := next((record.metadata for record in found), None)) is None:
            if self.cut is not None:
                raise Unlabelled(f"{self.path}: cut short at byte {self.cut:,}, before any message")
            raise InputError(f"{self.path}: an MCAP file, but not a bag of motefleet's")
        try:
            if (version := convert(fields.get("format"), int, strict=False)) > layout.FORMAT:
                raise InputError(
                    f"{self.path}: bag format {version} needs a newer release of motefleet"
                )
            return convert(fields, Label, strict=False)
        except ValidationError as error:
            raise InputError(f"{self.path}: the bag's label cannot be read: {error}") from error

    def _records(
        self, opcodes: Collection[int], parse: Callable[[int, bytes], Any]
    ) -> Iterator[Any]:
        """The records of these kinds. Others are stepped over."""
        with self._open() as file:
            size, at = os.fstat(file.fileno()).st_size, file.tell()
            ended = False
            while len(head := file.read(RECORD_HEAD.size)) == RECORD_HEAD.size:
                opcode, length = RECORD_HEAD.unpack(head)
                if opcode == 0 or length > size - at - RECORD_HEAD.size:  # a power cut leaves zeros
                    break
                if opcode == Opcode.FOOTER and length + len(MCAP0_MAGIC) <= size - file.tell():
                    return
                ended |= opcode == Opcode.DATA_END
                if opcode in opcodes and not ended:
                    try:
                        record = parse(opcode, file.read(length))
                    except _DAMAGE:
                        break
                    yield record
                at = file.seek(at + RECORD_HEAD.size + length)
        first, self.cut = self.cut is None, at if self.cut is None else min(self.cut, at)
        if first:
            self._on_cut(self)

    def _open(self) -> IO[bytes]:
        try:
            file = self.path.open("rb")
        except OSError as error:
            raise InputError(f"{self.path}: cannot read it: {error.strerror}") from error
        if (magic := file.read(len(MCAP0_MAGIC))) != MCAP0_MAGIC:
            file.close()
            if MCAP0_MAGIC.startswith(magic.rstrip(b"\0")):
                raise Unlabelled(f"{self.path}: not a bag, since it is empty")
            raise InputError(f"{self.path}: not a bag, since it is not an MCAP file")
        return file


def _metadata(_: int, body: bytes) -> Any:
    return records.Metadata.read(ReadDataStream(BytesIO(body)))


def _attachment(opcode: int, body: bytes) -> Any:
    if opcode != Opcode.ATTACHMENT:
        return None
    return records.Attachment.read(ReadDataStream(BytesIO(body)))


def _chunk(body: bytes) -> bytes:
    chunk = records.Chunk.read(ReadDataStream(BytesIO(body)))
    if chunk.uncompressed_size > _LARGEST_CHUNK:
        raise ValueError("no chunk of ours is that large")
    stream, size = get_chunk_data_stream(chunk, validate_crc=True)
    return stream.read(size)


def _messages_in(
    data: bytes, channels: dict[int, str], wanted: Wanted
) -> tuple[list[tuple[str, int, bytes]], int]:
    """The wanted messages among these records, and the time of the last of all.

    A channel that is not wanted is entered in `channels` with an empty topic.
    """
    found, at, time = [], 0, 0
    while at < len(data):
        if data[at] == _MESSAGE:
            _, length, channel, _, time, _ = MESSAGE_HEAD.unpack_from(data, at)
            end = at + RECORD_HEAD.size + length
            if topic := channels[channel]:
                found.append((topic, time, data[at + MESSAGE_HEAD.size : end]))
        else:
            opcode, length = RECORD_HEAD.unpack_from(data, at)
            end = at + RECORD_HEAD.size + length
            if opcode == _CHANNEL:
                new = records.Channel.read(ReadDataStream(BytesIO(data[end - length : end])))
                channels[new.id] = new.topic * (new.topic == layout.WRAPPED or wanted(new.topic))
        at = end
    return found, time
