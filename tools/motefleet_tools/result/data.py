"""The tables and the picture behind a result: from the run just made, or else from its folder."""

from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from motefleet.errors import InputError
from motefleet.tracking.messages import Estimate
from motefleet_tools.result import folder, tables
from motefleet_tools.result.moving import Tracks
from motefleet_tools.result.outcome import Outcome
from motefleet_tools.result.result import Result
from motefleet_tools.result.scoring import Coverage
from motefleet_tools.scenario.document import restore
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.timeline.history import Sample

if TYPE_CHECKING:
    from motefleet_tools.result.columns import Columns

_PLACE: dict[str, type] = {"t": float, "target": object, "x": float, "y": float}


class RunData:
    scenario: Scenario

    def __init__(self, result: Result) -> None:
        self._result = result

    def picture(self) -> bytes | None:
        """A PNG of the tracks, or of the assignment."""
        raise NotImplementedError

    def _estimates(self) -> Iterable[Estimate]:
        raise NotImplementedError

    def _coverage(self) -> Iterable[Coverage]:
        raise NotImplementedError

    def _curve(self) -> Iterable[Sample]:
        raise NotImplementedError

    @cached_property
    def tracks(self) -> "Columns":
        projection = self.scenario.field.projection if self.scenario.field else None
        degrees = {"latitude": float, "longitude": float} if projection else {}
        kinds = _PLACE | {"sensors": object} | degrees
        rows = (
            (e.t, e.target, e.x, e.y, ";".join(s.replace(";", "%3B") for s in e.sensors))
            + (tuple(round(d, 8) for d in projection.to_degrees(e.x, e.y)) if projection else ())
            + (e.z, e.sigma or None, e.time)
            for e in self._estimates()
        )
        return _columns(kinds | {"z": float, "sigma": float, "time": object}, rows)

    @cached_property
    def truth(self) -> "Columns":
        """The scenario's motion is the truth only where the run was scored against it."""
        world, metrics = self.scenario.world, self._result.metrics
        if world is None or (metrics.rms_error is None and metrics.coverage_all_pct is None):
            return _columns(_PLACE, ())
        ticks: Iterable[int] = range(len(world.truth))
        if world.generated is not None:
            ticks = [round(row.t / world.settings.tick) for row in self._coverage()]
        rows = (
            (round(tick * world.settings.tick, 9), target, *frame[target])
            for tick in ticks
            for frame in [world.at(tick)]
            for target in sorted(frame)
        )
        return _columns(_PLACE, rows)

    @cached_property
    def coverage(self) -> "Columns":
        return _columns(Coverage.__annotations__, self._coverage())

    @cached_property
    def anytime(self) -> "Columns":
        fields = Sample.__annotations__.items()
        kinds: dict[str, type] = {name: int if kind is int else float for name, kind in fields}
        return _columns(kinds, self._curve())


class InMemory(RunData):
    def __init__(self, scenario: Scenario, outcome: Outcome, draw: Callable[[], bytes]) -> None:
        super().__init__(outcome.result)
        self.scenario, self._outcome, self._draw = scenario, outcome, draw

    def picture(self) -> bytes:
        return self._draw()

    def _estimates(self) -> Iterable[Estimate]:
        return self._tracks().estimates

    def _coverage(self) -> Iterable[Coverage]:
        return self._tracks().coverage

    def _tracks(self) -> Tracks:
        tracks = self._outcome.tracks or Tracks([], [], [])
        if not tracks.whole:
            raise InputError("the run was too long to keep its tables in memory; give it `out`")
        return tracks

    def _curve(self) -> Iterable[Sample]:
        return self._outcome.curve


class InFolder(RunData):
    """Reads each file when it is first asked for."""

    def __init__(self, result: Result, file: Path) -> None:
        super().__init__(result)
        self._file = file.absolute()

    @cached_property
    def scenario(self) -> Scenario:  # type: ignore[override]
        path = self._path(folder.SCENARIO)
        return restore(path.read_bytes(), str(path))

    def picture(self) -> bytes | None:
        try:
            return self._path(
                folder.TRACKS_PICTURE if self._moving else folder.PICTURE
            ).read_bytes()
        except InputError:
            return None

    @property
    def _moving(self) -> bool:
        return self._result.scenario.get("kind") == "tracking-moving"

    def _estimates(self) -> Iterable[Estimate]:
        return tables.read_estimates(self._path(folder.TRACKS)) if self._moving else ()

    def _coverage(self) -> Iterable[Coverage]:
        scored = self._file.with_name(folder.COVERAGE).exists()
        if not scored and self._result.metrics.coverage_all_pct is None:
            return ()
        return tables.read_rows(self._path(folder.COVERAGE), Coverage)

    def _curve(self) -> Iterable[Sample]:
        return () if self._moving else tables.read_rows(self._path(folder.CURVE), Sample)

    def _path(self, name: str) -> Path:
        if Result.read(self._file) != self._result:
            raise InputError(f"{self._file}: another run has taken its place; read it again")
        if not (path := self._file.with_name(name)).is_file():
            raise InputError(f"{path}: no such file beside the result")
        return path


def _columns(kinds: dict[str, type], rows: Iterable[tuple[object, ...]]) -> "Columns":
    from motefleet_tools.result.columns import Columns  # numpy takes time to load

    return Columns.of(kinds, rows)
