"""What has gone wrong with a node's sources, in a list that stays short over weeks.

Whoever watches warns of each text that is new to them. So a failure that keeps recurring keeps its
text. One that comes back after a quiet minute gets a new text, which says how often it has come.
"""

from typing import NamedTuple

from motefleet.sensing.sources import Down

MOST_KEPT = 16
QUIET_S = 60.0


class _Entry(NamedTuple):
    text: str
    times: int
    seen_at: float


class TroubleList:
    def __init__(self) -> None:
        self._entries: dict[tuple[str, str], _Entry] = {}

    @property
    def texts(self) -> list[str]:
        return [entry.text for entry in self._entries.values()]

    def add(self, source: str, down: Down, now: float) -> str | None:
        """Return its text if it is news."""
        key, entries = (source, down.cause), self._entries
        known = entries.get(key)
        if known is not None and now < known.seen_at + QUIET_S:
            entries[key] = known._replace(seen_at=now)
            return None
        times = entries.pop(key).times + 1 if known else 1
        text = f"{source}: {down}" + (f" ({times} times now)" if known else "")
        entries[key] = _Entry(text, times, now)
        if len(entries) > MOST_KEPT:
            del entries[min(entries, key=lambda each: entries[each].seen_at)]
        return text
