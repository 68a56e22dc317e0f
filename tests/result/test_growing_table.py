from contextlib import suppress
from random import Random

from motefleet_tools.result.growing_table import GrowingTable
from tests.support import room_for


def test_the_file_is_sorted_and_whole_through_late_rows_and_a_full_disk(tmp_path):
    for seed in range(20):
        rng, groups, path = Random(seed), {}, tmp_path / f"{seed}.csv"
        table = GrowingTable(path, ["tick", "value"], groups, list)
        for now in range(60):
            tick = rng.choice([now, now, rng.randint(0, now)])
            groups.setdefault(tick, []).append((tick, rng.randrange(10**6)))
            table.changed(tick)
            with room_for(rng.choice([10**6, rng.randrange(600)])), suppress(OSError):
                table.write(now)
            lines = ["tick,value", *(f"{t},{v}" for k in sorted(groups) for t, v in groups[k])]
            written = path.read_text().splitlines() if path.exists() else []
            assert written == lines[: len(written)]
            absent = {int(line.split(",")[0]) for line in lines[max(len(written), 1) :]}
            assert absent == set(table.unwritten())
        table.write()
        assert path.read_text().splitlines() == lines
