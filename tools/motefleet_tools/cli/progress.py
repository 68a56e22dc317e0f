"""A launch's progress on standard error: one live line on a terminal, else a line now and then."""

import shlex
import sys
from collections.abc import Collection
from contextlib import ExitStack

from motefleet_tools.api import Progress
from motefleet_tools.cli.output import note

_LOG_EVERY_S = 5


class ProgressLine(ExitStack):
    def __init__(self, remote: Collection[str], quiet: bool) -> None:
        super().__init__()
        self._remote = remote
        self._quiet = quiet
        self._phase = ""
        self._logged_at = 0.0
        self._status = None
        if sys.stderr.isatty():
            from rich.console import Console

            self._status = Console(stderr=True).status("starting the broker")
            self.enter_context(self._status)

    def show(self, progress: Progress) -> None:
        if not self._phase:
            self._introduce(progress)
        if progress.phase == "starting":
            text = f"starting: {progress.ready} of {progress.nodes} nodes ready"
        elif progress.phase in ("tracking", "detached"):
            text = f"tracking: {progress.estimates:,} position estimates"
        else:
            text = f"solving: {progress.messages:,} messages, {progress.violations} violations"
        text += f", {progress.seconds:.1f} s"
        every = max(_LOG_EVERY_S, self._logged_at / 20)  # weeks must not fill a log
        due = progress.phase != self._phase or progress.seconds >= self._logged_at + every
        self._phase = progress.phase
        if self._status is not None:
            self._status.update(text)
        elif due and not self._quiet:
            self._logged_at = progress.seconds
            note(text)

    def _introduce(self, progress: Progress) -> None:
        if not self._quiet:
            note(f"run {progress.run}: {progress.nodes} nodes on {progress.broker}")
        for name in self._remote:
            words = ["node", "run", name, "--broker", progress.broker, "--run", progress.run]
            note(f"waiting for: motefleet {shlex.join(words)}")
