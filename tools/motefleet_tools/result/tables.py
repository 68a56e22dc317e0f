"""Reading back the CSV files of a run's folder."""

import csv
from collections.abc import Iterator
from math import isfinite
from pathlib import Path
from typing import NamedTuple, TypeVar

from msgspec import ValidationError, convert

from motefleet.errors import InputError
from motefleet.tracking.messages import Estimate
from motefleet_tools.formats.csv_out import unmarked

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
        listed = row.sensors.split(";") if row.sensors else ()
        sensors = tuple(unmarked(name).replace("%3B", ";") for name in listed)
        target, sigma = unmarked(row.target), row.sigma or 0
        yield Estimate(
            target, row.t, row.x, row.y, 0, 0, sigma, sensors, "", z=row.z, time=row.time
        )
