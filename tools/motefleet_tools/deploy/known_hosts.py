"""`known_hosts` with its `@cert-authority` and `@revoked` lines, at which paramiko stops reading.

paramiko is given only the plain keys. A host's certificate is checked here, by the rules of
OpenSSH's PROTOCOL.certkeys, and the key in it is then given to paramiko as a plain one.
"""

import hmac
import os
import re
from base64 import b64decode, b64encode
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from time import time
from typing import Any, NamedTuple

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization

from motefleet.errors import InputError


class Untrusted(Exception):
    """Why a host's certificate does not vouch for it."""


class _Line(NamedTuple):
    marker: str
    hosts: str
    key: str
    """Its type, a space, and its base 64."""


class KnownHosts:
    def __init__(self, paths: Iterable[str | Path]) -> None:
        self._lines = [line for path in paths for line in _read(Path(os.path.expanduser(path)))]  # noqa: PTH111
        self._revoked = {line.key for line in self._lines if line.marker == "@revoked"}

    def plain(self) -> str:
        """For paramiko to check jump hosts by."""
        return "".join(f"{line.hosts} {line.key}\n" for line in self._usable())

    def trusted(self, host: str, port: int) -> list[str]:
        """A host's plain keys. paramiko would pass over those listed under a pattern."""
        name = entry_name(host, port)
        return [line.key for line in self._usable() if _lists(line.hosts, name)]

    def _usable(self) -> list[_Line]:
        """The lines that paramiko can read, without revoked keys."""
        from paramiko.hostkeys import HostKeyEntry, InvalidHostKey
        from paramiko.ssh_exception import SSHException

        kept = []
        for marker, hosts, key in self._lines:
            with suppress(InvalidHostKey, SSHException, ValueError):  # ssh passes over them too
                if not marker and key not in self._revoked and HostKeyEntry.from_line(f"- {key}"):
                    kept.append(_Line(marker, hosts, key))
        return kept

    def has_revoked(self, host: str, port: int) -> bool:
        return bool(self._keys("", host, port) & self._revoked)

    def has_authority(self, host: str, port: int) -> bool:
        return bool(self._keys("@cert-authority", host, port))

    def certified(self, host: str, port: int, certificate: bytes | None) -> str:
        """The key in the host's certificate. Raises `Untrusted`."""
        if certificate is None:
            raise Untrusted("it shows no certificate")
        try:
            found = serialization.load_ssh_public_identity(certificate)
            if not isinstance(found, serialization.SSHCertificate):
                raise ValueError
            found.verify_cert_signature()
        except (ValueError, InvalidSignature, UnsupportedAlgorithm):
            raise Untrusted("its certificate cannot be verified") from None
        key, signer = _text(found.public_key()), _text(found.signature_key())
        if signer not in self._keys("@cert-authority", host, port):
            raise Untrusted("its certificate is from another authority")
        if {key, signer, certificate.decode()} & self._revoked:
            raise Untrusted("its key or its authority is revoked")
        if found.type != serialization.SSHCertificateType.HOST or found.critical_options:
            raise Untrusted("its certificate is not a plain host certificate")
        if not found.valid_after <= time() < found.valid_before:
            raise Untrusted("its certificate has expired or is not valid yet")
        names = found.valid_principals or [b"*"]
        if not any(_fits(name.decode(errors="replace"), host) for name in names):
            raise Untrusted(f"its certificate is not for the name {host}")
        return key

    def _keys(self, marker: str, host: str, port: int) -> set[str]:
        return {
            line.key
            for line in self._lines
            if line.marker == marker
            and (_lists(line.hosts, entry_name(host, port)) or _lists(line.hosts, host))
        }


def fetch_certificate(stream: Any, timeout: float) -> bytes | None:
    """What the SSH server at the end of a socket shows. It need not be believed: it is signed."""
    from paramiko import Transport

    with closing(Transport(stream)) as transport:
        offered = transport.preferred_keys
        transport.get_security_options().key_types = sorted(offered, key=lambda k: "-cert" not in k)
        transport.start_client(timeout=timeout)
        shown = transport.get_remote_server_key().public_blob
    return f"{shown.key_type} ".encode() + b64encode(shown.key_blob) if shown else None


def _read(path: Path) -> list[_Line]:
    try:
        text = path.read_text(errors="replace")
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    lines = []
    for words in map(str.split, text.splitlines()):
        marker = words.pop(0) if words and words[0].startswith("@") else ""
        if len(words) >= 3 and not words[0].startswith("#"):
            lines.append(_Line(marker, words[0], f"{words[1]} {words[2]}"))
    return lines


def _text(key: Any) -> str:
    data: bytes = key.public_bytes(
        serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH
    )
    return data.decode()


def entry_name(host: str, port: int) -> str:
    return host if port == 22 else f"[{host}]:{port}"


def _lists(hosts: str, name: str) -> bool:
    """`hosts` is one hashed name, or patterns, of which those after a `!` must not fit."""
    if hosts.startswith("|1|"):
        with suppress(ValueError):
            salt, digest = map(b64decode, hosts[3:].split("|"))
            return hmac.digest(salt, name.lower().encode(), "sha1") == digest
        return False
    fitting = [pattern for pattern in hosts.split(",") if _fits(pattern.removeprefix("!"), name)]
    return bool(fitting) and not any(pattern.startswith("!") for pattern in fitting)


def _fits(pattern: str, name: str) -> bool:
    expression = re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".")
    return re.fullmatch(expression, name, re.IGNORECASE) is not None
