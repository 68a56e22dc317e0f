"""The sensor among moving targets: it detects, reports to managers, and sends them its readings.

- It tells a target's manager when it starts or ceases to detect the target, and whom it serves.
- Once a tick it sends each target that it serves the readings since the last time. It never sends
  one tick's readings to more targets than its capacity, however it is re-tasked within the tick.
- With a capacity of `all` it serves every target that it detects, without being asked.
- It remembers which node runs each manager, and claims the role where none does: see election.py.
"""

from math import inf
from typing import NamedTuple

from motefleet.estimation.filter import TrackState
from motefleet.model.addresses import agent_address, name_of, node_of
from motefleet.sensing.reading import Reading
from motefleet.tracking.activity import Activity
from motefleet.tracking.context import Context
from motefleet.tracking.detections import Detections, Heard
from motefleet.tracking.messages import Detection, Elected, Lost, Readings
from motefleet.tracking.tasking import Task, TaskQueue

# The causes under which unsent readings are counted.
OVER_CAPACITY = "over capacity"
NOT_TASKED = "not tasked"
NO_MANAGER = "no manager"

_MOST_CLAIMS = 4096
_MOST_TICKS_UNSENT = 256


class Claim(NamedTuple):
    term: int = 0
    node: str = ""
    """Empty where no node runs the manager."""


class Sensor:
    def __init__(self, context: Context, capacity: int | None) -> None:
        self._context = context
        self._detections = Detections(context.config)
        self._seen = self._detections.current
        self._tasks = TaskQueue(capacity)
        self._claims: dict[str, Claim] = {}
        self._due: dict[str, float] = {}
        """For each target in sight: when to repeat the report, or to claim the manager."""
        self._backups: dict[str, TrackState] = {}
        self._relayed: list[Reading] = []
        self._tick = -1
        self._sent: set[str] = set()
        """The targets that have had this tick's readings."""
        self.serving: tuple[str, ...] = ()
        self.activity = Activity()

    @property
    def deadline(self) -> float:
        deadline = min(self._due.values(), default=inf)
        return min(deadline, self._send_at) if self._owed() else deadline

    @property
    def detecting(self) -> bool:
        return bool(self._seen or self._relayed)

    def sees(self, target: str) -> bool:
        return target in self._seen

    def claim_on(self, target: str) -> Claim:
        return self._claims.get(target, Claim())

    def elected(self, target: str) -> Elected:
        term, node = self.claim_on(target)
        return Elected(target, term, node or None)

    def reconfigure(self, moved: bool) -> None:
        """The context has a new config. `moved` says that this sensor's placement is new."""
        self._detections.config = self._context.config
        if moved:
            self._tell(list(self._seen))

    def on_relay(self, readings: tuple[Reading, ...]) -> None:
        self._relayed += readings

    def sense(self, tick: int, readings: list[Reading]) -> None:
        """Take in the readings up to the time of a tick."""
        context = self._context
        self._send_readings()  # in case the node has slept through its moment
        self._tick, self._sent = tick, set()
        if self._relayed:
            t = context.config.time_of(tick)
            readings = sorted([*readings, *(r for r in self._relayed if r.t <= t)], key=_time)
            self._relayed = [reading for reading in self._relayed if reading.t > t]
        if context.config.leaving:
            readings = []
        self.activity.add(readings)
        lost = self._detections.add(tick, readings)
        for target, heard in self._seen.items():
            self._drop(target, heard, keep=1 if self._tasks.capacity else _MOST_TICKS_UNSENT)
        holders = self._tasks.holders
        for target, heard in lost.items():
            self._drop(target, heard, keep=0)
            del self._due[target]
            self._backups.pop(target, None)
            self._tasks.receive(target, Task(False))
            if node := self.claim_on(target).node:
                context.send(node, Lost(target, context.node))
        new = [target for target in self._seen if target not in self._due]
        self._retasked(holders, untold=new)
        for target in new:
            self._report(target)

    def learn(self, target: str, claim: Claim) -> None:
        """Take a claim if it beats the known one."""
        if claim <= self.claim_on(target):
            return
        self._claims.pop(target, None)
        self._claims[target] = claim
        if len(self._claims) > _MOST_CLAIMS:
            me = self._context.node
            gone = (t for t, c in self._claims.items() if c.node != me and t not in self._seen)
            del self._claims[next(gone, target)]
        if target in self._seen:
            self._report(target)
        if claim.node and target in self._tasks.holders:  # so that its rivals can find it
            self._tell([other for other in self._seen if other != target])

    def distrust(self, node: str) -> None:
        """A node is taken for dead, and so are the managers on it."""
        for target, claim in list(self._claims.items()):
            if claim.node == node:
                self.learn(target, Claim(claim.term + 1))

    def keep(self, target: str, track: TrackState) -> None:
        if target in self._seen:
            self._backups[target] = track

    def on_task(self, agent: str, task: Task) -> None:
        target, holders = name_of(agent), self._tasks.holders
        if target not in self._seen:
            self._context.send(node_of(agent), Lost(target, self._context.node))
            return
        if self._tasks.capacity is not None:
            self._tasks.receive(target, task)
            self._retasked(holders, untold=[target])
        self._report(target, answers=True)

    def act(self) -> dict[str, TrackState | None]:
        """Do what is due. Return the targets whose managers this node should now run."""
        now, orphans = self._context.now, {}
        if now >= self._send_at:
            self._send_readings()
        for target in [target for target, due in self._due.items() if now >= due]:
            if self.claim_on(target).node:
                self._report(target)
            else:
                orphans[target] = self._backups.get(target)
        return orphans

    @property
    def _send_at(self) -> float:
        wait = self._context.timeouts.send if self._tasks.capacity else 0
        return self._tick * self._context.config.period + wait

    def _owed(self) -> list[str]:
        """The served targets that can still be sent this tick's readings."""
        capacity, sent = self._tasks.capacity, self._sent
        owed = [t for t in self.serving if t not in sent and self.claim_on(t).node]
        return owed if capacity is None else owed[: capacity - len(sent)]

    def _send_readings(self) -> None:
        context = self._context
        me = context.node, context.config.placement
        for target in self._owed():
            heard = self._seen[target]
            batches = dict(heard.unsent)
            heard.unsent.clear()
            if self._tasks.capacity:  # it served no earlier tick, whenever the readings were taken
                batches = {self._tick: [r for readings in batches.values() for r in readings]}
            batches.setdefault(self._tick, [])
            measuring = self._detections.measuring(heard)
            for tick, readings in batches.items():
                message = Readings(target, *me, tick, tuple(readings), measuring or bool(readings))
                context.send(self.claim_on(target).node, message)
            self._sent.add(target)
            self._due[target] = context.now + context.timeouts.refresh

    def _drop(self, target: str, heard: Heard, keep: int) -> None:
        """Give up all but the latest `keep` ticks of a target's unsent readings."""
        while len(heard.unsent) > keep:
            _, readings = heard.unsent.popleft()
            if self._tasks.capacity is None:
                cause = NO_MANAGER
            elif len(self.serving) >= self._tasks.capacity and target not in self.serving:
                cause = OVER_CAPACITY
            else:
                cause = NOT_TASKED
            self._context.dropped[cause] += len(readings)

    def _retasked(self, holders: tuple[str, ...], untold: list[str]) -> None:
        """Tell the managers whom a change in the queue concerns. `holders` are from before it."""
        before = self.serving
        if self._tasks.capacity is None:
            self.serving = tuple(self._seen)
            return
        self.serving = self._tasks.serving
        all_concerned = holders != self._tasks.holders
        changed = {*before} ^ {*self.serving}
        self._tell([t for t in self._seen if t not in untold and (all_concerned or t in changed)])

    def _tell(self, targets: list[str]) -> None:
        for target in targets:
            if self.claim_on(target).node:
                self._report(target)

    def _report(self, target: str, answers: bool = False) -> None:
        context, tasks = self._context, self._tasks
        term, node = self.claim_on(target)
        serving = target in self.serving
        if not node:
            wait = context.rng.uniform(0.02, 1) * context.timeouts.claim
            self._due[target] = context.now + (0 if serving and target in self._backups else wait)
            return
        self._due[target] = context.now + context.timeouts.refresh * context.rng.uniform(0.8, 1)
        holders = tuple(
            agent_address(holder, name_of(self.claim_on(holder).node or context.node))
            for holder in tasks.holders
        )
        about = target, context.node, context.config.placement, term, tasks.capacity
        context.send(node, Detection(*about, holders, tasks.asking.get(target), serving, answers))


def _time(reading: Reading) -> float:
    return reading.t
