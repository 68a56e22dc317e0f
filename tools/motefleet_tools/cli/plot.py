"""`motefleet plot`"""

from pathlib import Path
from typing import Annotated

import typer

from motefleet_tools.cli.output import clean


def _kinds(incomplete: str) -> list[str]:
    from motefleet_tools.plot.pictures import KINDS

    return [kind for kind in KINDS if kind.startswith(incomplete)]


def plot(
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RUN_DIR|BAG...", help="The run. Several are compared on one chart."
        ),
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A .png, .svg, .pdf, .gif or .html file."
        ),
    ],
    kind: Annotated[
        str | None,
        typer.Option(
            "--kind",
            metavar="KIND",
            help="assignment, tracks, anytime or sequence. By default the assignment, "
            "or the tracks of moving targets.",
            autocompletion=_kinds,
        ),
    ] = None,
    at: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Draw the assignment at this time.")
    ] = None,
    nodes: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B,...", help="A sequence chart's nodes. Repeatable."),
    ] = None,
    start: Annotated[
        float | None, typer.Option("--from", metavar="SECONDS", help="A sequence chart's start.")
    ] = None,
    end: Annotated[
        float | None, typer.Option("--to", metavar="SECONDS", help="A sequence chart's end.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite a file that exists.")] = False,
) -> None:
    """Draw a run as a picture, an animation or an interactive page.

    \b
    Examples:
      motefleet plot runs/a -o field.svg --at 12.5
      motefleet plot runs/a runs/b -o anytime.pdf
      motefleet plot runs/a -o messages.png --nodes s17,s18,s33 --from 2 --to 3
      motefleet plot runs/a/run.mcap -o report.html
    """
    from motefleet_tools.plot import pictures

    options = pictures.PlotOptions(kind, at, tuple(nodes or ()), start, end)
    pictures.check(len(runs), output, options)
    if output.suffix.lower() == ".html":
        from motefleet_tools.dashboard.report import write_report

        write_report(runs[0], output, force=force)
    else:
        pictures.write_picture(runs, output, options, force=force)
    print(clean(f"wrote {output}"))
