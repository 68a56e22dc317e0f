"""What should be on one host: its files and its services. No I/O but reading the user's files.

Users' text reaches a host as JSON, and a command as a list of words. It enters a path or the name
of a unit only as a slug, and a unit file only through `unit_word`.
"""

import hashlib
import os
import re
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct, json
from msgspec.structs import replace

from motefleet.client.discovery import Destination
from motefleet.errors import InputError
from motefleet.transport.broker import Broker, node_user
from motefleet_tools.deploy.bundle import Bundle
from motefleet_tools.deploy.fleet import Fleet, Host
from motefleet_tools.deploy.mosquitto import CONFIG, RECORDER, Setup, fill, script_user
from motefleet_tools.deploy.on_host.layout import (
    BROKER_USER,
    FILES,
    NODE_USER,
    RECORDER_USER,
    SECRETS,
    STATES,
    UNITS,
    VENV,
    WORK,
)
from motefleet_tools.deploy.recorder import Recorder

_LONGEST_SLUG = 40
_PYTHON = (f"{VENV}/bin/python", "-I", "-m")
_ALWAYS_WRITABLE = ("/dev/", "/proc/", "/sys/")


class File(Struct):
    data: bytes
    mode: int = 0o644
    owner: str = "root"

    def __repr__(self) -> str:
        return f"File({len(self.data)} bytes)"


Files = dict[str, File]


class Service(Struct):
    command: list[str]
    folder: str
    user: str
    groups: tuple[str, ...] = ()
    paths: tuple[str, ...] = ()
    """What it may write outside its user's home."""
    links: tuple[str, ...] = ()
    """The files that it finds in its folder."""
    umask: int = 0o077
    fingerprint: str = ""
    """Of all that it depends on. It is restarted when this changes."""


class Plan(Struct):
    bundle: str | None
    """The digest of the wheels, or None on a host that runs nothing in Python."""
    needed: tuple[str, ...] = ()
    """Requirements that the wheels lack, and that the host must fetch itself."""
    wanted: dict[str, str] = {}
    """The same for those that it can do without, each with what a node then lacks."""
    files: Files = {}
    services: dict[str, Service] = {}


class Role(NamedTuple):
    kind: str
    """`node`, `script`, `broker` or `recorder`."""
    name: str

    @property
    def unit(self) -> str:
        return f"motefleet-{self.kind}-{slug(self.name)}.service"


def slug(name: str) -> str:
    """Safe in a path and in a unit's name, and different for different names."""
    safe = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:_LONGEST_SLUG]
    return name if safe == name else f"{safe}.{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def unit_word(word: str) -> str:
    """One argument of ExecStart, in which systemd expands nothing."""
    for special, escaped in (("\\", "\\\\"), ('"', '\\"'), ("%", "%%"), ("$", "$$")):
        word = word.replace(special, escaped)
    return word if re.fullmatch(r"[\w./:=@-]+", word, re.ASCII) else f'"{word}"'


def roles(fleet: Fleet, host: Host) -> list[Role]:
    brokers = [Role("broker", name) for name, site in fleet.sites.items() if site.host == host.name]
    scripts = [Role("script", name) for name in host.scripts]
    recorders = [Role("recorder", fleet.run)] * fleet.records_on(host)
    return brokers + recorders + [Role("node", name) for name in host.nodes] + scripts


def plan_host(
    fleet: Fleet, host: Host, setup: Setup | None, bundle: Bundle | None, mosquitto: str
) -> Plan:
    """`setup` is None for a broker without credentials. `mosquitto` is the program's path there."""
    plan = Plan(None) if bundle is None else Plan(bundle.digest, bundle.needed, bundle.wanted)
    for role in roles(fleet, host):
        if role.kind in ("node", "script"):
            _add(plan, role, *_node(fleet, host, role.name, setup))
        elif role.kind == "recorder" and fleet.recorder is not None:
            _add(plan, role, *_recorder(fleet, fleet.recorder, setup))
        elif setup is not None:
            folder = SECRETS / f"broker-{slug(role.name)}"
            files = {
                str(folder / name): File(data, 0o600, BROKER_USER)
                for name, data in setup.brokers[role.name].items()
            }
            _add(plan, role, Service([mosquitto, "-c", CONFIG], str(folder), BROKER_USER), files)
    return plan


def _login(
    broker: Broker, setup: Setup | None, user: str, path: Path, owner: str
) -> tuple[Broker, Files]:
    """The broker as `user` reaches it from a host, with its password at `path`."""
    if setup is None:
        return broker, {}
    authority = str(SECRETS / "authority.crt")
    password = File(f"{setup.passwords[user]}\n".encode(), 0o600, owner)
    broker = replace(broker, authority=authority, user=user, password_file=str(path))
    return broker, {authority: File(setup.authority), str(path): password}


def _node(fleet: Fleet, host: Host, name: str, setup: Setup | None) -> tuple[Service, Files]:
    script, password = host.scripts.get(name), SECRETS / f"{slug(name)}.password"
    user = script_user(name) if script else node_user(name)
    broker, files = _login(fleet.sites[host.broker].address, setup, user, password, NODE_USER)
    if script is not None:
        to = json.encode(Destination(broker, fleet.run, name)).decode()
        words = ["motefleet.client", to, str(FILES / script.path.name), *script.arguments]
    else:
        words = ["motefleet", *broker.options()]
        words += [f"--driver={driver}" for driver in fleet.drivers[name]]
        words += [f"--state={STATES / slug(name)}", f"--run={fleet.run}", "--", name]
    shared = {str(FILES / path.name): _users_file(fleet, path) for path in host.files}
    folder = str(WORK / slug(name))
    service = Service([*_PYTHON, *words], folder, NODE_USER, *host.grants, links=tuple(shared))
    return service, files | shared


def _recorder(fleet: Fleet, recorder: Recorder, setup: Setup | None) -> tuple[Service, Files]:
    """It uses the hub wherever its host is, so no bridge has to carry the whole run."""
    password = SECRETS / "recorder/password"
    broker, files = _login(fleet.hub.address, setup, RECORDER, password, RECORDER_USER)
    command = [*_PYTHON, "motefleet_tools.bag.service", *broker.options(), f"--run={fleet.run}"]
    command += ["-o", recorder.folder, *recorder.options]
    folder = recorder.folder
    return Service(command, folder, RECORDER_USER, paths=(folder,), umask=0o027), files


def _add(plan: Plan, role: Role, service: Service, files: Files) -> None:
    # Binding a device would keep the unit from starting while it is unplugged.
    paths = [path for path in service.paths if not f"{path}/".startswith(_ALWAYS_WRITABLE)]
    unit = fill(
        "motefleet.service",
        description=f"motefleet {role.kind} {slug(role.name)}",
        command=" ".join(map(unit_word, service.command)),
        folder=service.folder,
        user=service.user,
        groups=" ".join(service.groups),
        paths=" ".join(map(unit_word, paths)),
        no_hardware="no" if service.user == NODE_USER else "yes",
        umask=f"{service.umask:04o}",
    )
    files = files | {str(UNITS / role.unit): File(unit.encode())}
    depends = [files, role.kind != "broker" and plan.bundle]
    service.fingerprint = hashlib.sha256(json.encode(depends)).hexdigest()
    plan.files |= files
    plan.services[role.unit] = service


def _users_file(fleet: Fleet, path: Path) -> File:
    try:
        return File(path.read_bytes(), 0o755 if os.access(path, os.X_OK) else 0o644)
    except OSError as error:
        raise InputError(f"{fleet.path}: files: {path}: {error.strerror}") from None
