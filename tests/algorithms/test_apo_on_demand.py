"""APO among moving targets, whose agents find each other through the sensors that they hold."""

from collections import deque
from random import Random

import networkx as nx
import pytest

from motefleet.algorithms.apo.messages import Evaluate
from motefleet.algorithms.apo.on_demand import (
    Defer,
    Link,
    Needs,
    OnDemandApo,
    OnDemandApoFlow,
    OpenView,
)
from motefleet.model import Subsets

EACH = pytest.mark.parametrize("kind", [OnDemandApo, OnDemandApoFlow])


def agents_of(kind, seen, held, priorities=None, mediators=None):
    """Each target needs two of the sensors that it sees. A sensor is a letter."""
    agents = {}
    for name, sensors in seen.items():
        holders = {s: tuple(n for n in held if s in held[n] and n != name) for s in sensors}
        priority, mediator = (priorities or {}).get(name, 1), (mediators or {}).get(name, "")
        domains, initial = {name: Subsets(tuple(sensors), 2)}, {name: tuple(held.get(name, ""))}
        view = OpenView(
            name, domains, initial, (), {}, needs=Needs(holders, 2, priority, mediator=mediator)
        )
        agents[name] = kind(view, kind.Params(), Random(1))
    return agents


def mediate(agents, short, lost=lambda receiver, message: False):
    """Run until silence, and return all that was sent. A sender learns of what is lost."""
    queue, sent = deque((short, *pair) for pair in agents[short].start()), []
    while queue:
        sender, receiver, message = queue.popleft()
        sent.append((sender, receiver, message))
        if lost(receiver, message):
            queue += ((sender, *pair) for pair in agents[sender].absent(receiver))
        else:
            queue += ((receiver, *pair) for pair in agents[receiver].receive([(sender, message)]))
        assert len(sent) < 500
    return sent


def can_serve(seen):
    graph = nx.Graph(((name, slot), s) for name in seen for slot in (0, 1) for s in seen[name])
    return len(nx.max_weight_matching(graph)) == 2 * len(seen)


@EACH
def test_a_newcomer_is_served_if_a_matching_exists_and_else_the_lowest_priority_is_not(kind):
    outcomes = []
    for seed in range(40):
        rng, sensors = Random(seed), "pqrstuvwx"
        held = {"a": "pq", "b": "rs", "c": "tu"}
        seen = {name: sorted({*held.get(name, ""), *rng.sample(sensors, 2)}) for name in "abcd"}
        agents = agents_of(kind, seen, held, {"d": 0.5})
        mediate(agents, "d")
        served = {name: agent.value for name, agent in agents.items() if agent.value}
        taken = [sensor for value in served.values() for sensor in value]
        assert len(set(taken)) == len(taken) == 2 * len(served), seed
        assert all({*value} <= {*seen[name]} for name, value in served.items()), seed
        assert list(served) == list("abcd" if can_serve(seen) else "abc"), seed
        assert not any(agent.busy for agent in agents.values()), seed
        if "d" not in served:
            assert not can_serve({name: seen[name] for name in agents["d"].core}), seed
        outcomes.append("d" in served)
    assert 10 < sum(outcomes) < 30


@EACH
@pytest.mark.parametrize(
    ("spare", "priority", "values"),
    [("rs", 1, ["pq", "rs"]), ("", 2, ["pq", ""]), ("", 0.5, ["", "pq"])],
)
def test_a_target_that_defers_to_a_higher_mediator_is_done_once_that_has_decided(
    kind, spare, priority, values
):
    agents = agents_of(
        kind, {"a": "pq", "z": "pq" + spare}, {"z": "pq"}, {"a": priority}, {"a": "z"}
    )
    sent = mediate(agents, "a")
    assert [(a, b, m.agents) for a, b, m in sent if isinstance(m, Defer)] == [("a", "z", ("a",))]
    assert ["".join(agent.value) for agent in agents.values()] == values
    assert [bool(agent.core) for agent in agents.values()] == [not value for value in values]
    assert not any(agent.busy for agent in agents.values())


@EACH
@pytest.mark.parametrize("unanswered", [Link, Evaluate, Defer])
def test_a_holder_that_stops_answering_keeps_its_sensors_and_nothing_is_proved(kind, unanswered):
    mediators = {"a": "z"} if unanswered is Defer else {}
    agents = agents_of(kind, {"a": "pq", "z": "pqrs"}, {"z": "pq"}, mediators=mediators)
    sent = mediate(agents, "a", lambda _, message: isinstance(message, unanswered))
    assert any(isinstance(message, unanswered) for *_, message in sent)
    assert [(a.value, a.core, a.busy) for a in agents.values()] == [
        ((), None, False),
        (("p", "q"), None, False),
    ]


@EACH
def test_a_target_that_defers_during_a_session_is_served_by_the_next(kind):
    seen = {"a": "tu", "b": "tuvw", "y": "pqrs", "z": "pq"}
    agents = agents_of(kind, seen, {"b": "tu", "y": "pq"}, mediators={"a": "z"})

    def a_starts(receiver, message):
        if (receiver, type(message)) == ("y", Evaluate):
            mediate(agents, "a")

    mediate(agents, "z", a_starts)
    assert ["".join(agent.value) for agent in agents.values()] == ["tu", "vw", "rs", "pq"]
    assert not any(agent.busy for agent in agents.values())
