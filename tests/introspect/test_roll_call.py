"""`node list` believes the nodes, not what the broker has kept of them."""

import os
import signal
from contextlib import ExitStack, closing

from motefleet.client import Node as UsersNode
from motefleet.runtime.node import Node
from motefleet.transport.session import Retained
from motefleet_tools.introspect.connection import Connection
from motefleet_tools.introspect.locate import locate
from motefleet_tools.launch.local_broker import LocalBroker
from tests.brokers import in_a_thread, mosquitto_with, repeating
from tests.support import retained, started, until

WAITING = b'{"protocol":2,"boot":"b","serial":1,"state":"waiting"}'
IDLE = WAITING.replace(b"waiting", b"idle")


def waiting_node(name, address, run="trial"):
    return in_a_thread(lambda wanted: Node(name, address, run, wanted=wanted).run())


def test_a_frozen_node_is_not_listed_although_amqtt_keeps_its_status(cli):
    with closing(LocalBroker("amqtt")) as broker, ExitStack() as stack:
        where = f"--broker {broker.start()} --run trial"
        stack.enter_context(waiting_node("a", broker.address))
        frozen = stack.enter_context(started("node", "run", "b", *where.split()))
        until(lambda: len(retained(broker.address)) == 2)
        os.kill(frozen.pid, signal.SIGSTOP)
        status, out, err = cli(f"node list {where}")
        assert (status, out) == (0, "a\n")
        assert err.endswith("do not answer: b\n")
        assert "motefleet/trial/status/b" in retained(broker.address)


def test_nodes_are_found_where_no_status_is_retained(cli, mosquitto, monkeypatch):
    """So it looks to a wildcard on RabbitMQ. Neither of these nodes repeats itself unasked."""
    address = mosquitto.address
    with waiting_node("a", address), UsersNode("mine", broker=str(address), run="trial"):
        until(lambda: len(retained(address)) == 2)
        poll = Connection.poll
        monkeypatch.setattr(
            Connection, "poll", lambda *a: [m for m in poll(*a) if not isinstance(m, Retained)]
        )
        assert cli(f"node list --broker {address} --run trial") == (0, "a\nmine\n", "")


def test_a_user_who_may_only_read_is_told_that_the_list_is_unchecked(cli, tmp_path, retain):
    (tmp_path / "acl").write_text("topic read #\ntopic write motefleet/+/status/+\n")
    with mosquitto_with(tmp_path, "allow_anonymous true", f"acl_file {tmp_path}/acl") as address:
        retain(address, {"motefleet/trial/status/a": WAITING})
        status, out, err = cli(f"node list --broker {address}")
    assert (status, out) == (0, "a\n")
    assert err.endswith("may be dead: a\n")


def test_a_run_without_a_launcher_is_found_beside_dead_and_idle_ones(mosquitto, retain):
    address = mosquitto.address
    retain(address, {"motefleet/dead/status/a": IDLE})
    with (
        waiting_node("a", address, "spare"),
        repeating(address, {"motefleet/field/status/a": IDLE}),
    ):
        until(lambda: len(retained(address)) >= 3)
        assert locate(address)[1].run == "field"


def test_a_run_is_found_by_its_traffic_where_nothing_is_retained(mosquitto, monkeypatch):
    monkeypatch.setattr("motefleet_tools.introspect.connection._FIRST_RETAINED_S", 0)
    monkeypatch.setattr("motefleet_tools.introspect.locate.ROUTINE_S", 0.5)
    with repeating(mosquitto.address, {"motefleet/field/status/a": IDLE}, retain=False):
        assert locate(mosquitto.address)[1].run == "field"
