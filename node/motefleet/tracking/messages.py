"""The messages of a field with moving targets, apart from tasks and an algorithm's own.

Sensors and nodes appear as addresses, and targets by the names that the sensors read.
"""

from msgspec import Struct

from motefleet.algorithms import Message
from motefleet.estimation.filter import TrackState
from motefleet.estimation.placement import Placement
from motefleet.model import Domain
from motefleet.sensing.reading import Reading
from motefleet.tracking.tasking import Task


class FieldMessage(Message, frozen=True):
    """It goes to a node, and names the target at issue."""

    target: str


class ToManager(FieldMessage, frozen=True):
    pass


class Elected(FieldMessage, frozen=True, tag="field.elected"):
    """The node that runs a target's manager, if any. The greatest (term, node) holds."""

    term: int
    node: str | None


class Detection(ToManager, frozen=True, tag="field.detection"):
    """A sensor detects the target, and says whom it serves."""

    sensor: str
    placement: Placement
    term: int
    capacity: int | None = 1
    """None where it serves every target that it detects."""
    holders: tuple[str, ...] = ()
    """The agents of the targets that it serves, other than as a spare."""
    spare: bool | None = None
    """How this target has asked for the sensor: as a spare, in earnest, or (None) not at all."""
    serving: bool = False
    answers: bool = False
    """Whether this is the answer to a task."""


class Lost(ToManager, frozen=True, tag="field.lost"):
    sensor: str


class Readings(ToManager, frozen=True, tag="field.readings"):
    """What a serving sensor has read since its last such message, up to the time of a tick."""

    sensor: str
    placement: Placement
    tick: int
    readings: tuple[Reading, ...] = ()
    measuring: bool = True
    """False while the sensor has only bare detections of the target."""


class Waiting(ToManager, frozen=True, tag="field.waiting"):
    """The target of `agent` goes without because of this one, or has ceased to."""

    agent: str
    waits: bool = True
    again: bool = False
    """Whether this is a reminder."""


class Retry(ToManager, frozen=True, tag="field.retry"):
    """There may now be room for a waiting target. `agent` is of a target that is in its way."""

    agent: str
    unknown: bool = False
    """The answer to a reminder that was news, or that found no manager."""


class Handover(FieldMessage, frozen=True, tag="field.handover"):
    term: int
    track: TrackState | None
    closed: int
    detections: tuple[Detection, ...]
    waiting: tuple[str, ...]
    core: tuple[str, ...]
    blockers: tuple[str, ...]


class Backup(FieldMessage, frozen=True, tag="field.backup"):
    track: TrackState


class Relay(Message, frozen=True, tag="field.relay"):
    """Readings for a sensor, from a device on another node that reports for many."""

    readings: tuple[Reading, ...]


class Hello(Message, frozen=True, tag="round.hello"):
    """Makes two agents neighbours for a round. `lacking` is how many sensors are sought."""

    domain: Domain
    lacking: int


class Decline(Message, frozen=True, tag="round.decline"):
    """The agent that was written to has left, or cannot take part in this round."""


MESSAGES = (
    *(Task, Elected, Detection, Lost, Readings, Waiting, Retry, Handover, Backup, Relay),
    *(Hello, Decline),
)


class Estimate(Struct, frozen=True, omit_defaults=True, tag="estimate"):
    """A target's position at time `t`, from the readings of `sensors`. All names are the user's."""

    target: str
    t: float
    """Seconds since the scenario's start."""
    x: float
    """In the layout's unit, or metres east where the layout is in degrees."""
    y: float
    vx: float
    """In that unit a second."""
    vy: float
    sigma: float
    """The expected distance from the true position."""
    sensors: tuple[str, ...]
    host: str
    """The node that made the estimate."""
    latitude: float | None = None
    """Where the layout is in degrees."""
    longitude: float | None = None
    z: float | None = None
    """Where the scenario has the key `height`."""
    time: str | None = None
    """The time of day in ISO 8601, where it is known."""
    covariance: tuple[float, float, float] | None = None
    """Of the position, as xx, xy and yy. Its trace is sigma squared."""
    residuals: dict[str, dict[str, float]] | None = None
    """By sensor and quantity, the latest reading less what the track predicts for it."""
    seq: tuple[int, int] | None = None
    """The host's incarnation, and this message's number among its estimates and shortages."""

    def __hash__(self) -> int:
        return hash((self.target, self.t, self.x, self.y, self.host))


class Shortage(Struct, frozen=True, omit_defaults=True, tag="shortage"):
    """A target goes without, since the targets of `core` cannot all be served."""

    target: str
    t: float
    core: tuple[str, ...]
    seq: tuple[int, int] | None = None


Notice = Estimate | Shortage
