"""Where a broker is, and how to prove oneself to it.

A `Broker` goes to other processes and into files, so it holds the paths of secrets, never a secret.
"""

import ssl
from ipaddress import ip_address
from os import PathLike
from pathlib import Path
from urllib.parse import urlsplit

from msgspec import Struct
from msgspec.structs import replace

from motefleet.errors import InputError
from motefleet.model.addresses import node_address

_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883}
_LONGEST_PASSWORD = 65_535
USUAL_PAYLOAD = 1_900_000
"""With any topic, this fits the 2,000,000 bytes a packet that Mosquitto 2.1 takes by default."""


def node_user(name: str) -> str:
    """A node's user name. An address has no `:`, which would end it in a password file."""
    return f"node.{node_address(name)}"


def password_path(folder: str | Path, user: str) -> Path:
    return Path(folder, f"{user}.password")


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Broker(Struct, frozen=True, omit_defaults=True):
    host: str
    port: int = 1883
    tls: bool = False
    authority: str | None = None
    """The file of the only certificate authority to trust. Without it, the system's are."""
    user: str | None = None
    password_file: str | None = None
    node_passwords: str | None = None
    """The folder in which `as_node` finds the password of a node."""
    most_payload: int | None = None
    """What it takes in one packet, where motefleet has configured it."""

    @classmethod
    def parse(cls, url: str, place: str = "--broker") -> "Broker":
        """Read `mqtt://host:port`, or `mqtts://` for TLS. Scheme and port may be left out."""
        if "@" in url:
            raise InputError(f"{place}: keep credentials out of the URL, where others can see them")
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            if parts.scheme in _PORTS and parts.hostname and parts.path in ("", "/"):
                parts.hostname.encode("idna")
                if parts.port != 0:
                    port = parts.port or _PORTS[parts.scheme]
                    return cls(parts.hostname, port, tls=parts.scheme == "mqtts")
        except ValueError:
            pass
        raise InputError(f"{place}: {url!r} is not of the form mqtt://host:port or mqtts://...")

    @classmethod
    def named(
        cls,
        url: "str | Broker | None",
        user: str | None = None,
        password_file: str | PathLike[str] | None = None,
        authority: str | PathLike[str] | None = None,
    ) -> "Broker | None":
        """What `--broker`, `--user`, `--password-file` and `--authority` say, if anything.

        The paths become absolute, since processes in other folders will read them.
        """
        broker = cls.parse(url) if isinstance(url, str) else url
        if (user, password_file, authority) == (None, None, None):
            return broker
        if broker is None:
            raise InputError("--user, --password-file and --authority go with --broker URL")
        if authority is not None and not broker.tls:
            raise InputError(f"--authority is for a broker at mqtts://, not {broker}")
        if password_file is not None and user is None:
            raise InputError("--password-file needs --user NAME")
        return replace(
            broker,
            user=user,
            password_file=None if password_file is None else str(Path(password_file).absolute()),
            authority=None if authority is None else str(Path(authority).absolute()),
        )

    def as_node(self, name: str) -> "Broker":
        """The same broker, as the node of this name reaches it."""
        if self.node_passwords is None:
            return self
        user = node_user(name)
        path = password_path(self.node_passwords, user)
        return replace(self, user=user, password_file=str(path), node_passwords=None)

    def options(self) -> list[str]:
        """The arguments with which `motefleet node run` reaches this broker."""
        given = {
            "broker": str(self),
            "authority": self.authority,
            "user": self.user,
            "password-file": self.password_file,
        }
        return [f"--{name}={value}" for name, value in given.items() if value is not None]

    def read_password(self) -> str | None:
        if self.password_file is None:
            return None
        if not self.tls and not is_loopback(self.host):
            raise InputError(f"{self} would carry the password in the clear; use mqtts://")
        try:
            with Path(self.password_file).open("rb") as file:
                line = file.readline(_LONGEST_PASSWORD).rstrip(b"\r\n")
            password = line.decode("utf-8-sig")
        except OSError as error:
            raise InputError(f"{self.password_file}: {error.strerror}") from None
        except UnicodeDecodeError:
            password = ""
        if not password:
            raise InputError(f"{self.password_file}:1: the line holds no password")
        return password

    def tls_context(self) -> ssl.SSLContext:
        """It checks the broker's certificate, and that it is for this host's name."""
        try:
            return ssl.create_default_context(cafile=self.authority)
        except ssl.SSLError:
            raise InputError(f"{self.authority}: not a certificate in PEM format") from None
        except OSError as error:
            raise InputError(f"{self.authority}: {error.strerror}") from None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"
