"""The launcher's hold on the node processes of this machine."""

import signal
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread

from msgspec import DecodeError, json

from motefleet_tools.launch.child import Child
from motefleet_tools.launch.fork_server_process import Exit, NodesConfig
from motefleet_tools.scenario.faults import Action


class ForkServer:
    """It loads while the broker starts, and makes nodes once it has its config."""

    def __init__(self) -> None:
        self._child = Child(f"{__package__}.fork_server_process")
        self._exits: SimpleQueue[Exit] = SimpleQueue()
        self._reader = Thread(target=self._read, daemon=True)
        self._reader.start()

    @property
    def alive(self) -> bool:
        return self._child.process.poll() is None

    def start(self, config: NodesConfig) -> None:
        self._child.tell(json.encode(config))

    def do(self, action: Action, node: str) -> None:
        self._child.tell(json.encode((action, node)))

    def exits(self) -> dict[str, str]:
        """The nodes that have ended unbidden since the last call, and how."""
        ended = [self._exits.get() for _ in range(self._exits.qsize())]
        return {exit_.node: _describe(exit_.code) for exit_ in ended}

    def close(self) -> None:
        self._child.close()
        self._reader.join()
        self._child.output.close()

    def _read(self) -> None:
        for line in self._child.output:
            with suppress(DecodeError, ValueError):  # a plugin may print as it is imported
                self._exits.put(json.decode(line, type=Exit))


def _describe(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    with suppress(ValueError):
        return f"was killed by {signal.Signals(-code).name}"
    return f"was killed by signal {-code}"
