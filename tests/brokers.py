"""Other people's brokers: Mosquitto under a configuration that motefleet did not write."""

import getpass
import socket
import subprocess
from contextlib import contextmanager

from motefleet.transport.broker import Broker
from motefleet_tools.launch.local_broker import find_mosquitto
from tests.deploy.brokers import listens
from tests.support import need, until


@contextmanager
def mosquitto_with(folder, *lines):
    """Yields its address once it listens."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = Broker(*server.getsockname())
    config = folder / f"mosquitto-{address.port}.conf"
    head = [f"user {getpass.getuser()}", "log_type error", "set_tcp_nodelay true"]
    config.write_text("\n".join([*head, f"listener {address.port} 127.0.0.1", *lines, ""]))
    with subprocess.Popen([need("Mosquitto", find_mosquitto()), "-c", config]) as process:
        try:
            until(lambda: process.poll() is not None or listens(address))
            assert process.poll() is None
            yield address
        finally:
            process.kill()
