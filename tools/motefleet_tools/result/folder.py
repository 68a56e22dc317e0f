"""A run's folder. Nothing in it is ever overwritten."""

import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from motefleet.errors import InputError
from motefleet.files import replacing
from motefleet_tools.formats.bag_parts import numbered_parts
from motefleet_tools.formats.csv_out import write_csv
from motefleet_tools.formats.text import warn
from motefleet_tools.result.log_files import write_log
from motefleet_tools.result.moving import COVERAGE as COVERAGE
from motefleet_tools.result.moving import SHORTAGES as SHORTAGES
from motefleet_tools.result.moving import TRACKS as TRACKS
from motefleet_tools.result.outcome import Outcome
from motefleet_tools.scenario.document import dump
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.timeline.history import Sample

RESULT = "result.json"
PICTURE = "assignment.png"
CURVE = "anytime.csv"
CURVE_PICTURE = "anytime.png"
SCENARIO = "scenario.json"
BAG = "run.mcap"
REPORT = "report.html"
ERROR_LOG = "error.log"
PROGRESS = "progress.json"
LAUNCHER_LOG = "launcher.log"
TRACKS_PICTURE = "tracks.png"
LOG = "log"
SMOOTHED = "smoothed.csv"
SMOOTHED_PICTURE = "smoothed.png"
_FILES = (
    RESULT,
    SCENARIO,
    BAG,
    REPORT,
    PICTURE,
    CURVE,
    CURVE_PICTURE,
    ERROR_LOG,
    PROGRESS,
    LAUNCHER_LOG,
    TRACKS,
    TRACKS_PICTURE,
    COVERAGE,
    SHORTAGES,
    LOG,
    SMOOTHED,
    SMOOTHED_PICTURE,
)


def new_folder(name: str) -> Path:
    """Make a folder under `runs/` that no other run has."""
    stem = f"runs/{datetime.now():%Y%m%d-%H%M%S}-{name}"
    try:
        return _make_unique(Path(stem))
    except OSError as error:
        raise InputError(f"{stem}: cannot make the folder: {error.strerror}; use --out") from error


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out of it meanwhile."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = None if sys.platform == "win32" else os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder}: cannot use it as a folder: {error.strerror}") from error
    try:
        if handle is not None:
            _lock(folder, handle)
        yield
    finally:
        if handle is not None:
            os.close(handle)


def _lock(folder: Path, handle: int) -> None:
    import fcntl

    with suppress(OSError):  # some network file systems have no locks
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another run is writing there; use another --out") from None


def prepare(folder: Path) -> None:
    """Before a run: see that its folder can be written, and move an earlier run's files aside."""
    try:
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"{folder}: no permission to write there")
        names = [*_FILES, *(part.name for part in numbered_parts(folder / BAG).values())]
        if earlier := [name for name in dict.fromkeys(names) if (folder / name).exists()]:
            aside = _make_unique(folder / "previous")
            for name in earlier:
                (folder / name).rename(aside / name)
            warn(f"{folder}: moved an earlier run's files to {aside}")
    except OSError as error:
        raise InputError(f"{folder}: cannot use it as a folder: {error.strerror}") from error


def write_data(folder: Path, scenario: Scenario, outcome: Outcome) -> None:
    """All but the pictures, and the tables of moving targets, which are written as the run goes."""
    save(folder / RESULT, outcome.result.to_json().encode() + b"\n")
    save(folder / SCENARIO, dump(scenario))
    if outcome.tracks is None:
        save(folder / CURVE, lambda path: write_csv(path, Sample._fields, outcome.curve))
    if scenario.world and scenario.world.settings.save_log:
        try:
            write_log(folder / LOG, scenario.world)
        except OSError as error:
            shutil.rmtree(folder / LOG, ignore_errors=True)
            warn(f"{folder / LOG}: cannot write it: {error.strerror}")
    if outcome.ending.traceback:
        save(folder / ERROR_LOG, outcome.ending.traceback.encode())


def save(path: Path, content: bytes | Callable[[Path], object], quiet: bool = False) -> bool:
    """Write a file whole or not at all, and say which. A run's answer outlasts a full disk."""
    try:
        with replacing(path) as draft:
            if isinstance(content, bytes):
                draft.write_bytes(content)
            else:
                content(draft)
    except OSError as error:
        if not quiet:
            warn(f"{path}: cannot write it: {error.strerror or error}")
        return False
    return True


def _make_unique(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        candidate = path if number == 1 else path.with_name(f"{path.name}-{number}")
        try:
            candidate.mkdir()
        except FileExistsError:
            continue
        break
    return candidate
