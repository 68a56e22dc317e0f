"""`motefleet topic`"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from math import inf
from typing import Annotated

import typer

from motefleet.errors import InputError
from motefleet.transport import names
from motefleet.transport.topics import ROOT, Topics
from motefleet_tools.cli import fleet_options
from motefleet_tools.cli.fleet_options import (
    BrokerOption,
    FleetOption,
    JsonOption,
    RunOption,
    above_zero,
    topic_kinds,
)
from motefleet_tools.cli.output import clean, note
from motefleet_tools.introspect import graph, payloads, traffic
from motefleet_tools.introspect.locate import locate

app = typer.Typer(help="List, watch, measure and publish to topics.", no_args_is_help=False)


Topic = Annotated[
    str,
    typer.Argument(
        metavar="TOPIC", help="In full, or within the run: /status/s17.", autocompletion=topic_kinds
    ),
]
Absolute = Annotated[bool, typer.Option("--absolute", help="TOPIC lies outside motefleet/.")]
Once = Annotated[bool, typer.Option("--once", "-1", help="As --times 1.")]
Times = Annotated[
    int | None,
    typer.Option("--times", "-n", "-t", metavar="N", min=1, max=10**15, help="Stop after N."),
]
Timeout = Annotated[
    float | None, typer.Option(metavar="SECONDS", callback=above_zero, help="Stop after this.")
]
Window = Annotated[
    int, typer.Option("--window", "-w", metavar="N", min=2, max=10**7, help="Messages to average.")
]


def _channel(
    name: str,
    absolute: bool,
    where: fleet_options.Where,
    listening: bool = True,
) -> traffic.Channel:
    broker, run = fleet_options.named(*where)
    full = name if absolute else names.in_full(name)
    if full is None:
        address, topics = locate(broker, run)
        return traffic.Channel(address, names.resolve(name, topics, listening=listening), topics)
    root, level, *_ = [*names.check(full, listening=listening).split("/"), ""]
    if root == ROOT and level not in names.WILDCARDS:
        with suppress(InputError):  # it names its run, which settles a choice among several
            address, topics = locate(broker, level)
            return traffic.Channel(address, full, topics)
    return traffic.Channel(broker or locate(None, run)[0], full, None)


def _heard(count: int, topic: str) -> int:
    if not count:
        note(f"error: too little came on {topic} before the time was up or the run was over")
    return 0 if count else 1


@app.command("list")
def list_topics(
    types: Annotated[bool, typer.Option("--show-types", "-t", help="With their types.")] = False,
    count: Annotated[bool, typer.Option("--count-topics", "-c", help="Only their number.")] = False,
    hidden: Annotated[
        bool, typer.Option("--include-hidden-topics", help="With part, ask and answer.")
    ] = False,
    spin_time: fleet_options.SpinTime = 1,
    json: JsonOption = False,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> None:
    """List the topics that the nodes' statuses imply, and those heard in a short listen.

    \b
    Example:
      motefleet topic list -t
    """
    address, topics = fleet_options.locate(broker, run, fleet)
    listed = [
        {"name": names.short(topic, topics), "topic": topic, "type": names.type_of(topic)}
        for topic in graph.list_topics(address, topics, spin_time, hidden)
    ]
    if count or json:
        print(len(listed) if count else payloads.as_json(listed))
        return
    for entry in listed:
        print(clean(entry["name"] + f" [{entry['type']}]" * types))


@app.command()
def info(
    topic: Topic,
    spin_time: fleet_options.SpinTime = 1,
    json: JsonOption = False,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> None:
    """Show a topic's type, and the nodes that publish it and subscribe to it.

    \b
    Example:
      motefleet topic info track/t0
    """
    channel = _channel(topic, False, (broker, run, fleet))
    if channel.topics is None:
        raise InputError(f"{topic} lies in no run, so its nodes cannot be known")
    about = graph.describe_topic(channel.broker, channel.topics, channel.topic, spin_time)
    if json:
        print(payloads.as_json(about))
        return
    print(f"Type: {about['type']}")
    for label, nodes in (
        ("Publisher", about["publishers"]),
        ("Subscription", about["subscribers"]),
    ):
        print(clean(f"{label} count: {len(nodes)}" + f" ({', '.join(nodes)})" * bool(nodes)))


@app.command("type")
def show_type(
    topic: Topic, broker: BrokerOption = None, run: RunOption = None, fleet: FleetOption = None
) -> None:
    """Print a topic's type, for `interface show`. A topic of your own is JSON.

    \b
    Example:
      motefleet topic type track
    """
    any_run = Topics("RUN")  # the type follows from the name, so no run is looked for
    print(names.type_of(names.in_full(topic) or names.resolve(topic, any_run, listening=True)))


@app.command()
def echo(
    topic: Topic,
    once: Once = False,
    times: Times = None,
    timeout: Timeout = None,
    field: Annotated[
        str | None, typer.Option(metavar="PATH", help="Only this part, such as report.values.")
    ] = None,
    no_arr: Annotated[bool, typer.Option("--no-arr", help="Leave out arrays.")] = False,
    no_str: Annotated[bool, typer.Option("--no-str", help="Leave out strings.")] = False,
    full: Annotated[bool, typer.Option("--full-length", "-f", help="Cut nothing short.")] = False,
    length: Annotated[
        int, typer.Option("--truncate-length", "-l", min=1, help="Of arrays and strings.")
    ] = 128,
    json: Annotated[bool, typer.Option("--json", help="A line of JSON a message.")] = False,
    absolute: Absolute = False,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> int:
    """Print a topic's messages until the run is over. + and # are MQTT's wildcards.

    \b
    Examples:
      motefleet topic echo /status/s17 --once
      motefleet topic echo track/t0 --field x -n 10
      motefleet topic echo 'link/s17/+' --no-arr --timeout 5
    """
    channel = _channel(topic, absolute, (broker, run, fleet))
    style = payloads.Style(not no_arr, not no_str, None if full else length)
    shown, warned, plain = 0, False, channel.topic.removesuffix("/#")
    for source, payload in chain.from_iterable(traffic.follow(channel, timeout or inf)):
        value = payloads.decode(payload)
        try:
            value = value if field is None else payloads.select(value, field)
        except LookupError as error:  # a field at its default is left out, so the next may have it
            if not warned:
                note(f"warning: skipping messages without --field {field}: {error}")
            warned = True
            continue
        if json:
            lines = [payloads.as_json({"topic": source, "message": value})]
        else:
            heading = [f"# {names.short(source, channel.topics)}"] * (source != plain)
            lines = [*heading, *payloads.as_yaml(value, style), "---"]
        print("\n".join(map(clean, lines)), flush=True)
        shown += 1
        if shown == (1 if once else times):
            break
    return _heard(shown, channel.topic)


def _report(lines: Iterator[str], times: int | None, topic: str) -> int:
    shown = 0
    for line in islice(lines, times):
        print(line, flush=True)
        shown += 1
    return _heard(shown, topic)


@app.command()
def hz(
    topic: Topic,
    window: Window = 10_000,
    once: Once = False,
    times: Times = None,
    timeout: Timeout = None,
    absolute: Absolute = False,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> int:
    """Report the rate of messages, once a second.

    \b
    Example:
      motefleet topic hz track/t0 --window 20
    """
    channel = _channel(topic, absolute, (broker, run, fleet))
    lines = (
        f"average rate: {f.hertz:.3f}\n\tmin: {f.least_gap:.3f}s max: {f.most_gap:.3f}s "
        f"std dev: {f.gap_deviation:.5f}s window: {f.window}"
        for f in traffic.measure(channel, window, timeout or inf)
    )
    return _report(lines, 1 if once else times, channel.topic)


def _size(count: float) -> str:
    if count < 1000:
        return f"{count:.0f} B"
    return f"{count / 1e3:.2f} KB" if count < 1e6 else f"{count / 1e6:.2f} MB"


@app.command()
def bw(
    topic: Topic,
    window: Window = 10_000,
    once: Once = False,
    times: Times = None,
    timeout: Timeout = None,
    absolute: Absolute = False,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> int:
    """Report the bytes of payload a second, once a second.

    \b
    Example:
      motefleet topic bw 'link/#'
    """
    channel = _channel(topic, absolute, (broker, run, fleet))
    lines = (
        f"{_size(f.bytes_per_s)}/s from {f.window} messages\n\tMessage size "
        f"mean: {_size(f.mean_size)} min: {_size(f.least_size)} max: {_size(f.most_size)}"
        for f in traffic.measure(channel, window, timeout or inf)
    )
    return _report(lines, 1 if once else times, channel.topic)


@app.command()
def pub(
    topic: Topic,
    words: Annotated[
        list[str],
        typer.Argument(metavar="[TYPE] MESSAGE", help="JSON, YAML in braces, or text."),
    ],
    once: Once = False,
    times: Times = None,
    rate: Annotated[
        float, typer.Option("--rate", "-r", metavar="HZ", callback=above_zero, help="A second.")
    ] = 1.0,
    retain: Annotated[bool, typer.Option("--retain", help="Have the broker keep it.")] = False,
    raw: Annotated[bool, typer.Option("--raw", help="Send MESSAGE exactly as typed.")] = False,
    absolute: Absolute = False,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> None:
    """Publish a message, again and again unless told how often.

    \b
    Examples:
      motefleet topic pub --once /ask/s17 '{id: me, set: {net.loss: "0.2"}}'
      motefleet topic pub /chatter hello --rate 10 --times 50
    """
    channel = _channel(topic, absolute, (broker, run, fleet), listening=False)
    *kinds, message = words
    if kinds not in ([], [carried := names.type_of(channel.topic)]):
        hint = (
            "give the message alone" if carried in ("unknown", "JSON") else f"its type is {carried}"
        )
        raise InputError(f"{topic} does not carry {' '.join(kinds)!r}: {hint}; quote any spaces")
    payload = message.encode(errors="surrogateescape") if raw else payloads.encode(message)
    times = 1 if once else times
    for number in traffic.publish(channel, payload, times=times, rate=rate, retain=retain):
        print(clean(f"publishing #{number}: {payload.decode(errors='replace')}"), flush=True)
