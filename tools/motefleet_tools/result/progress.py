"""How far a run's folder has got, so that `attach` can carry on in it."""

from contextlib import suppress
from pathlib import Path

from msgspec import Struct, json

from motefleet.transport.wire import UNREADABLE
from motefleet_tools.result import folder
from motefleet_tools.timeline.gaps import Gap

FORMAT = 1


class FolderProgress(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    key: int
    """Of the run."""
    t: float = 0
    """Up to this time of the scenario, the tables have all that is not in `gaps`."""
    gaps: tuple[Gap, ...] = ()


def read_progress(out: Path, key: int) -> FolderProgress | None:
    """None unless the folder is of the run with this key."""
    with suppress(OSError, *UNREADABLE):
        progress = json.decode((out / folder.PROGRESS).read_bytes(), type=FolderProgress)
        if (progress.format, progress.key) == (FORMAT, key):
            return progress
    return None
