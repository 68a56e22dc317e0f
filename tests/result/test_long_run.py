"""A long run keeps only its end in memory, which changes none of its files and figures."""

import csv

import pytest

from motefleet.tracking.messages import Estimate
from motefleet.transport.wire import Report
from motefleet_tools.api import Metrics, load
from motefleet_tools.result.moving import SHOWN_TICKS, TrackLog

TICKS = 3 * SHOWN_TICKS


@pytest.fixture(scope="module")
def scenario():
    keys = {"grid": "2,2", "size": "10,10", "targets": 1, "duration": TICKS / 2, "backlog": 20}
    return load("tracking-moving", keys)


def estimate(tick):
    return Estimate("t0", tick / 2, tick % 10, 5, 0, 0, 0.5, ("s0", "s1", "s2"), "s0")


def follow(log, delays):
    """`delays` has, for some ticks, the tick at which their estimate comes."""
    for now in range(TICKS):
        for tick in [now] * (now not in delays) + [t for t in delays if delays[t] == now]:
            log.add(estimate(tick))
        if now % 20 == 0:
            log.advance(now / 2)
    return log.finish(TICKS)


def test_dropping_old_ticks_changes_no_file_and_no_figure(scenario, tmp_path):
    found = []
    for keep in (True, False):
        (folder := tmp_path / str(keep)).mkdir()
        log = TrackLog(scenario, True, folder, keep=keep)
        tracks = follow(log, {100: 140, 2000: 2030})
        assert (len(tracks.estimates), tracks.whole) == ((TICKS if keep else SHOWN_TICKS), keep)
        files = {path.name: path.read_text() for path in folder.iterdir()}
        found.append((files, log.metrics([Report()], Metrics()), log.gaps()))
    assert found[0] == found[1]
    files, metrics, gaps = found[0]
    rows = csv.DictReader(files["tracks.csv"].splitlines())
    assert [float(row["t"]) for row in rows] == [tick / 2 for tick in range(TICKS)]
    assert (metrics.estimates, metrics.coverage_pct, gaps) == (TICKS, 100, [])


def test_an_estimate_that_comes_after_its_tick_was_scored_is_a_gap(scenario):
    log = TrackLog(scenario, True)
    follow(log, {100: 400})
    (gap,) = log.gaps()
    assert (gap.start, gap.end, gap.cause) == (50, 50, "estimates that came too late from s0")
