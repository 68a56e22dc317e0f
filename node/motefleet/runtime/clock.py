"""The run's clock, which the nodes keep among themselves. No I/O: the caller brings `local`, a
monotonic time in seconds.

- The launcher's "go" starts it. After that a node sets its clock forward to any beacon that is
  ahead, and never back. A beacon comes late, never early, so the fleet follows its fastest crystal.
- The nodes take turns at random to send a beacon, about one every two seconds for the whole fleet.
- A node that joins asks for the time. If nobody knows, all that ask start from the greatest lease
  that any of them has stored. A lease is a time that its node had not reached, so the clock may
  leap forward after a power cut but does not run backwards.
- A node whose clock has been compared with this one cannot later be far ahead, unless it is wrong
  or lies. So all such nodes together move this clock by two leases, plus drift, and further only
  as far as a majority says. Any other node may know how long the power was off, and is believed.
- The time of day is the clock plus `epoch`. Beacons spread the one most recently worked out.
"""

from collections.abc import Collection
from math import inf
from random import Random

from msgspec import Struct

from motefleet.transport.topics import LAUNCHER
from motefleet.transport.wire import Beacon

STORE_S = 61.0
"""How often a node stores its clock."""
LEASE_S = 75.0
LEAP_S = 1.0
"""A difference between two clocks that is neither drift nor the network's delay."""
_ASKING_S = 3.5  # a running node may take 2 s to find a restarted broker, and 1 s to answer
_FRESH_S = 0.25
_MOST_DRIFT = 0.02


class Moment(Struct, frozen=True):
    """One instant by a machine's own clocks."""

    local: float
    wall: float = 0
    boot: str = ""
    """Changes when the machine starts, and with it the origin of `local`."""
    synchronised: bool = False
    """Whether `wall` is the true time of day."""


class StoredClock(Struct, frozen=True):
    key: int
    clock: float
    epoch: float | None
    at: Moment

    def reading(self, now: Moment) -> float | None:
        """What the clock reads now, if this machine can tell how long it has been."""
        elapsed = now.local - self.at.local
        same_boot = now.boot == self.at.boot and elapsed >= 0
        if same_boot and abs(now.wall - self.at.wall - elapsed) < LEAP_S:
            return self.clock + elapsed
        if now.synchronised and self.epoch is not None and now.wall - self.epoch >= self.clock:
            return now.wall - self.epoch
        return None

    def brought_up_to(self, now: Moment) -> "StoredClock | None":
        """An old one may have drifted, so it only serves for a lease, as after a power cut."""
        clock = self.reading(now)
        return None if clock is None else StoredClock(self.key, clock, None, Moment(inf))


class RunClock:
    """`fleet` holds the nodes whose beacons count. Without any, only the launcher sets it."""

    def __init__(self, node: str, key: int, fleet: Collection[str], rng: Random) -> None:
        self.fleet = fleet
        self.epoch: float | None = None
        self.difference: float | None = None
        """By how much it was ahead of the last beacon from another node."""
        self.store_at = inf
        """When it should next be stored, by `local`."""
        self._node, self._key, self._rng = node, key, rng
        self._offset = self._proposal = self._reached = -inf
        self._epoch_at = 0.0
        self._send_at = self._settle_at = inf
        self._correct_at = -inf
        self._joining = False
        self._unheard: set[str] = set()
        """The nodes whose clocks it has not followed since it joined, or its machine slept."""
        self._claims: dict[str, float] = {}
        """The offsets that it has not believed, by node."""
        self._taken = 0.0
        """How far single nodes have moved it, plus the drift that was possible before its start."""
        self._wall_offset: float | None = None

    @property
    def running(self) -> bool:
        return self._offset > -inf

    @property
    def deadline(self) -> float:
        """When `due` next has something to do."""
        return min(self._send_at, self._settle_at)

    def now(self, local: float) -> float:
        """Negative before the start."""
        return round(local + self._offset, 6) if self.running else -inf

    def on_launcher(self, local: float, clock: float, epoch: float | None) -> None:
        """The launcher's reading counts only until the fleet keeps its own time."""
        if self._joining:
            self._proposal = max(self._proposal, clock - local)
        elif not self.running:
            self._start(local, clock)
            self.epoch = epoch
        elif self.difference is None and (not self.fleet or clock < self.now(local) + LEAP_S):
            self._offset = max(self._offset, clock - local)

    def join(self, now: Moment, stored: StoredClock | None) -> None:
        """Find the time of a run that is under way."""
        self._unheard = set(self.fleet)
        if stored is not None and (clock := stored.reading(now)) is not None:
            self._start(now.local, clock)
            self.epoch, self._epoch_at = stored.epoch, stored.clock
            return
        self._joining = True
        self._send_at = now.local + self._rng.random() * min(0.01 * len(self.fleet), 1)
        if stored is not None:
            self._reached, self._proposal = stored.clock, stored.clock + LEASE_S - now.local

    def on_time_of_day(self, now: Moment) -> None:
        before, self._wall_offset = self._wall_offset, now.wall - now.local
        if before is not None and self._wall_offset > before + LEASE_S:  # it may have slept
            self._unheard = set(self.fleet)
        if self.running and now.synchronised:
            self._epoch_at = self.now(now.local)
            self.epoch = now.wall - self._epoch_at

    def on_beacon(self, local: float, sender: str, beacon: Beacon) -> None:
        if beacon.key != self._key or sender == self._node:
            return
        if sender == LAUNCHER:  # a workstation tells the time of day, and no more
            if abs(beacon.clock - self.now(local)) < _FRESH_S and beacon.epoch is not None:
                self.epoch, self._epoch_at = beacon.epoch, self.now(local)
        elif sender not in self.fleet:
            return
        elif beacon.asking:
            self._on_asking(local, beacon.clock)
        elif self._joining and beacon.clock < self._reached:
            self._settle(local)  # the others have forgotten a time that this node has seen
        elif (believed := self._believed(local, sender, beacon)) is not None:
            self._follow(local, believed)

    def due(self, local: float, connected: bool) -> Beacon | None:
        """The beacon to send now, if any."""
        if not connected:
            self._settle_at = inf
            if local >= self._send_at:
                self._send_at = local + self._turn(0.25)
            return None
        if local >= self._settle_at:
            self._settle_at = inf
            if self._proposal > -inf:
                self._settle(local)
        if local < self._send_at:
            return None
        if self._joining:
            self._send_at = local + self._turn(0.25)
            self._settle_at = min(self._settle_at, local + _ASKING_S)
            return Beacon(key=self._key, clock=max(local + self._proposal, -1), asking=True)
        self._send_at = local + self._turn(1)
        epoch = None if self.epoch is None else round(self.epoch, 4)
        return Beacon(key=self._key, clock=self.now(local), epoch=epoch, epoch_at=self._epoch_at)

    def stored(self, now: Moment) -> StoredClock:
        """What to store now."""
        self.store_at = now.local + STORE_S
        return StoredClock(self._key, self.now(now.local), self.epoch, now)

    def _turn(self, seconds: float) -> float:
        """A wait such that the first of all nodes' is about twice `seconds`."""
        return seconds * (1 + self._rng.random() * len(self.fleet))

    def _start(self, local: float, clock: float) -> None:
        self._offset, self._joining, self._settle_at = clock - local, False, inf
        self._send_at = local + self._turn(1) if self.fleet else inf
        self.store_at, self._taken = local, _MOST_DRIFT * local

    def _settle(self, local: float) -> None:
        self._start(local, local + self._proposal)
        self._send_at = local

    def _on_asking(self, local: float, proposed: float) -> None:
        soon = local + self._rng.random() * min(0.05 * len(self.fleet), 1)
        if self.running or (self._joining and proposed < local + self._proposal - LEAP_S):
            self._send_at = min(self._send_at, soon)
        elif self._joining:
            self._send_at = local + self._turn(0.25)
            self._settle_at = min(self._settle_at, local + _ASKING_S)
            if proposed >= 0:
                self._proposal = max(self._proposal, proposed - local)

    def _believed(self, local: float, sender: str, beacon: Beacon) -> Beacon | None:
        ahead = beacon.clock - self.now(local)
        self._claims.pop(sender, None)
        if sender in self._unheard or not self.running:
            self._unheard.discard(sender)
            return beacon
        if self._taken + ahead <= 2 * LEASE_S + _MOST_DRIFT * local:
            self._taken += max(ahead, 0)
            return beacon
        self._claims[sender], self.difference = beacon.clock - local, -ahead
        agreed = sorted(self._claims.values(), reverse=True)[len(self.fleet) // 2 :]
        return Beacon(key=self._key, clock=local + agreed[0]) if agreed else None

    def _follow(self, local: float, beacon: Beacon) -> None:
        if not self.running:
            self._start(local, beacon.clock)
        self.difference = ahead = self.now(local) - beacon.clock
        self._offset = max(self._offset, beacon.clock - local)
        self._send_at = local + self._turn(1)
        if ahead > LEAP_S:  # its epoch belongs to a clock that is about to leap
            if local >= self._correct_at:
                self._correct_at = local + self._turn(1)
                self._send_at = local + self._rng.random() * 0.05 * len(self.fleet)
            return
        if ahead < -LEAP_S:
            self.store_at = local
            if self.epoch is not None:
                self.epoch, self._epoch_at = self.epoch + ahead, 0
        if beacon.epoch is not None and (self.epoch is None or beacon.epoch_at >= self._epoch_at):
            self.epoch, self._epoch_at = beacon.epoch, beacon.epoch_at
