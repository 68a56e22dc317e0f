"""What a node keeps on its disk: how often it writes, and what a cut or a full disk does."""

import os
import resource
from contextlib import closing
from itertools import pairwise

import pytest
from msgspec.structs import replace

from motefleet.runtime import membership
from motefleet.runtime.clock import Moment, StoredClock
from motefleet.runtime.store import Store
from motefleet.transport.wire import PROTOCOL, Control
from motefleet_tools.api import load

KEYS = {"grid": "2,2", "size": "10,10", "targets": 1, "duration": "forever"}
REBOOTED = Moment(5, boot="two")


@pytest.fixture(scope="module")
def part():
    return replace(load("tracking-moving", KEYS).parts(cycles=None)["s0"], key=7, standing=True)


def clock_at(seconds):
    return StoredClock(7, seconds, None, Moment(seconds, seconds, "one"))


def loaded(folder, now=REBOOTED):
    said = []
    with closing(Store(folder, "run", "s0", said.append)) as store:
        return *store.load(now), said


def save(folder, clock, part=None):
    said = []
    with closing(Store(folder, "run", "s0", said.append)) as store:
        store.save(clock, part)
    return said


def test_a_process_that_dies_at_any_byte_of_a_write_leaves_the_state_before(tmp_path, part):
    save(tmp_path, clock_at(61), part)
    size = (tmp_path / "run.s0.clock.json").stat().st_size
    for cut in range(size + 1):
        if not (child := os.fork()):  # the kernel stops its write there, and it cannot tidy up
            resource.setrlimit(resource.RLIMIT_FSIZE, (cut, cut))
            os.unlink = lambda *_, **__: os._exit(0)
            save(tmp_path, clock_at(99))
            os._exit(0)
        os.waitpid(child, 0)
        assert loaded(tmp_path) == (part, clock_at(61 if cut < size else 99), [])


def test_the_bytes_are_on_the_disk_before_they_get_the_name(tmp_path, monkeypatch):
    names, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda f: (fsync(f), names.extend(tmp_path.iterdir())))
    save(tmp_path, clock_at(61))
    assert [path.name for path in names] == [".new.run.s0.clock.json", "run.s0.clock.json"]


@pytest.mark.parametrize(
    ("damage", "why"),
    [
        (lambda data: data[:-9], "truncated"),
        (lambda data: bytes(len(data)), "malformed"),
        (lambda data: data.replace(b'"format":1', b'"format":2', 1), "from another release"),
    ],
)
def test_a_damaged_part_is_named_and_its_spare_is_used(tmp_path, part, damage, why):
    save(tmp_path, clock_at(61), part)
    path = tmp_path / "run.s0.part.json"
    path.write_bytes(damage(path.read_bytes()))
    *stored, (line,) = loaded(tmp_path)
    assert stored == [part, clock_at(61)]
    assert line.startswith(f"{path}: cannot resume")
    assert why in line
    (tmp_path / "run.s0.spare.json").write_bytes(path.read_bytes())
    assert loaded(tmp_path)[:2] == (None, None)


def test_a_damaged_clock_gives_way_to_a_lease_if_the_machine_knows_how_long_it_was(tmp_path, part):
    save(tmp_path, clock_at(61), part)
    (tmp_path / "run.s0.clock.json").write_bytes(b"")
    assert loaded(tmp_path)[:2] == (part, None)
    later = Moment(5000, 5000, "one")
    stored = loaded(tmp_path, later)[1]
    assert (stored.clock, stored.reading(later)) == (5000, None)


def test_the_clock_of_another_run_is_not_used(tmp_path, part):
    save(tmp_path, clock_at(61), replace(part, key=8))
    assert loaded(tmp_path)[1] is None


def test_a_failed_write_is_reported_once_and_made_up_for(tmp_path, part):
    said, blocker = [], tmp_path / ".new.run.s0.part.json"
    blocker.mkdir()
    with closing(Store(tmp_path, "run", "s0", said.append)) as store:
        store.save(clock_at(0), part)
        store.wait()
        assert said == [store.trouble]
        blocker.rmdir()
        store.save(clock_at(61))
    assert store.trouble is None
    assert loaded(tmp_path) == (part, clock_at(61), [])


def test_a_running_node_writes_at_most_once_a_minute(tmp_path, part, monkeypatch):
    now, writes = 0.0, []
    monkeypatch.setattr(membership, "monotonic", lambda: now)
    monkeypatch.setattr(Store, "save", lambda _, clock, part: writes.append((now, part)))
    with closing(Store(tmp_path, "run", "s0", print)) as store:
        member = membership.Membership("s0", "run", store, False, print)
        member.on_control(Control(protocol=PROTOCOL, key=7, serial=1, phase="gather"))
        member.on_part(part)
        member.on_control(Control(protocol=PROTOCOL, key=7, serial=2, phase="run"))
        while (now := now + 0.25) < 3600:
            member.tend(connected=True)
    assert [time for time, part in writes if part] == [0.25]
    times = [time for time, _ in writes]
    assert len(times) > 50
    assert min(b - a for a, b in pairwise(times)) >= 60
