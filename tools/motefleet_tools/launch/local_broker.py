"""A broker of our own on a free loopback port: Mosquitto where it starts, else amqtt."""

import os
import re
import shutil
import signal
import socket
import tempfile
import warnings
from time import monotonic, sleep

from motefleet.errors import InputError
from motefleet.transport.broker import Broker
from motefleet.transport.wire import MOST_PAYLOAD
from motefleet_tools.launch.child import Child

KINDS = ("mosquitto", "amqtt")
_SYSTEM_FOLDERS = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")  # often not on PATH
_START_S = 30
_TRIES = 3


class BrokerFailed(Exception):
    pass


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), *_SYSTEM_FOLDERS]))


class LocalBroker:
    def __init__(self, kind: str | None = None) -> None:
        self._program = None if kind == "amqtt" else find_mosquitto()
        if kind == "mosquitto" and self._program is None:
            raise InputError("--broker: Mosquitto is not installed; leave the option out for amqtt")
        self.kind = "mosquitto" if self._program else "amqtt"
        self.address = Broker("127.0.0.1")
        self._chosen = kind is not None
        self._said = ""
        self._child: Child | None = None
        self._restarts = 0

    def start(self) -> Broker:
        """Return once it listens. If no kind was chosen, amqtt stands in for a failed Mosquitto."""
        for _ in range(_TRIES):  # another program may take a free port first
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", 0))
                self.address = Broker(
                    "127.0.0.1", probe.getsockname()[1], most_payload=MOST_PAYLOAD
                )
            if self._spawn():
                return self.address
        failure = self._failure("did not start")
        if self._chosen or self._program is None:
            raise failure
        warnings.warn(f"using amqtt, which is slower, since {failure}", stacklevel=2)
        self._program, self.kind = None, "amqtt"
        return self.start()

    def tend(self) -> None:
        """Start it again on the same port if it has died."""
        if self._child is not None and self._child.process.poll() is not None:
            self._restarts += 1
            if self._restarts > _TRIES or not self._spawn():
                raise self._failure("keeps dying")

    def revive(self) -> None:
        """Start it on the same port after `close`."""
        if not self._spawn():
            raise self._failure("did not start again")

    def pause(self, paused: bool) -> None:
        if self._child is not None:
            self._child.tell(b"%d" % (signal.SIGSTOP if paused else signal.SIGCONT))

    def close(self) -> None:
        if self._child is not None:
            self._child.close()
            with self._child.output as output:
                self._said = output.read().decode(errors="replace")
            self._child = None

    def _failure(self, what: str) -> BrokerFailed:
        self.close()
        lines = [re.sub(r"^\d+: ", "", line).rstrip(".") for line in self._said.splitlines()]
        cause = next((line for line in lines if "Error" in line), lines[-1] if lines else "")
        if "Unable to open config" in self._said:
            rule = f"{tempfile.gettempdir()}/motefleet-*/** r,"
            cause += (
                ". Ubuntu's AppArmor lets it read only /etc/mosquitto. To allow more, add "
                f"`{rule}` to /etc/apparmor.d/local/mosquitto and run `systemctl reload apparmor`"
            )
        return BrokerFailed(f"{self.kind} {what}" + f": {cause}" * bool(cause))

    def _spawn(self) -> bool:
        self.close()
        program = [self._program] if self._program else []
        self._child = Child(f"{__package__}.broker_process", str(self.address.port), *program)
        deadline = monotonic() + _START_S
        while self._child.process.poll() is None and monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex((self.address.host, self.address.port)) == 0:
                    return True
            sleep(0.01)
        return False
