"""Pipes, ports, commands and sockets as a node opens them, and `motefleet sensor test`."""

import json
import os
import socket
import sys
from contextlib import closing
from math import inf

import pytest

from motefleet.errors import InputError
from motefleet.runtime.devices import open_devices
from motefleet.sensing.hardware import BEFORE_THE_START, MOST_TARGETS, Hardware
from motefleet.sensing.sources import Line, Source
from motefleet.sensing.spec import parse
from motefleet.transport.topics import Topics
from motefleet_tools.cli.sensor import try_drivers
from tests.sensing.test_formats import GATEWAY, LES, ROOM
from tests.support import Watcher, cli, until

T = 1000


def opened(spec, trial=True, say=print):
    devices = open_devices([parse(spec)], "s 1", None, Topics("r"), trial)
    return closing(Hardware("s 1", devices, say))


def read(driver):
    driver.poll(T)
    return {reading.target: reading.values.get("range") for reading in driver.read(T)}


def test_every_reading_is_handed_out_once_at_its_time(tmp_path):
    lines = [{"target": "a", "range": n, "t": n} for n in (1, 2, 3)]
    (tmp_path / "f").write_text(json.dumps([*lines, {"target": "a", "sensor": "far"}]) + "\n")
    with opened(f"file:{tmp_path}/f") as driver:
        until(lambda: driver.poll(T) or driver.foreign)
        last = driver.foreign[0].t
        ranges = [[r.values["range"] for r in driver.read(last + t)] for t in (-1.5, 0.5, 1)]
    assert (ranges, driver.foreign[0].sensor) == ([[1], [2, 3], []], "far")


def test_the_number_of_targets_is_bounded_and_the_rest_counted(tmp_path):
    readings = [{"target": n} for n in range(MOST_TARGETS + 5)]
    (tmp_path / "f").write_text(f"boot v1.2\n  \n{'x' * 70_000}\n{json.dumps(readings)}\n")
    with opened(f"file:{tmp_path}/f") as driver:
        assert len(until(lambda: read(driver))) == MOST_TARGETS
    assert sorted(n for n in driver.dropped.values() if n) == [1, 1, 5]


def test_a_flood_is_thinned_and_a_backlog_with_times_is_not(tmp_path):
    flood, backlog = [{"target": "a"}] * 300, [{"target": "b", "t": n / 100} for n in range(300)]
    (tmp_path / "f").write_text(json.dumps(flood + backlog) + "\n")
    with opened(f"file:{tmp_path}/f") as driver:
        targets = [reading.target for reading in until(lambda: driver.poll(T) or driver.read(T))]
    assert (targets.count("a"), targets.count("b"), driver.dropped.total()) == (100, 300, 200)


def test_a_node_that_falls_behind_goes_on_with_the_newest_lines():
    source = Source("flood")
    for number in range(20_000):
        source.put(Line(0, b"%d" % number))
    taken = []
    until(lambda: taken.extend(source.take()) or not source.waiting)
    assert int(taken[0].text) > 10_000
    assert len(taken) + sum(source.lost.values()) == 20_000


def test_a_pipe_may_split_lines_and_change_writers(tmp_path):
    os.mkfifo(pipe := tmp_path / "s 1")
    with opened(f"file:{tmp_path}/{{node}}") as driver:
        assert [source.state for source in driver.sources()] == ["silent"]
        pipe.write_bytes(b'{"target": "early"}\n{"target": "a", "ra')
        until(lambda: driver.poll(-inf) or driver.dropped[BEFORE_THE_START])
        pipe.write_bytes(b'nge": 3}\r\n')
        assert until(lambda: read(driver)) == {"a": 3}
        assert (driver.dropped.total(), driver.trouble()) == (0, [])


def test_a_serial_device_is_read_told_its_task_and_missed_when_unplugged():
    hardware, device = os.openpty()
    spec = f"serial:{os.ttyname(device)}@9600"
    with opened(spec) as driver:
        with pytest.raises(InputError, match="another process is reading"):
            opened(spec)
        os.write(hardware, b'{"target": "a", "range": 3}\n')
        assert until(lambda: read(driver)) == {"a": 3}
        driver.task(["a"])
        assert os.read(hardware, 100) == b'{"measure":"a"}\n'
        driver.join(["s 1"], 1, 1, several=True)
        driver.task(["a", "b"])
        assert os.read(hardware, 100) == b'{"measure":"a","targets":["a","b"]}\n'
        os.close(hardware)
        os.close(device)
        assert "unplugged" in until(lambda: driver.poll(T) or driver.trouble())[0]


def test_a_command_gets_the_name_as_one_word():
    script = "import sys, json; print(json.dumps({'target': sys.argv[1]}))"
    with opened(f'command:{sys.executable} -c "{script}" {{node}}') as driver:
        assert until(lambda: read(driver)) == {"s 1": None}


def test_a_datagram_needs_no_end_of_line():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    with opened(f"udp:{address[1]}") as driver, socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(b'{"target": "a", "range": 3}', address)
        assert until(lambda: read(driver)) == {"a": 3}


def test_another_broker_is_read_and_a_message_may_hold_several_lines(mosquitto):
    payload = b'{"target": "a", "range": 1}\n{"target": "b", "range": 2}'
    with closing(Watcher(mosquitto.address)) as device:
        device.session.publish("site/s%201", payload, retain=True)
        with opened(f"broker={mosquitto.address} mqtt:site/{{node}}") as driver:
            got = {}
            until(lambda: got.update(read(driver)) or got == {"a": 1, "b": 2})


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("seral:/dev/null", "did you mean 'serial'"),
        ("command:", "say which"),
        ("command:'x", "No closing quotation"),
        ("file:/no/such", "/no/such: No such file"),
        ("command:pyton3 radio.py", "pyton3: No such file"),
        ("file:/", "is a folder"),
        ("serial:/no/such", "/no/such: No such file"),
        ("serial:/dev/null", "not a serial device"),
        ("serial:/dev/null@7", "not a baud rate"),
        ("format=dwm101 file:f", "did you mean 'dwm1001'"),
        ("folow=a file:f", "did you mean 'follow'"),
        ("file:f tag=a", "put tag= first"),
        ("use=rnage file:f", "did you mean 'range'"),
        ("mqtt:a/#/b", "whole levels"),
    ],
)
def test_a_bad_spec_gets_one_line(spec, words):
    with pytest.raises(InputError, match=words):
        opened(spec)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_sensor_test_accounts_for_every_line_of_a_capture(tmp_path, capsys, encoding):
    (tmp_path / "layout.csv").write_text("id,x (cm),y (cm)\n1a2b,0,0\nhall,500,0\ngw,0,500\n")
    (tmp_path / "f").write_text("\r\n".join([LES, "\x1b[2Jboot", GATEWAY, ROOM]), encoding)
    arguments = [f"tag=dog follow=dog,tile:* file:{tmp_path}/f"], tmp_path / "layout.csv"
    assert try_drivers(*arguments) == 0
    said = capsys.readouterr().out
    assert "1a2b  dog  range=341  not used: anchor position=0.00,0.00,2.10" in said
    assert "dropped: line in no known format: \\x1b[2Jboot" in said
    assert try_drivers(*arguments, json=True) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["lines"], summary["formats"][0]) == (4, "dwm1001")
    assert [(pair["sensor"], pair["target"]) for pair in summary["pairs"]] == [
        ("1a2b", "dog"),
        ("hall", "tile:aa"),
    ]
    causes = ["sensor 3C4D is not in the layout", "line in no known format", "tag not followed"]
    assert summary["dropped"] == dict.fromkeys(causes, 1)
    assert summary["unused_fields"] == {"anchor position": 1, "rssi@1m": 1, "rssi": 1}


def test_sensor_test_fails_without_readings_and_says_what_to_try():
    done = cli("sensor", "test", "--driver", "command:echo hello")
    assert done.returncode == 1
    assert "no line was understood" in done.stderr


def test_sensor_test_runs_a_command_once_and_gives_its_last_message(capsys):
    assert try_drivers(["command:sh -c 'echo no radio >&2; exit 3'"], None) == 1
    assert "error: the driver's command exited with status 3: no radio" in capsys.readouterr().err


def test_sensor_test_does_not_blame_the_baud_rate_for_lines_that_it_understood(tmp_path, capsys):
    (tmp_path / "f").write_text(f"boot\n{GATEWAY}\n")
    assert try_drivers([f"follow=dog file:{tmp_path}/f"], None) == 1
    said = capsys.readouterr()
    assert "tag not followed" in said.out
    assert "baud" not in said.err
