"""`motefleet calibrate`"""

from json import dumps
from math import dist, isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from motefleet.errors import InputError, unknown
from motefleet_tools.cli.output import clean, table
from motefleet_tools.formats.text import counted, quoted

if TYPE_CHECKING:
    from motefleet_tools.calibrate.result import Calibration
    from motefleet_tools.formats.layout import Layout
    from motefleet_tools.scenario.schema import Moving


_KEYS = ("sensor_columns", "reading_columns", "reading_topics", "columns", "truth_topics", "fps")


def _option(metavar: str, words: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=words)


def calibrate(
    layout: Annotated[Path, _option("FILE", "The sensors' positions.")],
    readings: Annotated[list[Path], _option("FILE", "A log, a folder or a bag. Repeatable.")],
    output: Annotated[Path, _option("FILE", "The layout to write, as CSV.", "--output", "-o")],
    truth: Annotated[Path | None, _option("FILE", "The targets' true positions.")] = None,
    height: Annotated[
        str | None, _option("Z|free", "The targets' height, or free to fit it.")
    ] = None,
    lag: Annotated[
        float | None,
        _option("SECONDS", "How far the log's clock is behind the truth's; by default, fitted."),
    ] = None,
    move: Annotated[bool, typer.Option("--move", help="Move sensors that look misplaced.")] = False,
    picture: Annotated[
        Path | None, _option("FILE", "The picture of the residuals; by default beside --output.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite a file that exists.")] = False,
    json: Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")] = False,
    more: Annotated[
        list[str] | None,
        typer.Argument(metavar="[KEY:=VALUE]...", help=f"As for sim: {', '.join(_KEYS)}."),
    ] = None,
) -> None:
    """Fit each sensor's offset, scale, path loss, heading and noise from a log.

    \b
    Examples:
      motefleet calibrate --layout anchors.csv --readings walk.csv --truth path.csv -o fitted.csv
      motefleet calibrate --layout anchors.csv --readings walk.csv --height 1.2 -o fitted.csv
    """
    from motefleet_tools.calibrate import calibration
    from motefleet_tools.calibrate.output import check_outputs, write_layout
    from motefleet_tools.calibrate.picture import draw_residuals
    from motefleet_tools.formats.layout import read_layout
    from motefleet_tools.formats.readings import log_files, read_truth_with_heights
    from motefleet_tools.plot.style import save
    from motefleet_tools.scenario.playback import load_log

    # A shell expands A*.csv to several arguments.
    logs = [*readings, *(Path(word) for word in more or () if ":=" not in word)]
    level, keys = _height(height), _keys([word for word in more or () if ":=" in word])
    if lag is not None and (truth is None or not isfinite(lag)):
        raise InputError("--lag is a number of seconds, and goes with --truth")
    picture = picture or Path(f"{output.parent / output.stem}.png")
    if picture.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{picture}: a picture's name ends in .png, .svg or .pdf")
    check_outputs([output, picture], [layout, *log_files(logs), *filter(None, [truth])], force)
    sensors = read_layout(layout, columns=keys.sensor_columns)
    if not sensors.placements:
        raise InputError(f"{layout}: the file lists no sensors")
    log = load_log(
        logs,
        sensors.placements,
        columns=keys.reading_columns,
        unit=sensors.unit,
        topics=keys.reading_topics,
    )
    paths = None
    if truth is not None:
        paths = read_truth_with_heights(
            truth,
            log,
            columns=keys.columns,
            fps=keys.fps,
            projection=sensors.projection,
            topics=keys.truth_topics,
        )
    found = calibration.calibrate(sensors, log, paths, height=level, lag=lag, move=move)
    write_layout(output, sensors, found, move=move)
    save(draw_residuals(found, sensors.unit or "m"), picture)
    if json:
        print(dumps({"layout": str(output), "picture": str(picture), **_facts(sensors, found)}))
    else:
        _report(sensors, found, move)
        print(clean(f"wrote {output} and {picture}"))


def _height(text: str | None) -> float | Literal["free"] | None:
    if text is None or text.lower() == "free":
        return None if text is None else "free"
    try:
        if isfinite(height := float(text)):
            return height
    except ValueError:
        pass
    raise InputError(f"--height is {quoted(text)}, not a number or 'free'")


def _keys(words: list[str]) -> "Moving":
    """The readers' messages advise these keys, so they work here as they do in a scenario."""
    from motefleet_tools.scenario.entries import from_overrides, split_overrides
    from motefleet_tools.scenario.keys import fill
    from motefleet_tools.scenario.schema import Moving

    given = split_overrides(words)
    for key in given.keys() - _KEYS:
        raise InputError(unknown("key", key, _KEYS))
    return fill(Moving, from_overrides(given))


def _facts(layout: "Layout", found: "Calibration") -> dict[str, Any]:
    from motefleet_tools.calibrate.output import coordinates

    return {
        "sensors": found.values,
        "residuals": {
            quantity: dict(zip(("before", "after"), found.errors(quantity), strict=True))
            for quantity in found.residuals
        },
        "misplaced": {name: coordinates(layout, at) for name, at in found.misplaced.items()},
        "lag": found.lag,
        "height": found.height,
    }


def _report(layout: "Layout", found: "Calibration", moved: bool) -> None:
    from motefleet_tools.calibrate.models import MODELS
    from motefleet_tools.calibrate.output import coordinates, written

    unit = layout.unit or "m"
    columns = found.columns()
    rows = [
        [name, *(written(column, own[column]) if column in own else "" for column in columns)]
        for name in layout.placements
        if (own := found.values.get(name))
    ]
    table([["sensor", *columns], *rows])
    for quantity, sensors in found.residuals.items():
        (before, after), own_unit = found.errors(quantity), MODELS[quantity].unit or unit
        count = counted(sum(len(own.after) for own in sensors), "reading")
        print(f"{quantity}, {count}: typically {before:.3g} {own_unit} off, now {after:.3g}")
    if found.lag:
        print(
            f"the readings {'lag' if found.lag > 0 else 'lead'} the truth by {abs(found.lag):.2f} s"
        )
    if found.height is not None:
        print(f"the targets are taken to be {found.height:.2f} {unit} high; --height sets it")
    for name, at in found.misplaced.items():
        stated = layout.placements[name]
        where = ", ".join(
            f"{axis} {value:.{6 if axis in ('lat', 'lon') else 2}f}"
            for axis, value in coordinates(layout, at).items()
        )
        away = dist(at, (*stated.position, stated.z))
        cure = "it is moved there" if moved else "measure it again, or let --move write that"
        print(
            clean(
                f"the position of {name} looks wrong: it seems to be at {where}, "
                f"{away:.2f} {unit} away; {cure}"
            )
        )
