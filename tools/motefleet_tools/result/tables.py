"""Reading back the CSV files of a run's folder."""

import csv
from collections.abc import Iterable, Iterator
from heapq import merge
from math import isfinite
from pathlib import Path
from typing import NamedTuple, TypeVar

from msgspec import ValidationError, convert

from motefleet.errors import InputError
from motefleet.tracking.messages import Estimate, Notice, Shortage
from motefleet_tools.formats.csv_out import unmarked

_LONGEST_LINE = 2**20

Row = TypeVar("Row", bound=NamedTuple)


class _Track(NamedTuple):
    t: float
    target: str
    x: float
    y: float
    sensors: str | None
    z: float | None = None
    sigma: float | None = None
    time: str | None = None


class _Shortage(NamedTuple):
    t: float
    target: str
    core: str | None


def read_rows(path: Path, kind: type[Row]) -> Iterator[Row]:
    """The columns that `kind` names. An empty cell is None, as is a missing optional column."""
    with path.open(newline="", encoding="utf-8", errors="replace") as file:
        reader = csv.DictReader(file)
        try:
            for given in reader:
                cells = kind._field_defaults | given
                row = convert([cells[name] or None for name in kind._fields], kind, strict=False)
                if not all(isfinite(value) for value in row if isinstance(value, float)):
                    raise ValueError("a number is not finite")
                yield row
        except KeyError as error:
            raise InputError(f"{path}:1: there is no column {error}") from None
        except (ValidationError, ValueError, csv.Error) as error:
            raise InputError(f"{path}:{reader.line_num}: cannot be read: {error}") from None


def read_estimates(path: Path) -> Iterator[Estimate]:
    for row in read_rows(path, _Track):
        target, sigma, sensors = unmarked(row.target), row.sigma or 0, _names(row.sensors)
        yield Estimate(
            target, row.t, row.x, row.y, 0, 0, sigma, sensors, "", z=row.z, time=row.time
        )


def read_notices(tracks: Path, shortages: Path) -> Iterator[Notice]:
    """The rows of those files that exist, in order of time, without a last line that was cut."""
    for path in filter(Path.exists, (tracks, shortages)):
        with path.open("rb+") as file:
            start = max(path.stat().st_size - _LONGEST_LINE, 0)
            file.seek(start)
            file.truncate(start + file.read().rfind(b"\n") + 1)
    rows = read_rows(shortages, _Shortage) if shortages.exists() else ()
    short = (Shortage(unmarked(row.target), row.t, _names(row.core)) for row in rows)
    estimates: Iterable[Notice] = read_estimates(tracks) if tracks.exists() else ()
    return merge(estimates, short, key=lambda notice: notice.t)


def _names(cell: str | None) -> tuple[str, ...]:
    return tuple(unmarked(name).replace("%3B", ";") for name in cell.split(";")) if cell else ()
