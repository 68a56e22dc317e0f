"""A sensor field: sensors, targets, ranges and who serves whom."""

from collections.abc import Collection, Mapping
from io import BytesIO
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.transforms import Affine2D
from PIL import Image

from motefleet.model import Value
from motefleet.model.domains import members
from motefleet_tools.formats.images import SiteImage
from motefleet_tools.formats.text import warn
from motefleet_tools.plot import style
from motefleet_tools.plot.labels import name_points
from motefleet_tools.scenario.field import Field, Point

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_MOST_LABELS = 80
_MOST_PIXELS = 1600
_MOST_RANGES = 25  # with more targets, only those short of sensors or in a core get a circle


def draw_field(
    field: Field,
    targets: Mapping[str, Point],
    assignment: Mapping[str, Value],
    *,
    need: int,
    core: Collection[str],
    title: str,
    dead: Collection[str] = (),
) -> Figure:
    figure, axes = field_axes(field, targets.values())
    scale = min(1.0, (400 / len(field.sensors)) ** 0.7)
    served = {name: members(assignment.get(name, ())) for name in targets}
    core = [name for name in core if name in targets]
    busy = {sensor for sensors in served.values() for sensor in sensors}
    seeing = {name: field.seeing(point) for name, point in targets.items()}
    short = {name for name in targets if len(served[name]) < min(need, len(seeing[name]))}

    few = len(targets) <= _MOST_RANGES
    ringed = [p for name, p in targets.items() if name not in core and (few or name in short)]
    _ranges(axes, field, ringed, style.SKY, ":", "range" if ringed else None)
    _ranges(axes, field, [targets[n] for n in core], style.VERMILLION, "--", None)
    lines = [(targets[name], field.sensors[s]) for name in targets for s in served[name]]
    axes.add_collection(LineCollection(lines, colors=style.BLUE, linewidths=1.4, zorder=3))

    def dots(points: list[Point], label: str, size: float, **look: Any) -> None:
        if points:
            xs, ys = zip(*points, strict=True)
            axes.scatter(xs, ys, s=size * scale, label=f"{label} ({len(points)})", **look)

    sensors = field.sensors.items()
    free = [point for name, point in sensors if name not in busy and name not in dead]
    dots(free, "free sensor", 14, facecolors="white", edgecolors=style.GREY, zorder=2)
    dots([p for name, p in sensors if name in busy], "serving sensor", 22, c=style.BLUE, zorder=4)
    gone = [point for name, point in sensors if name in dead]
    dots(gone, "dead sensor", 36, marker="x", c=style.VERMILLION, zorder=4.5)
    contested = [field.sensors[s] for s in dict.fromkeys(s for name in core for s in seeing[name])]
    ring: dict[str, Any] = {"facecolors": "none", "edgecolors": style.VERMILLION, "zorder": 4}
    dots(contested, "sensor in the core's reach", 75, marker="s", **ring)

    kinds: dict[str, list[Point]] = {"target": [], "short": [], "unseen": [], "core": []}
    for name, point in targets.items():
        kind = "core" if name in core else "short" if name in short else "target"
        kinds[kind if seeing[name] else "unseen"].append(point)
    edge: dict[str, Any] = {"edgecolors": style.INK, "linewidths": 0.7, "zorder": 5}
    dots(kinds["target"], "target", 70, marker="^", c=style.ORANGE, **edge)
    dots(kinds["short"], "target short of sensors", 70, marker="v", c="white", **edge)
    dots(kinds["unseen"], "target out of range", 50, marker="D", c=style.GREY, **edge)
    dots(kinds["core"], "core: cannot all be served", 190, marker="*", c=style.VERMILLION, **edge)
    short_in_core = [targets[name] for name in core if name in short]
    dots(short_in_core, "in the core, and short of sensors", 190, marker="*", c="white", **edge)

    named = dict.fromkeys(
        [*core, *targets] if len(targets) <= _MOST_LABELS else core[:_MOST_LABELS]
    )
    marks = [*targets.values(), *(field.sensors[sensor] for sensor in busy), *gone]
    name_points(axes, {name: targets[name] for name in named}, marks)
    axes.set_title(title)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def field_axes(field: Field, others: Collection[Point], below: float = 0) -> tuple[Figure, Axes]:
    """Axes shaped to hold the field and these points, over a second pair `below` inches high."""
    left, bottom, right, top = field.box
    xs, ys = zip((left, bottom), (right, top), *others, strict=True)
    margin = 0.04 * max(max(xs) - min(xs), max(ys) - min(ys), field.range)
    width, height = max(xs) - min(xs) + 2 * margin, max(ys) - min(ys) + 2 * margin
    inches = 7.7 * min(max(height / width, 0.3), 1.1)
    figure = style.new_figure(8.5, 1.6 + inches + below)
    figure.subplots(2 if below else 1, height_ratios=[inches, below - 0.5] if below else None)
    axes = figure.axes[0]
    if field.image is not None:
        _draw_image(axes, field.image)
    axes.set_aspect("equal")
    if field.obstacles is not None:
        draw_shapes(axes, field.obstacles, "obstacle")
    axes.set_xlim(min(xs) - margin, max(xs) + margin)
    axes.set_ylim(min(ys) - margin, max(ys) + margin)
    unit = f" ({field.unit})" if field.unit else ""
    axes.set_xlabel("metres east" if field.projection else f"x{unit}")
    axes.set_ylabel("metres north" if field.projection else f"y{unit}")
    return figure, axes


def _draw_image(axes: Axes, image: SiteImage) -> None:
    (x, y), (right_x, right_y), (low_x, low_y) = image.corners
    placed = Affine2D.from_values(right_x - x, right_y - y, low_x - x, low_y - y, x, y)
    try:
        pixels = Image.open(BytesIO(image.data), formats=[image.format]).convert("RGBA")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        warn("the scenario's image is damaged, so the picture is drawn without it")
        return
    pixels.thumbnail((_MOST_PIXELS, _MOST_PIXELS))
    axes.imshow(pixels, extent=(0, 1, 1, 0), transform=placed + axes.transData, alpha=0.5, zorder=0)


def draw_shapes(axes: Axes, shapes: "BaseGeometry", label: str) -> None:
    import shapely
    from shapely.plotting import plot_polygon

    parts = shapely.get_parts(shapely.get_parts(shapes))
    for part in sorted(parts, key=lambda part: not isinstance(part, shapely.Polygon)):
        look: dict[str, Any] = {"zorder": 0.5, "label": label}
        if isinstance(part, shapely.Polygon):
            look |= {"facecolor": "#E4E4E4", "edgecolor": style.GREY, "add_points": False}
            plot_polygon(shapely.orient_polygons(part), axes, **look)
        elif isinstance(part, shapely.LineString):
            axes.plot(*part.xy, color="#666666", linewidth=3, **look)
        label = "_"  # one entry in the legend


def name_point(axes: Axes, name: str, point: Point) -> None:
    name_points(axes, {name: point})


def _ranges(
    axes: Axes, field: Field, centres: list[Point], color: str, dashes: str, label: str | None
) -> None:
    """The sensors inside a target's circle are those that see it, if all have one range."""
    if any(placement.range != field.range for placement in field.placements.values()):
        return
    look: dict[str, Any] = {"linestyle": dashes, "linewidth": 0.9}
    circles = [Circle(centre, field.range) for centre in centres]
    axes.add_collection(
        PatchCollection(circles, facecolor="none", edgecolor=color, zorder=1, **look)
    )
    if label:
        axes.plot([], [], color=color, label=f"{label} {field.range:g}", **look)
