"""`motefleet attach`"""

from typing import Annotated

import typer

from motefleet_tools import api
from motefleet_tools.cli import running
from motefleet_tools.cli.fleet_options import (
    BrokerOption,
    FleetOption,
    RunOption,
    above_zero,
    locate,
)
from motefleet_tools.cli.progress import ProgressLine
from motefleet_tools.result.folder import new_folder


def attach(
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
    out: running.Out = None,
    timeout: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", callback=above_zero, help="Leave after this long."),
    ] = None,
    record: Annotated[bool, typer.Option(help="Record the run to run.mcap.")] = True,
    json: running.Json = False,
) -> int:
    """Watch a fleet that is tracking, and write its run's folder. Ctrl-C leaves it running.

    It first fetches what the nodes still keep, by default the last hour. Given the folder of an
    earlier launch or attach of the same run, it carries on there.

    \b
    Examples:
      motefleet attach --fleet fleet.yaml --out runs/site
      motefleet attach --broker mqtt://localhost --run trial --timeout 10
    """
    from motefleet_tools.attaching import attach as attach_to
    from motefleet_tools.launch.standing import find_run

    where = locate(broker, run, fleet)
    found = find_run(*where)
    folder = out or new_folder(str(found.about.document.get("name", "attach")))

    def go() -> api.Result:
        with ProgressLine((), quiet=json) as line:
            return attach_to(
                found, *where, folder, timeout=timeout, record=record, progress=line.show
            )

    return running.present(go, folder, json)
