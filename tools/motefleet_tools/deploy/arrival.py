"""Wait at the hub for the nodes that `up` has started."""

from collections.abc import Collection
from time import monotonic, sleep

from motefleet.model.addresses import name_of
from motefleet.transport.session import Retained
from motefleet.transport.topics import Topics, last_level
from motefleet_tools.deploy.fleet import Fleet
from motefleet_tools.introspect.connection import Connection, Denied, Unanswered
from motefleet_tools.introspect.roll_call import ask_for_statuses

_GLANCE_S = 0.25


def await_nodes(fleet: Fleet, awaited: Collection[str], seconds: float) -> list[str]:
    """Those that have not answered when the time is up.

    Raises `Unanswered` if the hub is away, though one that `up` starts is given that time too.
    """
    deadline, topics, absent = monotonic() + seconds, Topics(fleet.run), dict.fromkeys(awaited)
    with _connect(fleet, topics, deadline if fleet.hub.host else 0) as connection:
        while absent and monotonic() < deadline:
            ask_for_statuses(connection, topics)
            for message in connection.listen(2 * _GLANCE_S):
                if message.payload and not isinstance(message, Retained):
                    absent.pop(name_of(last_level(message.topic)), None)
    return list(absent)


def _connect(fleet: Fleet, topics: Topics, deadline: float) -> Connection:
    while True:
        try:
            return Connection(fleet.broker, [topics.status("+"), topics.client("+")])
        except Unanswered as silence:
            if isinstance(silence, Denied) or monotonic() > deadline:
                raise
        sleep(_GLANCE_S)
