"""Before a launch on a user's broker: see that it answers, and that the run's name is free."""

import os
from contextlib import closing, suppress
from time import monotonic

from msgspec import json

from motefleet.errors import InputError
from motefleet.transport.broker import Broker
from motefleet.transport.session import Session
from motefleet.transport.topics import Topics
from motefleet.transport.wire import UNREADABLE, Status
from motefleet_tools.launch.monitor import RunFailed

_POLL_S = 0.05


def claim_run(address: Broker, topics: Topics, wait: float) -> None:
    """It also clears the parts that an earlier run has left, which nodes would take for theirs."""
    token = os.urandom(4).hex()
    echo = f"{topics.control}/{token}"
    filters = [topics.control, topics.scenario, topics.status("+"), topics.part("+"), echo]
    deadline, left = monotonic() + wait, list[str]()
    with closing(Session(address, topics.client_id(f"probe/{token}"), filters)) as probe:
        while monotonic() < deadline:
            for topic, payload in probe.poll(_POLL_S):
                kind = topics.kind_of(topic)
                if topic == echo:  # any retained message came before it
                    for old in left:
                        probe.publish(old, b"", retain=True)
                    return
                if payload and (kind == "control" or (kind == "status" and _stands(payload))):
                    raise InputError(
                        f"--run: {address} already has a run named {topics.run!r}; watch it with "
                        "`motefleet attach`, or end it with `motefleet stop`"
                    )
                if payload and kind != "status":
                    left.append(topic)
            probe.publish(echo, b"?")
        trouble = probe.trouble or "no answer"
        if probe.connected:
            trouble = f"its ACL seems to deny {topics.all_of('control')}; see `motefleet doctor`"
    raise RunFailed(f"cannot reach the broker at {address}: {trouble}")


def _stands(payload: bytes) -> bool:
    with suppress(*UNREADABLE):
        status = json.decode(payload, type=Status)
        return status.standing and status.state in ("busy", "idle")
    return False
