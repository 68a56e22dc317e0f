"""`motefleet dashboard`"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from motefleet.errors import InputError
from motefleet_tools.cli.fleet_options import BrokerOption, FleetOption, RunOption, locate
from motefleet_tools.cli.output import note


def dashboard(
    bag: Annotated[
        Path | None, typer.Argument(metavar="[BAG]", help="A recorded run, or its folder.")
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=0, max=65535, help="By default 8765, or a free one if that is taken."
        ),
    ] = None,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS", help="Where to listen; 0.0.0.0 lets anyone on the network watch."
        ),
    ] = "127.0.0.1",
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> None:
    """Watch a running fleet, or a recorded one, in a browser.

    \b
    Examples:
      motefleet dashboard
      motefleet dashboard --broker mqtt://pi.local --port 9000
      motefleet dashboard --host 0.0.0.0
      motefleet dashboard runs/a/run.mcap
    """
    from motefleet_tools.dashboard.serving import serve_live, serve_recording

    if bag is not None and (broker, run, fleet) != (None, None, None):
        raise InputError("give a bag, or --broker, --run or --fleet for a live run, not both")
    with suppress(KeyboardInterrupt):  # the one way to end it
        if bag is None:
            serve_live(*locate(broker, run, fleet), host, port, _announce)
        else:
            serve_recording(bag, host, port, _announce)


def _announce(url: str) -> None:
    print(url, flush=True)
    note("Open this in a browser. Ctrl-C stops serving it.")
