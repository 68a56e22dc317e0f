"""Which of a run's topics a broker's ACL denies.

MQTT 3.1.1 tells nobody of a denied message, so each kind of topic gets an empty probe, which must
come back. The probe is not retained and names no node. A kind on which a run's own messages arrive
is spared it. Each kind has its own connection, since some brokers hang up on what they deny.
"""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from time import monotonic

from motefleet.transport.broker import Broker
from motefleet.transport.names import KINDS, prefix
from motefleet.transport.session import Retained
from motefleet.transport.topics import Topics
from motefleet_tools.introspect.connection import Connection, Denied

_PROBE = "@doctor"
_AGAIN_S = 0.5
_POLL_S = 0.002


def denied_topics(broker: Broker, topics: Topics, listen: float, timeout: float) -> list[str]:
    """The filters, within the run, that this user may not read or may not write.

    It first listens for `listen` seconds, and then gives the probes `timeout` to come back.
    """
    names = {kind: kind + "/#" * bool(about.levels) for kind, about in KINDS.items()}
    allowed: set[str] = set()
    with ExitStack() as stack:
        links = {}
        for kind, name in names.items():
            with suppress(Denied):
                links[kind] = stack.enter_context(Connection(broker, [prefix(topics) + name]))
        allowed.update(_heard(links, listen))
        deadline = monotonic() + timeout
        while links and (left := deadline - monotonic()) > 0:
            for kind, link in links.items():
                link.publish(prefix(topics) + kind + f"/{_PROBE}" * KINDS[kind].levels, b"")
            allowed.update(_heard(links, min(left, _AGAIN_S)))
    return sorted(name for kind, name in names.items() if kind not in allowed)


def _heard(links: dict[str, Connection], seconds: float) -> Iterator[str]:
    """The kinds on which something arrives. They are taken out of `links`.

    A retained message counts for `control` and `scenario`, where a probe would deny that it exists.
    """
    deadline = monotonic() + seconds
    while links and monotonic() < deadline:
        for kind, link in list(links.items()):
            for message in link.poll(_POLL_S):
                if not (isinstance(message, Retained) and KINDS[kind].levels):
                    del links[kind]
                    yield kind
                    break
