"""The mcap library's own writer is the reference: the same calls must give the same bytes."""

from io import BytesIO
from random import Random

import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from motefleet_tools.bag.mcap_file import CHUNK_BYTES, McapFile


@pytest.mark.parametrize("seed", range(30))
def test_it_writes_the_same_bytes_as_the_mcap_library(seed):
    rng = Random(seed)
    ours, theirs = BytesIO(), BytesIO()
    file, reference = McapFile(ours, "lib 1"), Writer(theirs)
    reference.start(library="lib 1")
    schemas, channels, time = [0], [], rng.choice([0, 2**60])
    for _ in range(seed * 20):
        name, data = f"né {rng.random()}", rng.randbytes(rng.choice([0, 1, 200, 70_000]))
        time += rng.choice([0, 1, 10**9])
        match rng.randrange(40):
            case 0:
                schemas.append(file.add_schema(name, "jsonschema", data[:200]))
                assert schemas[-1] == reference.register_schema(name, "jsonschema", data[:200])
            case 1:
                file.add_metadata(name, {"ключ": name})
                reference.add_metadata(name, {"ключ": name})
            case 2:
                file.add_attachment(time, name, "application/json", data)
                reference.add_attachment(time, time, name, "application/json", data)
            case 3:
                file.flush()
                reference.flush()
                assert ours.getvalue() == theirs.getvalue()
            case kind if kind < 8 or not channels:
                schema = rng.choice(schemas)
                channels.append(file.add_channel(name, "json", schema))
                assert channels[-1] == reference.register_channel(name, "json", schema)
            case _:
                channel = rng.choice(channels)
                file.add_messages(time, [channel], [data])
                reference.add_message(channel, time, data, time)
    file.finish()
    reference.finish()
    assert ours.getvalue() == theirs.getvalue()


def test_a_full_chunk_is_written_unasked_and_can_be_found_by_time():
    stream = BytesIO()
    file = McapFile(stream, "lib 1")
    channel = file.add_channel("topic", "json", 0)
    for time in range(10):
        file.add_messages(time, [channel], [bytes([time]) * (CHUNK_BYTES // 2)])
    file.finish()
    stream.seek(0)
    reader = make_reader(stream, validate_crcs=True)
    assert reader.get_summary().statistics.chunk_count == 5
    found = reader.iter_messages(starting_at=3, ending_at=6)
    assert [message.data[0] for _, _, message in found] == [3, 4, 5, 6]
