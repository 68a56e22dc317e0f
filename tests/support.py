"""Independent judges, and ways to drive the real command and real brokers."""

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing, contextmanager, suppress

import networkx as nx
import psutil
import pytest
from pysat.solvers import Cadical153

from motefleet.transport.session import Session
from motefleet_tools.launch.local_broker import LocalBroker, find_mosquitto

COMMAND = [sys.executable, "-m", "motefleet_tools"]
SMALL_FIELD = ["grid:=4,4", "size:=50,50", "targets:=3"]
PATIENCE_S = 90


def need(what, found):
    """Skip for want of a system package."""
    if not found:
        pytest.skip(f"{what} is not installed")
    return found


def program(name):
    return need(name, shutil.which(name))


def running_broker(kind):
    if kind == "mosquitto":
        need("Mosquitto", find_mosquitto())
    with closing(LocalBroker(kind)) as broker:
        broker.start()
        yield broker


def cli(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def result_of(*arguments, **options):
    done = cli(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@contextmanager
def started(*arguments, **options):
    """The command in the background. It is ended afterwards if it still runs."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([*COMMAND, *map(str, arguments)], **pipes | options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()


@contextmanager
def room_for(size):
    """A limit on the size of files stands in for a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def until(condition):
    """Wait for a condition that another process brings about."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return value


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


class Watcher:
    """A client that sees everything on a broker."""

    def __init__(self, address):
        self.session = Session(address, f"watcher-{os.urandom(4).hex()}", ["motefleet/#"])
        self.seen = []
        until(lambda: self.poll() and self.session.connected)

    def poll(self):
        self.seen += self.session.poll(0.01)
        return True

    def wait_for(self, wanted):
        """The first message, seen before or from now on, of which `wanted(topic, payload)`."""
        return until(lambda: self.poll() and next((m for m in self.seen if wanted(*m)), None))

    def close(self):
        self.session.close()


def retained(address):
    """The topics that a new subscriber is given."""
    with closing(Watcher(address)) as watcher:
        watcher.session.publish("motefleet/marker", b"!")
        watcher.wait_for(lambda topic, _: topic == "motefleet/marker")
    return [topic for topic, payload in watcher.seen if payload and topic != "motefleet/marker"]


def colorable(names, edges, colors):
    """By a SAT solver, with an encoding of its own."""
    number = {name: index * colors + 1 for index, name in enumerate(names)}
    with Cadical153() as solver:
        for first in number.values():
            solver.add_clause(list(range(first, first + colors)))
        for u, v in edges:
            if u in number and v in number:
                for color in range(colors):
                    solver.add_clause([-number[u] - color, -number[v] - color])
        return solver.solve()


def servable(problem, names=None, capacities=None):
    """Whether these targets can all be served, by networkx's maximum flow."""
    graph = nx.DiGraph()
    graph.add_nodes_from(["source", "sink"])
    domains = {
        n: problem.variables[n].domain for n in (problem.variables if names is None else names)
    }
    for name, domain in domains.items():
        graph.add_edge("source", ("target", name), capacity=domain.size)
        for sensor in domain.items:
            room = (capacities or {}).get(sensor, 1) or len(domains)
            graph.add_edge(("target", name), ("sensor", sensor), capacity=1)
            graph.add_edge(("sensor", sensor), "sink", capacity=room)
    return nx.maximum_flow_value(graph, "source", "sink") == sum(d.size for d in domains.values())


def assert_right(scenario, result):
    """Judge a complete algorithm's result on a colouring or tracking scenario."""
    problem, assignment = scenario.problem, result.assignment
    edges = [] if scenario.field else [constraint.scope for constraint in problem.constraints]

    def solvable(names):
        if scenario.field:
            return servable(problem, names, scenario.field.capacities)
        return colorable(names, edges, scenario.settings.colors)

    expected = "solved" if solvable(list(problem.variables)) else "unsatisfiable"
    assert result.status.replace("optimal", "solved") == expected, result.error
    if scenario.field:
        for sensor, targets in Counter(s for value in assignment.values() for s in value).items():
            assert targets <= (scenario.field.capacities[sensor] or targets)
    if expected == "unsatisfiable":
        assert not result.core or not solvable(result.core)
        return
    assert all(assignment[name] in v.domain for name, v in problem.variables.items())
    assert all(assignment[u] != assignment[v] for u, v in edges)
