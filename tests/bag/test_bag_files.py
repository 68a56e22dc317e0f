import json
import tracemalloc
from pathlib import Path
from random import Random

import jsonschema
import pytest
from mcap.reader import NonSeekingReader, make_reader
from mcap.writer import Writer
from msgspec.structs import replace

from motefleet.errors import InputError
from motefleet_tools.api import load
from motefleet_tools.bag import reindex, writer
from motefleet_tools.bag.info import info_of
from motefleet_tools.bag.layout import Wrapped
from motefleet_tools.bag.reader import Bag
from motefleet_tools.bag.schemas import TYPES, schema_of
from motefleet_tools.bag.writer import BagWriter, new_label
from motefleet_tools.cli.app import run
from motefleet_tools.formats.text import InputWarning
from motefleet_tools.scenario.document import dump
from tests.bag.bags import MOVING, simulated, written

FRAME = b'{"key":1,"inc":1}'
ODD = [
    (0.0, "motefleet/r/link/a/b", FRAME),
    (0.25, "motefleet/r/link/a/b", b'{"key":"no frame"}'),
    (0.5, "motefleet/r/status/a", b""),
    (0.5, "motefleet/r/sense/a", b' {"target": "\xc3\xa9"}\n'),
    (0.75, "motefleet/r/sense/a", b"[1, 2]"),
    (1.0, "motefleet/r/sense/a", b"\xff\x00 not JSON"),
    (1.0, "motefleet/r/link/a/b", b'{"key":1,"inc":1,"data":["\xff"]}'),
    (1.5, "motefleet/@wrapped", b'{"topic":"a disguise"}'),
]


def check_with_mcap(path):
    """Read by the index and without it, validate every message, and return the schemas' names."""
    with path.open("rb") as file:
        streamed = sum(1 for _ in NonSeekingReader(file, validate_crcs=True).iter_messages())
        file.seek(0)
        reader = make_reader(file, validate_crcs=True)
        summary = reader.get_summary()
        validators = {0: jsonschema.Draft202012Validator({"type": "object"})}
        for number, schema in summary.schemas.items():
            assert schema.encoding == "jsonschema"
            validators[number] = jsonschema.Draft202012Validator(json.loads(schema.data))
        indexed = 0
        for _, channel, message in reader.iter_messages():
            assert channel.message_encoding == "json"
            validators[channel.schema_id].validate(json.loads(message.data.decode()))
            indexed += 1
    assert summary.chunk_indexes
    assert indexed == streamed == summary.statistics.message_count == info_of(Bag(path)).messages
    topics = [channel.topic for channel in summary.channels.values()]
    assert len(topics) == len(set(topics))
    return {schema.name.removeprefix("motefleet.") for schema in summary.schemas.values()}


def test_launches_and_simulations_are_mcap_that_fits_its_schemas(awc, moving, tmp_path):
    usual = {"Control", "Part", "Status", "Frame", "Journal", "Wrapped"}
    assert check_with_mcap(awc.path) == usual
    assert check_with_mcap(moving.path) >= usual | {"Estimate"}
    crowded = load("tracking-moving", MOVING | {"targets": 8, "duration": 2})
    path = simulated(tmp_path / "sim.mcap", crowded).path
    assert check_with_mcap(path) == usual | {"Estimate", "Shortage"}


@pytest.mark.parametrize("kind", [*TYPES.values(), Wrapped])
def test_schemas_keep_to_what_foxglove_parses(kind):
    def check(schema):
        assert schema["type"] == "object"
        for field in schema["properties"].values():
            item = field["items"] if field["type"] == "array" else field
            if item["type"] not in ("boolean", "string", "number", "integer"):
                check(item)

    schema = json.loads(schema_of(kind))
    jsonschema.Draft202012Validator.check_schema(schema)
    check(schema)


def test_a_schema_still_judges_the_fields_that_foxglove_passes_over():
    journal = {"incarnation": 1, "first": 0, "steps": [{"now": 0, "took": [["a", 1, 0, "x"]]}]}
    with pytest.raises(jsonschema.ValidationError, match="'x' is not of type"):
        jsonschema.validate(journal, json.loads(schema_of(TYPES["journal"])))


def test_any_payload_comes_back_as_it_was(tmp_path):
    bag = written(tmp_path / "odd.mcap", ODD)
    assert list(bag.messages()) == ODD
    assert list(bag.messages(["status", "motefleet/+/sense/#"])) == ODD[2:6]
    assert (bag.scenario(), bag.result(), bag.run, bag.cut) == (None, None, "r", None)
    check_with_mcap(bag.path)


def test_more_topics_than_channels(tmp_path):
    messages = [(0.0, f"motefleet/r/link/a/{n}", FRAME) for n in range(writer.MOST_CHANNELS + 9)]
    messages += [(1.0, f"motefleet/r/sense/{n}", b"{}") for n in range(15_009)]
    with BagWriter(tmp_path / "wide.mcap", new_label("record", "r")) as wide:
        for message in messages:
            wide.write(*message)
    assert list(Bag(tmp_path / "wide.mcap").messages()) == messages
    with (tmp_path / "wide.mcap").open("rb") as file:
        channels = make_reader(file).get_summary().channels
    assert max(channels) == len(channels) == 65_535
    assert "motefleet/r/sense/0" in {channel.topic for channel in channels.values()}


def test_a_bag_cut_anywhere_reads_up_to_the_cut(tmp_path):
    whole, cut = written(tmp_path / "whole.mcap", ODD).path.read_bytes(), tmp_path / "cut.mcap"
    counts = []
    for length in [*range(300, len(whole), 23), len(whole) - 1]:
        cut.write_bytes(whole[:length] + bytes(64) * (length % 2 == 0 and length < 1500))
        with pytest.warns(InputWarning, match="cut short") as warned:
            read = list(Bag(cut).messages())
        assert len(warned) == 1
        assert read == ODD[: len(read)]
        counts.append(len(read))
    assert set(counts) == set(range(len(ODD) + 1))


@pytest.mark.filterwarnings("ignore::motefleet_tools.formats.text.InputWarning")
def test_damage_gives_an_input_error_or_the_messages_that_are_sound(tmp_path, scale):
    whole, rng = written(tmp_path / "whole.mcap", ODD).path.read_bytes(), Random(1)
    for _ in range(scale(300, 5000)):
        data = bytearray(whole)
        data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
        (tmp_path / "hurt.mcap").write_bytes(data)
        try:
            read = [message[1:] for message in Bag(tmp_path / "hurt.mcap").messages()]
        except InputError:
            continue
        assert set(read) <= {message[1:] for message in ODD}


def test_reindex_mends_in_place_and_keeps_the_original(awc, tmp_path, capsys):
    path, data = tmp_path / "run.mcap", awc.path.read_bytes()
    path.write_bytes(data[:-100])
    assert run(["bag", "reindex", str(tmp_path)]) == 0
    assert "cut short" in capsys.readouterr().err
    check_with_mcap(path)
    mended = Bag(path)
    assert list(mended.messages()) == list(awc.messages())
    assert (mended.result(), mended.label) == (awc.result(), awc.label)
    assert (tmp_path / "run.mcap.orig").read_bytes() == data[:-100]
    assert run(["bag", "reindex", str(path)]) == 0
    assert "whole already" in capsys.readouterr().out
    assert run(["bag", "reindex", str(path), "-o", str(path), "--force"]) == 2
    assert run(["bag", "reindex", str(path), "-o", f"{path}.orig"]) == 2
    assert run(["bag", "reindex", str(path), "-o", f"{path}.orig", "--force"]) == 0


def test_what_is_no_bag_is_named(tmp_path):
    (tmp_path / "text").write_text("hello")
    foreign = Writer(str(tmp_path / "foreign"))
    foreign.start()
    foreign.finish()
    BagWriter(tmp_path / "newer", replace(new_label("sim", "r"), format=2)).close()
    causes = {"text": "not an MCAP", "foreign": "not a bag of", "newer": "newer", ".": "No such"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            Bag(tmp_path / name)


def test_a_bag_holds_its_scenario(tmp_path):
    scenario = load("coloring", {"nodes": 8}, seed=5)
    bag = simulated(tmp_path / "run.mcap", scenario)
    assert json.loads(dump(Bag(tmp_path).scenario())) == json.loads(dump(scenario))
    assert (bag.label.seed, bag.label.format, bag.result().status) == (5, 1, "solved")


def test_memory_does_not_grow_with_the_bag(tmp_path, scale):
    def peak(count):
        tracemalloc.start()
        with BagWriter(tmp_path / f"{count}", new_label("record", "r")) as long:
            for n in range(count):
                long.write(n / 1000, f"motefleet/r/link/a/{n % 50}", FRAME + b" " * 1000)
        assert reindex.copy(Bag(tmp_path / f"{count}"), tmp_path / f"{count}.copy") == count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(scale(12_000, 100_000)) < 1.3 * peak(3000)


def test_a_bag_of_format_1_stays_readable(capsys):
    """Never make this file again: a new format gets a new one beside it.

    It is `launch coloring nodes:=5 edges:=6 --algo apo --seed 1 --run sample`'s run.mcap.
    """
    path = Path(__file__).parent.parent / "fixtures" / "bags" / "format-1.mcap"
    bag = Bag(path)
    scenario, result = bag.scenario(), bag.result()
    assert (result.status, len(result.assignment)) == ("solved", 5)
    assert scenario.problem.violations(result.assignment) == 0
    assert [m.payload for m in bag.messages(["status/1"])][-1] == b""
    check_with_mcap(path)
    assert run(["bag", "info", str(path), "--json"]) == 0
    info = json.loads(capsys.readouterr().out)
    facts = [info[key] for key in ("format", "run", "scenario", "algorithm", "seed", "truncated")]
    assert facts == [1, "sample", "coloring", "apo", 1, False]
    assert info["messages"] == sum(topic["messages"] for topic in info["topics"])
    assert run(["bag", "info", str(path)]) == 0
    assert "motefleet.Frame" in capsys.readouterr().out
