from math import inf
from random import Random

import pytest
from msgspec import Raw
from msgspec.structs import replace

from motefleet.transport import link as link_module
from motefleet.transport.link import Link, Stale, Timing
from motefleet.transport.wire import Frame

TIMING = Timing(ack_delay=1, first_timeout=4, least_timeout=4, most_timeout=16)


def make(incarnation=1, give_up=inf):
    return Link(7, incarnation, TIMING, give_up)


def carry(source, sink, now):
    """Deliver what `source` sends now; each end knows the other as "peer"."""
    frames = [frame for _, frame in source.flush(now)]
    return [bytes(raw) for frame in frames for raw in sink.receive("peer", frame, now)[1]]


@pytest.mark.parametrize("window", [3, 1024])
@pytest.mark.parametrize("seed", range(25))
def test_exactly_once_and_in_order_under_loss_delay_and_duplication(seed, window, monkeypatch):
    monkeypatch.setattr(link_module, "WINDOW", window)
    rng = Random(seed)
    loss = rng.choice([0, 0.2, 0.6])
    ends, sent, got, air = [make(), make()], [[], []], [[], []], []
    for now in range(100_000):
        for _, to, frame in [item for item in air if item[0] == now]:
            got[to] += map(bytes, ends[to].receive("peer", frame, now)[1])
        air = [item for item in air if item[0] > now]
        for side, end in enumerate(ends):
            for _ in range(rng.choice([0, 0, 1, 4]) if now < 40 else 0):
                sent[side].append(b"%d" % len(sent[side]))
                end.send("peer", Raw(sent[side][-1]))
            frames = end.flush(now)
            assert len(frames) <= 1
            for _, frame in frames * rng.choice([1, 1, 2]):
                if rng.random() >= loss:
                    air.append((now + rng.randint(1, 9), 1 - side, frame))
        if now > 40 and not air and all(end.deadline == inf for end in ends):
            break
    assert got == sent[::-1]
    assert all(end.deadline == inf and not end.flush(now + 1000) for end in ends)


def test_an_acknowledgement_rides_on_the_answer():
    a, b = make(), make()
    a.send("peer", Raw(b"1"))
    assert carry(a, b, 0) == [b"1"]
    assert not b.flush(0)
    b.send("peer", Raw(b"2"))
    ((_, frame),) = b.flush(0.5)
    assert (frame.ack, len(frame.data)) == (1, 1)


def test_a_restarted_peer_picks_up_where_the_old_one_left_off():
    a, old, new = make(), make(), make(incarnation=2)
    a.send("peer", Raw(b"1"))
    carry(a, old, 0)
    old.send("peer", Raw(b"3"))
    ((_, from_old),) = old.flush(0)
    a.receive("peer", from_old, 0)

    a.send("peer", Raw(b"2"))
    with pytest.raises(Stale):
        carry(a, new, 1)
    new.send("peer", Raw(b"4"))
    assert carry(new, a, 2) == [b"4"]
    assert carry(a, new, 30) == [b"2"]
    with pytest.raises(Stale):
        a.receive("peer", from_old, 31)


def test_giving_up_drops_the_queue_and_lets_the_peer_skip_the_gap():
    a, b = make(give_up=20), make()
    a.send("peer", Raw(b"1"))
    a.flush(0)
    a.flush(19)
    assert not a.given_up
    a.flush(20)
    assert (a.given_up, a.deadline) == (["peer"], inf)
    a.send("peer", Raw(b"2"))
    assert carry(a, b, 21) == [b"2"]


def test_the_queue_to_a_silent_peer_is_bounded(monkeypatch):
    monkeypatch.setattr(link_module, "MOST_KEPT", 2)
    a = make()
    a.send("peer", Raw(b"1"))
    a.send("peer", Raw(b"2"))
    with pytest.raises(OverflowError, match="peer, which does not answer"):
        a.send("peer", Raw(b"3"))


def test_a_slow_network_is_measured_and_not_flooded():
    a, b, air, copies = make(), make(), [], []
    for now in range(600):
        if now % 100 == 0:
            a.send("peer", Raw(b"1"))
            copies.append(0)
        for _, end, frame in [item for item in air if item[0] == now]:
            end.receive("peer", frame, now)
        for source, sink in ((a, b), (b, a)):
            for _, frame in source.flush(now):
                air.append((now + 20, sink, frame))
                copies[-1] += bool(frame.data)
    assert copies[0] > 2
    assert copies[1:] == [1] * 5


def sendings(link, until, start=0):
    """The times at which it sends messages to a silent peer, if woken only at its deadlines."""
    times, now = [], start
    while now <= until:
        times += [now for _, frame in link.flush(now) if frame.data]
        assert link.deadline > now
        now = link.deadline
    return times


def round_trip(a, b, start, seconds):
    """A message and its answer, which take this long together."""
    a.send("peer", Raw(b"?"))
    carry(a, b, start)
    b.send("peer", Raw(b"!"))
    carry(b, a, start + seconds)


def test_the_time_out_doubles_up_to_its_limit():
    a = make()
    a.send("peer", Raw(b"1"))
    assert sendings(a, 70) == [0, 4, 12, 28, 44, 60]


def test_it_gives_up_on_time_however_often_it_has_sent():
    a = make(give_up=21)
    a.send("peer", Raw(b"1"))
    assert sendings(a, 20) == [0, 4, 12]
    assert (a.deadline, a.given_up) == (21, [])


def test_it_waits_for_four_time_outs_before_it_gives_up():
    a = make(give_up=1)
    a.send("peer", Raw(b"1"))
    sendings(a, 15)
    assert (a.deadline, a.given_up) == (16, [])


def test_progress_starts_the_time_out_and_the_patience_afresh():
    a, b = make(give_up=30), make()
    a.send("peer", Raw(b"1"))
    ((_, first),) = a.flush(0)
    a.send("peer", Raw(b"2"))
    assert sendings(a, 12, start=1) == [1, 4, 12]
    b.receive("peer", replace(first, ms=0), 12)  # without a time, no round trip is measured
    carry(b, a, 13)
    assert sendings(a, 42, start=13) == [17, 25, 41]
    assert (a.deadline, a.given_up) == (43, [])


def test_an_acknowledgement_goes_alone_after_its_delay_and_then_all_is_quiet():
    a, b = make(give_up=20), make()
    for now in (0, 0.5):
        a.send("peer", Raw(b"1"))
        carry(a, b, now)
    assert (b.flush(0.9), b.deadline) == ([], 1)
    ((_, frame),) = b.flush(1)
    assert frame == Frame(key=7, inc=1, peer=1, ack=2, echo=1)
    a.receive("peer", frame, 1)
    assert (a.flush(99), b.flush(99), a.deadline, b.deadline, a.given_up) == ([], [], inf, inf, [])


@pytest.mark.parametrize(("seconds", "times"), [(1, [0, 4, 12]), (6, [0, 9]), (12, [0, 18])])
def test_the_time_out_is_one_and_a_half_round_trips_or_the_least(seconds, times):
    a, b = make(), make()
    round_trip(a, b, 50, seconds)
    assert a.round_trip == seconds
    a.send("peer", Raw(b"1"))
    assert [now - 100 for now in sendings(a, 120, start=100)] == times


@pytest.mark.parametrize(("peak", "half_life"), [(0.2, 0.5), (3, 3)])
def test_a_slow_round_trip_fades_with_time_and_with_each_sample(peak, half_life):
    a, b = make(), make()
    round_trip(a, b, 10, peak)
    for _ in range(8):
        round_trip(a, b, 10 + peak, 0)
    assert a.round_trip == pytest.approx(peak / 2)
    round_trip(a, b, 10 + peak, peak)
    round_trip(a, b, 10 + 2 * peak + 2 * half_life, 0)
    assert a.round_trip == pytest.approx(peak / 4 * 0.5 ** (1 / 8))


@pytest.mark.parametrize("wrong", [{"ack": 2}, {"echo": 5000}])
def test_an_answer_to_what_was_never_sent_changes_nothing(wrong):
    a = make()
    a.send("peer", Raw(b"1"))
    a.flush(0)
    a.receive("peer", Frame(7, 1, **wrong), 1)
    assert (a.round_trip, sendings(a, 12, start=1)) == (0, [4, 12])


@pytest.mark.parametrize(
    ("sizes", "counts"),
    [
        ([1] * 1030, [1024, 6]),
        ([2**19] * 2, [2]),
        ([2**19 + 1] * 2, [1, 1]),
        ([2**18] * 8, [4, 4]),
        ([2**21, 1], [1, 1]),
    ],
)
def test_a_frame_holds_a_window_and_a_mebibyte_or_else_one_message(sizes, counts):
    a, b = make(), make()
    for size in sizes:
        a.send("peer", Raw(b"1" * size))
    for turn, count in enumerate(counts):
        assert len(carry(a, b, 2 * turn)) == count
        carry(b, a, 2 * turn + 1)
    assert not a.flush(99)


def test_early_messages_are_kept_within_the_window_and_come_with_their_number(monkeypatch):
    monkeypatch.setattr(link_module, "WINDOW", 3)
    b, data = make(), tuple(Raw(b"%d" % number) for number in range(7))
    assert b.receive("peer", Frame(7, 1, seq=1, data=data[1:]), 0) == (0, [])
    assert b.receive("peer", Frame(7, 1, data=data[:1]), 0) == (0, list(data[:3]))
    assert b.receive("peer", Frame(7, 1, seq=5, data=data[5:6]), 0) == (3, [])
    assert b.receive("peer", Frame(7, 1, base=5), 0) == (5, [data[5]])


def test_a_restarted_peer_is_numbered_afresh_and_what_came_early_is_dropped():
    b, old, new = make(), Raw(b"1"), Raw(b"2")
    b.receive("peer", Frame(7, 1, data=(old,)), 0)
    b.receive("peer", Frame(7, 1, seq=2, data=(old,)), 0)
    assert b.receive("peer", Frame(7, 2, data=(new, new)), 1) == (0, [new, new])


def test_a_known_peer_always_has_room():
    a = make()
    a.send("peer", Raw(b"1"))
    assert (a.has_room("peer", 1), a.has_room("new", 1), a.has_room("new", 2)) == (
        True,
        False,
        True,
    )


def test_peers_that_are_idle_cost_a_flush_nothing(monkeypatch):
    a, b, looked_at = make(), make(), []
    assert a.deadline == inf
    a.send("peer", Raw(b"1"))
    carry(a, b, 0)
    carry(b, a, 1)
    a.flush(1)
    monkeypatch.setattr(Link, "_frame", lambda _self, peer, _now: looked_at.append(peer))
    assert (a.flush(2), looked_at) == ([], [])
