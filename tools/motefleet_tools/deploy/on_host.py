"""The program that runs on a host, as root: `python3 on_host.py`, beside `request.json`.

It is copied there alone, so it imports only the standard library. It looks before each change, so a
second run does nothing and an interrupted one is finished by the next. It owns the folders named
below and the units of its services, and removes what the plan lacks. What lies in a service's home
is changed only as that service's user, who could have put links there.
Its answer is one line of JSON.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from base64 import b64decode
from collections import Counter, deque
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

HOME = Path("/opt/motefleet")
VENV = HOME / "venv"
STAMP = VENV / "bundle"
FILES = HOME / "files"
STARTED = HOME / "started"
FETCHED = HOME / "wheels"
SECRETS = Path("/etc/motefleet")
UNITS = Path("/etc/systemd/system")
LOGS = Path("/var/log/motefleet")
PIDS = Path("/run/motefleet")
NODE_USER, BROKER_USER, RECORDER_USER = "motefleet", "motefleet-broker", "motefleet-recorder"
WORK = Path("/var/lib", NODE_USER, "work")
STATES = Path("/var/lib", NODE_USER, "state")
BAGS = Path("/var/lib", RECORDER_USER, "bags")

_DEVICE_GROUPS = ("dialout", "plugdev", "gpio", "i2c", "spi", "video", "bluetooth")
_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_LOOP = 'ulimit -n "$(ulimit -Hn)"; while :; do : > "$0"; "$@"; echo $? > "$0"; sleep 2; done'
_STOP_S = 10
_SETTLED_S = 5
_WATCH_S = 20
_LINES_OF_A_FAILURE = 8

Json = dict[str, Any]


class Failed(Exception):
    pass


class Glance(NamedTuple):
    state: str
    """`running`, `stopped`, or between two starts: `restarting`, or `failing` after an error."""
    since: float = 0
    """When its latest process started, by the monotonic clock."""


def call(*words: str | Path, check: bool = True, user: str | None = None) -> str:
    done = subprocess.run(
        words,
        capture_output=True,
        errors="replace",
        stdin=subprocess.DEVNULL,
        env={"PATH": _PATH, "LC_ALL": "C.UTF-8"},
        cwd="/",
        user=user,
        group=user,
        extra_groups=None if user is None else [],
    )
    if check and done.returncode != 0:
        last = (done.stderr.strip() or done.stdout.strip()).rpartition("\n")[2]
        raise Failed(f"{Path(words[0]).name} exited with status {done.returncode}: {last}")
    return done.stdout


def text_of(path: Path) -> str:
    return path.read_text() if path.is_file() else ""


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
                env={"PATH": _PATH, "LANG": "C.UTF-8", "HOME": user.pw_dir},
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


class Work:
    def __init__(self, manager: Systemd | Loop, dry_run: bool) -> None:
        self.changes: list[str] = []
        self.warnings: list[str] = []
        self._manager = manager
        self._dry_run = dry_run

    def converge(self, plan: Json) -> None:
        services, files = plan["services"], plan["files"]
        for service in services.values():
            _check_grants(service)
        for user in sorted({service["user"] for service in services.values()}):
            self._add_user(user)
        if plan["bundle"] not in (None, text_of(STAMP)) and self._doing(f"install {VENV}"):
            self.warnings += _install(plan)
        unwanted = sorted(installed() - services.keys())
        for unit in unwanted:
            if self._doing(f"stop and remove {unit}"):
                self._remove(unit)
        for name, file in files.items():
            self._write(Path(name), b64decode(file["data"]), file["mode"], file["owner"])
        self._sweep(plan)
        due = {unit: service for unit, service in services.items() if self._is_due(unit, service)}
        if (unwanted or due) and not self._dry_run:
            self._manager.reload()
        for unit, service in due.items():
            self._start(unit, service)

    def _doing(self, change: str) -> bool:
        self.changes.append(change)
        return not self._dry_run

    def _add_user(self, user: str) -> None:
        home = Path("/var/lib", user)
        if not call("getent", "passwd", user, check=False) and self._doing(f"add the user {user}"):
            options = ["--system", "--user-group", "--shell=/usr/sbin/nologin"]
            call("useradd", *options, f"--home-dir={home}", user)
            call("install", "--directory", f"--owner={user}", f"--group={user}", home)
        if user == NODE_USER:
            self._join(user, _DEVICE_GROUPS)
        elif user == RECORDER_USER and os.environ.get("SUDO_USER", "root") != "root":
            self._join(os.environ["SUDO_USER"], [user])  # so that the login can copy the bags

    def _join(self, user: str, groups: Collection[str]) -> None:
        """Those of the groups that exist."""
        import grp

        for group in grp.getgrall():
            lacking = group.gr_name in groups and user not in group.gr_mem
            if lacking and self._doing(f"add {user} to the group {group.gr_name}"):
                call("usermod", "--append", f"--groups={group.gr_name}", user)

    def _remove(self, unit: str) -> None:
        """A node's stored run goes with it, or it would resume that when it is next deployed."""
        self._manager.stop(unit)
        state = STATES / unit.removeprefix("motefleet-node-").removesuffix(".service")
        if state.exists():
            call("rm", "-rf", "--", state, user=NODE_USER)
        (UNITS / unit).unlink(missing_ok=True)
        (STARTED / unit).unlink(missing_ok=True)

    def _write(self, path: Path, data: bytes, mode: int, owner: str) -> None:
        with suppress(FileNotFoundError, KeyError):
            found = path.read_bytes(), path.stat().st_mode & 0o7777, path.owner(), path.group()
            if found == (data, mode, owner, owner):
                return
        if self._doing(f"write {path}"):
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".")
            with os.fdopen(descriptor, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(descriptor)  # a Pi is often switched off by its plug
            shutil.chown(draft, owner, owner)  # Mosquitto warns of a file of another group
            Path(draft).chmod(mode)
            Path(draft).replace(path)

    def _sweep(self, plan: Json) -> None:
        kept = {each for name in plan["files"] for each in (Path(name), *Path(name).parents)}
        found = [*SECRETS.glob("*"), *FILES.glob("*"), *([] if plan["bundle"] else [VENV, FETCHED])]
        for path in sorted(found) if plan["services"] else [SECRETS, HOME]:
            if path.exists() and path not in kept and self._doing(f"remove {path}"):
                call("rm", "-rf", "--", path)

    def _is_due(self, unit: str, service: Json) -> bool:
        current = text_of(STARTED / unit) == service["fingerprint"]
        stopped = self._manager.glance(unit).state == "stopped"
        return not current or stopped or not self._manager.lasts(unit)

    def _start(self, unit: str, service: Json) -> None:
        verb = "start" if self._manager.glance(unit).state == "stopped" else "restart"
        if self._doing(f"{verb} {unit}"):
            _make_folder(Path(service["folder"]), service["user"], service["links"])
            STARTED.mkdir(parents=True, exist_ok=True)
            self._manager.start(unit, service)
            (STARTED / unit).touch(mode=0o600)
            (STARTED / unit).write_text(service["fingerprint"])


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


def _check_grants(service: Json) -> None:
    for group in service["groups"]:
        if not call("getent", "group", group, check=False):
            raise Failed(f"the fleet file grants the group {group}, which this host lacks")
    for path in service["paths"]:
        if path != service["folder"] and not Path(path).exists():
            raise Failed(f"the fleet file grants the path {path}, which this host lacks")


def _make_folder(folder: Path, user: str, links: list[str]) -> None:
    """A service's working directory, with links to the user's files and to no others of ours."""
    if folder.is_relative_to(Path("/var/lib", user)):
        call("install", "--directory", "--mode=750", folder, user=user)
        stale = ["-maxdepth", "1", "-lname", f"{FILES}/*", "-delete"]
        call("find", folder, *stale, user=user)
    elif not folder.exists():
        call("install", "--directory", "--mode=750", f"--owner={user}", f"--group={user}", folder)
    if links:
        call("ln", "--symbolic", "--force", f"--target-directory={folder}", *links, user=user)


def _install(plan: Json) -> list[str]:
    """Returns warnings. The old environment stays until the new one is known to work."""
    wheels = sorted(Path(__file__).parent.glob("*.whl"))
    draft = VENV.with_suffix(".new")
    python, own = draft / "bin/python", next(w for w in wheels if w.name.startswith("pip-"))
    call(sys.executable, "-I", "-m", "venv", "--clear", "--without-pip", draft)
    pip = [str(python), "-I", f"{own}/pip", "--no-cache-dir", "--disable-pip-version-check"]
    install = ["env", f"PIP_CONFIG_FILE={os.devnull}", *pip, "install", "--no-index"]
    call(*install, "--no-deps", *(w for w in wheels if w != own))
    warnings = []
    for requirement in [*plan["needed"], *plan["wanted"]]:
        lack = plan["wanted"].get(requirement)
        try:
            _install_from_sources(requirement, pip, install, may_compile=lack is None)
        except Failed as error:
            why = f"neither the bundle nor this host's sources have {requirement}"
            why += f" ({str(error).partition(': ')[2].removeprefix('ERROR: ')})"
            if lack is None:
                cure = "give it internet, gcc and python3-dev, or put a wheel in the bundle"
                raise Failed(f"{why}; {cure}") from None
            warnings.append(f"{why}, so a node here {lack}")
    call(python, "-I", "-c", "import motefleet.runtime.command")
    call("sync", "--file-system", draft)
    (draft / STAMP.name).write_text(plan["bundle"])
    shutil.rmtree(VENV, ignore_errors=True)
    draft.rename(VENV)
    return warnings


def _install_from_sources(
    requirement: str, pip: list[str], install: list[str], may_compile: bool
) -> None:
    """By the host's pip.conf, which on Raspberry Pi OS names piwheels.

    The wheels are kept, so an upgrade of motefleet needs neither internet nor a second build.
    """
    FETCHED.mkdir(exist_ok=True)
    from_kept = [*install, f"--find-links={FETCHED}", requirement]
    if VENV.exists():
        with suppress(Failed):
            call(*from_kept)
            return
    kind = "--prefer-binary" if may_compile else "--only-binary=:all:"
    call(*pip, "wheel", "--retries=1", kind, f"--wheel-dir={FETCHED}", requirement)
    call(*from_kept)


def answer(request: Json, manager: Systemd | Loop) -> Json:
    work = Work(manager, request.get("dry_run", False))
    found: Json = {"manager": manager.name, "changes": work.changes, "warnings": work.warnings}
    try:
        if "plan" in request:
            work.converge(request["plan"])
        wanted = request.get("logs", {})
        if request.get("watch"):
            found["states"] = states = watch(manager)
            wanted = {unit: _LINES_OF_A_FAILURE for unit in states if states[unit] == "failing"}
        found["logs"] = {unit: manager.log(unit, lines) for unit, lines in wanted.items()}
    except (Failed, OSError) as error:
        found["error"] = str(error)
    return found


if __name__ == "__main__":
    os.umask(0o022)
    _request = json.loads(Path(__file__).with_name("request.json").read_bytes())
    _booted = Path("/run/systemd/system").is_dir()  # as sd_booted(3) tells
    print(json.dumps(answer(_request, Systemd() if _booted else Loop())))
