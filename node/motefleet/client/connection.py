"""A user's node's connection. paho's own thread keeps it up, however long a callback takes.

Messages go at QoS 1. While it is not connected they are held here, since paho would let later ones
overtake them. paho reports a sent message or a lost connection with its own lock held, so those
callbacks take only `_changed`, under which nothing is published at QoS 1.
"""

import os
import ssl
import sys
from collections.abc import Callable
from logging import Logger
from threading import Condition, Event, RLock
from time import monotonic
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from motefleet.transport.broker import USUAL_PAYLOAD, Broker
from motefleet.transport.pieces import Assembler, split
from motefleet.transport.session import KEEPALIVE_S, refusal_of

MOST_UNSENT = 10_000
_CLOSE_S = 2.0


class Connection:
    """`status` gives the payload of the retained topic `presence`, which a last will clears.

    `receive` is called in paho's thread. `logger` must not publish.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        presence: str,
        status: Callable[[], bytes],
        receive: Callable[[str, bytes], None],
        logger: Logger,
    ) -> None:
        self._broker, self._presence, self._status, self._logger = broker, presence, status, logger
        self.refusal: str | None = None
        """Why it is no use trying again."""
        self._changed, self._sending = Condition(), RLock()
        self._held: list[tuple[str, bytes, bool]] = []
        self._filters: list[str] = []
        self._unconfirmed: dict[int, list[str]] = {}
        self._connected = self._subscribed = self._closing = self._warned = False
        self._marker: bytes | None = None
        self._marker_number: int | None = None
        self._caught_up = Event()
        self._unsent = self._dropped = 0
        password = broker.read_password()
        client = Client(CallbackAPIVersion.VERSION2, f"{client_id}/{os.urandom(4).hex()}")
        if broker.user is not None:
            client.username_pw_set(broker.user, password)
        if broker.tls:
            client.tls_set_context(broker.tls_context())
        client.will_set(presence, b"", retain=True)
        client.reconnect_delay_set(1, 2)
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_publish = self._on_publish

        assembler = Assembler()

        def on_message(_client: Client, _data: Any, message: MQTTMessage) -> None:
            if message.topic == presence and not message.payload:
                self.announce()  # the will of our last connection can come after the new one
            elif message.topic == presence and message.payload == self._marker:
                self._caught_up.set()
            lost = assembler.lost
            whole = assembler.take(message.topic, bytes(message.payload), monotonic())
            if assembler.lost > lost:
                logger.warning("a large message came only in part, and is dropped")
            if whole is not None:
                receive(message.topic, whole)

        client.on_message = on_message
        self._client = client

    def open(self) -> None:
        self.subscribe(self._presence)
        self._client.connect_async(self._broker.host, self._broker.port, KEEPALIVE_S)
        self._client.loop_start()

    def subscribe(self, topic_filter: str) -> None:
        """A broker may send a message once for each filter that it fits, so none covers another."""
        with self._changed:
            if any(_covers(known, topic_filter) for known in self._filters):
                return
            covered = [known for known in self._filters if _covers(topic_filter, known)]
            self._filters = [*(f for f in self._filters if f not in covered), topic_filter]
            if self._connected:
                self._ask_for([topic_filter])
                if covered:
                    self._client.unsubscribe(covered)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        with self._sending:
            for piece, kept in split(payload, retain, self._broker.most_payload or USUAL_PAYLOAD):
                with self._changed:
                    self._unsent += 1
                if self._unsent > MOST_UNSENT:
                    self._drop()
                elif self._subscribed:
                    self._send(topic, piece, kept)
                else:
                    self._held.append((topic, piece, kept))

    def announce(self, news: bool = False) -> None:
        """Publish the status, once the broker has confirmed all that it subscribes to.

        `news` is for others to act on, so it goes out even if the node leaves before then.
        """
        with self._sending:
            if not self._closing and (news or (self._subscribed and not self._unconfirmed)):
                self.publish(self._presence, self._status(), retain=True)

    def catch_up(self) -> Event:
        """Is set when all has come that the broker has for this node now, or no more can."""
        self._caught_up.clear()
        with self._changed:
            if self._subscribed and not self._closing:
                self._marker = self._status() + b" "  # the broker sends it back after the rest
                self._marker_number = self._client.publish(self._presence, self._marker).mid
            else:
                self._caught_up.set()
        return self._caught_up

    def close(self) -> None:
        """Leave, once what was published has been sent."""
        lost = self._flush() + self._dropped
        with self._sending:
            self._closing = self._warned = True
            connected, self._held = self._subscribed, []
        if connected:
            self.publish(self._presence, b"", retain=True)
            self._flush()
        self._client.disconnect()
        self._client.loop_stop()
        if lost:
            self._logger.warning(f"{lost:,} of its messages never reached {self._broker}")

    def _send(self, topic: str, payload: bytes, retain: bool) -> None:
        if self._client.publish(topic, payload, 1, retain).rc == MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            self._drop()

    def _drop(self) -> None:
        with self._changed:
            self._unsent, self._dropped = self._unsent - 1, self._dropped + 1
        if self._dropped == 1:
            self._logger.warning(f"{MOST_UNSENT:,} messages wait; further ones are dropped")

    def _flush(self) -> int:
        """Wait while the broker goes on taking messages, and return how many are left."""
        with self._changed:
            while self._unsent and self.refusal is None and self._changed.wait(_CLOSE_S):
                pass
            return self._unsent

    def _ask_for(self, filters: list[str]) -> None:
        _, number = self._client.subscribe([(topic, 0) for topic in filters])
        if number is not None:
            self._unconfirmed[number] = filters

    def _on_connect(self, _c: Client, _data: Any, _flags: Any, code: ReasonCode, _: Any) -> None:
        with self._changed:
            if code.is_failure:
                self.refusal = refusal_of(code, self._broker)
                return
            if self._warned:
                self._logger.info(f"connected to {self._broker}")
            self._connected, self._warned, self._unconfirmed = True, self._closing, {}
            self._ask_for(self._filters)

    def _on_subscribe(
        self, _c: Client, _data: Any, number: int, codes: list[ReasonCode], _: Any
    ) -> None:
        with self._changed:
            for topic, code in zip(self._unconfirmed.pop(number, ()), codes, strict=False):
                if code.is_failure:
                    self.refusal = f"refuses a subscription to {topic}"
        with self._sending:
            held, self._held, self._subscribed = self._held, [], True
            for message in held:
                self._send(*message)
        self.announce()

    def _on_publish(self, _c: Client, _data: Any, number: int, _code: Any, _: Any) -> None:
        with self._changed:
            if number == self._marker_number:
                self._marker_number = None
            else:
                self._unsent -= 1
                self._changed.notify_all()

    def _on_connect_fail(self, _c: Client, _data: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error
        cause = error.verify_message if isinstance(error, ssl.SSLCertVerificationError) else error
        self._warn(f"cannot reach {self._broker} ({cause}); trying on")

    def _on_disconnect(self, _c: Client, _data: Any, _flags: Any, _code: Any, _: Any) -> None:
        with self._changed:
            self._connected = self._subscribed = False
        self._caught_up.set()
        if self.refusal is None:
            self._warn(f"lost {self._broker}; trying on")

    def _warn(self, text: str) -> None:
        if not self._warned:
            self._warned = True
            self._logger.warning(text)


def _covers(wide: str, narrow: str) -> bool:
    return topic_matches_sub(wide, narrow) and (wide.endswith("#") or not narrow.endswith("#"))
