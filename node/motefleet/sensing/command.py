"""Lines from a command, which is started again whenever it ends.

The command runs in a process group of its own, led by a shell that reads a pipe from the node. When
the node dies, however it does, the pipe closes and the shell kills the group, with any children.
"""

import os
import signal
import sys
from contextlib import suppress
from subprocess import DEVNULL, PIPE, Popen, TimeoutExpired
from time import monotonic
from zlib import crc32

from motefleet.sensing.sources import LONGEST_LINE, STEADY_S, WAIT_S, Down, Source, readable

REPEATED = (
    "the command printed the same lines again, and they count twice; play a log with readings:="
)

_WATCHDOG = ["/bin/sh", "-c", "trap '' TERM HUP; read line; kill -s KILL 0"]
_GRACE_S = 1.0
_LONGEST_MESSAGE = 200


class Command(Source):
    """What it writes to standard error is passed on, and the last line explains a failure."""

    longest_wait_s = 10.0

    def __init__(self, words: list[str], trial: bool = False) -> None:
        super().__init__(words[0], trial)
        self._words = words
        self._last_checksum = 0

    def open(self) -> None:
        self._watchdog = Popen(
            _WATCHDOG, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, process_group=0
        )
        try:
            self._process = process = Popen(
                self._words, stdin=PIPE, stdout=PIPE, stderr=PIPE, process_group=self._watchdog.pid
            )
        except BaseException:
            self._watchdog.communicate()
            raise
        assert process.stdin and process.stdout and process.stderr  # noqa: PT018
        self._input, self._output = process.stdin.fileno(), process.stdout.fileno()
        self._pipes = [self._output, process.stderr.fileno()]
        """Those that have not ended."""
        self._checksum, self._errors = 0, b""
        os.set_blocking(self._input, False)

    def reopened(self) -> None:
        self.count_restart()  # it is down until it prints or lasts, since it may fail again at once

    def receive(self) -> None:
        status = self._process.poll()
        # After a failure, only what is in the pipes counts: a child may hold them open.
        ready = readable(*self._pipes, seconds=0 if status else WAIT_S)
        for pipe in ready:
            self._take(pipe, os.read(pipe, LONGEST_LINE))
        if status is None:
            if self._checksum or monotonic() > self._opened_at + STEADY_S:
                self.trouble = ""
        elif self._output not in self._pipes or (status and not ready):
            for pipe in readable(*self._pipes, seconds=0):
                self._take(pipe, os.read(pipe, LONGEST_LINE))
            raise self._end(status)

    def send(self, data: bytes) -> None:
        os.write(self._input, data)

    def release(self) -> None:
        process = self._process
        with suppress(OSError):
            os.killpg(self._watchdog.pid, signal.SIGTERM)
        with suppress(TimeoutExpired):
            process.wait(_GRACE_S)
        with suppress(OSError):
            os.killpg(self._watchdog.pid, signal.SIGKILL)
        self._watchdog.communicate()
        process.kill()  # in case it has left the group
        with process:
            pass  # closes the pipes, and waits

    def is_final(self, error: Exception) -> bool:
        self.failed = self._process.returncode != 0
        return True

    def _take(self, pipe: int, data: bytes) -> None:
        if not data:
            self._pipes.remove(pipe)
        elif pipe == self._output:
            self._checksum = crc32(data, self._checksum)
            self.split(data)
        else:
            self._errors = (self._errors + data)[-LONGEST_LINE:]
            with suppress(OSError, ValueError):
                sys.stderr.write(data.decode(errors="replace"))
                sys.stderr.flush()

    def _end(self, status: int) -> Down:
        if not status:
            self.split(b"\n")  # after a crash, by contrast, the last line may be cut short
            if self._checksum and self._checksum == self._last_checksum:
                self.untold.append(Down(REPEATED))
            self._last_checksum = self._checksum
            return Down("the command has ended")
        how = f"exited with status {status}" if status > 0 else f"was killed by signal {-status}"
        message = self._errors.decode(errors="replace").strip().rpartition("\n")[2]
        return Down(f"the driver's command {how}", message.strip()[:_LONGEST_MESSAGE])
