"""Whether a run's memory, or the time that it takes to start, grows with its length.

The fleet is a real launch with its recorder. Its clock runs fast, so that a week takes 20 minutes.
"""

from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic, sleep

import psutil

from motefleet_tools.bench.figures import MB, Figure, Findings, Unmeasurable, compare
from motefleet_tools.launch.child import Child
from motefleet_tools.launch.launcher import Launcher
from motefleet_tools.result import folder
from motefleet_tools.scenario.loader import load

_HOUR_S = 3600
_WEEK_S = 7 * 24 * _HOUR_S
_TICK_S = 10
_RATE = 500
_FIELD = {"grid": "2,2", "size": "10,10", "targets": 1}
_KEYS = _FIELD | {"speed": 0.02, "tick": _TICK_S, "rate": _RATE, "duration": "forever"}
_STALLED_S = 120


def measure(trials: int | None, quick: bool, say: Callable[[str], None]) -> Findings:
    say("start-up")
    start = _start(_FIELD if quick else {}, trials or (1 if quick else 5))
    seconds = 2 * _HOUR_S if quick else _WEEK_S
    say(f"memory: {seconds // _HOUR_S} hours, which take {seconds / _RATE:.0f} s")
    with TemporaryDirectory(prefix="motefleet-") as out:
        keys = [f"{key}:={value}" for key, value in _KEYS.items()]
        words = ["launch", "tracking-moving", *keys, "--json", f"--out={out}"]
        guard = Child(f"{__package__}.guard_process", *words)
        with guard.output, closing(guard):
            first, last = (_memory_at(t, guard, Path(out)) for t in (_HOUR_S, seconds))
            with Path(out, folder.TRACKS).open("rb") as table:
                times = (float(line.partition(b",")[0]) for line in table if line[:1] != b"t")
                estimates = sum(t < seconds for t in times)
            _stop(guard)
    if estimates < (ticks := seconds // _TICK_S) / 2:
        raise Unmeasurable(f"this machine is too slow: {estimates:,} of {ticks:,} estimates came")
    against, after = "after an hour", f"after {seconds // _HOUR_S} hours"
    memory = [
        compare(kind, f"MB RSS of the {kind}, {after}", [last[kind]], against, [first[kind]])
        for kind in ("nodes", "launcher", "recorder")
    ]
    note = f"Memory: motefleet {' '.join(words[:-2])}, with {estimates:,} of {ticks:,} estimates."
    return Findings(suite="endurance", figures=[*memory, start], notes=[note])


def _start(keys: dict[str, object], trials: int) -> Figure:
    took: dict[int, list[float]] = {_WEEK_S: [], 60: []}
    for _ in range(trials):
        for duration, samples in took.items():
            began = monotonic()
            scenario = load("tracking-moving", keys | {"duration": duration})
            loading = monotonic() - began
            outcome = Launcher(scenario, timeout=0.1).run()
            if outcome.ending.interrupted:
                raise KeyboardInterrupt
            if outcome.result.error or (startup := outcome.result.metrics.startup_s) is None:
                raise Unmeasurable(outcome.result.error or "the fleet did not start")
            samples.append(loading + startup)
    what = f"seconds to start {len(scenario.nodes)} nodes for a week"
    return compare("start", what, took[_WEEK_S], "for a minute", took[60])


def _memory_at(t: float, guard: Child, out: Path) -> dict[str, float]:
    """Once the launcher has written an estimate for this time of the scenario."""
    reached, changed_at = -1.0, monotonic()
    while reached < t:
        sleep(0.2)
        if (latest := _latest(out / folder.TRACKS)) > reached:
            reached, changed_at = latest, monotonic()
        elif guard.process.poll() is not None or monotonic() > changed_at + _STALLED_S:
            raise Unmeasurable(f"the run came no further than {max(reached, 0):,.0f} s")
    (launcher,) = psutil.Process(guard.process.pid).children()
    helpers = {" ".join(p.cmdline()).rpartition(".")[2].split()[0]: p for p in launcher.children()}
    processes = {
        "launcher": [launcher],
        "recorder": [helpers["recorder_process"]],
        "nodes": helpers["fork_server_process"].children(),
    }
    return {k: sum(p.memory_info().rss for p in each) / MB for k, each in processes.items()}


def _latest(tracks: Path) -> float:
    """The time in the file's last whole line."""
    with suppress(OSError, ValueError, IndexError), tracks.open("rb") as file:
        file.seek(max(tracks.stat().st_size - 1000, 0))
        return float(file.read().split(b"\n")[-2].partition(b",")[0])
    return -1


def _stop(guard: Child) -> None:
    """Let the launcher end its helpers, which would otherwise still write to its folder."""
    for launcher in psutil.Process(guard.process.pid).children():
        launcher.terminate()
    guard.output.read()
