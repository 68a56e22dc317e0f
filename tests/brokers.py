"""Mosquitto under a configuration that motefleet did not write, and stand-ins for its clients."""

import getpass
import os
import socket
import subprocess
from contextlib import closing, contextmanager
from threading import Event, Thread

from motefleet.transport.broker import Broker
from motefleet.transport.session import Session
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


@contextmanager
def in_a_thread(work):
    """`work` is given a function that says whether to go on."""
    over = Event()
    thread = Thread(target=work, args=[lambda: not over.is_set()])
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def repeating(address, messages, retain=True):
    """Publishes these five times a second, as nodes that are alive might."""

    def work(wanted):
        with closing(Session(address, os.urandom(4).hex(), ["none"])) as session:
            while wanted():
                session.poll(0.2)
                for topic, payload in messages.items():
                    session.publish(topic, payload, retain)

    return in_a_thread(work)
