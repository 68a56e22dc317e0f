"""The files of a bag that is split: `run.mcap`, then `run.part0001.mcap` and so on beside it."""

import re
from pathlib import Path

from motefleet.errors import InputError

RUN_BAG = "run.mcap"
"""The bag's name in a run's folder."""


def part_path(bag: Path, number: int) -> Path:
    """Part 0 has the bag's own name."""
    return bag.with_name(f"{bag.stem}.part{number:04}{bag.suffix}") if number else bag


def numbered_parts(bag: Path) -> dict[int, Path]:
    """Those that exist, in order. `bag` is the bag's name, or a run's folder."""
    bag = bag_name(bag)
    found = {0: bag} if bag.exists() else {}
    pattern = re.compile(rf"{re.escape(bag.stem)}\.part([0-9]{{4,9}}){re.escape(bag.suffix)}")
    try:
        beside = list(bag.parent.iterdir())
    except OSError:  # whoever opens the bag says why
        beside = []
    found |= {int(match[1]): path for path in beside if (match := pattern.fullmatch(path.name))}
    return dict(sorted(found.items()))


def parts_of(bag: Path) -> list[Path]:
    """The bag's files that exist, oldest first. The first may have been deleted."""
    return list(numbered_parts(bag).values())


def bag_name(path: Path) -> Path:
    """A recorder's folder stands for its run, if it has only one."""
    if not path.is_dir():
        return path
    if (runs := run_folders(path)) and not any(path.glob("run*.mcap")):
        last = runs[max(runs)]
        if len(runs) > 1:
            raise InputError(f"{path}: it holds several runs; name one, such as {last}")
        return last / RUN_BAG
    return path / RUN_BAG


def run_folder(parent: Path, number: int) -> Path:
    """Where a recorder that follows run after run puts one. They are numbered and not dated."""
    return parent / f"run-{number:04}"


def run_folders(parent: Path) -> dict[int, Path]:
    """Those that exist, in order."""
    matches = ((re.fullmatch(r"run-([0-9]{4,9})", p.name), p) for p in parent.glob("run-*"))
    return dict(sorted((int(match[1]), path) for match, path in matches if match and path.is_dir()))
