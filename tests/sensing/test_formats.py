"""From lines to readings. The lines are made up, in the forms that the makers' firmware prints."""

import json
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from motefleet.errors import InputError
from motefleet.sensing.decoder import GARBLED, NOT_FOLLOWED, UNKNOWN_LINE, Decoded, Decoder, Dropped
from motefleet.sensing.names import Names
from motefleet.sensing.sources import Line
from motefleet.sensing.spec import parse, share

DOCS = Path(__file__).parents[2] / "docs"
LES = "1A2B[0.00,0.00,2.10]=3.41 3C4D[5.00,-1.00,2.10]=4.02 le_us=2600 est[2.10,1.90,0.95,88]"
LEC = "DIST,2,AN0,1A2B,0.00,0.00,2.10,3.41,AN1,3C4D,5.00,0.00,2.10,4.02,POS,2.10,1.90,0.95,88"
HEADING = "SESSION_INFO_NTF: {session_handle=1, sequence_number=7, block_index=7, n_measurements=2"
PEER = ' [mac_address=0x0001, status="SUCCESS", distance[cm]=341, loc_az=24.90, RSSI[dBm]=-66.5];'
FROM = "from: 7D00\t Range: 3.41 m\t RX power: -78.20 dBm"
UUDF = '+UUDF:AABBCCDDEEFF,-52,23,-8,0,37,"112233445566","",158690,412'
ROOM = 'espresense/devices/tile:aa/hall {"id":"tile:aa","rssi@1m":-65,"rssi":-78.5,"distance":3.16}'
GATEWAY = 'home/gw/BTtoMQTT/AABBCCDDEEFF {"id":"AA:BB:CC:DD:EE:FF","rssi":-78,"txpower":-66}'
TWO_ANCHORS = [("1A2B", "tag-me", {"range": 3.41}), ("3C4D", "tag-me", {"range": 4.02})]
SAMPLES = [
    (LES, TWO_ANCHORS, {"anchor position", "le_us", "est"}),
    ("dwm> " + LEC, TWO_ANCHORS, {"anchor position", "POS"}),
    (LES.partition(" le_us")[0], TWO_ANCHORS, {"anchor position"}),
    (PEER, [("me", "0x0001", {"range": 3.41, "rssi": -66.5})], {"loc_az"}),
    (
        HEADING + ' [mac_address=0x0001, status="SUCCESS", distance[cm]=71]}',
        [("me", "0x0001", {"range": 0.71})],
        {"session_handle", "sequence_number", "block_index", "n_measurements"},
    ),
    (FROM, [("me", "7D00", {"range": 3.41, "rssi": -78.2})], set()),
    (FROM.replace("-78.20", "ovf"), [("me", "7D00", {"range": 3.41})], {"RX power"}),
    ('{"links":[{"A":"1782","R":"3.4"}]}', [("1782", "tag-me", {"range": 3.4})], set()),
    (ROOM, [("hall", "tile:aa", {"range": 3.16})], {"rssi@1m", "rssi"}),
    (GATEWAY, [("gw", "AA:BB:CC:DD:EE:FF", {"rssi": -78})], {"txpower"}),
    (
        UUDF,
        [("112233445566", "AABBCCDDEEFF", {"rssi": -52, "bearing": 23})],
        {"elevation", "reserved", "channel", "ms", "counter"},
    ),
    (
        '\ufeff[{"target": "a", "range": 2.5}, {"target": 7, "range": null}]',
        [("me", "a", {"range": 2.5}), ("me", "7", {})],
        set(),
    ),
    (
        '{"sensor": "b", "target": "a", "rssi": -70, "bearing": 12, "battery": 3},',
        [("b", "a", {"rssi": -70, "bearing": 12})],
        {"battery"},
    ),
    (
        '{"target": "a", "range": 1, "rssi": "strong", "time": "noon"}',
        [("me", "a", {"range": 1})],
        {"rssi", "time"},
    ),
]


def decoder(options="", layout=None, place="file:f"):
    made = Decoder(
        parse(f"{options} {place}".strip()), "me", "tag-me", ["range", "rssi", "bearing"]
    )
    made.layout = layout and Names(layout)
    return made


def read(text, options="", layout=None, place="file:f"):
    outcomes = decoder(options, layout, place).decode(Line(0, text.encode()))
    return [o.cause if isinstance(o, Dropped) else (o.sensor, o.target, o.values) for o in outcomes]


@pytest.mark.parametrize(("line", "readings", "unused"), SAMPLES)
def test_each_format_is_told_by_its_line_and_names_its_unused_fields(line, readings, unused):
    assert read(line) == readings
    assert {name for o in decoder().decode(Line(0, line.encode())) for name in o.unused} == unused


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (LES[:40], GARBLED),
        (LES[:30] + LES, GARBLED),
        (LEC.replace("DIST,2", "DIST,3"), GARBLED),
        (PEER[:50], GARBLED),
        (FROM[:21], GARBLED),
        (UUDF[:30], GARBLED),
        ('{"target": "a", "range": "far"}', GARBLED),
        ('{"target": "a", "ra', GARBLED),
        ('{"target": ""}', GARBLED),
        ('{"range": 1}', UNKNOWN_LINE),
        ("blink; 1 device added ! ->  short:7D00", UNKNOWN_LINE),
        ('{"target": "a", "range": -1}', "impossible range"),
        (' [mac_address=0x0002, status="RX_TIMEOUT"]}', "the device says RX_TIMEOUT"),
    ],
)
def test_a_bad_line_gives_a_cause_and_no_reading(line, cause):
    assert read(line) == [cause]


def test_a_missing_field_is_named():
    line = Line(0, b'[mac_address=0x0001, status="SUCCESS"]')
    assert decoder().decode(line) == [Dropped(GARBLED, "no field 'distance[cm]'")]


@settings(max_examples=200)
@given(st.sampled_from(SAMPLES), st.integers(0, 90), st.integers(0, 30), st.binary(max_size=6))
def test_no_damage_to_a_line_raises(sample, at, lost, noise):
    line = sample[0].encode()
    for outcome in decoder().decode(Line(0, line[:at] + noise + line[at + lost :])):
        assert isinstance(outcome, Dropped) or 0 <= outcome.values.get("range", 0) <= 1e12


def test_either_end_of_a_link_may_print():
    heard_by_tag = [("7d00", "tag-me", {"range": 3.41})]
    assert read(FROM, "use=range", ["7d00", "me"]) == heard_by_tag
    assert read(FROM, "use=range tag=dog") == [("7D00", "dog", {"range": 3.41})]
    on_anchor = read(FROM, "use=range", ["7d00", "me"], "serial:/dev/{node}")
    assert on_anchor == [("me", "7D00", {"range": 3.41})]


def test_a_device_may_label_its_lines_with_a_name_that_the_layout_lacks():
    own = '{"target": "t", "range": 3, "sensor": "uwb0"}'
    assert read(own, "", ["me", "you"]) == [("me", "t", {"range": 3})]
    gateway = f"[{own.replace('uwb0', 'you')}, {own}]"
    assert read(gateway, "", ["me", "you"])[1] == "sensor uwb0 is not in the layout"


def test_ids_match_the_layout_in_any_spelling_and_strangers_are_named():
    assert [r[0] for r in read(LES, "rename=3c4d=east", ["DW1A2B", "east"])] == ["DW1A2B", "east"]
    assert read(LES, "", ["0x1a2b"])[1] == "sensor 3C4D is not in the layout"
    assert read(PEER, "tag=dog", ["1", "2"])[0][0] == "1"


@pytest.mark.parametrize(
    ("options", "target"),
    [
        ("follow=aabbccddeeff,other", "aabbccddeeff"),
        ("follow=aa:bb:*", "AA:BB:CC:DD:EE:FF"),
        ("follow=cat rename=AABBCCDDEEFF=cat", "cat"),
        ("follow=AABBCCDDEEFF rename=AABBCCDDEEFF=cat", "cat"),
    ],
)
def test_only_followed_tags_pass(options, target):
    assert read(GATEWAY, options) == [("gw", target, {"rssi": -78})]
    assert read(GATEWAY.replace("AA", "11"), options) == [NOT_FOLLOWED]


def test_quantities_can_be_chosen_and_bearings_turned():
    assert read(ROOM, "use=rssi")[0][2] == {"rssi": -78.5}
    assert read(UUDF, "use=bearing bearing=clockwise")[0][2] == {"bearing": -23}


def test_makers_metres_become_the_layouts_unit_and_our_ranges_stay():
    in_cm = decoder()
    in_cm.metre = 100
    lines = [FROM.encode(), b'{"target": "a", "range": 2}']
    assert [in_cm.decode(Line(0, line))[0].values["range"] for line in lines] == [341, 2]


def taken(lines):
    """The times given to readings that arrive with these times of their own."""
    made = decoder()
    texts = [(at, json.dumps({"target": "a", "t": own}).encode()) for at, own in lines]
    return [made.decode(Line(at, text))[0].taken for at, text in texts]


def test_a_devices_clock_dates_a_backlog_and_may_restart():
    steady = [(1000 + n, 500 + n) for n in range(12)]
    backlog = [(1030, 512 + n / 10) for n in range(100)]
    times = taken([*steady, *backlog, (1031, 0.5), (1032, 1.5)])
    assert times[12:] == pytest.approx([*(1012 + n / 10 for n in range(100)), 1031, 1032])


def test_a_time_of_day_is_believed_only_if_it_is_nearly_ours():
    now, day = time.monotonic(), time.time()
    assert taken([(now, 1000 * (day - 1))]) == pytest.approx([now - 1], abs=0.1, rel=0)
    assert taken([(now, day - 30)]) == pytest.approx([now], abs=1e-3, rel=0)


def test_one_node_reads_a_shared_stream():
    shared = share(["tag=x serial:/dev/p", "file:{node}", "sensor=c udp:9"], ["a 1", "b,2", "c"])
    assert parse(shared["a 1"][0]).options == {"sensor": ["a 1", "b,2", "c"], "tag": ["x"]}
    assert (shared["b,2"], shared["c"]) == (["file:{node}"], ["file:{node}", "sensor=c udp:9"])
    assert share(["file:f"], ["a", "b"])["b"] == ["none"]


def test_a_package_adds_a_line_format(tmp_path, monkeypatch):
    (tmp_path / "acme-1.dist-info").mkdir()
    points = "[motefleet.line_formats]\nacme = acme_lines:Acme\nodd = acme_lines:Record\n"
    (tmp_path / "acme-1.dist-info/entry_points.txt").write_text(points)
    page = (DOCS / "hardware.md").read_text()
    (tmp_path / "acme_lines.py").write_text(page.split("```python\n")[1].split("```")[0])
    monkeypatch.syspath_prepend(tmp_path)
    (reading,) = decoder("format=ACME").decode(Line(0, b"RNG;west;dog;3410"))
    assert reading == Decoded(0, "west", "dog", {"range": 3.41}, {})
    assert read("RNG;west", "format=acme") == [GARBLED]
    assert read(LES, "format=acme") == [UNKNOWN_LINE]
    with pytest.raises(InputError, match="not a subclass of LineFormat"):
        parse("format=odd file:f")
