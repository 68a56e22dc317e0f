"""What all sources of lines share: a thread, a bounded queue, and opening again after a failure.

The thread waits for input and notes when it came, so a reading has the right time even while the
node is busy. No failure ends it: it reports the cause, waits, and opens the source again.
"""

import os
import re
import select
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from threading import Event, Lock, Thread
from time import monotonic
from typing import NamedTuple

from motefleet.errors import InputError
from motefleet.sensing.driver import SourceState

LONGEST_LINE = 65_536
MOST_QUEUED = 2**21
"""Bytes, of which a line counts for at least `_LEAST_SIZE`."""
WAIT_S = 0.3
"""How long a thread waits for input before it looks whether it should end."""
PAUSE_S = 0.01
STEADY_S = 10.0
"""After this long without a failure, the wait before the next try is short again."""

_LEAST_SIZE = 200
_NEWEST_KEPT = 100
_TAKE_S = 0.005
_FLOOD_PAUSE_S = 0.1
_FIRST_WAIT_S = 0.25
_MOST_UNTOLD = 64


class Line(NamedTuple):
    arrived: float
    """By the monotonic clock."""
    text: bytes
    topic: str = ""


class Down(Exception):
    """A source cannot be read for now. `detail` may differ each time that the cause is the same."""

    def __init__(self, cause: str, detail: str = "") -> None:
        super().__init__(f"{cause}: {detail}" if detail else cause)
        self.cause = cause


class Source:
    """A subclass defines `open`, `receive`, `release`, and perhaps `send`.

    `trial` is for a user who watches: what is absent at the start is an error, a file is read from
    its start, and a command is run once.
    """

    longest_wait_s = 1.0
    """Between tries to open it. The wait doubles up to this."""

    def __init__(self, name: str, trial: bool = False) -> None:
        self.name = name
        self.trial = trial
        self.trouble = ""
        """Why it cannot be read at present."""
        self.untold: deque[Down] = deque(maxlen=_MOST_UNTOLD)
        """What has gone wrong, for the reader to take away. It may be over by then."""
        self.restarts = 0
        self.restarted_at = 0.0
        self.ended = self.failed = False
        """In a trial: whether it has nothing more to give, and whether for an error."""
        self._lines: deque[Line] = deque()
        # Each count is written by one thread only.
        self._put = self._taken = self._too_long = self._refused = self._given_up = 0
        self._partial = b""
        self._is_open = False
        self._opened_at = 0.0
        self._writing = Lock()
        self._closing = Event()
        self._thread = Thread(target=self._run, daemon=True)

    def start(self) -> None:
        """Raises OSError or InputError for what waiting would not mend."""
        try:
            self._open()
        except Down as down:
            if self.trial:
                raise InputError(f"--driver: {self.name}: {down}") from down
            self.report(down)
        self._thread.start()

    @property
    def state(self) -> SourceState:
        if trouble := self.trouble:
            return SourceState(self.name, "down", self.restarts, trouble)
        return SourceState(self.name, "up" if self.heard else "silent", self.restarts)

    @property
    def silence(self) -> str:
        """What to tell the user if no line has come."""
        return "nothing came"

    @property
    def lost(self) -> dict[str, int]:
        """Lines that were never taken, by cause."""
        too_fast = self._refused + self._given_up
        return {"line over 64 KiB": self._too_long, "input faster than the node": too_fast}

    @property
    def waiting(self) -> bool:
        return bool(self._lines)

    @property
    def heard(self) -> bool:
        """Whether a line has ever come."""
        return self._put > 0

    def take(self) -> Iterator[Line]:
        """Lines that have come, for a moment only, so that a flood does not hold up the node.

        A full queue is given up, but for its newest lines, since the node would never catch up.
        """
        if self._put - self._taken > MOST_QUEUED:
            for _ in range(len(self._lines) - _NEWEST_KEPT):
                self._pop()
                self._given_up += 1
        deadline = monotonic() + _TAKE_S
        while self._lines:
            yield self._pop()
            if monotonic() > deadline:
                return

    def _pop(self) -> Line:
        line = self._lines.popleft()
        self._taken += max(len(line.text), _LEAST_SIZE)
        return line

    def write(self, data: bytes) -> None:
        """Send this to the device, if it listens and has room. It does not block."""
        with self._writing, suppress(OSError):
            if self._is_open:
                self.send(data)

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        self._release()

    def open(self) -> None:
        """Raise `Down` for what may come later, such as a device that is not plugged in."""
        raise NotImplementedError

    def receive(self) -> None:
        """Wait at most `WAIT_S` for input, and give it to `put` or `split`. May raise `Down`."""
        raise NotImplementedError

    def send(self, data: bytes) -> None:
        """Called only while it is open, from the node's thread."""

    def release(self) -> None:
        """Undo `open`."""
        raise NotImplementedError

    def reopened(self) -> None:
        """`open` has worked after a failure."""
        self.count_restart()
        self.trouble = ""

    def count_restart(self) -> None:
        self.restarted_at = monotonic()
        self.restarts += 1

    def report(self, down: Down) -> None:
        self.trouble = str(down)
        self.untold.append(down)

    def put(self, line: Line) -> None:
        if len(line.text) > LONGEST_LINE:
            self._too_long += 1
        elif self._put - self._taken > MOST_QUEUED:
            self._refused += 1
        else:
            self._put += max(len(line.text), _LEAST_SIZE)
            self._lines.append(line)

    def split(self, data: bytes) -> None:
        """Take in a piece of a stream, which may begin and end within a line."""
        now = monotonic()
        *lines, partial = re.split(rb"[\r\n]", self._partial + data)
        self._partial = partial[: LONGEST_LINE + 1]
        for text in filter(None, lines):
            self.put(Line(now, text))

    def _open(self) -> None:
        self.open()
        self._is_open, self._opened_at = True, monotonic()

    def _release(self) -> None:
        with self._writing:
            was_open, self._is_open = self._is_open, False
        if was_open:
            self._partial = b""
            with suppress(OSError):
                self.release()

    def _run(self) -> None:
        wait = _FIRST_WAIT_S
        while not self._closing.is_set():
            try:
                if not self._is_open:
                    if self._closing.wait(wait):
                        return
                    wait = min(2 * wait, self.longest_wait_s)
                    self._open()
                    self.reopened()
                self.receive()
            except Exception as error:
                final = self.trial and self.is_final(error)
                self.report(error if isinstance(error, Down) else Down(cause_of(error)))
                if self._is_open and monotonic() > self._opened_at + STEADY_S:
                    wait = _FIRST_WAIT_S
                self._release()
                if final:
                    self.ended = True
                    return
            if self._put - self._taken > MOST_QUEUED:
                self._closing.wait(_FLOOD_PAUSE_S)  # leave the processor to the node

    def is_final(self, error: Exception) -> bool:
        """Whether a trial ends with this. It sets `failed`."""
        self.failed = not isinstance(error, Down)
        return self.failed


def readable(*descriptors: int, seconds: float = WAIT_S) -> list[int]:
    """Those that have input, or have ended. select() would fail on high descriptor numbers."""
    poller = select.poll()
    for descriptor in descriptors:
        poller.register(descriptor, select.POLLIN)
    return [descriptor for descriptor, _ in poller.poll(1000 * seconds)]


def cause_of(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno) if error.errno > 0 else str(error.strerror)
    return str(error) or type(error).__name__
