"""Making a host match its plan.

It looks before each change, so a second run does nothing and an interrupted one is finished by the
next. It owns the folders of layout.py and the units of its services, and removes what the plan
lacks. What lies in a service's home is changed only as that service's user, who could have put
links there.
"""

import os
import shutil
import tempfile
from base64 import b64decode
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from motefleet_tools.deploy.on_host.layout import (
    FETCHED,
    FILES,
    HOME,
    NODE_USER,
    RECORDER_USER,
    SECRETS,
    STAMP,
    STARTED,
    STATES,
    UNITS,
    VENV,
)
from motefleet_tools.deploy.on_host.services import Loop, Systemd, installed
from motefleet_tools.deploy.on_host.software import install_software
from motefleet_tools.deploy.on_host.system import Failed, Json, call, text_of

_DEVICE_GROUPS = ("dialout", "plugdev", "gpio", "i2c", "spi", "video", "bluetooth")


class Work:
    def __init__(self, manager: Systemd | Loop, dry_run: bool) -> None:
        self.changes: list[str] = []
        self.warnings: list[str] = []
        self._manager = manager
        self._dry_run = dry_run

    def converge(self, plan: Json, wheels: list[Path]) -> None:
        services, files = plan["services"], plan["files"]
        for service in services.values():
            _check_grants(service)
        for user in sorted({service["user"] for service in services.values()}):
            self._add_user(user)
        if plan["bundle"] not in (None, text_of(STAMP)) and self._doing(f"install {VENV}"):
            self.warnings += install_software(plan, wheels)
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
