"""The manual's package, installed as printed, and plugins that are broken on purpose."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from motefleet import algorithms, model
from motefleet.errors import InputError
from motefleet_tools.api import load, simulate
from motefleet_tools.bench.cells import cells_of
from motefleet_tools.bench.sweep import adjust
from motefleet_tools.bench.sweep_file import read_sweep
from motefleet_tools.conformance import Nonconforming, check

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "plugins.md").read_text(encoding="utf-8")
PACKAGE = DOCS / "examples/motefleet-mgm"

BROKEN = """
from motefleet.algorithms.apo import Apo
from motefleet_mgm import Mgm, Ok


class Lonely(Mgm):
    def start(self):
        self.first = list(self.view.neighbors)[0]
        return super().start()


class Undeclared(Mgm):
    messages = (Ok,)


class HashOrder(Mgm):
    def to_neighbors(self, message):
        return [(name, message) for name in set(self.view.neighbors)]


class FalseCore(Apo):
    def receive(self, batch):
        out = super().receive(batch)
        if self.core:
            self.core = (self.view.address,)
        return out


class Punctual(Mgm):
    def receive(self, batch):
        if len({type(message) for _, message in batch}) > 1:
            raise RuntimeError("out of step")
        return super().receive(batch)


class Crash(Mgm):
    def start(self):
        if self.view.address == "3":
            raise ValueError("the battery is flat")
        return super().start()
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with both packages installed in it, which leaves the environment as it is."""
    broken, site = (tmp_path_factory.mktemp(name) for name in ("broken", "site"))
    project = (PACKAGE / "pyproject.toml").read_text()
    names = re.findall(r"^class (\w+)", BROKEN, re.MULTILINE)
    points = "\n".join(f'{name.lower()} = "broken:{name}"' for name in names)
    project = re.sub("motefleet[-_]mgm", "broken", re.sub("(?m)^mgm = .*", points, project))
    (broken / "pyproject.toml").write_text(project)
    (broken / "broken.py").write_text(BROKEN)
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir", "--quiet"]
    pip = [sys.executable, "-m", "pip", "install", *options, "--target", site, PACKAGE, broken]
    subprocess.run(pip, check=True)
    return site


@pytest.fixture(autouse=True)
def _on_the_path(site, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)


def motefleet(*words):
    command = [sys.executable, "-m", "motefleet_tools", *words]
    return subprocess.run(command, capture_output=True, text=True)


def as_printed(verb, *more):
    """Run the page's command for a verb, and return its output."""
    (line,) = re.findall(rf"(?m)^motefleet ({verb}\b.*)", PAGE)
    done = motefleet(*shlex.split(line), *more)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_example_imports_only_public_names():
    public = {module.__name__: module.__all__ for module in (algorithms, model)}
    source = (PACKAGE / "motefleet_mgm.py").read_text()
    imports = re.findall(r"(?m)^from (motefleet\S*) import (.*)", source)
    assert len(imports) == 2
    for module, names in imports:
        assert set(names.split(", ")) <= set(public[module])


def test_it_is_listed():
    listing = as_printed("algorithms")
    assert re.search(r"(?m)^mgm +Maximum Gain Message", listing)
    assert "algo.threshold:=0" in listing


def test_it_runs_in_the_simulator():
    result = json.loads(as_printed("sim", "--json"))
    assert (result["algorithm"], result["status"]) == ("mgm", "stopped")
    assert result["scenario"]["algo.threshold"] == 1
    assert result["cost"] < json.loads(as_printed("sim", "--json", "--cycles", "1"))["cost"]


def test_it_runs_over_mqtt(tmp_path):
    result = json.loads(as_printed("launch", "--json", "--out", tmp_path / "run"))
    assert (result["algorithm"], result["status"]) == ("mgm", "solved")
    assert result["metrics"]["processes"] == 8
    assert result["metrics"]["messages"] >= 40


def test_it_allocates_sensors_among_moving_targets():
    def run(algorithm):
        keys = {"grid": "8,7", "size": "100,100", "targets": 11, "duration": 4}
        return simulate(load("tracking-moving", keys, algorithm=algorithm, seed=2))

    plugin, greedy = run("mgm"), run("greedy")
    assert "algo.threshold" in plugin.scenario  # the built-in mgm has no such key
    assert plugin.metrics.coverage_all_pct > greedy.metrics.coverage_all_pct + 3


@pytest.mark.parametrize("suite", ["cost-problems", "tracking-moving"])
def test_it_stands_in_for_the_built_in_mgm_in_a_suite(suite):
    cells = cells_of(adjust(read_sweep(suite), quick=True, variants=["mgm"]))
    assert all("motefleet_mgm" in cell.agent_class for cell in cells)


@pytest.mark.parametrize(
    "run", ["maxcsp --cycles 4", "tracking-moving grid:=4,4 size:=50,50 targets:=2 duration:=1"]
)
def test_a_replay_without_it_names_the_cause(run, monkeypatch):
    done = motefleet("sim", *run.split(), "--algo", "mgm", "--record", "--out", "run")
    assert done.returncode == 0, done.stderr
    monkeypatch.delenv("PYTHONPATH")
    done = motefleet("replay", "run")
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert re.search("the mgm that is installed here.*install the plugin", line)


def test_it_conforms(scale):
    lines = as_printed("conformance", "--instances", str(scale(6, 1000))).splitlines()
    assert [line.split()[1] for line in lines] == ["ok"] * 5


def test_one_check_runs_by_its_name():
    check("mgm", "wire", instances=20)
    with pytest.raises(InputError, match="unknown check"):
        check("mgm", "no such check")


@pytest.mark.parametrize(
    ("plugin", "name", "cause"),
    [
        ("lonely", "corners", "isolated variables.*IndexError"),
        ("undeclared", "wire", "Gain.*does not cross the wire"),
        ("hashorder", "determinism", "the messages differ"),
        ("falsecore", "brute-force", "the core .* has a solution"),
        ("punctual", "faults", "jitter.*out of step"),
    ],
)
def test_each_check_can_fail(plugin, name, cause):
    with pytest.raises(Nonconforming, match=cause):
        check(plugin, name, instances=20)


def test_a_failed_check_sets_the_exit_status():
    done = motefleet("conformance", "lonely", "--instances", "1")
    assert done.returncode == 1
    assert re.search(r"(?m)^corners +FAIL +lonely", done.stdout)


def test_an_exception_on_a_node_reaches_the_user(tmp_path):
    done = motefleet("launch", "coloring", "nodes:=5", "--algo", "crash", "--out", tmp_path / "run")
    assert done.returncode == 1
    assert "node 3: ValueError: the battery is flat" in done.stdout + done.stderr
