from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import combinations, permutations, product
from math import inf
from random import Random

import pytest
from msgspec import json
from pysat.formula import IDPool
from pysat.solvers import Solver

from motefleet.algorithms.aas import Aas
from motefleet.algorithms.aas.boxes import positions
from motefleet.algorithms.aas.history import Standing, recency
from motefleet.algorithms.aas.messages import Accepted, Nogood, Ok, Proposal, Solution, unpack
from motefleet.algorithms.abt import Backtracking
from motefleet.model import Different, Finite, Problem, Table, Variable
from motefleet.model.private import private_views
from motefleet.transport.session import Session
from motefleet_tools.api import launch, load, simulate
from motefleet_tools.conformance import check
from motefleet_tools.launch.local_broker import LocalBroker


def views_of(problem, order=()):
    return private_views(problem, {agent: agent for agent in problem.agents}, 1, order)


def scattered(seed, size, values, count):
    """Tables of arity 1 to 3. Agents own any number of variables, and hold any constraints."""
    rng = Random(seed)
    agents = [f"a{i}" for i in range(size)]
    domain = Finite(tuple(range(values)))
    variables = [Variable(f"x{i}", domain, rng.choice(agents)) for i in range(size)]
    tables = []
    for _ in range(count):
        scope = tuple(v.name for v in rng.sample(variables, rng.choice([1, 2, 2, 2, 2, 2, 3, 3])))
        rows = product(domain, repeat=len(scope))
        tables.append(Table(scope, tuple((row, None) for row in rows if rng.random() < 0.3)))
    holders = {i: rng.choice(agents) for i in range(count) if seed % 3 and rng.random() < 0.7}
    return Problem(variables, tables, agents=agents, holders=holders)


def satisfiable(problem):
    atom = IDPool().id
    with Solver() as solver:
        for name, variable in problem.variables.items():
            solver.add_clause([atom((name, value)) for value in variable.domain])
        for table in problem.constraints:
            for row, _ in table.rows:
                solver.add_clause([-atom(pair) for pair in zip(table.scope, row, strict=True)])
        return solver.solve()


@pytest.mark.parametrize(
    ("newer", "older"),
    [
        pytest.param([(1, 0)], [(2, 9)], id="the earlier agent"),
        pytest.param([(1, 1)], [(1, 0)], id="the higher counter"),
        pytest.param([(1, 0), (2, 0)], [(1, 0)], id="longer than its prefix"),
        pytest.param([(1, 1)], [(1, 0), (2, 7), (3, 7)], id="the first difference decides"),
        pytest.param([(0, 3), (1, 0)], [(0, 3), (2, 5)], id="the earlier agent, further on"),
        pytest.param([(1, 0)], [], id="anything against nothing"),
    ],
)
def test_the_papers_order_of_histories(newer, older):
    assert recency(newer) > recency(older)


def test_the_order_of_arrival_does_not_matter():
    fallen = [Proposal("f0", ((0, 0),)), Proposal("30", ((0, 0), (1, 0)))]
    standing = [Proposal("f", ((0, 1),)), Proposal("3", ((0, 1), (2, 0)))]
    for arrivals in permutations(fallen + standing):
        known = Standing()
        for proposal in arrivals:
            known.hear("x", proposal)
        assert [p for p in fallen + standing if known.stands("x", p)] == standing
        assert (known.box(3), known.box(2), known.box(0)) == ({"x": 3}, {"x": 15}, {})
        assert known.blame({"x": 0b10000}) == {"x": standing[0]}
        assert known.blame({"x": 0b00100}) == {"x": standing[1]}


def test_a_constraint_goes_to_its_holder_or_else_to_its_last_variable():
    variables = [Variable(name, Finite((0, 1))) for name in "abcd"]
    ab, bc, ac = (Different(tuple(pair)) for pair in ("ab", "bc", "ac"))
    views = views_of(Problem(variables, [ab, bc, ac], holders={2: "judge"}), "cbad")
    held = {agent: view.constraints for agent, view in views.items()}
    assert held == {"a": (ab,), "b": (bc,), "c": (), "d": (), "judge": (ac,)}
    assert views["b"].team.agents == ("b", "a", "judge")
    assert views["b"].team.sharers == {"b": (0, 1), "c": (0, 2)}
    assert list(views["b"].neighbors) == ["c"]
    assert views["c"].team is None
    assert not views["judge"].domains


def test_a_negotiation_over_a_variable_that_neither_side_owns():
    def only(*allowed):
        return Table(("x",), tuple(((value,), 0) for value in allowed), default=None)

    variables = [Variable("x", Finite((0, 1, 2, 3)))]
    views = views_of(Problem(variables, [only(0, 1, 2), only(1, 2, 3)], holders={0: "p", 1: "q"}))
    p, q, x = (Aas(views[name], Backtracking(), Random(1)) for name in "pqx")
    offer = Ok({"x": Proposal("7", ((0, 0),))})
    assert list(p.start()) == [("q", offer)]
    assert list(q.start()) == [("p", Accepted({"x": "e"}))]
    assert list(q.receive([("p", offer)])) == []
    ending = dict(p.receive([("q", Accepted({"x": "e"}))]))
    assert ending == {"q": Solution({}), "x": Solution({"x": "6"})}
    x.values["x"] = 3
    assert list(x.receive([("p", ending["x"])])) == []
    assert (p.values, q.values, x.values) == ({}, {}, {"x": 1})


def sharing_x():
    """Agents p and q, which have each started and allow x the values from 0 to 6."""
    rule = Table(("x",), (((7,), None),))
    problem = Problem(
        [Variable("x", Finite(tuple(range(8))))], [rule] * 2, holders={0: "p", 1: "q"}
    )
    agents = [Aas(views_of(problem)[name], Backtracking(keep="all"), Random(1)) for name in "pq"]
    assert all(list(agent.start()) for agent in agents)
    return agents


@pytest.mark.parametrize(("sender", "ends"), [("p", True), ("another team's root", False)])
def test_only_its_own_teams_solution_ends_an_agents_search(sender, ends):
    _, q = sharing_x()
    assert list(q.receive([(sender, Solution({}))])) == []
    answers = [type(m) for _, m in q.receive([("p", Ok({"x": Proposal("80", ((0, 0),))}))])]
    assert answers == ([] if ends else [Nogood])


def test_comparing_a_nogood_with_each_stored_one_is_counted():
    def checks(*nogoods):
        before = p.meter.checks
        list(p.receive([("q", nogood) for nogood in nogoods]))
        return p.meter.checks - before

    p, _ = sharing_x()
    nogoods = [Nogood({"x": mask}, {}, {}) for mask in ("7e", "7d", "7b")]
    checks(*nogoods)
    assert checks(nogoods[0]) == checks() + 3


def hostile_run(problem, keep, rng):
    """Deliver in any order that keeps each channel's, some channels a thousand times as slowly."""
    views = views_of(problem).values()
    agents = {v.address: Aas(v, Backtracking(keep=keep), Random(rng.random())) for v in views}
    channels = {(None, name): [None] for name in agents}
    speed = {pair: 1000 ** rng.random() for pair in product([None, *agents], agents)}
    sent = []
    while channels and all(agent.core is None for agent in agents.values()):
        ready = [c for c in channels if c[0] is None or (None, c[1]) not in channels]
        sender, name = channel = rng.choices(ready, [speed[c] for c in ready])[0]
        message = channels[channel].pop(0)
        if not channels[channel]:
            del channels[channel]
        agent = agents[name]
        for to, reply in agent.start() if sender is None else agent.receive([(sender, message)]):
            channels.setdefault((name, to), []).append(reply)
            sent.append(reply)
    return agents.values(), sent


def solutions_of(problem):
    for values in product(*(variable.domain for variable in problem.variables.values())):
        assignment = dict(zip(problem.variables, values, strict=True))
        if all(c.cost([assignment[n] for n in c.scope]) != inf for c in problem.constraints):
            yield assignment


@pytest.mark.parametrize("keep", ["relevant", "all"])
def test_under_any_delays_no_nogood_loses_a_solution_and_the_last_box_holds_only_those(keep, scale):
    def sets(packed):
        return {n.partition(":")[0]: list(positions(v)) for n, v in unpack(packed).items()}

    checked = 0
    for seed in range(scale(80, 3000)):
        problem = scattered(seed, 6, 3, 12)
        solutions = list(solutions_of(problem))
        agents, sent = hostile_run(problem, keep, Random(seed))
        assert any(agent.core == () for agent in agents) == (not solutions)
        if not solutions:
            continue
        found = {n.partition(":")[0]: v for agent in agents for n, v in agent.values.items()}
        assert found in solutions
        box = {}
        for message in sent:
            if isinstance(message, Nogood):
                checked += 1
                escapes = sets(message.escapes).items()
                assert all(any(s[n] in values for n, values in escapes) for s in solutions)
            elif isinstance(message, Solution):
                box |= sets(message.box)
        for values in product(*box.values()):
            assert found | dict(zip(box, values, strict=True)) in solutions
    assert checked > 50


@pytest.mark.parametrize("keep", ["relevant", "all"])
@pytest.mark.parametrize("algorithm", ["aas", "abt"])
def test_agrees_with_a_sat_solver_under_jitter(algorithm, keep, scale):
    seen = set()
    for seed in range(scale(8, 300)):
        problem = scattered(seed, 12, 4, 36)
        keys = {"algo.keep": keep, "net": {"jitter": 1 + seed % 7, "loss": seed % 2 / 10}}
        result = simulate(load(problem, keys, algorithm=algorithm, seed=seed))
        assert result.status == ("solved" if satisfiable(problem) else "unsatisfiable"), seed
        seen.add((result.status, result.metrics.nogoods > 0))
    assert seen >= {("solved", True), ("unsatisfiable", True)}


def test_conforms_when_it_keeps_all_nogoods(scale):
    assert check("aas", "faults", overrides={"algo.keep": "all"}, instances=scale(60, 1000))


def overheard(scenario):
    """The result of a run over a real broker, and all that crossed it."""
    heard = []
    with closing(LocalBroker()) as broker:
        address = broker.start()
        with closing(Session(address, "listener", ["motefleet/#"])) as listener:
            while not listener.connected:
                listener.poll(0.05)
            with ThreadPoolExecutor() as pool:
                run = pool.submit(launch, scenario, broker=str(address), timeout=60)
                while not run.done():
                    heard += listener.poll(0.05)
            listener.publish("motefleet/end", b"")  # comes back after all that the run published
            while not heard or heard[-1].topic != "motefleet/end":
                heard += listener.poll(0.05)
    return run.result(), [(t.split("/", 2)[2], payload) for t, payload in heard if payload]


@pytest.mark.parametrize(("algorithm", "private"), [("aas", True), ("apo", False)])
def test_no_constraint_leaves_its_holder_on_the_wire(algorithm, private):
    rng, names = Random(1), "abcde"
    rows = [(pair, None) for pair in product(range(4), repeat=2)]
    tables = [Table(scope, tuple(rng.sample(rows, 7))) for scope in combinations(names, 2)]
    variables = [Variable(name, Finite((0, 1, 2, 3))) for name in names]
    problem = Problem(variables, tables, holders={0: "e", 9: "judge"})
    result, traffic = overheard(load(problem, algorithm=algorithm))
    assert result.status == ("solved" if satisfiable(problem) else "unsatisfiable")
    assert any(topic.startswith("link/") for topic, _ in traffic)

    views = [v for part in load(problem, algorithm="aas").parts(None).values() for v in part.views]
    for table in tables:
        (holder,) = (view.address for view in views if table in view.constraints)
        topics = {topic for topic, payload in traffic if json.encode(table.rows) in payload}
        assert (topics == {f"part/{holder}"}) == private
        assert any(topic.startswith("link/") for topic in topics) != private
