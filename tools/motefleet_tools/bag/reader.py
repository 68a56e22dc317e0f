"""Reading a bag, whether it is one file or is split into parts.

A part that is cut short is read up to the cut, and the next goes on from there. Where parts are
missing, the one that follows begins with the run's state as it then was. Each is warned of once.
"""

import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

from msgspec import DecodeError, json

from motefleet.errors import InputError
from motefleet.transport.topics import Topics
from motefleet_tools.bag import layout
from motefleet_tools.bag.part_reader import PartReader, Recorded, Unlabelled
from motefleet_tools.bag.selection import matcher
from motefleet_tools.bag.updates import Merged, merged
from motefleet_tools.formats.bag_parts import bag_name, parts_of
from motefleet_tools.formats.text import counted, warn
from motefleet_tools.result.result import FORMAT, Result
from motefleet_tools.scenario.document import restore
from motefleet_tools.scenario.scenario import Scenario

__all__ = ["Bag", "Recorded"]


class Bag:
    """`path` is a bag, the folder of a run that has one, or one part to be read alone."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = bag_name(Path(path))
        self.files = parts_of(self.path) or [self.path]
        """Those of its parts, oldest first."""
        self.parts = _open_parts(self.files)
        self.label = self.parts[0].label
        self.run = self.label.run
        self.start = self.label.start
        """The time at which it begins: 0, unless its first parts are missing."""
        try:
            self.topics = Topics(self.run)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from error
        self.missing_parts = self.parts[-1].label.part + 1 - len(self.parts)
        if self.label.part and self.files != [self.path]:
            warn(
                f"{self.path}: its first {self.start:,.0f} s are missing, "
                f"with its oldest {counted(self.label.part, 'part')}"
            )
        if between := self.missing_parts - self.label.part:
            warn(f"{self.path}: it lacks {counted(between, 'part')} between its first and its last")

    @property
    def cut(self) -> int | None:
        """The byte at which a part stops making sense, once reading has come to it."""
        return next((part.cut for part in self.parts if part.cut is not None), None)

    def scenario(self) -> Scenario | None:
        """After updates: as it last stood, but with the sensors that they removed."""
        return self._scenario

    @cached_property
    def updates(self) -> Merged | None:
        documents = (each for part in self.parts for each in part.every(layout.SCENARIO))
        return merged(documents, str(self.path))

    def result(self) -> Result | None:
        """None if the recording did not see the run's end."""
        if (document := self.attachment(layout.RESULT)) is None:
            return None
        try:
            result = json.decode(document, type=Result)
        except (DecodeError, ValueError, RecursionError) as error:
            raise InputError(f"{self.path}: its result cannot be read: {error}") from error
        if result.format > FORMAT:
            raise InputError(f"{self.path}: its result needs a newer release of motefleet")
        return result

    def attachment(self, name: str) -> bytes | None:
        """The latest of this name. A result counts only if nothing was recorded after it."""
        parts = self.parts[-1:] if name == layout.RESULT else reversed(self.parts)
        return next((part.attachments[name] for part in parts if name in part.attachments), None)

    def messages(self, topics: Iterable[str] | None = None) -> Iterator[Recorded]:
        """In the order of recording. `topics` are MQTT filters, whole or as in `status/#`."""
        wanted = (lambda _: True) if topics is None else matcher(topics, self.topics)
        following, end = 0, 0.0
        for part in self.parts:
            if part.label.part != following:
                yield from (m for m in part.retained() if m.time >= end and wanted(m.topic))
            yield from part.messages(wanted)
            following, end = part.label.part + 1, part.end

    @cached_property
    def _scenario(self) -> Scenario | None:
        return None if self.updates is None else restore(self.updates.document, str(self.path))


def _open_parts(files: list[Path]) -> list[PartReader]:
    parts: list[PartReader] = []
    empty: list[Unlabelled] = []
    for file in files:
        try:
            parts.append(PartReader(file, _warn_of_cut))
        except Unlabelled as error:
            empty.append(error)
            continue
        if parts[-1].label.origin != parts[0].label.origin:
            raise InputError(f"{file}: it is of another recording than {parts[0].path}")
    if not parts:
        raise empty[0]
    for each in empty:
        warn(f"{each}; left out")
    return parts


def _warn_of_cut(part: PartReader) -> None:
    warn(f"{part.path}: the bag is cut short or damaged at byte {part.cut:,}; read up to there")
