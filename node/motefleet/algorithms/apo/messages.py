"""APO's messages, under the paper's names. Each carries its sender's present state."""

from msgspec import Struct

from motefleet.algorithms.agent import Message
from motefleet.model import Constraint, Domain, Value


class Held(Struct, frozen=True, array_like=True):
    """A value, numbered so that news of it can come by any path and the latest wins."""

    value: Value
    version: int


class Stand(Struct, frozen=True, array_like=True):
    held: Held
    priority: int
    wants: bool
    """The wish to mediate."""


class ApoMessage(Message, frozen=True):
    stand: Stand


class Init(ApoMessage, frozen=True, tag="init"):
    domain: Domain
    constraints: tuple[Constraint, ...]


class Ok(ApoMessage, frozen=True, tag="ok?"):
    pass


class Evaluate(ApoMessage, frozen=True, tag="evaluate?"):
    session: int
    insist: bool = False


class Wait(ApoMessage, frozen=True, tag="wait!"):
    session: int


class Evaluation(ApoMessage, frozen=True, tag="evaluate!"):
    """Consent, with the neighbours' values; the mediator labels the domain from them."""

    session: int
    around: dict[str, Held]


class Accept(ApoMessage, frozen=True, tag="accept!"):
    """The receiver's new value, and those of its neighbours in the session."""

    session: int
    held: Held
    around: dict[str, Held]


class Claim(ApoMessage, frozen=True, tag="claim"):
    """OptAPO: the mediator of this rank answers for the receiver, or for a member of its list."""

    rank: tuple[int, str]


class Cover(ApoMessage, frozen=True, tag="cover"):
    """OptAPO: asks a claimant to take these agents into its good list."""

    names: tuple[str, ...]
