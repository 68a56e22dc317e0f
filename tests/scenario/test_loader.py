from math import dist

import pytest
from msgspec import structs

from motefleet_tools.api import InputError, load
from motefleet_tools.scenario import document, schema
from motefleet_tools.scenario.loader import built_in
from tests.support import colorable


def edges_of(scenario):
    return [constraint.scope for constraint in scenario.problem.constraints]


@pytest.mark.parametrize("name", built_in())
def test_a_stored_scenario_tells_the_nodes_the_same(name):
    scenario = load(name, {"faults": "loss 0.1 at 1 for 2"})
    restored = document.restore(document.dump(scenario), "here")
    assert restored.parts(None) == scenario.parts(None)
    assert restored.settings == scenario.settings


@pytest.mark.parametrize("name", built_in())
def test_a_file_that_names_only_its_kind_is_the_built_in_scenario(name, tmp_path):
    (tmp_path / "bare.yaml").write_text(f"kind: {name}\n")
    bare, full = load(tmp_path / "bare.yaml").settings, load(name).settings
    assert structs.asdict(bare) == structs.asdict(full)


def test_the_default_field_is_the_papers():
    scenario = load("tracking")
    field = scenario.field
    assert (len(field.sensors), len(scenario.targets)) == (224, 30)
    assert field.sensors["s0"] == pytest.approx((6.25, 200 / 28))
    for name, at in scenario.targets.items():
        near = {s for s, point in field.sensors.items() if dist(point, at) <= 22.5}
        assert set(scenario.problem.variables[name].domain.items) == near
        assert scenario.hosts[name] == min(near, key=lambda s, at=at: dist(field.sensors[s], at))


def test_targets_are_placed_within_a_real_layout(corpus):
    keys = {"sensors": corpus / "layouts/intel_mote_locs.txt", "range": 8, "targets": 50}
    scenario = load("tracking", keys)
    assert len(scenario.nodes) == 54
    assert all(variable.domain.items for variable in scenario.problem.variables.values())


def test_a_planted_graph_is_colourable_and_a_random_one_as_dense_is_not():
    for planted in (True, False):
        scenario = load("coloring", {"nodes": 40, "edges": 200, "planted": planted})
        assert len({frozenset(edge) for edge in edges_of(scenario)}) == 200
        assert colorable(scenario.problem.variables, edges_of(scenario), 3) == planted


def test_half_of_the_edges_lie_inside_agents():
    scenario = load("coloring", {"nodes": 100, "agents": 10, "edges": 270})
    owner = {name: variable.owner for name, variable in scenario.problem.variables.items()}
    assert len(scenario.nodes) == 10
    assert sum(owner[u] == owner[v] for u, v in edges_of(scenario)) == 135


def test_maxcsp_has_exactly_its_density_and_tightness():
    tables = load("maxcsp", {"tightness": 0.8}).problem.constraints
    assert [len(table.rows) for table in tables] == [80] * 18


def test_paths_start_from_the_file_or_from_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/s.csv").write_text("id,x,y\nin,0,0\n")
    (tmp_path / "s.csv").write_text("id,x,y\nout,0,0\n")
    (tmp_path / "site/run.YAML").write_text(
        "Sensors: s.csv\nTARGETS: 1\nNet:\n  Loss: 0.5\n", "utf-16"
    )
    monkeypatch.chdir(tmp_path)
    assert load("site/run.YAML").nodes == ["in"]
    overridden = load("site/run.YAML", {"sensors": "s.csv"})
    assert (overridden.nodes, overridden.settings.net.loss) == (["out"], 0.5)


def test_a_files_parameters_go_with_its_algorithm(tmp_path):
    (tmp_path / "s.yaml").write_text("kind: coloring\nalgorithm: dsa\nalgo: {p: 0.1}\n")
    assert load(tmp_path / "s.yaml").params.p == 0.1
    assert load(tmp_path / "s.yaml", algorithm="awc").algorithm == "awc"


def test_trajectories_are_interpolated_but_not_across_gaps(tmp_path):
    rows = "t,id,x,y\n101,a,2,0\n100,a,0,0\n102,a,4,0\n103,a,6,0\n130,a,9,9\n"
    (tmp_path / "t.csv").write_text(rows)
    truth = load("tracking-moving", {"targets": tmp_path / "t.csv", "offset": "0,10"}).world.truth
    assert len(truth) == 61
    assert [truth[k].get("a") for k in (0, 1, 6, 7, 60)] == [
        (0, 10),
        (1, 10),
        (6, 10),
        None,
        (9, 19),
    ]


@pytest.mark.parametrize("motion", ["waypoint", "crossing"])
def test_generated_targets_keep_their_speed_and_stay_in_the_field(motion):
    truth = load("tracking-moving", {"motion": motion, "speed": 8, "targets": 4}).world.truth
    steps = [dist(truth[k][t], truth[k + 1][t]) for k in range(119) for t in truth[k]]
    assert max(steps) == pytest.approx(4)
    assert sorted(steps)[len(steps) // 10] == pytest.approx(4)
    assert all(0 <= axis <= 200 for frame in truth for at in frame.values() for axis in at)


@pytest.mark.parametrize(
    ("source", "keys", "words"),
    [
        ("trackin", {}, "unknown scenario 'trackin'; did you mean 'tracking'"),
        ("tracking", {"target": 3}, "target:=3: unknown key 'target'; did you mean 'targets'"),
        ("tracking", {"algorithm": "apoflow"}, "did you mean 'apo-flow'"),
        ("tracking", {"algo.grwth": "eager"}, "did you mean 'algo.growth'"),
        ("grid", {"algo.memory": 99}, "afb-bj has no such key; add --algo .* aobb, dpop$"),
        ("coloring", {"algo.p": 0.5}, "apo has no such key; add --algo .* dba, dsa$"),
        ("tracking", {"targets": -3}, "targets must be a whole number"),
        ("tracking", {"range": "nan"}, "range must be a number"),
        ("tracking", {"net.loss": 1}, "below 1"),
        ("tracking", {"grid": "4"}, "2 values"),
        ("tracking", {"priorities": "t99=2"}, "unknown target 't99'"),
        ("tracking", {"faults": "kill s1"}, "write it as `kill NODE at SECONDS`"),
        ("tracking", {"faults": "kil s1 at 2"}, "did you mean 'kill'"),
        ("tracking", {"faults": "kill s999 at 2"}, "unknown node 's999'"),
        ("tracking", {"faults": "pause s1 at 2"}, "say how long"),
        ("tracking", {"faults": "loss 1"}, "needs an end"),
        ("coloring", {"algorithm": "apo-flow"}, "only allocates sensors.*use aas, abt, .*apo, awc"),
        (
            "maxcsp",
            {"algorithm": "apo"},
            "cannot weigh costs.*use adopt, afb, afb-bj, .*dsa, .*sbb",
        ),
        ("tracking-moving", {"algorithm": "abt"}, "fixed order.*apo-flow, awc, awc-ap, dba"),
        ("coloring", {"nodes": 4, "edges": 6}, "room for only 5"),
        ("coloring", {"nodes": schema.MOST_VARIABLES + 1}, "at most 100,000"),
        ("tracking-moving", {"duration": 600, "tick": 0.01, "targets": 99}, "over 2,000,000"),
    ],
)
def test_bad_keys_get_one_line(source, keys, words):
    with pytest.raises(InputError, match=words) as caught:
        load(source, keys)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("kind: coloring\n\nnods: 3\n", r"s\.yaml:3: unknown key 'nods'; did you mean 'nodes'"),
        ("kind: coloring\nnodes: 3\nnodes: 4\n", r"s\.yaml:3: nodes is already set"),
        ("kind: coloring\nnodes: [\n", r"s\.yaml:3: not valid YAML"),
        ("kind: coloring\nformat: 2\n", r"s\.yaml:2: this release reads format 1"),
        ("kind: coloring\ngraph: smal.col\n", "small.col"),
        (
            "kind: coloring\nnodes: !!python/object/apply:os.getpid []\n",
            r"s\.yaml:2: nodes must be",
        ),
        ("- 1\n", r"s\.yaml:1: a scenario file holds"),
    ],
)
def test_a_bad_file_is_named_with_its_line(text, words, tmp_path):
    (tmp_path / "small.col").write_text("p edge 1 0\n")
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        load(tmp_path / "s.yaml")
