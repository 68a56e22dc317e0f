"""Finding a run without being told its port."""

import os
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import BinaryIO

from msgspec import json

from motefleet.errors import InputError
from motefleet.transport.broker import Broker
from motefleet.transport.local_runs import SUFFIX, Note, local_runs, runtime_folder
from motefleet.transport.topics import ROOT, Topics
from motefleet.transport.wire import ROUTINE_S, UNREADABLE, Status
from motefleet_tools.introspect.connection import Connection
from motefleet_tools.introspect.roll_call import call_roll
from motefleet_tools.launch.helper import HelperProcess
from motefleet_tools.result.result import Result

if sys.platform != "win32":
    import fcntl

__all__ = ["RunRegistration", "locate"]


class RunRegistration(HelperProcess):
    """Lets the other verbs find a launch. Where it cannot, it warns, and the launch goes on."""

    def __init__(self) -> None:
        self._file: BinaryIO | None = None

    def open(self, broker: Broker, topics: Topics) -> None:
        try:
            runtime_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            local_runs()  # checks the folder, and sweeps it
            path = runtime_folder() / f"{os.urandom(8).hex()}{SUFFIX}"
            self._file = file = path.open("xb", buffering=0)
            if sys.platform != "win32":
                fcntl.flock(file, fcntl.LOCK_EX)
            file.write(json.encode(Note(broker, topics.run)))
        except (OSError, InputError) as error:
            self.close(None)
            warnings.warn(f"other verbs will need --broker {broker}: {error}", stacklevel=2)

    def close(self, result: Result | None) -> None:
        file, self._file = self._file, None
        if file is not None:
            with suppress(OSError):
                file.close()
                Path(file.name).unlink()


def locate(broker: str | Broker | None = None, run: str | None = None) -> tuple[Broker, Topics]:
    """The one run that fits what is given. Given both, the run need not have begun."""
    topics = None if run is None else Topics(run)
    if broker is None:
        notes, where = local_runs(), "on this machine"
    else:
        address = Broker.parse(broker) if isinstance(broker, str) else broker
        if topics is not None:
            return address, topics
        notes, where = [Note(address, name) for name in runs_at(address)], f"at {address}"
    fitting = [note for note in notes if run in (None, note.run)]
    if len(fitting) == 1:
        return fitting[0].broker, Topics(fitting[0].run)
    if not notes:
        other = "" if broker else ", or give --broker URL"
        raise InputError(f"no fleet is running {where}; start one with motefleet launch{other}")
    names = ", ".join(n.run if broker else f"{n.run} ({n.broker})" for n in fitting or notes)
    if not fitting:
        raise InputError(f"--run: no run {where} is named {run!r}; running: {names}")
    option = "--run" if run is None else "--broker"
    raise InputError(f"{len(fitting)} fleets are running {where}: {names}; choose with {option}")


def runs_at(broker: Broker) -> list[str]:
    """The names of the runs on a broker. A run need have no launcher.

    Nodes that are dead, or wait for a launch, count as a run only where there is no other.
    """
    signs = _signs_of_runs(broker)
    going = [run for run, kinds in signs.items() if kinds != {"status"}]
    if len(signs) > 1:
        going += [run for run in signs if run not in going and _has_working_nodes(broker, run)]
    return sorted(going or signs)


def _signs_of_runs(broker: Broker) -> dict[str, set[str]]:
    """The kinds of topic that each run has left or publishes.

    RabbitMQ gives a wildcard no retained messages. So where none comes, this listens until each
    node has repeated its status.
    """
    filters = [f"{ROOT}/+/{rest}" for rest in ("control", "scenario", "status/+")]
    with Connection(broker, filters) as connection:
        until = monotonic() + ROUTINE_S + 1
        heard = {*connection.retained()}
        if not connection.gave_retained:
            heard |= {topic for topic, payload in connection.listen(until - monotonic()) if payload}
    signs: dict[str, set[str]] = {}
    for topic in heard:
        _, level, kind, *_ = topic.split("/")
        with suppress(InputError):
            signs.setdefault(Topics(level).run, set()).add(kind)
    return signs


def _has_working_nodes(broker: Broker, run: str) -> bool:
    for payload in call_roll(broker, Topics(run)).alive.values():
        with suppress(*UNREADABLE):
            if json.decode(payload, type=Status).state != "waiting":
                return True
    return False
