"""Users' SSH files, against a real sshd on loopback. OpenSSH's own client judges each case too."""

import getpass
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from motefleet.transport.broker import Broker
from tests.deploy.brokers import free_ports, listens
from tests.support import need, program, until

SSHD = Path("/usr/sbin/sshd")
VISIT = """
import sys
from pathlib import Path
from motefleet_tools.deploy.fleet import read_fleet
from motefleet_tools.deploy.ssh import HostFailed, Remote, load_pyinfra
import os
load_pyinfra()
for home in sys.stdin:
    os.environ["HOME"] = home.strip()
    fleet = read_fleet(Path(home.strip(), "fleet.yaml"))
    try:
        with Remote(fleet, fleet.hosts["pi"]):
            print("connected", flush=True)
    except HostFailed as failure:
        print(failure, flush=True)
"""


def keygen(*words):
    subprocess.run([program("ssh-keygen"), "-q", *words], check=True)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name in ("user", "host", "authority", "other"):
        keygen("-t", "ed25519", "-N", "", "-f", folder / name)
    return folder


@pytest.fixture(scope="module")
def visitor():
    """A process of its own, since pyinfra patches the standard library."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", VISIT], **pipes) as process:
        yield process


@pytest.fixture
def visit(keys, visitor, tmp_path):
    """Says what deploy makes of a host whose certificate was signed with the options `signed`."""

    def visit(known_hosts, config="", signed="-h -n 127.0.0.1"):
        keygen("-s", keys / "authority", "-I", "pi", *signed.split(), keys / "host.pub")
        (port,), ssh = free_ports(1), tmp_path / ".ssh"
        public = {path.stem: path.read_text().strip() for path in keys.glob("*.pub")}
        ssh.mkdir(exist_ok=True)
        (ssh / "known_hosts").write_text(known_hosts.format(pi=f"[127.0.0.1]:{port}", **public))
        (ssh / "config").write_text(
            f"{config}\nHost localhost\nHostName 127.0.0.1\nUser {getpass.getuser()}\n"
            f"IdentityFile {keys / 'user'}\nUserKnownHostsFile {ssh / 'known_hosts'}\n"
        )
        (tmp_path / "fleet.yaml").write_text(
            "format: 1\nbroker: mqtt://127.0.0.1\n"
            f"hosts: {{pi: {{address: localhost, port: {port}, nodes: [a]}}}}\n"
        )
        with sshd(keys, port):
            print(tmp_path, file=visitor.stdin, flush=True)
            said = visitor.stdout.readline().strip()
            strict = ["-o", "StrictHostKeyChecking=yes", "-o", "UpdateHostKeys=no"]
            theirs = subprocess.run(
                [program("ssh"), "-F", ssh / "config", *strict, f"-p{port}", "localhost", "true"]
            )
        assert (said == "connected") == (theirs.returncode == 0), said
        return said

    return visit


@contextmanager
def sshd(keys, port):
    need("sshd", SSHD.exists())
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    options = {
        "ListenAddress": f"127.0.0.1:{port}",
        "HostKey": keys / "host",
        "HostCertificate": keys / "host-cert.pub",
        "AuthorizedKeysFile": keys / "user.pub",
        "PasswordAuthentication": "no",
        "StrictModes": "no",
        "PidFile": "none",
        "SetEnv": f"PATH={Path(sys.executable).parent}:/usr/bin:/bin HOME={keys}",
    }
    words = [f"-o{key}={value}" for key, value in options.items()]
    with subprocess.Popen([SSHD, "-D", "-f", "/dev/null", *words]) as process:
        try:
            until(lambda: process.poll() is not None or listens(Broker("127.0.0.1", port)))
            yield
        finally:
            process.terminate()


AUTHORITY = "@cert-authority *.example.org,127.0.0.* {authority}\n"


@pytest.mark.parametrize(
    ("known_hosts", "signed", "said"),
    [
        (AUTHORITY, "-h -n 127.0.0.1", "connected"),
        ("@cert-authority * {other}\nx ssh-rsa !\n{pi} {host}\n", "-h -n 127.0.0.1", "connected"),
        ("@cert-authority * {other}\n", "-h -n 127.0.0.1", "from another authority"),
        ("@cert-authority *,!*127.0.0.1* {authority}\n", "-h -n 127.0.0.1", "is not known"),
        (AUTHORITY, "-h -n elsewhere", "not for the name 127.0.0.1"),
        (AUTHORITY, "-h -n 127.0.0.1 -V -2d:-1d", "has expired"),
        (AUTHORITY, "-n 127.0.0.1", "not a plain host certificate"),
        (AUTHORITY + "@revoked * {host}\n", "-h -n 127.0.0.1", "is revoked"),
        ("{pi} {host}\n@revoked * {host}\n", "-h -n 127.0.0.1", "marked @revoked"),
    ],
)
def test_a_host_is_trusted_just_where_ssh_trusts_it(visit, known_hosts, signed, said):
    assert said in visit(known_hosts, signed=signed)


def test_times_with_units_and_a_file_included_twice(visit, tmp_path):
    (tmp_path / "common").write_text("ServerAliveInterval 1m\nConnectTimeout 1m\nHost other\n")
    twice = f"Include {tmp_path}/common\n" * 2
    assert visit("{pi} {host}\n", f"{twice}Host localhost\n{twice}") == "connected"


@pytest.mark.parametrize(
    ("known_hosts", "config"),
    [
        ("*127.0.0.* {host}\n", "Match final all\nProxyCommand none\n"),
        (
            "pole {host}\n",
            "Host localhost\nHostKeyAlias pole\nProxyCommand none\nProxyJump 127.0.0.1:1",
        ),
    ],
)
def test_patterns_aliases_and_a_proxy_of_none(visit, known_hosts, config):
    assert visit(known_hosts, config) == "connected"


def test_files_that_include_each_other(visit, tmp_path):
    said = visit("{pi} {host}\n", f"Include {tmp_path}/.ssh/config")
    assert said == f"{tmp_path}/.ssh/config:1: these files include each other without end"
