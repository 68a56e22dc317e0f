"""The one fold of a run, from which its result and every view of it are made.

Input comes as MQTT messages (`feed`), as those messages decoded (`on_status`, `on_notice`), or
straight from nodes in this process (`on_steps`, `end_cycle`, `on_report`).

- Time is the scenario's: 0 at the launcher's "go", then by the nodes' beacons, and standing still
  from the "stop".
- A node is dead when its status is cleared before it has stopped, until it reports again.
- Statuses side by side need not be one moment of the fleet. So once the nodes' trails have come,
  at the end, the history is worked out again from those.
- What cannot be read, or names what the scenario does not have, is passed over.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from math import inf
from typing import Literal, NamedTuple

from msgspec import json

from motefleet.errors import InputError
from motefleet.model import Value
from motefleet.model.addresses import name_of, node_address
from motefleet.runtime.role import Role
from motefleet.tracking.messages import Estimate, Notice, Shortage
from motefleet.transport.topics import Topics
from motefleet.transport.wire import (
    CYCLE_S,
    PROTOCOL,
    UNREADABLE,
    Beacon,
    Control,
    Report,
    Revision,
    Status,
    Turn,
    served,
)
from motefleet_tools.scenario.document import restore
from motefleet_tools.scenario.field import Point
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.timeline.estimates import LatestEstimates
from motefleet_tools.timeline.followed_clock import FollowedClock
from motefleet_tools.timeline.history import AssignmentHistory
from motefleet_tools.timeline.link_reader import LinkReader
from motefleet_tools.timeline.message_types import NOT_THE_ALGORITHM, LinkMessage
from motefleet_tools.timeline.presence import Presence
from motefleet_tools.timeline.sessions import Sessions

KINDS = ("control", "status", "track", "shortage", "link", "clock", "scenario")
"""The kinds of topic that a state reads."""

Phase = Literal["gather", "run", "stop", "over"]

_decode_control = json.Decoder(Control).decode
_decode_status = json.Decoder(Status).decode
decode_notice = json.Decoder(Estimate | Shortage).decode


class Proof(NamedTuple):
    """The cycle of the first proof that there is no solution, and the reports at its end."""

    cycle: int
    reports: list[Report]


class FleetState:
    """`lockstep` says that the run is a simulation. Nodes are known by their addresses.

    Unless `keep`, it holds neither the notices nor the curve, and so does not grow with the run.
    """

    def __init__(
        self,
        scenario: Scenario,
        topics: Topics | None = None,
        *,
        lockstep: bool = False,
        keep: bool = True,
    ) -> None:
        self.scenario = scenario
        self.rate = 1 if scenario.world is None or lockstep else scenario.world.settings.rate
        """The scenario's seconds to one of the stream's."""
        self.now = 0.0
        self.phase: Phase = "gather"
        self.presence = Presence(map(node_address, scenario.nodes))
        self.dead: set[str] = set()
        self.history = AssignmentHistory(scenario)
        self.solution: dict[str, Value] | None = None
        """The first solution that the statuses of a search that never rests added up to."""
        self.proof: Proof | None = None
        self.refuted = False
        self.notices: list[Notice] = []
        self.estimates = LatestEstimates()
        self.sessions = Sessions()
        self.sent: Counter[str] = Counter()
        self.received: Counter[str] = Counter()
        self.hears_frames = True
        self._lockstep, self._keep = lockstep, keep
        self._prefix = topics.control.removesuffix("control") if topics else ""
        self._clock = FollowedClock()
        self.revision = 0
        self._links = LinkReader()
        self._messages = self._last_active = 0
        self._messages_of: dict[str, int] = {}
        self._acted = self._changed = False
        self._stepped: Collection[str] = ()

    @property
    def reports(self) -> dict[str, Report]:
        return {node: s.report for node, s in self.presence.statuses.items() if s.report}

    def cores(self, dead: Collection[str] = ()) -> list[tuple[str, ...]]:
        """What the proofs say has no solution, the smallest first. An empty core says not what."""
        living = (report for node, report in self.reports.items() if node not in dead)
        reports = (*(self.proof.reports if self.proof else ()), *living)
        cores = (report.core for report in reports if report.core is not None)
        return sorted(cores, key=lambda core: len(core) or inf)

    def answer(self, quiet: bool, dead: Collection[str] = ()) -> dict[str, Value]:
        """The assignment that the run ends with. `quiet` says that it ended by itself."""
        scenario = self.scenario
        if scenario.world is not None:
            living = {node: report for node, report in self.reports.items() if node not in dead}
            sensors: dict[str, list[str]] = {t: [] for r in living.values() for t in r.values}
            for node, report in living.items():
                for target in served(report.serving):
                    sensors.setdefault(target, []).append(name_of(node))
            return {target: tuple(sorted(sensors[target])) for target in sorted(sensors)}
        found = self.solution or self.history.best
        if self.cores() or (quiet and (scenario.agent_class.complete or scenario.ends_on_best)):
            found = self.history.assignment
        return {name: found[name] for name in scenario.problem.variables if name in found}

    def places(self, assignment: Collection[str]) -> dict[str, Point]:
        """Where these targets are, or were last estimated to be."""
        known = self.scenario.targets if self.scenario.world is None else self.estimates.places
        return {name: known[name] for name in assignment if name in known}

    def clock(self, time: float) -> float:
        """The scenario's time at this time of the stream."""
        if self.phase in ("stop", "over"):
            return self.now
        return max(self.now, round(self._clock.now(time) * self.rate, 6))

    def feed(self, time: float, topic: str, payload: bytes) -> list[LinkMessage]:
        """Take in one message, and return the agents' messages that are new in it."""
        now, nodes = self.clock(time), self.presence.nodes
        if int(now / CYCLE_S + 1e-6) > int(self.now / CYCLE_S + 1e-6):
            self._mark()
        self.now = now
        kind, *levels = topic.removeprefix(self._prefix).split("/")
        known = bool(levels) and levels[-1] in nodes
        try:
            if kind == "link" and known and len(levels) == 2 and levels[0] in nodes:
                self._under_way(time)
                return self._on_frame(levels[1], levels[0], payload)
            if kind == "control" and not levels:
                self._on_control(time, payload)
            elif kind == "clock" and known:
                self._on_beacon(time, json.decode(payload, type=Beacon))
            elif kind == "scenario" and payload:
                self.revise(json.decode(payload, type=Revision))
            elif kind == "status" and known and payload:
                self.on_status(levels[-1], _decode_status(payload))
            elif kind == "status" and known:
                self._on_will(levels[-1])
            elif kind in ("track", "shortage") and known and self.scenario.world is not None:
                self._under_way(time)
                self.on_notice(decode_notice(payload))
        except UNREADABLE:
            pass
        return []

    def revise(self, about: Revision) -> bool:
        """Take the scenario of an update, and say whether that was news."""
        if about.revision <= self.revision or self.scenario.world is None:
            return False
        try:
            scenario = restore(json.encode(about.document), "the update")
        except InputError:
            return False
        if scenario.world is None:
            return False
        self.scenario, self.revision = scenario, about.revision
        nodes = self.presence.nodes = dict.fromkeys(map(node_address, scenario.nodes))
        self.dead &= nodes.keys()
        for node in self.presence.statuses.keys() - nodes.keys():
            del self.presence.statuses[node]
        return True

    def on_status(self, node: str, status: Status) -> bool:
        """Take in a status, and say whether it is newer than the node's last."""
        if not self.presence.update(node, status):
            return False
        self.dead.discard(node)
        if (report := status.report) is not None and self.scenario.world is None:
            variables = self.scenario.problem.variables
            values = {
                name: value
                for name, value in report.values.items()
                if name in variables and value in variables[name].domain
            }
            self.history.observe(node, values, report.serving)
            self.refuted |= report.core is not None
            first = self.solution is None and not self._lockstep and self.phase == "run"
            if first and self.history.solved and self.scenario.stopped_once_solved:
                self.solution = dict(self.history.assignment)
        return True

    def on_notice(self, notice: Notice) -> None:
        if self._keep:
            self.notices.append(notice)
        if isinstance(notice, Estimate):
            self.estimates.add(self.now, notice)

    def on_steps(self, steps: Iterable[tuple[str, Role]]) -> None:
        """Take in nodes of a static problem, each just after its step."""
        counted = self._messages_of
        for node, role in steps:
            if role.acted:
                self._acted = True
                self._messages += max(role.messages - counted.get(node, 0), 0)
                counted[node] = role.messages
                self.refuted |= role.core is not None
            if role.changed:
                self._changed = True
                self.history.observe(node, role.values, role.serving)

    def end_cycle(self, cycle: int, roles: Mapping[str, Role]) -> None:
        """Say that all of `roles` have taken their steps of this cycle."""
        self._stepped = roles
        if self._acted:
            self._last_active = cycle
        if self._acted or self._changed:
            self.history.mark(cycle, self._messages)
        self._acted = self._changed = False
        if self.refuted and self.proof is None:
            self.proof = Proof(cycle, [role.report() for role in roles.values()])

    def cycles(self, cycle: int) -> int:
        """The papers' count, for a run that ended in this cycle: to its proof or its last act."""
        if self.proof is not None:
            return self.proof.cycle
        return cycle if self._acted else self._last_active

    def on_report(
        self, node: str, report: Report, trail: Iterable[Turn] = (), stride: int = 1
    ) -> None:
        """Take in the last state of a node in this process."""
        self.presence.statuses[node] = Status(
            protocol=PROTOCOL,
            boot="",
            serial=0,
            state="stopped",
            report=report,
            trail=list(trail),
            stride=stride,
        )

    def apply_trails(self) -> None:
        """Work out the history of the nodes whose steps were not seen from their last statuses."""
        if self.scenario.world is None:
            if not self._stepped:
                self.history = AssignmentHistory(self.scenario)
            statuses = self.presence.statuses.items()
            self.history.add_trails({n: s for n, s in statuses if n not in self._stepped})

    def end_stream(self) -> None:
        """Say that no more messages will be fed."""
        if any(status.trail for status in self.presence.statuses.values()):
            self.apply_trails()
            return
        self._mark()
        curve = self.history.curve
        while len(curve) > 1 and curve[-1][2:] == curve[-2][2:]:  # acknowledgements, and the stop
            curve.pop()

    def _mark(self) -> None:
        if self.scenario.world is not None:
            return
        reports = self.reports.values()
        # Reports come late, and frames lack what stays within a node: each is a lower bound.
        messages = max(self._messages, sum(report.messages for report in reports))
        if self._lockstep:
            self.history.mark(round(self.now / CYCLE_S) + 1, messages)
        else:
            self.history.mark(max((r.cycle for r in reports), default=0), messages, self.now)
        if not self._keep:
            self.history.curve.clear()

    def _on_control(self, time: float, payload: bytes) -> None:
        if not payload and self.phase == "run" and self.scenario.world is not None:
            return  # the nodes go on without their launcher
        if not payload:
            self.phase = "over"
            self.end_stream()
            return
        control = _decode_control(payload)
        self.phase = control.phase
        if control.phase == "run":
            self._clock.set(time, control.clock)
            self.now = self.clock(time)

    def _on_beacon(self, time: float, beacon: Beacon) -> None:
        if not beacon.asking and self.phase in ("gather", "run"):
            self.phase = "run"
            self._clock.set(time, beacon.clock)
            self.now = self.clock(time)

    def _under_way(self, time: float) -> None:
        """A stream that was joined late, or filtered, may lack the launcher's "go"."""
        if self.phase == "gather":
            self.phase = "run"
            self._clock.set(time, 0)

    def _on_frame(self, source: str, destination: str, payload: bytes) -> list[LinkMessage]:
        messages = self._links.read(source, destination, payload)
        for message in messages:
            self.sent[source] += 1
            self.received[destination] += 1
            self._messages += not message.kind.startswith(NOT_THE_ALGORITHM)
            self.sessions.read(self.now, message)
        return messages

    def _on_will(self, node: str) -> None:
        last = self.presence.statuses.get(node)
        if self.phase in ("gather", "run") and (last is None or last.state != "stopped"):
            self.dead.add(node)
            self.sessions.lose(self.now, node)
            self.history.observe(node, {}, None)
