"""Stopping and updating a run that is under way, whether or not it has a launcher."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from time import monotonic
from typing import NamedTuple

from msgspec import json
from msgspec.structs import replace

from motefleet.errors import InputError
from motefleet.model.addresses import name_of, node_address
from motefleet.runtime.params import Ask
from motefleet.transport.broker import Broker
from motefleet.transport.session import Refused, Session
from motefleet.transport.topics import LAUNCHER, Topics, last_level
from motefleet.transport.wire import PROTOCOL, UNREADABLE, Control, Status
from motefleet_tools.launch.parts import Parts, clear_broker, revision_of, send_ended
from motefleet_tools.launch.standing import StandingRun
from motefleet_tools.scenario.document import restore
from motefleet_tools.scenario.update import differences, updated
from motefleet_tools.timeline.gaps import RECOVERY_S

_POLL_S = 0.05
_AGAIN_S = 2.0
_WAIT_S = 10.0
_LAST_SERIAL = 2**40


class Reach(NamedTuple):
    """The names of the nodes that have confirmed, and of those that have not."""

    confirmed: list[str]
    away: list[str]


def stop_run(run: StandingRun, broker: Broker, topics: Topics) -> Reach:
    nodes = [node_address(name) for name in restore(run.document, "the run").nodes]
    word = json.encode(Control(protocol=PROTOCOL, key=run.key, serial=_LAST_SERIAL, phase="stop"))
    launcher = run.launcher and _launcher_answers(broker, topics)
    with _session(broker, topics, topics.status("+")) as session:
        done = _confirmed(
            session,
            run.statuses,
            lambda _: session.publish(topics.control, word),
            lambda status: status.key == run.key and status.state in ("stopped", "failed"),
        )
        away = [node for node in nodes if node not in done]
        clear_broker(session, topics, run.about, nodes, away)
        if not launcher:
            session.publish(topics.control, b"", retain=True)
    return Reach([name_of(node) for node in nodes if node in done], [*map(name_of, away)])


def update_run(
    run: StandingRun, broker: Broker, topics: Topics, overrides: Mapping[str, object]
) -> tuple[dict[str, list[str]], Reach]:
    """What has changed, and who has it. With no change, nodes that are behind are brought up."""
    about = run.about
    if not about.whole:
        raise InputError("the run's log or true motion is too large for an update; launch it anew")
    old = restore(run.document, "the run")
    new = updated(old, overrides, about.simulated)
    nodes = [node_address(name) for name in new.nodes]
    if changes := differences(old, new):
        t = max(status.t for status in run.statuses.values())
        since = {node: then for node, then in about.since.items() if node in nodes}
        since |= {node_address(name): t for name in changes.get("added", ())}
        left = [
            (node, about.since.get(node, 0), t)
            for node in map(node_address, changes.get("removed", ()))
            if _may_have_estimated(run.statuses.get(node), about.since.get(node, 0))
        ]
        later = replace(about, revision=about.revision + 1, standing=True, since=since)
        about = revision_of(new, replace(later, removed=(*about.removed, *left)))
    parts = Parts(new, about, topics)
    removed = {*map(node_address, old.nodes), *run.statuses} - {*nodes}

    def send(behind: Collection[str] | None) -> None:
        if behind is None and about.standing:
            parts.leave_on_broker(session)
        for node in removed if behind is None else behind:
            if node in removed:
                send_ended(session, topics, about, node, "removed")
            elif node in nodes:
                parts.send(session, node)

    with _session(broker, topics, topics.status("+")) as session:
        done = _confirmed(
            session,
            run.statuses,
            send,
            lambda status: (status.key, status.revision) == (about.key, about.revision),
        )
    confirmed = [name_of(node) for node in nodes if node in done]
    return changes, Reach(confirmed, [name_of(node) for node in nodes if node not in done])


def _may_have_estimated(status: Status | None, since: float) -> bool:
    """Of a node that is away or has restarted, nobody can tell."""
    if status is None or status.report is None or status.began > since + RECOVERY_S:
        return True
    return bool(status.report.notices or status.report.values)


def _launcher_answers(broker: Broker, topics: Topics) -> bool:
    """A broker that restores retained messages from its disk may show one that is long dead."""
    with _session(broker, topics, topics.answer(LAUNCHER)) as session:
        deadline, asked = monotonic() + _AGAIN_S, False
        while monotonic() < deadline:
            if session.poll(_POLL_S):
                return True
            if session.connected and not asked:
                asked = True
                session.publish(topics.ask(LAUNCHER), json.encode(Ask("stop")))
    return False


@contextmanager
def _session(broker: Broker, topics: Topics, topic: str) -> Iterator[Session]:
    client_id = topics.client_id(f"operator/{os.urandom(4).hex()}")
    with closing(Session(broker, client_id, [topic])) as session:
        try:
            yield session
        except Refused as refusal:
            raise InputError(str(refusal)) from None


def _confirmed(
    session: Session,
    present: Collection[str],
    send: Callable[[Collection[str] | None], None],
    confirms: Callable[[Status], bool],
) -> set[str]:
    """Send, and send again to those that are behind, until all that are there have confirmed."""
    awaited, done, sent = set(present), set[str](), False
    deadline, send_at, settled_at = monotonic() + _WAIT_S, 0.0, monotonic() + _WAIT_S
    while (now := monotonic()) < deadline and (awaited - done or now < settled_at):
        for topic, payload in session.poll(_POLL_S):
            node = last_level(topic)
            with suppress(*UNREADABLE):
                if not payload:
                    awaited.discard(node)
                elif confirms(json.decode(payload, type=Status)):
                    done.add(node)
        if session.connected and now >= send_at:
            send(awaited - done if sent else None)
            settled_at = settled_at if sent else now + 10 * _POLL_S  # for nodes that were waiting
            send_at, sent = now + _AGAIN_S, True
    if not sent:
        raise InputError(f"cannot reach the broker at {session.broker}: {session.trouble}")
    return done
