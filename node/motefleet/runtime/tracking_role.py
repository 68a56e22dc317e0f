"""A node's role among moving targets: its sensor, and the managers that it runs."""

from collections.abc import Callable, Iterable
from math import inf
from random import Random

from msgspec import convert
from msgspec.structs import replace

from motefleet.algorithms import Agent, Message
from motefleet.algorithms.registry import find
from motefleet.model import LocalView
from motefleet.model.addresses import name_of, node_address, node_of
from motefleet.runtime.params import changed
from motefleet.runtime.role import Role
from motefleet.runtime.solver_role import SolverRole
from motefleet.sensing.reading import Reading
from motefleet.tracking import messages
from motefleet.tracking.config import Timeouts
from motefleet.tracking.context import Context, Outgoing
from motefleet.tracking.election import Election
from motefleet.tracking.priority import PriorityAgent
from motefleet.tracking.sensor import Sensor
from motefleet.tracking.tasking import Task
from motefleet.transport.wire import Envelope, Part, Report, SensorReport, Step


def make_role(node: str, part: Part, pulse: Callable[[], None] | None = None) -> Role:
    """What the node of this address runs for its part."""
    return SolverRole(part, pulse) if part.sensor is None else TrackingRole(node, part, pulse)


def tracking_messages(algorithm: type[Agent]) -> tuple[type[Message], ...]:
    own = (algorithm.on_demand or algorithm).messages
    return (*own, *PriorityAgent.messages, *messages.MESSAGES)


class TrackingRole(Role):
    def __init__(self, node: str, part: Part, pulse: Callable[[], None] | None) -> None:
        assert part.sensor is not None
        algorithm = find(part.algorithm)
        super().__init__(part, tracking_messages(algorithm))
        rng = Random(f"{part.seed}/mote/{node}/{part.incarnation}")

        def make_agent(view: LocalView) -> Agent:
            params = convert(self.part.params, algorithm.Params)
            agent = (algorithm.on_demand or algorithm)(view, params, Random(rng.random()))
            agent.meter.pulse = pulse
            return agent

        self._context = Context(node, part.sensor, rng, algorithm, make_agent)
        self._sensor = Sensor(self._context, part.capacity)
        self._election = Election(self._context, self._sensor)
        self._published = 0

    @property
    def detecting(self) -> bool:
        return self._sensor.detecting

    def run(self, inbox: Iterable[Envelope[Message]], step: Step) -> list[Envelope[Message]]:
        context, sensor, election = self._context, self._sensor, self._election
        context.now, context.outbox, context.notices = step.now, [], []
        self.notices = []
        if step.epoch is not None:
            context.epoch = step.epoch
        if step.lag != context.timeouts.lag:
            context.timeouts = Timeouts(context.config, step.lag)
        if step.params or step.part:
            self._reconfigure(changed(step.part or self.part, step.params))
        if step.now > context.config.end:
            self.deadline, self.ticking, self.changed = inf, False, False
            return []
        before = self._state()
        self._relay(step.foreign)
        if step.sample is not None:
            sensor.sense(*step.sample)
        for node in step.dead:
            election.on_death(node)
        for envelope in inbox:
            self._deliver(envelope)
        election.act(step.tick)
        for notice in context.notices:
            self.notices.append(replace(notice, seq=(self.part.incarnation, self._published)))
            self._published += 1

        managers = election.managers.values()
        self.deadline = min(sensor.deadline, election.deadline)
        self.ticking = any(manager.negotiation.ticking for manager in managers)
        self.values = {m.target: tuple(sorted(map(name_of, m.sensors.serving()))) for m in managers}
        self.serving = sensor.serving
        self.core = min(
            (manager.core for manager in managers if manager.core), key=len, default=None
        )
        self.changed = before != self._state()
        negotiating = [
            (out.receiver, out.message)
            for out in context.outbox
            if out.round or isinstance(out.message, messages.Waiting | messages.Retry)
        ]
        self._count(negotiating)
        self.other_messages += len(context.outbox) - len(negotiating)
        return [Envelope(m.receiver, m.sender, m.round, 0, 0, m.message) for m in context.outbox]

    def report(self) -> Report:
        report, context = super().report(), self._context
        report.rounds, report.reactions = context.rounds, context.reactions
        report.reaction_s = round(context.reaction_s, 4)
        report.most_known, report.notices = context.most_known, self._published
        report.faulty, report.dropped = dict(context.faulty), dict(context.dropped)
        if (activity := self._sensor.activity).count:
            report.sensor = SensorReport(activity.count, activity.last, activity.rate)
        report.outliers = {
            name_of(sensor): (context.rejected[sensor], count)
            for sensor, count in context.measurements.items()
        }
        return report

    def _reconfigure(self, part: Part) -> None:
        """A track starts afresh if a sensor near it has moved, or has a new calibration."""
        context, before = self._context, self._context.config
        self.part, config = part, part.sensor or before
        context.config, context.timeouts = config, Timeouts(config, context.timeouts.lag)
        moved = [n for n, at in config.neighbors.items() if before.neighbors.get(n, at) != at]
        self._sensor.reconfigure(config.placement != before.placement)
        for node in moved:
            context.faulty.pop(name_of(node), None)
        for target, manager in self._election.managers.items():
            if config.filter != before.filter or manager.sensors.detections.keys() & moved:
                manager.tracker.restart()
            priority = config.priorities.get(target, 1)
            if priority != before.priorities.get(target, 1) or config.need != before.need:
                manager.on_priority()

    def _state(self) -> tuple[object, ...]:
        return self.values, self.serving, self.core, len(self._context.faulty)

    def _relay(self, readings: Iterable[Reading]) -> None:
        by_sensor: dict[str, list[Reading]] = {}
        for r in readings:
            by_sensor.setdefault(r.sensor or "", []).append(Reading(r.t, r.target, r.values))
        for sensor, own in by_sensor.items():
            self._context.send(node_address(sensor), messages.Relay(tuple(own)))

    def _deliver(self, envelope: Envelope[Message]) -> None:
        sender, message = envelope.sender, envelope.message
        self._context.silent.discard(node_of(sender))
        if envelope.round:
            self._to_agent(envelope)
        elif isinstance(message, messages.ToManager):
            self._election.route(message)
        elif isinstance(message, Task):
            self._sensor.on_task(sender, message)
        elif isinstance(message, messages.Elected):
            self._election.on_elected(sender, message)
        elif isinstance(message, messages.Handover):
            self._election.on_handover(message)
        elif isinstance(message, messages.Backup):
            self._sensor.keep(message.target, message.track)
        elif isinstance(message, messages.Relay):
            self._sensor.on_relay(message.readings)

    def _to_agent(self, envelope: Envelope[Message]) -> None:
        receiver, sender, round_ = envelope.receiver, envelope.sender, envelope.round
        if (manager := self._election.managers.get(name_of(receiver))) is not None:
            manager.negotiation.deliver(sender, round_, envelope.message)
        elif not isinstance(envelope.message, messages.Decline):
            self._context.outbox.append(Outgoing(sender, receiver, round_, messages.Decline()))
