"""`motefleet convert`"""

from pathlib import Path
from typing import Annotated

import typer

from motefleet.errors import InputError
from motefleet_tools.cli import running
from motefleet_tools.cli.output import clean
from motefleet_tools.formats.problems import write_problem
from motefleet_tools.formats.problems.writing import WRITERS
from motefleet_tools.formats.text import counted


def convert(
    source: running.Source,
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE] [KEY:=VALUE]...", help="The file to write, and keys as for `sim`."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")
    ] = None,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="|".join(WRITERS),
            help="The format; by default from the file's suffix.",
            autocompletion=lambda: list(WRITERS),
        ),
    ] = None,
    seed: running.Seed = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite a file that exists.")] = False,
) -> None:
    """Write a problem for another solver: FRODO, toulbar2 or pyDCOP.

    \b
    Examples:
      motefleet convert meetings.xml meetings.wcsp
      motefleet convert coloring nodes:=60 --seed 4 -o coloring.yaml
    """
    overrides = [argument for argument in arguments or () if "=" in argument]
    files = [Path(argument) for argument in arguments or () if "=" not in argument]
    files += [] if output is None else [output]
    if len(files) != 1:
        found = f"not {' and '.join(map(str, files))}" if files else "as in -o problem.wcsp"
        raise InputError(f"name one file to write, {found}")
    problem = running.scenario_from(source, overrides, None, seed, None).problem
    notes = write_problem(problem, files[0], to, overwrite=force)
    print(clean(f"wrote {files[0]}: {counted(len(problem.variables), 'variable')}"))
    for line in notes:
        print(clean(f"  {line}"))
