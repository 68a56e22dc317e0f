"""The fleet file: which brokers there are, which hosts, and which nodes each host runs.

The file holds no secret. Those are in a folder beside it, which `broker config` fills. The first
broker is the hub: the operator and the emulated nodes use it, and each other one is bridged to it.
"""

import os
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from ipaddress import ip_address
from pathlib import Path

from msgspec.structs import replace

from motefleet.errors import InputError, unknown
from motefleet.sensing import spec
from motefleet.transport.broker import Broker, is_loopback, node_user, password_path
from motefleet.transport.topics import ROOT, Topics
from motefleet.transport.wire import MOST_PAYLOAD
from motefleet_tools.deploy.grants import Grants, read_grants
from motefleet_tools.deploy.recorder import Recorder, read_recorder
from motefleet_tools.deploy.scripts import Script, read_packages, read_scripts
from motefleet_tools.deploy.section import Section
from motefleet_tools.formats.typed_yaml import compose, keyword

__all__ = ["Fleet", "read_fleet"]

OPERATOR = "operator"
ARCHITECTURES = {
    "aarch64": "aarch64",
    "arm64": "aarch64",
    "x86_64": "x86_64",
    "amd64": "x86_64",
    "armv7l": "armv7l",
    "armhf": "armv7l",
    "armv6l": "armv6l",
}
"""By the kernel's names and by Debian's."""
PYTHON_VERSION = r"3\.(1[1-9]|[2-9]\d)"

_KEYS = (
    "format",
    "run",
    "secrets",
    "known_hosts",
    "broker",
    "brokers",
    "defaults",
    "hosts",
    "packages",
    "recorder",
)
_BROKER_KEYS = ("url", "listen", "host")
_SHARED_KEYS = (
    "user",
    "port",
    "key",
    "arch",
    "python",
    "broker",
    "driver",
    "files",
    "groups",
    "paths",
)
_HOST_KEYS = ("address", "nodes", "scripts", *_SHARED_KEYS)
_NAME = r"\w[\w.-]{0,63}"
_ADDRESS = r"[\w:][\w.:%-]*"
_MOST_NAMED = 5


@dataclass(frozen=True)
class Site:
    """One of the fleet's brokers."""

    name: str
    address: Broker
    listen: tuple[str, ...]
    host: str | None
    """The host on which `deploy up` starts it, if any."""


@dataclass(frozen=True)
class Host:
    name: str
    address: str
    user: str | None
    port: int | None
    key: Path | None
    arch: str | None
    python: str | None
    broker: str
    nodes: dict[str, tuple[str, ...]]
    """Each node's drivers, as the file gives them."""
    files: tuple[Path, ...]
    scripts: dict[str, Script]
    """Users' own nodes, by name."""
    grants: Grants

    @property
    def programs(self) -> list[str]:
        """The names of its nodes, users' own among them."""
        return [*self.nodes, *self.scripts]


@dataclass(frozen=True)
class Fleet:
    path: Path
    run: str
    secrets: Path
    known_hosts: Path | None
    sites: dict[str, Site]
    hosts: dict[str, Host]
    packages: tuple[str, ...] = ()
    """What pip is to fetch for the hosts, beyond motefleet's own needs."""
    recorder: Recorder | None = None

    def records_on(self, host: Host) -> bool:
        return self.recorder is not None and self.recorder.host == host.name

    @property
    def hub(self) -> Site:
        return next(iter(self.sites.values()))

    @property
    def authority(self) -> Path:
        return self.secrets / "authority.crt"

    @property
    def passwords(self) -> Path:
        return self.secrets / "passwords"

    @property
    def broker(self) -> Broker:
        """The hub, as the operator reaches it."""
        if not self.hub.address.tls:
            return self.hub.address
        return replace(
            self.hub.address,
            authority=str(self.authority),
            user=OPERATOR,
            password_file=str(password_path(self.passwords, OPERATOR)),
            node_passwords=str(self.passwords),
            most_payload=MOST_PAYLOAD,
        )

    @cached_property
    def drivers(self) -> dict[str, list[str]]:
        """What each node is started with. Of the nodes that name one stream, one reads it."""
        streams: dict[tuple[str, str], list[str]] = {}
        for host in self.hosts.values():
            for node, texts in host.nodes.items():
                for text in texts:
                    place = "" if _same_on_every_host(text) else host.name
                    streams.setdefault((text, place), []).append(node)
        drivers: dict[str, list[str]] = {n: [] for h in self.hosts.values() for n in h.nodes}
        for (text, _), nodes in streams.items():
            for node, own in spec.readers(text, nodes).items():
                drivers[node].append(own)
        real = {node for nodes in streams.values() for node in nodes}
        return {node: own or ["none"] * (node in real) for node, own in drivers.items()}

    @property
    def remote(self) -> tuple[str, ...]:
        """The nodes that run on the hosts. A launch emulates the others."""
        return tuple(self.drivers)

    @property
    def real_readings(self) -> bool:
        """Whether nodes are listed, and each has a driver."""
        return bool(self.drivers) and all(self.drivers.values())

    def require_credentials(self, nodes: Iterable[str], scenario: str = "SCENARIO") -> None:
        """Raise `InputError`, with the cure, if the operator or one of these nodes has no password.

        `scenario` is the scenario and its overrides, as the user would type them.
        """
        if not self.hub.address.tls:
            return
        users = {OPERATOR: "the operator"} | {node_user(name): name for name in nodes}
        lacking = [n for u, n in users.items() if not password_path(self.passwords, u).is_file()]
        if lacking:
            more = f" and {len(lacking) - _MOST_NAMED} more" if lacking[_MOST_NAMED:] else ""
            path = shlex.quote(str(self.path))
            then = f", then `motefleet deploy up --fleet {path}`" if self.hub.host else ""
            raise InputError(
                f"{self.path}: no credential for {', '.join(lacking[:_MOST_NAMED])}{more}; "
                f"run `motefleet broker config {scenario} --fleet {path}`{then}"
            )


def sense_topics(node: str, drivers: Iterable[str]) -> list[str | None]:
    """The topics that a node's drivers read on the fleet's broker. None is the usual one."""
    specs = [spec.parse(text).for_node(node) for text in drivers]
    return [next(iter(s.words), None) for s in specs if s.kind == "mqtt" and not s.option("broker")]


def _same_on_every_host(driver: str) -> bool:
    parsed = spec.parse(driver)
    if parsed.kind != "mqtt" or not parsed.shared:
        return False
    url = parsed.option("broker")
    return url is None or not is_loopback(Broker.parse(url, "driver: broker").host)


def read_fleet(path: str | os.PathLike[str]) -> Fleet:
    path = Path(path)
    top = Section(path, compose(path), _KEYS)
    if top.text("format", "1", "1, the only one that this release reads") is None:
        raise top.error("format", "a fleet file starts with `format: 1`")
    run = top.text("run", _NAME, "up to 64 letters, digits, '.', '_' or '-'") or "default"
    listed = top.section("hosts")
    sites = _sites(top, listed.names())
    defaults = top.section("defaults", _SHARED_KEYS)
    hosts: dict[str, Host] = {}
    places: dict[str, str] = {}
    for name in listed.names():
        section = listed.section(_checked_name(listed, name), _HOST_KEYS)
        section.inherit(defaults)
        host = _host(name, section, sites, places)
        for other in hosts.values():
            if (other.address, other.port or 22) == (host.address, host.port or 22):
                raise listed.error(name, f"{name} is the same machine as {other.name}")
        hosts[name] = host
    packages, recorder = read_packages(top), read_recorder(top, hosts)
    secrets = top.file("secrets") or top.resolve(f"{path.stem}.secrets")
    known_hosts = top.file("known_hosts")
    return Fleet(path, Topics(run).run, secrets, known_hosts, sites, hosts, packages, recorder)


def _checked_name(section: Section, name: str) -> str:
    if not re.fullmatch(_NAME, name, re.ASCII):
        raise section.error(name, f"{name!r} must be up to 64 letters, digits, '.', '_' or '-'")
    return name


def _sites(top: Section, hosts: list[str]) -> dict[str, Site]:
    if top.has("broker") and top.has("brokers"):
        raise top.error("brokers", "give either `broker` or `brokers`")
    if top.has("broker"):
        return {"main": _site("main", top, "broker", hosts)}
    listed = top.section("brokers")
    sites = {n: _site(_checked_name(listed, n), listed, n, hosts) for n in listed.names()}
    if not sites:
        raise top.error("brokers", "name the broker, as in `broker: mqtts://base.local`")
    seen: dict[Broker, str] = {}
    for name, site in sites.items():
        if len(sites) > 1 and not site.address.tls:
            raise listed.error(name, "bridged brokers need mqtts://")
        if seen.setdefault(site.address, name) != name:
            raise listed.error(name, f"{name} has the same URL as {seen[site.address]}")
    return sites


def _site(name: str, parent: Section, key: str, hosts: list[str]) -> Site:
    if parent.is_text(key):
        return Site(name, _url(parent, key), ("127.0.0.1",), None)
    section = parent.section(key, _BROKER_KEYS)
    address, listen, host = _url(section, "url"), section.section("listen"), section.text("host")
    for text in listen.names():
        try:
            if "%" in text:  # ip_address takes any text for an IPv6 zone
                raise ValueError(text)
            ip_address(text)
        except ValueError:
            raise listen.error(text, f"listen takes IP addresses, not {text!r}") from None
    if host is not None and host not in hosts:
        raise section.error("host", unknown("host", host, hosts))
    if not address.tls and (host or listen.names()):
        raise section.error("url", "a broker that motefleet sets up needs mqtts://")
    return Site(name, address, tuple(listen.names()) or ("127.0.0.1",), host)


def _url(section: Section, key: str) -> Broker:
    url = section.text(key)
    if url is None or "://" not in url:
        raise section.error(key, "a broker needs a URL such as mqtts://base.local:8883")
    address = Broker.parse(url, section.place(key))
    if not re.fullmatch(r"[\w.:-]+", address.host, re.ASCII):
        raise section.error(key, f"{address.host!r} is not a host name or an IP address")
    return address


def _host(name: str, section: Section, sites: dict[str, Site], places: dict[str, str]) -> Host:
    broker = section.text("broker") or next(iter(sites))
    if broker not in sites:
        raise section.error("broker", unknown("broker", broker, sites))
    arch = section.text("arch")
    arch = arch and keyword(arch)
    if arch is not None and arch not in ARCHITECTURES:
        raise section.error("arch", unknown("architecture", arch, ARCHITECTURES))
    port = section.text("port", r"[1-9]\d{0,4}", "a number from 1 to 65535")
    if port is not None and int(port) > 65_535:
        raise section.error("port", f"port must be a number from 1 to 65535, not {port}")
    files = tuple(map(section.resolve, section.section("files").names()))
    nodes, scripts = _nodes(section, places), read_scripts(section, places)
    files += tuple({script.path: 0 for script in scripts.values() if script.path not in files})
    if len({file.name for file in files}) < len(files):
        raise section.error("files", "two of the files have the same name")
    return Host(
        name=name,
        address=section.text("address", _ADDRESS, "a host name or an IP address") or name,
        user=section.text("user", r"\w[\w.@-]*", "a user name"),
        port=None if port is None else int(port),
        key=section.file("key"),
        arch=None if arch is None else ARCHITECTURES[arch],
        python=section.text("python", PYTHON_VERSION, "a version from 3.11 on, such as 3.13"),
        broker=broker,
        nodes=nodes,
        files=files,
        scripts=scripts,
        grants=read_grants(section),
    )


def _nodes(host: Section, places: dict[str, str]) -> dict[str, tuple[str, ...]]:
    listed, nodes = host.section("nodes"), {}
    for name in listed.names():
        if not name.isprintable():
            raise listed.error(name, f"the node name {name!r} has a control character")
        if name in places:
            raise listed.error(name, f"node {name} is already listed at {places[name]}")
        places[name] = listed.place(name)
        section, key = (listed, name) if listed.has(name) else (host, "driver")
        nodes[name] = drivers = section.texts(key, "a driver, such as serial:/dev/ttyUSB0")
        try:
            topics = sense_topics(name, drivers)
            for driver in drivers:
                _same_on_every_host(driver)
        except InputError as error:
            raise section.error(key, str(error).removeprefix("--")) from None
        for topic in filter(None, topics):
            if re.search(rf"^({ROOT}/|[$+#])|\s", topic):
                cause = f"must lie outside {ROOT}/, begin with no wildcard, and have no space"
                raise section.error(key, f"the driver's topic {topic!r} {cause}")
    return nodes
