"""Types a page's commands, in order and in one folder, as its reader would."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path

from tests.manual.pages import ROOT, Command, first_missing
from tests.support import PATIENCE_S, until


class Job:
    def __init__(self, command, folder, log):
        self.command, self.log = command, log
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        # With job control a shell's `&` leaves Ctrl-C working, so the job is started without it.
        line = re.sub(r"\s&(\s+#.*)?$", "", command.text)
        self.in_background = line != command.text
        with log.open("w") as output:
            self.process = subprocess.Popen(
                ["bash", "-ec", line],
                cwd=folder,
                env=os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1"},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def output(self):
        return self.log.read_text(errors="replace")

    def check_output(self, shown):
        missing = first_missing(shown, self.output())
        assert missing is None, f"$ {self.command.text}\n{self.output()}\nlacks: {missing}"

    def wait_until_shown(self):
        shown = self.command.shown
        until(lambda: self.process.poll() is not None or not first_missing(shown, self.output()))
        self.check_output(shown)

    def wait(self):
        stated = re.search(r"# exits with (\d+)", self.command.text)
        status = self.process.wait(2 * PATIENCE_S)
        assert status == int(stated[1] if stated else 0), f"$ {self.command.text}\n{self.output()}"

    def end(self):
        for number in (signal.SIGINT, signal.SIGKILL):
            if self.process.poll() is None:
                with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                    os.killpg(self.process.pid, number)
                    self.process.wait(PATIENCE_S)


class Terminal:
    def __init__(self, scratch):
        self.scratch, self.folder = scratch, scratch / "work"
        shutil.copytree(ROOT / "docs/examples", self.folder)
        self.jobs, self.background = [], []

    def follow(self, blocks):
        for block, after in zip_longest(blocks, blocks[1:]):
            if "needs" in block.marks:
                continue
            if "file" in block.marks:
                path = self.folder / block.marks["file"]
                path.parent.mkdir(exist_ok=True)
                path.write_text(block.text)
            elif block.language == "python":
                (self.folder / "sample.py").write_text(block.text)
                printed = after.text if after and after.language == "output" else ""
                job = self.run(Command("python sample.py", printed.splitlines()))
                assert printed or "print(" not in block.text, f"not shown: {job.output()}"
            elif block.language in ("sh", "console"):
                for command in block.commands():
                    self.run(command)

    def run(self, command):
        if command.text.split("#")[0].strip() == "wait":
            while self.background:
                job = self.background.pop(0)
                job.wait()
            job.check_output(command.shown)
            return job
        job = Job(command, self.folder, self.scratch / f"{len(self.jobs)}.log")
        self.jobs.append(job)
        if job.in_background:
            self.background.append(job)
            job.wait_until_shown()
        else:
            job.wait()
            job.check_output(command.shown)
        return job

    def close(self):
        for job in reversed(self.jobs):
            job.end()
