"""Starting, stopping and watching services, with systemd or without."""

import os
import shutil
import signal
import subprocess
import time
from collections import Counter, deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from motefleet_tools.deploy.on_host.layout import LOGS, PIDS, STARTED, UNITS
from motefleet_tools.deploy.on_host.system import PATH, Json, call, text_of

_LOOP = 'ulimit -n "$(ulimit -Hn)"; while :; do : > "$0"; "$@"; echo $? > "$0"; sleep 2; done'
_STOP_S = 10
_SETTLED_S = 5
_WATCH_S = 20


class Glance(NamedTuple):
    state: str
    """`running`, `stopped`, or between two starts: `restarting`, or `failing` after an error."""
    since: float = 0
    """When its latest process started, by the monotonic clock."""


class Systemd:
    name = "systemd"

    def glance(self, unit: str) -> Glance:
        asked = "--property=ActiveState,Result,ExecMainStartTimestampMonotonic"
        said = dict(line.split("=") for line in call("systemctl", "show", asked, unit).split())
        between = "restarting" if said["Result"] == "success" else "failing"
        state = {"active": "running", "activating": between}.get(said["ActiveState"], "stopped")
        return Glance(state, int(said["ExecMainStartTimestampMonotonic"]) / 1e6)

    def lasts(self, unit: str) -> bool:
        return call("systemctl", "is-enabled", unit, check=False).strip() == "enabled"

    def reload(self) -> None:
        call("systemctl", "daemon-reload")

    def start(self, unit: str, service: Json) -> None:
        call("systemctl", "enable", unit)
        call("systemctl", "restart", unit)

    def stop(self, unit: str) -> None:
        call("systemctl", "disable", "--now", unit, check=(UNITS / unit).exists())

    def log(self, unit: str, lines: int) -> list[str]:
        options = ["--quiet", "--no-pager", "--output=short-iso", f"--lines={lines}"]
        return call("journalctl", f"--unit={unit}", *options).splitlines()


class Loop:
    """Where systemd does not run: the unit's command, as its user, in a loop of the shell.

    The loop keeps a file that is empty while the command runs, and then holds its exit status.
    """

    name = "loop"

    def glance(self, unit: str) -> Glance:
        exit_ = PIDS / f"{unit}.exit"
        if self._leader(unit) is None:
            return Glance("stopped")
        if not exit_.exists():  # an earlier release started it
            return Glance("running")
        states = {"": "running", "0": "restarting", "130": "restarting"}
        state = states.get(exit_.read_text(errors="replace").strip(), "failing")
        return Glance(state, time.monotonic() - (time.time() - exit_.stat().st_mtime))

    def lasts(self, unit: str) -> bool:
        return True

    def reload(self) -> None:
        pass

    def start(self, unit: str, service: Json) -> None:
        import grp
        import pwd

        self.stop(unit)
        user = pwd.getpwnam(service["user"])
        LOGS.mkdir(mode=0o750, parents=True, exist_ok=True)
        PIDS.mkdir(exist_ok=True)
        (exit_ := PIDS / f"{unit}.exit").write_text("")
        shutil.chown(exit_, user.pw_uid)
        granted = [grp.getgrnam(group).gr_gid for group in service["groups"]]
        with (LOGS / f"{unit}.log").open("ab") as log:
            process = subprocess.Popen(
                ["/bin/sh", "-c", _LOOP, exit_, *service["command"]],
                cwd=service["folder"],
                env={"PATH": PATH, "LANG": "C.UTF-8", "HOME": user.pw_dir},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                user=user.pw_uid,
                group=user.pw_gid,
                extra_groups=os.getgrouplist(user.pw_name, user.pw_gid) + granted,
                umask=service["umask"],
                start_new_session=True,
            )
        (PIDS / unit).write_text(f"{process.pid} {self._stat(process.pid)[19]}")

    def stop(self, unit: str) -> None:
        if (leader := self._leader(unit)) is not None:
            deadline = time.monotonic() + _STOP_S
            with suppress(ProcessLookupError):
                os.killpg(leader, signal.SIGTERM)
                while self._group_lives(leader) and time.monotonic() < deadline:
                    time.sleep(0.05)
                os.killpg(leader, signal.SIGKILL)
        (PIDS / unit).unlink(missing_ok=True)
        (PIDS / f"{unit}.exit").unlink(missing_ok=True)

    def log(self, unit: str, lines: int) -> list[str]:
        with suppress(FileNotFoundError), (LOGS / f"{unit}.log").open(errors="replace") as log:
            return [line.rstrip("\n") for line in deque(log, lines)]
        return []

    def _leader(self, unit: str) -> int | None:
        """The time of its start tells it from a later process with the same number."""
        pid, _, started = text_of(PIDS / unit).partition(" ")
        return int(pid) if pid and self._stat(int(pid))[19:20] == [started] else None

    def _group_lives(self, group: int) -> bool:
        pids = [int(path.name) for path in Path("/proc").glob("[0-9]*")]
        return any(self._stat(pid)[2:3] == [str(group)] for pid in pids)

    def _stat(self, pid: int) -> list[str]:
        """The fields of proc_pid_stat(5) from the third on, or none for a dead process."""
        with suppress(OSError):
            stat = Path(f"/proc/{pid}/stat").read_text(errors="replace")
            fields = stat.rpartition(")")[2].split()
            return [] if fields[:1] == ["Z"] else fields
        return []


def installed() -> set[str]:
    patterns = [f"motefleet-{kind}-*.service" for kind in ("node", "script", "broker", "recorder")]
    return {path.name for at in (UNITS, STARTED) for each in patterns for path in at.glob(each)}


def watch(manager: Systemd | Loop) -> dict[str, str]:
    """Each unit's state, once it has run for some seconds on end or has failed twice.

    A unit that keeps failing is `running` for part of the time, so one glance would not tell.
    """
    states, failures = dict[str, str](), Counter[str]()
    unsure, deadline = installed(), time.monotonic() + _WATCH_S
    while unsure and time.monotonic() < deadline:
        for unit in sorted(unsure):
            state, since = manager.glance(unit)
            failures[unit] += state == "failing" and states.get(unit) != "failing"
            states[unit] = state
            settled = state == "running" and time.monotonic() > since + _SETTLED_S
            if settled or state == "stopped" or failures[unit] == 2:
                unsure.remove(unit)
        time.sleep(0.25 * bool(unsure))
    return states
