"""paho's client through its public interface alone, in the form that a session drives."""

from ssl import SSLSocket
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

MOST_UNSENT = 2**26
_MOST_PACKETS = 2000


class Incoming(NamedTuple):
    topic: str
    payload: bytes


class Retained(Incoming):
    """A message that the broker had kept. Its sender may be long gone."""

    __slots__ = ()


class PlainClient(Client):
    def __init__(self, client_id: str) -> None:
        super().__init__(CallbackAPIVersion.VERSION2, client_id)
        self._backlog = 0

    def forget(self) -> None:
        """Drop what belongs to a connection that has closed."""
        self._backlog = 0

    def queue(self, topic: str, payload: bytes, retain: bool) -> None:
        """Like any at QoS 0, the message may be lost: here, if the broker has stopped reading."""
        self._backlog = self._backlog + len(payload) if self.want_write() else 0
        if self._backlog <= MOST_UNSENT:
            self.publish(topic, payload, retain=retain)

    def push(self) -> None:
        """Send as much as the socket takes now."""
        if self.want_write():
            self.loop_write()

    def pull(self, arrived: list[Incoming]) -> None:
        """Read what the socket has, and add the messages to `arrived`."""

        def on_message(_client: Client, _data: Any, message: MQTTMessage) -> None:
            kind = Retained if message.retain else Incoming
            arrived.append(kind(message.topic, bytes(message.payload)))

        self.on_message = on_message
        while True:
            before = len(arrived)
            self.loop_read()
            stream = self.socket()
            decrypted = isinstance(stream, SSLSocket) and stream.pending()  # no selector sees it
            if not (decrypted or before < len(arrived) < _MOST_PACKETS):
                return
