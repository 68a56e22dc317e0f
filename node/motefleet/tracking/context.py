"""What the sensor and the managers on one node share: the time, the outbox and a few counts."""

from collections import Counter
from collections.abc import Callable
from random import Random
from typing import NamedTuple

from motefleet.algorithms import Agent, Message
from motefleet.model import LocalView
from motefleet.tracking.config import SensorConfig, Timeouts
from motefleet.tracking.messages import Notice


class Outgoing(NamedTuple):
    receiver: str
    sender: str
    round: int
    """0 for all but the messages of a negotiation."""
    message: Message


class Context:
    def __init__(
        self,
        node: str,
        config: SensorConfig,
        rng: Random,
        algorithm: type[Agent],
        make_agent: Callable[[LocalView], Agent],
    ) -> None:
        self.node = node
        self.config = config
        self.timeouts = Timeouts(config)
        self.rng = rng
        self.algorithm = algorithm
        self.make_agent = make_agent
        self.now = 0.0
        self.epoch = 0.0
        """The Unix time at which the run's clock read 0, or 0 while the fleet does not know."""
        self.outbox: list[Outgoing] = []
        self.notices: list[Notice] = []
        self.silent: set[str] = set()
        """Nodes taken for dead, and not heard from since."""
        self.rounds = 0
        self.most_known = 0
        """The most targets whose sensors one agent here has learnt in a negotiation."""
        self.reactions = 0
        self.reaction_s = 0.0
        self.faulty: dict[str, str] = {}
        """The sensors that a track here has left out, by name, each with the reason."""
        self.dropped: Counter[str] = Counter()
        """Readings, or fields of readings, that were not used, by cause."""
        self.measurements: Counter[str] = Counter()
        """What the tracks here have been given, by sensor's address; `rejected` likewise."""
        self.rejected: Counter[str] = Counter()

    def send(self, node: str, message: Message, sender: str | None = None) -> None:
        self.outbox.append(Outgoing(node, sender or self.node, 0, message))
