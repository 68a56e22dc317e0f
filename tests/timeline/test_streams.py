"""A watcher on a lossy broker, against a list of all that a node published."""

import json
from random import Random

import pytest
from msgspec import json as codec

from motefleet.runtime.backlog import StreamBacklog
from motefleet.transport.topics import Topics
from motefleet.transport.wire import Backlog, Fetch
from motefleet_tools.timeline.gaps import Gaps
from motefleet_tools.timeline.streams import Streams

TOPICS = Topics("run")


def notice(number, t, incarnation=1):
    fields = {"type": "estimate", "target": "tag", "t": t, "seq": [incarnation, number]}
    return json.dumps(fields).encode()


def status(count, t, incarnation=1, began=0):
    fields = {"state": "idle", "incarnation": incarnation, "t": t, "began": began}
    return json.dumps(fields | {"report": {"notices": count}}).encode()


def reply(backlog, request):
    fetch, (oldest, oldest_t) = codec.decode(request, type=Fetch), backlog.oldest
    kept = backlog.fetch(fetch.first, fetch.end)
    about = {"key": 1, "stream": "notices", "incarnation": 1}
    return codec.encode(Backlog(**about, oldest=oldest, oldest_t=oldest_t, messages=kept))


@pytest.mark.parametrize("keep_s", [3600, 10])
@pytest.mark.parametrize("seed", range(10))
def test_each_message_comes_once_or_lies_in_a_gap(seed, keep_s):
    rng, backlog, streams = Random(seed), StreamBacklog(), Streams(TOPICS, ["notices"])
    got, away = [], rng.randrange(100)
    for now in range(300):
        passes = 0 if away <= now < away + 40 else 0.7 if now < 200 else 1
        sent = [(TOPICS.status("a"), status(backlog.count, now))] * (now % 5 == 0)
        if now < 200:
            backlog.add(payload := notice(backlog.count, now), 1, now, keep_s)
            sent += [(TOPICS.notice("track", "tag", "a"), payload)] * rng.choice([1, 1, 2])
        sent += [(TOPICS.backlog("a"), reply(backlog, ask)) for _, ask in streams.requests(now)]
        for message in (message for message in sent if rng.random() < passes):
            got += [json.loads(p)["t"] for t, p in streams.take(now, *message) if "/track/" in t]
        if now == 150:  # as when a recorder restarts
            saved, streams = streams.save(), Streams(TOPICS, ["notices"])
            streams.load(saved)
    missing, gaps = {*range(200)} - {*got}, streams.gaps()
    assert streams.complete
    assert len(got) == len({*got})
    assert bool(missing) == bool(gaps) == (keep_s == 10)
    assert all(any(gap.start <= t <= gap.end for gap in gaps) for t in missing)
    assert sum(gap.end - gap.start for gap in gaps) <= len(missing) + 3 * len(gaps)


def test_a_restart_makes_gaps_of_what_was_not_fetched_and_of_the_downtime():
    streams = Streams(TOPICS, ["notices"])
    streams.expect({"a": 0, "b": 0})
    streams.take(0, TOPICS.notice("track", "tag", "a"), notice(0, 1))
    streams.take(0, TOPICS.status("a"), status(9, 10))
    streams.take(1, TOPICS.status("a"), status(0, 60, incarnation=2, began=50))
    assert list(map(str, streams.gaps(70))) == [
        "0.0 to 70.0 s (no word from a, b)",
        "1.0 to 10.0 s (estimates that could not be fetched from a)",
    ]


def test_a_backlog_speaks_only_for_the_node_that_sent_it():
    streams, backlog = Streams(TOPICS, ["notices"]), StreamBacklog()
    backlog.add(notice(0, 1)[:-1] + b',"host":"b"}', 1, 1, 60)
    streams.take(0, TOPICS.status("a"), status(1, 2))
    ((_, request),) = streams.requests(0)
    ((topic, _),) = streams.take(0, TOPICS.backlog("a"), reply(backlog, request))
    assert topic == "motefleet/run/track/tag/a"


def test_a_backlog_is_bounded_by_its_bytes_too():
    backlog = StreamBacklog(10_000)
    for number in range(100):
        backlog.add(b'"%798d"' % number, 2, number, 3600)
    assert backlog.oldest == (180, 90)
    assert [int(json.loads(bytes(raw))) for raw in backlog.fetch(183, 187)] == [91, 92, 93]


def test_countless_gaps_are_joined_and_still_hold_every_span():
    gaps, starts = Gaps(), [10 * number + number % 7 for number in range(700)]
    for start in starts:
        gaps.add(start, start + 1, "{} was away", "a")
    found = gaps.until(10**6)
    assert len(found) == 500
    assert all(any(g.start <= start < start + 1 <= g.end for g in found) for start in starts)


def numbered(serial, count):
    return status(count, 5 * serial)[:-1] + b',"serial":%d}' % serial


@pytest.mark.parametrize(
    ("statuses", "withheld"),
    [
        ([(7, 40), (8, 44), (9, 44)], 0),  # it had handed over before the watcher came
        ([(7, 0), (8, 0), (20, 90), (21, 90)], 0),  # the broker's queue overflowed
        ([(7, 40), (8, 44), (9, 54)], 10),
    ],
)
def test_only_what_fails_to_come_between_two_statuses_hints_at_an_acl(statuses, withheld):
    streams = Streams(TOPICS, ["notices"])
    for serial, count in statuses:
        streams.take(0, TOPICS.status("a"), numbered(serial, count))
    assert streams.withheld() == {"a": withheld}


def test_what_follows_the_loss_of_the_broker_is_a_gap_until_the_node_is_heard_again():
    streams = Streams(TOPICS, ["notices"])
    streams.take(0, TOPICS.status("a"), status(0, 6))
    streams.cut_off()
    assert list(map(str, streams.gaps(30))) == ["5.0 to 30.0 s (no word from a)"]
    streams.take(1, TOPICS.status("a"), status(0, 30))
    assert streams.gaps(30) == []


def test_the_gaps_of_absent_nodes_last_only_while_they_are_in_the_layout():
    streams = Streams(TOPICS, ["notices"])
    streams.expect({"a": 0, "b": 0})
    streams.take(0, TOPICS.status("b"), status(0, 11))
    streams.take(0, TOPICS.status("b"), b"")
    streams.take(0, TOPICS.status("a"), status(0, 20))
    streams.expect({"a": 0, "c": 50})
    assert list(map(str, streams.gaps(70))) == [
        "10.0 to 25.0 s (no word from b)",
        "50.0 to 70.0 s (no word from c)",
    ]
