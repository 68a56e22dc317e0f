"""The APO agent.

An agent in conflict, that knows of no higher agent wishing to mediate, changes its own value if
that mends things, and else mediates: it locks its good list, solves that part centrally, and links
to the outside agents that the solution harms. Rank is (size of the good list, address).

As printed, APO can cycle for ever (Grinshpoun and Meisels, JAIR 33, 2008). Two repairs end that:

1. A mediator that repeats itself while its good list has not grown links to one more agent, and
   *insists*: its request overrides wishes, and waits for a lower session to end rather than being
   refused. Sessions wait only for lower ones, so none waits for ever.
2. `accept!` also carries the new values of the receiver's neighbours, and values have versions. So
   nobody takes the end of a session for a conflict.

Why it ends. Good lists only grow, so at some time they stop, and ranks are fixed. Suppose sessions
go on, and let H be the highest agent that mediates for ever. By 1, its good list is its whole
component, and it insists. Once the higher agents have held their last sessions nobody refuses it,
so it solves the whole component. By 2, nobody then sees a conflict, and H never mediates again: a
contradiction. Without sessions, the lowest agent that keeps changing its value does so only for
conflicts with lower agents, which have stopped; one change mends those for good.

Why silence means a solution. Neighbours learn every value, and a wish is withdrawn from everyone
whom it could hold back. Ranks can only be underestimated. So the highest agent in conflict would
have no reason to wait.

`lean` describes the changes that `algo.growth:=lean` makes, and why both arguments still hold.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from random import Random
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, json

from motefleet.algorithms.agent import Agent, Batch, Message, Outbox, Parameters
from motefleet.algorithms.apo import lean
from motefleet.algorithms.apo.messages import (
    Accept,
    ApoMessage,
    Evaluate,
    Evaluation,
    Held,
    Init,
    Ok,
    Stand,
    Wait,
)
from motefleet.algorithms.apo.overlay import Overlay, to_blame
from motefleet.algorithms.conflicts import Conflicts
from motefleet.model import Constraint, LocalView, Problem, Table, Value
from motefleet.solvers.central import CentralSolver, Method
from motefleet.solvers.optimum import OptimalSolver
from motefleet.solvers.subproblem import Assignment, Preferences, Subproblem, Unsatisfiable

_PATIENCE = 3  # sessions over one good list before a mediator insists

Rank = tuple[int, str]


class _Growth(Parameters, frozen=True):
    growth: Annotated[
        Literal["paper", "eager", "lean"],
        Meta(description="link to agents as in the paper, sooner (eager) or only at need (lean)"),
    ] = "paper"


class _Search(_Growth, frozen=True):
    search: Annotated[
        Literal["auto", "bnb", "sat"],
        Meta(description="branch and bound (bnb), sat, or auto for sat only where bnb is slow"),
    ] = "auto"
    checks: Annotated[
        Literal["masks", "values"],
        Meta(description="count a check for each domain (masks) or each pair of values"),
    ] = "masks"


@dataclass
class _Session:
    """A mediation, as seen by its mediator or by a participant that it has locked."""

    holder: Rank
    number: int
    awaited: set[str] = field(default_factory=set)
    joined: set[str] = field(default_factory=set)


class Apo(Agent):
    """Asynchronous Partial Overlay: mediators solve growing, overlapping subproblems."""

    messages: ClassVar[tuple[type[Message], ...]] = (Init, Ok, Evaluate, Wait, Evaluation, Accept)
    Params: ClassVar[type[Parameters]] = _Search
    complete = True

    def __init__(self, view: LocalView, params: Parameters, rng: Random) -> None:
        super().__init__(view, params, rng)
        self._me = view.address
        self._overlay = Overlay(self._me, view.domains[self._me], view.constraints)
        self._conflicts = Conflicts(self)
        self._constraints = _as_received(view.constraints)
        self._held = {self._me: Held(self.value, 0)}
        self._wants = True
        self._peers: dict[str, Stand] = {}
        self._told: dict[str, Stand] = {}
        self._requests: dict[str, Evaluate] = {}
        self._lock: _Session | None = None
        self._solver: CentralSolver | OptimalSolver | None = None
        self._sessions = 0
        self._repeats = 0
        self._out: list[tuple[str, Message]] = []

    def start(self) -> Outbox:
        self._link(self.view.neighbors)
        return self._act()

    def receive(self, batch: Batch) -> Outbox:
        for sender, message in batch:
            assert isinstance(message, ApoMessage)
            self._peers[sender] = message.stand
            self._learn({sender: message.stand.held})
            self._handle(sender, message)
        return self._act()

    def _method(self) -> Method:
        method: Method = self.params.search
        return method

    def _solver_for(self, subproblem: Subproblem) -> CentralSolver | OptimalSolver:
        by_value = isinstance(self.params, _Search) and self.params.checks == "values"
        return CentralSolver(subproblem, self._method(), self.meter, self.rng, by_value)

    @property
    def _growth(self) -> str:
        growth: str = self.params.growth
        return growth

    @property
    def _lean(self) -> bool:
        return self._growth == "lean"

    @property
    def _rank(self) -> Rank:
        return max(len(self._overlay.good), len(self.view.neighbors) + 1), self._me

    def _stand(self) -> Stand:
        return Stand(self._held[self._me], self._rank[0], self._wants)

    def _send(self, receiver: str, message: ApoMessage) -> None:
        self._told[receiver] = message.stand
        self._out.append((receiver, message))

    def _link(self, names: Iterable[str]) -> None:
        init = Init(self._stand(), self.view.domains[self._me], self._constraints)
        for name in names:
            if name not in self._told:
                self._send(name, init)

    def _link_eagerly(self) -> None:
        if self._growth == "eager":
            self._link(name for name, ties in self._overlay.frontier.items() if ties >= 2)

    def _learn(self, news: dict[str, Held]) -> None:
        for name, held in news.items():
            if name not in self._held or held.version > self._held[name].version:
                self._held[name] = held
                if name == self._me:
                    self.value = held.value
                else:
                    self._conflicts.known[name] = held.value

    def _handle(self, sender: str, message: ApoMessage) -> None:
        lock = self._lock
        if isinstance(message, Init):
            self._overlay.add(sender, message.domain, message.constraints)
            self._link([sender])
        elif isinstance(message, Evaluate):
            self._requests[sender] = message
        elif isinstance(message, Wait | Evaluation):
            assert lock is not None
            assert (lock.holder[1], lock.number) == (self._me, message.session)
            lock.awaited.remove(sender)
            if isinstance(message, Evaluation):
                lock.joined.add(sender)
                self._learn(message.around)
        elif isinstance(message, Accept):
            assert lock is not None
            assert (lock.holder[1], lock.number) == (sender, message.session)
            self._lock = None
            self._learn(message.around | {self._me: message.held})
            for name in message.around.keys() & self._told.keys():  # the mediator tells them
                told = self._told[name]
                self._told[name] = Stand(message.held, told.priority, told.wants)

    def _act(self) -> Outbox:
        """Respond to the whole batch at once."""
        lock = self._lock
        if lock is not None and lock.holder[1] == self._me and not lock.awaited:
            self._conclude(lock)
        linked = len(self._peers) == len(self._told)
        violated = self._conflicts.violated(self.value)
        if linked:
            self._wants = self._has_work(violated)
        self._answer_requests()
        if linked and self._wants and self._lock is None and not self._expects_above(self._rank):
            self._resolve(violated)
        self._announce()
        out, self._out = self._out, []
        return out

    def _has_work(self, violated: list[int]) -> bool:
        return bool(violated)

    def _expects_above(self, rank: Rank) -> bool:
        return any(s.wants and (s.priority, name) > rank for name, s in self._peers.items())

    def _answer_requests(self) -> None:
        ranks = [(request.stand.priority, name) for name, request in self._requests.items()]
        for rank in sorted(ranks, reverse=True):
            name = rank[1]
            request = self._requests[name]
            if request.insist and self._lock is not None and self._lock.holder < rank:
                continue
            del self._requests[name]
            outranked = self._expects_above(rank) or (self._wants and self._rank > rank)
            if self._lock is not None or (outranked and not request.insist and not self._lean):
                self._send(name, Wait(self._stand(), request.session))
            else:
                self._lock = _Session(rank, request.session)
                around = {n: self._held[n] for n in self.view.neighbors if n in self._held}
                self._send(name, Evaluation(self._stand(), request.session, around))

    def _resolve(self, violated: list[int]) -> None:
        rank, constraints, known = self._rank, self.view.constraints, self._conflicts.known
        rivals = [n for i in violated for n in to_blame(constraints[i], known) if n != self._me]
        if all((self._peers[name].priority, name) < rank for name in rivals):
            value, cost = self._conflicts.best_other(self.value)
            if cost == 0:
                self._learn({self._me: Held(value, self._held[self._me].version + 1)})
                self._wants = False
                return
        self._mediate()

    def _has_grown(self) -> bool:
        return self._solver is None or len(self._solver.subproblem.domains) < len(
            self._overlay.good
        )

    def _prepare(self) -> None:
        """Decide a good list that has grown. Set `core` if it has no solution."""
        if self._has_grown():
            self._repeats = 0
            try:
                self._solver = self._solver_for(self._overlay.subproblem())
            except Unsatisfiable as proof:
                self.core = proof.core

    def _mediate(self) -> None:
        self._prepare()
        if self.core is None:
            self._open_session()

    def _open_session(self) -> None:
        self._sessions += 1
        self._repeats += 1
        others = [name for name in self._overlay.good if name != self._me]
        self._lock = _Session(self._rank, self._sessions, set(others), {self._me})
        request = Evaluate(self._stand(), self._sessions, insist=self._repeats > _PATIENCE)
        for name in others:
            self._send(name, request)
        self._link_eagerly()
        if not others:
            self._conclude(self._lock)

    def _conclude(self, session: _Session) -> None:
        """Choose a solution, hand it out, and link to those it harms."""
        assert self._solver is not None
        if not session.joined <= self._solver.subproblem.domains.keys():  # it was extended
            self._prepare()
            if self.core is not None:
                return
        overlay = self._overlay
        joined = {name: None for name in self._solver.subproblem.domains if name in session.joined}
        values = {name: held.value for name, held in self._held.items()}
        labels = {name: overlay.labels(name, joined, values, self.meter) for name in joined}
        solution = self._solver.choose(Preferences(values, labels))
        moved = {name: solution[name] for name in joined if solution[name] != values[name]}
        if self._lean:
            invited = lean.to_invite(overlay, joined, values, moved, self.meter)
            if invited := [name for name in invited if name not in self._told]:
                self._extend(session, invited)
                return
        self._hand_out(session, joined, moved)
        if not self._lean:
            self._link_harmed(joined, values | moved)
        self._link_if_repeating()

    def _extend(self, session: _Session, invited: list[str]) -> None:
        self._link(invited)
        session.awaited.update(invited)
        for name in invited:
            self._send(name, Evaluate(self._stand(), session.number))

    def _hand_out(self, session: _Session, joined: dict[str, None], moved: Assignment) -> None:
        """End a session with these new values."""
        self._learn({name: Held(v, self._held[name].version + 1) for name, v in moved.items()})
        self._lock = None
        self._wants = self._has_work(self._conflicts.violated(self.value))
        stand = self._stand()
        for name in joined:
            if name != self._me:
                around = {n: self._held[n] for n in self._overlay.neighbors(name) if n in joined}
                self._send(name, Accept(stand, session.number, self._held[name], around))

    def _link_harmed(self, joined: dict[str, None], values: dict[str, Value]) -> None:
        harmed = self._overlay.harmed(joined, values, self.meter)
        self._link(harmed)
        if harmed:
            self._link_eagerly()

    def _link_if_repeating(self) -> None:
        if self._repeats > _PATIENCE:
            self._link(name for name, _ in self._overlay.frontier.most_common(1))

    def _announce(self) -> None:
        """Send `ok?` to those who need it: values to neighbours, wishes to lower agents."""
        stand = self._stand()
        ok = Ok(stand)
        for name, told in self._told.items():
            if told == stand:
                continue
            peer = self._peers.get(name)
            rank = (peer.priority if peer else 0, name)
            held_back = told.wants and (told.priority, self._me) > rank
            holds_back = stand.wants and (stand.priority, self._me) > rank
            wish_changed = held_back != holds_back and (held_back or not self._lean)
            if wish_changed or (told.held != stand.held and self._follows_value(name)):
                self._send(name, ok)

    def _follows_value(self, name: str) -> bool:
        return name in self.view.neighbors


def _as_received(constraints: tuple[Constraint, ...]) -> tuple[Constraint, ...]:
    """A node reads a cost of 5 as 5.0. A simulated agent must send as many bytes as a node does."""
    if not any(isinstance(c, Table) or not c.hard for c in constraints):
        return constraints
    return json.decode(json.encode(constraints), type=tuple[Constraint, ...])


class ApoFlow(Apo):
    """APO whose mediators allocate sensors by cheapest-path flow."""

    Params = _Growth

    @classmethod
    def objection(cls, problem: Problem) -> str | None:
        return None if problem.is_allocation else "only allocates sensors to targets"

    def _method(self) -> Method:
        return "flow"
