"""The parts of a run as they go out to its nodes, and what a standing run leaves on the broker.

A standing run's parts and scenario are retained, so that a node or a tool that comes when no
launcher is there still finds them. So is the word that a node has been stopped or removed.
"""

import dataclasses
from collections.abc import Collection, Iterable
from copy import copy
from typing import Literal

from msgspec import json
from msgspec.structs import replace

from motefleet.errors import InputError
from motefleet.model.addresses import name_of
from motefleet.transport.session import Session
from motefleet.transport.topics import Topics
from motefleet.transport.wire import MOST_PAYLOAD, PROTOCOL, Part, Revision
from motefleet_tools.formats.readings import Log
from motefleet_tools.scenario.document import dump
from motefleet_tools.scenario.field import Field
from motefleet_tools.scenario.motion import Frames
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.scenario.world import World

_MOST_DOCUMENT = 2**19

Ended = Literal["stopped", "removed", "unknown"]


def revision_of(scenario: Scenario, about: Revision) -> Revision:
    """`about`, with this scenario as its document."""
    world, data = scenario.world, dump(scenario)
    if len(data) <= _MOST_DOCUMENT or world is None:
        return replace(about, document=json.decode(data))
    field = copy(world.field)
    field.image = None
    if len(data := _dump(scenario, field, world.truth, world.log)) <= _MOST_DOCUMENT:
        return replace(about, document=json.decode(data))
    lost = world.log is not None or any(world.truth)
    data = _dump(scenario, field, [], None)
    return replace(about, document=json.decode(data), whole=about.whole and not lost)


def _dump(scenario: Scenario, field: Field, truth: Frames, log: Log | None) -> bytes:
    assert scenario.world is not None
    old = scenario.world
    world = World(old.settings, field, truth, log, old.noise_given, ticks=old.ticks)
    return dump(dataclasses.replace(scenario, field=field, world=world))


class Parts:
    """The nodes `hosted` by a launcher end with it, so they need no copy of the scenario."""

    def __init__(
        self, scenario: Scenario, about: Revision, topics: Topics, hosted: Collection[str] = ()
    ) -> None:
        self.about, self._topics, self._hosted = about, topics, hosted
        world = scenario.world
        rate, text = (world.settings.rate, json.encode(about).decode()) if world else (1, "")
        self.each = {
            node: replace(
                part,
                key=about.key,
                journal=about.journal,
                standing=about.standing,
                launched=about.launched,
                revision=about.revision,
                since=about.since.get(node, 0),
                scenario="" if node in hosted else text,
            )
            for node, part in scenario.parts(
                scenario.cycle_limit, rate=rate, simulated=about.simulated
            ).items()
        }
        for node, part in self.each.items():
            if len(json.encode(part)) > MOST_PAYLOAD:
                limit = f"the limit of {MOST_PAYLOAD:,} bytes a message"
                raise InputError(f"the part of node {name_of(node)} is over {limit}; use sim")

    def send(self, session: Session, node: str, retain: bool = False) -> None:
        session.publish(self._topics.part(node), json.encode(self.each[node]), retain)

    def leave_on_broker(self, session: Session) -> None:
        session.publish(self._topics.scenario, json.encode(self.about), retain=True)
        for node in self.each:
            if node not in self._hosted:
                self.send(session, node, retain=True)


def send_ended(
    session: Session,
    topics: Topics,
    about: Revision,
    node: str,
    why: Ended,
) -> None:
    """Tell a node why it has no part."""
    word = Part(
        protocol=PROTOCOL, key=about.key, revision=about.revision, algorithm="", seed=0, ended=why
    )
    session.publish(topics.part(node), json.encode(word), retain=why != "unknown")


def clear_broker(
    session: Session, topics: Topics, about: Revision, nodes: Iterable[str], away: Collection[str]
) -> None:
    """At the end of a standing run. The nodes that are `away` must not resume it when they come."""
    session.publish(topics.scenario, b"", retain=True)
    for node in nodes:
        if node in away:
            send_ended(session, topics, about, node, "stopped")
        else:
            session.publish(topics.part(node), b"", retain=True)
