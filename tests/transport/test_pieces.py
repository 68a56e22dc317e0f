"""Payloads that are larger than a broker takes."""

import re
import tracemalloc
from contextlib import closing
from random import Random

import pytest
from paho.mqtt import subscribe

from motefleet.client import Node
from motefleet.transport import pieces
from motefleet.transport.pieces import Assembler, split
from motefleet.transport.session import Session
from motefleet.transport.wire import MOST_PAYLOAD
from motefleet_tools.bag.reader import Bag
from motefleet_tools.resources import data_folder
from tests.brokers import mosquitto_with
from tests.support import PATIENCE_S, Watcher, retained, started, until

LARGE = Random(1).randbytes(4_500_000)


def limited(folder, size):
    return mosquitto_with(folder, "allow_anonymous true", f"max_packet_size {size}")


def pieces_of(payload, most=100):
    return [piece for piece, _ in split(payload, False, most)]


def taken(assembler, some, now=0):
    return [whole for piece in some if (whole := assembler.take("t", piece, now)) is not None]


def test_messages_may_interleave_and_pieces_may_come_twice():
    for size in range(95, 320):
        first, second, assembler = LARGE[:size], LARGE[-size:], Assembler()
        pairs = list(zip(pieces_of(first), pieces_of(second), strict=True))
        assert all(len(a) <= 100 for a, _ in pairs)
        order = [piece for a, b in pairs for piece in ((a, b, a) if pairs[1:] else (a, b))]
        assert (taken(assembler, order), assembler.lost) == ([first, second], 0)


def test_a_message_that_lacks_a_piece_is_counted_and_never_delivered():
    assembler, (a, b, c) = Assembler(), pieces_of(LARGE[:200])
    assert (taken(assembler, [a, c, b, c]), assembler.lost) == ([], 1)
    assert taken(assembler, [a, b]) == []
    assembler.expire(pieces.PATIENCE_S)
    assert (taken(assembler, [c]), assembler.lost) == ([], 2)


@pytest.mark.parametrize(("count", "size"), [(100, 500_000), (20_000, 100)])
def test_unfinished_messages_take_bounded_memory(count, size, monkeypatch):
    monkeypatch.setattr(pieces, "MOST_HELD", 1_000_000)
    assembler, payload = Assembler(), LARGE[: 2 * size]
    tracemalloc.start()
    for _ in range(count):
        taken(assembler, pieces_of(payload, size)[:1])
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 2_000_000
    assert taken(assembler, pieces_of(payload, size)) == [payload]


def test_a_large_message_arrives_whole_and_replaces_the_retained_one(tmp_path):
    with limited(tmp_path, 2_000_000) as address, closing(Watcher(address)) as watcher:
        watcher.session.publish("motefleet/t", b"old", retain=True)
        watcher.session.publish("motefleet/t", LARGE, retain=True)
        watcher.wait_for(lambda _, payload: payload != b"old")
        assert watcher.seen == [("motefleet/t", b"old"), ("motefleet/t", LARGE)]
        assert (watcher.session.connections, retained(address)) == (1, [])


def test_a_lower_limit_costs_one_connection(tmp_path):
    with limited(tmp_path, 128_000) as address, closing(Watcher(address)) as watcher:
        watcher.session.publish("motefleet/t", LARGE[:500_000])
        until(lambda: watcher.poll() and watcher.session.connections == 2)
        watcher.session.publish("motefleet/t", LARGE[:500_000])
        until(lambda: watcher.poll() and (watcher.seen or watcher.session.connections > 2))
        assert watcher.seen == [("motefleet/t", LARGE[:500_000])]


def test_our_own_broker_takes_and_retains_the_largest_message_whole(mosquitto):
    config = (data_folder("broker_config") / "mosquitto.conf").read_text()
    assert re.search(r"(?m)^max_packet_size \d+$", config)  # the default of 2.0 would hide its lack
    address, largest = mosquitto.address, bytes(MOST_PAYLOAD)
    with closing(Session(address, "large", ["t"])) as session:
        until(lambda: session.poll(0.1) or session.connected)
        session.publish("t", largest, retain=True)
        until(lambda: session.poll(0.1))
    assert subscribe.simple("t", hostname=address.host, port=address.port).payload == largest


def test_a_users_node_sends_and_takes_a_large_message(tmp_path):
    with limited(tmp_path, 2_000_000) as address, Node("n", broker=str(address)) as node:
        got, message = [], {"picture": LARGE.hex()[:3_000_000]}
        node.create_subscription("pictures", got.append)
        node.create_publisher("pictures").publish(message)
        until(lambda: node.spin_once(0.1))
        assert got == [message]


def test_a_large_scenario_launches_and_is_recorded(tmp_path):
    """Each node's rows of this log are over the limit, and so is the scenario."""
    (tmp_path / "layout.csv").write_text("id,x,y\na,0,0\nb,9,0\n")
    tag = "tag" * 20
    rows = (f"{i / 50},{s},{tag},{5 + i / 1e7}\n" for i in range(24_000) for s in "ab")
    (tmp_path / "log.csv").write_text("t,sensor,target,range\n" + "".join(rows))
    with limited(tmp_path, 2_000_000) as address, closing(Watcher(address)) as watcher:
        where = "--broker", address, "--run", "large"
        keys = "sensors:=layout.csv", "readings:=log.csv"
        line = "launch", "tracking-moving", *keys, "--no-record", *where
        with started(*line, cwd=tmp_path) as launch:
            watcher.wait_for(lambda topic, payload: b'"phase":"run"' in payload[:200])
            with started("bag", "record", "-a", "-o", "a.mcap", *where, cwd=tmp_path) as record:
                assert "recording" in record.stderr.readline()
                _, scenario = watcher.wait_for(lambda topic, _: topic.endswith("answer/@launcher"))
                launch.terminate()
                assert record.wait(PATIENCE_S) == 0
    assert len(scenario) > 2_000_000
    assert Bag(tmp_path / "a.mcap").attachment("scenario.json") == scenario
