"""What a live dashboard has to show. One thread writes it, and the server's threads read it."""

import os
from bisect import bisect_right
from functools import cached_property
from math import inf
from threading import Event
from time import monotonic
from typing import Any

from msgspec import json

from motefleet_tools.dashboard.feed import Feed, verdict
from motefleet_tools.result.result import Result
from motefleet_tools.timeline.series import Timeline

FRESH_S = 0.25
"""The newest moment is never older than this."""
_WATCHED_S = 5.0
_LAST_FETCH_S = 2.0


class LiveRun:
    """One run on one layout. The next has another token, and pages begin again."""

    def __init__(self, timeline: Timeline) -> None:
        self.token = os.urandom(4).hex()
        self.timeline = timeline
        self.scenario = timeline.state.scenario
        self.feed = Feed(self.scenario)

    @cached_property
    def setup(self) -> dict[str, Any]:
        return self.feed.setup()


class ViewModel:
    def __init__(self) -> None:
        self.run: LiveRun | None = None
        self.trouble = ""
        """Why nothing new is coming, if anything is wrong."""
        self._result: Result | None = None
        self._final = False
        self._asked_at = -inf
        self._told = Event()

    @property
    def watched(self) -> bool:
        """Whether a page is open."""
        return monotonic() < self._asked_at + _WATCHED_S

    def news(self, token: str, after: int) -> bytes:
        self._asked_at = monotonic()
        final, run = self._final, self.run
        news: dict[str, Any] = {"trouble": self.trouble, "final": final, "frames": []}
        if run is not None and (moments := run.timeline.moments):
            if token != run.token:
                news |= {"token": run.token, "setup": run.setup}
                after = 0
            fresh = moments[bisect_right(moments, after, key=lambda numbered: numbered[0]) :]
            news |= {"frames": run.feed.frames(fresh), "result": verdict(self._result)}
        answer = json.encode(news)
        if final:
            self._told.set()
        return answer

    def end(self, result: Result | None) -> None:
        """Give an open page a moment to fetch the last state, and to learn that it is the last."""
        if result is not None and self.run is not None:
            self.run.timeline.sample(result)
        self._result, self._final = result, True
        if self.watched and self._told.wait(_LAST_FETCH_S):
            Event().wait(2 * FRESH_S)  # for that answer to leave, and for any other page
