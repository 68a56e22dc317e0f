"""Making a bag whole that was cut short, or one file of a bag that is split."""

import os
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from motefleet.errors import InputError
from motefleet_tools.bag import layout
from motefleet_tools.bag.part_reader import PartReader
from motefleet_tools.bag.reader import Bag
from motefleet_tools.bag.writer import BagWriter


def copy(bag: Bag, path: Path, *, force: bool = False) -> int:
    """Write all that can be read as one whole file, and return the number of messages."""
    if path.exists() and any(map(path.samefile, bag.files)):
        raise InputError(f"{path}: that is the bag itself; leave out -o to mend it in place")
    return _write(path, bag.parts, force)


def mend(bag: Bag, *, force: bool = False) -> dict[Path, Path]:
    """Make each part whole in place. Return those that were not, each with its kept original."""
    for _ in bag.messages([]):
        pass
    cut = [part for part in bag.parts if part.cut is not None]
    originals = {part.path: part.path.with_name(f"{part.path.name}.orig") for part in cut}
    for original in originals.values():
        if original.exists() and not force:
            raise InputError(f"{original}: the file exists; use --force to overwrite it")
    for part in cut:
        draft = part.path.with_name(f"{part.path.name}.{os.urandom(4).hex()}")
        try:
            _write(draft, [part], force=False)
            part.path.replace(originals[part.path])
            draft.replace(part.path)
        finally:
            draft.unlink(missing_ok=True)
    return originals


def _write(path: Path, parts: Sequence[PartReader], force: bool) -> int:
    opening = {name: parts[0].opening(name) for name in (layout.STREAMS, layout.RETAINED)}
    scenarios = (each for part in parts for each in part.every(layout.SCENARIO))
    with BagWriter(path, parts[0].label, force=force) as writer:
        for name, document in opening.items():
            if document is not None:
                writer.attach(name, document)
        for scenario, _ in groupby(scenarios):
            writer.attach(layout.SCENARIO, scenario)
        for part in parts:
            for message in part.messages():
                writer.write(*message)
        for name in (layout.STREAMS, layout.RESULT):
            document = parts[-1].attachments.get(name)
            if document is not None and document != opening.get(name):
                writer.attach(name, document)
    return writer.count
