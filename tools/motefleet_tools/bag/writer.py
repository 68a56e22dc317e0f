"""Writing one file of a bag.

Every MCAP message is a JSON object that fits its channel's schema, and a topic has one channel.
What would break that is `Wrapped`: an empty payload, one that is not what its topic carries, and
any on a topic that came after the channels ran out. The reader unwraps it, byte for byte.
"""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from time import time_ns
from typing import Self

from mcap.well_known import MessageEncoding, SchemaEncoding
from msgspec import Struct, json, to_builtins

from motefleet import __version__
from motefleet.errors import InputError
from motefleet.runtime.topic_types import TYPES
from motefleet.transport.topics import Topics
from motefleet.transport.wire import UNREADABLE, Frame
from motefleet_tools.bag import layout
from motefleet_tools.bag.layout import Label, Source, Wrapped
from motefleet_tools.bag.mcap_file import McapFile
from motefleet_tools.bag.schemas import schema_name, schema_of, type_of

MOST_CHANNELS = 65_535
_ZSTD_LEVEL = 1
_SPARED_BY_LINKS = 15_000  # links are most topics by far, and must not crowd out the others

_Check = Callable[[bytes | str], object]
_CHECKS: dict[type[Struct] | None, _Check] = {t: json.Decoder(t).decode for t in TYPES.values()}
_CHECKS[None] = json.Decoder(dict).decode


class _NoChannel(Exception):
    pass


def new_label(
    source: Source, run: str, algorithm: str | None = None, seed: int | None = None
) -> Label:
    """The label of a bag that starts now."""
    return Label(
        format=layout.FORMAT,
        version=__version__,
        source=source,
        run=run,
        origin=time_ns(),
        algorithm=algorithm,
        seed=seed,
    )


class BagWriter:
    """A context manager. What was written before a `flush` outlives the death of the process."""

    def __init__(self, path: str | os.PathLike[str], label: Label, *, force: bool = False) -> None:
        try:
            self._file = Path(path).open("wb" if force else "xb")  # noqa: SIM115
        except FileExistsError as error:
            raise InputError(f"{path}: the file exists; use --force to overwrite it") from error
        except OSError as error:
            raise InputError(f"{path}: cannot write it: {error.strerror}") from error
        if not self._file.seekable():  # a stalled pipe would hold up Ctrl-C
            self._file.close()
            raise InputError(f"{path}: cannot write it: a bag needs a file, not a pipe or terminal")
        self._origin, self._latest = label.origin, label.origin + round(label.start * 1e9)
        self._topics = Topics(label.run)
        self._schemas: dict[type[Struct] | None, int] = {None: 0}
        self._channels: dict[str, tuple[int, _Check]] = {}
        self._wrapped = 0
        self.empty = True
        self._mcap = McapFile(self._file, f"motefleet {__version__}", _ZSTD_LEVEL)
        self._mcap.add_metadata(layout.LABEL, {k: str(v) for k, v in to_builtins(label).items()})
        try:
            self.flush()
        except OSError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def count(self) -> int:
        return self._mcap.message_count

    @property
    def size(self) -> int:
        """About that of the file, were it closed now without what `flush` would add."""
        return self._mcap.size

    def reaches(self, size: float) -> bool:
        """Whether the file has this size. Only compressing what is pending can tell for sure."""
        if self._mcap.size + self._mcap.pending_bytes >= size:
            self.flush()
        return self._mcap.size >= size

    def attach(self, name: str, document: bytes) -> None:
        self.flush()
        self._mcap.add_attachment(self._latest, name, "application/json", document)
        self.flush()

    def write(self, time: float, topic: str, payload: bytes) -> None:
        self.write_all(time, [(topic, payload)])

    def write_all(self, time: float, messages: Iterable[tuple[str, bytes]]) -> None:
        """`time` is in seconds from the bag's start. It is never written as going back."""
        self._latest = stamp = max(self._origin + round(time * 1e9), self._latest)
        channels, data, find = [], [], self._channels.get
        for topic, payload in messages:  # a busy fleet's every frame passes here
            try:
                channel, check = find(topic) or self._open_channel(topic, payload)
                # msgspec does not look at the UTF-8 of what it skips
                check(payload if payload.isascii() else payload.decode())
            except (_NoChannel, *UNREADABLE):
                self._wrapped = channel = self._wrapped or self._register(layout.WRAPPED, Wrapped)
                data.append(json.encode(Wrapped.around(topic, payload)))
            else:
                data.append(payload)
            channels.append(channel)
        if data:
            self._mcap.add_messages(stamp, channels, data)
            self.empty = False

    def flush(self) -> None:
        self._mcap.flush()

    def close(self) -> None:
        """Write the index and the end. If any write has failed, so does this, naming the file."""
        if not self._file.closed:
            try:
                with self._file:
                    self._mcap.finish()
            except OSError as error:
                error.filename = self._file.name
                raise

    def _open_channel(self, topic: str, payload: bytes) -> tuple[int, _Check]:
        """For a new topic. Raises unless there is room and it would take this message as it is."""
        message_type = type_of(topic, self._topics)
        room = MOST_CHANNELS - 1 - _SPARED_BY_LINKS * (message_type is Frame)
        check = _CHECKS[message_type]
        if len(self._channels) >= room or topic == layout.WRAPPED:
            raise _NoChannel
        check(payload.decode())
        self._channels[topic] = (self._register(topic, message_type), check)
        return self._channels[topic]

    def _register(self, topic: str, message_type: type[Struct] | None) -> int:
        if message_type is not None and message_type not in self._schemas:
            self._schemas[message_type] = self._mcap.add_schema(
                schema_name(message_type),
                SchemaEncoding.JSONSchema,
                schema_of(message_type),
            )
        return self._mcap.add_channel(topic, MessageEncoding.JSON, self._schemas[message_type])
