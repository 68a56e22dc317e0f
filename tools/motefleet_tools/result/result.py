"""The result of a run, as `result.json` holds it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from msgspec import DecodeError, Struct, field, json

from motefleet.errors import InputError
from motefleet.model import Value
from motefleet_tools.formats.text import read_text
from motefleet_tools.timeline.gaps import Gap

if TYPE_CHECKING:
    from motefleet_tools.result.columns import Columns
    from motefleet_tools.result.data import RunData

FORMAT = 1

Status = Literal["solved", "optimal", "unsatisfiable", "stopped", "finished", "failed", "running"]


class Metrics(Struct, frozen=True, kw_only=True):
    """What a run took. A figure that its way of running cannot measure is None."""

    cycles: int | None = None
    messages: int | None = None
    bytes: int | None = None
    nccc: int | None = None
    links_pct: float | None = None
    central_pct: float | None = None
    nogoods: int | None = None
    processes: int | None = None
    publishes: int | None = None
    startup_s: float | None = None
    solve_s: float | None = None
    other_messages: int | None = None
    rejected: int | None = None
    # With moving targets:
    estimates: int | None = None
    coverage_pct: float | None = None
    coverage_all_pct: float | None = None
    coverage_central_pct: float | None = None
    rms_error: float | None = None
    handoffs: int | None = None
    reassignments: int | None = None
    rounds: int | None = None
    most_known: int | None = None
    reaction_s: float | None = None
    messages_per_target_s: float | None = None


class Result(Struct, frozen=True, kw_only=True, dict=True):
    """docs/results.md describes the fields."""

    format: int = FORMAT
    status: Status
    algorithm: str
    seed: int
    assignment: dict[str, Value]
    violations: int
    cost: float | None = None
    core: tuple[str, ...] = ()
    metrics: Metrics = field(default_factory=Metrics)
    error: str | None = None
    dead: tuple[str, ...] = ()
    faulty: dict[str, str] = {}
    dropped: dict[str, int] = {}
    driver_trouble: dict[str, tuple[str, ...]] = {}
    gaps: tuple[Gap, ...] = ()
    scenario: dict[str, Any] = {}
    version: str = ""

    def to_json(self) -> str:
        return json.encode(self).decode()

    @property
    def tracks(self) -> "Columns":
        """The columns of `tracks.csv`. A table that does not apply has no rows."""
        return self._data().tracks

    @property
    def truth(self) -> "Columns":
        """`t`, `target`, `x` and `y` of the true positions."""
        return self._data().truth

    @property
    def coverage(self) -> "Columns":
        """The columns of `coverage.csv`."""
        return self._data().coverage

    @property
    def anytime(self) -> "Columns":
        """The columns of `anytime.csv`."""
        return self._data().anytime

    def _data(self) -> "RunData":
        if "data" not in vars(self):
            raise InputError(
                "this result has no tables with it; use Result.read on the run's folder"
            )
        data: RunData = vars(self)["data"]
        return data

    def _repr_html_(self) -> str:
        from motefleet_tools.result.notebook import as_html

        return as_html(self, self._data().picture() if "data" in vars(self) else None)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Result":
        """Read a `result.json`, or the one in a run's folder."""
        file = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
        text = read_text(file)
        try:
            version = json.decode(text, type=_Versioned).format
            if version > FORMAT:
                raise InputError(f"{file}: format {version} needs a newer release of motefleet")
            result = json.decode(text, type=cls)
        except (DecodeError, RecursionError) as error:
            raise InputError(f"{file}: not a result: {error}") from error
        from motefleet_tools.result.data import InFolder

        attach(result, InFolder(result, file))
        return result


def attach(result: Result, data: "RunData") -> None:
    """Give a result its tables. They are no field, so they are neither compared nor encoded."""
    vars(result)["data"] = data


class _Versioned(Struct):
    format: int
