"""One recorded process of a node, taking its steps again."""

import re
import traceback
from collections import deque
from math import inf
from time import process_time

from msgspec import to_builtins

from motefleet.algorithms import Message
from motefleet.model.addresses import name_of
from motefleet.runtime.role import Role
from motefleet.runtime.tracking_role import make_role
from motefleet.runtime.trail import Trail
from motefleet.transport.wire import Envelope, Journal, Step
from motefleet_tools.replay.index import RecordedProcess
from motefleet_tools.replay.streams import Differs, Place

_IN_A_STEP = re.compile(r"(role|host)\.run\(")  # the first release called a role a host
_LAST_STEP_S = 10.0
"""CPU time for a process's last step, where the bag does not say how that step ended."""


class _BrokenOff(BaseException):
    """Not an Exception, so that no agent catches it."""


class ReplayedProcess:
    """`first` is the number of its first step: a node's numbers go on across its restarts."""

    def __init__(self, record: RecordedProcess, first: int, break_at: int | None) -> None:
        self.record = record
        self.role: Role | None = None
        self.waiting: deque[Step] = deque()
        self._early: dict[int, list[Step]] = {}
        self._queued = self.done = 0
        self.trail = Trail()
        self.lost = record.gap
        """Whether the bag lacks something that it needs to get to its end."""
        self.stuck = False
        self.error: str | None = None
        self.traceback: str | None = None
        self.place = Place(name_of(record.node), first, 0)
        """Its latest step."""
        self._first, self._break_at = first, break_at
        self._give_up_at = inf
        try:
            self.role = make_role(record.node, record.part, self._pulse)
        except Exception as error:
            self._failed(error)

    @property
    def spent(self) -> bool:
        """Whether it will send no more."""
        return self.stuck or self.error is not None or self.done == self.record.steps

    def queue(self, journal: Journal) -> None:
        """A journal waits for those before it, which may have been fetched later."""
        if self._queued <= journal.first < self.record.steps:
            self._early[journal.first] = journal.steps
        while steps := self._early.pop(self._queued, None):
            self.waiting += steps
            self._queued += len(steps)

    def run(self, inbox: list[Envelope[Message]], step: Step) -> list[Envelope[Message]] | None:
        """What the step sends, or None if it does not come to its end."""
        role = self.role
        assert role is not None
        self.place = Place(self.place.node, self._first + self.done, step.now)
        self.done += 1
        if self.place.step == self._break_at:
            breakpoint()  # `inbox` and `step` are the input; step into role.run
        elif self.done == self.record.steps and not self.record.ended:
            self._give_up_at = process_time() + _LAST_STEP_S
        try:
            return role.run(inbox, step)
        except _BrokenOff:
            return None
        except Exception as error:
            self._failed(error)
            return None

    def check_failure(self, run_error: str | None) -> None:
        """See that an exception is the one that the process met. Its text may hold addresses."""
        record = self.record
        if self.error is None or (self.done == record.steps and not record.ended):
            return
        recorded = record.status.error if record.status else None
        if not recorded and run_error:
            recorded = run_error.partition(f"node {self.place.node}: ")[2] or None
        kind = self.error.partition(":")[0]
        if self.done < record.steps or kind != (recorded or "").partition(":")[0]:
            expected = recorded if self.done == record.steps else None
            raise Differs(self.place, "exception", expected, self.error)

    def check_end(self) -> None:
        """See that it has come to where the process said it was when it left."""
        record, status = self.record, self.record.status
        if self.lost or not record.ended or status is None or self.role is None:
            return
        if self.error is None and _IN_A_STEP.search(status.traceback or ""):
            self._differs("exception", status.error, None)
        elif status.report is not None:
            report = self.role.report()
            report.driver = status.report.driver  # a driver's own input is not recorded
            if report == status.report:
                return
            fields = report.__struct_fields__
            name = next(f for f in fields if getattr(report, f) != getattr(status.report, f))
            values = (to_builtins(getattr(r, name)) for r in (status.report, report))
            self._differs(f"{name} in its last status", *values)

    def _differs(self, what: str, expected: object, got: object) -> None:
        if not self.record.missed:
            raise Differs(self.place, what, expected, got)
        self.lost = True  # its last journals may be among what the recorder missed

    def _failed(self, error: Exception) -> None:
        self.error = f"{type(error).__name__}: {error}"
        self.traceback = traceback.format_exc()

    def _pulse(self) -> None:
        """A node obeys a stop at a pulse, and then reports the checks that say at which."""
        status, role = self.record.status, self.role
        if process_time() > self._give_up_at:
            raise _BrokenOff
        if self.done < self.record.steps or not self.record.ended or role is None:
            return
        if status and status.state == "stopped" and status.report:
            report = role.report()
            if report == status.report or report.checks > status.report.checks:
                raise _BrokenOff
