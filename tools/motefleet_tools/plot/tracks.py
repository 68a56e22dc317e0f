"""Moving targets: true and estimated paths, and coverage over time."""

from collections.abc import Iterable, Sequence
from math import nan

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from motefleet_tools.plot import style
from motefleet_tools.plot.field import field_axes
from motefleet_tools.plot.labels import name_points
from motefleet_tools.result.moving import Tracks
from motefleet_tools.result.result import Result
from motefleet_tools.result.scoring import Coverage
from motefleet_tools.scenario.field import Point
from motefleet_tools.scenario.world import World

_MOST_LABELS = 60
_MOST_NAMED_SENSORS = 30


def draw_tracks(world: World, tracks: Tracks, result: Result) -> Figure:
    field, tick = world.field, world.settings.tick
    # A simulated motion is the truth only as far as the readings were made from it.
    scored = range(len(world.truth)) if world.log else [round(r.t / tick) for r in tracks.coverage]
    estimated = [(e.target, round(e.t / tick), (e.x, e.y)) for e in tracks.estimates]
    true = [(name, number, at) for number in scored for name, at in world.at(number).items()]
    figure, axes = field_axes(
        field, [at for _, _, at in estimated], below=2.2 * bool(tracks.coverage)
    )
    living = [at for name, at in field.sensors.items() if name not in result.dead]
    dead = [at for name, at in field.sensors.items() if name in result.dead]
    if living:
        axes.scatter(*_columns(living), s=12, c="white", ec=style.GREY, zorder=3, label="sensor")
    if dead:
        axes.scatter(*_columns(dead), s=26, c=style.VERMILLION, marker="x", zorder=3, label="dead")
    crowded = len({name for name, _, _ in estimated}) > _MOST_LABELS
    if true:
        look = {"lw": 1.2, "alpha": 0.5} if crowded else {"lw": 3.5, "alpha": 0.6}
        axes.plot(*path_line(true), c=style.ORANGE, label="true path", **look)  # type: ignore[arg-type]
    axes.plot(
        *path_line(estimated), c=style.BLUE, lw=0.4 if crowded else 0.9, label="estimated path"
    )
    last = {} if crowded else {name: at for name, _, at in estimated}
    if last:
        xs, ys = zip(*last.values(), strict=True)
        axes.scatter(xs, ys, s=30, marker="^", c=style.INK, zorder=5, label="last estimate")
    sensors = field.sensors if len(field.sensors) <= _MOST_NAMED_SENSORS else {}
    named = last | {name: at for name, at in sensors.items() if name not in last}
    name_points(axes, named, named.values())
    error = result.metrics.rms_error
    title = style.headline(result) + ("" if error is None else f", RMS error {error:.3g}")
    if not tracks.whole and tracks.estimates:
        title += f"\nonly from {tracks.estimates[0].t:,.0f} s on"
    axes.set_title(title)
    if tracks.coverage:
        draw_coverage(figure.axes[1], tracks.coverage)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def draw_coverage(axes: Axes, rows: Sequence[Coverage]) -> None:
    times, servable, covered, central, _ = zip(*rows, strict=True)
    axes.fill_between(times, servable, step="post", color="#DDDDDD", label="seen by enough sensors")
    axes.step(times, covered, where="post", c=style.GREEN, lw=1.8, label="served by the fleet")
    axes.step(times, central, "--", where="post", c=style.INK, lw=1, label="by a central allocator")
    axes.set(xlabel="seconds", ylabel="targets", ylim=(0, 1.12 * max(*servable, 1)))
    axes.margins(x=0)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def path_line(samples: Iterable[tuple[str, int, Point]]) -> tuple[list[float], list[float]]:
    """One line through all targets' samples, broken between targets and at gaps."""
    points: list[Point] = []
    last = ("", 0)
    for name, number, at in sorted(samples):
        if name != last[0] or number > last[1] + 3:
            points.append((nan, nan))
        points.append(at)
        last = (name, number)
    return _columns(points)


def _columns(points: list[Point]) -> tuple[list[float], list[float]]:
    return [x for x, _ in points], [y for _, y in points]
