"""What `launch` and `sim` share: their arguments, and how they present a result."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from motefleet.algorithms import registry
from motefleet_tools.api import Interrupted, Result, Scenario, load
from motefleet_tools.cli.output import clean, note, print_json, table
from motefleet_tools.result.folder import ERROR_LOG, PICTURE, REPORT, RESULT
from motefleet_tools.scenario.entries import split_overrides
from motefleet_tools.scenario.keys import show
from motefleet_tools.scenario.loader import built_in

_MOST_NAMED = 12

Source = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help=f"{', '.join(built_in())}, a scenario file or a problem file.",
        autocompletion=lambda: list(built_in()),
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Argument(metavar="[KEY:=VALUE]...", help="Set keys; --show-args lists them."),
]
Algo = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The algorithm; see `motefleet algorithms`.",
        autocompletion=registry.names,
    ),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The seed for all random choices.")]
Cycles = Annotated[int | None, typer.Option(metavar="N", help="Stop after this many cycles.")]
Timeout = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Stop solving after this long.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder for the result and pictures.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
ShowArgs = Annotated[
    bool, typer.Option("--show-args", "-s", help="List the scenario's keys, and exit.")
]


def scenario_from(
    source: str, overrides: list[str] | None, algo: str | None, seed: int | None, cycles: int | None
) -> Scenario:
    keys = split_overrides(overrides or ())
    if cycles is not None:
        keys["cycles"] = str(cycles)
    return load(source, keys, algorithm=algo, seed=seed)


def list_keys(scenario: Scenario, as_json: bool) -> int:
    keys = scenario.arguments()
    if as_json:
        from msgspec import json

        print_json(json.encode([key._asdict() for key in keys]).decode())
    else:
        table([(f"{k.name}:={show(k.value)}", f"{k.meaning}; {k.expects}") for k in keys])
    return 0


def present(run: Callable[[], Result], out: Path | None, as_json: bool) -> int:
    """Run, print the result, and return the exit status."""
    try:
        result, status = run(), 0
    except Interrupted as interruption:
        result, status = interruption.result, 130
    if as_json:
        print_json(result.to_json())
    else:
        for line in _summary(result, out):
            print(clean(line))
    if result.status != "failed":
        return status
    logged = out is not None and (out / ERROR_LOG).exists()
    note(f"error: {result.error}" + (f" (traceback in {out}/{ERROR_LOG})" if logged else ""))
    return 1


def _summary(result: Result, out: Path | None) -> list[str]:
    m = result.metrics
    noun = "targets" if "targets" in result.scenario else "variables"
    found = f"{len(result.assignment)} {noun}, {result.violations} violations"
    if m.estimates is not None:
        found = f"{m.estimates:,} position estimates, {len(result.assignment)} targets at the end"
    elif result.cost is not None:
        found += f", cost {result.cost:.10g}"
    lines = [f"{result.status}: {found} ({result.algorithm}, seed {result.seed})"]
    short = "no solution exists for" if m.estimates is None else "too few sensors for all of"
    for words, names in ((short, result.core), ("dead:", result.dead)):
        if names:
            more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
            lines.append(f"  {words} {', '.join(names[:_MOST_NAMED])}{more}")
    messages = "{:,} messages" if m.estimates is None else "{:,} messages in rounds"
    for figures in (
        {
            "{:.1f}% coverage where all can be served": m.coverage_pct,
            "{:.1f}% in all": m.coverage_all_pct,
            "{:.1f}% by a central allocator": m.coverage_central_pct,
        },
        {
            "RMS error {:.3g}": m.rms_error,
            "{:,} hand-offs": m.handoffs,
            "{:,} reassignments": m.reassignments,
            "{:.2f} s to react": m.reaction_s,
            "{:.1f} messages a target a second": m.messages_per_target_s,
        },
        {"{:,} cycles": m.cycles, messages: m.messages, "{:,} bytes": m.bytes},
        {"{:,} NCCC": m.nccc, "{:.1f}% links": m.links_pct, "{:.1f}% central": m.central_pct},
        {
            "{:,} processes": m.processes,
            "{:,} publishes": m.publishes,
            "{:.2f} s to start": m.startup_s,
            "{:.2f} s to solve": m.solve_s,
        },
    ):
        if known := [text.format(value) for text, value in figures.items() if value is not None]:
            lines.append(f"  {', '.join(known)}")
    if result.gaps:
        lines.append(f"  gaps: {len(result.gaps)}, the first from {result.gaps[0]}")
    if out is not None and (out / RESULT).exists():
        lines.append(f"  result{' and pictures' * (out / PICTURE).exists()} in {out}")
        if (out / REPORT).exists():
            lines.append(f"  report: {out / REPORT}")
    return lines
