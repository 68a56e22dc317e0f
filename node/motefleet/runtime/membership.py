"""Which run a node is in, and what time it is there. The node's loop asks this what to run.

- A node that has its part before the launcher's "go" starts at that word.
- One that resumes from its store, or gets the part of a standing run later, first learns the time.
  It then takes its incarnation from the clock, so that no launcher is needed to count restarts.
- Among moving targets the node goes on without a launcher, until the run's end or a stop.
- A new launcher of the same name takes the node over only if the node's own is not there.
- A broker may restore retained messages of an earlier run from its disk. Those take no node over.
"""

from collections.abc import Callable
from math import inf
from random import Random
from time import monotonic, time
from typing import TYPE_CHECKING

from msgspec.structs import replace

from motefleet.model.addresses import name_of
from motefleet.runtime import machine
from motefleet.runtime.clock import Moment, RunClock, StoredClock
from motefleet.transport.wire import Beacon, Control, Part

if TYPE_CHECKING:
    from motefleet.runtime.store import Store

ORPHAN_S = 30.0
BROKER_WAIT_S = 120.0
"""After the end of a run, how long a node keeps its backlog for a broker that is away."""
_FROZEN_S = 60.0  # likewise, for a launcher that has dropped off the broker
_RETURNING_S = 5.0  # and for watchers to find a broker that is back
_ALONE_S = 15.0
_HANDING_ON_TICKS = 6
_UNKNOWN_S = 3.0
_SYNCHRONISED_S = 10.0


class Over(BaseException):
    """Leaves the run from wherever the node is, even from within a search."""

    def __init__(self, error: str | None = None, superseded: bool = False) -> None:
        self.error, self.superseded = error, superseded


class Membership:
    """`hosted` says that the node runs on its launcher's machine, and ends with that."""

    def __init__(
        self, node: str, run: str, store: "Store | None", hosted: bool, say: Callable[[str], None]
    ) -> None:
        self._node, self._run, self._store, self._hosted, self._say = node, run, store, hosted, say
        self.part: Part | None = None
        self.clock = RunClock(node, 0, (), Random(0))
        self.control: Control | None = None
        self.late = False
        """Whether it joins a run that is under way."""
        self._orphaned_at = monotonic()
        self._leave_at = self._unknown_at = inf
        self._entered_at = inf
        self._told_unknown = self._heard_other_run = False
        self._stored_part: Part | None = None
        self._synchronised, self._check_at = hosted, 0.0
        if store is not None and (stored := store.load(self._moment()))[0] is not None:
            self._stored_part = stored[0]
            self._enter(stored[0], True, stored[1])
            say(f"resuming the run {run}")

    def now(self) -> float:
        return self.clock.now(monotonic())

    @property
    def trouble(self) -> str | None:
        if self.late and monotonic() > self._entered_at + _ALONE_S:
            if self._heard_other_run and self.clock.difference is None:
                return (
                    "its peers are in another run of this name; `motefleet attach` moves it there"
                )
            if not self.clock.running:
                return "no node has told it the run's time; the run may be over"
        return self._store.trouble if self._store else None

    def next_part(self) -> Part | None:
        """The part for a new incarnation, once there is one and the time is known."""
        if self.part is None or not self.late:
            return self.part
        if not self.clock.running:
            return None
        return replace(self.part, incarnation=2 + int(10 * max(self.now(), 0)))

    def on_reconnect(self) -> None:
        """A broker that has restarted sends no will for a launcher that has gone meanwhile."""
        self.control, self._orphaned_at = None, monotonic()

    def on_control(self, control: Control | None, retained: bool = False) -> bool | None:
        """Say whether the launcher wants a status. None if the message is of another run."""
        before = self.control
        if control is None:
            self.control, self._orphaned_at = None, min(self._orphaned_at, monotonic())
            return False
        if self.part is not None and control.key != self.part.key:
            if before is None and control.phase != "stop" and not retained:
                raise Over(superseded=True)
            return None
        if before is not None and before.key != control.key:
            before = None
        if before is not None and control.serial <= before.serial:
            return False
        if self.part is None and control.phase == "stop":
            return False  # the end of a run that this node had no part in
        if control.phase == "run" and self.part is not None:
            self.clock.on_launcher(monotonic(), control.clock, control.epoch)
        self.control, self._orphaned_at = control, inf
        return before is None or control.poll > before.poll

    def on_part(self, part: Part, retained: bool = False) -> None:
        own, control = self.part, self.control
        if control is not None and control.key != part.key:
            return
        if part.ended is not None:
            self._on_ended(part)
        elif own is None:
            gathering = control is not None and control.phase == "gather"
            self._enter(part, part.standing and not gathering, None)
        elif part.key != own.key:
            if not retained or part.launched >= own.launched:
                raise Over(superseded=True)
        elif part.revision > own.revision:
            self.part, self.clock.fleet, self._leave_at = part, part.fleet, inf

    def on_beacon(self, sender: str, beacon: Beacon) -> None:
        if self.part is None and not beacon.asking and self.control is None:
            self._unknown_at = min(self._unknown_at, monotonic() + _UNKNOWN_S)
        if self.part is not None and sender in self.part.fleet and not beacon.asking:
            self._heard_other_run |= beacon.key != self.part.key
        self.clock.on_beacon(monotonic(), sender, beacon)

    def tend(self, connected: bool) -> Beacon | None:
        """Do what is due, and return the beacon to send. Raises `Over` at the end."""
        local, part, clock = monotonic(), self.part, self.clock
        if part is None:
            if local >= self._unknown_at and self.control is None:
                self._say_unknown(
                    ", or the broker has lost its part and `motefleet attach` must bring it"
                )
            return None
        self._check_end(part, local, connected)
        if part.sensor is None:
            return None
        beacon = clock.due(local, connected)
        clock.on_time_of_day(now := self._moment())
        if self._store is not None and clock.running:
            first = self._stored_part is None
            new = part is not self._stored_part and not part.sensor.leaving
            if new or local >= clock.store_at:
                self._store.save(clock.stored(now), part if new else None)
            if new:
                self._stored_part = part
            if first:  # so that it resumes from any moment at which it has been seen to run
                self._store.wait()
        return beacon

    def _moment(self) -> Moment:
        local = monotonic()
        if not self._hosted and local >= self._check_at:
            self._synchronised = machine.clock_is_synchronised()
            self._check_at = local + _SYNCHRONISED_S
        return Moment(local, time(), machine.boot_id() if self._store else "", self._synchronised)

    def _enter(self, part: Part, late: bool, stored: StoredClock | None) -> None:
        self.part, self.late, self._entered_at = part, late, monotonic()
        self.clock = RunClock(self._node, part.key, part.fleet, Random())
        if late:
            self.clock.join(self._moment(), stored)
            if not self.clock.running:
                self._say("asking the other nodes for the run's time")

    def _on_ended(self, word: Part) -> None:
        own = self.part
        if own is None:
            if word.ended != "stopped":
                self._say_unknown()
        elif word.key != own.key or word.ended == "unknown":
            return
        elif word.ended == "stopped" or own.sensor is None or not self.clock.running:
            raise Over
        elif word.revision > own.revision and not own.sensor.leaving:
            self._say("an update has removed this sensor from the run")
            sensor = replace(own.sensor, leaving=True)
            self.part = replace(own, revision=word.revision, sensor=sensor)
            self._leave_at = monotonic() + min(1 + _HANDING_ON_TICKS * sensor.period, 10)

    def _say_unknown(self, doubt: str = "") -> None:
        if not self._told_unknown:
            self._told_unknown = True
            self._say(
                f"the run {self._run} has no node named {name_of(self._node)}{doubt}; check the "
                "name, or give the run a layout with it by `motefleet update`. Waiting"
            )

    def _check_end(self, part: Part, local: float, connected: bool) -> None:
        if (self.control is not None and self.control.phase == "stop") or local >= self._leave_at:
            raise Over
        if self.control is not None or self._hosted:
            return
        if part.sensor is not None and (self.clock.running or self.late):
            patience = _RETURNING_S if part.standing or self.late else _FROZEN_S
            end = part.sensor.end + (0 if connected else BROKER_WAIT_S)
            if self.now() > end and local > self._orphaned_at + patience:
                raise Over
        elif local > self._orphaned_at + ORPHAN_S:
            raise Over("the launcher is gone")
