"""A target goes without only while it has to, whatever happens to those that it waits for."""

import pytest

from tests.tracking.runs import Run, Traffic, layout, trajectories


def chain(tmp_path, length, leaves_at, seconds):
    """Targets in a row. Each has two sensors to itself, and shares one with each neighbour.

    So one has to go without, and that is t0, until the last in the row leaves.
    """
    sensors = {f"shared{i}": (16 * i + 8, 0) for i in range(length - 1)}
    sensors |= {f"own{i}{s}": (16 * i, y) for i in range(length) for s, y in (("a", 4), ("b", -7))}
    rows = [(t, f"t{i}", 16 * i, 0) for i in range(length - 1) for t in (0, seconds)]
    rows += [(t, "last", 16 * (length - 1), 0) for t in (0, leaves_at)]
    targets = {"targets": trajectories(tmp_path, rows), "priorities": "t0=0.5"}
    return layout(tmp_path, **sensors) | targets


@pytest.mark.parametrize("leaves_at", [9, 13])  # before and after the first reminder
@pytest.mark.parametrize("algorithm", ["apo-flow", "awc"])
def test_room_is_used_though_the_rivals_node_has_died_meanwhile(tmp_path, algorithm, leaves_at):
    keys = chain(tmp_path, 4, leaves_at, seconds=18)
    host = Run(keys | {"duration": 3}, algorithm).rows[5, "last"].host
    run = Run(keys | {"faults": f"restart {host} at 3"}, algorithm)
    assert run.served(17) == {"t1", "t2", "last"}
    assert run.served(34) == {"t0", "t1", "t2"}


def test_a_new_manager_nearby_is_reminded_at_once(tmp_path):
    keys, traffic = chain(tmp_path, 3, leaves_at=7, seconds=7), Traffic()
    host = Run(keys | {"duration": 3}).rows[5, "t1"].host
    Run(keys | {"faults": f"restart {host} at 3"}, observer=traffic)
    assert [m["target"] for _, m in traffic.messages if m.get("again")][:1] == ["t1"]


def test_a_target_that_waits_only_reminds_its_rivals_while_nothing_changes(tmp_path):
    traffic = Traffic()
    Run(chain(tmp_path, 3, leaves_at=25, seconds=25), observer=traffic)
    routine = ("field.readings", "field.backup", "field.detection")
    late = [(now, m) for now, m in traffic.messages if now > 3 and m["type"] not in routine]
    assert all(m.get("again") for _, m in late)
    assert {(now // 10, m["target"]) for now, m in late} == {
        (n, rival) for n in (1, 2) for rival in ("t1", "last")
    }
    assert len(late) <= 8  # a reminder is passed on where its manager has moved


def test_no_shortage_is_proved_from_a_rivals_free_sensors_alone(tmp_path):
    """Two newcomers each need a sensor of a target that has one free and can get another."""
    sensors = {"a": (-8, 0), "b": (8, 0), "own": (0, -6), "free": (0, -6.5), "g": (0, 8)}
    sensors |= {"g1": (-6, 20), "g2": (6, 20), "g3": (6.2, 20.2)}
    sensors |= {f"w{x}{y}": (x, y) for x in (-18, 18) for y in (-5, 5)}
    rows = [
        (t, name, 0, y) for name, y, since in (("far", 16, 0), ("middle", 0, 2)) for t in (since, 9)
    ]
    rows += [(t, f"new{x}", x, 0) for x in (-16, 16) for t in (5, 9)]
    run = Run(layout(tmp_path, **sensors) | {"targets": trajectories(tmp_path, rows)}, "awc")
    assert {"a", "b"} < set(run.rows[9, "middle"].sensors)
    assert "g" in run.rows[9, "far"].sensors
    assert not run.tracks.shortages
    assert len(run.served(16)) == 4
