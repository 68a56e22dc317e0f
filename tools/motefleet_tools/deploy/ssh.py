"""One host over SSH, through pyinfra's connector. A host whose key is not known is refused.

All that a host is sent goes by SFTP into a fresh folder of mode 700, where `on_host` acts on it. No
command holds a secret or users' text. That is why pyinfra's own operations are not used: under sudo
they pass files through /tmp for all to read, and put sudo's password on a command line.
"""

import io
import logging
import shlex
import socket
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Annotated, Any, Self, TypeVar

from msgspec import DecodeError, Meta, Struct, json

from motefleet.errors import InputError
from motefleet_tools.deploy import on_host, ssh_config
from motefleet_tools.deploy.fleet import Fleet, Host
from motefleet_tools.deploy.known_hosts import KnownHosts, Untrusted, entry_name, fetch_certificate
from motefleet_tools.deploy.on_host.layout import STAMP

_CONNECT_S = 10
_KEEPALIVE_S = 15
_FAILED = "motefleet-failed"
_SURVEY = f"""
import json, os, platform, shutil, sys, tempfile
if sys.version_info < (3, 11):
    sys.exit("its Python is %d.%d, and motefleet needs 3.11 or later" % sys.version_info[:2])
arch, stamp = platform.machine(), "{STAMP}"
if sys.maxsize < 2**32:
    arch = dict(aarch64="armv7l", armv8l="armv7l", x86_64="i686").get(arch, arch)
print(json.dumps(dict(
    arch=arch,
    python="%d.%d" % sys.version_info[:2],
    executable=sys.executable,
    root=os.geteuid() == 0,
    mosquitto=shutil.which("mosquitto", path="/usr/local/sbin:/usr/sbin:/usr/bin"),
    bundle=open(stamp).read() if os.path.exists(stamp) else None,
    folder=tempfile.mkdtemp(prefix="motefleet-"),
)))
"""

T = TypeVar("T")


class HostFailed(Exception):
    pass


class Facts(Struct):
    arch: Annotated[str, Meta(pattern=r"^\w+\Z")]
    """Of its Python: a Pi may run a 32-bit system on a 64-bit kernel."""
    python: Annotated[str, Meta(pattern=r"^\d+\.\d+\Z")]
    executable: str
    root: bool
    mosquitto: str | None
    bundle: str | None
    folder: str


class Answer(Struct):
    manager: str = ""
    """`systemd` or `loop`."""
    changes: list[str] = []
    warnings: list[str] = []
    states: dict[str, str] = {}
    logs: dict[str, list[str]] = {}
    error: str | None = None


def load_pyinfra() -> None:
    if find_spec("pyinfra") is None:
        raise InputError(
            "deploy needs pyinfra, which is motefleet's extra `deploy`: run `pip install pyinfra`"
        )
    for name in ("pyinfra", "paramiko"):  # what goes wrong is raised, and reported once
        logging.getLogger(name).addHandler(logging.NullHandler())


def _program() -> bytes:
    """`on_host` as an archive that Python runs."""
    packed, inner = io.BytesIO(), on_host.__name__.replace(".", "/")
    with zipfile.ZipFile(packed, "w") as archive:
        for package in PurePosixPath(inner).parents[:-1]:
            archive.writestr(zipfile.ZipInfo(f"{package}/__init__.py"), b"")
        for path in Path(on_host.__path__[0]).glob("*.py"):
            name = path.name if path.stem == "__main__" else f"{inner}/{path.name}"
            archive.writestr(zipfile.ZipInfo(name), path.read_bytes())
    return packed.getvalue()


class Remote:
    def __init__(self, fleet: Fleet, host: Host, sudo_password: str | None = None) -> None:
        api = import_module("pyinfra.api")
        given = {"user": host.user, "port": host.port, "key": host.key and str(host.key)}
        data = {f"ssh_{key}": value for key, value in given.items() if value is not None}
        data |= {"ssh_hostname": host.address, "ssh_strict_host_key_checking": "yes"}
        inventory = api.Inventory(([(host.name, data)], {}))
        api.State(inventory, api.Config(CONNECT_TIMEOUT=_CONNECT_S))
        self._peer = inventory.get_host(host.name)
        self._host, self._known_hosts = host, fleet.known_hosts
        self._untrusted: str | None = None
        self._sudo_password = sudo_password
        self.facts: Facts

    def __enter__(self) -> Self:
        from paramiko import SSHException
        from pyinfra.api.exceptions import PyinfraError

        try:
            with TemporaryDirectory(prefix="motefleet-") as folder:
                try:
                    self._prepare(Path(folder))
                    self._peer.connect(show_errors=False, raise_exceptions=True)
                except (PyinfraError, SSHException, InputError) as error:
                    raise HostFailed(self._explain(str(error))) from None
                except (OSError, EOFError) as error:
                    raise HostFailed(f"Could not connect ({error})") from None
            self._peer.connector.client.get_transport().set_keepalive(_KEEPALIVE_S)
            self.facts = self._json(["python3", "-I", "-c", _SURVEY], Facts)
        except BaseException:
            self._hang_up()
            raise
        return self

    def _prepare(self, folder: Path) -> None:
        """Give pyinfra copies of the user's SSH files that it can read."""
        copies: dict[str, KnownHosts] = {}

        def copy(paths: list[str]) -> Path:
            path = folder / f"known_hosts{len(copies)}"
            copies[str(path)] = known = KnownHosts(paths)
            path.write_text(known.plain())
            return path

        config = folder / "config"
        config.write_text(ssh_config.flattened(copy))
        name, port, settings = self._look_up(config)
        own = self._known_hosts
        keys = copy([str(own)]) if own else Path(settings["userknownhostsfile"])
        known = copies[str(keys)]
        alias: str | None = settings.get("hostkeyalias")
        listed = (alias, 22) if alias else (name, port)
        trusted = known.trusted(*listed)
        if known.has_revoked(*listed):
            self._untrusted = "its host key is marked @revoked in known_hosts"
        elif known.has_authority(*listed):
            certificate = fetch_certificate(self._stream(config, name, port), _CONNECT_S)
            try:
                trusted = [known.certified(*listed, certificate)]
            except Untrusted as reason:
                self._untrusted = f"known_hosts has a @cert-authority for it, but {reason}"
        keys = folder / "trusted"
        keys.write_text("".join(f"{entry_name(name, port)} {key}\n" for key in trusted))
        self._peer.connector.data.update(
            ssh_config_file=str(config), ssh_known_hosts_file=str(keys)
        )

    def _look_up(self, config: Path) -> tuple[str, int, dict[str, Any]]:
        """The host's real name, its port, and all its settings."""
        from paramiko import SSHException
        from pyinfra.connectors.sshuserclient.client import get_ssh_config

        try:
            parsed = get_ssh_config(str(config))  # it is cached, and serves for jump hosts too
            look_up = parsed.lookup
            parsed.lookup = lambda name: ssh_config.with_one_proxy(look_up(name))
            settings = parsed.lookup(self._host.address)
            return settings["hostname"], self._host.port or int(settings.get("port", 22)), settings
        except (ValueError, SSHException) as error:
            raise HostFailed(f"cannot use ~/.ssh/config: {error}") from None

    def _stream(self, config: Path, name: str, port: int) -> Any:
        """A connection to the host's SSH port, through a proxy if its settings name one."""
        client = import_module("pyinfra.connectors.sshuserclient").SSHClient()
        given = {"port": port, "timeout": _CONNECT_S}
        _, how, *_ = client.parse_config(self._host.address, given, str(config))
        return how.get("sock") or socket.create_connection((name, port), _CONNECT_S)

    def __exit__(self, *_: object) -> None:
        with suppress(HostFailed):
            self._run(["rm", "-rf", "--", self.facts.folder])
        self._hang_up()

    def _hang_up(self) -> None:
        if (client := self._peer.connector.client) is not None:
            client.close()

    def ask(self, request: Mapping[str, object], wheels: Iterable[Path] = ()) -> Answer:
        from paramiko import SSHException
        from pyinfra.api.exceptions import PyinfraError

        facts = self.facts
        files = {"on_host.zip": _program(), "request.json": json.encode(request)}
        files |= {path.name: path.read_bytes() for path in wheels}
        try:
            for name, data in files.items():
                self._peer.put_file(io.BytesIO(data), f"{facts.folder}/{name}")
        except (OSError, EOFError, SSHException, PyinfraError) as error:
            raise HostFailed(f"cannot copy files to it: {error}") from None
        command = [facts.executable, "-I", f"{facts.folder}/on_host.zip"]
        if facts.root:
            return self._json(command, Answer)
        how = ["-n"] if self._sudo_password is None else ["-S", "-p", ""]
        return self._json(["sudo", *how, "--", *command], Answer, self._sudo_password)

    def _json(self, words: list[str], kind: type[T], stdin: str | None = None) -> T:
        try:
            return json.decode(self._run(words, stdin), type=kind)
        except DecodeError:
            raise HostFailed(f"cannot read what {words[0]} answers") from None

    def _run(self, words: list[str], stdin: str | None = None) -> str:
        """The last line of its output, since a login may print a greeting first."""
        from paramiko import SSHException
        from pyinfra.api.command import StringCommand

        # pyinfra prompts for a password when a command fails with sudo's complaint, so none fails.
        script = StringCommand(f"{shlex.join(words)} || echo {_FAILED}")
        try:
            ended, output = self._peer.run_shell_command(script, _stdin=stdin)
        except (OSError, EOFError, SSHException) as error:
            raise HostFailed(f"the connection broke: {error}") from None
        last: str = output.stdout.rpartition("\n")[2]
        if not ended or last.endswith(_FAILED):
            why = output.stderr.strip().rpartition("\n")[2] or f"{words[0]} did not finish"
            hint = "; try --ask-sudo" if "password" in why and stdin is None else ""
            raise HostFailed(why + hint)
        return last

    def _explain(self, error: str) -> str:
        host = self._host
        if self._untrusted and ("No host key" in error or "does not match" in error):
            return self._untrusted
        if "No host key" in error:
            port = f"-p {host.port} " if host.port else ""
            login = f"{host.user}@{host.address}" if host.user else host.address
            return f"its host key is not known; check and accept it with `ssh {port}{login}`"
        if "does not match" in error:
            return "its host key has changed; if you know why, forget the old with `ssh-keygen -R`"
        return error
