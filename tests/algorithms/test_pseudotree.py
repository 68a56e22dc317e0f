"""The tree that the agents build, whatever the order in which their messages arrive."""

from collections import deque
from itertools import combinations
from math import prod
from random import Random

import networkx as nx
import pytest
from networkx.algorithms.approximation import treewidth_min_fill_in

from motefleet.algorithms import Parameters
from motefleet.algorithms.pseudotree.agent import TreeAgent
from motefleet.algorithms.pseudotree.elimination import eliminate, separators
from motefleet.model import Different, Finite, Problem, Variable
from motefleet.model.view import local_views


def build(graph, seed=0):
    """Deliver from one random link at a time. Return the agents and the number of messages."""
    rng = Random(seed)
    names = {v: f"v{i}" for v, i in zip(graph, rng.sample(range(9999), len(graph)), strict=True)}
    graph = nx.relabel_nodes(graph, names)
    problem = Problem([Variable(n, Finite((0, 1, 2))) for n in graph], map(Different, graph.edges))
    views = local_views(problem, {name: name for name in graph}, seed)
    agents = {name: TreeAgent(view, Parameters(), rng) for name, view in views.items()}
    links, sent = {}, 0

    def post(sender, outbox):
        nonlocal sent
        for receiver, message in outbox:
            links.setdefault((sender, receiver), deque()).append(message)
            sent += 1

    for name, agent in agents.items():
        post(name, agent.start())
    while links:
        sender, receiver = link = rng.choice(list(links))
        batch = [(sender, links[link].popleft()) for _ in range(rng.randint(1, len(links[link])))]
        if not links[link]:
            del links[link]
        post(receiver, agents[receiver].receive(batch))
    return graph, agents, sent


def test_every_edge_joins_an_agent_to_an_ancestor(scale):
    for seed in range(scale(400, 20_000)):
        n = 1 + seed % 17
        graph, agents, _ = build(nx.gnm_random_graph(n, n * (2 + seed % 7) // 4, seed), seed)
        tree = nx.DiGraph((n, child) for n, agent in agents.items() for child in agent.children)
        tree.add_nodes_from(graph)
        assert nx.is_branching(tree)
        assert len(graph) - len(tree.edges) == nx.number_connected_components(graph)
        for name, agent in agents.items():
            assert [agent.parent] == (list(tree.pred[name]) or [None])
            subtree, ancestors = nx.descendants(tree, name) | {name}, nx.ancestors(tree, name)
            touched = nx.node_boundary(graph, subtree)
            assert touched <= ancestors
            assert list(agent.separator) == sorted(
                touched, key=lambda a: len(nx.ancestors(tree, a))
            )
        assert sum(len(agent.constraints) for agent in agents.values()) == len(graph.edges)


@pytest.mark.parametrize("graph", [nx.grid_2d_graph(6, 6), nx.barabasi_albert_graph(50, 2, 1)])
def test_it_is_about_as_narrow_as_networkx_makes_it(graph):
    width = max(len(agent.separator) for agent in build(graph)[1].values())
    assert width <= treewidth_min_fill_in(graph)[0] + 1


@pytest.mark.parametrize("shape", [nx.path_graph, nx.cycle_graph, nx.star_graph])
def test_messages_grow_about_as_the_graph_does(shape):
    assert build(shape(500))[2] < 20 * 500


def test_the_variable_that_adds_the_fewest_edges_and_then_has_the_least_table_goes_next():
    for seed in range(30):
        rng, graph = Random(seed), nx.relabel_nodes(nx.gnm_random_graph(14, 30, seed), str)
        sizes = {name: rng.randint(2, 4) for name in graph}
        for name, separator in list(eliminate(graph.adj, sizes, rng)):
            added = {
                n: [e for e in combinations(graph[n], 2) if e not in graph.edges] for n in graph
            }
            scores = {n: (len(added[n]), prod(map(sizes.get, graph[n]))) for n in graph}
            assert (scores[name], separator) == (min(scores.values()), set(graph[name])), seed
            graph.add_edges_from(added[name])
            graph.remove_node(name)
        assert not graph


def test_large_tables_get_several_tries_whatever_the_order_of_the_graph():
    def entries(found):
        return sum(6 ** (1 + len(above)) for above in dict(found).values())

    graph = dict(nx.relabel_nodes(nx.grid_2d_graph(7, 7), str).adj)
    sizes = dict.fromkeys(graph, 6)
    tries = [entries(eliminate(graph, sizes, Random(attempt))) for attempt in range(4)]
    tree = separators(graph, sizes)
    assert entries(tree) <= min(tries) < tries[0]
    assert separators(dict(reversed(graph.items())), sizes) == tree
