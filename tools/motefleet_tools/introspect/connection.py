"""A tool's connection to a broker. Unlike a node's, it gives up at once if nobody is there.

Once made, it comes back by itself after an outage, as any `Session` does.
"""

import os
import warnings
from collections.abc import Iterator, Sequence
from math import inf
from time import monotonic
from typing import Self

from motefleet.transport.broker import Broker
from motefleet.transport.session import Incoming, Refused, Retained, Session
from motefleet.transport.topics import ROOT

CONNECT_S = 10.0
_POLL_S = 0.1
_FIRST_RETAINED_S = 2.0
_NEXT_RETAINED_S = 0.3


class Unanswered(OSError):
    """A broker or a node is silent, or says no. The fault is not in the user's input."""

    def __init__(self, who: object, why: str) -> None:
        super().__init__(None, why, str(who))

    def __str__(self) -> str:
        return f"{self.filename}: {self.strerror}"


class Denied(Unanswered):
    """The broker is there, and refuses this client."""


class Connection:
    """Connected and subscribed to `filters`, of which there must be at least one."""

    def __init__(self, broker: Broker, filters: Sequence[str]) -> None:
        self.broker = broker
        self.gave_retained = False
        """Whether any of what `retained` has returned was indeed kept by the broker."""
        self._session = Session(broker, f"{ROOT}/tool/{os.urandom(4).hex()}", filters)
        self._early: list[Incoming] = []
        deadline = monotonic() + CONNECT_S
        try:
            while not self._session.connected:
                if self._session.trouble or monotonic() > deadline:
                    why = self._session.trouble or f"no answer within {CONNECT_S:g} s"
                    raise Unanswered(broker, f"cannot reach the broker: {why}")
                self._early = self.poll(_POLL_S)
        except BaseException:
            self.close()
            raise

    @property
    def connected(self) -> bool:
        return self._session.connected

    @property
    def congested(self) -> bool:
        return self._session.congested

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        self._session.publish(topic, payload, retain)

    def poll(self, timeout: float) -> list[Incoming]:
        """What has arrived, after waiting at most `timeout` for it."""
        early, self._early = self._early, []
        lost = self._session.lost
        try:
            arrived = early + self._session.poll(0 if early else timeout)
        except Refused as refusal:
            why = str(refusal).replace(f" at {self.broker}", "", 1)
            raise Denied(self.broker, why) from refusal
        if self._session.lost > lost:
            warnings.warn(f"a large message came only in part from {self.broker}", stacklevel=2)
        return arrived

    def listen(self, seconds: float = inf) -> Iterator[Incoming]:
        deadline = monotonic() + seconds
        while (left := deadline - monotonic()) > 0:
            yield from self.poll(left)

    def retained(self) -> dict[str, bytes]:
        """The latest payload of each topic, once no new topic has come for a moment.

        MQTT does not mark the last retained message, and looking should need no right to publish.
        """
        latest: dict[str, bytes] = {}
        deadline = monotonic() + _FIRST_RETAINED_S
        while True:
            known = len(latest)
            latest.update(arrived := self.poll(deadline - monotonic()))
            self.gave_retained |= any(isinstance(message, Retained) for message in arrived)
            if len(latest) > known:
                deadline = monotonic() + _NEXT_RETAINED_S
            elif monotonic() >= deadline:
                return {topic: payload for topic, payload in latest.items() if payload}

    def close(self) -> None:
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
