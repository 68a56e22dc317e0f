"""A fleet's Mosquitto set-up: a folder for each broker, written from broker_config/.

The password files say who the users are. They are kept, and all else follows from them and the
fleet file, byte for byte the same each time. A user is known only to the broker that it uses.
"""

import hashlib
import warnings
from base64 import b64encode
from collections.abc import Iterable, Mapping
from pathlib import Path
from string import Template
from typing import NamedTuple
from urllib.parse import unquote

from motefleet.errors import InputError
from motefleet.model.addresses import node_address
from motefleet.transport.broker import is_loopback, node_user
from motefleet.transport.session import private_id
from motefleet.transport.wire import MOST_PAYLOAD
from motefleet_tools.deploy import acl
from motefleet_tools.deploy.certificates import CertificateAuthority
from motefleet_tools.deploy.fleet import OPERATOR, Fleet, Site, sense_topics
from motefleet_tools.deploy.secret_store import SecretStore
from motefleet_tools.resources import data_folder

CONFIG = "mosquitto.conf"
RECORDER = "recorder"
_ROUNDS = 101  # Mosquitto's own number. The passwords are random, so more would add nothing.
_SALT_BYTES = 12
_MOST_HEADER = 2**17

Users = dict[str, acl.Permissions]


class Setup(NamedTuple):
    authority: bytes
    passwords: dict[str, str]
    brokers: dict[str, dict[str, bytes]]
    """Each broker's files, by name."""
    written: list[Path]
    """The files that are new or changed."""

    def __repr__(self) -> str:
        return f"Setup({len(self.passwords)} users)"


def fill(template: str, **values: object) -> str:
    text = (data_folder("broker_config") / template).read_text(encoding="utf-8")
    return Template(text).substitute(values)


def broker_folder(fleet: Fleet, name: str) -> Path:
    return fleet.secrets / "brokers" / name


def sensor_user(node: str) -> str:
    return f"sensor.{node_address(node)}"


def script_user(name: str) -> str:
    return f"script.{node_address(name)}"


def configure(
    fleet: Fleet, nodes: Iterable[str] = (), sensors: Iterable[str] = (), dry_run: bool = False
) -> Setup:
    """Add credentials for `nodes`, for the hardware of `sensors`, and for all that is listed."""
    if not fleet.hub.address.tls:
        raise InputError(f"{fleet.path}: a broker that motefleet sets up needs mqtts://")
    secret_store = SecretStore(fleet.secrets, dry_run)
    users = _users(fleet, secret_store.users(fleet.passwords), nodes, sensors)
    if not fleet.secrets.exists():
        secret_store.write(fleet.secrets / ".gitignore", b"*\n")
    authority = CertificateAuthority(secret_store, fleet.authority)
    passwords = {
        u: secret_store.password(fleet.passwords, u) for site in users.values() for u in site
    }
    brokers = {}
    for name, site in fleet.sites.items():
        folder, here = broker_folder(fleet, name), users[name]
        certificate, key = authority.certify(site.address.host, folder / "broker.crt")
        lines = [_password_line(user, passwords[user], authority.pem) for user in here]
        brokers[name] = {
            "broker.crt": certificate,
            "broker.key": key,
            "authority.crt": authority.pem,
            "passwords": "".join(lines).encode(),
            "acl": _acl(here).encode(),
            CONFIG: _config(fleet, site, here, passwords).encode(),
        }
        for file, data in brokers[name].items():
            secret_store.write(folder / file, data)
        if all(map(is_loopback, site.listen)) and not is_loopback(site.address.host):
            warnings.warn(
                f"{fleet.path}: {site.address} listens on loopback only; "
                "for other machines to reach it, give it `listen: 0.0.0.0`",
                stacklevel=1,
            )
    return Setup(authority.pem, passwords, brokers, list(secret_store.written))


def _users(
    fleet: Fleet, known: list[str], nodes: Iterable[str], sensors: Iterable[str]
) -> dict[str, Users]:
    """Each broker's users."""

    def named(prefix: str) -> set[str]:
        return {unquote(user.removeprefix(prefix)) for user in known if user.startswith(prefix)}

    hub, hosts = fleet.hub.name, fleet.hosts.values()
    topics = {node: sense_topics(node, own) for host in hosts for node, own in host.nodes.items()}
    wired = {*(node for node, own in topics.items() if own), *sensors, *named("sensor.")}
    homes = {node: host.broker for host in hosts for node in host.nodes}
    users: dict[str, Users] = {name: {} for name in fleet.sites}
    users[hub][OPERATOR] = acl.operator_permissions(t for own in topics.values() for t in own if t)
    if fleet.recorder is not None:
        users[hub][RECORDER] = acl.recorder_permissions(fleet.run)
    for node in sorted({*nodes, *topics, *wired, *named("node.")}):
        if not node:
            raise InputError("a node's name cannot be empty")
        here, own = users[homes.get(node, hub)], topics.get(node) or [None]
        here[node_user(node)] = acl.node_permissions(node, own)
        if node in wired:
            here[sensor_user(node)] = acl.sensor_permissions(node, own)
    for host in hosts:
        for name, script in host.scripts.items():
            if any(node_user(name) in here for here in users.values()):
                raise InputError(f"{fleet.path}: the script {name} has the name of another node")
            users[host.broker][script_user(name)] = acl.script_permissions(name, script.drives)
    for name, behind in users.items():
        if name != hub and behind:
            users[hub][f"bridge.{name}"] = acl.joined(behind.values())
    return users


def _password_line(user: str, password: str, seed: bytes) -> str:
    """As mosquitto_passwd writes it, but with a salt that stays the same within one fleet."""
    salt = hashlib.sha256(seed + user.encode()).digest()[:_SALT_BYTES]
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ROUNDS)
    return f"{user}:$7${_ROUNDS}${b64encode(salt).decode()}${b64encode(digest).decode()}\n"


def _acl(users: Users) -> str:
    blocks = []
    for user, allowed in users.items():
        lines = [f"topic {w} {topic}" for topic, w in allowed.each("read", "write", "readwrite")]
        lines += [f"topic deny {topic}" for topic in sorted(allowed.deny)]
        blocks.append("\n".join([f"user {user}", *lines]))
    return fill("acl", users="\n\n".join(blocks))


def _config(fleet: Fleet, site: Site, users: Users, passwords: Mapping[str, str]) -> str:
    text = fill("fleet.conf", name=site.name, packet_size=MOST_PAYLOAD + _MOST_HEADER)
    for address in site.listen:
        text += fill("listener.conf", port=site.address.port, address=address)
    if site == fleet.hub or not users:
        return text
    user, carried = f"bridge.{site.name}", acl.joined(users.values()).each("in", "out", "both")
    return text + fill(
        "bridge.conf",
        host=fleet.hub.address.host,
        port=fleet.hub.address.port,
        user=user,
        password=passwords[user],
        client_id=private_id(user, passwords[user]),
        topics="\n".join(f"topic {t} {way} {acl.is_retained(t):d}" for t, way in carried),
    )
