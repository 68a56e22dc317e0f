"""`motefleet deploy`"""

import re
from getpass import getpass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec import json as codec

from motefleet.errors import InputError, unknown
from motefleet_tools.cli.broker import ScenarioWords, scenario_nodes
from motefleet_tools.cli.fleet_options import JsonOption
from motefleet_tools.cli.output import clean, note, print_json, table

if TYPE_CHECKING:
    from motefleet_tools.deploy.fleet import Host
    from motefleet_tools.deploy.rollout import Answers, Rollout

app = typer.Typer(help="Put nodes on real hosts, over SSH.", no_args_is_help=True)

_FLEET = Path("fleet.yaml")


def _hosts(context: typer.Context) -> "dict[str, Host]":
    from motefleet_tools.deploy.fleet import read_fleet

    try:
        return read_fleet(context.params.get("fleet") or _FLEET).hosts
    except (InputError, OSError):
        return {}


def _host_names(context: typer.Context) -> list[str]:
    return list(_hosts(context))


def _node_names(context: typer.Context) -> list[str]:
    return [
        node for host in _hosts(context).values() for node in host.programs if node.isprintable()
    ]


def _architectures() -> list[str]:
    from motefleet_tools.deploy.fleet import ARCHITECTURES

    return list(ARCHITECTURES)


FleetFile = Annotated[Path, typer.Option("--fleet", metavar="FILE", help="The fleet file.")]
Hosts = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Only this host. Repeatable.", autocompletion=_host_names),
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Say what would change, and leave it.")]
AskSudo = Annotated[bool, typer.Option("--ask-sudo", help="Ask for the hosts' sudo password.")]


@app.command()
def bundle(
    fleet: FleetFile = _FLEET,
    arch: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="For hosts that name none, such as arm64.",
            autocompletion=_architectures,
        ),
    ] = None,
    python: Annotated[
        str, typer.Option(metavar="VERSION", help="For hosts that name none.")
    ] = "3.11",
) -> None:
    """Fetch the wheels that the hosts need, so that `up` needs no internet.

    \b
    Example:
      motefleet deploy bundle --arch arm64 --python 3.13
    """
    from motefleet_tools.deploy.bundle import build_bundle, bundle_folder
    from motefleet_tools.deploy.fleet import ARCHITECTURES, PYTHON_VERSION, read_fleet

    if arch is not None and arch not in ARCHITECTURES:
        raise InputError(f"--arch: {unknown('architecture', arch, ARCHITECTURES)}")
    if not re.fullmatch(PYTHON_VERSION, python):
        raise InputError(f"--python must be a version from 3.11 on, such as 3.13, not {python!r}")
    deployed, usual = read_fleet(fleet), ARCHITECTURES.get(arch or "", "")
    targets: dict[tuple[str, str], bool] = {}
    for host in deployed.hosts.values():
        if (recording := deployed.records_on(host)) or host.programs:
            target = host.arch or usual, host.python or python
            targets[target] = targets.get(target, False) or recording
    targets = targets or {(usual, python): False}
    if not all(target[0] for target in targets):
        raise InputError(f"{fleet}: give each host an `arch`, or add --arch")
    for target, recording in sorted(targets.items()):
        folder = bundle_folder(deployed, *target)
        wheels = build_bundle(folder, *target, deployed.packages, recording).wheels
        print(clean(f"{folder}: {len(wheels)} wheels"))


@app.command()
def up(
    scenario: ScenarioWords = None,
    fleet: FleetFile = _FLEET,
    host: Hosts = None,
    dry_run: DryRun = False,
    ask_sudo: AskSudo = False,
    wait: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", min=0, help="For the nodes to reach the broker. 0 checks nothing."
        ),
    ] = 60,
) -> int:
    """Make credentials, install motefleet on each host, and start its services.

    It fails if a node does not connect, or if a service or a driver keeps failing.

    \b
    Examples:
      motefleet deploy up tracking-moving --fleet fleet.yaml
      motefleet deploy up --host pi2 --dry-run
    """
    from motefleet_tools.deploy.verify import verify

    rollout = _rollout(fleet, host, ask_sudo)
    failed = _report(rollout.up(scenario_nodes(scenario), dry_run), dry_run, starting=True)
    hosts = [each for each in rollout.hosts if each.name not in failed]
    if dry_run or not wait or not hosts:
        return int(bool(failed))
    works, connected = verify(rollout, hosts, wait, note)
    if works and connected:
        print(f"{connected} of {connected} nodes are connected to {rollout.fleet.hub.address}")
    return int(bool(failed) or not works)


@app.command()
def down(
    fleet: FleetFile = _FLEET,
    host: Hosts = None,
    dry_run: DryRun = False,
    ask_sudo: AskSudo = False,
) -> int:
    """Stop what `up` started, and remove its software and secrets from the hosts.

    \b
    Example:
      motefleet deploy down --fleet fleet.yaml
    """
    return int(bool(_report(_rollout(fleet, host, ask_sudo).down(dry_run), dry_run)))


@app.command()
def status(
    fleet: FleetFile = _FLEET,
    host: Hosts = None,
    ask_sudo: AskSudo = False,
    json: JsonOption = False,
) -> int:
    """List each service: whether it runs, and its node's state and health.

    \b
    Example:
      motefleet deploy status --json
    """
    from motefleet_tools.deploy.plan import roles
    from motefleet_tools.deploy.verify import nodes_at_the_hub, report_failures
    from motefleet_tools.introspect.graph import state_of
    from motefleet_tools.introspect.health import health_rows

    rollout = _rollout(fleet, host, ask_sudo)
    answers, nodes = list(rollout.status()), nodes_at_the_hub(rollout.fleet, note)
    health, rows = health_rows(nodes), []
    for each, answer in answers:
        report_failures(each, answer, note)
        for role in roles(rollout.fleet, each):
            service = "unknown" if answer.error else answer.states.get(role.unit, "not installed")
            heard = role.name in nodes and role.kind in ("node", "script")
            state, row = (state_of(nodes[role.name]), health[role.name]) if heard else (None, None)
            rows.append(((each.name, *role, service, answer.manager or None, state), row))
    columns = ("host", "kind", "name", "service", "manager", "state", "health")
    if json:
        entries = [dict(zip(columns, (*cells, row), strict=True)) for cells, row in rows]
        print_json(codec.encode(entries).decode())
    else:
        texts = [(*cells, row and ", ".join(filter(None, row.cells()))) for cells, row in rows]
        table([[name.upper() for name in columns], *([c or "-" for c in row] for row in texts)])
    return int(any(answer.error for _, answer in answers))


@app.command()
def logs(
    fleet: FleetFile = _FLEET,
    host: Hosts = None,
    node: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Only this node or broker; the run's name for its recorder. Repeatable.",
            autocompletion=_node_names,
        ),
    ] = None,
    lines: Annotated[
        int, typer.Option("--lines", "-n", metavar="N", min=1, help="How many of each.")
    ] = 20,
    ask_sudo: AskSudo = False,
) -> int:
    """Print the last lines that each service has logged.

    \b
    Example:
      motefleet deploy logs --node s17 -n 100
    """
    failed = False
    for each, answer in _rollout(fleet, host, ask_sudo).logs(lines, node or ()):
        for unit, logged in answer.logs.items():
            print(clean(f"{each.name}: {unit}"))
            for line in logged:
                print(clean(f"  {line}"))
        if answer.error:
            note(f"error: {each.name}: {answer.error}")
            failed = True
    return int(failed)


def _rollout(path: Path, hosts: list[str] | None, ask_sudo: bool) -> "Rollout":
    from motefleet_tools.deploy.fleet import read_fleet
    from motefleet_tools.deploy.rollout import Rollout

    if path == _FLEET and not path.exists():
        raise InputError(f"{path}: no such file here; name the fleet file with --fleet")
    fleet = read_fleet(path)
    return Rollout(fleet, hosts or (), getpass("sudo password: ") if ask_sudo else None)


def _report(answers: "Answers", dry_run: bool, starting: bool = False) -> list[str]:
    """Print each host's changes, and return the hosts that failed."""
    failed = []
    for host, answer in answers:
        for change in answer.changes:
            print(clean(f"{host.name}: {'would ' * dry_run}{change}"), flush=True)
        for warning in answer.warnings:
            note(f"warning: {host.name}: {warning}")
        if answer.error:
            note(f"error: {host.name}: {answer.error}")
            failed.append(host.name)
        elif not answer.changes:
            print(f"{host.name}: nothing to change", flush=True)
        elif starting and answer.manager == "loop":
            note(
                f"{host.name}: systemd does not run there, so a restart loop stands in for it, "
                "without the unit's sandbox and only until the next boot"
            )
    return failed
