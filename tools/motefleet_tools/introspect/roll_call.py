"""Which nodes of a run are alive: those that repeat their status when asked.

A retained status proves nothing. amqtt never notices a client that has lost power, and a bridged
broker that dies sends no wills for its clients. Nor does the lack of one: RabbitMQ gives a wildcard
no retained messages.
"""

from time import monotonic
from typing import NamedTuple

from msgspec import json

from motefleet.runtime.params import Ask
from motefleet.transport.broker import Broker
from motefleet.transport.session import Retained
from motefleet.transport.topics import EVERYONE, Topics, last_level
from motefleet_tools.introspect.connection import Connection

_FIRST_S = 2.0
_AGAIN_S = 1.0
# After the last news, how long to wait for a further node:
_SILENT_S = 3.0  # one that has left a status
_UNKNOWN_S = 1.0  # where no retained statuses say who is to come
_UNEXPECTED_S = 0.3


class Roll(NamedTuple):
    """The nodes' latest statuses, by topic."""

    alive: dict[str, bytes]
    silent: dict[str, bytes]
    asked: bool
    """False if the broker did not pass the question on."""


def ask_for_statuses(connection: Connection, topics: Topics, node: str = EVERYONE) -> None:
    connection.publish(topics.ask(node), json.encode(Ask("status")))


def call_roll(broker: Broker, topics: Topics, *, wait: bool = True) -> Roll:
    """Without `wait`, nodes that are slow to answer count as silent."""
    alive: dict[str, bytes] = {}
    silent: dict[str, bytes] = {}
    asked = any_retained = False
    with Connection(broker, [topics.status("+"), topics.client("+"), topics.ask(EVERYONE)]) as link:
        ask_for_statuses(link, topics)
        deadline, again_at = monotonic() + _FIRST_S, monotonic() + _AGAIN_S
        while (now := monotonic()) < deadline:
            if now >= again_at:  # the question or the answer may have been lost
                again_at = now + _AGAIN_S
                for node in map(last_level, silent):
                    ask_for_statuses(link, topics, node)
            before = len(alive), len(silent)
            for message in link.poll(min(deadline, again_at) - now):
                topic, payload = message
                if topic == topics.ask(EVERYONE):
                    asked = True
                    continue
                silent.pop(topic, None)
                old = isinstance(message, Retained) and topic not in alive
                any_retained |= old
                if payload:
                    (silent if old else alive)[topic] = payload
                else:
                    alive.pop(topic, None)
            if (len(alive), len(silent)) != before:
                rest = _UNEXPECTED_S if any_retained else _UNKNOWN_S
                deadline = monotonic() + (_SILENT_S if silent and wait else rest)
    return Roll(alive, silent, asked)
