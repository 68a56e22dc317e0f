"""Which topics each kind of user may read and write, in a run of any name.

A node writes only topics that end in its own address, which is what lets the broker vouch for the
sender of a frame. A bridge stands in for the nodes behind it, and has just their permissions.
"""

from collections.abc import Iterable
from typing import NamedTuple

from motefleet.model.addresses import node_address
from motefleet.transport.names import KINDS
from motefleet.transport.topics import EVERYONE, LAUNCHER, ROOT, Topics

_TOPICS = Topics("RUN")
_RETAINED = ("control", "scenario", "part", "status", "client")
_FOR_SCRIPTS = ("client", "log", "ask", "answer", "sense", "task")
"""With the other kinds under its own name, a script would pass for a sensor or the operator."""


class Permissions(NamedTuple):
    read: frozenset[str]
    write: frozenset[str]
    deny: frozenset[str] = frozenset()
    """Neither read nor written, whatever the wildcards of the other two allow."""

    def each(self, read: str, write: str, both: str) -> list[tuple[str, str]]:
        """Every topic once, in order, with the word for what is allowed on it."""
        words = dict.fromkeys(self.read, read) | dict.fromkeys(self.write, write)
        return sorted((words | dict.fromkeys(self.read & self.write, both)).items())


def operator_permissions(sense_topics: Iterable[str]) -> Permissions:
    """It may read what the hardware publishes, wherever that is."""
    return Permissions(frozenset([f"{ROOT}/#", *sense_topics]), frozenset([f"{ROOT}/#"]))


def node_permissions(name: str, sense_topics: Iterable[str | None]) -> Permissions:
    """`sense_topics` are where its hardware publishes. None is the usual place."""
    node, t = node_address(name), _TOPICS
    read = [t.control, t.part(node), t.link(node, "+"), t.ask(node), t.ask(EVERYONE), t.client("+")]
    read += [t.scenario, t.clock("+"), t.fetch(node)]
    read += [topic or t.sense(node) for topic in sense_topics]
    write = [t.status(node), t.link("+", node), t.journal(node), t.task(node), t.answer(node)]
    write += [t.clock(node), t.backlog(node)]
    write += [t.all_of(kind).replace("#", f"+/{node}") for kind in ("track", "shortage")]
    return Permissions(_in_any_run(read), _in_any_run(write))


def sensor_permissions(name: str, sense_topics: Iterable[str | None]) -> Permissions:
    node = node_address(name)
    write = [topic or _TOPICS.sense(node) for topic in sense_topics]
    return Permissions(_in_any_run([_TOPICS.task(node)]), _in_any_run(write))


def script_permissions(name: str, drives: Iterable[str]) -> Permissions:
    """A user's own node reads all but the links, and writes `WORD/NAME` for any word."""
    t, run = _TOPICS, f"{ROOT}/{_TOPICS.run}"
    read = [t.control, t.scenario, f"{run}/+/+", t.all_of("track"), t.all_of("shortage")]
    write = [f"{run}/+/{node_address(name)}", *(t.sense(node_address(s)) for s in drives)]
    deny = [f"{run}/{kind}/{node_address(name)}" for kind in KINDS if kind not in _FOR_SCRIPTS]
    return Permissions(_in_any_run(read), _in_any_run(write), _in_any_run(deny))


def recorder_permissions(run: str) -> Permissions:
    """It reads one run, and asks only for what it has missed and for the scenario."""
    t = Topics(run)
    return Permissions(frozenset([f"{ROOT}/{run}/#"]), frozenset([t.fetch("+"), t.ask(LAUNCHER)]))


def joined(permissions: Iterable[Permissions]) -> Permissions:
    listed = list(permissions)
    return Permissions(
        frozenset(topic for each in listed for topic in each.read),
        frozenset(topic for each in listed for topic in each.write),
        frozenset(topic for each in listed for topic in each.deny),
    )


def is_retained(topic: str) -> bool:
    return topic.startswith(tuple(f"{ROOT}/+/{kind}" for kind in _RETAINED))


def _in_any_run(topics: Iterable[str]) -> frozenset[str]:
    run = f"{ROOT}/{_TOPICS.run}/"
    return frozenset(f"{ROOT}/+/{t.removeprefix(run)}" if t.startswith(run) else t for t in topics)
