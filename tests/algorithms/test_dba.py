"""DBA's lock step, its moves and its termination detection."""

from collections import deque
from itertools import combinations
from random import Random

import networkx as nx
import pytest

from motefleet.algorithms.dba import Dba, DbaParameters, Done, Improve, Ok
from motefleet.model import Different, Finite, Problem, Variable
from motefleet.model.view import local_views
from motefleet_tools.api import load, simulate
from motefleet_tools.conformance import check
from motefleet_tools.conformance.instances import instance

VARIANTS = ["plain", "wp", "sp"]


def coloring(graph, colors, seed=0):
    names = dict(zip(graph, map(str, Random(seed).sample(range(1000), len(graph))), strict=True))
    variables = [Variable(name, Finite(tuple(range(colors)))) for name in names.values()]
    return Problem(variables, [Different((names[u], names[v])) for u, v in graph.edges])


def agents_of(problem, variant="plain", seed=0):
    views = local_views(problem, {agent: agent for agent in problem.agents}, seed).values()
    return {
        view.address: Dba(view, DbaParameters(variant), Random(f"{seed}/{view.address}"))
        for whole in views
        for view in whole.per_variable()
    }


def cycles(agents, limit):
    """Run on a perfect network, and yield each cycle's (sender, receiver, message)."""
    sent = [(name, *pair) for name, agent in agents.items() for pair in agent.start()]
    for _ in range(limit):
        if not sent:
            return
        yield sent
        batches = {}
        for sender, receiver, message in sent:
            batches.setdefault(receiver, []).append((sender, message))
        sent = [(n, *pair) for n, batch in batches.items() for pair in agents[n].receive(batch)]


def shuffled(agents, rng):
    """Deliver in any order that keeps each channel's, and yield what is sent."""
    channels = {}
    sent = [(name, *pair) for name, agent in agents.items() for pair in agent.start()]
    while True:
        for sender, receiver, message in sent:
            channels.setdefault((sender, receiver), deque()).append(message)
            yield sender, receiver, message
        if not channels:
            return
        sender, receiver = channel = rng.choice(list(channels))
        queue = channels[channel]
        batch = [(sender, queue.popleft()) for _ in range(rng.randint(1, len(queue)))]
        if not queue:
            del channels[channel]
        sent = [(receiver, *pair) for pair in agents[receiver].receive(batch)]


def values(agents):
    return {name: agent.value for name, agent in agents.items()}


@pytest.mark.parametrize("variant", VARIANTS)
def test_sends_two_messages_an_edge_a_cycle(variant):
    agents = agents_of(coloring(nx.wheel_graph(10), 3), variant)  # an odd rim needs four colours
    assert [len(sent) for sent in cycles(agents, 60)] == [2 * 18] * 60
    keys = {"nodes": 30, "edges": 150, "planted": False, "cycles": 40, "algo.variant": variant}
    result = simulate(load("coloring", keys, algorithm="dba"))
    assert (result.status, result.metrics.messages) == ("stopped", 2 * 150 * 40)


@pytest.mark.parametrize("variant", VARIANTS)
def test_says_done_only_once_solved_and_soon_after(variant, scale):
    for seed in range(scale(40, 1000)):
        rng = Random(seed)
        size = rng.randint(2, 24)
        graph = rng.choice([nx.path_graph(size), nx.random_labeled_tree(size, seed=seed)])
        problem = coloring(graph, rng.choice([2, 3]), seed)
        agents = agents_of(problem, variant, seed)
        since_solved = 0
        for sent in cycles(agents, 5000):
            solved = problem.violations(values(agents)) == 0
            assert solved or not (since_solved or any(type(m) is Done for *_, m in sent))
            since_solved += solved
        assert 0 < since_solved <= 3 * nx.diameter(graph) + 4


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_far_conflict_keeps_everybody_going(variant):
    for seed in range(10):
        agents = agents_of(coloring(nx.lollipop_graph(4, 15), 3, seed), variant, seed)
        assert not any(type(m) is Done for sent in cycles(agents, 100) for *_, m in sent)


@pytest.mark.parametrize("variant", VARIANTS)
def test_delays_change_no_step(variant):
    def steps(traffic):
        channels = {}
        for sender, receiver, message in traffic:
            channels.setdefault((sender, receiver), []).append(message)
        return {pair: [m for m in sent if type(m) is not Done] for pair, sent in channels.items()}

    for seed in range(8):
        problem = coloring(nx.petersen_graph(), 3, seed)
        prompt, late = agents_of(problem, variant, seed), agents_of(problem, variant, seed)
        expected = steps(message for sent in cycles(prompt, 5000) for message in sent)
        for pair, sent in steps(shuffled(late, Random(seed))).items():
            both = min(len(sent), len(expected[pair]))  # `done` may overtake the last steps
            assert sent[:both] == expected[pair][:both]
        assert values(late) == values(prompt)
        assert problem.violations(values(late)) == 0


def test_no_two_variables_of_a_constraint_move_at_once():
    moves = 0
    for seed in range(1, 800, 4):
        agents = agents_of(instance(seed), seed=seed)
        before = values(agents)
        for _ in cycles(agents, 20):
            moved = [name for name, value in values(agents).items() if value != before[name]]
            for one, other in combinations(moved, 2):
                assert not any(other in c.scope for c in agents[one].view.constraints)
            before, moves = values(agents), moves + len(moved)
    assert moves > 100


@pytest.mark.parametrize(
    ("variant", "name", "chances"),
    [
        ("plain", "a", [1, 1, 0]),
        ("plain", "b", [1, 0, 0]),
        ("wp", "a", [1, 0.3, 0]),
        ("wp", "b", [1, 0.3, 0]),
        ("sp", "a", [1, 1, 0.3]),
        ("sp", "b", [1, 0.3, 0.3]),
    ],
)
def test_who_moves_against_a_smaller_an_equal_and_a_greater_gain(variant, name, chances):
    problem = Problem([Variable(n, Finite((0, 1))) for n in "ab"], [Different(("a", "b"))])
    rival = "b" if name == "a" else "a"
    for gain, chance in enumerate(chances):
        moves = 0
        for seed in range(200):
            agent = agents_of(problem, variant, seed)[name]
            value = agent.value
            agent.start()
            agent.receive([(rival, Ok(rival, 0, 0, value)), (rival, Improve("a", 1, 0, gain))])
            moves += agent.value != value
        assert moves / 200 == pytest.approx(chance, abs=0.1 if 0 < chance < 1 else 0)


def test_only_a_change_here_or_next_door_costs_checks():
    agents = agents_of(coloring(nx.lollipop_graph(4, 8), 3))
    course = [
        (values(agents), {name: agent.meter.checks for name, agent in agents.items()})
        for _ in cycles(agents, 60)
    ][30:]
    still = {name for name in agents if len({held[name] for held, _ in course}) == 1}
    calm = {name for name in still if still >= agents[name].view.neighbors.keys()}
    assert len(calm) >= 5
    assert calm == {name for name in agents if course[5][1][name] == course[-1][1][name]}


def test_each_component_ends_by_itself():
    graph = nx.disjoint_union_all([nx.path_graph(9), nx.empty_graph(2), nx.complete_graph(4)])
    *_, last = cycles(agents_of(coloring(graph, 3)), 100)
    assert len(last) == 2 * 6
    result = simulate(load(coloring(graph, 4), {"net.jitter": 3}, algorithm="dba"))
    assert result.status == "solved"
    assert result.metrics.cycles < 200


def test_tracks_targets_that_see_many_sensors():
    result = simulate(load("tracking", {"targets": 25, "range": 60}, algorithm="dba"))
    assert result.status == "solved"
    assert len({sensor for chosen in result.assignment.values() for sensor in chosen}) == 75


@pytest.mark.parametrize("variant", ["wp", "sp"])
def test_the_variants_conform(variant, scale):
    for name in ("corners", "faults"):
        assert check("dba", name, overrides={"algo.variant": variant}, instances=scale(12, 1000))
