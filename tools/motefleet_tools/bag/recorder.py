"""Recording a launch from its first message to its last, or a running fleet from now on."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf
from threading import Semaphore, Thread
from time import monotonic

from msgspec import json
from msgspec.structs import replace

from motefleet.errors import InputError
from motefleet.transport.broker import Broker
from motefleet.transport.topics import Topics
from motefleet_tools.bag.capture import POLL_S, Capture
from motefleet_tools.bag.limits import Limits
from motefleet_tools.bag.recorder_process import CATCH_UP, CATCH_UP_S, LACKS, RecorderConfig
from motefleet_tools.bag.selection import Selection
from motefleet_tools.bag.split_writer import SplitWriter
from motefleet_tools.bag.writer import new_label
from motefleet_tools.formats.text import warn
from motefleet_tools.introspect.connection import Connection
from motefleet_tools.launch.child import Child
from motefleet_tools.launch.helper import HelperProcess
from motefleet_tools.result.result import Result
from motefleet_tools.scenario.document import dump
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.timeline.gaps import Gap, in_words

_FINISH_S = 60.0
_ANSWER_S = 2.0
_LAST_WILLS_S = 2.0


class Recorder(HelperProcess):
    """A recording that cannot begin stops the launch. One that fails later only warns.

    With `resume`, a bag that is there goes on in a further part.
    """

    wants_journals = True

    def __init__(
        self,
        path: str | os.PathLike[str],
        scenario: Scenario,
        *,
        force: bool = False,
        resume: bool = False,
    ) -> None:
        self._path, self._scenario, self._force, self._resume = path, scenario, force, resume
        self._child: Child | None = None
        self._listener: Thread | None = None
        self._news: deque[str] = deque()
        self._done = Semaphore(0)
        self._gaps: list[Gap] = []

    @property
    def pid(self) -> int | None:
        return self._child.process.pid if self._child else None

    def open(self, broker: Broker, topics: Topics) -> None:
        scenario, path = self._scenario, os.fsencode(self._path)
        self._child = child = Child(f"{__package__}.recorder_process")
        known = topics.run, scenario.algorithm, scenario.settings.seed
        child.tell(json.encode(RecorderConfig(path, self._force, self._resume, broker, *known)))
        child.tell(dump(scenario))
        if (answer := child.output.readline()) != b"\n":
            self._end(child)
            raise InputError(os.fsdecode(answer).strip() or f"{self._path}: the recorder died")
        self._listener = Thread(target=self._listen, args=(child,), daemon=True)
        self._listener.start()

    def trouble(self) -> str | None:
        return self._news.popleft() if self._news else None

    def catch_up(self) -> None:
        if self._child is not None:
            self._child.tell(CATCH_UP)
            self._done.acquire(timeout=CATCH_UP_S)

    def gaps(self) -> list[Gap]:
        return self._gaps

    def close(self, result: Result | None) -> None:
        if (child := self._child) is None:
            return
        if result is not None:
            child.tell(result.to_json().encode())
        self._end(child)
        while news := self.trouble():
            warn(news)

    def _listen(self, child: Child) -> None:
        for line in child.output:
            if line.startswith(LACKS):
                self._gaps = json.decode(line.removeprefix(LACKS), type=list[Gap])
            elif text := os.fsdecode(line).strip():
                self._news.append(text)
            else:
                self._done.release()
        self._done.release()
        if child.process.wait():
            self._news.append(f"the recording is not whole: {self._path}: the recorder died")

    def _end(self, child: Child) -> None:
        self._child = None
        child.close(_FINISH_S)
        if self._listener is not None:
            self._listener.join()
        child.output.close()


def record(
    path: str | os.PathLike[str],
    broker: Broker,
    topics: Topics,
    filters: Sequence[str] = ("#",),
    *,
    duration: float | None = None,
    limits: Limits | None = None,
    force: bool = False,
    began: Callable[[], None] = lambda: None,
) -> int:
    """Record for `duration` seconds, or else to the run's end or Ctrl-C. Return the count."""
    if duration is not None and not duration > 0:
        raise InputError(f"--duration must be above 0 seconds, not {duration:g}")
    selection = Selection(filters, topics)
    with Connection(broker, selection.filters) as connection:
        # The label names the algorithm, so a run that is there gets a moment to say which.
        scout, early, start = Capture(connection, topics, warn), [], monotonic()
        while scout.watch.scenario is None and monotonic() < start + (
            _ANSWER_S if scout.watch.launcher else 2 * POLL_S
        ):
            early += (arrived := connection.poll(POLL_S))
            scout.take(arrived)
        known = scout.watch.scenario
        label = new_label("record", topics.run, *((known.algorithm, known.seed) if known else ()))
        label = replace(label, filtered=selection.keep is not None)
        capture = Capture(connection, topics, warn, keep=selection.keep, wanted=selection.streams)
        with SplitWriter(path, label, limits, force=force) as writer:
            capture.start(writer)
            with suppress(KeyboardInterrupt):
                capture.take(early)
                began()
                while (capture.now < duration) if duration else (monotonic() < _over_at(capture)):
                    capture.poll()
            capture.stop()
    if writer.trouble:
        raise InputError(f"the recording is not whole: {writer.trouble}")
    if gaps := capture.streams.gaps():
        warn(f"{path}: {in_words(gaps)}")
    return writer.count


def _over_at(capture: Capture) -> float:
    return capture.watch.empty_since + _LAST_WILLS_S if capture.watch.over else inf
