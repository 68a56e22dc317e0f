from itertools import combinations, permutations
from random import Random

import networkx as nx
import pytest

from motefleet.algorithms.abt import Abt, AddLink, Backtracking, Nogood, Ok
from motefleet.model import Different, Finite, Problem, Subsets, Table, Variable
from motefleet.model.view import local_views
from motefleet_tools.api import InputError, load, simulate
from motefleet_tools.conformance import check


def started(name, edges, keep="relevant"):
    """One agent of a two-colouring of a, b, c and d, in that order, that has colour 0."""
    problem = Problem(
        [Variable(n, Finite((0, 1))) for n in "abcd"], [Different(tuple(e)) for e in edges]
    )
    view = local_views(problem, {n: n for n in "abcd"}, 1, "abcd")[name]
    agent = Abt(view, Backtracking(keep=keep), Random(1))
    agent.value = 0
    list(agent.start())
    return agent


def answer(agent, *batch):
    return list(agent.receive(batch))


def test_a_dead_end_goes_to_the_last_culprit():
    c = started("c", ["ac", "bc"])
    assert answer(c, ("a", Ok(0)), ("b", Ok(1))) == [("b", Nogood(1, {"a": 0}))]


def test_a_jump_passes_an_agent_that_is_not_needed():
    d = started("d", ["ad", "bd", "cd"])
    sent = answer(d, ("c", Ok(1)), ("b", Ok(1)), ("a", Ok(0)))
    assert sent[0] == ("b", Nogood(1, {"a": 0}))


@pytest.mark.parametrize("keep", ["relevant", "all"])
def test_of_a_nogood_and_a_constraint_the_one_that_ends_earlier_is_the_reason(keep):
    """Both rule out the only value of d."""
    variables = [Variable(n, Finite((0,))) for n in "abcde"]
    for ruled, stored in permutations(["a", "b", "c", "ab", "ac", "bc"], 2):
        rule = Table((*ruled, "d"), (), default=None)
        problem = Problem(variables, [rule, Table(("d", "e"), ())])
        view = local_views(problem, {n: n for n in "abcde"}, 1, "abcde")["d"]
        d = Abt(view, Backtracking(keep=keep), Random(1))
        list(d.start())
        sent = answer(d, *((n, Ok(0)) for n in ruled), ("e", Nogood(0, dict.fromkeys(stored, 0))))
        *rest, culprit = min(ruled, stored, key=lambda names: names[::-1])
        first = next(pair for pair in sent if isinstance(pair[1], Nogood))
        assert first == (culprit, Nogood(0, dict.fromkeys(rest, 0))), (ruled, stored)


def test_a_stranger_in_a_nogood_is_asked_for_a_link():
    b = started("b", ["ac", "bc"])
    assert answer(b, ("c", Nogood(0, {"a": 1}))) == [("a", AddLink(1)), ("c", Ok(1))]


def test_a_new_link_is_answered_only_if_it_assumes_wrongly():
    a = started("a", ["ad"])
    assert answer(a, ("b", AddLink(0)), ("c", AddLink(1))) == [("c", Ok(0))]
    assert answer(a, ("d", Nogood(0, {}))) == [("d", Ok(1)), ("b", Ok(1)), ("c", Ok(1))]


@pytest.mark.parametrize(("keep", "stored"), [("relevant", 0), ("all", 1)])
def test_the_sender_of_a_stale_nogood_is_told_the_value_again(keep, stored):
    b = started("b", ["ab", "bc"], keep)
    assert answer(b, ("a", Ok(1)), ("c", Nogood(0, {"a": 0}))) == [("c", Ok(0))]
    assert b.nogoods == stored


def test_the_empty_nogood_is_a_proof():
    a = started("a", ["ab"])
    assert answer(a, ("b", Nogood(0, {})), ("b", Nogood(1, {}))) == []
    assert a.core == ()


@pytest.mark.parametrize("keep", ["relevant", "all"])
@pytest.mark.parametrize("order", ["graph", "file"])
def test_two_colours_suffice_exactly_for_bipartite_graphs(keep, order, scale):
    seen = set()
    for seed in range(scale(12, 300)):
        graph = nx.gnm_random_graph(24, 20, seed)
        problem = Problem(
            [Variable(str(n), Finite((0, 1))) for n in graph],
            [Different((str(u), str(v))) for u, v in graph.edges],
        )
        keys = {"algo": {"keep": keep, "order": order}, "net": {"jitter": 5}}
        status = simulate(load(problem, keys, algorithm="abt", seed=seed)).status
        assert status == ("solved" if nx.is_bipartite(graph) else "unsatisfiable")
        seen.add(status)
    assert len(seen) == 2


def test_conforms_when_it_keeps_all_nogoods(scale):
    assert check("abt", "faults", overrides={"algo.keep": "all"}, instances=scale(60, 1000))


@pytest.mark.parametrize("algorithm", ["abt", "aas"])
def test_a_wide_all_different_costs_no_more_than_its_pairs(algorithm):
    names = [f"x{i}" for i in range(12)]
    variables = [Variable(name, Finite(tuple(range(12)))) for name in names]
    wide, pairs = (
        simulate(load(Problem(variables, map(Different, scopes)), algorithm=algorithm))
        for scopes in ([tuple(names)], combinations(names, 2))
    )
    assert wide.status == pairs.status == "solved"
    assert wide.metrics.nccc <= pairs.metrics.nccc


@pytest.mark.parametrize("algorithm", ["abt", "aas"])
def test_only_sets_too_many_to_list_are_refused(algorithm):
    def target(sensors):
        return Problem([Variable("t", Subsets(tuple(map(str, range(sensors))), 3))], [])

    assert simulate(load(target(35), algorithm=algorithm)).status == "solved"
    with pytest.raises(InputError, match="'t' has more than 100,000 sets"):
        load(target(200), algorithm=algorithm)
