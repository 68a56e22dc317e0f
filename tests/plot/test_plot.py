import json
import shutil
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from PIL import Image

from motefleet_tools.api import load
from motefleet_tools.bag.reader import Bag
from motefleet_tools.bag.recorder import Recorder
from motefleet_tools.bag.run import Run
from motefleet_tools.cli.app import run as command
from motefleet_tools.launch.launcher import Launcher
from motefleet_tools.plot import pictures
from motefleet_tools.plot.conversation import MOST_ROWS, conversation
from motefleet_tools.plot.pictures import PlotOptions, draw
from tests.dashboard.recordings import HOSTILE


@pytest.fixture
def plot(tmp_path, monkeypatch, capsys):
    """Runs the verb, and gives its exit status and what it complained of."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    return lambda *words: (command(["plot", *map(str, words)]), capsys.readouterr().err)


@pytest.fixture
def bagless(recorded, tmp_path):
    def bagless(name):
        ignore = shutil.ignore_patterns("*.mcap")
        return shutil.copytree(recorded(name).folder, tmp_path / name, ignore=ignore)

    return bagless


def texts(path):
    found = ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")
    return ["".join(text.itertext()) for text in found]


def marked(figure, label):
    (found,) = (c for c in figure.axes[0].collections if c.get_label().startswith(f"{label} ("))
    return found


def test_a_graph_shows_its_core_and_violated_edges(plot, recorded, bagless):
    result = recorded("impossible").result
    assert plot(bagless("impossible"), "-o", "a.svg") == (0, "")
    assert {
        "coloring: unsatisfiable (apo, seed 1)",
        f"violated ({result.violations})",
        f"core: has no solution ({len(result.core)})",
    } <= set(texts("a.svg"))


def test_at_shows_the_assignment_of_that_time(recorded):
    run = recorded("coloring")
    sample = [sample for sample in run.outcome.curve if sample.violations][-1]
    figure = draw([Run(run.bag)], PlotOptions(at=(sample.cycle - 0.5) / 100))
    assert len(marked(figure, "violated").get_segments()) == sample.violations
    assert sample.violations != run.outcome.curve[0].violations


def test_moving_targets_at_a_time_with_and_without_the_bag(recorded, bagless):
    run = recorded("moving")
    wanted = {e.target: (e.x, e.y) for e in run.outcome.tracks.estimates if e.t == 2}
    for path in (run.bag, bagless("moving")):
        assert wanted.items() <= Run(path).moment(2.45).places.items()
    assert wanted
    dead = marked(draw([Run(run.bag)], PlotOptions(at=4)), "dead sensor").get_offsets()
    assert dead.tolist() == [list(run.scenario.field.sensors["s12"])]


def test_no_two_names_overlap_in_a_crowded_field(recorded):
    figure = draw([Run(recorded("snapshot").folder)], PlotOptions())
    FigureCanvasAgg(figure).draw()
    boxes = [Text.get_window_extent(text) for text in figure.axes[0].texts]
    assert len(boxes) == 59
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_tracks_from_the_bag_and_the_folder_are_the_runs_own(recorded, bagless):
    def essentials(tracks):
        return [(e.t, e.target, e.x, e.y, e.sensors) for e in tracks.estimates], tracks.coverage

    for name in ("hostile", "moving"):
        for path in (recorded(name).bag, bagless(name)):
            assert essentials(Run(path).tracks()) == essentials(recorded(name).outcome.tracks)
    field, coverage = draw([Run(path)], PlotOptions()).axes
    tracks = recorded("moving").outcome.tracks
    assert list(coverage.lines[0].get_ydata()) == [row.covered for row in tracks.coverage]
    assert {e.x for e in tracks.estimates} <= set(field.lines[-1].get_xdata())


def test_several_runs_share_a_chart_of_cost(recorded):
    runs = [recorded("optimum"), recorded("search")]
    figure = draw([Run(runs[0].bag), Run(runs[1].folder)], PlotOptions())
    cost, messages = figure.axes[-2:]
    assert cost.get_ylabel() == "cost, best so far"
    assert [line.get_ydata()[-1] for line in cost.lines] == [run.result.cost for run in runs]
    counts = [run.result.metrics.messages for run in runs]
    assert [line.get_ydata()[-1] for line in messages.lines] == counts
    assert [t.get_text() for t in figure.legends[0].texts] == ["afb-bj, seed 1", "dsa, seed 1"]


def test_the_curve_from_a_bag_is_the_runs_own(recorded, tmp_path):
    run = recorded("coloring")
    curve = Run(run.bag).curve()  # a lost message is counted when it first gets through
    assert {sample[:4] for sample in run.outcome.curve} <= {sample[:4] for sample in curve}
    assert curve[-1].messages == run.result.metrics.messages
    scenario = load("coloring", {"nodes": 6, "edges": 9})
    outcome = Launcher(scenario, helpers=[Recorder(tmp_path / "a.mcap", scenario)]).run()
    assert Run(tmp_path / "a.mcap").curve() == outcome.curve


def test_a_sequence_has_each_message_once(plot, recorded):
    run, kinds, copies = recorded("coloring"), {}, 0
    one, other = run.scenario.problem.constraints[0].scope
    for _, topic, payload in Bag(run.bag).messages([f"link/{one}/{other}", f"link/{other}/{one}"]):
        frame = json.loads(payload)
        for number, envelope in enumerate(frame.get("data", ()), frame.get("seq", 0)):
            kinds[topic, number], copies = envelope[-1]["type"], copies + 1
    assert plot(run.bag, "-o", "s.svg", "--nodes", f"{one},{other}") == (0, "")
    assert sorted(t for t in texts("s.svg") if t in kinds.values()) == sorted(kinds.values())
    assert copies > len(kinds) > 0


def test_a_sequence_of_a_large_run_is_small_and_keeps_to_its_time(recorded):
    run = Run(recorded("snapshot").bag)
    chosen = conversation(run)
    assert 2 <= len(chosen.lanes) <= 8
    assert 0 < len(chosen.arrows) <= MOST_ROWS
    assert "evaluate?" in {arrow.kind for arrow in chosen.arrows}
    assert {arrow.t for arrow in conversation(run, (), 0.015, 0.025).arrows} == {0.02}


def test_an_animation_from_a_folder_alone(plot, bagless, monkeypatch):
    monkeypatch.setattr(pictures, "_MOST_GIF_FRAMES", 5)
    assert plot(bagless("moving"), "-o", "a.gif") == (0, "")
    with Image.open("a.gif") as image:
        first = image.convert("RGB").crop((100, 100, 600, 600)).tobytes()
        assert 3 <= image.n_frames <= 5
        image.seek(image.n_frames - 1)
        assert image.convert("RGB").crop((100, 100, 600, 600)).tobytes() != first


def test_names_stay_text(plot, recorded):
    nodes = ("--nodes", "$x^{$,__proto__,=1+1,<!--", "--nodes", "a/b;c,d")
    assert plot(recorded("hostile").bag, "-o", "a.svg", *nodes) == (0, "")
    assert set(HOSTILE[2:7]) <= set(texts("a.svg"))


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_nothing_is_replaced_unasked(plot, recorded, name, start):
    Path(name).write_text("mine")
    assert "--force" in plot(recorded("optimum").folder, "-o", name)[1]
    assert Path(name).read_text() == "mine"
    assert plot(recorded("optimum").folder, "-o", name, "--force") == (0, "")
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.filterwarnings("ignore:.*cut short")
def test_a_bag_that_was_cut_short_is_drawn_as_far_as_it_goes(plot, recorded):
    data = recorded("moving").bag.read_bytes()
    Path("cut.mcap").write_bytes(data[: len(data) * 2 // 3])
    assert plot("cut.mcap", "-o", "a.svg")[0] == 0
    assert any("stopped" in text for text in texts("a.svg"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("coloring -o a.html", "needs the run's bag"),
        ("coloring -o a.gif", "an animation needs the run's bag"),
        ("coloring -o a.png --at 1", "--at needs the run's bag"),
        ("coloring -o a.png --kind sequence", "a sequence chart needs the run's bag"),
        ("coloring -o a.png --kind tracks", "nothing moves"),
        ("coloring -o a.png --kind anytime", "anytime.csv:2: cannot be read"),
        ("coloring -o a.png --kind track", "did you mean 'tracks'"),
        ("coloring -o a.jpeg", "end the name in"),
        ("coloring -o absent/a.png", "there is no folder"),
        ("coloring -o a.gif --at 1", "the whole of one run"),
        ("coloring -o a.png --at nan", "0 seconds or more"),
        ("coloring -o a.png --at 1 --kind anytime", "--at is for --kind assignment"),
        ("coloring coloring -o a.png --kind tracks", "several runs are for --kind anytime"),
        ("coloring/result.json -o a.png", "not a bag"),
        (". -o a.png", "not a run's folder"),
        ("BAG -o a.png --nodes s1,s99x", "unknown node 's99x'"),
        ("BAG -o a.png --from 2 --to 1", "is before --from"),
        ("BAG -o a.png --from 999", "no messages"),
        ("BAG -o a.png --kind anytime", "no anytime curve"),
    ],
)
def test_mistakes_are_one_line_and_write_nothing(plot, bagless, recorded, line, message):
    curve = bagless("coloring") / "anytime.csv"
    curve.write_text(curve.read_text().replace("\n1,", "\nx,"))
    status, error = plot(*(recorded("moving").bag if w == "BAG" else w for w in line.split()))
    assert (status, error.count("\n")) == (2, 1)
    assert message in error
    assert not list(Path().glob("a.*"))


def test_every_target_that_goes_without_is_marked_whether_or_not_it_is_in_the_core(recorded):
    run = recorded("snapshot")
    figure = draw([Run(run.folder)], PlotOptions())
    white = [marked(figure, f"{who} short of sensors") for who in ("target", "in the core, and")]
    assert sum(len(marks.get_offsets()) for marks in white) == run.result.violations
