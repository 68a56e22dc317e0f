"""What surrounds a run of any kind: its folder, its pictures, and Ctrl-C."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from motefleet.errors import InputError
from motefleet_tools.result import folder
from motefleet_tools.result.data import InFolder, InMemory
from motefleet_tools.result.outcome import Outcome
from motefleet_tools.result.result import Result, attach
from motefleet_tools.result.trouble import warn_of_trouble, warn_of_unplaced
from motefleet_tools.scenario.scenario import Scenario


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run. It is cleaned up and saved, and `result` is how far it got."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


def check_seconds(option: str, seconds: float | None) -> None:
    if seconds is not None and not seconds > 0:
        raise InputError(f"{option} must be above 0 seconds, not {seconds:g}")


def run_and_save(
    scenario: Scenario, run: Callable[[], Outcome], out: str | os.PathLike[str] | None
) -> Result:
    if out is None:
        return finish(scenario, run(), None)
    with folder.claimed(Path(out)):
        folder.prepare(Path(out))
        return finish(scenario, run(), out)


def finish(scenario: Scenario, outcome: Outcome, out: str | os.PathLike[str] | None) -> Result:
    """Warn of what went wrong, and write the rest of the run's folder."""
    scenario = outcome.scenario or scenario
    attach(outcome.result, InMemory(scenario, outcome, partial(_picture, scenario, outcome)))
    if out is not None and outcome.tracks is not None and not outcome.tracks.whole:
        attach(outcome.result, InFolder(outcome.result, Path(out, folder.RESULT)))
    log = scenario.world.log if scenario.world else None
    real = log is not None or not outcome.ending.simulated
    warn_of_trouble(outcome.result, real)
    if real:
        warn_of_unplaced(outcome, log)
    if out is not None:
        folder.write_data(Path(out), scenario, outcome)
        try:
            _draw(Path(out), scenario, outcome)
        except KeyboardInterrupt:  # give up the pictures, but not the answer
            raise Interrupted(outcome.result) from None
    if outcome.ending.interrupted:
        raise Interrupted(outcome.result)
    return outcome.result


def _picture(scenario: Scenario, outcome: Outcome) -> bytes:
    from motefleet_tools.plot.assignment import draw_assignment
    from motefleet_tools.plot.style import encode
    from motefleet_tools.plot.tracks import draw_tracks

    if scenario.world is None or outcome.tracks is None:
        return encode(draw_assignment(scenario, outcome.result, outcome.places), "png")
    return encode(draw_tracks(scenario.world, outcome.tracks, outcome.result), "png")


def _draw(out: Path, scenario: Scenario, outcome: Outcome) -> None:
    from motefleet_tools.plot.anytime import draw_anytime
    from motefleet_tools.plot.assignment import draw_assignment
    from motefleet_tools.plot.style import save
    from motefleet_tools.plot.tracks import draw_tracks

    figures = {folder.PICTURE: draw_assignment(scenario, outcome.result, outcome.places)}
    world, tracks = scenario.world, outcome.tracks
    if world is None or tracks is None:
        figures[folder.CURVE_PICTURE] = draw_anytime(outcome.curve, outcome.result)
    else:
        figures[folder.TRACKS_PICTURE] = draw_tracks(world, tracks, outcome.result)
    for name, figure in figures.items():
        folder.save(out / name, partial(save, figure))
