"""Lines from a file or a named pipe, a serial port, or UDP."""

import errno
import os
import re
import socket
from contextlib import suppress
from stat import S_ISDIR, S_ISFIFO, S_ISREG

from motefleet.errors import InputError
from motefleet.sensing.sources import (
    LONGEST_LINE,
    MOST_QUEUED,
    PAUSE_S,
    Down,
    Source,
    cause_of,
    readable,
)

_ABSENT = (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.EIO)
_TAIL = 1024


class File(Source):
    """A named pipe, whose writers may come and go, or a file as it grows.

    No line is read twice. What a file holds when the node starts is old, and is passed over. A file
    that is put in its place is read from where the last one ended if it has the same bytes there,
    and otherwise from its start.
    """

    def __init__(self, path: str, trial: bool = False) -> None:
        super().__init__(path, trial)
        self._offset = self._passed_over = 0
        self._tail = b""
        """The bytes before `_offset`."""
        self._from_end = not trial

    @property
    def silence(self) -> str:
        if not self._passed_over:
            return super().silence
        return (
            f"nothing came after its first {self._passed_over:,} bytes; play a log with readings:="
        )

    def open(self) -> None:
        from_end, self._from_end = self._from_end, False
        try:
            self._descriptor = os.open(self.name, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        except OSError as error:
            if error.errno in _ABSENT:
                raise Down(cause_of(error)) from error
            raise
        self._file = file = os.fstat(self._descriptor)
        if S_ISDIR(file.st_mode):
            self.release()
            raise InputError(f"--driver: {self.name} is a folder")
        if from_end and S_ISREG(file.st_mode):
            self._offset = self._passed_over = file.st_size
            self._tail = self._before_offset()

    def receive(self) -> None:
        if self._put - self._taken > MOST_QUEUED // 2:  # a file can wait, and lose nothing
            self._closing.wait(PAUSE_S)
        elif data := self._read():
            self.ended = False
            self.split(data)
        else:
            self.ended = data is not None and not S_ISFIFO(self._file.st_mode)
            self._check_path()
            self._closing.wait(PAUSE_S)

    def release(self) -> None:
        os.close(self._descriptor)

    def _read(self) -> bytes | None:
        """None if nothing has come yet, and no bytes at the end."""
        if not S_ISREG(self._file.st_mode):
            with suppress(BlockingIOError):
                if readable(self._descriptor):
                    return os.read(self._descriptor, LONGEST_LINE)
            return None
        if self._before_offset() != self._tail:
            self.untold.append(Down("the file has begun again, and is read from its start"))
            self._offset, self._tail, self._partial = 0, b"", b""
        data = os.pread(self._descriptor, LONGEST_LINE, self._offset)
        self._offset, self._tail = self._offset + len(data), (self._tail + data)[-_TAIL:]
        return data

    def _before_offset(self) -> bytes:
        size = min(self._offset, _TAIL)
        return os.pread(self._descriptor, size, self._offset - size)

    def _check_path(self) -> None:
        with suppress(FileNotFoundError):
            if os.path.samestat(os.stat(self.name), self._file):  # noqa: PTH116
                return
        raise Down("the file was removed or replaced")


class Serial(Source):
    """A port, which is locked while it is open."""

    def __init__(self, place: str, trial: bool = False) -> None:
        path, _, baud = place.partition("@")
        super().__init__(path, trial)
        if not re.fullmatch(r"([1-9]\d{1,7})?", baud):
            raise InputError(f"--driver: {baud!r} is not a baud rate")
        self._baud = int(baud or 115_200)

    def open(self) -> None:
        try:
            import serial
        except ImportError:
            raise InputError("--driver: a serial port needs `pip install pyserial`") from None

        path = self.name
        try:
            self._port = serial.Serial(path, self._baud, timeout=0, exclusive=True)
        except ValueError as error:
            raise InputError(f"--driver: {self._baud} is not a baud rate of {path}") from error
        except serial.SerialException as error:
            if "lock" in str(error).partition(path)[0]:
                raise InputError(f"--driver: another process is reading {path}") from error
            if error.errno is None:
                raise InputError(f"--driver: {path} is not a serial device") from error
            if error.errno in _ABSENT:
                unplugged = Down("the device was unplugged")
                raise (unplugged if self._opened_at else Down(cause_of(error))) from error
            raise

    def receive(self) -> None:
        try:
            if readable(self._port.fileno()):
                self.split(self._port.read(LONGEST_LINE))
        except OSError as error:
            raise Down("the device was unplugged") from error

    def send(self, data: bytes) -> None:
        os.write(self._port.fileno(), data)  # pyserial's own write spins while the port is full

    def release(self) -> None:
        self._port.close()


class Udp(Source):
    """A datagram holds whole lines. It listens on loopback unless it is given another address."""

    def __init__(self, place: str, trial: bool = False) -> None:
        super().__init__(f"udp:{place}", trial)
        host, _, port = place.rpartition(":")
        if not port.isdecimal() or not 0 < int(port) < 2**16:
            raise InputError(f"--driver: {port!r} is not a port")
        self._address = host or "127.0.0.1", int(port)

    def open(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(self._address)
        except OSError as error:
            self._socket.close()
            if error.errno == errno.EADDRNOTAVAIL:  # at boot, the network may not be up yet
                raise Down(cause_of(error)) from error
            raise

    def receive(self) -> None:
        if readable(self._socket.fileno()):
            self.split(self._socket.recv(LONGEST_LINE) + b"\n")

    def release(self) -> None:
        self._socket.close()
