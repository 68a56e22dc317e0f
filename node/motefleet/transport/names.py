"""Topics as a user writes them, and what each kind carries.

A name that begins with `motefleet/` or `$` is taken as it stands. Any other is relative to the run,
with or without a leading slash, and may hold users' names as they are or percent-encoded.
"""

import warnings
from difflib import get_close_matches
from typing import NamedTuple
from urllib.parse import unquote

from motefleet.errors import InputError, unknown
from motefleet.model.addresses import node_address
from motefleet.transport.topics import EVERYONE, LAUNCHER, ROOT, Topics

WILDCARDS = ("+", "#")
_MOST_BYTES = 65_535


class Kind(NamedTuple):
    type: str
    levels: int
    """How many levels follow the kind's own."""
    retained: bool = False


KINDS = {
    "control": Kind("Control", 0, retained=True),
    "status": Kind("Status", 1, retained=True),
    "part": Kind("Part", 1),
    "scenario": Kind("Revision", 0),
    "clock": Kind("Beacon", 1),
    "fetch": Kind("Fetch", 1),
    "backlog": Kind("Backlog", 1),
    "link": Kind("Frame", 2),
    "journal": Kind("Journal", 1),
    "track": Kind("Estimate", 2),
    "shortage": Kind("Shortage", 2),
    "sense": Kind("Readings", 1),
    "task": Kind("Task", 1),
    "ask": Kind("Ask", 1),
    "answer": Kind("Answer", 1),
    "client": Kind("ClientStatus", 1, retained=True),
    "log": Kind("LogRecord", 1),
}


def prefix(topics: Topics) -> str:
    return f"{ROOT}/{topics.run}/"


def in_full(name: str) -> str | None:
    """The topic, if the name is not relative."""
    bare = name.removeprefix("/")
    return bare if bare.startswith((f"{ROOT}/", "$")) else None


def resolve(name: str, topics: Topics, *, listening: bool) -> str:
    """The topic of a relative name. To a listener, `track/t3` is all that lies below it."""
    first, *rest = check(name, listening=listening).strip("/").split("/")
    if not first:
        raise InputError(f"{name!r} names no topic; '#' is all of the run's topics")
    rest = [x if x in (*WILDCARDS, LAUNCHER, EVERYONE) else node_address(unquote(x)) for x in rest]
    if listening and first in KINDS and len(rest) < KINDS[first].levels and "#" not in rest:
        rest.append("#")
    elif listening and first not in (*KINDS, *WILDCARDS):
        rest = rest or ["#"]  # a user's node ends its topics with its own name
        if get_close_matches(first.lower(), KINDS, cutoff=0.75):
            hint = unknown("kind of topic", first, KINDS)
            warnings.warn(f"{hint} (listening anyway)", stacklevel=2)
    return check(prefix(topics) + "/".join([first, *rest]), listening=listening)


def check(topic: str, *, listening: bool) -> str:
    """The topic itself, if MQTT allows it. A broker hangs up on one that it does not."""
    if not topic or not topic.isprintable() or len(topic.encode()) > _MOST_BYTES:
        raise InputError(f"the topic {topic[:80]!r} is empty, too long or not printable")
    levels = topic.split("/")
    wild = [level for level in levels if "+" in level or "#" in level]
    if wild and not listening:
        raise InputError(f"cannot publish to {topic!r}, which has a wildcard")
    if "#" in levels[:-1] or any(level not in WILDCARDS for level in wild):
        raise InputError(
            f"the topic {topic!r}: + stands for one whole level, and # for all the last ones; "
            "in a name, write them as %2B and %23"
        )
    return topic


def short(topic: str, topics: Topics | None) -> str:
    """A topic as it is shown, which `resolve` reads back."""
    if topics is None or not topic.startswith(prefix(topics)):
        return topic
    return "/" + topic.removeprefix(prefix(topics))


def kind_of(topic: str) -> Kind | None:
    levels = topic.split("/")
    kind = KINDS.get(levels[2]) if levels[0] == ROOT and levels[2:] else None
    return kind if kind is not None and len(levels) == 3 + kind.levels else None


def type_of(topic: str) -> str:
    """Of a topic or a filter in full. Users' nodes publish JSON, under their own names."""
    if topic.endswith(f"/answer/{LAUNCHER}"):
        return "Scenario"
    root, _, first, *_ = [*topic.split("/"), "", ""]
    if root == ROOT and first in KINDS and (kind_of(topic) or topic.endswith("#")):
        return KINDS[first].type
    own = root == ROOT and first not in (*KINDS, *WILDCARDS) and topic.count("/") == 3
    return "JSON" if own else "unknown"
