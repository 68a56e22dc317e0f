"""`motefleet smooth`"""

from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from motefleet.errors import InputError
from motefleet_tools.cli.output import clean
from motefleet_tools.formats.text import counted, warn

if TYPE_CHECKING:
    from motefleet.estimation.placement import Placement
    from motefleet_tools.scenario.field import Field


def smooth(
    run: Annotated[Path, typer.Argument(metavar="RUN_DIR|BAG", help="A run with moving targets.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The CSV file to write; by default the run's smoothed.csv.",
        ),
    ] = None,
    layout: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A calibrated layout to use in place of the run's."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite a file that exists.")] = False,
    json: Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")] = False,
) -> None:
    """Improve a finished run's tracks by using later readings too.

    \b
    Examples:
      motefleet smooth runs/walk
      motefleet smooth runs/walk/run.mcap --layout fitted.csv -o walk.csv
    """
    from motefleet_tools.bag.run import Run
    from motefleet_tools.calibrate.finished_run import smooth_run, write_smoothed
    from motefleet_tools.calibrate.output import check_outputs
    from motefleet_tools.calibrate.picture import draw_smoothed
    from motefleet_tools.plot.style import save
    from motefleet_tools.result import folder

    finished = Run(run)
    output = output or (run if run.is_dir() else run.parent) / folder.SMOOTHED
    picture = Path(f"{output.parent / output.stem}.png")
    inputs = [run, run / folder.TRACKS, run / folder.TRACKS_PICTURE, run / folder.SCENARIO]
    check_outputs([output, picture], [*inputs, run / folder.BAG, *filter(None, [layout])], force)
    field = finished.scenario.field
    found = smooth_run(finished, _placements(layout, field) if layout and field else None)
    write_smoothed(output, found)
    save(draw_smoothed(found), picture)
    errors = found.errors()
    if json:
        facts = {"tracks": str(output), "picture": str(picture), "positions": len(found.smoothed)}
        rms = errors and dict(zip(("before", "after"), errors, strict=True))
        print(dumps(facts | {"rms_error": rms}))
        return
    targets = counted(len({row.target for row in found.smoothed}), "target")
    print(f"smoothed {counted(len(found.smoothed), 'position')} of {targets}")
    if errors:
        print(f"RMS error {errors[0]:.3g} as tracked, {errors[1]:.3g} smoothed")
    print(clean(f"wrote {output} and {picture}"))


def _placements(path: Path, field: "Field") -> "dict[str, Placement]":
    from msgspec.structs import replace

    from motefleet_tools.formats.layout import read_layout
    from motefleet_tools.formats.readings.names import listed

    layout = read_layout(path)
    placements, own, theirs = layout.placements, field.projection, layout.projection
    if (own is None) != (theirs is None):
        raise InputError(f"{path}: it and the run's layout must both be in degrees, or neither")
    if own and theirs:  # each layout's plane is centred on its own sensors
        placements = {
            name: replace(at, position=own.to_plane(*theirs.to_degrees(*at.position)))
            for name, at in placements.items()
        }
    missing = [name for name in field.sensors if name not in placements]
    if len(missing) == len(field.sensors):
        raise InputError(f"{path}: it has none of the run's sensors, {listed(missing)}")
    if missing:
        warn(f"{path}: it lacks {listed(missing)}, so they stay as they were in the run")
    return placements
