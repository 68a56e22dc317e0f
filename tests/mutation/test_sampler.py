"""The sampler, on a small tree whose weak tests are known."""

import subprocess
import sys

from tests.mutation.__main__ import ROOT, sample

PRODUCT = """
LIMIT = 3


def countdown(n):
    while n > 0:
        n -= 1
    return min(n, LIMIT)


def untested():
    return True
"""
TESTS = """
from toy import countdown


def test_already_broken():
    assert countdown(2) == 9


def test_it_ends_at_zero():
    assert countdown(2) == 0
"""
DRIVER = """
from pathlib import Path
from tests.mutation import runner
from tests.mutation.__main__ import judge
from tests.mutation.mutants import mutants

runner.LEAST_LIMIT_S = 0.5
source = Path(input())
every = mutants(source, Path("node/toy.py"))
copy = runner.Copy(source, source / "copy", ["node", "tests"])
for mutant, (caught, how) in zip(every, judge(copy, [(m, ["tests"]) for m in every], 9)):
    print(f"{mutant.old} -> {mutant.new}:", "caught" if caught else how)
"""


def test_wrong_answers_and_endless_loops_are_caught_and_the_rest_survive(tmp_path):
    option = "def pytest_addoption(parser): parser.addoption('--in-process', action='store_true')"
    files = {"node/toy.py": PRODUCT, "tests/test_toy.py": TESTS, "tests/conftest.py": option}
    for name, text in (files | {"pyproject.toml": "[tool.pytest.ini_options]"}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    command = [sys.executable, "-c", DRIVER]
    printed = subprocess.check_output(command, input=str(tmp_path), text=True, cwd=ROOT)
    assert printed.splitlines() == [
        "left out, since it fails with no mutant: tests/test_toy.py::test_already_broken",
        "3 -> 6: it passes 1 of the 1 tests that reach it",
        "n > 0 -> n >= 0: caught",
        "0 -> 1: caught",
        "n -= 1 -> pass: caught",
        "1 -> 2: it passes 1 of the 1 tests that reach it",
        "min(n, LIMIT) -> max(n, LIMIT): caught",
        "True -> False: no test reaches it",
    ]
    assert (tmp_path / "copy/node/toy.py").read_text() == PRODUCT


def test_a_seed_fixes_the_sample_and_a_larger_count_adds_to_it():
    assert sample("link", 9, seed=1)[:5] == sample("link", 5, seed=1) != sample("link", 5, seed=2)
