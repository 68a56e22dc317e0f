from itertools import combinations, product
from random import Random
from statistics import mean

import networkx as nx
import pytest
from pysat.solvers import Solver

from motefleet.algorithms.awc import Awc, AwcAp, MultiAwc
from motefleet.algorithms.awc.choice import Chooser
from motefleet.algorithms.awc.literals import Ban
from motefleet.algorithms.awc.messages import News, Nogood, Ok, Stand
from motefleet.algorithms.awc.store import Store
from motefleet.model import (
    Capacity,
    Different,
    Disjoint,
    Finite,
    LocalView,
    Problem,
    Subsets,
    Table,
    Variable,
)
from motefleet.model.meter import Meter
from motefleet_tools.api import load, simulate
from motefleet_tools.conformance.instances import brute_force

EACH = pytest.mark.parametrize("algorithm", ["awc", "multi-awc", "awc-ap"])
COLORS = Finite(("red", "blue"))


def agent(kind, address, initial, constraints, domain=COLORS):
    others = {n: domain for c in constraints for n in c.scope if n not in initial}
    view = LocalView(address, dict.fromkeys(initial, domain), initial, tuple(constraints), others)
    return kind(view, kind.Params(), Random(1))


def ok(*atoms, priority=0):
    return Ok(Stand(atoms, priority))


def run(problem, algorithm, seed, keys=None):
    """The limit turns a livelock into a failure."""
    keys = {"cycles": 20_000} | (keys or {})
    return simulate(load(problem, keys, algorithm=algorithm, seed=seed))


def verdict(satisfiable):
    return "solved" if satisfiable else "unsatisfiable"


def colorable(problem):
    number = {name: 3 * index + 1 for index, name in enumerate(problem.variables)}
    clauses = [[first, first + 1, first + 2] for first in number.values()]
    for edge, color in product(problem.constraints, range(3)):
        clauses.append([-(number[name] + color) for name in edge.scope])
    with Solver(bootstrap_with=clauses) as solver:
        return solver.solve()


def enough_sensors(problem):
    graph = nx.DiGraph()
    for name, variable in problem.variables.items():
        graph.add_edge("source", ("target", name), capacity=variable.domain.size)
        for sensor in variable.domain.items:
            graph.add_edge(("target", name), ("sensor", sensor))
            graph.add_edge(("sensor", sensor), "sink", capacity=1)
    need = sum(variable.domain.size for variable in problem.variables.values())
    return nx.maximum_flow_value(graph, "source", "sink") == need


def crowd(targets, sensors):
    """Targets that all see the same sensors."""
    domain = Subsets(tuple(f"s{index}" for index in range(sensors)), 3)
    names = [f"t{index}" for index in range(targets)]
    return Problem([Variable(n, domain) for n in names], map(Disjoint, combinations(names, 2)))


def test_a_resolvent_is_learnt_and_links_its_variables():
    # The path a - c - b in two colours. At equal priority, a is highest and c lowest.
    b = agent(Awc, "b", {"b": "blue"}, [Different(("b", "c"))])
    c = agent(Awc, "c", {"c": "red"}, [Different(("a", "c")), Different(("b", "c"))])
    assert b.start() == [("c", ok("blue"))]
    assert c.start() == [("a", ok("red")), ("b", ok("red"))]

    # c has no colour left. It tells both why, and rises above them.
    out = c.receive([("a", ok("red")), ("b", ok("blue"))])
    nogood, risen = Nogood((("a", "red"), ("b", "blue"))), ok(c.value, priority=1)
    assert out == [("a", nogood), ("b", nogood), ("a", risen), ("b", risen)]

    # b introduces itself to a, and gives way once it hears that a is still red.
    assert b.receive([("c", nogood)]) == [("a", ok("blue"))]
    assert b.receive([("a", ok("red"))]) == [("c", ok("red")), ("a", ok("red"))]
    assert b.nogoods == 1


def test_a_repeated_resolvent_waits_until_the_view_changes():
    c = agent(Awc, "c", {"c": "red"}, [Different(("a", "c")), Different(("b", "c"))])
    c.start()
    c.receive([("a", ok("red")), ("b", ok("blue"))])
    assert c.receive([("a", ok("red", priority=2)), ("b", ok("blue", priority=2))]) == []
    c.receive([("b", ok("red", priority=2))])
    assert c.value == "blue"


def test_a_nogood_that_is_out_of_date_on_arrival_is_kept():
    b = agent(Awc, "b", {"b": "blue"}, [Different(("b", "c"))])
    b.start()
    b.receive([("a", ok("blue")), ("c", Nogood((("a", "red"), ("b", "blue"))))])
    assert b.value == "blue"
    b.receive([("a", ok("red"))])
    assert b.value == "red"


def test_a_targets_resolvent_names_only_the_sensors_that_it_must():
    rules = [Disjoint(("a", "c")), Disjoint(("b", "c"))]
    c = agent(Awc, "c", {"c": ("p", "q")}, rules, Subsets(tuple("pqrs"), 2))
    c.start()
    out = c.receive([("a", ok("p", "q")), ("b", ok("r", "s"))])
    # Three of its four sensors taken are enough, and it blames the higher target first.
    nogoods = {message.literals for _, message in out if isinstance(message, Nogood)}
    assert nogoods == {(("a", "p"), ("a", "q"), ("b", "r"))}


def test_multi_awc_settles_its_own_variables_and_then_sends_one_message_an_agent():
    edges = [("x:q", "y:q"), ("u:p", "x:q"), ("v:p", "y:q"), ("y:q", "z:r")]
    q = agent(MultiAwc, "q", {"x:q": "red", "y:q": "red"}, [Different(edge) for edge in edges])
    red, blue = Stand(("red",), 0), Stand(("blue",), 0)
    assert dict(q.start()) == {"p": News({"x:q": red, "y:q": blue}), "r": News({"y:q": blue})}
    assert sorted(q.receive([("p", News({"u:p": red, "v:p": blue}))])) == [
        ("p", News({"x:q": blue, "y:q": red})),
        ("r", News({"y:q": red})),
    ]


def test_an_agent_with_one_priority_rises_only_when_it_has_no_local_solution():
    edges = [("x:q", "y:q"), ("u:p", "y:q"), ("v:p", "x:q")]
    q = agent(AwcAp, "q", {"x:q": "red", "y:q": "blue"}, [Different(edge) for edge in edges])
    red, blue = Stand(("red",), 0), Stand(("blue",), 0)
    q.start()
    # y has no colour left, and multi-AWC would raise it. Here x makes room, and p is not troubled.
    assert list(q.receive([("p", News({"u:p": blue}))])) == [("p", News({"x:q": blue, "y:q": red}))]

    ((_, news),) = q.receive([("p", News({"v:p": blue}))])
    assert news.nogoods == ((("u:p", "blue"), ("v:p", "blue")),)
    assert [stand.priority for stand in news.stands.values()] == [1, 1]
    assert q.values["x:q"] != q.values["y:q"]


def test_the_store_finds_what_a_scan_of_all_nogoods_finds():
    rng, store, nogoods, held = Random(1), Store("me", Meter()), [], {}
    for _ in range(300):
        because = tuple((name, rng.randrange(3)) for name in rng.sample("abcde", rng.randrange(4)))
        nogoods.append(Ban((rng.randrange(3),), because))
        store.add((*because, ("me", *nogoods[-1].atoms)))
        for name in rng.choices("abcde", k=2):
            held[name] = tuple(rng.sample(range(3), rng.randint(1, 2)))
            store.moved(name, held[name])
        true = [ban for ban in nogoods if all(a in held.get(n, ()) for n, a in ban.because)]
        assert sorted(store.bans()) == sorted(true)


def test_choices_and_resolvents_agree_with_listing_the_sets():
    def broken(bans, value):
        return sum(set(ban.atoms) <= set(value) for ban in bans)

    dead_ends = 0
    for seed in range(300):
        rng = Random(seed)
        domain = Subsets(tuple("pqrstu"), rng.randint(1, 4))
        groups = [rng.sample(domain.items, rng.randint(1, domain.size)) for _ in range(20)]
        bans = [Ban(tuple(sorted(group)), ((f"v{i}", 0),)) for i, group in enumerate(groups)]
        binding = bans[: rng.randrange(16)]
        chooser = Chooser(domain, Meter(), rng)
        chosen = chooser.choose(binding, bans, domain.sample(rng))
        if allowed := [value for value in domain if not broken(binding, value)]:
            assert tuple(sorted(chosen)) in allowed
            assert broken(bans, chosen) == min(broken(bans, value) for value in allowed)
        else:
            assert chosen is None
            nogood = chooser.resolvent(binding)
            used = [ban for ban in binding if ban.because[0] in nogood]
            assert all(broken(used, value) for value in domain)
            dead_ends += 1
    assert 50 < dead_ends < 250


def test_where_only_single_items_are_banned_a_set_is_chosen_without_search():
    for seed in range(20):
        rng, meter = Random(seed), Meter()
        domain = Subsets(tuple("abcdefghijkl"), 4)
        prices = {item: rng.randint(1, 3) for item in domain.items}
        bans = [Ban((item,), ()) for item, price in prices.items() for _ in range(price)]
        chosen = Chooser(domain, meter, rng).choose([], bans, ())
        assert sum(map(prices.get, chosen)) == sum(sorted(prices.values())[:4])
        assert meter.checks == 12 + 12 + 4  # each item, each price, and each item that is taken


def test_of_equally_good_sets_it_keeps_the_most_of_the_one_it_holds():
    domain = Subsets(tuple("abcdefgh"), 3)
    chooser, ban = Chooser(domain, Meter(), Random(1)), Ban(("a",), ())
    chosen = {frozenset(chooser.choose([ban], [], ("a", "b", "c"))) for _ in range(60)}
    assert chosen == {frozenset(("b", "c", other)) for other in "defgh"}


@EACH
@pytest.mark.parametrize("net", [{}, {"jitter": 5}], ids=["in step", "jitter"])
def test_agrees_with_a_sat_solver(algorithm, net, scale):
    nodes, answers = scale(16, 22), set()
    graph = {"nodes": nodes, "edges": round(2.1 * nodes), "planted": False, "agents": 5}
    for seed in range(scale(5, 40)):
        expected = verdict(colorable(load("coloring", graph, seed=seed).problem))
        assert run("coloring", algorithm, seed, graph | {"net": net}).status == expected, seed
        answers.add(expected)
    assert len(answers) == 2


@EACH
def test_sets_under_any_constraints_agree_with_brute_force(algorithm, scale):
    """Not all who see one item are rivals here, so a careless count would refute too much."""
    for seed in range(scale(150, 3000)):
        rng = Random(seed)
        domains = {}
        for name in "abcde":
            sets = Subsets(tuple(rng.sample("pqrstu", 4)), rng.choice([0, 1, 2, 2, 2]))
            domains[name] = Finite(tuple(sets)) if rng.random() < 0.2 else sets
        rules = [Disjoint(tuple(rng.sample("abcde", rng.choice([2, 2, 3])))) for _ in range(4)]
        rules.append(Different(tuple(rng.sample("abcde", 2))))
        if seed % 3 == 2:
            limited = tuple(rng.sample("abcde", 4))
            rules[:3] = [Capacity(limited, item=i, limit=rng.randint(1, 2)) for i in "pqrs"]
        scope = tuple(rng.sample("abcde", rng.randint(1, 3)))
        rows = [(row, 0) for row in product(*(domains[n] for n in scope)) if rng.random() < 0.7]
        rules.append(Table(scope, tuple(rows), default=None))
        problem = Problem([Variable(n, d, rng.choice("xyz")) for n, d in domains.items()], rules)
        keys = {"net.jitter": seed % 2 * 3, "algo.counting": seed % 3 > 0}
        expected = verdict(brute_force(problem) is not None)
        assert run(problem, algorithm, seed, keys).status == expected, seed


@EACH
@pytest.mark.parametrize("targets", [22, 45, 59])
def test_tracking_agrees_with_maximum_flow(algorithm, targets, scale):
    for seed in range(scale(4, 100)):
        keys = {"targets": targets, "net.jitter": seed % 2 * 3}
        expected = verdict(enough_sensors(load("tracking", keys, seed=seed).problem))
        assert run("tracking", algorithm, seed, keys).status == expected, seed


def test_tracking_on_a_real_testbed(corpus):
    keys = {"sensors": str(corpus / "layouts/iotlab_rennes.csv"), "range": 2, "targets": 30}
    for seed in range(6):
        expected = verdict(enough_sensors(load("tracking", keys, seed=seed).problem))
        assert run("tracking", "awc", seed, keys).status == expected, seed


@EACH
@pytest.mark.parametrize(("targets", "status"), [(11, "solved"), (12, "unsatisfiable")])
def test_rivals_for_35_sensors_list_no_triples(algorithm, targets, status, monkeypatch):
    monkeypatch.setattr(Subsets, "__iter__", lambda _: pytest.fail("listed the triples"))
    assert run(crowd(targets, 35), algorithm, 1).status == status


def test_counting_only_shortens_a_proof():
    plain = {"algo.counting": False}
    counted, resolved = run(crowd(3, 7), "awc", 1), run(crowd(3, 7), "awc", 1, plain)
    assert counted.status == resolved.status == "unsatisfiable"
    assert counted.metrics.cycles < resolved.metrics.cycles

    keys = {"targets": 59}
    counted, resolved = run("tracking", "awc", 0, keys), run("tracking", "awc", 0, keys | plain)
    assert counted.metrics.nogoods > 0
    assert counted.status == "solved"
    assert counted.assignment == resolved.assignment
    assert counted.metrics.messages == resolved.metrics.messages


def test_takes_no_more_cycles_than_the_published_awc(scale):
    # Mailler and Lesser (2006), table 1: 41.3 cycles at 30 nodes and 69 edges.
    runs = [run("coloring", "awc", s, {"nodes": 30, "edges": 69}) for s in range(scale(15, 100))]
    assert {result.status for result in runs} == {"solved"}
    assert mean(result.metrics.cycles for result in runs) < 1.5 * 41.3


def test_multi_awc_takes_fewer_cycles_than_virtual_agents(scale):
    nodes = scale(50, 100)
    keys = {"nodes": nodes, "agents": nodes // 10, "edges": round(2.7 * nodes)}
    cycles = {}
    for algorithm in ("awc", "multi-awc"):
        runs = [run("coloring", algorithm, seed, keys) for seed in range(scale(4, 20))]
        assert {result.status for result in runs} == {"solved"}
        cycles[algorithm] = mean(result.metrics.cycles for result in runs)
    assert cycles["multi-awc"] < cycles["awc"]
