import json
import sys
from collections import Counter

import pytest
from msgspec import json as wire
from msgspec.structs import replace

from motefleet.algorithms.awc import Awc
from motefleet.transport.wire import Journal
from motefleet_tools.api import load, simulate
from motefleet_tools.bag.reader import Bag
from motefleet_tools.cli.app import run
from motefleet_tools.formats.text import InputWarning
from motefleet_tools.replay.exact import replay
from motefleet_tools.replay.what_if import WhatIf
from tests.bag.bags import FIELD, MOVING, altered, launched, simulated, written

PLUGIN = '''
from pathlib import Path
from motefleet.algorithms.dsa import Dsa

class Faulty(Dsa):
    """Fails on its first news."""
    def receive(self, batch):
        return [][len(batch)]

class Endless(Dsa):
    """Thinks for ever."""
    complete = True
    def start(self):
        if self.view.address == "1":
            Path(__file__).with_name("thinking").touch()
        while self.view.address == "1":
            self.meter.count()
        return ()
'''


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    (tmp_path / "replay_plugins.py").write_text(PLUGIN)
    (info := tmp_path / "replay_plugins-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: replay-plugins\nVersion: 1\n")
    points = "faulty = replay_plugins:Faulty\nendless = replay_plugins:Endless\n"
    (info / "entry_points.txt").write_text(f"[motefleet.algorithms]\n{points}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    yield
    sys.modules.pop("replay_plugins", None)


def assert_exact(bag):
    replayed, recorded = replay(bag), bag.result()
    verdict, result = replayed.verdict, replayed.result
    assert (verdict.difference, verdict.identical, verdict.complete) == (None, True, True)
    assert verdict.steps == sum(len(journal.steps) for _, journal in journals(bag))
    assert replace(result, metrics=recorded.metrics) == recorded
    for name in ("messages", "bytes", "nccc", "estimates", "rms_error"):
        assert getattr(result.metrics, name) == getattr(recorded.metrics, name)
    return replayed


def journals(bag):
    return [(m.topic, wire.decode(m.payload, type=Journal)) for m in bag.messages(["journal"])]


def changed(bag, path, kind, change):
    """A copy in which `change` has had its way with the middle message of those it can alter."""
    messages = list(bag.messages())
    fit = [m for m in messages if f"/{kind}/" in m.topic and change(json.loads(m.payload or "{}"))]
    victim = fit[len(fit) // 2]
    change(document := json.loads(victim.payload))
    messages[messages.index(victim)] = victim._replace(payload=json.dumps(document).encode())
    return altered(bag, path, messages), victim.topic.rpartition("/")[2]


def more_checks(frame):
    for envelope in frame.get("data", [])[:1]:
        envelope[4] += 1
        return True
    return False


def test_launches_are_reproduced(awc, moving):
    assert assert_exact(awc).result.metrics.messages > 0
    assert assert_exact(moving).result.metrics.estimates > 0


@pytest.mark.parametrize(
    ("name", "keys", "algorithm"),
    [
        ("tracking", FIELD | {"targets": 7}, "apo-flow"),
        ("coloring", {"nodes": 10, "cycles": 100}, "dsa"),
        ("coloring", {"nodes": 10, "faults": ["delay 0.05", "restart 20% at 0.1 for 0.1"]}, "apo"),
    ],
)
def test_more_launches_are_reproduced(tmp_path, name, keys, algorithm):
    assert_exact(launched(tmp_path / "run.mcap", load(name, keys, algorithm=algorithm)))


@pytest.mark.parametrize(
    ("name", "keys", "algorithm"),
    [
        ("tracking", FIELD | {"targets": 7}, "awc"),
        ("tracking", FIELD | {"targets": 7, "cycles": 9}, "dsa"),
        ("tracking", FIELD | {"targets": 5, "cycles": 3}, "apo"),
        ("maxcsp", {"variables": 6}, "afb-bj"),
        ("coloring", {"nodes": 12, "net.loss": 0.3, "faults": ["restart 20% at 0.05"]}, "abt"),
        ("coloring", {"nodes": 12, "faults": ["kill 10% at 0.03"]}, "apo"),
        ("tracking-moving", MOVING | {"faults": ["kill 20% at 2", "restart 30% at 1"]}, "awc"),
        ("tracking-moving", MOVING | {"faults": ["restart broker at 2 for 2"]}, "apo-flow"),
    ],
)
def test_simulations_are_reproduced(tmp_path, scale, name, keys, algorithm):
    for seed in range(scale(2, 40)):
        scenario = load(name, keys, algorithm=algorithm, seed=seed)
        assert_exact(simulated(tmp_path / f"{seed}.mcap", scenario))


def test_one_changed_message_is_traced_to_its_sender(awc, tmp_path, capsys):
    bag, sender = changed(awc, tmp_path / "run.mcap", "link", more_checks)
    assert run(["replay", str(tmp_path), "--json"]) == 1
    verdict = json.loads(capsys.readouterr().out)["replay"]
    found = verdict["difference"]
    assert (verdict["identical"], found["node"]) == (False, sender)
    assert found["expected"][4] == found["got"][4] + 1
    steps = [s for topic, j in journals(bag) if topic.endswith(f"/{sender}") for s in j.steps]
    assert steps[found["step"]].now == found["time"]
    assert run(["replay", str(tmp_path), "--node", sender]) == 1
    assert f"node {sender}, step {found['step']}," in capsys.readouterr().out


def test_a_changed_estimate_is_found(moving, tmp_path):
    bag, sender = changed(moving, tmp_path / "a", "track", lambda e: e.update(x=-1.0) or True)
    found = replay(bag).verdict.difference
    assert (found.node, found.expected.x, found.expected.t) == (sender, -1, found.got.t)


def test_the_result_is_worked_out_and_not_copied(awc, tmp_path):
    true = awc.result()
    renamed = {name: (colour + 1) % 3 for name, colour in true.assignment.items()}
    lies = {
        "assignment": replace(true, assignment=renamed),
        "status": replace(true, status="unsatisfiable"),
        "messages": replace(true, metrics=replace(true.metrics, messages=1)),
    }
    for name, lie in lies.items():
        replayed = replay(altered(awc, tmp_path / name, result=lie))
        assert replayed.verdict.difference.what == f"the result's {name}"
        assert (replayed.result.status, replayed.result.assignment) == ("solved", true.assignment)


def test_a_local_search_is_not_credited_with_another_solution(tmp_path):
    scenario = load("coloring", {"nodes": 10, "edges": 12, "colors": 4}, algorithm="dsa")
    bag = launched(tmp_path / "run.mcap", scenario)
    true = assert_exact(bag).result
    renamed = {name: (colour + 1) % 4 for name, colour in true.assignment.items()}
    lie = altered(bag, tmp_path / "lie", result=replace(true, assignment=renamed))
    assert replay(lie).verdict.difference.what == "the result's assignment"


def test_code_that_sends_less_is_found(awc, monkeypatch):
    monkeypatch.setattr(Awc, "receive", lambda *_: ())
    found = replay(awc).verdict.difference
    assert (found.got, found.what.split()[0]) == (None, "message")


def test_frames_that_the_recorder_missed_are_not_needed(awc, tmp_path):
    assert_exact(
        altered(awc, tmp_path / "a", (m for m in awc.messages() if "/link/" not in m.topic))
    )


@pytest.mark.parametrize("which", [0, -1])
def test_a_missed_journal_is_no_difference(moving, tmp_path, which):
    recorded = list(moving.messages(["journal"]))
    counts = Counter(message.topic for message in recorded)
    lost = [m for m in recorded if counts[m.topic] > 1][which]  # an only one leaves no gap
    bag = altered(moving, tmp_path / "a", (m for m in moving.messages() if m != lost))
    verdict = replay(bag).verdict
    assert verdict.identical
    assert 0 < verdict.steps < replay(moving).verdict.steps
    if which == 0:
        assert (verdict.complete, verdict.unfinished) == (False, [lost.topic.rpartition("/")[2]])


def test_a_truncated_bag_is_replayed_as_far_as_it_goes(moving, tmp_path):
    data, whole = moving.path.read_bytes(), replay(moving).verdict
    steps = []
    for tenths in range(4, 10):
        (tmp_path / "run.mcap").write_bytes(data[: len(data) * tenths // 10])
        with pytest.warns(InputWarning):
            verdict = replay(Bag(tmp_path)).verdict
        assert verdict.identical
        assert verdict.time <= whole.time
        steps.append((verdict.steps, verdict.complete))
    assert steps == sorted(steps)
    assert any(0 < count < whole.steps and not complete for count, complete in steps)


def test_one_node_alone_and_under_the_debugger(awc, monkeypatch, capsys):
    steps = [s for topic, j in journals(awc) if topic.endswith("/3") for s in j.steps]
    seen = []
    monkeypatch.setattr(sys, "breakpointhook", lambda: seen.append({**sys._getframe(1).f_locals}))
    assert run(["replay", str(awc.path), "--node", "3", "--break-at", "3:1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["replay"]["steps"] == len(steps)
    (local,) = seen
    assert local["step"] == steps[1]
    assert len(local["inbox"]) == sum(count for *_, count in steps[1].took)


def test_an_agents_exception_is_reproduced(plugins, tmp_path, capsys, monkeypatch):
    bag = launched(tmp_path / "run.mcap", load("coloring", {"nodes": 6}, algorithm="faulty"))
    assert run(["replay", str(tmp_path), "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["status"] == bag.result().status == "failed"
    assert "return [][len(batch)]" in err
    assert "IndexError" in json.loads(out)["replay"]["traceback"]
    monkeypatch.setattr("replay_plugins.Faulty.receive", lambda *_: ())
    assert not replay(bag).verdict.identical


@pytest.mark.parametrize(("algorithm", "status"), [("faulty", "failed"), ("endless", "stopped")])
def test_a_simulation_that_ends_within_a_step(plugins, tmp_path, algorithm, status):
    scenario = load("coloring", {"nodes": 6}, algorithm=algorithm)
    timeout = 0.3 if algorithm == "endless" else None
    bag = simulated(tmp_path / "run.mcap", scenario, timeout=timeout)
    replayed = replay(bag)
    assert (replayed.verdict.difference, replayed.result.status) == (None, status)


def test_a_step_is_broken_off_where_the_run_was_stopped(plugins, tmp_path):
    scenario = load("coloring", {"nodes": 6}, algorithm="endless")

    def stop_once_thinking(_):
        if (tmp_path / "thinking").exists():
            raise KeyboardInterrupt

    bag = launched(tmp_path / "run.mcap", scenario, progress=stop_once_thinking)
    assert assert_exact(bag).result.metrics.nccc > 0


def test_another_algorithm_gets_the_recorded_scenario(awc, tmp_path, capsys):
    command = ["replay", str(awc.path), "--algo", "dsa", "algo.p:=0.5", "--json"]
    assert run([*command, "--out", str(tmp_path)]) == 0
    keys = {"nodes": 12, "net.loss": 0.1, "net.duplicate": 0.2, "net.jitter": 2, "algo.p": 0.5}
    direct, result = simulate(load("coloring", keys, algorithm="dsa")), capsys.readouterr().out
    assert json.loads(result)["assignment"] == direct.assignment
    assert json.loads(result)["metrics"]["messages"] == direct.metrics.messages
    assert (tmp_path / "result.json").read_text() == result


def test_another_algorithm_gets_the_recorded_detections(tmp_path):
    scenario, other = (load("tracking-moving", MOVING, seed=seed) for seed in (1, 2))
    same = WhatIf(simulated(tmp_path / "same", scenario), "awc").run()
    direct = simulate(load("tracking-moving", MOVING, algorithm="awc", seed=1))
    assert same.result.metrics.rms_error == direct.metrics.rms_error > 0

    # Sensors that see other targets than the scenario's stand in for real ones.
    real = WhatIf(simulated(tmp_path / "real", scenario, parts=other.parts(None)), "awc")
    outcome = real.run()
    assert (outcome.result.metrics.rms_error, outcome.result.metrics.coverage_pct) == (None, None)
    assert outcome.tracks.estimates
    for estimate in outcome.tracks.estimates:
        tick = round(estimate.t / scenario.settings.tick)
        assert {*estimate.sensors} <= {*other.world.visible[tick][estimate.target]}


@pytest.mark.parametrize("real", [False, True])
def test_real_readings_of_a_long_run_are_not_scored_against_a_made_up_world(tmp_path, real):
    keys = MOVING | {"duration": "forever", "cycles": 300}
    scenario, short = load("tracking-moving", keys), load("tracking-moving", MOVING)
    options = {"parts": short.parts(None), "real": True} if real else {}
    outcome = WhatIf(simulated(tmp_path / "a", scenario, **options), "dsa").run()
    assert outcome.tracks.estimates
    assert (outcome.result.metrics.rms_error is None) == real


@pytest.mark.parametrize(
    "options",
    [
        "--node nobody",
        "--break-at 3",
        "--break-at 3:999999",
        "--break-at 3:0 --node 4",
        "--algo nothing",
        "--algo dsa nodes:=3",
        "--algo dsa --node 3",
        "algo.p:=1",
    ],
)
def test_unfit_options_get_one_line(awc, options, capsys):
    assert run(["replay", str(awc.path), *options.split()]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_a_bag_without_what_it_takes(awc, tmp_path, capsys):
    written(tmp_path / "bare", [])
    altered(awc, tmp_path / "late", awc.messages(["link", "journal"]))
    for name, cause in (("bare", "no scenario"), ("late", "lacks the run's start")):
        assert run(["replay", str(tmp_path / name)]) == 2
        assert cause in capsys.readouterr().err
