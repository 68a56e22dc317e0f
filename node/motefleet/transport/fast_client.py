"""paho's client, with a short cut for the one packet that a fleet sends by the thousand.

paho takes three system calls and a lock-holding object for each message read, and as much for each
written. So PUBLISH at QoS 0 (MQTT 3.1.1, section 3.3: a type byte, a length, a topic and the
payload) is packed and unpacked here, many to a call. The rest is paho's: connecting, TLS,
credentials, the will, subscribing and the keep-alive. The two meet in paho's private `_sock_send`
and `_sock_recv`. Where those have changed, `new_client` gives the plain client instead.
"""

from contextlib import suppress
from functools import cache
from socket import SHUT_RDWR
from ssl import SSLSocket
from types import FunctionType
from typing import Any

from paho.mqtt.client import Client

from motefleet.transport.plain_client import MOST_UNSENT, Incoming, PlainClient, Retained

_PUBLISH, _RETAIN = 0x30, 0x01
_KINDS = {_PUBLISH: Incoming, _PUBLISH | _RETAIN: Retained}
_CHUNK = 2**16
_MOST_READS = 16
_MOST_RECORDS = 2000


def new_client(client_id: str) -> PlainClient:
    return FastClient(client_id) if _paho_is_as_expected() else PlainClient(client_id)


@cache
def _paho_is_as_expected() -> bool:
    """Whether paho still has the two methods, each of one argument, and still calls them."""
    code = {name: f.__code__ for name, f in vars(Client).items() if isinstance(f, FunctionType)}
    called = {name for each in code.values() for name in each.co_names}
    return all(
        name in code and code[name].co_argcount == 2 and name in called
        for name in ("_sock_send", "_sock_recv")
    )


class FastClient(PlainClient):
    """Nothing leaves until `push`."""

    def __init__(self, client_id: str) -> None:
        super().__init__(client_id)
        self._unsent = bytearray()
        self._unread = bytearray()
        self._for_paho = b""
        self._broken = False

    def forget(self) -> None:
        self._unsent, self._unread = bytearray(), bytearray()
        self._for_paho, self._broken = b"", False

    def want_write(self) -> bool:
        return bool(self._unsent) or super().want_write()

    def queue(self, topic: str, payload: bytes, retain: bool) -> None:
        name, out = topic.encode(), self._unsent
        if len(out) > MOST_UNSENT:
            return
        size, length = len(name).to_bytes(2), 2 + len(name) + len(payload)
        out.append(_PUBLISH | retain)
        while length > 0x7F:
            out.append(length & 0x7F | 0x80)
            length >>= 7
        out.append(length)
        out += size + name + payload

    def push(self) -> None:
        try:
            while self._unsent:
                del self._unsent[: super()._sock_send(self._unsent)]
        except BlockingIOError:
            pass
        except OSError:  # make the next read fail too, which is where paho notices
            self._unsent.clear()
            broken: Any = self.socket()
            with suppress(OSError, AttributeError):
                broken.shutdown(SHUT_RDWR)

    def pull(self, arrived: list[Incoming]) -> None:
        """Messages are added to `arrived`, and paho gets the rest."""
        by_record = isinstance(self.socket(), SSLSocket)  # a short read then says nothing
        for _ in range(_MOST_RECORDS if by_record else _MOST_READS):
            try:
                data = super()._sock_recv(_CHUNK)  # more than a TLS record, so TLS keeps none back
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if not data:
                self._broken = True
                self.loop_read()
                return
            self._unread += data
            self._unpack(arrived)
            if (len(data) < _CHUNK and not by_record) or self.socket() is None:
                return

    def _unpack(self, arrived: list[Incoming]) -> None:
        unread, at = self._unread, 0
        if _body(unread, 0) is None:  # a long packet is not copied again with each part of it
            return
        data, new = bytes(unread), tuple.__new__  # which spares a call in Python for each message
        size = len(data)
        while at < size:
            # A length of one or two bytes is read here, since a call costs as much as all the rest.
            if size - at < 3 or data[at + 1] & data[at + 2] > 0x7F:
                start, end = _body(data, at) or (0, size + 1)
            elif (low := data[at + 1]) > 0x7F:
                start = at + 3
                end = start + low - 0x80 + data[at + 2] * 0x80
            else:
                start = at + 2
                end = start + low
            if end > size:
                break
            if (kind := _KINDS.get(data[at])) and end - start >= 2:
                split = start + 2 + data[start] * 0x100 + data[start + 1]
                topic = data[start + 2 : split].decode("utf-8", "replace")
                arrived.append(new(kind, (topic, data[split:end])))
            else:
                self._for_paho = data[at:end]
                self.loop_read()
                if unread is not self._unread:  # paho has closed the connection
                    return
            at = end
        del unread[:at]

    def _sock_send(self, buf: bytes | bytearray) -> int:
        self._unsent += buf
        return len(buf)

    def _sock_recv(self, bufsize: int) -> bytes:
        data, self._for_paho = self._for_paho[:bufsize], self._for_paho[bufsize:]
        if not data and not self._broken:
            raise BlockingIOError
        return data


def _body(data: bytes | bytearray, at: int) -> tuple[int, int] | None:
    """Where the packet that starts here has its body, if all of it has come."""
    length, shift, start = 0, 0, at + 1
    try:
        while (byte := data[start]) > 0x7F and shift < 21:
            length |= (byte & 0x7F) << shift
            shift += 7
            start += 1
    except IndexError:
        return None
    end = start + 1 + (length | byte << shift)
    return (start + 1, end) if end <= len(data) else None
