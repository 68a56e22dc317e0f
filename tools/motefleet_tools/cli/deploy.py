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
    from motefleet_tools.deploy.ssh import Answer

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
    rollout = _rollout(fleet, host, ask_sudo)
    failed = _report(rollout.up(scenario_nodes(scenario), dry_run), dry_run, starting=True)
    hosts = [each for each in rollout.hosts if each.name not in failed]
    works = dry_run or not wait or not hosts or _verify(rollout, hosts, wait)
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
    """List each node and broker: whether its service runs, and what it says at the hub.

    \b
    Example:
      motefleet deploy status --json
    """
    from motefleet.transport.topics import Topics
    from motefleet_tools.deploy.plan import roles
    from motefleet_tools.introspect.connection import Unanswered
    from motefleet_tools.introspect.graph import read_nodes, state_of

    rollout = _rollout(fleet, host, ask_sudo)
    answers, deployed = list(rollout.status()), rollout.fleet
    try:
        nodes = read_nodes(deployed.broker, Topics(deployed.run))
        states = {name: state_of(status) for name, status in nodes.items()}
    except (Unanswered, InputError) as silence:
        note(f"warning: {silence}")
        states = {}
    rows = []
    for each, answer in answers:
        _runs(each, answer)
        for role in roles(deployed, each):
            service = "unknown" if answer.error else answer.states.get(role.unit, "not installed")
            state = states.get(role.name) if role.kind in ("node", "script") else None
            rows.append((each.name, *role, service, answer.manager or None, state))
    columns = ("host", "kind", "name", "service", "manager", "state")
    if json:
        print_json(codec.encode([dict(zip(columns, row, strict=True)) for row in rows]).decode())
    else:
        table([[name.upper() for name in columns], *([c or "-" for c in row] for row in rows)])
    return int(any(answer.error for _, answer in answers))


@app.command()
def logs(
    fleet: FleetFile = _FLEET,
    host: Hosts = None,
    node: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Only this node or broker. Repeatable.", autocompletion=_node_names
        ),
    ] = None,
    lines: Annotated[
        int, typer.Option("--lines", "-n", metavar="N", min=1, help="How many of each.")
    ] = 20,
    ask_sudo: AskSudo = False,
) -> int:
    """Print the last lines that each node and broker has logged.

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


def _verify(rollout: "Rollout", hosts: "list[Host]", wait: float) -> bool:
    """Say whether what `up` has started works, and if not, why."""
    from motefleet_tools.deploy.arrival import await_nodes
    from motefleet_tools.introspect.connection import Denied, Unanswered

    fleet, nodes = rollout.fleet, [node for host in hosts for node in host.programs]
    errors, connected = [], False
    try:
        if nodes and (absent := await_nodes(fleet, nodes, wait)):
            late = f"not at {fleet.hub.address} after {wait:g} s: {', '.join(absent)}"
            errors.append(f"{late}; see `motefleet deploy logs`")
        connected = bool(nodes)
    except Unanswered as silence:
        if fleet.hub.host or isinstance(silence, Denied):
            errors.append(str(silence))
        else:
            note(f"{silence}; the nodes wait for `motefleet broker run --fleet {fleet.path}`")
    for error in errors:
        note(f"error: {error}")
    failing = [host for host, answer in rollout.status(hosts) if not _runs(host, answer)]
    if connected and not errors and not failing:
        print(f"{len(nodes)} of {len(nodes)} nodes are connected to {fleet.hub.address}")
    return not errors and not failing


def _runs(host: "Host", answer: "Answer") -> bool:
    """Report what fails on a host. Its answer has the log of each unit that keeps failing."""
    if answer.error:
        note(f"error: {host.name}: {answer.error}")
    for unit, logged in answer.logs.items():
        note(f"error: {host.name}: {unit} keeps failing; its log ends:")
        for line in logged:
            note(f"  {line}")
    return not answer.error and not answer.logs
