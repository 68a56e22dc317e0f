"""`motefleet sensor`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from motefleet.errors import InputError
from motefleet_tools.cli import fleet_options
from motefleet_tools.cli.fleet_options import FleetOption, JsonOption
from motefleet_tools.cli.output import clean, note, print_json, table

app = typer.Typer(help="Try a sensor's hardware.", no_args_is_help=True)


@app.command("test")
def try_drivers(
    driver: Annotated[
        list[str], typer.Option(metavar="SPEC", help="The driver to try. Repeatable.")
    ],
    layout: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Check the sensors' names against it.")
    ] = None,
    node: Annotated[
        str | None, typer.Option(metavar="NAME", help="The node that {node} stands for.")
    ] = None,
    measure: Annotated[
        str | None, typer.Option(metavar="TAG", help="Tell the device to measure this tag.")
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            callback=fleet_options.above_zero,
            help="How long to read; by default until Ctrl-C or the input's end.",
        ),
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only the summary.")] = False,
    json: JsonOption = False,
    broker: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="The mqtt driver's broker; by default mqtt://127.0.0.1:1883."
        ),
    ] = None,
    run: Annotated[
        str | None, typer.Option(metavar="NAME", help="The run in the mqtt driver's default topic.")
    ] = None,
    fleet: FleetOption = None,
) -> int:
    """Show what a driver reads, and what it drops and why.

    The exit status is 1 if no reading came, or if a driver failed.

    \b
    A driver is [OPTION=VALUE ...] and then one of
      serial:DEVICE[@BAUD]   command:CMD   file:PATH   udp:[HOST:]PORT   mqtt[:TOPIC]
    {node} stands for each node's name. The options are
      format=NAME      json, dwm1001, dwm3001, makerfabs, espresense,
                       openmqttgateway, ublox or a plugin; by default, detected
      tag=NAME         the device is this tag, and reports its ranges to anchors
      sensor=NAME      the device is this sensor
      follow=A,B*      keep only these tags
      rename=ID=NAME   your name for an id that the device prints
      use=range,rssi   keep only these quantities
      bearing=clockwise  the device's bearings grow clockwise
      broker=URL       another broker, with user=NAME, password-file=FILE, authority=FILE

    \b
    Examples:
      motefleet sensor test --driver 'format=dwm1001 tag=rover serial:/dev/ttyACM0'
      motefleet sensor test --driver file:capture.txt --layout layout.csv
      motefleet sensor test --driver 'format=espresense mqtt' --broker mqtt://localhost
    """
    from msgspec import json as codec

    from motefleet.transport.broker import Broker
    from motefleet.transport.topics import Topics
    from motefleet_tools.formats.layout import read_layout
    from motefleet_tools.introspect.driver_trial import DriverTrial

    address, run = fleet_options.named(broker, run, fleet)
    where = address or Broker("127.0.0.1"), Topics(run or "default")
    if (sensors := read_layout(layout) if layout else None) and not sensors.placements:
        raise InputError(f"{layout}: the file lists no sensors")
    with DriverTrial(driver, node, sensors, *where) as trial:
        if measure is not None:
            trial.task(measure)
        try:
            for line in trial.lines(duration, note):
                if not (quiet or json):
                    print(clean(line), flush=True)
        except KeyboardInterrupt:
            pass
    summary = trial.summary()
    if json:
        print_json(codec.encode(summary).decode())
    else:
        for rows in summary.tables():
            print()
            table(rows)
    sys.stdout.flush()
    for hint in summary.hints():
        note(hint)
    return 1 if summary.error or not summary.readings else 0
