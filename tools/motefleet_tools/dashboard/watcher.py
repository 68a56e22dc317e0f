"""Listening to a run for a live dashboard. It publishes only questions for the scenario.

The launcher answers them. Where the nodes' beacons show a run that has no launcher, the nodes do.

Link frames are nearly all of a run's traffic, and only sessions and the message rate come of them.
So they have a connection of their own, which is open only while a page is.

Time is the run's own, which for a bag that is being played passes at the player's rate.
"""

import os
from collections import deque
from contextlib import suppress
from math import inf
from time import monotonic
from typing import Annotated

from msgspec import Meta, json

from motefleet.errors import InputError
from motefleet.transport.broker import Broker
from motefleet.transport.session import Incoming, Refused, Session
from motefleet.transport.topics import LAUNCHER, Topics
from motefleet.transport.wire import UNREADABLE, Beacon, Control, Revision
from motefleet_tools.bag.player import PLAYER
from motefleet_tools.dashboard.view_model import FRESH_S, LiveRun, ViewModel
from motefleet_tools.introspect.connection import Connection
from motefleet_tools.launch.monitor import ABSENCE_S
from motefleet_tools.launch.standing import find_run
from motefleet_tools.scenario.document import restore
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.timeline.series import Timeline
from motefleet_tools.timeline.state import FleetState

_POLL_S = 0.02
_ASK_S = 2.0
_FIND_S = 10.0
_MOST_EARLY = 50_000

_decode_rate = json.Decoder(Annotated[float, Meta(gt=0, le=1e6)]).decode


class Watcher:
    """Subscribed once made. Without a `scenario` it asks for one."""

    def __init__(
        self, broker: Broker, topics: Topics, model: ViewModel, scenario: Scenario | None = None
    ) -> None:
        self._broker, self._topics, self._model = broker, topics, model
        self._answer, self._player = topics.answer(LAUNCHER), topics.answer(PLAYER)
        filters = [topics.control, topics.scenario, topics.clock("+"), self._answer, self._player]
        self._connection = Connection(broker, [*filters, *map(topics.all_of, ("status", "track"))])
        self._rate = 1.0
        self._frames: Session | None = None
        self._frames_refused = False
        self._timeline: Timeline | None = None
        self._early: deque[tuple[float, str, bytes]] = deque(maxlen=_MOST_EARLY)
        self._key: int | None = None
        self._ask_at = self._find_at = self._sample_at = 0.0
        self._launcher = False
        self._beacon_key: int | None = None
        self._news = False
        self._online = False
        self._unheard: set[str] = set()
        self._overdue_at = inf
        self._unread = ""
        if scenario is not None:
            self._begin(scenario)

    def step(self) -> None:
        """Take in what has come, waiting a moment at most."""
        arrived = self._connection.poll(_POLL_S)
        now = monotonic()
        self._tend(now)
        for topic, payload in (*self._poll_frames(), *arrived):
            self._take(now, topic, payload)
        if now >= self._find_at and self._out_of_date():
            self._find()
        if (run := self._model.run) and run.scenario is not run.timeline.state.scenario:
            run.timeline.sample()
            self._model.run = LiveRun(run.timeline)
        if (timeline := self._timeline) is not None and self._online and now >= self._sample_at:
            self._sample_at = now + FRESH_S
            if self._news or (
                timeline.state.phase == "run" and timeline.state.scenario.world is not None
            ):
                timeline.state.now, self._news = timeline.state.clock(now * self._rate), False
                timeline.sample()

    def drain(self) -> None:
        """Take in what has already come, and make it the last moment."""
        deadline = monotonic() + 1
        while monotonic() < deadline and (arrived := self._connection.poll(_POLL_S)):
            for topic, payload in arrived:
                self._take(monotonic(), topic, payload)
        if self._timeline is not None:
            self._timeline.sample()

    def close(self) -> None:
        self._connection.close()
        if self._frames is not None:
            self._frames.close()

    def _begin(self, scenario: Scenario, about: Revision | None = None) -> None:
        state = FleetState(scenario, self._topics, keep=False)
        state.hears_frames, state.revision = False, about.revision if about else 0
        while self._early:  # no moments are taken of these, so a run may be joined weeks late
            time, topic, payload = self._early.popleft()
            state.feed(time * self._rate, topic, payload)
        self._timeline = Timeline(state, longest=FRESH_S * state.rate)
        self._timeline.sample()
        self._model.run, self._online = LiveRun(self._timeline), False
        self._tend(monotonic())
        self._unheard -= {*map(self._topics.status, state.presence.statuses)}

    def _out_of_date(self) -> bool:
        """Whether the nodes are in a run, or at an update, of which no launcher has told."""
        if self._launcher or self._beacon_key is None or not self._online:
            return False
        if self._timeline is None or self._beacon_key != self._key:
            return True
        state = self._timeline.state
        return any(status.revision > state.revision for status in state.presence.statuses.values())

    def _find(self) -> None:
        try:
            about = find_run(self._broker, self._topics).about
            if self._timeline is not None and about.key == self._key:
                self._timeline.state.revise(about)
            elif self._timeline is not None:
                self._timeline, self._rate = None, 1.0
                self._key, self._beacon_key = about.key, None
                return  # it begins at the next beacon, which gives its time
            else:
                self._key = about.key
                self._begin(restore(json.encode(about.document), "the run's scenario"), about)
        except InputError as error:
            self._unread = str(error)
        self._find_at = monotonic() + _FIND_S

    def _take(self, now: float, topic: str, payload: bytes) -> None:
        with suppress(*UNREADABLE):
            if topic == self._topics.control:
                self._on_control(json.decode(payload, type=Control) if payload else None)
            elif self._topics.kind_of(topic) == "clock":
                beacon = json.decode(payload, type=Beacon)
                self._beacon_key = self._beacon_key if beacon.asking else beacon.key
                if self._timeline is not None and self._key not in (None, beacon.key):
                    return
        if topic == self._answer:
            self._on_answer(payload)
        elif topic == self._player:
            if self._timeline is None:
                with suppress(*UNREADABLE):
                    self._rate = _decode_rate(payload)
        elif self._timeline is None:
            self._early.append((now, topic, payload))
        else:
            self._unheard.discard(topic)
            self._timeline.feed(now * self._rate, topic, payload)
            self._news = True

    def _on_control(self, control: Control | None) -> None:
        """Notice another run under the same name, or the same recording played again."""
        self._launcher, self._beacon_key = control is not None, None
        if control is None:
            return
        ended = self._timeline is not None and self._timeline.state.phase in ("stop", "over")
        if self._key not in (None, control.key) or (ended and control.phase == "gather"):
            self._timeline, self._ask_at, self._rate = None, 0, 1.0
        self._key = control.key

    def _on_answer(self, payload: bytes) -> None:
        if self._timeline is None:
            try:
                self._begin(restore(payload, "the launcher's answer"))
            except InputError as error:
                self._unread = str(error) if payload else "The scenario is too large to be sent."

    def _tend(self, now: float) -> None:
        online, timeline = self._connection.connected, self._timeline
        if online and not self._online and timeline is not None:
            # Whoever died while nobody listened has left no will: wait for each node to report.
            self._unheard = {self._topics.status(node) for node in timeline.state.presence.nodes}
            self._overdue_at = now + ABSENCE_S
        self._online = online
        self._launcher &= online  # one that is still there has left its word with the broker
        if online and timeline is None and now >= self._ask_at:
            self._ask_at = now + _ASK_S
            self._connection.publish(self._topics.ask(LAUNCHER), b"")
        running = timeline is not None and timeline.state.phase == "run" and self._key is not None
        if online and running and now >= self._overdue_at:
            for topic in sorted(self._unheard):
                self._take(now, topic, b"")
        if not online:
            self._model.trouble = f"The broker at {self._broker} is away. Trying again."
        else:
            waiting = f"Waiting for the launcher or the nodes of the run {self._topics.run}."
            self._model.trouble = (self._unread or waiting) if timeline is None else ""

    def _poll_frames(self) -> list[Incoming]:
        timeline, arrived = self._timeline, []
        wanted = self._model.watched and not self._frames_refused
        if wanted and self._frames is None:
            client = self._topics.client_id(f"dashboard/{os.urandom(4).hex()}")
            self._frames = Session(self._broker, client, [self._topics.all_of("link")])
        if self._frames is not None:
            try:
                arrived = self._frames.poll(0)
            except Refused:  # the rest can be shown all the same
                self._frames_refused = True
            if not wanted:
                self._frames.close()
                self._frames = None
        hears = self._frames is not None and self._frames.connected
        if timeline is not None and timeline.state.hears_frames != hears:
            timeline.state.hears_frames = hears
            self._news |= timeline.state.phase in ("gather", "run")
        return arrived
