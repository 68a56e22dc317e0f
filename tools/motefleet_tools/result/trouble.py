"""The warnings at the end of a run: sensors left out, silent drivers, real readings not used."""

from motefleet.sensing.driver import FIELD
from motefleet.sensing.hardware import BEFORE_THE_START
from motefleet.tracking.sensor import NO_MANAGER, NOT_TASKED, OVER_CAPACITY
from motefleet_tools.formats.readings import Log
from motefleet_tools.formats.text import counted, quoted, warn
from motefleet_tools.result.outcome import Outcome
from motefleet_tools.result.result import Result

_MOST_NAMED = 8


def warn_of_trouble(result: Result, real: bool) -> None:
    """A simulated sensor reads all that it sees, so its spare readings are no news."""
    if faulty := [f"{quoted(name)} ({reason})" for name, reason in result.faulty.items()]:
        warn(f"left out {counted(len(faulty), 'sensor')}, at least for a time: {_listed(faulty)}")
    if drivers := [f"{n} ({t})" for n, texts in result.driver_trouble.items() for t in texts]:
        warn(f"trouble with the driver of {_listed(drivers)}")
    if gaps := [str(gap) for gap in result.gaps]:
        warn(f"{counted(len(gaps), 'gap')} in the run's data: {_listed(gaps, '; ')}")
    if not real:
        return
    counts = sorted(result.dropped.items(), key=lambda item: -item[1])
    dropped = {cause: count for cause, count in counts if not cause.startswith(FIELD)}
    if result.status == "running":  # the first readings of the run may be yet to come
        dropped.pop(BEFORE_THE_START, None)
    if unserved := dropped.pop(OVER_CAPACITY, 0) + dropped.pop(NOT_TASKED, 0):
        warn(
            f"{counted(unserved, 'reading')} not used, since a sensor serves only `capacity` "
            "targets and a target takes only `need` sensors; set capacity:=all to use every one"
        )
    if orphans := dropped.pop(NO_MANAGER, 0):
        dropped["the target was gone before it had a manager"] = orphans
    if dropped:
        warn(f"readings not used: {_listed([f'{n:,} {cause}' for cause, n in dropped.items()])}")
    if fields := [quoted(c.removeprefix(FIELD)) for c, _ in counts if c.startswith(FIELD)]:
        warn(f"fields of readings that were not used: {_listed(fields)}")


def warn_of_unplaced(outcome: Outcome, log: Log | None) -> None:
    """Name the targets that real sensors heard, but which never had a position."""
    if outcome.tracks is None or not outcome.tracks.whole or outcome.result.status != "finished":
        return
    heard = set(outcome.result.assignment)
    if log is not None:
        end = outcome.ending.clock
        heard |= {r.target for own in log.readings.values() for r in own if r.t <= end}
    if unplaced := sorted(heard - {estimate.target for estimate in outcome.tracks.estimates}):
        warn(
            f"no position for {counted(len(unplaced), 'target')}: "
            f"{_listed([quoted(name) for name in unplaced])}; one takes readings that agree, as a "
            "rule from three sensors not in a line, with ranges in the layout's unit"
        )


def _listed(items: list[str], between: str = ", ") -> str:
    return between.join(items[:_MOST_NAMED]) + (f"{between}..." if items[_MOST_NAMED:] else "")
