"""Sources that fail and come back: real commands, pseudo-terminals, files and Mosquitto."""

import json
import os
import tty
from contextlib import closing, contextmanager

import psutil
import pytest

from motefleet.errors import InputError
from motefleet.sensing.command import REPEATED, Command
from motefleet.sensing.driver import SourceState
from motefleet.sensing.sources import Down
from motefleet.sensing.trouble import MOST_KEPT, QUIET_S, TroubleList
from tests.sensing.test_drivers import T, opened, read
from tests.support import Watcher, alive, cli, started, until


def line(target, **values):
    return json.dumps({"target": target} | values).encode() + b"\n"


def state(driver, wanted):
    return until(
        lambda: driver.poll(T) or next((s for s in driver.sources() if s.state == wanted), 0)
    )


def script(folder, text):
    (folder / "radio.sh").write_text(text)
    return f"command:sh {folder}/radio.sh"


@pytest.mark.parametrize(
    ("end", "cause"),
    [
        ("exit 0", "the command has ended"),
        ("echo no radio >&2; exit 3", "the driver's command exited with status 3: no radio"),
        ("sleep 600 & kill -9 $$", "the driver's command was killed by signal 9"),
    ],
)
def test_a_command_that_ends_is_reported_started_again_and_told_its_task(tmp_path, end, cause):
    text = f"""read task
    if mkdir {tmp_path}/once 2>/dev/null; then {end}; fi
    echo "$task" | sed s/measure/target/; read task"""
    with opened(script(tmp_path, text), trial=False) as driver:
        driver.task(["a"])
        assert until(lambda: read(driver)) == {"a": None}
        assert state(driver, "up") == SourceState("sh", "up", 1)
        assert driver.trouble() == [f"sh: {cause}"]


def test_the_wait_between_restarts_doubles_up_to_a_limit(monkeypatch):
    with closing(Command(["false"])) as source:
        waits = []
        monkeypatch.setattr(source._closing, "wait", lambda s: waits.append(s) or len(waits) > 7)
        source.start()
        until(lambda: len(waits) > 7)
    assert waits == [0.25, 0.5, 1, 2, 4, 8, 10, 10]
    assert (source.state.state, source.restarts) == ("down", 7)


def test_a_command_that_does_not_exist_is_an_error_even_in_a_run():
    with pytest.raises(InputError, match="pyton3: No such file"):
        opened("command:pyton3 radio.py", trial=False)


def test_a_command_that_prints_the_same_log_again_is_named(tmp_path):
    (tmp_path / "log").write_bytes(line("a", range=1) + line("a", range=2))
    with opened(f"command:cat {tmp_path}/log", trial=False) as driver:
        until(lambda: driver.poll(T) or f"cat: {REPEATED}" in driver.trouble())


def test_a_restarted_devices_clock_begins_again(tmp_path):
    text = f"""if mkdir {tmp_path}/once; then echo '{{"target": "a", "t": 30}}'; exit 1; fi
    echo '{{"target": "b", "t": 0}}'; read task"""
    with opened(script(tmp_path, text), trial=False) as driver:
        got = until(lambda: driver.poll(T) or [r for r in driver.read(T) if r.target == "b"])
    assert got[0].t > T - 15


def test_a_command_and_its_children_end_with_a_node_that_is_killed(mosquitto, tmp_path):
    driver = script(tmp_path, "trap '' TERM HUP PIPE; sleep 600 | sleep 600")
    with started("node", "run", "a", "--broker", mosquitto.address, "--driver", driver) as node:
        until(lambda: [p.name() for p in node.children(recursive=True)].count("sleep") == 2)
        children = node.children(recursive=True)
        node.kill()
        until(lambda: not alive(children))


def test_a_node_that_waits_for_a_run_already_shows_that_its_driver_fails(mosquitto):
    where = "--broker", mosquitto.address, "--run", "early"
    with started("node", "run", "a", *where, "--driver", "command:false") as node:
        assert any("exited with status 1" in said for said in node.stderr)
        assert "driver down" in until(lambda: cli("node", "list", "-v", *where).stdout)


def test_restarts_leave_no_process_or_descriptor_behind(tmp_path):
    me = psutil.Process()
    before = me.num_fds(), me.children()
    with opened(
        script(tmp_path, f"sleep 600 & echo $! >>{tmp_path}/pids; exit 1"), False
    ) as driver:
        until(lambda: driver.sources()[0].restarts > 1)
    assert me.num_fds() <= before[0]
    assert {*me.children()} <= {*before[1]}
    pids = [*map(int, (tmp_path / "pids").read_text().split())]
    until(lambda: not any(p.pid in pids for p in alive(psutil.process_iter())))


@contextmanager
def plugged_in(path):
    """As udev does it: the link is there while the device is."""
    hardware, device = os.openpty()
    tty.setraw(device)
    path.symlink_to(os.ttyname(device))
    try:
        yield hardware
    finally:
        path.unlink()
        os.close(hardware)
        os.close(device)


def test_a_port_may_be_absent_at_the_start_and_unplugged_later(tmp_path):
    port, said = tmp_path / "ttyACM0", []
    with opened(f"serial:{port}", trial=False, say=said.append) as driver:
        assert state(driver, "down").cause == "No such file or directory"
        driver.task(["a"])
        for number in (1, 2):
            with plugged_in(port) as hardware:
                until(lambda n=number: driver.sources()[0].restarts == n)
                driver.poll(T)
                assert os.read(hardware, 100) == b'{"measure":"a"}\n'
                os.write(hardware, line("a", range=number) + b'{"target": "cut')
                assert until(lambda: read(driver)) == {"a": number}
                assert state(driver, "up").restarts == number
            assert state(driver, "down").cause == "the device was unplugged"
    expected = ["No such file or directory", "is back", "the device was unplugged", "is back"]
    assert said == [f"{port}: {text}" for text in expected]
    assert not driver.dropped.total()


def test_a_file_is_followed_through_copies_and_rotation_and_no_line_counts_twice(tmp_path):
    (log := tmp_path / "log").write_bytes(line("old"))
    with opened(f"file:{log}", trial=False) as driver:
        with log.open("ab") as file:
            file.write(line("appended"))
        assert until(lambda: read(driver)).keys() == {"appended"}
        (tmp_path / "copy").write_bytes(log.read_bytes() + line("copied"))
        (tmp_path / "copy").replace(log)
        assert until(lambda: read(driver)).keys() == {"copied"}
        log.unlink()
        state(driver, "down")
        log.write_bytes(line("rotated"))
        assert until(lambda: read(driver)).keys() == {"rotated"}
        log.write_bytes(line("emptied in place"))
        assert until(lambda: read(driver)).keys() == {"emptied in place"}
        assert any("read from its start" in text for text in driver.trouble())


def test_a_finished_log_is_reported_as_silent(tmp_path, monkeypatch):
    (tmp_path / "log").write_bytes(line("old"))
    with opened(f"file:{tmp_path}/log", trial=False) as driver:
        monkeypatch.setattr("motefleet.sensing.hardware.SILENT_S", 0)
        assert (driver.poll(-1), driver.trouble()) == (None, [])
        (text,) = until(lambda: driver.poll(T) or driver.trouble())
    assert text.endswith("nothing came after its first 18 bytes; play a log with readings:=")


def test_a_broker_that_comes_back_does_not_repeat_a_retained_reading(mosquitto):
    with closing(Watcher(mosquitto.address)) as device:
        device.session.publish("site/kept", line("a"), retain=True)
        with opened(f"broker={mosquitto.address} mqtt:site/kept", trial=False) as driver:
            assert until(lambda: read(driver)) == {"a": None}
            driver.devices[0].source._session._socket.shutdown(2)
            until(lambda: driver.poll(T) or driver.dropped["retained message that came again"])
            device.session.publish("site/kept", line("b"))
            assert until(lambda: read(driver)) == {"b": None}
            assert state(driver, "up").restarts == 1
        device.session.publish("site/kept", b"", retain=True)


def test_trouble_stays_bounded_and_is_news_again_after_a_quiet_time():
    troubles, unplugged = TroubleList(), Down("unplugged")
    news = [troubles.add("port", unplugged, now) for now in range(1000)]
    assert [text for text in news if text] == ["port: unplugged"]
    assert troubles.add("port", unplugged, 1000 + QUIET_S) == "port: unplugged (2 times now)"
    for day in range(1, 100):
        assert troubles.add("radio", Down(f"status {day}"), day * 86_400) == troubles.texts[-1]
    assert len(troubles.texts) == MOST_KEPT
