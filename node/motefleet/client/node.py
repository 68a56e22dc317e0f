"""A user's own node. Callbacks run one at a time, in the thread that spins."""

import atexit
import logging
import os
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from math import inf, log10
from queue import Empty, Full, Queue
from time import monotonic, sleep
from typing import Any, Self

from msgspec import json
from paho.mqtt.client import topic_matches_sub

from motefleet.client import discovery, termination
from motefleet.client.connection import Connection
from motefleet.client.logs import loggers
from motefleet.client.parameters import Parameters
from motefleet.client.parts import Driver, Publisher, Subscription, Timer
from motefleet.errors import InputError
from motefleet.model.addresses import node_address
from motefleet.runtime.params import Ask
from motefleet.runtime.topic_types import decode
from motefleet.transport import names
from motefleet.transport.broker import Broker
from motefleet.transport.topics import EVERYONE, Topics
from motefleet.transport.wire import MOST_PRIORITY, UNREADABLE, ClientStatus

MOST_WAITING = 10_000
_WAKE_S = 0.1
_REST_S = 0.01
_CATCH_UP_S = 3.0


class Node:
    """Without `broker`, it joins the run that started it, or else the one on this machine.

    `authority`, `user` and `password_file` are for a broker that asks for them.
    """

    def __init__(
        self,
        name: str,
        *,
        broker: str | None = None,
        run: str | None = None,
        authority: str | None = None,
        user: str | None = None,
        password_file: str | None = None,
    ) -> None:
        if not name or not name.isprintable():
            raise InputError(f"a node's name must be printable and not empty, unlike {name!r}")
        address = None
        if broker is not None:
            at = Broker.parse(broker, "broker")
            address = Broker(at.host, at.port, at.tls, authority, user, password_file)
        self._destination = to = discovery.find(address, run, loggers(name, None)[0].info)
        self._name = to.name or name
        self._topics, self._address = Topics(to.run), node_address(self._name)
        self._parameters = Parameters(sys.argv[1:])
        self._status = ClientStatus(pid=os.getpid())
        self._subscriptions: list[Subscription] = []
        self._timers: list[Timer] = []
        self._inbox: Queue[tuple[str, bytes]] = Queue(MOST_WAITING)
        self._troubles: Counter[object] = Counter()
        self._stopping = self._closed = self._spun = self._timer_was_last = False
        self._look_at = 0.0
        self._local_log, self._log = loggers(self._name, self._publish_log)
        self._connection = Connection(
            to.broker,
            self._topics.client_id(f"client/{self._address}"),
            self._topics.client(self._address),
            lambda: json.encode(self._status),
            self._receive,
            self._local_log,
        )
        self._connection.subscribe(self._topics.ask(self._address))
        self._connection.subscribe(self._topics.ask(EVERYONE))
        self._connection.open()
        atexit.register(self.destroy_node)
        termination.register(self.shutdown)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy_node()

    def get_name(self) -> str:
        return self._name

    def get_logger(self) -> logging.Logger:
        """Its lines go to standard error and to the topic `log`, which bags record."""
        return self._log

    def declare_parameter(self, name: str, default: Any = None, description: str = "") -> Any:
        """Return its first value: the default, unless an argument `name:=value` gives another."""
        return self._parameters.declare(name, default, description)

    def get_parameter(self, name: str) -> Any:
        return self._parameters.get(name)

    def create_publisher(self, topic: str) -> Publisher:
        """`topic` is one word. The node's name is added to it, so that its sender is known."""
        word = names.check(topic, listening=False).strip("/")
        if not word or "/" in word or word in names.KINDS:
            cause = "is one of motefleet's" if word in names.KINDS else "is not one word"
            raise InputError(f"the topic {topic!r} {cause}; choose one such as 'alerts'")
        return self._publisher(f"{names.prefix(self._topics)}{word}/{self._address}")

    def create_subscription(
        self, topic: str, callback: Callable[..., object], *, with_topic: bool = False
    ) -> Subscription:
        """`topic` is as for `topic echo`. `with_topic` gives the callback the topic too."""
        full = names.in_full(topic)
        wanted = full or names.resolve(topic, self._topics, listening=True)
        subscription = Subscription(names.check(wanted, listening=True), callback, with_topic)
        self._subscriptions = [*self._subscriptions, subscription]
        self._status.subscribers = sorted({*self._status.subscribers, wanted})
        self._connection.subscribe(wanted)
        self._connection.announce()
        return subscription

    def create_timer(self, seconds: float, callback: Callable[[], object]) -> Timer:
        """Call back every so many seconds of this machine's clock, while the node spins."""
        self._timers.append(timer := Timer(seconds, callback))
        return timer

    def create_driver(self, sensor: str) -> Driver:
        """Be the source of a sensor's readings. That sensor runs with `--driver mqtt`."""
        return Driver(self._publisher(self._topics.sense(node_address(sensor))))

    def set_priority(self, target: str, priority: float) -> None:
        """Where sensors are too few for all moving targets, the higher is served. Usually 1."""
        if not 0 <= priority <= MOST_PRIORITY:
            raise InputError(f"a priority must be from 0 to {MOST_PRIORITY:g}, not {priority!r}")
        if self._status.priorities.get(target) != priority:
            self._status.priorities = self._status.priorities | {target: float(priority)}
            self._connection.announce(news=True)

    def spin(self) -> None:
        """Run callbacks until `shutdown`, Ctrl-C or SIGTERM, or the end of a run that it found."""
        with suppress(KeyboardInterrupt):
            while self.ok():
                self.spin_once(_WAKE_S)
            self._finish()

    def spin_once(self, timeout_sec: float | None = None) -> bool:
        """Wait for one message or timer, run its callbacks, and say whether there was one."""
        self._begin()
        if not self._spun:
            self._spun = True
            for name in self._parameters.undeclared():
                self._log.warning(f"the argument {name}:= names no parameter of this node")
        if not self._running():
            sleep(_REST_S)  # a loop that never asks `ok` would otherwise take a whole core
        deadline = monotonic() + (inf if timeout_sec is None else timeout_sec)
        while self._running():
            now, waiting = monotonic(), [(t.due, t) for t in self._timers if t.due is not None]
            due, timer = min(waiting, key=lambda pair: pair[0], default=(inf, None))
            starving = self._timer_was_last and not self._inbox.empty()
            if timer is not None and due <= now and not starving:
                self._timer_was_last = True
                self._call(timer.callback)
                if timer.due == due:  # periods that were missed are not made up for
                    timer.due = monotonic() + timer.period - (monotonic() - due) % timer.period
                return True
            try:
                message = self._inbox.get(timeout=max(min(deadline, due, now + _WAKE_S) - now, 0))
            except Empty:
                if monotonic() >= deadline:
                    break
            else:
                self._timer_was_last = False
                self._deliver(*message)
                return True
        return False

    def ok(self) -> bool:
        """False once it has been told to stop. Raises `ConnectionError` if the broker says no."""
        if running := self._running():
            termination.heed(self.shutdown)
        return running

    def shutdown(self) -> None:
        """Make `spin` return, after the messages that have been published so far."""
        self._stopping = True

    def destroy_node(self) -> None:
        """Send what is still unsent, and leave the broker. The program's exit does so too."""
        if not self._closed:
            self._closed = True
            self._connection.close()
            atexit.unregister(self.destroy_node)
            termination.unregister(self.shutdown)

    def _running(self) -> bool:
        if refusal := self._connection.refusal:
            raise ConnectionError(f"the broker at {self._destination.broker} {refusal}")
        if monotonic() >= self._look_at:
            self._look_at = monotonic() + _WAKE_S
            if discovery.is_over(self._destination):
                self.shutdown()
        return not (self._stopping or self._closed)

    def _finish(self) -> None:
        """Deliver what was published before the stop, some of which may still be on its way."""
        caught_up, deadline = self._connection.catch_up(), monotonic() + _CATCH_UP_S
        while not caught_up.is_set() and not self._closed and monotonic() < deadline:
            with suppress(Empty):
                self._deliver(*self._inbox.get(timeout=_REST_S))
        if not caught_up.is_set():
            self._local_log.warning("it stops behind the broker, and may miss the last messages")
        for _ in range(self._inbox.qsize()):
            if not self._closed:
                self._deliver(*self._inbox.get())

    def _begin(self) -> None:
        if not self._status.ready:
            self._status.ready = True
            self._connection.announce()

    def _publisher(self, topic: str) -> Publisher:
        def send(topic: str, payload: bytes) -> None:
            if not self._closed:
                self._begin()
                self._connection.publish(topic, payload)
            elif count := self._worth_saying("closed"):
                self._local_log.warning(f"it has been destroyed: {count:,} messages not sent")

        self._status.publishers = sorted({*self._status.publishers, topic})
        self._connection.announce()
        return Publisher(topic, send)

    def _publish_log(self, payload: bytes) -> None:
        if not self._closed:
            self._connection.publish(f"{names.prefix(self._topics)}log/{self._address}", payload)

    def _receive(self, topic: str, payload: bytes) -> None:
        """In the connection's thread, so parameters are answered during a long callback too."""
        if topic == self._topics.ask(self._address):
            with suppress(*UNREADABLE):
                answer = self._parameters.answer(json.decode(payload, type=Ask))
                self._connection.publish(self._topics.answer(self._address), json.encode(answer))
        if topic in (self._topics.ask(self._address), self._topics.ask(EVERYONE)):
            self._connection.announce()
        if payload and any(topic_matches_sub(s.topic, topic) for s in self._subscriptions):
            try:
                self._inbox.put_nowait((topic, payload))
            except Full:
                with suppress(Empty):
                    self._inbox.get_nowait()
                self._inbox.put_nowait((topic, payload))
                if count := self._worth_saying("behind"):
                    self._log.warning(f"callbacks are too slow: {count:,} old messages dropped")

    def _deliver(self, topic: str, payload: bytes) -> None:
        for subscription in self._subscriptions:
            if topic_matches_sub(subscription.topic, topic):
                try:
                    message = decode(topic, payload)
                except UNREADABLE as error:
                    if count := self._worth_saying("unreadable"):
                        self._log.warning(f"skipped {count:,} unreadable, as on {topic}: {error}")
                    return
                self._call(subscription.callback, message, *[topic] * subscription.with_topic)

    def _call(self, callback: Callable[..., object], *arguments: object) -> None:
        try:
            callback(*arguments)
        except Exception as error:
            name = getattr(callback, "__name__", "a callback")
            if count := self._worth_saying((name, type(error))):
                self._log.exception(f"{name} raised" + f", {count:,} times so far" * (count > 1))

    def _worth_saying(self, trouble: object) -> int:
        """Count it. Return the count the 1st, 10th, 100th time and so on, and else 0."""
        self._troubles[trouble] += 1
        count = self._troubles[trouble]
        return count if log10(count).is_integer() else 0
