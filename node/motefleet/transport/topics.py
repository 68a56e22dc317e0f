"""A run's topics. Nodes are named by their addresses, each of which is one topic level."""

import re

from motefleet.errors import InputError
from motefleet.model.addresses import node_address

ROOT = "motefleet"
LAUNCHER = "@launcher"
"""No node has this address, since an @ in a name is escaped."""
EVERYONE = "@all"
"""Every node reads `ask/@all`, and repeats its status. That is how tools learn who is alive."""


class Topics:
    def __init__(self, run: str) -> None:
        if not re.fullmatch(r"[\w.-]{1,64}", run, re.ASCII):
            raise InputError(
                f"the run name {run!r} must be 1 to 64 letters, digits, '.', '_' or '-'"
            )
        self.run = run
        self._prefix = f"{ROOT}/{run}/"
        self.control = f"{self._prefix}control"
        self.scenario = f"{self._prefix}scenario"

    def part(self, node: str) -> str:
        return f"{self._prefix}part/{node}"

    def status(self, node: str) -> str:
        return f"{self._prefix}status/{node}"

    def link(self, receiver: str, sender: str) -> str:
        return f"{self._prefix}link/{receiver}/{sender}"

    def journal(self, node: str) -> str:
        return f"{self._prefix}journal/{node}"

    def clock(self, node: str) -> str:
        return f"{self._prefix}clock/{node}"

    def fetch(self, node: str) -> str:
        return f"{self._prefix}fetch/{node}"

    def backlog(self, node: str) -> str:
        return f"{self._prefix}backlog/{node}"

    def notice(self, kind: str, target: str, node: str) -> str:
        """`kind` is "track" or "shortage". The target is given by the user's name."""
        return f"{self._prefix}{kind}/{node_address(target)}/{node}"

    def sense(self, node: str) -> str:
        return f"{self._prefix}sense/{node}"

    def task(self, node: str) -> str:
        return f"{self._prefix}task/{node}"

    def ask(self, node: str) -> str:
        """Questions to a node, or to `LAUNCHER`, which answers with the scenario."""
        return f"{self._prefix}ask/{node}"

    def answer(self, node: str) -> str:
        return f"{self._prefix}answer/{node}"

    def client(self, node: str) -> str:
        """Where a user's own node says that it is there."""
        return f"{self._prefix}client/{node}"

    def all_of(self, kind: str) -> str:
        return f"{self._prefix}{kind}/#"

    def kind_of(self, topic: str) -> str:
        return topic.removeprefix(self._prefix).partition("/")[0]

    def client_id(self, role: str) -> str:
        """Two clients with one id evict each other, so the id holds the run's name."""
        return f"{self._prefix}{role}"


def last_level(topic: str) -> str:
    return topic.rpartition("/")[2]
