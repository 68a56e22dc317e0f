"""Summing a bag up: what it holds, and what it lacks."""

import os
from collections import Counter
from datetime import UTC, datetime

from msgspec import Struct

from motefleet.errors import InputError
from motefleet.transport.wire import UNREADABLE
from motefleet_tools.bag import layout
from motefleet_tools.bag.capture import streams_before
from motefleet_tools.bag.reader import Bag
from motefleet_tools.bag.schemas import schema_name, type_of
from motefleet_tools.timeline.gaps import Gap
from motefleet_tools.timeline.streams import Streams

_EARLIER_PARTS = "earlier parts of the bag are deleted or missing"


class PartInfo(Struct):
    name: str
    size: int
    start_s: float
    truncated: bool


class TopicInfo(Struct):
    topic: str
    type: str | None
    messages: int
    bytes: int


class Info(Struct, kw_only=True):
    path: str
    size: int
    format: int
    version: str
    source: str
    run: str
    scenario: str | None
    algorithm: str | None
    seed: int | None
    status: str | None
    truncated: bool
    start: datetime
    duration_s: float
    messages: int
    topics: list[TopicInfo]
    parts: list[PartInfo]
    missing_parts: int
    """Those before its last that are not there."""
    gaps: list[Gap]


def info_of(bag: Bag) -> Info:
    counts: Counter[str] = Counter()
    sizes: Counter[str] = Counter()
    streams, end = streams_before(bag.parts[0], bag.topics), bag.start
    first = streams.t if bag.label.source != "sim" else bag.start
    for time, topic, payload in bag.messages():
        streams.take(time, topic, payload)
        counts[topic] += 1
        sizes[topic] += len(payload)
        end = max(end, time)
    label, scenario, result = bag.label, bag.scenario(), bag.result()
    until = max([streams.t, *(gap.end for gap in (result.gaps if result else ()))])
    if until > streams.t:  # the run went on after the last that the recorder heard
        streams.cut_off()
    gaps = _recorders_gaps(bag) if label.filtered else streams.gaps(until)
    if label.source == "sim":  # its statuses do not show the outages
        gaps = [*result.gaps] if result else []
    gaps = [gap for gap in gaps if gap.end > first]  # protocol 1 gave no times, so shows none
    if label.part:
        gaps.insert(0, Gap(0, round(first, 3), _EARLIER_PARTS))
    types = {topic: type_of(topic, bag.topics) for topic in sorted(counts)}
    parts = [
        PartInfo(_text(p.path.name), p.path.stat().st_size, p.label.start, p.cut is not None)
        for p in bag.parts
    ]
    return Info(
        path=_text(bag.path),
        size=sum(part.size for part in parts),
        format=label.format,
        version=label.version,
        source=label.source,
        run=label.run,
        scenario=scenario.name if scenario else None,
        algorithm=scenario.algorithm if scenario else label.algorithm,
        seed=scenario.settings.seed if scenario else label.seed,
        status=result.status if result else None,
        truncated=bag.cut is not None,
        start=datetime.fromtimestamp(label.origin / 1e9 + bag.start, UTC),
        duration_s=round(end - bag.start, 6),
        messages=counts.total(),
        topics=[
            TopicInfo(topic, schema_name(kind) if kind else None, counts[topic], sizes[topic])
            for topic, kind in types.items()
        ],
        parts=parts,
        missing_parts=bag.missing_parts,
        gaps=gaps,
    )


def _recorders_gaps(bag: Bag) -> list[Gap]:
    """Numbers are missing from a bag of some topics anyway, so only its recorder could tell."""
    streams = Streams(bag.topics)
    if (saved := bag.attachment(layout.STREAMS)) is not None:
        try:
            streams.load(saved)
        except UNREADABLE as error:
            raise InputError(f"{bag.path}: its {layout.STREAMS} cannot be read") from error
    return streams.gaps()


def _text(path: os.PathLike[str] | str) -> str:
    return os.fsencode(path).decode(errors="replace")
