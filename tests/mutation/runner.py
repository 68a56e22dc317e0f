"""Runs tests on a copy of the tree, each time in a fork of this process.

The fork saves loading the libraries again. This process must never import the product itself.
"""

import json
import os
import resource
import shutil
import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import pytest

from tests.mutation.mutants import PROBE

LEAST_LIMIT_S = 5
"""A test fails once it has used this much CPU time more than ten times its usual."""
_MOST_BYTES = 4 << 30  # for a mutant that allocates without end


class Ran(NamedTuple):
    test: str
    passed: bool
    seconds: float
    """Of CPU time."""
    reached: list[int]


class Overrun(BaseException):
    """A test has used far more CPU time than it does on the right product."""


class Copy:
    def __init__(self, source: Path, root: Path, folders: list[str]) -> None:
        self.root = root
        for name in folders:
            shutil.copytree(source / name, root / name, ignore=shutil.ignore_patterns("*.pyc"))
        shutil.copy(source / "pyproject.toml", root)

    @contextmanager
    def changed(self, texts: dict[Path, str]) -> Iterator[None]:
        before = {path: (self.root / path).read_text() for path in texts}
        self._write(texts)
        try:
            yield
        finally:
            self._write(before)

    def survey(self, paths: list[str]) -> list[Ran]:
        """Run all the tests under these paths."""
        return self._pytest(paths, None)

    def until_failure(self, tests: list[Ran]) -> list[Ran]:
        """Run these tests in this order. The last that is returned is the one that failed."""
        files = dict.fromkeys(ran.test.partition("::")[0] for ran in tests)
        limits = {ran.test: LEAST_LIMIT_S + 10 * ran.seconds for ran in tests}
        return self._pytest(["--exitfirst", *files], limits)

    def _write(self, texts: dict[Path, str]) -> None:
        for path, text in texts.items():
            (self.root / path).write_text(text)
            # Python would trust bytecode of the same size and second.
            for stale in (self.root / path).parent.glob(f"__pycache__/{path.stem}.*"):
                stale.unlink()

    def _pytest(self, arguments: list[str], limits: dict[str, float] | None) -> list[Ran]:
        with TemporaryFile("w+") as log, TemporaryFile("w+") as output:
            sys.stdout.flush()
            if not (child := os.fork()):
                status = pytest.ExitCode.INTERNAL_ERROR
                try:
                    self._enter(output)
                    options = ["-q", "--tb=no", "--in-process", f"--basetemp={self.root / 'tmp'}"]
                    status = pytest.main([*options, *arguments], [_Recorder(log, limits)])
                except BaseException:
                    traceback.print_exc()
                finally:
                    os._exit(status)
            try:
                status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(child, signal.SIGKILL)
            log.seek(0)
            results = [Ran(*json.loads(line)) for line in log]
            if status and all(ran.passed for ran in results):
                if limits is None:
                    output.seek(0)
                    raise RuntimeError(f"pytest ended with status {status}:\n{output.read()}")
                results.append(Ran(f"pytest, with status {status}", False, 0, []))
            return results

    def _enter(self, output) -> None:
        os.setpgid(0, 0)
        os.chdir(self.root)
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
        sys.path[:0] = [str(self.root / folder) for folder in ("node", "tools", "")]
        os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        sys.dont_write_bytecode = False
        for name in [name for name in sys.modules if name.partition(".")[0] == "tests"]:
            del sys.modules[name]


class _Recorder:
    """A pytest plugin that runs the tests which have limits, or else all, and logs each."""

    def __init__(self, log, limits: dict[str, float] | None) -> None:
        self._log, self._limits = log, limits
        self._passed, self._skipped = True, False

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items):
        if self._limits is not None:
            by_name = {item.nodeid: item for item in items}
            items[:] = [by_name[name] for name in self._limits if name in by_name]

    def pytest_runtest_logreport(self, report):
        self._passed &= not report.failed
        self._skipped |= report.skipped

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        reached = vars(sys.modules["builtins"]).setdefault(PROBE, set())
        reached.clear()
        self._passed, self._skipped, before = True, False, time.process_time()
        if self._limits is not None:
            signal.signal(signal.SIGPROF, _overrun)
            signal.setitimer(signal.ITIMER_PROF, self._limits[item.nodeid], 1)
        try:
            return (yield)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            ran = Ran(item.nodeid, self._passed, time.process_time() - before, sorted(reached))
            if not self._skipped:
                print(json.dumps(ran), file=self._log, flush=True)


def _overrun(*_) -> None:
    raise Overrun
