"""Test hosts: namespaces with an sshd, joined by a bridge that leads nowhere else.

Each has its own network, mounts and processes, and its own copy of /etc, so the users, units and
firewall rules made there never touch this machine. Its first process reads a pipe that only the
test holds. However the test ends, that process does too, and the kernel clears away the rest.
"""

import ctypes
import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest

from tests.support import need, program

BASE = "10.213.0.1"
"""The operator's address."""
_CLONE_NEWNET = 0x40000000
_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
_BOOT = """
set -e
cd "$1"
mount -t tmpfs -o mode=755 none /run
mkdir /run/sshd /run/upper /run/work
mount -t overlay -o lowerdir=/etc,upperdir=/run/upper,workdir=/run/work none /etc
cp host_key key.pub /run
cd /
for folder in /opt /root /home /usr/local /var/log /var/lib; do
    mount -t tmpfs -o mode=755 none $folder
done
mount -t tmpfs none /tmp
chmod 644 /run/key.pub
hostname localhost
useradd --create-home --password '*' pi
usermod --password '*' root
echo 'pi ALL=(ALL) NOPASSWD: ALL' > /etc/sudoers.d/pi
ip link set lo up
/usr/sbin/sshd -f /dev/null -h /run/host_key -o AuthorizedKeysFile=/run/key.pub \
    -o 'Subsystem=sftp internal-sftp' -o PasswordAuthentication=no
echo up
cat
"""


class Machine:
    def __init__(self, stack, address, *command):
        kinds = ["--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = psutil.Popen(["unshare", *kinds, *command], env={"PATH": _PATH}, **pipes)
        stack.enter_context(holder)
        assert holder.stdout.readline() == b"up\n"
        self.address, self.holder = address, holder
        (self.first,) = holder.children()

    def run(self, script, stdin=None):
        enter = ["nsenter", f"--target={self.first.pid}", "--net", "--mount", "--uts", "--pid"]
        done = subprocess.run(
            [*enter, "sh", "-ec", script],
            input=stdin,
            capture_output=True,
            text=True,
            env={"PATH": _PATH},
        )
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    def path(self, path):
        return Path(f"/proc/{self.first.pid}/root{path}")

    def processes(self):
        return self.first.children(recursive=True)

    @contextmanager
    def cut_off(self, bridge_only=False):
        """Drop all its traffic, or only that with the operator's broker."""
        chains = ""
        for hook, side, end in (("input", "i", "s"), ("output", "o", "d")):
            match = f"ip {end}addr {BASE} tcp {end}port 8883" if bridge_only else f"{side}if eth0"
            chains += f"chain {hook} {{ type filter hook {hook} priority 0; {match} drop; }}\n"
        self.run("nft -f -", f"table inet cut {{\n{chains}}}\n")
        try:
            yield
        finally:
            self.run("nft delete table inet cut")


def require_namespaces():
    if os.geteuid() != 0 or subprocess.run([program("unshare"), "-nm", "true"]).returncode != 0:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("test hosts need root")
    for name in ("sshd", "ssh-keygen", "nft", "ip", "sudo", "mosquitto", "python3"):
        need(name, any(Path(folder, name).exists() for folder in _PATH.split(":")))


def without_systemd(stack, address, folder):
    return Machine(stack, address, "sh", "-c", _BOOT, "boot", folder)


@contextmanager
def network(folder, count, kind=without_systemd):
    """Yields the hosts, with this thread and all that it starts in the operator's namespace."""
    for name in ("key", "host_key"):
        keygen = ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name]
        subprocess.run(keygen, check=True)
    with ExitStack() as stack:
        base = Machine(stack, BASE, "sh", "-c", "echo up; cat")
        base.run(f"ip link add lan up type bridge; ip address add {BASE}/24 dev lan")
        base.run("ip link set lo up")
        hosts = [kind(stack, f"10.213.0.{11 + number}", folder) for number in range(count)]
        stack.enter_context(_inside(base))
        for number, host in enumerate(hosts):
            link = f"ip link add v{number} up master lan type veth peer eth0 netns {host.first.pid}"
            subprocess.run(link.split(), check=True, env={"PATH": _PATH})
            host.run(f"ip address add {host.address}/24 dev eth0; ip link set eth0 up")
        key = (folder / "host_key.pub").read_text()
        (folder / "known_hosts").write_text("".join(f"{host.address} {key}" for host in hosts))
        yield hosts


@contextmanager
def _inside(machine):
    setns = ctypes.CDLL(None).setns
    with (
        Path("/proc/thread-self/ns/net").open() as home,
        Path(f"/proc/{machine.first.pid}/ns/net").open() as there,
    ):
        assert setns(there.fileno(), _CLONE_NEWNET) == 0
        try:
            yield
        finally:
            assert setns(home.fileno(), _CLONE_NEWNET) == 0
