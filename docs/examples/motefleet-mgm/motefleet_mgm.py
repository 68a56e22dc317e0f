"""An algorithm as a plugin. docs/plugins.md says how to install it."""

from collections import deque
from typing import Annotated

from msgspec import Meta

from motefleet.algorithms import Agent, Conflicts, Message, Parameters
from motefleet.model import Value


class Ok(Message, frozen=True):
    value: Value


class Gain(Message, frozen=True):
    gain: float


class Mgm(Agent):
    """Maximum Gain Message: the greatest gain in each neighbourhood moves."""

    messages = (Ok, Gain)

    class Params(Parameters, frozen=True):
        threshold: Annotated[float, Meta(ge=0, description="a move must gain more than this")] = 0

    @classmethod
    def objection(cls, problem):
        return None  # Conflicts weighs costs too, so any problem will do

    def start(self):
        self.conflicts = Conflicts(self)
        self.queues = {name: deque() for name in self.view.neighbors}
        if not self.queues:  # nobody will ever write to this agent
            self.plan()
            self.move({})
        return self.to_neighbors(Ok(self.value))

    def receive(self, batch):
        for sender, message in batch:
            self.queues[sender].append(message)
        # A neighbour may be a step ahead, so take one message from each, once all are here.
        while all(self.queues.values()):
            heard = {name: queue.popleft() for name, queue in self.queues.items()}
            if all(isinstance(message, Ok) for message in heard.values()):
                self.conflicts.known = {name: ok.value for name, ok in heard.items()}
                self.plan()
                yield from self.to_neighbors(Gain(self.gain))
            else:
                self.move(heard)
                yield from self.to_neighbors(Ok(self.value))

    def plan(self):
        self.best, cost = self.conflicts.best_other(self.value)
        self.gain = max(0, self.conflicts.cost(self.value) - cost)

    def move(self, gains):
        mine = (self.gain, self.view.address)  # the address breaks ties
        wins = all(mine > (theirs.gain, name) for name, theirs in gains.items())
        if wins and self.gain > self.params.threshold:
            self.value = self.best
