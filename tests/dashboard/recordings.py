"""Simulated runs with their bags and folders, each made once."""

import csv
from functools import cache
from typing import NamedTuple

from motefleet_tools.api import load
from motefleet_tools.bag.sim_recorder import SimRecorder
from motefleet_tools.result.folder import write_data
from motefleet_tools.sim.simulator import Simulation

HOSTILE = ["</script><script>window.hit=1</script>", "<img src=x onerror=window.hit=1>"]
HOSTILE += ["__proto__", "<!--", "$x^{$", "=1+1", "a/b;c,d", "constructor"]
FIELD = {"grid": "5,5", "size": "60,60"}
RECIPES = {
    "coloring": ("coloring", {"nodes": 20, "net.loss": 0.2, "net.duplicate": 0.2}, "apo"),
    "impossible": ("coloring", {"nodes": 8, "edges": 24, "planted": False}, "apo"),
    "optimum": ("maxcsp", {"variables": 6, "domain": 3, "density": 0.9}, "afb-bj"),
    "search": ("maxcsp", {"variables": 6, "domain": 3, "density": 0.9, "cycles": 30}, "dsa"),
    "wandering": (
        "coloring",
        {"nodes": 10, "edges": 30, "planted": False, "cycles": 30, "algo.p": 0.95},
        "dsa",
    ),
    "snapshot": ("tracking", {"targets": 59}, None),
    "moving": (
        "tracking-moving",
        FIELD | {"targets": 7, "duration": 6, "faults": ["kill s12 at 3"]},
        None,
    ),
}


class Recording(NamedTuple):
    folder: object
    bag: object
    scenario: object
    outcome: object
    result: object


@cache
def record(base, name):
    folder = base / f"run-{name}"
    folder.mkdir()
    if name == "hostile":
        scenario = _hostile(folder)
    else:
        source, keys, algorithm = RECIPES[name]
        scenario = load(source, keys, algorithm=algorithm, seed=1)
    with SimRecorder(folder / "run.mcap", scenario) as observer:
        outcome = Simulation(scenario, observer=observer, out=folder).run()
        observer.finish(outcome.result)
    write_data(folder, scenario, outcome)
    return Recording(folder, folder / "run.mcap", scenario, outcome, outcome.result)


def _hostile(folder):
    sensors = [(name, 10 * (i % 3), 10 * (i // 3)) for i, name in enumerate(HOSTILE)]
    fixes = [(t, n, 4 + 9 * i + t, 7) for t in range(4) for i, n in enumerate(HOSTILE[1:3])]
    for name, rows in (("s", [("id", "x", "y"), *sensors]), ("t", [("t", "id", "x", "y"), *fixes])):
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    source = folder / f"{HOSTILE[1]}.yaml"
    source.write_text("kind: tracking-moving\nsensors: s.csv\ntargets: t.csv\nrange: 30\n")
    return load(source)
