"""A run's nodes and topics, from their statuses.

MQTT cannot list topics. A user's own node lists its own.
On a static problem a status names its node's peers, which gives the links;
the rest is what a short listen happens to hear.
"""

import warnings
from collections.abc import Collection
from contextlib import suppress
from itertools import zip_longest
from typing import Any

from msgspec import json
from paho.mqtt.client import topic_matches_sub

from motefleet.errors import InputError, unknown
from motefleet.model.addresses import name_of, node_address
from motefleet.transport.broker import Broker
from motefleet.transport.names import prefix, short, type_of
from motefleet.transport.topics import EVERYONE, Topics, last_level
from motefleet.transport.wire import UNREADABLE, ClientStatus, Report, Status
from motefleet_tools.introspect.connection import Connection
from motefleet_tools.introspect.roll_call import Roll, ask_for_statuses, call_roll

_MOST_NAMED = 20


def read_nodes(
    broker: Broker, topics: Topics, *, silent_too: bool = False
) -> dict[str, Status | ClientStatus]:
    """The nodes that are alive, users' own among them, by the users' names, sorted.

    `silent_too` adds those that have left a status, and does not wait for them to answer.
    """
    roll = call_roll(broker, topics, wait=not silent_too)
    latest = roll.alive | roll.silent if silent_too or not roll.asked else roll.alive
    if roll.silent and not silent_too:
        warnings.warn(_about_the_silent(roll), stacklevel=2)
    statuses: dict[str, Status | ClientStatus] = {}
    for topic, payload in sorted(latest.items()):
        kind: type[Status] | type[ClientStatus]
        kind = ClientStatus if topics.kind_of(topic) == "client" else Status
        try:
            statuses[name_of(last_level(topic))] = json.Decoder(kind).decode(payload)
        except UNREADABLE:
            warnings.warn(f"{short(topic, topics)} holds no readable status", stacklevel=2)
    return dict(sorted(statuses.items()))


def _about_the_silent(roll: Roll) -> str:
    names = sorted(name_of(last_level(topic)) for topic in roll.silent)
    more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    listed = ", ".join(names[:_MOST_NAMED]) + more
    if roll.asked:
        return f"not listed, since they left a status but do not answer: {listed}"
    return f"the broker denies this user ask/{EVERYONE}, so these may be dead: {listed}"


def state_of(status: Status | ClientStatus) -> str:
    if isinstance(status, Status):
        return status.state
    return "running" if status.ready else "starting"


def pick(name: str, nodes: Collection[str]) -> str:
    """The node that a user means, who may write it with ROS's slash or as it is in a topic."""
    bare = name.removeprefix("/")
    for candidate in (name, bare, *(node for node in nodes if node_address(node) == bare)):
        if candidate in nodes:
            return candidate
    raise InputError(unknown("node", bare, nodes) + ("" if nodes else "; no node is on the broker"))


def list_topics(broker: Broker, topics: Topics, seconds: float, hidden: bool = False) -> list[str]:
    """In full, and sorted. `hidden` adds those on which each node is set up and questioned."""
    latest: dict[str, bytes] = {}
    with Connection(broker, [f"{prefix(topics)}#"]) as connection:
        ask_for_statuses(connection, topics)
        latest.update(connection.listen(seconds))
    found = {topic for topic, payload in latest.items() if payload}
    for topic, payload in latest.items():
        if topic == topics.status(node := last_level(topic)):
            with suppress(*UNREADABLE):
                status = json.decode(payload, type=Status)
                found.update(*_topics_of(node, status, topics))
        elif topic == topics.client(node):
            with suppress(*UNREADABLE):
                found.update(json.decode(payload, type=ClientStatus).publishers)
    quiet = () if hidden else ("part", "ask", "answer")
    return sorted(topic for topic in found if topics.kind_of(topic) not in quiet)


def describe(
    broker: Broker, topics: Topics, name: str, status: Status | ClientStatus, seconds: float
) -> dict[str, Any]:
    """A node's status, with the topics that it implies and those heard within `seconds`."""
    if isinstance(status, ClientStatus):
        listed = {"subscribers": status.subscribers, "publishers": status.publishers}
        return {"name": name, "state": state_of(status), "priorities": status.priorities} | listed
    node, report = node_address(name), status.report or Report()
    reads, writes = _topics_of(node, status, topics)
    inbound = [topics.link(node, "+"), topics.sense(node)]
    outbound = [f"{prefix(topics)}+/+/{node}", topics.journal(node), topics.task(node)]
    with Connection(broker, inbound + outbound) as connection:
        for topic, _ in connection.listen(seconds):
            read = any(topic_matches_sub(wanted, topic) for wanted in inbound)
            (reads if read else writes).add(topic)
    peers = {last_level(topic) for topic in reads if topics.kind_of(topic) == "link"}
    return {
        "name": name,
        "state": status.state,
        "round": status.round,
        "values": report.values,
        "serving": report.serving,
        "error": status.error,
        "messages": report.messages + report.other_messages,
        "publishes": status.publishes,
        "rejected": status.rejected,
        "peers": sorted(map(name_of, peers)),
        "subscribers": sorted(reads),
        "publishers": sorted(writes),
    }


def describe_topic(broker: Broker, topics: Topics, wanted: str, seconds: float) -> dict[str, Any]:
    """The nodes that declare a topic or filter, and those heard on it within `seconds`."""
    publishers, subscribers = set[str](), set[str]()
    nodes = read_nodes(broker, topics)
    with Connection(broker, [wanted]) as connection:
        heard = {topic for topic, payload in connection.listen(seconds) if payload}
    for name, status in nodes.items():
        node = node_address(name)
        if isinstance(status, ClientStatus):
            reads, writes = {*status.subscribers}, {*status.publishers}
        else:
            reads, writes = _topics_of(node, status, topics)
            reads |= {topics.link(node, "+"), topics.client("+")}
            writes |= {topic for topic in heard - reads if last_level(topic) == node}
            writes -= {topics.sense(node)}
        if any(_overlap(wanted, topic) for topic in writes):
            publishers.add(name)
        if any(_overlap(wanted, topic) for topic in reads):
            subscribers.add(name)
    listed = {"publishers": sorted(publishers), "subscribers": sorted(subscribers)}
    return {"topic": wanted, "type": type_of(wanted)} | listed


def _overlap(first: str, second: str) -> bool:
    """Whether some topic fits both filters."""
    for a, b in zip_longest(first.split("/"), second.split("/")):
        if "#" in (a, b):
            return True
        if None in (a, b) or (a != b and "+" not in (a, b)):
            return False
    return True


def _topics_of(node: str, status: Status, topics: Topics) -> tuple[set[str], set[str]]:
    """What a node reads and writes. A link is used both ways, if only for acknowledgements."""
    peers = {*status.sent, *status.received} - {node}
    reads = {topics.ask(node), topics.ask(EVERYONE), topics.control, topics.part(node)}
    writes = {topics.answer(node), topics.status(node)}
    return (
        reads | {topics.link(node, peer) for peer in peers},
        writes | {topics.link(peer, node) for peer in peers},
    )
