"""Where the targets truly are at each tick. Only the simulated world and the scorer may know."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from math import ceil, dist, floor
from pathlib import Path
from random import Random
from statistics import median
from typing import TYPE_CHECKING

from motefleet.errors import InputError
from motefleet_tools.formats.trajectories import read_trajectories
from motefleet_tools.scenario.field import Field, Point
from motefleet_tools.scenario.schema import Moving
from motefleet_tools.scenario.tracking import check_same_plane

if TYPE_CHECKING:
    from motefleet_tools.scenario.routes import Routes

MOST_TICKS = 500_000
MOST_POSITIONS = 2_000_000
FOREVER = 10**12
"""The ticks of a run without an end."""
_SHORT_S = 600
_GENERATED_S = 60
_SLACK = 1e-6

Frames = list[dict[str, Point]]


def true_motion(settings: Moving, field: Field) -> tuple[Frames, dict[str, float]]:
    """The targets' positions by tick, and the priorities that their file gives.

    There are none for generated targets in a long run, whose motion is worked out as it goes.
    """
    if isinstance(settings.targets, str):
        return _from_file(settings, Path(settings.targets), field)
    ticks = run_ticks(settings, _GENERATED_S)
    if is_long(settings) and (field.obstacles is None or not _fits(ticks, settings.targets)):
        return [], {}
    ticks = stored_ticks(settings, _GENERATED_S)
    _check_size(ticks * settings.targets)
    frames: Frames = [{} for _ in range(ticks)]
    routes = None
    if field.obstacles is not None:
        from motefleet_tools.scenario.routes import Routes

        routes = Routes(field, field.obstacles)
    for index in range(settings.targets):
        walk = _walk(settings, field, routes, Random(f"{settings.seed}/motion/{index}"))
        for frame, point in zip(frames, walk, strict=False):
            frame[f"t{index}"] = point
    return frames, {}


def is_long(settings: Moving) -> bool:
    return settings.duration == "forever" or (settings.duration or 0) > _SHORT_S


def run_ticks(settings: Moving, usual: float) -> int:
    """The length of a run that lasts `usual` seconds unless it has a `duration`."""
    if settings.duration == "forever":
        return FOREVER
    return min(max(ceil((settings.duration or usual) / settings.tick - _SLACK), 1), FOREVER)


def stored_ticks(settings: Moving, whole: float) -> int:
    """For how many ticks to work out the truth beforehand, from a file of `whole` seconds."""
    ticks = run_ticks(settings, whole)
    if is_long(settings) and (settings.readings or isinstance(settings.targets, str)):
        ticks = min(ticks, ceil(whole / settings.tick) + 1)
    if ticks > MOST_TICKS:
        raise InputError(
            f"{ticks * settings.tick:g} s at a tick of {settings.tick:g} s is over the limit of "
            f"{MOST_TICKS:,} ticks; lower duration or raise tick"
        )
    return ticks


def _fits(ticks: int, targets: int) -> bool:
    return ticks <= MOST_TICKS and ticks * targets <= MOST_POSITIONS


def _check_size(positions: int) -> None:
    if positions > MOST_POSITIONS:
        raise InputError(
            f"the targets have over {MOST_POSITIONS:,} positions; lower duration or raise tick"
        )


def _walk(settings: Moving, field: Field, routes: "Routes | None", rng: Random) -> Iterator[Point]:
    """Straight legs at a constant speed: between random points, or from edge to opposite edge."""
    left, bottom, right, top = field.box
    across = rng.random() < 0.5
    side = rng.randrange(2)

    def goal() -> Point:
        nonlocal side
        if settings.motion == "waypoint":
            return field.random_point(rng)
        side = 1 - side
        if across:
            return (left, right)[side], rng.uniform(bottom, top)
        return rng.uniform(left, right), (bottom, top)[side]

    corners = iter(goal, None)
    if routes is not None:
        corners = routes.tour(rng, goal if settings.motion == "crossing" else None)
    here, there = next(corners), next(corners)
    if settings.motion == "crossing":  # so that they do not all stand at the edges at first
        here = _between(here, there, rng.random())
    while True:
        yield here
        before, stride = here, settings.speed * settings.tick
        for leg in range(100):  # bounded, for a field that is one point
            way = dist(here, there)
            step = _between(here, there, stride / way) if way > stride else there
            if leg and routes is not None and not routes.clear(before, step):
                break  # it waits at the corner, or the line between two ticks would cut a wall
            here = step
            if way > stride:
                break
            stride, there = stride - way, next(corners)


def _between(a: Sequence[float], b: Sequence[float], share: float) -> Point:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])


def _from_file(settings: Moving, path: Path, field: Field) -> tuple[Frames, dict[str, float]]:
    read = read_trajectories(
        path,
        columns=settings.columns,
        fps=settings.fps,
        projection=field.projection,
        unit=field.unit,
    )
    if read.tracks:
        check_same_plane(path, read.projection, field)
    tick = settings.tick
    last = max((track[-1][0] for track in read.tracks.values()), default=0)
    ticks = stored_ticks(settings, (floor(last / tick + _SLACK) + 1) * tick)
    return frames_of(read.tracks, settings, ticks), read.priorities


def frames_of(
    tracks: Mapping[str, Sequence[tuple[float, float, float]]], settings: Moving, ticks: int
) -> Frames:
    """A target is interpolated between its samples, and absent before, after and in long gaps."""
    tick, (dx, dy) = settings.tick, settings.offset
    frames: Frames = [{} for _ in range(ticks)]
    positions = 0
    for name, track in tracks.items():
        times = [t for t, _, _ in track]
        usual = median(b - a for a, b in pairwise(times)) if len(times) > 1 else 0
        gap = settings.gap or max(5 * usual, 2)
        numbers = range(
            max(ceil(times[0] / tick - _SLACK), 0), min(floor(times[-1] / tick + _SLACK) + 1, ticks)
        )
        _check_size(positions := positions + len(numbers))
        for number in numbers:
            t = number * tick
            at = max(bisect_right(times, t + _SLACK * tick) - 1, 0)
            before, after = track[at], track[min(at + 1, len(track) - 1)]
            if t - before[0] <= _SLACK * tick or after is before:
                frames[number][name] = (before[1] + dx, before[2] + dy)
            elif after[0] - before[0] <= gap:
                x, y = _between(before[1:], after[1:], (t - before[0]) / (after[0] - before[0]))
                frames[number][name] = (x + dx, y + dy)
    return frames
