"""What a bag holds beside its messages. docs/recordings.md describes it for other programs."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

FORMAT = 1
LABEL = "motefleet"
"""The name of the metadata record that holds the `Label`."""
SCENARIO = "scenario.json"
RESULT = "result.json"
RETAINED = "retained.json"
"""A list of `Retained`: the state of the run at the start of a part that is not the first."""
STREAMS = "streams.json"
"""What the recorder had of the nodes' numbered streams at the start of a part."""
WRAPPED = "motefleet/@wrapped"
"""The channel of `Wrapped` messages. No run has this name."""

Source = Literal["launch", "sim", "record"]


class Label(Struct, frozen=True, omit_defaults=True, kw_only=True):
    """Which run a bag is of. It has nothing about the broker, and so no secret."""

    format: int
    version: str
    source: Source
    run: str
    origin: Annotated[int, Meta(ge=0, le=2**63 - 1)]
    """When the bag starts, in nanoseconds since 1970. It is the same in all its parts."""
    algorithm: str | None = None
    seed: int | None = None
    part: Annotated[int, Meta(ge=0)] = 0
    start: Annotated[float, Meta(ge=0, le=2**33)] = 0
    """When this part starts, in seconds from the origin."""
    key: int | None = None
    """Which of the runs of this name it is, where the recorder follows one after another."""
    filtered: bool = False
    """Whether only some of the run's topics were recorded."""


class Wrapped(Struct, omit_defaults=True):
    """A message that has no place on a channel of its own. Its payload is `text` or `data`."""

    topic: str
    text: str = ""
    data: bytes = b""

    @classmethod
    def around(cls, topic: str, payload: bytes) -> "Wrapped":
        try:
            return cls(topic, text=payload.decode())
        except UnicodeDecodeError:
            return cls(topic, data=payload)

    @property
    def payload(self) -> bytes:
        return self.data or self.text.encode()


class Retained(Struct):
    """The latest message of a topic, from an earlier part."""

    time: float
    message: Wrapped
