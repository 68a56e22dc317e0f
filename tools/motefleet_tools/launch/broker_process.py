"""The helper process that is, or guards, a run's own broker: `PORT [MOSQUITTO]`.

Each line from the launcher is the number of SIGSTOP or SIGCONT, by turns.
When Mosquitto ends, it prints the last that Mosquitto said.
"""

import os
import signal
import subprocess
import sys
import tempfile
from collections import deque
from contextlib import suppress
from pathlib import Path
from queue import Empty
from string import Template
from subprocess import DEVNULL, PIPE, STDOUT
from threading import Thread

from motefleet_tools.launch.child import launcher_lines
from motefleet_tools.resources import data_folder

_MOST_LINES, _MOST_BYTES = 5, 1000


def _raise_file_limit() -> None:
    """A connection takes a descriptor, and the usual soft limit is 1,024."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))


def _guard_mosquitto(port: int, program: str) -> int:
    template = Template((data_folder("broker_config") / "mosquitto.conf").read_text())
    with tempfile.TemporaryDirectory(prefix="motefleet-") as folder:
        config = Path(folder, "mosquitto.conf")
        config.write_text(template.substitute(port=port))
        lines = launcher_lines()
        try:
            # A pipe, since AppArmor would keep it from a file of ours too.
            broker = subprocess.Popen(
                [program, "-c", str(config)], stdin=DEVNULL, stdout=PIPE, stderr=STDOUT
            )
        except OSError as error:
            print(f"{program}: {error.strerror}")
            return 0
        said: deque[bytes] = deque(maxlen=_MOST_LINES)
        reader = Thread(target=said.extend, args=[broker.stdout], daemon=True)
        reader.start()
        while broker.poll() is None:
            try:
                line = lines.get(timeout=0.05)
            except Empty:
                continue
            # It has nothing to save. If the launcher has died, this also ends a pause.
            broker.send_signal(int(line) if line else signal.SIGKILL)
    reader.join(1)
    with suppress(OSError):
        os.write(1, b"".join(said.copy())[:_MOST_BYTES])
    return 0


def _run_amqtt(port: int) -> int:
    import asyncio
    import logging

    from motefleet_tools.launch.amqtt_broker import new_broker

    async def serve() -> None:
        lines = launcher_lines()
        broker = new_broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
                "plugins": {
                    "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
                },
            }
        )
        await broker.start()
        while await asyncio.to_thread(lines.get):
            if not lines.get():  # a pause: hold up the event loop until the next line
                break
        os._exit(0)  # an orderly shutdown waits for every client, and there is nothing to save

    logging.disable(logging.CRITICAL)  # it logs a traceback for each client that hangs up
    asyncio.run(serve())
    return 0


if __name__ == "__main__":
    _raise_file_limit()
    _port, *_program = sys.argv[1:]
    sys.exit(_guard_mosquitto(int(_port), *_program) if _program else _run_amqtt(int(_port)))
