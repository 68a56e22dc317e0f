"""Checks of a broker and of this machine, each with its remedy.

A check fails only where a launch would. The round trip uses the topic on which a launcher probes
its broker. No check leaves anything retained.
"""

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from math import inf
from pathlib import Path
from time import monotonic
from typing import Literal, NamedTuple

from msgspec import json

from motefleet.errors import InputError
from motefleet.model.addresses import name_of
from motefleet.transport.broker import Broker
from motefleet.transport.local_runs import local_runs
from motefleet.transport.names import prefix, short
from motefleet.transport.topics import Topics, last_level
from motefleet.transport.wire import UNREADABLE, Status
from motefleet_tools.introspect.access import denied_topics
from motefleet_tools.introspect.connection import Connection, Denied, Unanswered
from motefleet_tools.introspect.locate import locate
from motefleet_tools.launch.local_broker import BrokerFailed, LocalBroker, find_mosquitto

_SPARE_FILES = 64
_SPARE_PROCESSES = 16
_AGAIN_S = 0.5
_RETAINED_S, _TRAFFIC_S = 0.3, 1.5
_MOST_NAMED = 5


class Check(NamedTuple):
    name: str
    outcome: Literal["ok", "warning", "failed", "skipped"]
    found: str
    remedy: str | None = None


def examine(broker: Broker | None, run: str | None, nodes: int, timeout: float) -> Iterator[Check]:
    """With no broker given, check those of this user's launches, or else one started for it."""
    running: Sequence[tuple[Broker, Topics]] = ()
    if broker is not None:
        running = [(broker, Topics("default" if run is None else run))]
    elif run is not None:
        running = [locate(None, run)]
    else:
        try:
            running = [(note.broker, Topics(note.run)) for note in local_runs()]
        except InputError as error:
            yield Check("finding runs", "warning", str(error), "until then, give --broker URL")
    for address, topics in running:
        yield from _broker(address, topics, timeout, "answers")
    if not running:
        yield from _own_broker(timeout)
    else:
        yield _mosquitto()
    yield from _limits(nodes)


def _own_broker(timeout: float) -> Iterator[Check]:
    with closing(LocalBroker()) as own:
        try:
            with warnings.catch_warnings(record=True) as fallback:
                warnings.simplefilter("always")
                address = own.start()
        except (BrokerFailed, OSError) as error:
            remedy = "allow listening on 127.0.0.1, or launch with --broker amqtt or --broker URL"
            yield Check("broker", "failed", str(error), remedy)
            return
        yield from _broker(address, Topics("default"), timeout, f"({own.kind}, started for this)")
    yield Check("mosquitto", "warning", str(fallback[0].message)) if fallback else _mosquitto()


def _broker(broker: Broker, topics: Topics, timeout: float, words: str) -> Iterator[Check]:
    echo = f"{topics.control}/{os.urandom(4).hex()}"
    reached = Check("broker", "ok", f"{broker} {words}")
    try:
        with Connection(broker, [echo]) as connection:
            checks = [Check("credentials", "ok", "accepted")]
            checks.append(_round_trip(connection, echo, timeout))
        checks += _access(broker, topics, timeout)
    except InputError as error:
        reached = Check("broker", "skipped", f"{broker} was not tried")
        remedy = "restore the file, or make a fleet's secrets with motefleet broker config"
        checks = [
            Check("credentials", "failed", str(error), remedy),
            Check("round trip", "skipped", "not connected"),
        ]
    except Denied as denial:
        remedy = (
            "give --user and --password-file, or --fleet FILE for a fleet's secrets, "
            "or add this user to the broker's lists"
        )
        checks = [
            Check("credentials", "failed", str(denial.strerror), remedy),
            Check("round trip", "skipped", "not connected"),
        ]
    except Unanswered as silence:
        remedy = (
            "check host, port, TLS and firewall, and that the broker runs; "
            "Mosquitto 2 takes remote clients only with a `listener` line"
        )
        reached = Check("broker", "failed", str(silence), remedy)
        checks = [Check(name, "skipped", "not connected") for name in ("credentials", "round trip")]
    yield from (reached, *checks)


def _round_trip(connection: Connection, echo: str, timeout: float) -> Check:
    deadline = monotonic() + timeout
    sent: dict[bytes, float] = {}
    while (left := deadline - monotonic()) > 0:
        sent[token := b"%d" % len(sent)] = monotonic()
        connection.publish(echo, token)
        for _, payload in connection.listen(min(left, _AGAIN_S)):
            if payload in sent:
                return Check("round trip", "ok", f"{1000 * (monotonic() - sent[payload]):.1f} ms")
    run = echo.rsplit("/", 2)[0]
    return Check(
        "round trip",
        "failed",
        f"nothing published under {run}/control/ came back within {timeout:g} s",
        f"an ACL denies in silence: give this user `topic readwrite {run}/#`, or check --run",
    )


def _access(broker: Broker, topics: Topics, timeout: float) -> list[Check]:
    """What the ACL denies this user, and what the nodes say that it denies them."""
    statuses: dict[str, bytes] = {}
    with suppress(Denied), Connection(broker, [topics.status("+")]) as connection:
        statuses.update(connection.listen(_RETAINED_S))
    listen = _TRAFFIC_S if statuses else _RETAINED_S
    checks = [Check("topics", "ok", f"all under {prefix(topics)} may be read and written")]
    if denied := denied_topics(broker, topics, listen, timeout):
        found = f"under {prefix(topics)}, this user may not read or not write {', '.join(denied)}"
        remedy = f"allow `topic readwrite {prefix(topics)}#`, and remove any `topic deny` for these"
        checks = [Check("topics", "failed", found, remedy)]
    complaints = []
    for topic, payload in sorted(statuses.items()):
        with suppress(*UNREADABLE):
            if own := [short(t, topics) for t in json.decode(payload, type=Status).denied]:
                complaints.append(f"{name_of(last_level(topic))} is denied {', '.join(own)}")
    if complaints:
        more = len(complaints) - _MOST_NAMED
        found = "; ".join(complaints[:_MOST_NAMED]) + f"; and {more} more nodes" * (more > 0)
        remedy = "allow these to the nodes' users; motefleet broker config writes such an ACL"
        checks.append(Check("nodes", "failed", found, remedy))
    return checks


def _mosquitto() -> Check:
    if program := find_mosquitto():
        return Check("mosquitto", "ok", program)
    found = "not installed, so launch uses amqtt, which is slower"
    return Check("mosquitto", "warning", found, "apt install mosquitto, or brew install mosquitto")


def _limits(nodes: int) -> Iterator[Check]:
    if sys.platform == "win32":
        return
    import resource

    def size(limit: int) -> float:
        return inf if limit == resource.RLIM_INFINITY else limit

    # A launch's own broker raises its soft limit by itself, so only the hard one can stop it.
    files = size(resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    remedy = "raise nofile in /etc/security/limits.conf, or LimitNOFILE in a systemd unit"
    yield _enough("open files", files, nodes + _SPARE_FILES, nodes, remedy)
    processes = min(size(resource.getrlimit(resource.RLIMIT_NPROC)[0]), _room_in_cgroup())
    remedy = "raise `ulimit -u`, systemd's TasksMax or the container's pids limit, or use sim"
    yield _enough("processes", processes, nodes + _SPARE_PROCESSES, nodes, remedy)


def _enough(name: str, limit: float, needed: int, nodes: int, remedy: str) -> Check:
    allowed = "no limit" if limit == inf else f"{limit:,} allowed"
    found = f"{allowed}; {nodes:,} nodes need about {needed:,}"
    return Check(name, "ok", found) if limit >= needed else Check(name, "failed", found, remedy)


def _room_in_cgroup() -> float:
    """How many more processes Linux's control groups allow, of this one and those above it."""
    room = inf
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for level in (group, *group.parents) if controller in ("", "pids") else ():
                folder = Path("/sys/fs/cgroup", controller, level)
                with suppress(OSError, ValueError):  # no such limit, or "max"
                    most, used = (
                        int((folder / f"pids.{n}").read_text()) for n in ("max", "current")
                    )
                    room = min(room, most - used)
    return room
