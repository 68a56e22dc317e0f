"""An indexed MCAP file, put together from the mcap library's records.

The bytes are those of the library's own `Writer`, which does not suit a recorder. It makes some
thirty calls for each message, keeps every chunk's index as objects in ten times the memory, and
leaves half a record when Ctrl-C comes. Here messages are added in one step, and the writing of a
chunk is not interrupted, so `finish` works after any interruption.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from struct import Struct, pack
from typing import BinaryIO
from zlib import crc32

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

from motefleet_tools.bag.interrupts import uninterrupted

CHUNK_BYTES = 2**20

RECORD_HEAD = Struct("<BQ")  # opcode, length of the rest
MESSAGE_HEAD = Struct("<BQHIQQ")  # then channel, sequence, log time, publish time
_INDEX_HEAD = Struct("<BQHI")  # then channel, length of the entries
_INDEX_ENTRY_BYTES = 16  # log time, offset in the chunk
_FOOTER_HEAD = Struct("<BQQQ")  # then where the summary and its offsets start; a CRC follows
_MESSAGE = int(Opcode.MESSAGE)
_MESSAGE_FIELDS = MESSAGE_HEAD.size - RECORD_HEAD.size
_INDEX_FIELDS = _INDEX_HEAD.size - RECORD_HEAD.size
_FOOTER_FIELDS = _FOOTER_HEAD.size - RECORD_HEAD.size + 4

_Batch = tuple[int, Sequence[int], Sequence[bytes]]
"""A time, and its messages' channels and data."""

_SUMMARY = (
    Opcode.SCHEMA,
    Opcode.CHANNEL,
    Opcode.STATISTICS,
    Opcode.CHUNK_INDEX,
    Opcode.ATTACHMENT_INDEX,
    Opcode.METADATA_INDEX,
)


class McapFile:
    """Times are in nanoseconds, and those of messages must never go back. `level` is zstd's.

    After one write has failed, all fail: a cut file can be read, but not one with a gap.
    """

    def __init__(self, stream: BinaryIO, library: str, level: int = 3) -> None:
        self._level = level
        self._stream = stream
        self._size = 0
        self._failure: tuple[object, ...] = ()
        self._pending: list[_Batch | bytes] = []
        """The records of schemas and channels are here as bytes."""
        self._pending_bytes = 0
        self._summary: dict[Opcode, list[bytes]] = {opcode: [] for opcode in _SUMMARY}
        self._summary_bytes = 0
        self._messages: Counter[int] = Counter()
        self._first = self._last = 0
        self._put(MCAP0_MAGIC + _packed(records.Header(profile="", library=library)))

    @property
    def message_count(self) -> int:
        return self._messages.total() + sum(len(channels) for _, channels, _ in self._batches())

    @property
    def size(self) -> int:
        """The bytes written so far, and those of the summary to come."""
        return self._size + self._summary_bytes

    @property
    def pending_bytes(self) -> int:
        """What waits for the next chunk, before compression."""
        return self._pending_bytes

    def add_schema(self, name: str, encoding: str, data: bytes) -> int:
        number = len(self._summary[Opcode.SCHEMA]) + 1
        schema = records.Schema(id=number, name=name, encoding=encoding, data=data)
        self._define(Opcode.SCHEMA, schema)
        return number

    def add_channel(self, topic: str, encoding: str, schema: int) -> int:
        number = len(self._summary[Opcode.CHANNEL]) + 1
        channel = records.Channel(
            id=number, topic=topic, message_encoding=encoding, schema_id=schema, metadata={}
        )
        self._define(Opcode.CHANNEL, channel)
        return number

    def add_messages(self, time: int, channels: Sequence[int], data: Sequence[bytes]) -> None:
        """At least one, each with its channel."""
        self._pending.append((time, channels, data))
        self._pending_bytes += MESSAGE_HEAD.size * len(data) + sum(map(len, data))
        if self._pending_bytes > CHUNK_BYTES:
            self._end_chunk()

    @uninterrupted()
    def add_metadata(self, name: str, fields: dict[str, str]) -> None:
        offset, length = self._put(_packed(records.Metadata(name=name, metadata=fields)))
        index = records.MetadataIndex(offset=offset, length=length, name=name)
        self._list(Opcode.METADATA_INDEX, index)

    @uninterrupted()
    def add_attachment(self, time: int, name: str, media_type: str, data: bytes) -> None:
        attachment = records.Attachment(
            create_time=time, log_time=time, name=name, media_type=media_type, data=data
        )
        offset, length = self._put(_packed(attachment))
        index = records.AttachmentIndex(
            offset=offset,
            length=length,
            create_time=time,
            log_time=time,
            data_size=len(data),
            name=name,
            media_type=media_type,
        )
        self._list(Opcode.ATTACHMENT_INDEX, index)

    def flush(self) -> None:
        """Hand all that was added to the operating system."""
        self._end_chunk()
        self._stream.flush()

    @uninterrupted()
    def finish(self) -> None:
        """Write the summary and the footer. The stream stays open."""
        self._end_chunk()
        self._put(_packed(records.DataEnd(data_section_crc=0)))
        self._list(Opcode.STATISTICS, self._statistics())
        summary_start, crc, offsets = self._size, 0, b""
        for opcode, group in self._summary.items():
            start = self._size
            for packed in group:
                self._put(packed)
                crc = crc32(packed, crc)
            offsets += _packed(records.SummaryOffset(opcode, start, self._size - start))
        end = offsets + _FOOTER_HEAD.pack(Opcode.FOOTER, _FOOTER_FIELDS, summary_start, self._size)
        self._put(end + crc32(end, crc).to_bytes(4, "little") + MCAP0_MAGIC)

    @uninterrupted()
    def _end_chunk(self) -> None:
        data, by_channel = _chunk_of(self._pending)
        if not by_channel:
            return
        batches = self._batches()
        first, last = batches[0][0], batches[-1][0]
        self._pending, self._pending_bytes = [], 0
        self._first, self._last = self._first if self._messages else first, last
        chunk = records.Chunk(
            compression="zstd",
            data=zstandard.compress(data, self._level),
            message_start_time=first,
            message_end_time=last,
            uncompressed_crc=crc32(data),
            uncompressed_size=len(data),
        )
        start, length = self._put(_packed(chunk))
        offsets = {}
        for channel, entries in by_channel.items():
            size = len(entries) * _INDEX_ENTRY_BYTES // 2
            head = _INDEX_HEAD.pack(Opcode.MESSAGE_INDEX, _INDEX_FIELDS + size, channel, size)
            offsets[channel], _ = self._put(head + pack(f"<{len(entries)}Q", *entries))
            self._messages[channel] += len(entries) // 2
        index = records.ChunkIndex(
            message_start_time=first,
            message_end_time=last,
            chunk_start_offset=start,
            chunk_length=length,
            message_index_offsets=offsets,
            message_index_length=self._size - start - length,
            compression=chunk.compression,
            compressed_size=len(chunk.data),
            uncompressed_size=len(data),
        )
        self._list(Opcode.CHUNK_INDEX, index)

    def _batches(self) -> list[_Batch]:
        return [each for each in self._pending if not isinstance(each, bytes)]

    def _statistics(self) -> records.Statistics:
        return records.Statistics(
            attachment_count=len(self._summary[Opcode.ATTACHMENT_INDEX]),
            channel_count=len(self._summary[Opcode.CHANNEL]),
            channel_message_counts=self._messages,
            chunk_count=len(self._summary[Opcode.CHUNK_INDEX]),
            message_count=self._messages.total(),
            message_start_time=self._first,
            message_end_time=self._last,
            metadata_count=len(self._summary[Opcode.METADATA_INDEX]),
            schema_count=len(self._summary[Opcode.SCHEMA]),
        )

    def _define(self, opcode: Opcode, record: records.McapRecord) -> None:
        packed = _packed(record)
        self._summary[opcode].append(packed)
        self._summary_bytes += len(packed)
        self._pending.append(packed)
        self._pending_bytes += len(packed)

    def _list(self, opcode: Opcode, record: records.McapRecord) -> None:
        self._summary[opcode].append(packed := _packed(record))
        self._summary_bytes += len(packed)

    def _put(self, data: bytes | bytearray) -> tuple[int, int]:
        """Write, and return the offset and the length."""
        offset = self._size
        if self._failure:
            raise OSError(*self._failure)
        try:
            self._stream.write(data)
        except OSError as error:
            self._failure = error.args
            raise
        self._size += len(data)
        return offset, len(data)


def _chunk_of(pending: list[_Batch | bytes]) -> tuple[bytearray, dict[int, list[int]]]:
    """The records, and each channel's index: a time and an offset for each message."""
    chunk, entries, head = bytearray(), defaultdict[int, list[int]](list), MESSAGE_HEAD.pack
    for each in pending:
        if isinstance(each, bytes):
            chunk += each
            continue
        time, channels, payloads = each
        for channel, data in zip(channels, payloads, strict=True):
            entries[channel] += time, len(chunk)
            chunk += head(_MESSAGE, _MESSAGE_FIELDS + len(data), channel, 0, time, time)
            chunk += data
    return chunk, entries


def _packed(record: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    record.write(builder)
    packed: bytes = builder.end()  # type: ignore[no-untyped-call]
    return packed
