"""A manager's agent: when it is made, whom it talks to, and how long it lives.

A manager that is short of sensors, and sees no free one, starts the scenario's algorithm. Another
makes its own agent when the first message reaches it. Nobody gathers or solves on their behalf.

Agents talk within a *round*. Its number says at what time it ends. So all targets that lack sensors
in one tick are in one round, and nothing has to be called off when a node dies. A round is longer
on a slow network, and twice as long after one that was too short.
"""

from collections.abc import Callable
from math import ceil, inf, log2
from typing import NamedTuple

from msgspec.structs import replace

from motefleet.algorithms import Agent, Message, Outbox
from motefleet.algorithms.apo.on_demand import Link, Needs, OnDemandApo, OpenView
from motefleet.model import Domain, Subsets, Value
from motefleet.model.addresses import node_of
from motefleet.tracking.context import Context, Outgoing
from motefleet.tracking.local_problem import LocalProblem, sensors_in
from motefleet.tracking.messages import Decline, Hello
from motefleet.tracking.priority import PriorityAgent

_MOST_DOUBLINGS = 3

Situation = Callable[[], tuple[Needs, tuple[str, ...]]]
"""Gives the target's needs as they are now, and the sensors that it has or is about to have."""


class Choice(NamedTuple):
    """What an agent has decided, and until when its manager should try to get it."""

    sensors: tuple[str, ...]
    until: float
    core: tuple[str, ...] = ()
    """Where it goes without after a proof: agents that cannot all be served."""
    rivals: tuple[str, ...] = ()
    agreed: bool = False
    """Whether all concerned have agreed, so that other sensors can be let go at once."""


class Negotiation:
    def __init__(self, address: str, context: Context, situation: Situation) -> None:
        self._address = address
        self._context = context
        self._situation = situation
        self._round = 0
        self._agent: Agent | None = None
        self._shown: Value = ()
        self._contacts: set[str] = set()
        self._begun_at: float | None = None
        self._doublings = 0
        self.choice: Choice | None = None
        """The agent's latest decision, for the manager to take away."""

    @property
    def active(self) -> bool:
        return self._round > 0

    @property
    def ticking(self) -> bool:
        return self._agent is not None and self._agent.ticking

    @property
    def deadline(self) -> float:
        return self._end_of(self._round) if self.active else inf

    def begin(self) -> None:
        """The target is short of sensors."""
        context, timeouts = self._context, self._context.timeouts
        slots = 2 ** (max(ceil(log2(timeouts.negotiation / timeouts.slot)), 0) + self._doublings)
        self._round = (int(context.now / timeouts.slot + 1e-9) // slots + 1) * slots
        self._begun_at = context.now
        context.rounds += 1
        self._open()

    def succeeded(self) -> None:
        """The shortage is over, or proved to be beyond help."""
        self._doublings, self._begun_at = 0, None

    def deliver(self, sender: str, round_: int, message: Message) -> None:
        if self._context.now < self._end_of(round_):
            self._expire()
            self._receive(sender, round_, message)

    def act(self, tick: bool) -> None:
        self._expire()

    def _open(self) -> None:
        raise NotImplementedError

    def _receive(self, sender: str, round_: int, message: Message) -> None:
        raise NotImplementedError

    def _unfinished(self) -> bool:
        """Whether more time would have helped."""
        return True

    def _expire(self) -> None:
        context = self._context
        if self.active and context.now >= self._end_of(self._round):
            began = inf if self._begun_at is None else self._begun_at
            if context.now - began >= context.timeouts.negotiation and self._unfinished():
                self._doublings = min(self._doublings + 1, _MOST_DOUBLINGS)
            self._leave()

    def _leave(self) -> None:
        self._round, self._agent, self._begun_at = 0, None, None
        self._contacts = set()

    def _end_of(self, round_: int) -> float:
        return round(round_ * self._context.timeouts.slot, 9)

    def _send(self, outbox: Outbox, round_: int | None = None) -> None:
        stamp = self._address, round_ or self._round
        self._context.outbox += [Outgoing(to, *stamp, message) for to, message in outbox]

    def _learnt_of(self, sender: str, others: int = 0) -> None:
        self._contacts.add(sender)
        context = self._context
        context.most_known = max(context.most_known, len(self._contacts), others)


class OnDemand(Negotiation):
    """For an agent that finds the others by its own messages. It lives while it has work."""

    _agent: OnDemandApo | None
    _mediator, _mediator_until = "", 0.0
    """The highest agent that has lately linked to this one."""

    def _open(self) -> None:
        self._note_mediator(self._address, self._round)
        agent = self._make()
        self._step(agent, agent.start())

    def _receive(self, sender: str, round_: int, message: Message) -> None:
        agent = self._agent
        if isinstance(message, Decline):
            if agent is not None:
                self._step(agent, agent.absent(sender))
        else:
            self._round = max(self._round, round_)
            if isinstance(message, Link) and message.needs is None:
                self._note_mediator(sender, round_)
            agent = agent or self._make()
            self._learnt_of(sender)
            self._step(agent, agent.receive([(sender, message)]))

    def _note_mediator(self, agent: str, round_: int) -> None:
        if agent > self._mediator or self._context.now >= self._mediator_until:
            self._mediator, self._mediator_until = agent, self._end_of(round_)

    def _make(self) -> OnDemandApo:
        me, (needs, held) = self._address, self._situation()
        if self._context.now < self._mediator_until:
            needs = replace(needs, mediator=self._mediator)
        domain = Subsets(tuple(needs.sensors), needs.need)
        agent = self._context.make_agent(
            OpenView(me, {me: domain}, {me: held}, (), {}, needs=needs)
        )
        assert isinstance(agent, OnDemandApo)
        self._agent, self._shown = agent, held
        return agent

    def _step(self, agent: OnDemandApo, outbox: Outbox) -> None:
        context, sends = self._context, list(outbox)
        while sends:
            self._send(sends)
            dead = [to for to, _ in sends if node_of(to) in context.silent]
            sends = [send for name in dead for send in agent.absent(name)]
        if agent.value != self._shown or agent.core:
            self._shown, until = agent.value, context.now + 1.5 * context.timeouts.exchange
            self.choice = Choice(
                sensors_in(agent.value), until, agent.core or (), agent.rivals, agreed=True
            )
        if not agent.busy:
            self._leave()


class AmongNeighbors(Negotiation):
    """For any other algorithm, which has to be told its neighbours and their domains.

    A manager greets the holders of the sensors that it sees. They greet it back, and greet the
    holders of their own sensors unless they have enough free ones. Those who have greeted each
    other are neighbours. An agent starts once its greetings are answered, and declines later ones.
    The problem is the one of that moment, so it stays still even if the targets keep moving.
    """

    def __init__(self, address: str, context: Context, situation: Situation) -> None:
        super().__init__(address, context, situation)
        self._problem: LocalProblem | None = None
        self._hello = Hello(Subsets((), 0), 0)
        self._neighbors: dict[str, Domain] = {}
        self._unanswered: set[str] = set()
        self._start_at = inf
        self._heard_at = -inf
        self._inbox: list[tuple[str, Message]] = []

    @property
    def deadline(self) -> float:
        return min(super().deadline, inf if self._unanswered else self._start_at)

    def act(self, tick: bool) -> None:
        super().act(tick)
        context, problem = self._context, self._problem
        if problem is not None and not self._unanswered and context.now >= self._start_at:
            self._start_at, self._shown = inf, ("",)
            self._agent = context.make_agent(problem.view(self._neighbors))
            self._send(self._agent.start())
            tick = False
        if self._agent is not None:
            self._run(self._agent, tick)

    def _open(self, lacking: int = 0) -> None:
        context, (needs, held) = self._context, self._situation()
        lacking = max(lacking, needs.need - len(held))
        weighted = context.algorithm.weighs_priorities
        self._problem = LocalProblem(self._address, needs, held, lacking, weighted, context.rng)
        self._hello = Hello(self._problem.domain, lacking)
        self._start_at = context.now + context.timeouts.exchange
        self._send((rival, self._hello) for rival in self._problem.rivals)
        self._unanswered = set(self._problem.rivals)

    def _receive(self, sender: str, round_: int, message: Message) -> None:
        if isinstance(message, Hello) and round_ > self._round:
            self._leave()
            self._round = round_
            self._open(message.lacking)
        if isinstance(message, Hello):
            self._on_hello(sender, round_, message)
        elif round_ == self._round and isinstance(message, Decline):
            self._unanswered.discard(sender)
        elif round_ == self._round:
            self._inbox.append((sender, message))
            self._heard_at = self._context.now

    def _on_hello(self, sender: str, round_: int, hello: Hello) -> None:
        if round_ != self._round or self._agent is not None:
            self._send([(sender, Decline())], round_)
            return
        if sender not in self._unanswered and sender not in self._neighbors:
            self._send([(sender, self._hello)])
        self._unanswered.discard(sender)
        self._neighbors[sender] = hello.domain
        self._learnt_of(sender)

    def _run(self, agent: Agent, tick: bool) -> None:
        batch, self._inbox = self._inbox, []
        after_proof = [(s, m) for s, m in batch if isinstance(m, PriorityAgent.messages)]
        if not after_proof and not isinstance(agent, PriorityAgent):
            if batch:
                self._send(agent.receive(batch))
            if tick and agent.ticking and agent.core is None:
                self._send(agent.tick())
        if not isinstance(agent, PriorityAgent) and (after_proof or agent.core is not None):
            agent = self._after_proof(agent)
        if after_proof:
            self._send(agent.receive(after_proof))
        for sender, _ in batch:
            self._learnt_of(sender, agent.known if isinstance(agent, PriorityAgent) else 0)
        grant = agent.grant if isinstance(agent, PriorityAgent) else None
        if agent.value != self._shown:
            self._shown, proof = agent.value, (grant.core, grant.rivals) if grant else ()
            self.choice = Choice(sensors_in(agent.value), self._end_of(self._round), *proof)

    def _after_proof(self, prover: Agent) -> PriorityAgent:
        assert self._problem is not None
        view, starts = self._problem.view(self._neighbors), prover.core is not None
        agent = PriorityAgent(
            view,
            self._problem.priority,
            starts,
            prover.rng,
            moving=True,
            partial=self._problem.partial,
        )
        self._agent = agent
        self._send(agent.start())
        return agent

    def _unfinished(self) -> bool:
        # A local search never finishes under overload, and does better on fresh detections.
        context = self._context
        talking = context.now < self._heard_at + context.timeouts.exchange
        return self._agent is None or (context.algorithm.complete and talking)

    def _leave(self) -> None:
        super()._leave()
        self._problem, self._start_at = None, inf
        self._neighbors, self._unanswered, self._inbox = {}, set(), []
