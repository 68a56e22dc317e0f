"""The spans of a run from which something is missing, and why."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from msgspec import Struct, field

from motefleet.model.addresses import name_of

DOWN = "no word from {}"
OFF_THE_BROKER = "the broker was out of reach of {}"
STALLED = "a stall of {}"
EXPIRED = "{what} no longer in the backlog of {{}}"
UNFETCHED = "{what} that could not be fetched from {{}}"
RECOVERY_S = 5.0
"""Seconds that tracks may take to resume after an outage."""
_UNDER_WAY_S = 1.0  # an outage also takes the estimates that were not yet published

_MOST_SPANS = 500
_MOST_NAMED = 8


class Gap(Struct, frozen=True):
    """In the scenario's seconds."""

    start: float = field(name="from")
    end: float = field(name="to")
    cause: str

    def __str__(self) -> str:
        return f"{self.start:.1f} to {self.end:.1f} s ({self.cause})"


def in_words(gaps: Sequence[Gap]) -> str:
    """For a warning, which names the first few."""
    more = f"; and {len(gaps) - _MOST_NAMED} more" if gaps[_MOST_NAMED:] else ""
    return f"something is missing from {'; '.join(map(str, gaps[:_MOST_NAMED]))}{more}"


class Span(NamedTuple):
    start: float
    end: float
    nodes: frozenset[str]


class Gaps:
    """Spans of one cause that overlap become one. So do the two nearest, if there are too many."""

    def __init__(self) -> None:
        self.spans: dict[str, list[Span]] = {}

    def add(self, start: float, end: float, cause: str, node: str) -> None:
        """`cause` has `{}` where the nodes' names go."""
        spans = self.spans.get(cause, [])
        new = Span(max(start, 0), max(end, start, 0), frozenset([node]))
        apart = [span for span in spans if span.end < new.start or span.start > new.end]
        new = _joined([new, *(s for s in spans if s.end >= new.start and s.start <= new.end)])
        self.spans[cause] = spans = sorted([*apart, new], key=lambda span: span.start)
        if len(spans) > _MOST_SPANS:
            at = min(range(len(spans) - 1), key=lambda i: spans[i + 1].start - spans[i].end)
            spans[at : at + 2] = [_joined(spans[at : at + 2])]

    def add_outage(self, start: float, end: float, cause: str, node: str) -> None:
        """The gap of an outage begins a little earlier than that, and ends later."""
        self.add(start - _UNDER_WAY_S, end + RECOVERY_S, cause, node)

    def copy(self) -> "Gaps":
        other = Gaps()
        other.spans = dict(self.spans)
        return other

    def until(self, end: float) -> list[Gap]:
        """In order, and cut off at the end of the run."""
        return sorted(self._each(end), key=lambda gap: (gap.start, gap.end, gap.cause))

    def _each(self, end: float) -> Iterator[Gap]:
        for cause, spans in self.spans.items():
            for span in (span for span in spans if span.start <= end):
                names = sorted(map(name_of, span.nodes))
                more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
                words = cause.format(", ".join(names[:_MOST_NAMED]) + more)
                yield Gap(round(span.start, 3), round(min(span.end, end), 3), words)


def _joined(spans: Iterable[Span]) -> Span:
    starts, ends, nodes = zip(*spans, strict=True)
    return Span(min(starts), max(ends), frozenset().union(*nodes))
