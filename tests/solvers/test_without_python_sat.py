"""The SAT solver of a node that lacks python-sat, judged by CaDiCaL and by brute force."""

import json
import os
from itertools import product
from random import Random

import pytest
from pysat.solvers import Cadical153, Glucose4

from motefleet.model import Capacity, Finite
from motefleet.model.meter import Meter
from motefleet.solvers import cdcl, sat
from motefleet.solvers.central import CentralSolver
from motefleet.solvers.subproblem import Preferences, Subproblem, Unsatisfiable
from motefleet_tools.api import load, simulate
from tests.support import assert_right, cli


def test_its_verdicts_are_cadicals_and_its_models_hold(monkeypatch):
    monkeypatch.setattr(cdcl, "_FIRST_MOST_LEARNT", 10)
    monkeypatch.setattr(cdcl, "_MOST_ACTIVITY", 5)
    verdicts = []
    for seed in range(150):
        rng, count = Random(seed), 3 + seed // 3

        def literals(size, rng=rng, count=count):
            return [rng.choice([1, -1]) * rng.randint(1, count) for _ in range(size)]

        clauses = [literals(3) for _ in range(int(3.9 * count))] + [literals(1), literals(5)]
        clauses += [[x, -x] for x in range(1, count + 1)]
        solver = cdcl.Cdcl()
        for clause in clauses:
            solver.add_clause(clause)
        with Cadical153(bootstrap_with=clauses) as judge:
            for assumed in (literals(3), [], literals(2)):
                verdict = None
                while verdict is None:
                    solver.conf_budget(7)
                    verdict = solver.solve_limited(assumed, expect_interrupt=True)
                assert verdict == judge.solve(assumed)
                if verdict:
                    model = set(solver.get_model())
                    assert model >= set(assumed)
                    assert all(model & set(clause) for clause in clauses)
                verdicts.append(verdict)
    assert min(verdicts.count(True), verdicts.count(False)) > 100


@pytest.mark.parametrize("solver", [Glucose4, cdcl.Cdcl])
def test_a_capacity_is_counted_exactly(solver, monkeypatch):
    """Each of `count` variables holds p or q."""
    monkeypatch.setattr(sat, "Solver", solver)
    for count, p, q in product(range(2, 7), range(1, 4), range(1, 4)):
        names = tuple("abcdef"[:count])
        rules = [Capacity(names, item="p", limit=p), Capacity(names, item="q", limit=q)]
        subproblem = Subproblem(dict.fromkeys(names, Finite((("p",), ("q",)))), rules)
        try:
            central = CentralSolver(subproblem, "sat", Meter(), Random(1))
        except Unsatisfiable:
            assert count > p + q
        else:
            chosen = list(central.choose(Preferences(dict.fromkeys(names, ("p",)), {})).values())
            assert chosen.count(("p",)) == min(p, count)
            assert chosen.count(("q",)) <= q


def test_apo_is_right_with_it(monkeypatch):
    monkeypatch.setattr(sat, "Solver", cdcl.Cdcl)
    keys = {"nodes": 20, "edges": 42, "planted": False, "algorithm": "apo", "algo.search": "sat"}
    for seed in range(8):
        scenario = load("coloring", keys, seed=seed)
        assert_right(scenario, simulate(scenario))


def test_a_fleet_runs_where_python_sat_cannot_be_imported(tmp_path):
    (tmp_path / "pysat.py").write_text(f"open({str(tmp_path / 'tried')!r}, 'w')\nraise ImportError")
    line = "launch coloring nodes:=8 edges:=16 algo.search:=sat --algo apo --no-record --json"
    done = cli(*line.split(), cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert json.loads(done.stdout)["status"] == "solved"
    assert (tmp_path / "tried").exists()
