import csv
import json
import signal
from math import prod

import psutil
import pytest
from scipy import stats

from motefleet_tools.api import InputError, load, simulate
from motefleet_tools.bench.cells import cells_of
from motefleet_tools.bench.experiment import Experiment
from motefleet_tools.bench.plots import draw_summary
from motefleet_tools.bench.pool import run_jobs
from motefleet_tools.bench.published import published_means
from motefleet_tools.bench.summary import PUBLISHED, summarise
from motefleet_tools.bench.sweep import adjust
from motefleet_tools.bench.sweep_file import read_sweep, suites
from motefleet_tools.bench.tables import markdown, tables_of, write_tables
from motefleet_tools.bench.trial import Job, Trial, run_trial
from motefleet_tools.bench.trial_log import TrialLog
from tests.support import alive, cli, result_of, started, until

SWEEP = """\
format: 1
scenario: coloring
keys: {planted: false}
sweep:
  nodes: [8, 12]
variants:
  apo: {algo.growth: paper}
  short: {algorithm: awc, cycles: 4}
trials: 5
published: {file: paper.csv, source: A test}
"""
ENDLESS = """\
format: 1
scenario: coloring
keys: {nodes: 4, edges: 6, planted: false}
variants:
  brief: {algorithm: dba, cycles: 2}
  endless: {algorithm: dba, cycles: 1000000000}
"""


@pytest.fixture
def write(tmp_path):
    def write(text=SWEEP):
        (tmp_path / "paper.csv").write_text("# credit\nnodes,apo_cycles\n8.0,4\n12,10\n")
        (tmp_path / "mine.yaml").write_text(text)
        return tmp_path / "mine.yaml"

    return write


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def trials_of(sweep):
    return [run_trial(Job(c, seed, sweep.timeout)) for seed in sweep.seeds for c in cells_of(sweep)]


def keep(folder, sweep):
    """Fill a folder without workers, and say how many trials it lacked."""
    cells = cells_of(sweep)
    with TrialLog(folder, sweep, cells) as log:
        jobs = [Job(c, s, None) for s in sweep.seeds for c in cells if not log.find(c, s)]
        for job in jobs:
            log.add(run_trial(job))
    return len(jobs)


def test_the_command_agrees_with_the_simulator_and_with_scipy(write, tmp_path):
    out = tmp_path / "out"
    summary = result_of("bench", write(), "--out", out, "--jobs", 2)
    assert summary == json.loads((out / "summary.json").read_text())
    assert (out / "summary.png").read_bytes().startswith(b"\x89PNG")

    def results(nodes, algorithm, **keys):
        keys |= {"nodes": nodes, "planted": False}
        return [simulate(load("coloring", keys, algorithm=algorithm, seed=s)) for s in range(1, 6)]

    ratios, stopped = [], 0
    for nodes, published in ((8, 4), (12, 10)):
        apo, short = results(nodes, "apo"), results(nodes, "awc", cycles=4)
        first, second = (x for x in summary["lines"] if x["row"] == {"nodes": str(nodes)})
        ours, theirs = ([r.metrics.messages for r in found] for found in (apo, short))
        low, high = stats.ttest_1samp(ours, 0).confidence_interval()
        mean = first["metrics"]["messages"]
        assert (mean["mean"] - mean["ci95"], mean["mean"] + mean["ci95"]) == pytest.approx(
            (low, high)
        )
        (test,) = (
            t for t in summary["tests"] if (t["row"], t["metric"]) == (first["row"], "messages")
        )
        assert test["p"] == pytest.approx(stats.ttest_rel(theirs, ours).pvalue)
        assert second["metrics"]["messages"]["mean"] == pytest.approx(sum(theirs) / 5)
        assert second["limited"].get("cycles", 0) == sum(r.status == "stopped" for r in short)
        stopped += second["limited"].get("cycles", 0)
        ratios.append(sum(r.metrics.cycles for r in apo) / 5 / published)
    (ratio,) = (r for r in summary["ratios"] if r["against"] == PUBLISHED)
    assert ratio["ratio"] == pytest.approx(prod(ratios) ** 0.5)
    assert stopped == sum(row["limit"] == "cycles" for row in rows_of(out / "trials.csv")) > 0
    assert "at the cycle limit" in (out / "summary.md").read_text()


def test_a_torn_file_is_resumed_and_more_trials_extend_it(write, tmp_path):
    sweep, out = read_sweep(write()), tmp_path / "out"
    assert keep(out, adjust(sweep, trials=2, variants=["apo"])) == 4
    file = out / "trials.csv"
    file.write_bytes(file.read_bytes()[:-1])  # every field is there, but who could tell
    counts = []
    summary = Experiment(sweep, 1).run(out, lambda *both: counts.append(both))
    assert counts == [(done, 20) for done in range(3, 21)]
    assert len(rows_of(file)) == 20
    straight = summarise(sweep, trials_of(sweep), published_means(sweep))
    assert (summary.tests, summary.ratios) == (straight.tests, straight.ratios)
    assert keep(out, sweep) == 0


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("planted: false", "planted: true", "planted was False and is now True"),
        ("growth: paper", "growth: eager", "variant apo, algo.growth was paper"),
        ("cycles: 4", "cycles: 5", "cycles was 4"),
        ("trials: 5", "timeout: 9", "timeout was None"),
        ("false}\nsweep:\n  nodes: [8, 12]", "false, colors: 4}\nsweep:\n  nodes: [9]", "colors"),
        ("nodes: [8, 12]", "colors: [8]", "axes was nodes"),
    ],
)
def test_a_changed_sweep_is_refused(write, tmp_path, old, new, cause):
    keep(tmp_path / "out", adjust(read_sweep(write()), trials=1))
    before = {file: file.read_bytes() for file in (tmp_path / "out").iterdir()}
    with pytest.raises(InputError, match=cause):
        keep(tmp_path / "out", read_sweep(write(SWEEP.replace(old, new))))
    assert before == {file: file.read_bytes() for file in (tmp_path / "out").iterdir()}


def test_a_folder_that_is_older_than_a_key_resumes_with_its_default_only(write, tmp_path):
    text, out = "format: 1\nscenario: maxcsp\nvariants: {afb-bj: }\n", tmp_path / "out"
    sweep = read_sweep(write(text))
    keep(out, adjust(sweep, trials=1))
    facts = json.loads((out / "sweep.json").read_text())
    del facts["the variant afb-bj"]["algo.cache"]
    (out / "sweep.json").write_text(json.dumps(facts))
    with pytest.raises(InputError, match="cache was not set and is now False"):
        keep(out, adjust(sweep, {"algo.cache": False}, trials=2))
    assert keep(out, adjust(sweep, trials=2)) == 1


def test_files_are_found_beside_the_sweep_and_must_not_change(write, tmp_path):
    graph = tmp_path / "=g.col"
    graph.write_text("p edge 3 2\ne 1 2\ne 2 3\n")
    sweep = read_sweep(
        write("format: 1\nscenario: coloring\nsweep: {graph: ['=g.col']}\nvariants: {apo: }")
    )
    sweep = adjust(sweep, trials=1)
    assert (keep(tmp_path / "out", sweep), keep(tmp_path / "out", sweep)) == (1, 0)
    assert rows_of(tmp_path / "out/trials.csv")[0]["graph"] == "'=g.col"
    graph.write_text("p edge 3 1\ne 1 2\n")
    with pytest.raises(InputError, match="graph was a file"):
        keep(tmp_path / "out", sweep)


def test_a_folder_takes_one_bench_at_a_time_and_only_its_own_lines(write, tmp_path):
    sweep, out = adjust(read_sweep(write()), trials=1), tmp_path / "out"
    with TrialLog(out, sweep, cells_of(sweep)), pytest.raises(InputError, match="another bench"):
        keep(out, sweep)
    with (out / "trials.csv").open("a") as file:
        file.write("8,apo,1\n")
    with pytest.raises(InputError, match=r"trials\.csv:2: "):
        keep(out, sweep)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format: 1", "format: 2", "mine.yaml:1: this release reads format 1"),
        ("format: 1", "", "mine.yaml:2: the key format is missing"),
        ("coloring", "colorin", "mine.yaml:2: .*did you mean 'coloring'"),
        ("planted", "plantd", "mine.yaml:3: .*did you mean 'planted'"),
        ("planted: false", "seed: 4", "mine.yaml:3: seed belongs"),
        ("planted: false", "edges: 50", "mine.yaml:5: edges is 50"),
        ("sweep:", "sweeps:", "mine.yaml:4: .*did you mean 'sweep'"),
        ("[8, 12]", "[8,\n    many]", "mine.yaml:6: nodes must be a whole number"),
        ("[8, 12]", "[8, 8.0]", "mine.yaml:5: nodes has a value twice"),
        ("[8, 12]", "[]", "mine.yaml:5: nodes has no values"),
        ("[8, 12]", "&loop [*loop]", "mine.yaml:5: expected a single value"),
        ("sweep:\n  nodes: [8, 12]", "rows:\n- {nodes: 8}\n- {edges: 8}", "mine.yaml:6: each row"),
        ("algo.growth", "algo.grwth", "mine.yaml:7: .*did you mean 'algo.growth'"),
        ("algo.growth: paper", "published: ap", "mine.yaml:7: .*did you mean 'apo'"),
        ("algorithm: awc", "algorithm: awk", "mine.yaml:8: .*did you mean 'awc'"),
        ("cycles: 4", "colors: 4", "mine.yaml:8: variants share their problems"),
        ("short:", "apo:", "mine.yaml:8: apo is set twice"),
        ("trials: 5", "trials: 0", "mine.yaml:9: trials must be"),
        ("trials: 5", "timeout: nan", "mine.yaml:9: timeout must be"),
        ("trials: 5", "metrics: [mesages]", "mine.yaml:9: .*did you mean 'messages'"),
        ("paper.csv", "papers.csv", "papers.csv: no such file"),
    ],
)
def test_errors_name_the_line(write, old, new, message):
    with pytest.raises(InputError, match=message):
        Experiment(read_sweep(write(SWEEP.replace(old, new))))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["trackng"], "did you mean 'tracking'"),
        (["tracking", "--algo", "apo-flo"], "did you mean 'apo-flow'"),
        (["coloring-random", "density:=9"], "no row has density 9"),
        (["aas", "--nodes", "4"], "--nodes does not apply"),
        (["runtime", "--nodes", "1"], "--nodes must be"),
    ],
)
def test_bad_arguments_get_one_line_and_no_folder(tmp_path, arguments, cause):
    done = cli("bench", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr
    assert not list(tmp_path.iterdir())


def test_overrides_pick_rows_and_reach_the_variants_that_take_them():
    keys = {"density": "2", "nodes": "15,30", "algo.search": "sat", "seed": 7}
    sweep = adjust(read_sweep("coloring-satisfiable"), keys, variants=["apo", "dsa"], quick=True)
    assert sweep.seeds[0] == 7
    assert [
        (c.meaning["edges"], c.variant, c.meaning.get("algo.search")) for c in cells_of(sweep)
    ] == [
        ("30", "apo", "sat"),
        ("30", "dsa", None),
        ("60", "apo", "sat"),
        ("60", "dsa", None),
    ]


@pytest.mark.parametrize("name", suites())
def test_a_suite_states_every_parameter_and_finds_its_published_rows(name):
    sweep = read_sweep(name)
    for cell in cells_of(adjust(sweep, quick=True)):
        # DBA's p is for its random variants only. The manual's plugin must fit in as mgm.
        stated = {*cell.keys, {"dba": "algo.p", "mgm": "algo.anytime"}.get(cell.variant)}
        assert {key for key in cell.meaning if key.startswith("algo.")} <= stated
    if sweep.published:
        found = [key for key in published_means(sweep) if key[2] in ("cycles", "messages")]
        assert len(found) == 2 * 3 * len(sweep.rows)  # for APO, lean APO and AWC


def test_any_metric_of_a_result_can_be_asked_for_and_an_older_file_may_lack_it(write, tmp_path):
    text = "format: 1\nscenario: tracking\nkeys: {targets: 3}\nvariants: {apo-flow: }\n"
    sweep, out = read_sweep(write(text + "metrics: [other_messages]")), tmp_path / "out"
    keep(out, adjust(sweep, trials=1))
    (old,) = rows_of(out / "trials.csv")
    del old["other_messages"]
    (out / "trials.csv").write_text(f"{','.join(old)}\n{','.join(old.values())}\n")
    assert keep(out, adjust(sweep, trials=2)) == 1
    tasks = simulate(load("tracking", {"targets": 3}, algorithm="apo-flow", seed=2)).metrics
    found = [row["other_messages"] for row in rows_of(out / "trials.csv")]
    assert found == ["", str(tasks.other_messages)]


def test_a_trial_out_of_time_keeps_its_figures(write):
    sweep = adjust(read_sweep(write(ENDLESS)), variants=["endless"], trials=1, timeout=0.05)
    (trial,) = trials_of(sweep)
    assert (trial.status, trial.limit, "cycles" in trial.metrics) == ("stopped", "time", True)


def test_failures_and_disagreements_are_shown_and_failures_run_again(write, tmp_path):
    sweep = adjust(read_sweep(write()), trials=1)
    trials = [
        Trial(("8",), "apo", 1, "solved", metrics={"cycles": 3}),
        Trial(("8",), "short", 1, "unsatisfiable", metrics={"cycles": 3}),
        Trial(("12",), "apo", 1, "failed", error="<b>|boom"),
        Trial(("12",), "short", 1, "stopped", "cycles", {"cycles": 4}),
    ]
    summary = summarise(sweep, trials, {})
    page = markdown(tables_of(sweep, summary), [])
    assert "apo found a solution, short found no solution" in page
    assert r"apo failed: \<b\>\|boom" in page
    write_tables(tmp_path, sweep, summary)
    assert [row["failed"] for row in rows_of(tmp_path / "summary.csv")] == ["0", "0", "1", "0"]
    legend = draw_summary(sweep, summary).legends[0]
    assert "some trials hit a limit" in [text.get_text() for text in legend.get_texts()]
    with TrialLog(tmp_path / "out", sweep, cells_of(sweep)) as log:
        for trial in trials:
            log.add(trial)
    assert keep(tmp_path / "out", sweep) == 1


def test_a_dead_worker_fails_one_trial(write):
    brief, endless = cells_of(read_sweep(write(ENDLESS)))
    before = set(psutil.Process().children())
    trials = run_jobs([Job(cell, 1, None) for cell in (brief, endless, brief)], 1)
    assert next(trials).status == "stopped"
    (worker,) = set(psutil.Process().children()) - before
    worker.kill()
    assert [trial.status for trial in trials] == ["failed", "stopped"]
    assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_workers_end_with_the_command(write, tmp_path, number):
    file = tmp_path / "out/trials.csv"
    with started("bench", write(ENDLESS), "--out", file.parent, "--jobs", 1) as command:
        until(lambda: file.exists() and rows_of(file))
        (worker,) = command.children()
        command.send_signal(number)
        until(lambda: not alive([worker]))
        if number == signal.SIGINT:
            assert "run it again with --out" in command.communicate()[1]
            assert command.returncode == 130
    assert [row["variant"] for row in rows_of(file)] == ["brief"]
