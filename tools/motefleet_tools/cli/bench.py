"""`motefleet bench`"""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec import json as codec

from motefleet.algorithms import registry
from motefleet.errors import InputError
from motefleet_tools.bench.sweep import Sweep, adjust
from motefleet_tools.bench.sweep_file import read_sweep, suites
from motefleet_tools.cli.output import clean, note, print_json, table
from motefleet_tools.cli.running import Json
from motefleet_tools.result.folder import new_folder
from motefleet_tools.scenario.entries import split_overrides

if TYPE_CHECKING:
    from motefleet_tools.bench.tables import Table

_LOG_EVERY_S = 10
_OTHERS = {
    "endurance": "The memory of a fleet through a week, and its time to start",
    "measurements": "Tracking error on a folder of recorded logs",
    "place": "Optimising a layout on a site ten times the size",
    "runtime": "The MQTT runtime beside bare paho clients",
    "scale": "The simulator on problems ten times the size",
}
_TAKES = {
    "list": (),
    "endurance": ("--trials", "--quick", "--out"),
    "measurements": ("key:=value", "--quick", "--out"),
    "place": ("--trials", "--quick", "--out"),
    "runtime": ("--trials", "--quick", "--out", "--nodes", "--broker"),
    "scale": ("--trials", "--quick", "--out"),
}
_A_SWEEP_TAKES = (
    "key:=value",
    "--algo",
    "--trials",
    "--quick",
    "--jobs",
    "--timeout",
    "--out",
    "--scheduler",
)


def bench(
    suite: Annotated[
        str,
        typer.Argument(
            metavar="SUITE",
            help=f"{', '.join(suites())}, a sweep file, {', '.join(_OTHERS)} or list.",
            autocompletion=lambda: [*suites(), *_TAKES],
        ),
    ],
    overrides: Annotated[
        list[str] | None,
        typer.Argument(metavar="[KEY:=VALUE]...", help="Set a key, or pick a swept key's values."),
    ] = None,
    algo: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Only this variant. Repeatable.", autocompletion=registry.names
        ),
    ] = None,
    trials: Annotated[
        int | None, typer.Option(metavar="N", help="Trials for each row and variant.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Run only a few small cases.")] = False,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Trials at a time; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run the trials on this Dask scheduler's workers."),
    ] = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The time limit for each trial.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write, or to resume.")
    ] = None,
    json: Json = False,
    nodes: Annotated[
        int | None, typer.Option(metavar="N", help="runtime: the size of the fleets.")
    ] = None,
    broker: Annotated[
        str | None,
        typer.Option(metavar="URL", help="runtime: mosquitto, amqtt or mqtt://host:port."),
    ] = None,
) -> int:
    """Repeat a paper's experiment, run a sweep of your own, or measure the runtime.

    \b
    Examples:
      motefleet bench list
      motefleet bench coloring-satisfiable --quick
      motefleet bench tracking targets:=22,37,59 --algo apo-flow --trials 50 --out runs/apo
      motefleet bench my-sweep.yaml --jobs 4
      motefleet bench maxcsp --scheduler tcp://lab-server:8786
      motefleet bench runtime --nodes 12 --quick
    """
    options = (
        overrides or None,
        algo or None,
        trials,
        quick or None,
        jobs,
        timeout,
        out,
        scheduler,
    )
    given = dict(zip(_A_SWEEP_TAKES, options, strict=True)) | {"--nodes": nodes, "--broker": broker}
    for option, value in given.items():
        if value is not None and option not in _TAKES.get(suite, _A_SWEEP_TAKES):
            raise InputError(f"{option} does not apply to bench {suite}")
    if suite == "list":
        return _list(json)
    if suite == "measurements":
        return _measurements(overrides or [], quick, out, json)
    if suite in _OTHERS:
        return _measure(suite, trials, quick, out, json, nodes, broker)
    keys = split_overrides(overrides or ())
    sweep = adjust(
        read_sweep(suite), keys, variants=algo or (), trials=trials, timeout=timeout, quick=quick
    )
    return _sweep(sweep, jobs, scheduler, out, json)


def _list(as_json: bool) -> int:
    sweeps = {path: read_sweep(path) for path in suites().values()}
    found = [
        {
            "name": sweep.name,
            "title": sweep.title,
            "rows": len(sweep.rows),
            "trials": sweep.trials,
            "variants": [variant.name for variant in sweep.variants],
            "file": str(path),
        }
        for path, sweep in sweeps.items()
    ]
    if as_json:
        others = [{"name": name, "title": title} for name, title in _OTHERS.items()]
        print_json(codec.encode([*found, *others]).decode())
        return 0
    rows = [
        (
            s.name,
            s.title,
            f"{len(s.rows)} rows of {s.trials}",
            ", ".join(v.name for v in s.variants),
        )
        for s in sweeps.values()
    ]
    table([*rows, *((name, title, "", "") for name, title in _OTHERS.items())])
    return 0


def _sweep(
    sweep: Sweep, jobs: int | None, scheduler: str | None, out: Path | None, as_json: bool
) -> int:
    from motefleet_tools.bench.experiment import Experiment, Runner
    from motefleet_tools.bench.pool import run_jobs
    from motefleet_tools.bench.tables import notes_of, tables_of
    from motefleet_tools.bench.trial import RunnerFailed

    experiment = Experiment(sweep, jobs)
    with ExitStack() as stack:
        runner: Runner = run_jobs
        if scheduler is not None:
            from motefleet_tools.bench.cluster import Cluster

            runner = stack.enter_context(closing(Cluster(scheduler, note))).run_jobs
        folder = out or new_folder(f"bench-{sweep.name}")
        resume = f"to go on, run it again with --out {shlex.quote(str(folder))}"
        try:
            with _progress(folder) as show:
                summary = experiment.run(folder, show, runner)
        except KeyboardInterrupt:
            note(f"interrupted: {resume}")
            return 130
        except RunnerFailed as error:
            note(f"error: {error}; {resume}")
            return 1
    if as_json:
        print_json(codec.encode(summary).decode())
    else:
        _print(tables_of(sweep, summary), notes_of(sweep, summary), folder)
    if summary.errors:
        note(f"error: {summary.errors[0]}")
    return 1 if summary.errors else 0


def _measure(
    kind: str,
    trials: int | None,
    quick: bool,
    out: Path | None,
    as_json: bool,
    nodes: int | None,
    broker: str | None,
) -> int:
    from motefleet_tools.bench import endurance, figures, runtime, scale

    if trials is not None and trials < 1:
        raise InputError(f"--trials must be at least 1, not {trials}")
    if out is not None:
        figures.prepare(out)
    try:
        if kind == "runtime":
            found = runtime.measure(nodes, broker, trials, quick, note)
        elif kind == "endurance":
            found = endurance.measure(trials, quick, note)
        elif kind == "place":
            from motefleet_tools.bench import placing

            found = placing.measure(trials, quick, note)
        else:
            found = scale.measure(trials, quick, note)
    except figures.Unmeasurable as error:
        note(f"error: {error}")
        return 1
    if out is not None:
        found.write(out)
    if as_json:
        print_json(codec.encode(found).decode())
    else:
        _print([found.table()], found.notes, out)
    return 0


def _measurements(arguments: list[str], quick: bool, out: Path | None, as_json: bool) -> int:
    from motefleet_tools.bench import figures, measurements

    folders = [Path(argument) for argument in arguments if ":=" not in argument]
    if len(folders) != 1:
        raise InputError("give one folder of logs, as in: motefleet bench measurements FOLDER")
    keys = split_overrides([argument for argument in arguments if ":=" in argument])
    if out is not None:
        figures.prepare(out)
    found = measurements.measure(folders[0], keys, quick, note)
    if out is not None:
        found.write(out)
    if as_json:
        print_json(codec.encode(found).decode())
    else:
        _print([found.table()], found.notes, out)
    return 0


def _print(tables: "list[Table]", notes: list[str], folder: Path | None) -> None:
    for caption, rows in tables:
        print(clean(caption))
        table(rows)
        print()
    for line in notes + ([f"Results are in {folder}"] if folder else []):
        print(clean(line))


@contextmanager
def _progress(folder: Path) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and elsewhere a line now and then."""
    from rich import progress
    from rich.console import Console

    live = sys.stderr.isatty()
    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
    task, logged_at = bar.add_task("trials"), None

    def show(done: int, total: int) -> None:
        nonlocal logged_at
        if logged_at is None or (not live and monotonic() > logged_at + _LOG_EVERY_S):
            note(f"{done:,} of {total:,} trials done so far, in {folder}")
            if live:
                bar.reset(task, total=total, completed=done)
                bar.start()
            logged_at = monotonic()
        bar.update(task, completed=done)

    try:
        yield show
    finally:
        if live:
            bar.stop()
