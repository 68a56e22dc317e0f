"""A limit on the size of files stands in for a full disk."""

import os
from random import Random

import pytest

from motefleet.errors import InputError
from motefleet_tools.api import load, simulate
from motefleet_tools.bag.reader import Bag
from motefleet_tools.bag.sim_recorder import SimRecorder
from motefleet_tools.bag.writer import BagWriter, new_label
from motefleet_tools.formats.text import InputWarning
from motefleet_tools.sim.simulator import Simulation
from tests.support import room_for


def test_a_bag_ends_at_the_first_failed_write_though_room_comes_back(tmp_path):
    path = tmp_path / "bag.mcap"
    writer = BagWriter(path, new_label("record", "r"))
    writer.write(0, "early", b"{}")
    writer.flush()
    writer.write(1, "late", Random(1).randbytes(200_000))
    writer.write(1, "late", b"{}")
    with room_for(50_000), pytest.raises(OSError, match="too large"):
        writer.flush()
    writer.write(2, "late", b"{}")
    with pytest.raises(OSError, match=r"too large.*bag\.mcap"):
        writer.close()
    with pytest.warns(InputWarning, match="cut short"):
        assert list(Bag(path).messages()) == [(0, "early", b"{}")]


def test_a_simulation_keeps_its_result_when_the_recording_fails(tmp_path):
    keys = {"nodes": 30, "edges": 150, "planted": False, "cycles": 30}
    scenario = load("coloring", keys, algorithm="dba")

    def recorded():
        with SimRecorder(tmp_path / "run.mcap", scenario) as recorder:
            result = Simulation(scenario, None, observer=recorder).run().result
            recorder.finish(result)
        return result

    with room_for(50_000), pytest.warns(InputWarning, match=r"not whole: .*run\.mcap"):
        result = recorded()
    unrecorded = simulate(scenario)
    assert (result.status, result.assignment) == (unrecorded.status, unrecorded.assignment)
    assert result.metrics.messages == unrecorded.metrics.messages


def test_a_pipe_is_refused():
    ends = os.pipe()
    try:
        with pytest.raises(InputError, match="not a pipe"):
            BagWriter(f"/dev/fd/{ends[1]}", new_label("record", "r"), force=True)
    finally:
        for end in ends:
            os.close(end)
