import json
from itertools import pairwise

import pytest
from msgspec import to_builtins

from motefleet.tracking.messages import Estimate
from motefleet.transport.topics import Topics
from motefleet_tools.api import load
from motefleet_tools.bag.reader import Bag
from motefleet_tools.bag.run import Run
from motefleet_tools.dashboard import feed
from motefleet_tools.timeline.link_reader import LinkReader
from motefleet_tools.timeline.moment import MomentBuilder
from motefleet_tools.timeline.series import Timeline
from motefleet_tools.timeline.state import FleetState

TOPICS = Topics("r")


def control(phase, clock=0):
    message = {"protocol": 1, "key": 0, "serial": 1, "phase": phase, "clock": clock}
    return TOPICS.control, json.dumps(message).encode()


def status(node, serial, state="idle", boot="a", **report):
    message = {"protocol": 1, "boot": boot, "serial": serial, "state": state, "report": report}
    return TOPICS.status(node), json.dumps(message).encode()


def frame(seq, *messages, inc=1, base=0, sender="1", receiver="2"):
    data = [[receiver, sender, 0, 0, 0, message] for message in messages]
    return json.dumps({"key": 0, "inc": inc, "seq": seq, "base": base, "data": data}).encode()


@pytest.fixture
def state():
    state = FleetState(load("coloring", {"nodes": 6, "edges": 8}), TOPICS)
    state.feed(100, *control("run"))
    return state


def now(state):
    return MomentBuilder(state).build()


def moments(recording):
    return [moment for _, moment in Run(recording.bag).timeline("a test").moments]


def sent(recording):
    for _, _, payload in Bag(recording.bag).messages(["link/#"]):
        yield from json.loads(payload).get("data", ())


def test_resent_frames_count_once(recorded):
    run = recorded("coloring")
    assert moments(run)[-1].messages == run.result.metrics.messages < len(list(sent(run)))


def test_violated_edges_are_right_at_every_moment(recorded):
    run = recorded("coloring")
    edges = [constraint.scope for constraint in run.scenario.problem.constraints]
    for moment in moments(run):
        colors = moment.assignment
        assert set(moment.broken) == {(u, v) for u, v in edges if colors[u] == colors[v]}


def test_a_mediation_has_the_members_that_were_sent_accept(recorded):
    run, accepted = recorded("coloring"), {}
    for receiver, sender, *_, message in sent(run):
        if message["type"] == "accept!":
            accepted.setdefault((sender, message["session"]), set()).add(receiver)
    seen = {s.number: s for moment in moments(run) for s in moment.sessions}
    found = sorted((s.leader, sorted(s.members)) for s in seen.values() if s.members)
    assert found == sorted((leader, sorted(group)) for (leader, _), group in accepted.items())
    assert found
    assert all(session.start < session.end for session in seen.values())


def test_a_round_lasts_from_invite_to_end_without_those_who_decline(state):
    call = {"call": [0.0, "t1", "1", 4]}
    invites = [call | {"type": "round.invite", "target": name} for name in ("t2", "t3", "t2")]
    state.feed(101, TOPICS.link("2", "1"), frame(0, *invites))
    decline = call | {"type": "round.decline", "target": "t1", "member": "t3"}
    state.feed(102, TOPICS.link("1", "2"), frame(0, decline, sender="2", receiver="1"))
    (session,) = now(state).sessions
    assert (session.leader, session.members, session.start, session.end) == ("t1", ("t2",), 1, None)
    state.feed(103, TOPICS.link("2", "1"), frame(3, call | {"type": "round.end", "target": "t2"}))
    assert [session.end for session in now(state).sessions] == [3]
    assert now(state).sessions == ()


def test_the_link_reader_fills_gaps_and_follows_restarts():
    reader = LinkReader()

    def kinds(seq, names, **keys):
        payload = frame(seq, *({"type": name} for name in names), **keys)
        return "".join(message.kind for message in reader.read("1", "2", payload))

    assert [kinds(2, "c"), kinds(0, "abcd"), kinds(3, "d", base=3)] == ["c", "abd", ""]
    assert [kinds(0, "x", inc=2), kinds(4, "e")] == ["x", ""]


def test_a_node_is_dead_only_if_it_leaves_during_the_run(state):
    for node in "12":
        state.feed(101, *status(node, 1))
    state.feed(102, TOPICS.status("1"), b"")
    assert now(state).dead == ["1"]
    state.feed(103, *status("1", 1, boot="b"))
    state.feed(104, *control("stop"))
    state.feed(200, TOPICS.status("2"), b"")
    assert (now(state).dead, state.now) == ([], 4)


def test_what_makes_no_sense_changes_nothing(state):
    before = now(state)
    for topic in (TOPICS.control, TOPICS.status("1"), TOPICS.link("1", "2"), "motefleet/r/link"):
        for payload in (b"\xff", b"[]", b"[" * 9999, b'{"key":0,"inc":1,"data":[3]}'):
            state.feed(100, topic, payload)
    state.feed(100, *status("nobody", 1, values={"1": 0}))
    assert now(state) == before
    state.feed(100, *status("1", 1, values={"1": "mauve", "x": 0}))
    assert now(state).assignment == {}


def test_a_long_run_is_thinned_evenly_and_to_a_bounded_size(state, monkeypatch):
    timeline = Timeline(state, most=50)
    for serial in range(1, 3001):
        timeline.feed(100 + serial, *status("1", serial, values={"1": serial % 3}))
    timeline.sample()
    times = [moment.t for _, moment in timeline.moments]
    assert 20 <= len(times) <= 50
    assert (times[0], times[-1]) == (0, 3000)
    assert max(b - a for a, b in pairwise(times)) < 3000 / 10
    monkeypatch.setattr(feed, "MOST_BYTES", 2000)
    data = bytes(feed.Feed(state.scenario).frames(timeline.moments))
    assert len(data) <= 2000
    assert json.loads(data)[-1]["t"] == 3000


def test_no_sensor_is_shown_serving_two_moving_targets(recorded):
    shown = [[s for v in m.assignment.values() for s in v] for m in moments(recorded("moving"))]
    assert any(shown)
    assert all(len(set(sensors)) == len(sensors) for sensors in shown)


def test_targets_are_lost_in_a_time_from_which_no_message_came():
    scenario = load("tracking-moving", {"grid": "2,2", "size": "10,10", "targets": 1, "tick": 1})
    timeline = Timeline(FleetState(scenario, TOPICS))
    timeline.feed(0, *control("run"))
    for t in (1, 2, 60):
        estimate = Estimate("t0", t, 5, 5, 0, 0, 0.1, ("s0", "s1", "s2"), "s0")
        timeline.feed(t, "motefleet/r/track/t0/s0", json.dumps(to_builtins(estimate)).encode())
    timeline.sample()
    seen = [(moment.t, len(moment.places)) for _, moment in timeline.moments]
    assert seen[-3:] == [(2, 1), (5, 0), (60, 1)]
