"""`launch --detach`: the launcher runs in the background, and the command ends once it has started.

The background launcher leaves too, unless the run needs this machine.
"""

import os
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from msgspec import Struct, json

from motefleet.errors import InputError
from motefleet_tools.api import Progress
from motefleet_tools.cli.output import clean, print_json
from motefleet_tools.result.folder import LAUNCHER_LOG

_VARIABLE = "MOTEFLEET_DETACHED"
_STARTED = b"started "


class Started(Struct):
    status: str
    run: str
    broker: str
    nodes: int
    ready: int
    out: str | None
    """Where the launcher writes the run's folder, if it stays."""


class Background:
    """The launcher's side. What it prints goes to the command until the start, then to a file."""

    @staticmethod
    def is_this_process() -> bool:
        return os.environ.pop(_VARIABLE, None) == str(os.getppid())

    def __init__(self, out: Path) -> None:
        self._out = out
        self._told = False
        self._last: Progress | None = None

    def show(self, progress: Progress) -> None:
        self._last = progress
        if progress.phase == "detached":
            self.tell(stays=True)

    def tell(self, stays: bool) -> None:
        if self._told or (last := self._last) is None:
            return
        self._told, out = True, str(self._out) if stays else None
        started = Started("running", last.run, last.broker, last.nodes, last.ready, out)
        sys.stderr.flush()
        os.write(1, _STARTED + json.encode(started) + b"\n")
        if stays:
            try:
                log = os.open(
                    self._out / LAUNCHER_LOG, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666
                )
            except OSError:  # the disk is full
                log = os.open(os.devnull, os.O_WRONLY)
            os.dup2(log, 1)
            os.dup2(log, 2)


def run_detached(as_json: bool, fleet: Path | None) -> int:
    """The command's side. It runs itself again, and passes on what that prints."""
    if os.name != "posix":
        raise InputError("--detach needs Linux or macOS")
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", "motefleet_tools", *sys.argv[1:]],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=os.environ | {_VARIABLE: str(os.getpid())},
        start_new_session=True,
    )
    assert child.stdout is not None
    try:
        for line in child.stdout:
            if line.startswith(_STARTED):
                started = json.decode(line.removeprefix(_STARTED), type=Started)
                if started.out is None:
                    child.wait()
                _present(started, as_json, fleet)
                return 0
            stream = sys.stdout if as_json and line.startswith(b"{") else sys.stderr
            print(line.decode(errors="replace"), end="", file=stream, flush=True)
    except KeyboardInterrupt:
        with suppress(OSError):
            child.terminate()
    return child.wait()


def _present(started: Started, as_json: bool, fleet: Path | None) -> None:
    if as_json:
        print_json(json.encode(started).decode())
        return
    where = ["--fleet", str(fleet)] if fleet else ["--broker", started.broker]
    options = shlex.join([*where, "--run", started.run])
    print(f"running: {started.ready} of {started.nodes} nodes on {started.broker}")
    if started.out is None:
        print("  the nodes go on by themselves; nothing is written on this machine")
    else:
        print(clean(f"  the launcher stays in the background, and writes {started.out}"))
    print(clean(f"  watch: motefleet attach {options}"))
    print(clean(f"  end:   motefleet stop {options}"))
