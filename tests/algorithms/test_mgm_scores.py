"""How MGM scores a value, against the constraints' own rows."""

from itertools import combinations, product
from random import Random

import pytest

from motefleet.algorithms.mgm import Mgm
from motefleet.algorithms.mgm.scores import Scorer
from motefleet.model import Disjoint, Finite, Problem, Subsets, Table, Variable
from tests.algorithms.cost_problems import connected, scorer
from tests.algorithms.transcripts import agents_of

TRIPLES = tuple(combinations("pqrstu", 3))


def scorer_of(problem, values, me):
    agent = agents_of(Mgm, problem, values)[me]
    scoring = Scorer(agent)
    scoring.known = {name: values[name] for name in agent.view.neighbors}
    return scoring, agent


def test_a_score_splits_at_a_partner_and_each_look_up_is_a_check():
    for seed in range(12):
        rng, problem = Random(seed), connected(seed)
        values = {name: variable.domain.sample(rng) for name, variable in problem.variables.items()}
        scoring, agent = scorer_of(problem, values, "x0")
        own, domain = agent.view.constraints, agent.view.domains["x0"]
        score = scorer(Problem(problem.variables.values(), own))
        assert scoring.scores(agent.value) == {v: score(values | {"x0": v}) for v in domain}
        assert agent.meter.checks == len(own) * len(domain)
        for partner, theirs in agent.view.neighbors.items():
            rest = scoring.scores(agent.value, partner)
            for value, other in product(domain, theirs):
                before = agent.meter.checks
                joint = scoring.score_with(value, partner, other)
                assert agent.meter.checks - before == sum(partner in c.scope for c in own)
                whole = tuple(map(sum, zip(rest[value], joint, strict=True)))
                assert whole == score(values | {"x0": value, partner: other})


def test_each_shared_item_is_a_violation_and_the_best_set_is_among_those_scored():
    domain = Subsets(tuple("pqrstuvw"), 3)
    problem = Problem([Variable(n, domain) for n in "abc"], map(Disjoint, ["ab", "ac"]))
    for seed in range(20):
        rng = Random(seed)
        values = {name: domain.sample(rng) for name in "abc"}
        scoring, _ = scorer_of(problem, values, "a")
        shared = {v: [len({*v} & {*values[name]}) for name in "bc"] for v in domain}
        scores = scoring.scores(values["a"])
        assert scores == {v: (sum(shared[v]), 0) for v in scores}
        assert min(scores.values())[0] == min(map(sum, shared.values()))
        assert scores.keys() >= {v for v in domain if len({*v} - {*values["a"]}) <= 1}
        assert all(scoring.score_with(v, "b", values["b"]) == (shared[v][0], 0) for v in domain)


@pytest.mark.parametrize(("mine", "theirs"), [(2, 5), (5, 2), (3, 3), (3, 3.0001)])
def test_items_shared_between_stakes_cost_just_above_the_lesser_and_violate_nothing(mine, theirs):
    """Between equals each item costs that, so that neither pushes the other out."""
    targets = [Variable(name, Finite((*TRIPLES, ()))) for name in "ab"]
    own = Table(("a",), ((((),), 1 + mine),), default=1)
    problem = Problem(targets, [Disjoint(("a", "b")), own])
    scoring, _ = scorer_of(problem, {"a": (), "b": ()}, "a")
    assert scoring.stake == mine
    scoring.learn_stake("b", theirs)
    for held in (TRIPLES[0], TRIPLES[7]):
        scoring.known["b"], by_count = held, {}
        for value, (violations, cost) in scoring.scores(()).items():
            count, cost = len({*value} & {*held}), cost - own.cost([value])
            assert violations == 0
            assert scoring.score_with(value, "b", held) == pytest.approx((0, cost))
            least = min(mine, theirs) * (count if round(theirs) == mine else min(count, 1))
            assert least < cost < 1.2 * least or cost == count == 0
            by_count[count] = cost
        assert by_count[0] < by_count[1] < by_count[2] < by_count[3]
