"""The verbs against a bare broker, which holds whatever a test puts there."""

import json

import pytest
from msgspec.json import encode

from motefleet.transport.topics import Topics
from motefleet.transport.wire import Control, Status
from motefleet_tools.introspect import payloads, traffic
from tests.brokers import repeating

NASTY = "a\x1b[2J\x07\x7f\x9b\u202e\nb"


def status(**fields):
    return encode(Status(protocol=1, boot="b", serial=1, state="idle", **fields))


@pytest.fixture
def ask(cli, mosquitto):
    return lambda line: cli(f"{line} --broker {mosquitto.address} --run r")


def test_control_characters_never_reach_the_terminal(ask, mosquitto, retain):
    messages = {
        "motefleet/r/status/%1B%5B2J": status(error=NASTY),
        "motefleet/r/sense/text": NASTY.encode() + b"\xff",
        "motefleet/r/sense/keys": encode({NASTY: [NASTY]}),
        "motefleet/r/sense/deep": b"[" * 400 + b"]" * 400,
        "motefleet/r/sense/deeper": b"[" * 100_000,
    }
    retain(mosquitto.address, messages)
    echo = "topic echo '#' -n 5 --timeout 120"
    for line in (echo, f"{echo} --json", "node list", "node info %1B%5B2J --spin-time 0.1"):
        with repeating(mosquitto.address, dict([*messages.items()][:1])):
            code, out, _ = ask(line)
        assert code == 0
        assert "[2J" in out
        assert out.replace("\n", "").isprintable()


def test_links_are_derived_from_statuses_though_nothing_is_sent(ask, mosquitto, retain):
    left = {"motefleet/r/status/a": status(sent={"a": 1, "b": 2}), "motefleet/r/status/b": b"?"}
    retain(mosquitto.address, left)
    assert ask("topic list").out == "/control\n/link/a/b\n/link/b/a\n/status/a\n/status/b\n"
    with repeating(mosquitto.address, left):
        assert ask("node list") == (0, "a\n", "warning: /status/b holds no readable status\n")
        assert json.loads(ask("node info a --json --spin-time 0.1").out)["peers"] == ["b"]
    code, _, err = ask("param get a seed --timeout 0.1")
    assert (code, err.splitlines()[-1]) == (1, "error: a: no answer within 0.1 s")


def test_what_is_published_is_echoed(cli, broker):
    where = f"--absolute --broker {broker.address}"
    assert cli(f"topic pub lab/door '{{open: [true, 2]}}' --once --retain {where}").status == 0
    assert cli(f"topic echo lab/door --field 'open[1]' -1 --timeout 120 {where}").out == "2\n---\n"


def test_following_ends_with_the_run(mosquitto, retain):
    topics = Topics("r")
    stop = encode(Control(protocol=1, key=1, serial=1, phase="stop"))
    retain(mosquitto.address, {topics.control: stop})
    heard = []
    for batch in traffic.follow(traffic.Channel(mosquitto.address, topics.control, topics)):
        heard += [payload for _, payload in batch]
        if (topics.control, stop) in batch:
            retain(mosquitto.address, {topics.control: b""})
    assert heard == [stop, b""]


def test_figures():
    found = traffic.figures([(10, 900), (10.5, 100), (12, 200)])
    assert found == (3, 1, 0.5, 1.5, 0.5, 150, 400, 100, 900)


@pytest.mark.parametrize(
    ("typed", "sent"),
    [("no", b"no"), ("", b""), ('{"a": 1.50}', b'{"a": 1.50}'), ("{a: [b]}", b'{"a":["b"]}')],
)
def test_only_yaml_in_brackets_is_rewritten(typed, sent):
    assert payloads.encode(typed) == sent


def test_long_values_are_cut():
    shown = payloads.as_yaml({"a": "abcd", "b": [1, 2, 3]}, payloads.Style(longest=2))
    assert shown == ["a: ab...", "b:", "- 1", "- 2", "- '...'"]
