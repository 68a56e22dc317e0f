"""`motefleet sim`"""

from functools import partial
from typing import Annotated

import typer

from motefleet_tools import api
from motefleet_tools.cli import running
from motefleet_tools.result.folder import new_folder


def sim(
    source: running.Source,
    overrides: running.Overrides = None,
    algo: running.Algo = None,
    seed: running.Seed = None,
    cycles: running.Cycles = None,
    timeout: running.Timeout = None,
    out: running.Out = None,
    json: running.Json = False,
    record: Annotated[bool, typer.Option("--record", help="Record the run to run.mcap.")] = False,
    show_args: running.ShowArgs = False,
) -> int:
    """Simulate a scenario in one process. The same seed gives the same result.

    \b
    Examples:
      motefleet sim tracking targets:=37 --seed 4 --out runs/first
      motefleet sim coloring nodes:=60 edges:=138 planted:=false net.loss:=0.2
      motefleet sim myciel3.col colors:=4 --json
    """
    scenario = running.scenario_from(source, overrides, algo, seed, cycles)
    if show_args:
        return running.list_keys(scenario, json)
    folder = out or (new_folder(scenario.name) if record else None)
    run = partial(api.simulate, scenario, timeout=timeout, out=folder, record=record)
    return running.present(run, folder, json)
