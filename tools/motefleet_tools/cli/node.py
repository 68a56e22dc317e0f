"""`motefleet node`"""

from typing import Annotated

import typer

from motefleet_tools.cli import fleet_options
from motefleet_tools.cli.fleet_options import BrokerOption, FleetOption, JsonOption, RunOption
from motefleet_tools.cli.output import clean, note, table

app = typer.Typer(help="List and inspect running nodes, or start one.", no_args_is_help=False)


@app.command(
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
    add_help_option=False,
)
def run(context: typer.Context) -> int:
    """Start one node, which gets its part of the problem over MQTT."""
    from motefleet.runtime.command import main

    return main(context.args)


@app.command("list")
def list_nodes(
    count: Annotated[bool, typer.Option("--count-nodes", "-c", help="Only their number.")] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="With their states and health.")
    ] = False,
    json: JsonOption = False,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> None:
    """List the nodes that are on the broker.

    Without -v or --json, what is wrong with a node goes to standard error.

    \b
    Examples:
      motefleet node list -v
      motefleet node list -c --broker mqtt://localhost --run trial
    """
    from msgspec import to_builtins

    from motefleet.transport.wire import Status, served
    from motefleet_tools.introspect.graph import read_nodes, state_of
    from motefleet_tools.introspect.health import health_rows
    from motefleet_tools.introspect.payloads import as_json

    statuses = read_nodes(*fleet_options.locate(broker, run, fleet))
    health = health_rows(statuses)
    nodes = [
        (name, state_of(s), s.report.serving if isinstance(s, Status) and s.report else None)
        for name, s in statuses.items()
    ]
    if count:
        print(len(nodes))
    elif json:
        entries = [
            {"name": name, "state": state, "serving": who, "health": to_builtins(health[name])}
            for name, state, who in nodes
        ]
        print(as_json(entries))
    elif verbose:
        rows = [
            (name, state, f"serving {', '.join(served(who))}" if who else "", *health[name].cells())
            for name, state, who in nodes
        ]
        columns = [column for column in zip(*rows, strict=True) if any(column)]
        table(list(zip(*columns, strict=True)))
    else:
        table([(name,) for name in statuses])
        for name, row in health.items():
            for problem in row.problems:
                note(f"warning: {name}: {problem}")


@app.command()
def info(
    node: Annotated[str, typer.Argument(metavar="NODE", autocompletion=fleet_options.node_names)],
    spin_time: fleet_options.SpinTime = 1,
    json: JsonOption = False,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> None:
    """Show a node's state, health, values, peers and topics.

    \b
    Example:
      motefleet node info s17
    """
    from msgspec import to_builtins

    from motefleet.transport import names
    from motefleet_tools.introspect import graph
    from motefleet_tools.introspect.health import health_rows
    from motefleet_tools.introspect.payloads import as_json

    address, topics = fleet_options.locate(broker, run, fleet)
    statuses = graph.read_nodes(address, topics)
    name = graph.pick(node, statuses)
    about = graph.describe(address, topics, name, statuses[name], spin_time)
    health = health_rows(statuses)[name]
    if json:
        print(as_json(about | {"health": to_builtins(health)}))
        return
    lines = [about["name"]]
    for key in ("state", "error", "round", "serving", "messages", "publishes"):
        lines += [] if about.get(key) is None else [f"  {key.capitalize()}: {about[key]}"]
    lines += [f"  Peers: {', '.join(about['peers'])}"] if about.get("peers") else []
    if details := health.details():
        lines += ["  Health:", *(f"    {term}: {text}" for term, text in details)]
    sections = {
        "Values": {name: as_json(value) for name, value in about.get("values", {}).items()},
        "Rejected": about.get("rejected"),
        "Priorities": about.get("priorities"),
    }
    for key in ("subscribers", "publishers"):
        sections[key.capitalize()] = {names.short(t, topics): names.type_of(t) for t in about[key]}
    for title, entries in sections.items():
        if entries:
            lines += [f"  {title}:", *(f"    {name}: {text}" for name, text in entries.items())]
    print("\n".join(map(clean, lines)))
