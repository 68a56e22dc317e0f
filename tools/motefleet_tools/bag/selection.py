"""Choosing topics by MQTT filters, written as for `topic echo`."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

from paho.mqtt.matcher import MQTTMatcher

from motefleet.transport import names
from motefleet.transport.topics import ROOT, Topics
from motefleet.transport.wire import Stream

_WATCHED = ("control", "scenario", "status", "answer")
_STREAMS: dict[Stream, tuple[str, ...]] = {
    "notices": ("track", "shortage"),
    "journal": ("journal",),
}


def whole_filter(text: str, topics: Topics) -> str:
    """The MQTT filter that a user means."""
    if full := names.in_full(text):
        return names.check(full, listening=True)
    return names.resolve(text, topics, listening=True)


def matcher(filters: Iterable[str], topics: Topics) -> Callable[[str], bool]:
    tree: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
    for text in filters:
        tree[whole_filter(text, topics)] = True
    return lru_cache(2**16)(lambda topic: any(tree.iter_match(topic)))


class Selection:
    """What a recorder of these topics subscribes to, keeps, and fetches when it has missed it.

    It hears more than it keeps: how the run stands, and all of a numbered stream. The filters that
    this adds replace those that they cover, since a broker may deliver once for each that matches.
    """

    def __init__(self, texts: Iterable[str], topics: Topics) -> None:
        own = list(dict.fromkeys(whole_filter(text, topics) for text in texts))
        run, every = names.prefix(topics), f"{names.prefix(topics)}#"
        self.keep = None if own == [every] else matcher(own, topics)
        kinds = {topics.kind_of(each) for each in own if each.startswith(run)}
        any_run = any(each.startswith((f"{ROOT}/+", f"{ROOT}/#")) for each in own)
        any_kind = any_run or not kinds.isdisjoint(names.WILDCARDS)
        self.streams = [s for s, of in _STREAMS.items() if any_kind or not kinds.isdisjoint(of)]
        if any_kind:
            added = [f"{ROOT}/#" if any_run else every]
        else:
            numbered = [kind for stream in self.streams for kind in _STREAMS[stream]]
            added = [*map(topics.all_of, [*_WATCHED, *numbered, *["backlog"] * bool(numbered)])]
        covered = matcher(added, topics)
        self.filters = [*added, *(each for each in own if not covered(each))]
