"""One MQTT connection that comes back by itself, driven from the caller's thread.

paho's own loop uses select(), which fails on high descriptor numbers, so `selectors` drives it.
Everything goes at QoS 0 and is dropped while there is no connection: the link resends its frames,
and whoever owns a retained topic publishes it again when `connections` grows.
A payload too large for the broker goes in pieces, unretained, and arrives whole.
A wrong password or certificate raises `Refused`. A certificate that is not valid yet does not:
a Pi boots with its clock in the past, and the network may yet put it right.
"""

import hmac
import selectors
import socket
import ssl
from collections.abc import Sequence
from contextlib import suppress
from math import inf
from random import Random
from time import gmtime, monotonic, strftime
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from motefleet.transport.broker import USUAL_PAYLOAD, Broker
from motefleet.transport.fast_client import new_client
from motefleet.transport.pieces import MARK, Assembler, split
from motefleet.transport.plain_client import Incoming as Incoming
from motefleet.transport.plain_client import Retained as Retained

KEEPALIVE_S = 15
_FIRST_RETRY_S = 0.05
_LAST_RETRY_S = 2.0
_HANDSHAKE_S = 20.0
_SMALL_PAYLOAD = 60_000
_BLAME_S = 5.0
_NOT_YET_VALID, _EXPIRED = 9, 10  # OpenSSL's X509_V_ERR_CERT_...


class Refused(Exception):
    """The broker said no, or is not the one it should be. Trying again would not help."""


def private_id(client_id: str, password: str) -> str:
    """A lasting id that other users cannot guess. No ACL keeps them from evicting a known one."""
    return f"{client_id}/{hmac.digest(password.encode(), client_id.encode(), 'sha256')[:8].hex()}"


def refusal_of(code: ReasonCode, broker: Broker) -> str | None:
    """Words for a broker's no to a connection. None where trying again may help."""
    if code == "Server unavailable":
        return None
    refusal = f"refuses the connection: {str(code).lower()}"
    if code not in ("Not authorized", "Bad user name or password"):
        return refusal
    if broker.user:
        return f"{refusal} (wrong password for {broker.user}, or no such user)"
    return (
        f"{refusal} (no password given: give --user and --password-file, "
        "or set allow_anonymous true in Mosquitto's configuration)"
    )


class Session:
    """`presence` is a retained topic that the broker clears, by last will, if this client dies."""

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        subscriptions: Sequence[str],
        presence: str | None = None,
    ) -> None:
        password = broker.read_password()
        context = broker.tls_context() if broker.tls else None
        self.broker = broker
        self.connected = False
        """Whether it is connected and subscribed."""
        self.connections = 0
        self.publishes = 0
        self.trouble = ""
        """Why the latest try to connect failed."""
        self._subscriptions = [(topic, 0) for topic in subscriptions]
        self._presence = presence
        self._most_payload = broker.most_payload or USUAL_PAYLOAD
        self._large_at = -inf
        self._assembler = Assembler()
        self._selector = selectors.DefaultSelector()
        self._socket: Any = None
        self._events = selectors.EVENT_READ
        self._arrived: list[Incoming] = []
        self._refusal: str | None = None
        self._retry_at = self._opened_at = self._misc_at = 0.0
        self._retry_s = _FIRST_RETRY_S
        self._rng = Random(client_id)
        if password is not None:
            client_id = private_id(client_id, password)
        self._client = client = new_client(client_id)
        if broker.user is not None:
            client.username_pw_set(broker.user, password)
        if context is not None:
            client.tls_set_context(context)
        if presence is not None:
            client.will_set(presence, b"", retain=True)
        client.on_socket_open = self._on_socket_open
        client.on_socket_close = self._on_socket_close
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.connect_async(broker.host, broker.port, KEEPALIVE_S)

    @property
    def congested(self) -> bool:
        """Whether a message published now would be dropped, or wait in memory."""
        return not self.connected or self._client.want_write()

    @property
    def lost(self) -> int:
        """How many messages came only in part."""
        return self._assembler.lost

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        self.queue(topic, payload, retain)
        self._client.push()

    def queue(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Publish together with what follows, by the next `publish` or `poll` at the latest."""
        if not self.connected:
            return
        self.publishes += 1
        if len(payload) <= _SMALL_PAYLOAD:
            self._client.queue(topic, payload, retain)
            return
        self._large_at = monotonic()
        for piece, kept in split(payload, retain, self._most_payload):
            self._client.queue(topic, piece, kept)

    def poll(self, timeout: float) -> list[Incoming]:
        """Keep the connection up, wait at most `timeout` for news, and return what has arrived."""
        now = monotonic()
        self._tend(now)
        if self._socket is not None:
            self._client.push()
        if self._socket is None:  # a failed write may have closed it
            timeout = min(timeout, self._retry_at - now)
        else:
            self._watch_writes()
        for _, events in self._selector.select(min(max(timeout, 0), 1)):
            if events & selectors.EVENT_READ:
                self._client.pull(self._arrived)
            if events & selectors.EVENT_WRITE:
                self._client.loop_write()
                self._client.push()
        if self._refusal is not None:
            raise Refused(f"the broker at {self.broker} {self._refusal}")
        arrived, self._arrived = self._arrived, []
        for message in arrived:
            if message.payload.startswith(MARK):
                return self._assembled(arrived, now)
        return arrived

    def _assembled(self, arrived: list[Incoming], now: float) -> list[Incoming]:
        return [
            message._replace(payload=whole)
            for message in arrived
            if (whole := self._assembler.take(*message, now)) is not None
        ]

    def close(self) -> None:
        """Leave, with all that was published sent and the presence topic cleared."""
        deadline = monotonic() + 2
        while self.connected and self._client.want_write() and monotonic() < deadline:
            self.poll(0.05)
        if self._presence is not None:
            self.publish(self._presence, b"", retain=True)
        # Hanging up without DISCONNECT also sends the will, whatever became of that last publish.
        if (open_socket := self._socket) is not None:
            self._on_socket_close(self._client, None, open_socket)
            _hang_up(open_socket)
        self._selector.close()

    def _tend(self, now: float) -> None:
        if self._socket is None and now >= self._retry_at:
            self._connect()
        elif self._socket is not None and now >= self._misc_at:
            self._misc_at = now + 1
            self._assembler.expire(now)
            self._client.loop_misc()
            if self._socket and not self.connected and now > self._opened_at + _HANDSHAKE_S:
                self._connect()

    def _connect(self) -> None:
        try:
            self._client.reconnect()
        except ssl.SSLCertVerificationError as error:
            self.trouble = error.verify_message.rstrip(".")
            if error.verify_code in (_NOT_YET_VALID, _EXPIRED):
                self.trouble += strftime("; the clock here says %Y-%m-%d %H:%M UTC", gmtime())
            if error.verify_code != _NOT_YET_VALID:
                trusted = self.broker.authority or "the system's authorities"
                self._refusal = f"has a wrong certificate, by {trusted}: {self.trouble}"
        except ssl.SSLError as error:
            self.trouble = f"no TLS handshake: {error.reason or 'closed'}".replace("_", " ")
        except OSError as error:
            self.trouble = error.strerror or str(error)
        else:
            return
        self._back_off()

    def _back_off(self) -> None:
        """Wait longer each time, by a random share, so that a fleet does not come back as one."""
        self._retry_at = monotonic() + self._retry_s * self._rng.uniform(0.5, 1)
        self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)

    def _watch_writes(self) -> None:
        events = selectors.EVENT_READ | (selectors.EVENT_WRITE if self._client.want_write() else 0)
        if events != self._events:
            self._events = events
            self._selector.modify(self._socket, events)

    def _on_socket_open(self, _client: Client, _data: Any, opened: Any) -> None:
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket, self._events, self._opened_at = opened, selectors.EVENT_READ, monotonic()
        self._selector.register(opened, self._events)

    def _on_socket_close(self, _client: Client, _data: Any, closing: Any) -> None:
        if self._socket is not None:
            self._selector.unregister(closing)
            self._client.forget()
            self._socket, self.connected = None, False
            self.trouble = "the connection was closed"
            if self.broker.most_payload is None and monotonic() < self._large_at + _BLAME_S:
                # MQTT 3.1.1 has no word for a packet that is too large: the broker hangs up.
                self._most_payload = _SMALL_PAYLOAD
            self._back_off()

    def _on_connect(
        self, client: Client, _data: Any, _flags: Any, code: ReasonCode, _: Any
    ) -> None:
        if not code.is_failure:
            client.subscribe(self._subscriptions)
        else:
            self._refusal = refusal_of(code, self.broker)

    def _on_subscribe(
        self, _client: Client, _data: Any, _id: int, codes: list[ReasonCode], _: Any
    ) -> None:
        for (topic, _qos), code in zip(self._subscriptions, codes, strict=False):
            if code.is_failure:
                self._refusal = f"refuses a subscription to {topic}"
        self.connected = True
        self.connections += 1
        self._retry_s = _FIRST_RETRY_S


def _hang_up(open_socket: socket.socket) -> None:
    """Close once the broker has: closing with unread data resets, and may undo what was sent."""
    deadline = monotonic() + 1
    if isinstance(open_socket, ssl.SSLSocket):
        # Says goodbye in TLS without waiting for the answer. A failed write has ended TLS already.
        with suppress(OSError, ValueError):
            open_socket.unwrap()
    try:
        open_socket.shutdown(socket.SHUT_WR)
        open_socket.settimeout(1)
        while open_socket.recv(65536) and monotonic() < deadline:
            pass
    except OSError:
        pass
    open_socket.close()
