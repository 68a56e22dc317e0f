"""Everything that crosses the broker, as JSON. docs/protocol.md describes each field."""

from typing import Annotated, Any, Generic, Literal, TypeVar

from msgspec import DecodeError, Meta, Raw, Struct, field

from motefleet.model import LocalView, Value
from motefleet.sensing.driver import SourceState
from motefleet.sensing.reading import Reading
from motefleet.sensing.simulated import SimulatedWorld
from motefleet.tracking.config import SensorConfig

PROTOCOL = 2
CYCLE_S = 0.01
"""A cycle of the simulator, and the period of a real node's timer."""
ROUTINE_S = 5.0
"""Among moving targets, a node with no other news reports this often."""
BACKLOG_S = 3600.0
MOST_PAYLOAD = 16 * 2**20
MOST_PRIORITY = 1e12
UNREADABLE = (DecodeError, UnicodeDecodeError, RecursionError)
"""What decoding raises for a payload that is not what it should be."""

M = TypeVar("M")
State = Literal["waiting", "ready", "busy", "idle", "stopped", "failed"]
Stream = Literal["notices", "journal"]
"""What a node numbers, and keeps for a while. Notices are its estimates and shortages."""
Seconds = Annotated[float, Meta(ge=-1e3, le=1e11)]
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
    world: SimulatedWorld | None = None
    """In place of `readings`, where the simulated world lasts too long to be worked out first."""
    network_faults: tuple[NetworkFault, ...] = field(default=(), name="weather")
    journal: bool = False
    backlog: float = BACKLOG_S
    """For how many of the scenario's seconds it keeps what it has published."""
    fleet: tuple[str, ...] = ()
    """Where targets move: the nodes whose clock beacons count."""
    standing: bool = False
    """Whether the run is meant to outlast its launcher."""
    launched: float = 0
    """The Unix time of the launch, where targets move. It tells the later of two runs."""
    revision: int = 0
    """Grows with each update of the run."""
    since: float = 0
    """The scenario's time at which an update added this node."""
    scenario: str = ""
    """The run's `Revision` as JSON. The node only keeps it, for tools that come later."""
    ended: Literal["stopped", "removed", "unknown"] | None = None
    """Set where this is no part, but the reason that the node has none."""


class Revision(Struct, frozen=True, omit_defaults=True, kw_only=True):
    """What a run is of, for tools that attach to it. Each update makes a new one."""

    key: int
    revision: int = 0
    standing: bool = False
    launched: float = 0
    journal: bool = False
    simulated: bool = True
    """Whether the readings are the scenario's, and not from drivers."""
    whole: bool = True
    """False if the document lacks its true motion, log and image, which were too large."""
    since: dict[str, float] = {}
    """The nodes that updates have added, each with the scenario's time then."""
    removed: tuple[tuple[str, float, float], ...] = ()
    """The nodes that updates have removed with estimates, each with when it came and went."""
    document: dict[str, Any]
    """As in `scenario.json`."""


class Beacon(Struct, frozen=True, omit_defaults=True, kw_only=True):
    """A node's reading of the run's clock."""

    key: int
    clock: Seconds
    asking: bool = False
    """Whether the node has just come, and `clock` is only where it would start if nobody knows."""
    epoch: Seconds | None = None
    """The Unix time at which the clock read 0."""
    epoch_at: Seconds = 0
    """The clock when `epoch` was last worked out from a clock that knows the time of day."""


class Fetch(Struct, frozen=True, omit_defaults=True):
    """A tool asks a node to send again what has the numbers from `first` to before `end`."""

    stream: Stream | Literal["scenario"]
    incarnation: int = 0
    first: int = 0
    end: int = 0


class Backlog(Struct, frozen=True, omit_defaults=True, kw_only=True):
    """A node's reply to a `Fetch`: the first of the messages asked for, as they were published."""

    key: int
    stream: Stream | Literal["scenario"]
    incarnation: int = 0
    oldest: int = 0
    """The first number that it still has."""
    oldest_t: Seconds = 0
    """The scenario's time of that message."""
    messages: tuple[Raw, ...] = ()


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
    epoch: Seconds | None = None
    """The Unix time at which that clock read 0."""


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
    part: Part | None = None
    """The node's part after an update, without its readings."""
    epoch: float | None = None
    """The Unix time at which the run's clock read 0, if that has changed. 0 if it is unknown."""
    missed: list[Reading] = []
    """Readings that the node got to too late for tracking. They are only recorded."""


class Journal(Struct, omit_defaults=True):
    """Some of a node's steps, the first of which has the number `first`."""

    incarnation: int
    first: int
    steps: list[Step]
    t: float = 0
    """The scenario's time of the last step."""
    part: Part | None = None
    """With the first steps of a node that chose its own incarnation. It has no readings."""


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
    notices: int = 0
    """How many estimates and shortages it has published."""


class Turn(Struct, array_like=True):
    """A node's state after one of its steps."""

    cycle: int
    seconds: float
    messages: int
    values: dict[str, Value]
    serving: Serving


class Outage(Struct, frozen=True, array_like=True):
    """A span of the scenario's time in which a node took no part in the run."""

    start: Seconds
    end: Seconds
    cause: Literal["broker", "stalled"]


class NodeHealth(Struct, frozen=True, omit_defaults=True):
    uptime: float = 0
    """Seconds since the node's process began."""
    clock_offset: float | None = None
    """Seconds by which its clock was ahead of the last beacon from another node."""
    temperature: float | None = None
    """Of the processor, in degrees Celsius."""
    under_voltage: bool | None = None
    sources: tuple[SourceState, ...] = ()
    """Its driver's, while it has no report to give them in."""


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
    incarnation: int = 0
    revision: int = 0
    standing: bool = False
    t: Seconds = 0
    """The scenario's time."""
    began: Seconds = 0
    """The scenario's time when this process joined the run; `since` is that of its part."""
    since: Seconds = 0
    journaled: int = 0
    """How many steps it has published."""
    outages: tuple[Outage, ...] = ()
    """The latest ones."""
    denied: tuple[str, ...] = ()
    """Topics on which its own messages do not come back to it."""
    trouble: str | None = None
    """Why it cannot store its state, or resume."""
    health: NodeHealth | None = None
