"""A target's manager: it keeps the target supplied with sensors, and moves along with it.

A lost sensor is replaced by a free one, which concerns no other target. Only where none is free
does the manager start the scenario's algorithm. It follows its agent's choice, but lets a sensor go
only once it has another, so a choice that cannot be had does the target no harm. A target that has
to go without keeps what is left over as spares, which any other target may take.
"""

from math import dist, inf

from motefleet.algorithms.apo.on_demand import Needs
from motefleet.estimation.filter import TrackState
from motefleet.estimation.placement import Point
from motefleet.model.addresses import agent_address, name_of
from motefleet.tracking.assigned import AssignedSensors
from motefleet.tracking.context import Context
from motefleet.tracking.geometry import Geometry
from motefleet.tracking.messages import (
    Detection,
    Handover,
    Lost,
    Readings,
    Retry,
    Shortage,
    ToManager,
    Waiting,
)
from motefleet.tracking.negotiation import AmongNeighbors, Choice, OnDemand
from motefleet.tracking.tracker import Tracker
from motefleet.tracking.waiting import WaitingList

_GOOD_ENOUGH = 0.45  # sensors with geometry of this quality are not swapped
_IN_A_ROW = 0.02  # the quality of sensors that cannot tell a point from its mirror image
_WORTH_A_SWAP = 1.5
_FAR = 0.8  # the share of its range at which a node hands the manager on
_LINGER_TICKS = 4
_SECOND_OPINIONS = 2  # spare sensors, while those in use disagree or are unverified
_SELDOM_SEEN = 1e-3  # a target that too few sensors see gives way to one that can be served fully
_INCUMBENT = 1e-4  # of two targets of equal priority, the one being served keeps its sensors


class Manager:
    def __init__(
        self, target: str, context: Context, track: TrackState | None, closed: int = -1
    ) -> None:
        agent = agent_address(target, name_of(context.node))
        self.target = target
        self.sensors = AssignedSensors(agent, context)
        self.tracker = Tracker(target, context, track, closed)
        kind = OnDemand if context.algorithm.on_demand else AmongNeighbors
        self.negotiation = kind(agent, context, self._situation)
        self.core: tuple[str, ...] = ()
        """While it has to go without: the targets that cannot all be served."""
        self.expired = False
        """Whether no sensor has seen the target for a while."""
        self._context = context
        self._waiting = WaitingList(agent, context)
        self._choice: Choice | None = None
        self._may_negotiate = True
        self._negotiate_at = context.now
        self._borrowed_at: Point | None = None
        self._short_since: float | None = None
        self._seen_at = context.now
        self._review_at = context.now + context.timeouts.settle
        self._check_at = context.now + context.config.period
        self.sensors.faulty = self.tracker.filter.faulty

    @classmethod
    def taking_over(cls, handover: Handover, context: Context) -> "Manager":
        manager = cls(handover.target, context, handover.track, handover.closed)
        for detection in handover.detections:
            manager.sensors.on_detection(detection)
        for agent in handover.waiting:
            manager._waiting.on_waiting(Waiting(handover.target, agent))
        manager._waiting.remind_all(handover.blockers)
        manager.core, manager._may_negotiate = handover.core, not handover.core
        return manager

    @property
    def deadline(self) -> float:
        parts = (self.sensors, self.tracker, self.negotiation)
        until = self._choice.until if self._choice else inf
        return min(self._review_at, self._check_at, until, *(part.deadline for part in parts))

    def receive(self, message: ToManager) -> None:
        if isinstance(message, Readings):
            self.sensors.on_readings(message.sensor)
            self.tracker.add(message)
        elif isinstance(message, Lost):
            self._lose(message.sensor)
        elif isinstance(message, Waiting):
            self._waiting.on_waiting(message)
        elif isinstance(message, Retry):
            self._may_negotiate |= self._waiting.on_retry(message)
            self._review_soon()
        elif isinstance(message, Detection):
            if self.sensors.on_detection(message):
                self._on_new_sensor(message.sensor)
            self._review_soon()

    def forget(self, node: str) -> None:
        """A node is taken for dead."""
        if self._waiting.forget(node):
            self._may_negotiate = True
            self._review_soon()
        self._lose(node)

    def on_elected(self, target: str, node: str) -> None:
        """Another target has a new manager."""
        if target in self._waiting.rivals:
            self._waiting.remind(agent_address(target, name_of(node)))

    def on_priority(self) -> None:
        """The target's priority has changed, so who goes without has to be decided again."""
        self._may_negotiate = True
        self._waiting.notify()
        self._review_soon()

    def act(self, tick: bool) -> None:
        context, sensors, negotiation = self._context, self.sensors, self.negotiation
        if context.now >= min(self._check_at, sensors.deadline):
            self._check_at = context.now + context.config.period
            self._waiting.act()
            if sensors.forget_silent():
                self._review_soon()
        if sensors.detections:
            self._seen_at = context.now
        linger = _LINGER_TICKS * context.config.period + context.timeouts.answer
        self.expired = context.now > self._seen_at + linger
        negotiation.act(tick)
        if self._choice is not None and context.now >= self._choice.until:
            self._choice = None
            self._review_soon()
        estimated = self.tracker.deadline < inf and self.tracker.act(
            sensors.placements(), sensors.serving()
        )
        if estimated:
            sensors.faulty = self.tracker.filter.faulty
        if self._follow_agent() or estimated or context.now >= self._review_at:
            self._review(improve=estimated)
        if self._follow_agent():
            self._review(improve=False)

    def successor(self, seen_here: bool) -> str | None:
        """A better node, if the target is leaving this one and the manager is free to go."""
        sensors, context = self.sensors, self._context
        busy = self.negotiation.active or self._choice or not sensors.settled
        if busy or self.tracker.deadline < inf or not (living := sensors.punctual()):
            return None
        seeing, mine = sensors.placements(), context.config.placement
        here, ahead = self.tracker.outlook(seeing)
        away = dist(mine.position, here)
        if seen_here and away <= _FAR * (mine.range or inf):
            return None
        best = min(living, key=lambda sensor: dist(seeing[sensor].position, ahead))
        much_nearer = dist(seeing[best].position, here) < 0.7 * away
        return best if best != context.node and (much_nearer or not seen_here) else None

    def handover(self, term: int) -> Handover:
        tracker, waiting = self.tracker, self._waiting
        return Handover(
            self.target,
            term,
            tracker.filter.state(),
            tracker.closed,
            tuple(self.sensors.detections.values()),
            tuple(waiting.others.values()),
            self.core,
            tuple(waiting.rivals.values()),
        )

    def close(self, successor: str | None = None) -> None:
        """Leave nobody waiting for this manager, and no reading unused."""
        self._waiting.notify()
        self._waiting.stop()
        if successor:
            self.pass_on_readings(successor)

    def pass_on_readings(self, successor: str) -> None:
        for batch in self.tracker.unused():
            self._context.send(successor, batch)

    def _lose(self, sensor: str) -> None:
        if self.sensors.forget(sensor):
            if not self.sensors.enough:  # it now needs fewer
                self._may_negotiate = True
                self._waiting.notify()
            self._review_soon()

    def _on_new_sensor(self, sensor: str) -> None:
        self._may_negotiate = True
        if not self.core:
            self._waiting.notify()

    def _review_soon(self) -> None:
        """While a choice is being carried out, others may be waiting for the next step."""
        wait = 0 if self._choice else self._context.timeouts.settle
        self._review_at = min(self._review_at, self._context.now + wait)

    def _geometry(self) -> Geometry:
        return self.tracker.geometry(self.sensors.placements())

    def _situation(self) -> tuple[Needs, tuple[str, ...]]:
        sensors, config = self.sensors, self._context.config
        limited, need = sensors.limited(), sensors.need
        held = self._choice.sensors if self._choice else (*sensors.held(), *sensors.coming())
        held = tuple(sorted(sensor for sensor in held if sensor in limited)[:need])
        best = self._geometry().extended(held, sensors.free(), need + 1) if limited else []
        priority = config.priorities.get(self.target, 1) * (1 if sensors.enough else _SELDOM_SEEN)
        capacities = {sensor: sensors.detections[sensor].capacity or 1 for sensor in limited}
        needs = Needs(
            {sensor: tuple(sensors.rivals(sensor)) for sensor in [*best, *limited]},
            need,
            priority + _INCUMBENT * (len(held) == need),
            {sensor: capacity for sensor, capacity in capacities.items() if capacity > 1},
            tuple(self._waiting.others.values()),
        )
        return needs, held

    def _follow_agent(self) -> bool:
        """Take the agent's choice if it has made one, and say whether it has."""
        context, choice = self._context, self.negotiation.choice
        if choice is None:
            return False
        self._choice, self.negotiation.choice = choice, None
        if choice.core:
            core = tuple(map(name_of, choice.core))
            if not self.core:
                t = context.config.time_of(int(context.now // context.config.period))
                context.notices.append(Shortage(self.target, t, core))
            self.core, self._may_negotiate = core, False
            self.negotiation.succeeded()
            self._waiting.wait_for(choice.rivals)
        return True

    def _review(self, improve: bool) -> None:
        """Ask for the sensors that it should have now, and negotiate if it cannot have them."""
        context, sensors, choice = self._context, self.sensors, self._choice
        self._review_at = inf
        held, need = sensors.held(), sensors.need
        if self._short_since is None and not sensors.limited() and not sensors.asked():
            return
        if len(held) < need and self._short_since is None:
            self._short_since = context.now
        within_reach = len(held) + len(sensors.coming()) + len(sensors.free())
        if not choice.sensors if choice else self.core and within_reach < need:
            spares = [*sensors.asked(), *sensors.free()]
            sensors.ask(dict.fromkeys(spares[: max(need, len(sensors.asked()))], True))
        else:
            if improve and len(held) == need and sensors.settled and not self.negotiation.active:
                self._improve(held)
            sensors.ask(self._wanted(held, need))
        if len(held) >= need and self._short_since is not None and self._served():
            self._on_served(self._short_since)
        elif len(held) < need and sensors.settled and self._may_negotiate:
            self._negotiate()

    def _served(self) -> bool:
        return self._choice is None or bool(self._choice.sensors) or not self.sensors.need

    def _wanted(self, held: list[str], need: int) -> dict[str, bool]:
        """What it holds, less any surplus; its agent's choice; and free ones for the rest."""
        sensors = self.sensors
        limited, fixed = sensors.limited(), sensors.unlimited()
        chosen = [s for s in self._choice.sensors if s in limited] if self._choice else []
        if self._choice and self._choice.agreed and len(chosen) >= need:
            return dict.fromkeys(chosen, False)
        if len(held) > need:
            first = [*fixed, *(sensor for sensor in held if sensor in chosen)]
            others = [sensor for sensor in held if sensor not in chosen]
            held = self._geometry().extended(first, others, len(fixed) + need)[len(fixed) :]
        sure = list(dict.fromkeys([*held, *sensors.coming(), *filter(sensors.has_room, chosen)]))
        free = [sensor for sensor in sensors.free() if sensor not in sure]
        if len(sure) < need and free:
            sure = self._geometry().extended([*fixed, *sure], free, len(fixed) + need)[len(fixed) :]
        wanted = dict.fromkeys([*sure, *chosen], False)
        track = self.tracker.filter
        if track.suspicious or any(
            sensor in wanted or sensor in fixed for sensor in track.unverified
        ):
            asked = sensors.asked()
            # One that was left out so early may have been blamed for another's fault.
            wanted |= {s: True for s in track.unverified if s in track.faulty and s in asked}
            spares = sorted((s for s in free if s not in wanted), key=lambda s: s not in asked)
            wanted |= dict.fromkeys(spares[:_SECOND_OPINIONS], True)
        return wanted

    def _negotiate(self) -> None:
        context, negotiation = self._context, self.negotiation
        if not context.algorithm.messages:
            return
        if context.now >= self._negotiate_at and not negotiation.active and self._choice is None:
            pause = context.timeouts.exchange * (1 + 2 * context.rng.random())
            self._negotiate_at = context.now + pause
            negotiation.begin()
        self._review_at = max(self._negotiate_at, context.now + context.timeouts.exchange)

    def _on_served(self, since: float) -> None:
        context = self._context
        if not self.core:
            context.reactions += 1
            context.reaction_s += context.now - since
        self._short_since, self.core, self._may_negotiate = None, (), True
        self._waiting.stop()
        self.negotiation.succeeded()

    def _improve(self, held: list[str]) -> None:
        """Change one sensor for a free one, if that fixes the position much better."""
        context, sensors = self._context, self.sensors
        if not held or self._choice is not None:
            return
        geometry, fixed = self._geometry(), sensors.unlimited()
        if (quality := geometry.quality([*fixed, *held])) >= _GOOD_ENOUGH:
            return
        better = geometry.best_swap(fixed, held, sensors.free())
        if geometry.quality([*fixed, *better]) > _WORTH_A_SWAP * quality:
            self._choice = Choice(tuple(better), context.now + 2 * context.timeouts.exchange)
        elif quality < _IN_A_ROW and context.algorithm.messages:
            self._borrow(geometry, fixed, held)

    def _borrow(self, geometry: Geometry, fixed: list[str], held: list[str]) -> None:
        """Its sensors stand in a row and no free one helps, so it takes a rival's.

        The rival makes up for it as for any loss, perhaps by taking it back. So that this ends,
        it is not tried again until the target has moved.
        """
        context, sensors = self._context, self.sensors
        if self._borrowed_at and dist(geometry.here, self._borrowed_at) < geometry.reach / 4:
            return
        priorities = context.config.priorities
        lenders = {
            sensor: rival
            for sensor in sensors.limited()
            if sensor not in held and not sensors.has_room(sensor)
            for rival in map(name_of, sensors.rivals(sensor))
            if priorities.get(rival, 1) <= priorities.get(self.target, 1)
        }
        better = geometry.best_swap(fixed, held, list(lenders))
        if geometry.quality([*fixed, *better]) > _WORTH_A_SWAP * _IN_A_ROW:
            self._borrowed_at = geometry.here
            self._choice = Choice(tuple(better), context.now + 2 * context.timeouts.exchange)
            sensors.ask(dict.fromkeys([*held, *better], False), instead_of=lenders)
