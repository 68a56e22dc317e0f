"""A bag that is split into parts reads as one, whichever of them are left."""

import json
import shutil
import tracemalloc
from functools import partial
from random import Random

import pytest
from mcap.reader import make_reader

from motefleet.errors import InputError
from motefleet_tools.api import load
from motefleet_tools.bag import sim_recorder
from motefleet_tools.bag.limits import Limits
from motefleet_tools.bag.reader import Bag
from motefleet_tools.bag.run import Run
from motefleet_tools.bag.split_writer import SplitWriter
from motefleet_tools.bag.writer import new_label
from motefleet_tools.cli.app import run
from motefleet_tools.formats.bag_parts import parts_of
from motefleet_tools.formats.text import InputWarning
from motefleet_tools.result.tables import read_estimates
from tests.bag.bags import MOVING, simulated
from tests.bag.test_bag_files import check_with_mcap

SCENARIO = load("tracking-moving", MOVING | {"targets": 2})


def noise(count, first=0):
    """A message a second that hardly compresses."""
    text = (json.dumps({"n": Random(n).randbytes(500).hex()}) for n in range(first, first + count))
    return [(float(n), "motefleet/r/sense/a", each.encode()) for n, each in enumerate(text, first)]


def write(path, messages, limits=None, label=None, **options):
    with SplitWriter(path, label or new_label("record", "r"), limits, **options) as writer:
        for time, *message in messages:
            writer.tend(time)
            writer.write_all([message])
    return parts_of(path)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("whole") / "run.mcap", SCENARIO)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("split")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sim_recorder, "SplitWriter", partial(SplitWriter, limits=Limits(duration=2)))
        simulated(folder / "run.mcap", SCENARIO)
    return folder


@pytest.fixture
def split(original, tmp_path):
    """The folder of the same run as `whole`, in parts of two seconds."""
    return shutil.copytree(original, tmp_path / "split")


def info(path, capsys):
    capsys.readouterr()
    assert run(["bag", "info", str(path), "--json"]) == 0
    out, err = capsys.readouterr()
    return json.loads(out), err


def test_the_parts_hold_what_one_file_would_and_each_opens_alone(whole, split, tmp_path):
    files = parts_of(split)
    assert [f.name for f in files[:3]] == ["run.mcap", "run.part0001.mcap", "run.part0002.mcap"]
    assert list(Bag(split).messages()) == list(whole.messages())
    assert Bag(split).result().assignment == whole.result().assignment
    assert run(["replay", str(split)]) == 0
    assert run(["bag", "reindex", str(split), "-o", str(tmp_path / "one.mcap")]) == 0
    check_with_mcap(tmp_path / "one.mcap")
    assert list(Bag(tmp_path / "one.mcap").messages()) == list(whole.messages())
    alone = Run(shutil.copy(files[1], tmp_path / "alone.mcap"))
    assert 2 <= alone.bag.start < 2.5
    for at in (2.9, 3.4):
        ours, theirs = alone.moment(at), Run(whole.path).moment(at)
        assert (ours.t, ours.nodes, ours.places) == (theirs.t, theirs.nodes, theirs.places)
        assert ours.places


@pytest.mark.parametrize(
    "command",
    [
        "bag export {} --to csv -o out.csv",
        "bag reindex {} -o out.mcap",
        "replay {} --algo dsa",
        "plot {} -o out.html",
        "smooth {} -o out.csv",
        "sim tracking-moving readings:={}",
    ],
)
def test_commands_take_a_bag_without_its_first_part(split, command, capsys, monkeypatch):
    monkeypatch.chdir(split.parent)
    (split / "run.mcap").unlink()
    assert run(command.format(split / "run.mcap").split()) == 0
    assert "its first 2 s are missing" in capsys.readouterr().err


def test_readings_come_from_a_bag_whose_first_part_is_empty(split):
    (split / "run.mcap").write_bytes(b"")
    assert run(["sim", "tracking-moving", f"readings:={split}"]) == 0


@pytest.mark.parametrize("command", ["bag info {}", "sim tracking-moving readings:={}"])
def test_a_recorders_folder_stands_for_its_only_run(split, command, capsys):
    words = command.format(split.parent).split()
    split.rename(split.with_name("run-0001"))
    assert run(words) == 0
    split.with_name("run-0002").mkdir()
    assert run(words) == 2
    assert "several runs; name one" in capsys.readouterr().err


def test_another_algorithm_begins_where_the_bag_does_and_writes_its_tracks(split):
    (split / "run.mcap").unlink()
    out = split.with_name("out")
    assert run(["replay", str(split), "--algo", "dsa", "--out", str(out)]) == 0
    times = [estimate.t for estimate in read_estimates(out / "tracks.csv")]
    assert min(times) < 1 < 3 < max(times) < 5
    assert json.loads((out / "result.json").read_text())["metrics"].get("coverage_pct") is None


def test_a_part_that_a_power_cut_ended_or_left_empty_costs_only_its_own_messages(tmp_path, capsys):
    path, messages = tmp_path / "a.mcap", noise(40)
    files = write(path, messages, Limits(duration=10))
    files[1].write_bytes(files[1].read_bytes()[:1000] + bytes(4096))
    files[3].write_bytes(b"")
    write(path, noise(5, 40), resume=True)
    with pytest.warns(InputWarning) as warned:
        assert list(Bag(path).messages()) == messages[:10] + messages[20:30] + noise(5, 40)
    assert all(str(file) in str([w.message for w in warned]) for file in (files[1], files[3]))
    assert run(["bag", "reindex", str(path)]) == 0
    assert f"mended {files[1]}" in capsys.readouterr().out
    assert not info(path, capsys)[0]["truncated"]


def test_the_oldest_parts_go_and_info_says_so(tmp_path, capsys):
    path, messages = tmp_path / "a.mcap", noise(400)
    files = write(path, messages, Limits.parse("20kB", None, "100kB"))
    sizes = [file.stat().st_size for file in files]
    assert 60_000 < sum(sizes) <= 100_000
    assert all(20_000 <= size < 22_000 for size in sizes[:-1])
    left = []
    for file in files:
        with file.open("rb") as stream:
            left += [message.data for _, _, message in make_reader(stream).iter_messages()]
    assert left == [payload for _, _, payload in messages[-len(left) :]]
    found, err = info(path, capsys)
    assert (found["messages"], found["duration_s"]) == (len(left), len(left) - 1)
    assert found["missing_parts"] == int(files[0].stem[-4:]) > 5
    assert "deleted" in found["gaps"][0]["cause"]
    assert "deleted" in err


def test_a_resumed_bag_goes_on_from_its_last_time(tmp_path):
    path = tmp_path / "a.mcap"
    write(path, noise(5))
    write(path, noise(1), resume=True)
    assert [message.time for message in Bag(path).messages()] == [0, 1, 2, 3, 4, 4]
    with pytest.raises(InputError, match="another run"):
        write(path, [], label=new_label("record", "other"), resume=True)


def test_parts_are_overwritten_only_by_force_and_never_mixed(tmp_path):
    path = tmp_path / "a.mcap"
    files = write(path, noise(30), Limits(duration=10))
    stray = files[1].read_bytes()
    path.unlink()
    with pytest.raises(InputError, match="--force"):
        write(path, noise(1))
    assert write(path, noise(1), force=True) == [path]
    files[1].write_bytes(stray)
    with pytest.raises(InputError, match="another recording"):
        Bag(path)


def test_a_recorders_memory_is_that_of_its_first_hour(tmp_path):
    messages, peaks = [(f"motefleet/r/sense/{n}", b"{}") for n in range(40)], []
    tracemalloc.start()
    with SplitWriter(tmp_path / "a.mcap", new_label("record", "r")) as writer:
        for time in range(0, 4 * 3600, 20):
            writer.tend(time)
            writer.write_all(messages)
            writer.flush()
            peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert peaks[-1] < 1.2 * peaks[3600 // 20]


@pytest.mark.parametrize(
    "options",
    [
        "-a -b big",
        "-a -b 100",
        "-a --max-bag-duration -1",
        "-a -b 1GB --max-total-size 1GB",
        "--follow",
        "--follow --duration 1 --broker 127.0.0.1:1",
    ],
)
def test_unfit_limits_get_one_line(options, tmp_path, capsys):
    assert run(["bag", "record", "-o", str(tmp_path / "a"), *options.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "--max-" in line or "--follow" in line
