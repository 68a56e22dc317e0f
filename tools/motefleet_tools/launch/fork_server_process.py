"""The parent of the node processes. It reads a `NodesConfig`, then faults, and writes `Exit`s.

It imports only what a node needs and freezes the garbage collector before it forks, so the nodes
share nearly all their memory. Where there is no fork, each node is a fresh interpreter.
"""

import gc
import os
import signal
import subprocess
import sys
import traceback
import warnings
from contextlib import suppress
from pathlib import Path
from queue import Empty

from msgspec import Struct, json

from motefleet.algorithms.registry import find
from motefleet.runtime import machine
from motefleet.runtime.endpoint import envelope_decoder
from motefleet.runtime.node import Node
from motefleet.runtime.tracking_role import tracking_messages
from motefleet.tracking.priority import PriorityAgent
from motefleet.tracking.tasking import Task
from motefleet.transport.broker import Broker
from motefleet.transport.wire import Part
from motefleet_tools.launch.child import launcher_lines
from motefleet_tools.launch.dry_run import dry_run


class NodesConfig(Struct):
    broker: Broker
    run: str
    algorithm: str
    nodes: list[str]
    drivers: dict[str, list[str]] = {}
    """Each node's, where readings are real."""
    dry_run: Part | None = None
    fork: bool = hasattr(os, "fork")


class Exit(Struct):
    node: str
    code: int
    """The exit status, or minus the number of the signal that ended it."""


class _Forked:
    """The little of `subprocess.Popen` that is needed here, for a forked node."""

    def __init__(self, name: str, config: NodesConfig) -> None:
        parent = os.getpid()
        self._pid = os.fork()
        if self._pid == 0:
            os._exit(_run_node(name, config, parent))

    def poll(self) -> int | None:
        pid, status = os.waitpid(self._pid, os.WNOHANG)
        return os.waitstatus_to_exitcode(status) if pid else None

    def wait(self) -> None:
        os.waitpid(self._pid, 0)

    def send_signal(self, number: int) -> None:
        os.kill(self._pid, number)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)


Nodes = dict[str, "_Forked | subprocess.Popen[bytes]"]


def _run_node(name: str, config: NodesConfig, parent: int) -> int:
    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        os.dup2(2, 1)  # what an agent prints must not pass for an Exit
        with suppress(OSError):
            Path("/proc/self/comm").write_text(f"mote:{name}")  # for ps and top
        if config.dry_run is not None:
            dry_run(config.dry_run)
        node = Node(
            name,
            config.broker.as_node(name),
            config.run,
            drivers=config.drivers.get(name, ()),
            wanted=lambda: os.getppid() == parent,
        )
        node.run()
        sys.stdout.flush()
    except BaseException:
        traceback.print_exc()
        return 1
    return 1 if node.error else 0


def _spawn(name: str, config: NodesConfig) -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-P", "-m", "motefleet", *config.broker.as_node(name).options()]
    command += [f"--driver={text}" for text in config.drivers.get(name, ())]
    quiet = subprocess.DEVNULL
    return subprocess.Popen(
        [*command, f"--run={config.run}", "--", name], stdin=quiet, stdout=quiet, stderr=quiet
    )


def _reap(nodes: Nodes) -> None:
    for name, process in list(nodes.items()):
        if (code := process.poll()) is not None:
            del nodes[name]
            with suppress(OSError):
                os.write(1, json.encode(Exit(name, code)) + b"\n")


def _apply(action: str, name: str, nodes: Nodes, config: NodesConfig) -> None:
    if action == "start":
        nodes[name] = _Forked(name, config) if config.fork else _spawn(name, config)
    elif name in nodes and action in ("pause", "resume"):
        nodes[name].send_signal(signal.SIGSTOP if action == "pause" else signal.SIGCONT)
    elif name in nodes:
        nodes[name].kill()
        nodes.pop(name).wait()


def main() -> None:
    lines = launcher_lines()
    if not (line := lines.get()):
        return
    config = json.decode(line, type=NodesConfig)
    _warm_up(config)
    # The only other thread sits in read(), and holds no lock that a child could need.
    warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
    gc.collect()
    gc.freeze()
    nodes: Nodes = {}
    try:
        for name in config.nodes:
            if lines.empty():  # else the launcher has already let go
                _apply("start", name, nodes, config)
        while line:
            _reap(nodes)
            with suppress(Empty):
                if line := lines.get(timeout=0.1):
                    action, name = json.decode(line)
                    _apply(action, name, nodes, config)
    finally:
        # A node that is ended like this leaves its will, which clears its retained status.
        for process in nodes.values():
            process.kill()
        for process in nodes.values():
            process.wait()


def _warm_up(config: NodesConfig) -> None:
    """Do once, before the fork, what each node would otherwise do for itself."""
    algorithm = find(config.algorithm)
    messages = algorithm.messages
    envelope_decoder((*messages, Task))
    envelope_decoder((*messages, Task, *PriorityAgent.messages))
    envelope_decoder(tracking_messages(algorithm))
    if config.dry_run is not None:
        dry_run(config.dry_run)
    config.broker.host.encode("idna")
    machine.temperature_and_voltage()
    if config.drivers:
        from motefleet.runtime import devices

        devices.warm_up({text for own in config.drivers.values() for text in own})


if __name__ == "__main__":
    main()
