"""The interface between an algorithm and whatever runs it.

An agent is a pure state machine. It gets a local view and a seeded random generator, is handed
messages or a tick, and returns messages. It has no socket, clock or thread, and must not let the
order of a set of strings decide anything, since that differs between processes.

Between two agents, messages arrive exactly once and in order, after any delay. A run in which no
message is under way and no agent is `ticking` is over.
"""

from collections.abc import Iterable, Sequence
from random import Random
from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta, Struct

from motefleet.model import LocalView, Problem, Value
from motefleet.model.meter import Meter


class Message(Struct, frozen=True, tag=True, omit_defaults=True):
    """Base of all messages: typed fields that JSON can carry, tagged with the class's name."""


class Parameters(Struct, frozen=True, forbid_unknown_fields=True):
    """Base of an algorithm's parameters. A field `p` is the scenario key `algo.p`."""


class Ordered(Parameters, frozen=True):
    """Base of the parameters of an algorithm that needs `view.order`."""

    order: Annotated[
        Literal["graph", "file"],
        Meta(description="order the agents centrally by the graph, or as in the file"),
    ] = "graph"


Batch = Sequence[tuple[str, Message]]
"""(sender, message) pairs in the order of their arrival."""

Outbox = Iterable[tuple[str, Message]]
"""(receiver, message) pairs, as a list or from a generator."""


class Agent:
    """Base of all algorithms. The first line of a subclass's docstring describes it to users."""

    messages: ClassVar[tuple[type[Message], ...]] = ()
    """The types it sends."""
    Params: ClassVar[type[Parameters]] = Parameters
    """Its parameters, each with a default."""
    complete: ClassVar[bool] = False
    """Whether it always ends, with a solution or a proof that there is none."""
    optimal: ClassVar[bool] = False
    """Whether the solution that a complete algorithm ends with is one of least cost."""
    private_constraints: ClassVar[bool] = False
    """Whether each constraint is shown to one agent alone."""
    detects_solution: ClassVar[bool] = False
    """Whether an incomplete algorithm falls silent by itself once solved, and is left to."""
    several_variables: ClassVar[bool] = False
    """Whether it takes all of an agent's variables. If not, each gets a virtual agent."""
    weighs_priorities: ClassVar[bool] = False
    """Whether, among moving targets, it is given a problem with costs: each domain lists the sets
    of sensors and the empty set, and choosing the empty set costs the target's priority."""
    on_demand: ClassVar[type["Agent"] | None] = None
    """Internal. A variant for moving targets that finds the other agents by its own messages."""

    def __init__(self, view: LocalView, params: Any, rng: Random) -> None:
        self.view = view
        self.params = params
        self.rng = rng
        self.meter = Meter()
        self.values: dict[str, Value] = dict(view.initial)
        """The current values of its variables."""
        self.ticking = False
        """Whether it wants `tick` called."""
        self.nogoods: int | None = None
        """The most nogoods it has stored at once, if it stores any."""
        self.core: tuple[str, ...] | None = None
        """Set on proof that there is no solution: the variables to blame, or () if unknown."""

    @classmethod
    def objection(cls, problem: Problem) -> str | None:
        """Why the algorithm cannot take this kind of problem, in words that follow its name."""
        return "cannot weigh costs" if problem.weighted else None

    @property
    def value(self) -> Value:
        """The current value, for an agent with one variable."""
        return self.values[self.view.address]

    @value.setter
    def value(self, value: Value) -> None:
        self.values[self.view.address] = value

    def start(self) -> Outbox:
        """Called once, before anything else."""
        return ()

    def receive(self, batch: Batch) -> Outbox:
        """Called with all that has arrived since the last call."""
        return ()

    def tick(self) -> Outbox:
        """Called once a cycle while `ticking`, after that cycle's messages."""
        return ()

    def to_neighbors(self, message: Message) -> list[tuple[str, Message]]:
        """Address a message to every neighbouring variable."""
        return [(neighbor, message) for neighbor in self.view.neighbors]
