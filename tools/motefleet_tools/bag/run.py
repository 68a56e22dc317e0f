"""A finished run, from its bag, its folder, or both. The bag is only ever streamed."""

import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

from msgspec import json

from motefleet.errors import InputError
from motefleet.model.addresses import node_address
from motefleet.transport.topics import Topics
from motefleet.transport.wire import PROTOCOL, Control
from motefleet_tools.bag.in_order import in_order
from motefleet_tools.bag.reader import Bag
from motefleet_tools.formats.bag_parts import parts_of
from motefleet_tools.result import folder, tables
from motefleet_tools.result.moving import Tracks
from motefleet_tools.result.outcome import Ending, conclude
from motefleet_tools.result.result import Metrics, Result
from motefleet_tools.result.scoring import Coverage
from motefleet_tools.scenario.document import restore
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.timeline.history import Sample
from motefleet_tools.timeline.moment import Moment, MomentBuilder
from motefleet_tools.timeline.series import MOST_MOMENTS, Timeline
from motefleet_tools.timeline.state import KINDS, FleetState

Stream = Iterable[tuple[float, str, bytes]]
_LONG_S = 3600


class Run:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        has_bag = not self.path.is_dir() or bool(parts_of(self.path))
        self.bag = Bag(self.path) if has_bag else None
        self.topics = self.bag.topics if self.bag else Topics("folder")
        self.scenario = self._read_scenario()

    def file(self, name: str) -> Path | None:
        """A file of the run's folder, if that was given and has it."""
        return self.path / name if (self.path / name).is_file() else None

    @cached_property
    def result(self) -> Result | None:
        """None if the recording did not see the run's end."""
        if file := self.file(folder.RESULT):
            return Result.read(file)
        return self.bag.result() if self.bag else None

    def need_bag(self, what: str) -> Bag:
        if self.bag is None:
            raise InputError(
                f"{self.path}: {what} needs the run's bag, and there is no {folder.BAG} here; "
                "motefleet launch records one"
            )
        return self.bag

    def new_state(self, keep: bool = False) -> FleetState:
        lockstep = self.bag is None or self.bag.label.source == "sim"
        return FleetState(self.scenario, self.topics, lockstep=lockstep, keep=keep)

    def stream(self, what: str, kinds: Iterable[str] = KINDS) -> Stream:
        """The bag's messages, or else those that the folder's tracks stand for."""
        if self.bag is None and (file := self.file(folder.TRACKS)):
            return self._as_messages(file)
        bag, world = self.need_bag(what), self.scenario.world
        kinds = [kind for kind in kinds if kind != "scenario"]  # one scenario covers all updates
        if world is not None and "control" in kinds:
            return in_order(bag, kinds, world.settings, self.new_state().rate)
        return bag.messages([f"{kind}/#" for kind in kinds])

    def timeline(self, what: str, most: int = MOST_MOMENTS) -> Timeline:
        """Of a long run, a moment spans far more than a negotiation, so frames are left out."""
        state, bag = self.new_state(), self.bag
        long = bag is not None and bag.parts[-1].label.start - bag.start >= _LONG_S
        state.hears_frames = not (long and self.scenario.world)
        timeline, began = Timeline(state, most), False
        for message in self.stream(what, [k for k in KINDS if state.hears_frames or k != "link"]):
            (timeline if began else state).feed(*message)  # the first may set the time
            began = True
        timeline.sample(self.result)
        return timeline

    def fold(self, what: str, kinds: Iterable[str] = KINDS) -> FleetState:
        """The run's last state, with its notices and its curve."""
        state = self.new_state(keep=True)
        for message in self.stream(what, kinds):
            state.feed(*message)
        state.end_stream()
        return state

    def moment(self, at: float | None) -> Moment:
        """The fleet at a time of the scenario, or at its end."""
        state = self.new_state()
        for time, topic, payload in self.stream("--at", ("control", "status", "track")):
            if at is not None and state.clock(time) > at:
                state.now = at
                return MomentBuilder(state).build()
            state.feed(time, topic, payload)
        return MomentBuilder(state).build(self.result)

    def curve(self) -> list[Sample]:
        if file := self.file(folder.CURVE):
            return list(tables.read_rows(file, Sample))
        return self.fold("the anytime curve").history.curve

    def tracks(self) -> Tracks:
        if file := self.file(folder.TRACKS):
            table = self.file(folder.COVERAGE)
            coverage = list(tables.read_rows(table, Coverage)) if table else []
            return Tracks(list(tables.read_estimates(file)), [], coverage)
        state, result = self.fold("the tracks", ("track", "shortage")), self.result
        # The scenario's motion is the truth only where the readings were made from it.
        scored = result is not None and result.metrics.rms_error is not None
        ending = Ending(
            quiet=result is not None and result.status == "finished",
            clock=max((notice.t for notice in state.notices), default=0),
            simulated=scored or self.need_bag("the tracks").label.source == "sim",
        )
        tracks = conclude(state, ending, Metrics()).tracks
        assert tracks is not None
        return tracks

    def _read_scenario(self) -> Scenario:
        if file := self.file(folder.SCENARIO):
            own = restore(file.read_bytes(), str(file))
            recorded = self.bag.scenario() if self.bag and own.world else None
            # The bag also knows the sensors that updates removed.
            return recorded if recorded and {*recorded.nodes} - {*own.nodes} else own
        if self.bag is None:
            raise InputError(
                f"{self.path}: not a run's folder: it has no {folder.SCENARIO} or {folder.BAG}"
            )
        if (scenario := self.bag.scenario()) is None:
            raise InputError(f"{self.bag.path}: the bag holds no scenario, so nothing can be drawn")
        return scenario

    def _as_messages(self, tracks: Path) -> Iterator[tuple[float, str, bytes]]:
        go = Control(protocol=PROTOCOL, key=0, serial=1, phase="run")
        yield 0, self.topics.control, json.encode(go)
        node = node_address(self.scenario.nodes[0])  # the file does not say who published
        for estimate in tables.read_estimates(tracks):
            topic = self.topics.notice("track", estimate.target, node)
            yield estimate.t, topic, json.encode(estimate)
