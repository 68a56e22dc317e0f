"""`motefleet replay`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec import to_builtins
from msgspec.json import encode

from motefleet.algorithms import registry
from motefleet.errors import InputError
from motefleet_tools.cli import running
from motefleet_tools.cli.bag import BagArgument
from motefleet_tools.cli.output import clean, note, print_json
from motefleet_tools.running import check_seconds, run_and_save
from motefleet_tools.scenario.entries import split_overrides

if TYPE_CHECKING:
    from motefleet_tools.bag.reader import Bag
    from motefleet_tools.replay.exact import Replayed

_MOST_NAMED = 12
_MOST_SHOWN = 2000


def replay(
    bag: BagArgument,
    overrides: Annotated[
        list[str] | None, typer.Argument(metavar="[algo.KEY:=VALUE]...", help="With --algo.")
    ] = None,
    node: Annotated[str | None, typer.Option(metavar="NAME", help="Only this node.")] = None,
    break_at: Annotated[
        str | None, typer.Option(metavar="NODE:STEP", help="Enter the debugger before this step.")
    ] = None,
    algo: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Simulate this algorithm instead.", autocompletion=registry.names
        ),
    ] = None,
    timeout: Annotated[float | None, typer.Option(metavar="SECONDS", help="With --algo.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="With --algo.")] = None,
    json: running.Json = False,
) -> int:
    """Execute a recorded run again, step by step. Exits with 1 if it comes out differently.

    \b
    Examples:
      motefleet replay runs/first
      motefleet replay field.mcap --node s17 --break-at s17:42
      motefleet replay field.mcap --algo dsa algo.p:=0.6 --out runs/dsa
    """
    from motefleet_tools.bag.reader import Bag
    from motefleet_tools.replay import exact

    if algo is not None:
        if node is not None or break_at is not None:
            raise InputError("--node and --break-at do not go with --algo")
        return _what_if(bag, algo, overrides or [], timeout, out, json)
    if overrides or out is not None or timeout is not None:
        raise InputError("keys, --out and --timeout need --algo: a replay changes nothing")
    opened = Bag(bag)
    try:
        replayed = exact.replay(opened, node=node, break_at=_place(break_at))
    except exact.EarlierProtocol as earlier:
        return _not_replayable(opened, earlier.protocol, json)
    verdict = replayed.verdict
    for line in (verdict.traceback or "").splitlines():
        note(line)
    if json:
        print_json(replayed.to_json())
    else:
        for line in _summary(replayed, node):
            print(clean(line))
    return 0 if verdict.identical else 1


def _not_replayable(bag: "Bag", protocol: int, as_json: bool) -> int:
    line = clean(
        f"{bag.path}: an earlier protocol ({protocol}) recorded this tracking run, so it cannot be "
        f"executed step by step; use --algo, or motefleet {bag.label.version}"
    )
    if as_json:
        note(line)
        verdict = {"identical": None, "steps": 0, "difference": None, "complete": False}
        print_json(encode((to_builtins(bag.result()) or {}) | {"replay": verdict}).decode())
    else:
        print(line)
    return 0


def _what_if(
    path: Path, algo: str, keys: list[str], timeout: float | None, out: Path | None, as_json: bool
) -> int:
    from motefleet_tools.bag.reader import Bag
    from motefleet_tools.replay.what_if import WhatIf

    bag = Bag(path)
    if out is not None and out.is_dir() and out.samefile(bag.path.parent):
        raise InputError(f"--out: {out} holds the bag; choose another folder")
    check_seconds("--timeout", timeout)
    simulation = WhatIf(bag, algo, split_overrides(keys), timeout, out)
    return running.present(
        lambda: run_and_save(simulation.scenario, simulation.run, out), out, as_json
    )


def _place(text: str | None) -> tuple[str, int] | None:
    if text is None:
        return None
    node, _, step = text.rpartition(":")
    if not (node and step.isdecimal() and len(step) < 20):
        raise InputError(f"--break-at: {text!r} is not of the form NODE:STEP, such as s17:42")
    return node, int(step)


def _summary(replayed: "Replayed", node: str | None) -> list[str]:
    verdict, result = replayed.verdict, replayed.result
    if (found := verdict.difference) is not None:
        place = f"node {found.node}, step {found.step}, at {found.time or 0:.3f} s: "
        expected, got = ("nothing" if v is None else _short(v) for v in (found.expected, found.got))
        return [
            f"different: {place if found.node else ''}{found.what}",
            f"  expected {expected}",
            f"  got      {got}",
        ]
    partly = " as far as the bag goes" * bool(verdict.unfinished)
    extent = "" if verdict.complete else f" for node {node}" if node else partly
    lines = [f"identical{extent}: {verdict.steps:,} steps, up to {verdict.time:.3f} s"]
    if verdict.complete:
        error = f" ({result.error})" if result.error else ""
        lines.append(f"  the same result: {result.status}{error}")
        lines.append(f"  {result.metrics.messages or 0:,} messages, by {result.algorithm}")
    elif not node:
        lines.append(f"  the result is not compared: {verdict.unchecked}")
    if names := verdict.unfinished:
        more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
        lines.append(f"  the bag may lack steps of {', '.join(names[:_MOST_NAMED])}{more}")
    return lines


def _short(value: object) -> str:
    text = encode(value).decode()
    return text if len(text) <= _MOST_SHOWN else f"{text[:_MOST_SHOWN]}... (see --json)"
