"""`motefleet bag`"""

from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Annotated

import typer

from motefleet.errors import InputError
from motefleet_tools.bag import limits
from motefleet_tools.cli import fleet_options
from motefleet_tools.cli.fleet_options import BrokerOption, FleetOption, RunOption, topic_kinds
from motefleet_tools.cli.output import clean, note, print_json, table
from motefleet_tools.formats.geo import Projection
from motefleet_tools.formats.text import counted, quoted, warn

app = typer.Typer(
    help="Record topics, play them back, and look into or export bags.", no_args_is_help=False
)

BagArgument = Annotated[Path, typer.Argument(metavar="BAG", help="A bag, or a run's folder.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite a file that exists.")]


@app.command()
def record(
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="PATH", help="The new bag; with --follow, a folder."
        ),
    ],
    topics: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TOPIC]...", help="Such as status/+ or track/#.", autocompletion=topic_kinds
        ),
    ] = None,
    every: Annotated[bool, typer.Option("--all", "-a", help="All topics of the run.")] = False,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="By default, until the run ends.")
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Record run after run, and wait out any outage.")
    ] = False,
    max_bag_size: Annotated[
        str | None, typer.Option("--max-bag-size", "-b", metavar="SIZE", help=limits.SIZE_HELP)
    ] = None,
    max_bag_duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help=limits.DURATION_HELP)
    ] = None,
    max_total_size: Annotated[
        str | None, typer.Option(metavar="SIZE", help=limits.TOTAL_HELP)
    ] = None,
    force: Force = False,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> None:
    """Record a running fleet. Ctrl-C ends the recording.

    \b
    Examples:
      motefleet bag record -a -o field.mcap
      motefleet bag record 'track/#' 'status/+' -o tracks.mcap --duration 60
      motefleet bag record --follow -o bags --fleet fleet.yaml --max-total-size 20GB
    """
    if (every and topics) or not (every or topics or follow):
        raise InputError("name the topics to record, or give -a for all, but not both")
    most = limits.Limits.parse(max_bag_size, max_bag_duration, max_total_size)
    if follow:
        if duration is not None or force:
            raise InputError("--duration and --force do not go with --follow")
        return _follow(output, topics or ["#"], most, (broker, run, fleet))
    from motefleet_tools.bag import recorder

    address, names = fleet_options.locate(broker, run, fleet)
    count = recorder.record(
        output,
        address,
        names,
        topics or ["#"],
        duration=duration,
        limits=most,
        force=force,
        began=lambda: note(f"recording run {names.run} at {address}"),
    )
    return print(clean(f"{count:,} messages in {output}"))


def _follow(
    folder: Path, filters: list[str], most: limits.Limits, where: fleet_options.Where
) -> None:
    from motefleet.transport.session import Refused
    from motefleet.transport.topics import Topics
    from motefleet_tools.bag.service import follow

    address, run = fleet_options.named(*where)
    if address is None:
        raise InputError("--follow needs --broker or --fleet: a launch's own broker ends with it")
    try:
        follow(folder, address, Topics(run or "default"), filters, limits=most, say=note)
    except Refused as refusal:
        note(f"error: {refusal}")
        raise typer.Exit(1) from refusal


@app.command()
def play(
    bag: BagArgument,
    rate: Annotated[float, typer.Option("--rate", "-r", help="Times as fast as recorded.")] = 1,
    loop: Annotated[bool, typer.Option("--loop", "-l", help="Start again at the end.")] = False,
    start_offset: Annotated[
        float, typer.Option(metavar="SECONDS", help="Skip this much of the bag.")
    ] = 0,
    delay: Annotated[
        float, typer.Option("--delay", "-d", metavar="SECONDS", help="Wait before each pass.")
    ] = 0,
    topics: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TOPIC", help="Only these. May be repeated.", autocompletion=topic_kinds
        ),
    ] = None,
    remap: Annotated[
        list[str] | None,
        typer.Option("--remap", "-m", metavar="FROM:=TO", help="Rename a topic. May be repeated."),
    ] = None,
    run: Annotated[
        str | None, typer.Option(metavar="NAME", help="Play under this name, not the recorded one.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Play into a live run.")] = False,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="mqtt://host:port. By default, a new one.")
    ] = None,
    fleet: FleetOption = None,
    scripts: fleet_options.WithOption = None,
) -> None:
    """Publish a bag's messages again, for `topic echo`, `dashboard` or your own programs.

    \b
    Examples:
      motefleet bag play runs/first --rate 0.1 --loop
      motefleet bag play field.mcap --topics 'track/#' --broker mqtt://localhost --run demo
      motefleet bag play field.mcap --topics track --with fence.py
      motefleet bag play field.mcap --remap 'track/#:=old/track/#'
    """
    from motefleet.transport.local_runs import local_runs
    from motefleet_tools.bag.player import Playback, Player
    from motefleet_tools.bag.reader import Bag
    from motefleet_tools.introspect.locate import RunRegistration
    from motefleet_tools.launch.local_broker import BrokerFailed, LocalBroker
    from motefleet_tools.launch.user_nodes import UserNodes

    playback = Playback(run, rate, loop, start_offset, delay, topics or (), remap or (), force)
    player = Player(Bag(bag), playback)
    address, _ = fleet_options.named(broker, run, fleet)
    if address is None and run is not None:
        address = next((live.broker for live in local_runs() if live.run == run), None)
    with ExitStack() as stack:
        private = address is None
        try:
            address = address or stack.enter_context(closing(LocalBroker())).start()
        except BrokerFailed as failure:
            note(f"error: {failure}")
            raise typer.Exit(1) from failure
        if private or not force:  # a live run has a registration of its own
            registration = RunRegistration()
            stack.callback(registration.close, None)
            registration.open(address, player.topics)
        own = UserNodes(scripts or ())
        stack.callback(own.close, None)
        own.open(address, player.topics)
        note(f"playing as run {player.topics.run} at {address}")
        player.play(address, private=private)
    print(f"{player.count:,} messages played")


@app.command()
def info(
    bag: BagArgument,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="List every topic.")] = False,
    json: Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")] = False,
) -> None:
    """Say what a bag holds.

    \b
    Example:
      motefleet bag info runs/first
    """
    import msgspec

    from motefleet_tools.bag.info import TopicInfo, info_of
    from motefleet_tools.bag.reader import Bag
    from motefleet_tools.timeline.gaps import in_words

    opened = Bag(bag)
    found = info_of(opened)
    if found.gaps:
        warn(f"{opened.path}: {in_words(found.gaps)}")
    if json:
        return print_json(msgspec.json.encode(found).decode())
    scenario = found.scenario and f"{found.scenario} ({found.algorithm}, seed {found.seed})"
    parts = f"{len(found.parts)}, from {found.parts[0].name} to {found.parts[-1].name}"
    if found.missing_parts:
        parts += f"; {found.missing_parts} more deleted or missing"
    gaps = [*map(str, found.gaps)] or ["none"]
    table(
        [
            ("Bag:", f"{found.path}, {found.size:,} bytes" + ", cut short" * found.truncated),
            *[("Parts:", parts)] * bool(found.parts[1:] or found.missing_parts),
            ("Format:", f"{found.format}, by motefleet {found.version} ({found.source})"),
            ("Run:", found.run),
            ("Scenario:", scenario or "none"),
            ("Result:", found.status or "none"),
            ("Start:", f"{found.start.astimezone():%Y-%m-%d %H:%M:%S %z}"),
            ("Duration:", f"{found.duration_s:.3f} s"),
            ("Messages:", f"{found.messages:,}"),
            *(("" if index else "Gaps:", gap) for index, gap in enumerate(gaps)),
        ]
    )
    groups: dict[str, list[TopicInfo]] = {}
    for each in found.topics:
        name = each.topic if verbose else opened.topics.kind_of(each.topic)
        groups.setdefault(name, []).append(each)
    rows = [
        (
            name,
            group[0].type or "-",
            f"{len(group):,}",
            f"{sum(each.messages for each in group):,}",
            f"{sum(each.bytes for each in group):,}",
        )
        for name, group in groups.items()
    ]
    print()
    return table([("TOPIC" if verbose else "KIND", "TYPE", "TOPICS", "MESSAGES", "BYTES"), *rows])


@app.command()
def export(
    bag: BagArgument,
    to: Annotated[str, typer.Option(metavar="ros2|csv|geojson|gpx", help="The format.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="PATH", help="A file; for ros2, a folder.")
    ],
    origin: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON", help="Where 0,0 lies, if the layout is not in degrees."),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option("--unit", metavar="UNIT", help="Such as ft, if the layout names none."),
    ] = None,
    force: Force = False,
) -> None:
    """Write a run's tracks for ROS 2 and Foxglove, a spreadsheet or a map.

    \b
    Examples:
      motefleet bag export runs/first --to ros2 -o first_ros2
      motefleet bag export field.mcap --to csv -o tracks.csv
      motefleet bag export field.mcap --to gpx -o tracks.gpx --origin 48.8584,2.2945
    """
    from motefleet_tools.bag import export

    place = None if origin is None else _origin(origin)
    done = export.export(bag, to.lower(), output, origin=place, unit=unit, force=force)
    what = f"{counted(done.estimates, 'estimate')} of {counted(done.targets, 'target')}"
    print(clean(f"{what} in {output}"))


def _origin(text: str) -> Projection:
    with suppress(ValueError):
        latitude, longitude = map(float, text.split(","))
        if abs(latitude) <= 90 and abs(longitude) <= 180:
            return Projection(latitude, longitude)
    raise InputError(f"--origin is {quoted(text)}, not a latitude and longitude such as 48.86,2.29")


@app.command()
def reindex(
    bag: BagArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="All parts as one file. By default, each in place.",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Give a bag that was cut short its index and its end, which other programs need.

    \b
    Example:
      motefleet bag reindex field.mcap
    """
    from motefleet_tools.bag import reindex
    from motefleet_tools.bag.reader import Bag

    opened = Bag(bag)
    if output is not None:
        said = f"{reindex.copy(opened, output, force=force):,} messages in {output}"
    elif mended := reindex.mend(opened, force=force):
        said = "\n".join(f"mended {part}; the original is {kept}" for part, kept in mended.items())
    else:
        said = f"{opened.path} is whole already"
    for line in said.splitlines():
        print(clean(line))
