"""The result, the pictures, the report, the live view and a replay tell one story of a run."""

import json
import re

import pytest
from msgspec.structs import replace

from motefleet_tools.api import load
from motefleet_tools.bag.reader import Bag
from motefleet_tools.bag.recorder import Recorder
from motefleet_tools.bag.run import Run
from motefleet_tools.dashboard.report import recorded_page
from motefleet_tools.launch.launcher import Launcher
from motefleet_tools.replay.exact import replay
from motefleet_tools.result.outcome import conclude
from motefleet_tools.result.result import Metrics
from motefleet_tools.timeline.series import Timeline
from motefleet_tools.timeline.state import FleetState

SIMULATED = ["coloring", "impossible", "optimum", "search", "wandering", "snapshot", "moving"]
LAUNCHED = {
    "solved search": ("coloring", {"nodes": 6, "edges": 9}, "dsa"),
    "endless search": ("coloring", {"nodes": 5, "edges": 9, "colors": 2, "planted": False}, "dsa"),
    "snapshot": ("tracking", {"grid": "3,3", "size": "36,36", "targets": 5}, None),
}


def findings(found):
    return found.assignment, found.violations, found.cost, set(found.core), list(found.dead)


def check_agreement(path, outcome):
    run, result = Run(path), outcome.result
    expected = findings(result)
    again = conclude(run.fold("a test"), outcome.ending, Metrics())
    assert (again.result.status, findings(again.result)) == (result.status, expected)
    assert (again.places, again.tracks) == (outcome.places, outcome.tracks)

    last, picture = run.timeline("a test").moments[-1][1], run.moment(None)
    for moment in (last, picture):
        assert (findings(moment), moment.places) == (expected, outcome.places)

    live = Timeline(FleetState(run.scenario, run.topics, keep=False))  # is never told the result
    for message in run.stream("a test"):
        live.feed(*message)
    live.sample()
    assert findings(live.moments[-1][1]) == expected

    replayed = replay(Bag(path))
    assert (replayed.verdict.identical, findings(replayed.result)) == (True, expected)


@pytest.mark.parametrize("name", SIMULATED)
def test_all_views_of_a_simulation_agree(recorded, name):
    check_agreement(recorded(name).bag, recorded(name).outcome)


@pytest.mark.parametrize("name", LAUNCHED)
def test_all_views_of_a_launch_agree(tmp_path, name):
    source, keys, algorithm = LAUNCHED[name]
    scenario = load(source, keys | {"cycles": 40} if algorithm else keys, algorithm=algorithm)
    outcome = Launcher(scenario, helpers=[Recorder(tmp_path / "a.mcap", scenario)]).run()
    assert outcome.result.error is None
    check_agreement(tmp_path / "a.mcap", outcome)


def test_the_report_of_a_search_ends_on_its_best_assignment_and_not_its_last(recorded):
    run = recorded("wandering")
    assert run.outcome.curve[-1].violations > run.result.violations
    text = re.search(r'\{"setup":.*\}(?=\s*</script>)', recorded_page(run.bag).decode())[0]
    recording, shown = json.loads(text), {}
    names = [name for name, *_ in recording["setup"]["graph"]["vertices"]]
    for frame in recording["frames"]:
        shown |= {names[index]: value for index, value in frame["values"]}
    assert shown == {name: str(value) for name, value in run.result.assignment.items()}
    assert frame["violations"] == len(frame["broken"]) == run.result.violations


def test_the_last_moment_takes_the_dead_from_the_result(recorded):
    """Only the launcher knows of a node that it gave up on, where no will was published."""
    run = Run(recorded("coloring").bag)
    run.result = replace(run.result, dead=(run.scenario.nodes[0],))
    assert run.timeline("a test").moments[-1][1].dead == run.scenario.nodes[:1]
