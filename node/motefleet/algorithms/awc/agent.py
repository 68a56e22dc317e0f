"""The AWC agents. They differ in what has a priority, and in whom they write to and how.

`search` holds the algorithm, and the argument that it ends and that silence means a solution.
"""

from random import Random
from typing import Annotated, ClassVar

from msgspec import Meta

from motefleet.algorithms.agent import Agent, Batch, Message, Outbox, Parameters
from motefleet.algorithms.awc.agent_priority import AgentPrioritySearch
from motefleet.algorithms.awc.messages import News, Nogood, Ok
from motefleet.algorithms.awc.search import Search
from motefleet.model import LocalView
from motefleet.model.addresses import agent_of


class _Params(Parameters, frozen=True):
    counting: Annotated[
        bool,
        Meta(description="also prove a shortage by counting sensors, which the papers do not"),
    ] = True


class Awc(Agent):
    """Asynchronous weak-commitment search: at a dead end, learn a nogood and rise in priority."""

    messages: ClassVar[tuple[type[Message], ...]] = (Ok, Nogood)
    Params = _Params
    complete = True
    _search_class: ClassVar[type[Search]] = Search

    def __init__(self, view: LocalView, params: _Params, rng: Random) -> None:
        super().__init__(view, params, rng)
        self._search = self._search_class(
            view, self._agent_of, self.meter, rng, counting=params.counting
        )
        self.values = self._search.values

    def start(self) -> Outbox:
        return self.receive(())

    def receive(self, batch: Batch) -> Outbox:
        search = self._search
        for sender, message in batch:
            self._read(sender, message)
        search.settle()
        self.nogoods = len(search.nogoods)
        if search.refuted:
            self.core = ()
            return ()
        return self._write(search.news())

    def _agent_of(self, variable: str) -> str:
        return variable

    def _read(self, sender: str, message: Message) -> None:
        if isinstance(message, Ok):
            self._search.note(sender, message.stand)
        else:
            assert isinstance(message, Nogood)
            self._search.learn(message.literals)
            self._search.tally.add(message.demands)

    def _write(self, news: dict[str, News]) -> Outbox:
        out: list[tuple[str, Message]] = [
            (to, Nogood(nogood, told.demands))
            for to, told in news.items()
            for nogood in told.nogoods
        ]
        ok = Ok(self._search.stands[self.view.address])
        return out + [(to, ok) for to, told in news.items() if told.stands]


class MultiAwc(Awc):
    """AWC for agents with several variables, which each agent settles before it speaks."""

    messages = (News,)
    several_variables = True

    def _agent_of(self, variable: str) -> str:
        return agent_of(variable)

    def _read(self, sender: str, message: Message) -> None:
        assert isinstance(message, News)
        for name, stand in message.stands.items():
            self._search.note(name, stand)
        for nogood in message.nogoods:
            self._search.learn(nogood)
        self._search.tally.add(message.demands)

    def _write(self, news: dict[str, News]) -> Outbox:
        return news.items()


class AwcAp(MultiAwc):
    """AWC with a priority an agent, which rises only when it has no local solution."""

    _search_class = AgentPrioritySearch
