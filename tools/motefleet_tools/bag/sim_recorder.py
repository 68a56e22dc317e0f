"""Recording a simulation, as the topics that a launch of it would have, in simulated time.

Each step is a journal of its own, so the bag keeps the simulator's order of steps. The `clock` of
the control message that says stop is the time from which no agent acts any more.
"""

import os
from typing import Literal, Self

from msgspec import Struct, json

from motefleet.runtime.role import Role
from motefleet.tracking.messages import Estimate
from motefleet.transport.topics import Topics
from motefleet.transport.wire import (
    CYCLE_S,
    PROTOCOL,
    ROUTINE_S,
    Control,
    Journal,
    Part,
    Report,
    State,
    Status,
    Step,
)
from motefleet_tools.bag import layout
from motefleet_tools.bag.split_writer import SplitWriter
from motefleet_tools.bag.writer import new_label
from motefleet_tools.formats.text import warn
from motefleet_tools.result.result import Result
from motefleet_tools.scenario.document import dump
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.sim.fleets import Observer

RUN = "sim"


class _Node:
    def __init__(self, part: Part) -> None:
        self.part = part
        self.steps = self.serial = 0
        self.role: Role | None = None
        self.report: Report | None = None
        """As of its latest step."""
        self.published: Report | None = None
        self.published_at = 0.0


class SimRecorder(Observer):
    """A context manager: the file is made on entering, and is whole on leaving.

    A recording that cannot begin stops the run. One that fails later only warns.
    """

    def __init__(
        self, path: str | os.PathLike[str], scenario: Scenario, *, force: bool = False
    ) -> None:
        self._path, self._scenario, self._force = path, scenario, force
        self._topics = Topics(RUN)
        self._nodes: dict[str, _Node] = {}
        self._now = 0.0
        self._phase = ""
        self._warned = False
        self._serial = self._round = 0

    def __enter__(self) -> Self:
        scenario = self._scenario
        label = new_label("sim", RUN, scenario.algorithm, scenario.settings.seed)
        self._writer = SplitWriter(self._path, label, scenario=dump(scenario), force=self._force)
        self._control("gather", 0)
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()
        self._warn_of_trouble()

    def part(self, now: float, node: str, part: Part) -> None:
        self._now, self._nodes[node] = now, _Node(part)
        if part.round > self._round and self._phase == "run":
            self._round = part.round
            self._control("run", now)
        self._publish(self._topics.part(node), part)
        self._status(node, "ready")

    def step(self, node: str, part: Part, step: Step, role: Role) -> None:
        self._now, seen = step.now, self._nodes[node]
        if self._phase == "gather":
            self._control("run", step.now)
        if self._phase == "run" and role.halted:
            self._control("stop", step.now)
        for notice in role.notices:
            kind = "track" if isinstance(notice, Estimate) else "shortage"
            self._publish(self._topics.notice(kind, notice.target, node), notice)
        self._publish(self._topics.journal(node), Journal(part.incarnation, seen.steps, [step]))
        seen.steps, seen.role, seen.report = seen.steps + 1, role, role.report()
        # A sensor that detects nothing may take no further step, so it does not wait.
        due = not role.detecting or step.now >= seen.published_at + ROUTINE_S
        if role.changed or (part.sensor and due and seen.report != seen.published):
            self._status(node, "busy" if role.ticking else "idle")

    def frame(self, now: float, receiver: str, sender: str, payload: bytes) -> None:
        self._now = now
        self._write(self._topics.link(receiver, sender), payload)

    def death(self, now: float, node: str) -> None:
        self._now = now
        self._status(node, "busy")  # the simulator's result counts all that the dead have done
        del self._nodes[node]
        self._write(self._topics.status(node), b"")

    def finish(self, result: Result) -> None:
        """End the run as a launch ends, and attach its result."""
        self._writer.retry_now()
        if self._phase != "stop":
            self._control("stop", round(self._now + CYCLE_S, 6))
        for node, seen in self._nodes.items():
            journaled, seen.report = seen.report, seen.role.report() if seen.role else None
            # A step that was broken off is in no journal, so this node is not recorded as stopped.
            self._status(node, "stopped" if seen.report == journaled else "busy")
        for topic in (self._topics.control, *map(self._topics.status, self._nodes)):
            self._write(topic, b"")
        self._writer.attach(layout.RESULT, result.to_json().encode())

    def _control(self, phase: Literal["gather", "run", "stop"], clock: float) -> None:
        self._phase, self._serial = phase, self._serial + 1
        control = Control(
            protocol=PROTOCOL,
            key=0,
            serial=self._serial,
            phase=phase,
            round=self._round,
            clock=clock,
        )
        self._publish(self._topics.control, control)

    def _status(self, node: str, state: State) -> None:
        seen = self._nodes[node]
        seen.serial += 1
        seen.published, seen.published_at = seen.report, self._now
        status = Status(
            protocol=PROTOCOL,
            boot=f"{seen.part.incarnation:08x}",
            serial=seen.serial,
            state=state,
            round=seen.role.round if seen.role else seen.part.round,
            report=seen.report,
        )
        self._publish(self._topics.status(node), status)

    def _publish(self, topic: str, message: Struct) -> None:
        self._write(topic, json.encode(message))

    def _write(self, topic: str, payload: bytes) -> None:
        if self._now > self._writer.time or self._writer.trouble:
            self._warn_of_trouble()
            self._writer.tend(self._now)
        self._writer.write_all([(topic, payload)])

    def _warn_of_trouble(self) -> None:
        if self._writer.trouble and not self._warned:
            self._warned = True
            warn(f"the recording is not whole: {self._writer.trouble}")
