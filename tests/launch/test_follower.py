"""What a launcher believes of the time that nodes tell it."""

from msgspec import json

from motefleet.transport.topics import Topics
from motefleet.transport.wire import PROTOCOL, Revision, Status
from motefleet_tools.api import load
from motefleet_tools.launch.follower import Follower
from motefleet_tools.result.moving import TrackLog
from motefleet_tools.timeline.state import FleetState


def test_a_run_is_not_over_while_most_nodes_say_that_it_has_just_begun():
    scenario, topics = load("tracking-moving", {"grid": "2,2", "duration": 9000}), Topics("r")
    state, about = FleetState(scenario, topics), Revision(key=1, document={})
    follower = Follower(state, about, topics, None, TrackLog(scenario, True), None)

    def say(node, t):
        status = Status(protocol=PROTOCOL, boot=node, serial=1, state="idle", key=1, t=t)
        follower.on_status(node, status, json.encode(status))

    for node, t in (("s0", 5), ("s1", 5), ("s2", 5), ("s3", 9999)):
        say(node, t)
    assert not follower.over
    say("s2", 9999)
    assert follower.over
