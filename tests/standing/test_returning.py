"""A watcher that comes back after the run has been updated, or stopped and launched anew."""

from contextlib import closing
from functools import partial

import pytest
from msgspec import json
from msgspec.structs import replace

from motefleet.transport.topics import Topics
from motefleet.transport.wire import PROTOCOL, Backlog, Control, Revision, Status
from motefleet_tools.api import load
from motefleet_tools.launch.monitor import Monitor, RunFailed
from motefleet_tools.launch.operate import stop_run
from motefleet_tools.launch.parts import revision_of
from motefleet_tools.launch.standing import StandingRun, find_run
from motefleet_tools.timeline.state import FleetState
from tests.brokers import repeating
from tests.support import Watcher, retained, until

TOPICS = Topics("site")
NODES = ["s0", "s1", "s2", "s3"]


@pytest.fixture(scope="module")
def scenario():
    return load("tracking-moving", {"grid": "2,2", "size": "10,10", "duration": "forever"})


def statuses(**fields):
    status = json.encode(Status(protocol=PROTOCOL, boot="b", serial=1, state="idle", **fields))
    return {TOPICS.status(node): status for node in NODES}


def test_a_launcher_says_nothing_to_the_nodes_of_a_later_run(mosquitto, scenario):
    about = revision_of(scenario, Revision(key=7, standing=True, document={}))
    monitor = Monitor(FleetState(scenario), about, mosquitto.address, TOPICS, (), None)
    listen = partial(monitor.listen, 0.01)
    with closing(monitor.session):
        until(lambda: listen() or monitor.session.connected)
        monitor.begin("run")
        mosquitto.close()
        mosquitto.revive()
        watcher = Watcher(mosquitto.address)
        with closing(watcher), repeating(mosquitto.address, statuses(key=8)):
            lost = pytest.warns(match="lost the broker")
            with lost, pytest.raises(RunFailed, match="another run named 'site'"):
                until(listen)
            watcher.poll()
    assert {TOPICS.kind_of(topic) for topic, _ in watcher.seen} == {"status"}


def test_the_nodes_update_counts_where_the_broker_has_an_older_one(mosquitto, scenario):
    old = revision_of(scenario, Revision(key=7, standing=True, document={}))
    kept = json.Decoder(Backlog).decode(
        b'{"key":7,"stream":"scenario","messages":[%b]}' % json.encode(replace(old, revision=1))
    )
    replies = {TOPICS.backlog(node): json.encode(kept) for node in NODES}
    said = statuses(key=7, revision=1) | replies | {TOPICS.scenario: json.encode(old)}
    with repeating(mosquitto.address, said):
        assert find_run(mosquitto.address, TOPICS).revision == 1


def test_stop_clears_the_word_of_a_launcher_that_is_dead(mosquitto, scenario):
    about = revision_of(scenario, Revision(key=7, standing=True, document={}))
    with closing(Watcher(mosquitto.address)) as restorer:
        word = json.encode(Control(protocol=PROTOCOL, key=7, serial=5, phase="run"))
        restorer.session.publish(TOPICS.control, word, retain=True)
    stop_run(StandingRun(about, {}, launcher=True), mosquitto.address, TOPICS)
    assert TOPICS.control not in retained(mosquitto.address)
