"""Everything that crosses the broker, as JSON. docs/protocol.md describes each field."""

from typing import Annotated, Any, Generic, Literal, TypeVar

from msgspec import DecodeError, Meta, Raw, Struct, field

from motefleet.model import LocalView, Value
from motefleet.sensing.driver import SourceState
from motefleet.sensing.reading import Reading
from motefleet.tracking.config import SensorConfig

PROTOCOL = 2
CYCLE_S = 0.01
"""A cycle of the simulator, and the period of a real node's timer."""
ROUTINE_S = 5.0
"""Among moving targets, a node with no other news reports this often."""
MOST_PAYLOAD = 16 * 2**20
MOST_PRIORITY = 1e12
UNREADABLE = (DecodeError, UnicodeDecodeError, RecursionError)
"""What decoding raises for a payload that is not what it should be."""

M = TypeVar("M")
State = Literal["waiting", "ready", "busy", "idle", "stopped", "failed"]
Serving = str | tuple[str, ...] | None
"""The target that a sensor serves, or a list where it serves several."""


def serving_of(targets: tuple[str, ...]) -> Serving:
    return targets if len(targets) > 1 else next(iter(targets), None)


def served(serving: Serving) -> tuple[str, ...]:
    return (serving,) if isinstance(serving, str) else serving or ()


class Envelope(Struct, Generic[M], array_like=True, gc=False):
    """A message between agents, with its round and the two Lamport counters of the metrics."""

    receiver: str
    sender: str
    round: int
    cycle: int
    checks: int
    message: M


class Frame(Struct, omit_defaults=True, gc=False):
    """What one node sends another in one step: numbered envelopes and an acknowledgement."""

    key: int
    inc: int
    peer: int = 0
    ack: int = 0
    base: int = 0
    seq: int = 0
    data: tuple[Raw, ...] = ()
    ms: int = 0
    echo: int = 0


class NetworkFault(Struct, frozen=True, omit_defaults=True):
    """What the network does to frames between two times of the run's clock."""

    start: float = 0
    end: float | None = None
    loss: float = 0
    jitter: int = 0
    delay: float = 0
    duplicate: float = 0
    island: frozenset[str] = frozenset()
    """Nodes that reach only each other."""


class Part(Struct, frozen=True, omit_defaults=True, kw_only=True):
    """All that one node is told of a run."""

    protocol: int
    key: int = 0
    incarnation: int = 1
    round: int = 0
    algorithm: str
    params: dict[str, Any] = {}
    seed: int
    cycles: int | None = None
    views: tuple[LocalView, ...] = ()
    tracking: bool = False
    priorities: dict[str, float] | None = None
    """Its targets' priorities. None where nothing follows a proof that there is no solution."""
    capacity: int | None = 1
    """How many targets its sensor serves at once. None for all."""
    sensor: SensorConfig | None = None
    """Where targets move."""
    readings: tuple[Reading, ...] = ()
    """Its own rows of a log or of the simulated world, for a node without a driver of its own."""
    network_faults: tuple[NetworkFault, ...] = field(default=(), name="weather")
    journal: bool = False


class Control(Struct, frozen=True, omit_defaults=True, kw_only=True):
    """The launcher's word to all nodes. A higher `poll` asks each to repeat its status."""

    protocol: int
    key: int
    serial: int
    phase: Literal["gather", "run", "stop"]
    poll: int = 0
    round: int = 0
    clock: float = 0
    """The run's clock when this was sent."""


class ClientStatus(Struct, omit_defaults=True, kw_only=True):
    """The presence of a user's own node."""

    pid: int
    ready: bool = False
    """Whether it has begun to spin or to publish, with all its subscriptions in place."""
    publishers: list[str] = []
    subscribers: list[str] = []
    priorities: dict[str, Annotated[float, Meta(ge=0, le=MOST_PRIORITY)]] = {}
    """Those that it has set, by target. Every sensor takes them."""


class LogRecord(Struct):
    """A line of the log of a user's own node."""

    level: str
    message: str


class Step(Struct, omit_defaults=True, gc=False):
    """All the input of one step of a node, such that the step can be taken again."""

    now: float
    tick: bool = False
    round: int = 0
    took: list[tuple[str, int, int, int]] = []
    """Runs of envelopes, in order: the sending node, its incarnation, first number, and count."""
    sample: tuple[int, list[Reading]] | None = None
    """A tick's number, and the driver's readings up to its time."""
    foreign: list[Reading] = []
    """The driver's readings for other sensors."""
    dead: tuple[str, ...] = ()
    lag: float = 0
    """The link's round trip, where it is long enough to matter."""
    params: dict[str, str] = {}
    """Keys that a user has set since the last step."""


class Journal(Struct):
    """Some of a node's steps, the first of which has the number `first`."""

    incarnation: int
    first: int
    steps: list[Step]


class DriverReport(Struct, frozen=True, omit_defaults=True):
    """What became of a driver's input before any step saw it. A replay cannot check this."""

    dropped: dict[str, int] = {}
    trouble: tuple[str, ...] = ()
    """The devices that have ended, were out of reach or have sent nothing: the latest few."""
    sources: tuple[SourceState, ...] = ()


class SensorReport(Struct, frozen=True, omit_defaults=True):
    """What a sensor among moving targets has read."""

    readings: int = 0
    last: Reading | None = None
    rate: float | None = None
    """Readings a second, over the last ten ticks that had any."""


class Report(Struct, omit_defaults=True):
    """Where a node's agents stand, by the user's names, and what it took to get there."""

    values: dict[str, Value] = {}
    serving: Serving = None
    core: tuple[str, ...] | None = None
    cycle: int = 0
    messages: int = 0
    bytes: int = 0
    checks: int = 0
    contacts: tuple[int, ...] = ()
    nogoods: int | None = None
    other_messages: int = 0
    rounds: int = 0
    reactions: int = 0
    reaction_s: float = 0
    most_known: int = 0
    faulty: dict[str, str] = {}
    """The sensors that its managers have left out, each with the reason."""
    dropped: dict[str, int] = {}
    """Readings that were not used, by cause."""
    driver: DriverReport | None = None
    sensor: SensorReport | None = None
    outliers: dict[str, tuple[int, int]] = {}
    """By sensor: how many measurements its managers have rejected, and of how many."""


class Turn(Struct, array_like=True):
    """A node's state after one of its steps."""

    cycle: int
    seconds: float
    messages: int
    values: dict[str, Value]
    serving: Serving


class Status(Struct, omit_defaults=True, kw_only=True):
    """A node's presence and progress."""

    protocol: int
    boot: str
    serial: int
    state: State
    key: int = 0
    round: int = 0
    report: Report | None = None
    sent: dict[str, int] = {}
    received: dict[str, int] = {}
    publishes: int = 0
    rejected: dict[str, int] = {}
    trail: list[Turn] = []
    stride: int = 1
    error: str | None = None
    traceback: str | None = None
