"""`motefleet update`"""

from typing import Annotated

import typer

from motefleet_tools.cli.fleet_options import BrokerOption, FleetOption, RunOption, locate
from motefleet_tools.cli.output import clean, note
from motefleet_tools.formats.text import counted
from motefleet_tools.scenario.entries import split_overrides


def update(
    overrides: Annotated[
        list[str] | None,
        typer.Argument(metavar="[KEY:=VALUE]...", help="With none, the layout is read again."),
    ] = None,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> int:
    """Change the layout or the keys of a fleet that is tracking, while its tracks go on.

    \b
    Examples:
      motefleet update sensors:=calibrated.csv --fleet fleet.yaml
      motefleet update need:=4 priorities:=rover=5
    """
    from motefleet_tools.launch.operate import update_run
    from motefleet_tools.launch.standing import find_run

    keys = split_overrides(overrides or ())
    address, topics = locate(broker, run, fleet)
    changes, reach = update_run(find_run(address, topics), address, topics, keys)
    for what, names in changes.items():
        print(clean(f"{what}: {', '.join(names)}"))
    state = "took the update" if changes else "up to date; nothing has changed"
    print(f"{counted(len(reach.confirmed), 'node')} {state}")
    if reach.away:
        away = clean(", ".join(reach.away))
        note(f"warning: no answer yet from {away}; a node takes the update when it comes")
    return 0 if reach.confirmed else 1
