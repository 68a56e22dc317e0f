"""Publishing a bag's messages again, at their pace.

Nothing is retained, so nothing stays on the broker. Nodes would obey what is played under their
run's name: unless forced, the player does not start where that name is in use, and stops as soon as
it hears a launcher or a node of that name.

It answers a viewer's question for the scenario as a launcher would, after saying how fast it plays.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from math import inf
from time import monotonic

from msgspec import json

from motefleet.errors import InputError
from motefleet.transport import names
from motefleet.transport.broker import Broker
from motefleet.transport.topics import LAUNCHER, Topics
from motefleet_tools.bag import layout
from motefleet_tools.bag.reader import Bag
from motefleet_tools.bag.selection import whole_filter
from motefleet_tools.formats.text import warn
from motefleet_tools.introspect.connection import Connection, Unanswered

PLAYER = "@player"
"""It answers under this address with its rate, as a JSON number."""
_POLL_S = 0.02
_STALL_S = 30.0


@dataclass(frozen=True)
class Playback:
    """What to play and how. Each field is the option of `bag play` that has its name."""

    run: str | None = None
    rate: float = 1
    loop: bool = False
    start_offset: float = 0
    delay: float = 0
    topics: Sequence[str] = ()
    remap: Sequence[str] = ()
    force: bool = False


class Player:
    def __init__(self, bag: Bag, playback: Playback) -> None:
        if not playback.rate > 0:
            raise InputError(f"--rate must be above 0, not {playback.rate:g}")
        for option, value in (("start-offset", playback.start_offset), ("delay", playback.delay)):
            if not 0 <= value < inf:
                raise InputError(f"--{option} must be 0 seconds or more, not {value:g}")
        self._bag, self._playback = bag, playback
        self.topics = Topics(playback.run or bag.run)
        self.count = 0
        self._filters = [whole_filter(text, bag.topics) for text in playback.topics] or None
        self._rename = _renamer(playback.remap, bag.topics, self.topics)
        self._watched = (self.topics.control, self.topics.status(""))
        self._echoes: Counter[int] = Counter()
        self._listened_at = 0.0

    def play(self, broker: Broker, *, private: bool = False) -> None:
        """Return at the bag's end. A `private` broker has just been started for this."""
        topics, playback = self.topics, self._playback
        with Connection(
            broker, [topics.control, topics.status("+"), topics.ask(LAUNCHER)]
        ) as outlet:
            if not (private or playback.force) and {*outlet.retained()} - {topics.ask(LAUNCHER)}:
                raise self._in_use(broker)
            while True:
                before = self.count
                self._wait(outlet, monotonic() + playback.delay)
                self._play_once(outlet)
                if not playback.loop or self.count == before:
                    return self._wait(outlet, 0)

    def _play_once(self, outlet: "Connection") -> None:
        start, rate, began = self._bag.start, self._playback.rate, None
        offset = start + self._playback.start_offset
        for message, following in pairwise(chain(self._bag.messages(self._filters), [None])):
            assert message is not None
            time, topic, payload = message
            if max(time, start) < offset:  # how the run stood at the start is of earlier times
                continue
            if began is None:  # skipping to the offset takes time too
                began = monotonic()
            self._wait(outlet, began + (time - offset) / rate)
            topic = self._rename(topic)
            if payload and topic.startswith(self._watched):
                self._echoes[hash((topic, payload))] += 1
            try:
                if following is None and not self._playback.loop:
                    self._publish_last(outlet, topic, payload)
                else:
                    outlet.publish(topic, payload)
            except ValueError as error:
                raise InputError(f"{self._bag.path}: cannot publish {topic!r}: {error}") from error
            self.count += 1

    def _publish_last(self, outlet: "Connection", topic: str, payload: bytes) -> None:
        """See it come back: amqtt drops what it has not passed on when the sender leaves."""
        with Connection(outlet.broker, [names.check(topic, listening=False)]) as subscriber:
            outlet.publish(topic, payload)
            deadline = monotonic() + _STALL_S
            while (topic, payload) not in subscriber.poll(_POLL_S):
                self._listen(outlet, 0)
                if monotonic() > deadline:
                    warn(f"{outlet.broker} may not have passed on the last messages")
                    break

    def _wait(self, outlet: "Connection", until: float) -> None:
        """Listen until then, and until the broker has taken all that was published."""
        while (now := monotonic()) < until or now > self._listened_at + _POLL_S:
            self._listen(outlet, until - now)
        deadline = now + _STALL_S
        while outlet.congested:
            if monotonic() > deadline:
                raise Unanswered(outlet.broker, "the broker takes no more messages")
            self._listen(outlet, _POLL_S)

    def _listen(self, outlet: "Connection", timeout: float) -> None:
        for topic, payload in outlet.poll(timeout):
            echo = hash((topic, payload))
            if topic == self.topics.ask(LAUNCHER):
                if not self._playback.force and (scenario := self._bag.attachment(layout.SCENARIO)):
                    outlet.publish(self.topics.answer(PLAYER), json.encode(self._playback.rate))
                    outlet.publish(self.topics.answer(LAUNCHER), scenario)
            elif self._echoes[echo] > 1:
                self._echoes[echo] -= 1
            elif not self._echoes.pop(echo, 0) and payload and not self._playback.force:
                raise self._in_use(outlet.broker)
        self._listened_at = monotonic()

    def _in_use(self, broker: Broker) -> InputError:
        return InputError(
            f"{broker} has a live run named {self.topics.run!r}, whose nodes would obey the bag; "
            "choose another name with --run, or use --force"
        )


def _renamer(remaps: Iterable[str], recorded: Topics, played: Topics) -> Callable[[str], str]:
    """The first rule that fits applies. The last one moves the rest into the played run."""
    rules = []
    for text in remaps:
        source, found, target = text.partition(":=")
        if not (found and source and target):
            raise InputError(f"--remap: {text!r} is not of the form FROM:=TO")
        if source.endswith("/#") != target.endswith("/#"):
            raise InputError(f"--remap: {text!r} must name two topics, or end both sides in /#")
        rules.append((_side(source, recorded), _side(target, played)))
    rules.append((f"{names.prefix(recorded)}#", f"{names.prefix(played)}#"))

    def rename(topic: str) -> str:
        for source, target in rules:
            if topic == source:
                return target
            if source.endswith("#") and topic.startswith(source[:-1]):
                return target[:-1] + topic[len(source) - 1 :]
        return topic

    return rename


def _side(text: str, topics: Topics) -> str:
    """One side of a remapping, in full."""
    stem = text.removesuffix("/#")
    full = names.in_full(stem) or names.resolve(stem, topics, listening=False)
    return names.check(full, listening=False) + text[len(stem) :]
