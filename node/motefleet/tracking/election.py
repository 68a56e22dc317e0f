"""Which node runs each target's manager, and the managers that this node runs.

- A claim to run a manager has a term, and the greatest (term, node) wins wherever two meet. It is
  announced to all sensors that could see the target too, so most know the node beforehand.
- A sensor that detects a target and knows of no living manager claims it after a random wait. The
  one that holds a copy of the track does not wait.
- A manager moves to a nearer node, with its track, as the target does.
"""

from math import inf

from motefleet.model.addresses import agent_address, name_of, node_of
from motefleet.tracking.context import Context
from motefleet.tracking.geometry import overlap
from motefleet.tracking.manager import Manager
from motefleet.tracking.messages import Detection, Elected, Handover, ToManager, Waiting
from motefleet.tracking.sensor import Claim, Sensor
from motefleet.tracking.waiting import unknown_to


class Election:
    def __init__(self, context: Context, sensor: Sensor) -> None:
        self._context = context
        self._sensor = sensor
        self.managers: dict[str, Manager] = {}
        self._untold: dict[str, float] = {}
        """Nodes that may have missed an announcement, and when to repeat it."""

    @property
    def deadline(self) -> float:
        managers = (manager.deadline for manager in self.managers.values())
        return min([*managers, *self._untold.values()], default=inf)

    def on_death(self, node: str) -> None:
        """A node has stopped acknowledging."""
        context = self._context
        if node not in context.silent:
            context.silent.add(node)
            for manager in self.managers.values():
                manager.tracker.doubt()
        self._sensor.distrust(node)
        for manager in self.managers.values():
            manager.forget(node)
            self._untold[node] = context.now + context.timeouts.refresh / 2

    def route(self, message: ToManager) -> None:
        """Where the manager has left, pass the message on, or say where it is now."""
        context, sensor, target = self._context, self._sensor, message.target
        if target in self.managers:
            self.managers[target].receive(message)
        elif isinstance(message, Detection):
            if sensor.claim_on(target) <= Claim(message.term, context.node):
                sensor.learn(target, Claim(message.term + 1))  # as after a restart
            context.send(message.sensor, sensor.elected(target))
        elif (node := sensor.claim_on(target).node) not in ("", context.node):
            context.send(node, message)
        elif isinstance(message, Waiting) and message.again:
            agent = agent_address(target, name_of(context.node))
            context.send(node_of(message.agent), unknown_to(message, agent))

    def on_elected(self, sender: str, elected: Elected) -> None:
        me, sensor = self._context.node, self._sensor
        target, claim = elected.target, Claim(elected.term, elected.node or "")
        manager, known = self.managers.get(target), sensor.claim_on(target)
        if claim <= known:
            # Rivals of one term hear each other. One that is behind must be told.
            behind = claim.term < known.term and sensor.sees(target)
            if claim < known and claim.node == sender and (behind or manager is not None):
                self._context.send(sender, sensor.elected(target))
        elif manager is not None and claim.node in ("", me):
            self._run(manager, claim.term + 1)  # taken for dead
        elif claim.node == me:
            sensor.learn(target, Claim(claim.term + 1))  # a claim from before a restart
        else:
            sensor.learn(target, claim)
            if manager is not None:
                self.managers.pop(target).close(successor=claim.node)
            for other in self.managers.values() if claim.node else ():
                other.on_elected(target, claim.node)

    def on_handover(self, handover: Handover) -> None:
        if Claim(handover.term, self._context.node) > self._sensor.claim_on(handover.target):
            self._run(Manager.taking_over(handover, self._context), handover.term)

    def act(self, tick: bool) -> None:
        """Let the sensor and the managers do what is due. `tick` is for the managers' agents."""
        if self._untold:
            self._announce_again()
        for target, track in self._sensor.act().items():
            term = self._sensor.claim_on(target).term + 1
            self._run(Manager(target, self._context, track), term)
        for manager in list(self.managers.values()):
            manager.act(tick)
            self._move_on(manager)

    def _run(self, manager: Manager, term: int) -> None:
        context, target = self._context, manager.target
        if (other := self.managers.get(target, manager)) is not manager:
            other.close()
        self.managers[target] = manager
        self._sensor.learn(target, Claim(term, context.node))
        elected = self._sensor.elected(target)
        for node in dict.fromkeys([*manager.sensors.detections, *context.config.neighbors]):
            if node != context.node:
                context.send(node, elected)

    def _announce_again(self) -> None:
        """Without this, the managers that each side of an outage has chosen would never meet."""
        context = self._context
        for node in [node for node, due in self._untold.items() if context.now >= due]:
            del self._untold[node]
            there = context.config.neighbors.get(node)
            for target, manager in self.managers.items():
                seeing = manager.sensors.placements().values()
                if there is not None and all(overlap(there, other) for other in seeing):
                    context.send(node, self._sensor.elected(target))

    def _move_on(self, manager: Manager) -> None:
        target = manager.target
        term = self._sensor.claim_on(target).term + 1
        if manager.expired:
            self.managers.pop(target).close()
            self._sensor.learn(target, Claim(term))
        elif successor := manager.successor(self._sensor.sees(target)):
            del self.managers[target]
            self._context.send(successor, manager.handover(term))
            manager.pass_on_readings(successor)
            self._sensor.learn(target, Claim(term, successor))
