"""A test host that boots real systemd, in systemd-nspawn.

Its disk is in memory: this machine's /usr read-only, and an overlay of /etc with no service enabled
but sshd. The disk and the network outlast each boot, since they belong to the namespaces around it.
"""

import os
import signal
from pathlib import Path

from tests.deploy.network import Machine
from tests.support import alive, program, until

_PREPARE = """
set -e
mount -t cgroup2 none /sys/fs/cgroup
mkdir /sys/fs/cgroup/$2
mount -t tmpfs -o mode=755 none /run
mkdir /run/disk /run/upper /run/work
mount --bind /run/disk /run/disk
cd /run/disk
mkdir -p etc usr var/log/journal var/lib opt home root srv
cp -P /bin /sbin /lib* . 2> /dev/null || true
mount --bind -o ro /usr usr
mount -t tmpfs -o mode=755 none usr/local
mount -t overlay -o lowerdir=/etc,upperdir=/run/upper,workdir=/run/work none etc
rm -rf etc/systemd/system etc/rc?.d etc/rc.local etc/fstab etc/pip.conf
systemd-id128 new > etc/machine-id
echo localhost > etc/hostname
mkdir -p etc/systemd/system/multi-user.target.wants
cp "$1/host_key" etc
install -m 644 "$1/key.pub" etc
cat > etc/systemd/system/test-sshd.service <<END
[Service]
RuntimeDirectory=sshd
ExecStart=/usr/sbin/sshd -D -f /dev/null -h /etc/host_key -o AuthorizedKeysFile=/etc/key.pub \
    -o 'Subsystem=sftp internal-sftp' -o PasswordAuthentication=no
END
ln -s ../test-sshd.service etc/systemd/system/multi-user.target.wants
for unit in timers.target getty.target systemd-logind.service dbus.socket ldconfig.service; do
    ln -s /dev/null etc/systemd/system/$unit
done
chroot . useradd --create-home --password '*' pi
echo 'pi ALL=(ALL) NOPASSWD: ALL' > etc/sudoers.d/pi
ip link set lo up
echo up
set +e
while read -r _; do
    sh -c 'echo 0 > $0/cgroup.procs; exec "$@"' $(mktemp -d /sys/fs/cgroup/$2/XXXX) \
        systemd-nspawn --directory=/run/disk --machine=localhost --register=no --keep-unit \
        --link-journal=no --resolv-conf=off --timezone=off --console=passive --quiet \
        --system-call-filter='adjtimex clock_adjtime' \
        --boot systemd.unit=multi-user.target systemd.show_status=no < /dev/null >&2 &
done
echo 1 > /sys/fs/cgroup/$2/cgroup.kill
while grep -q 'populated 1' /sys/fs/cgroup/$2/cgroup.events; do sleep 0.05; done
find /sys/fs/cgroup/$2 -depth -type d -delete
"""


class Container(Machine):
    """Each line to its first process boots it, in a control group of the test's own."""

    def __init__(self, stack, address, folder):
        program("systemd-nspawn")
        group = f"motefleet-test-{os.urandom(4).hex()}"
        command = ["unshare", "--cgroup", "sh", "-c", _PREPARE, "prepare", folder, group]
        super().__init__(stack, address, *command)
        self._around = self.first
        self.boot()

    def shut_down(self):
        self.first.send_signal(signal.SIGRTMIN + 4)  # as `systemctl poweroff` does
        until(lambda: not alive(self._around.children()))

    def cut_the_power(self):
        self.first.kill()
        until(lambda: not alive(self._around.children()))

    def boot(self):
        self.holder.stdin.write(b"\n")
        self.holder.stdin.flush()
        listening = f"/proc/{self._around.pid}/net/tcp"
        until(lambda: ":0016 00000000:0000 0A" in Path(listening).read_text())
        (nspawn,) = alive(self._around.children())
        (self.first,) = nspawn.children()
