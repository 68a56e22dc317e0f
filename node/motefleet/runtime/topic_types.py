"""The type of the messages on each kind of topic."""

from typing import Any

from msgspec import Struct, json

from motefleet.runtime.params import Answer, Ask
from motefleet.tracking.messages import Estimate, Shortage
from motefleet.transport.names import type_of
from motefleet.transport.wire import (
    UNREADABLE,
    Backlog,
    Beacon,
    ClientStatus,
    Control,
    Fetch,
    Frame,
    Journal,
    LogRecord,
    Part,
    Revision,
    Status,
)

TYPES: dict[str, type[Struct]] = {
    "control": Control,
    "part": Part,
    "status": Status,
    "scenario": Revision,
    "clock": Beacon,
    "fetch": Fetch,
    "backlog": Backlog,
    "link": Frame,
    "journal": Journal,
    "track": Estimate,
    "shortage": Shortage,
    "ask": Ask,
    "answer": Answer,
    "client": ClientStatus,
    "log": LogRecord,
}
"""By the first level of a topic within its run."""
BY_NAME = {message_type.__name__: message_type for message_type in TYPES.values()}


def decode(topic: str, payload: bytes) -> Any:
    """A message of the topic's type. On other topics, JSON as its value and all else as bytes."""
    if (message_type := BY_NAME.get(type_of(topic))) is not None:
        return json.decode(payload, type=message_type)
    try:
        return json.decode(payload)
    except UNREADABLE:
        return payload
