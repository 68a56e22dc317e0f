"""`attach`, from finding the run to its saved result."""

import os
from collections.abc import Callable
from pathlib import Path

from motefleet.transport.broker import Broker
from motefleet.transport.topics import Topics
from motefleet_tools.bag.recorder import Recorder
from motefleet_tools.launch.attach import Attachment
from motefleet_tools.launch.progress import Progress
from motefleet_tools.launch.standing import StandingRun
from motefleet_tools.result import folder
from motefleet_tools.result.progress import read_progress
from motefleet_tools.result.result import Result
from motefleet_tools.running import finish
from motefleet_tools.scenario.document import restore


def attach(
    run: StandingRun,
    broker: Broker,
    topics: Topics,
    out: str | os.PathLike[str],
    *,
    timeout: float | None = None,
    record: bool = True,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """In a folder that is of this run already, it carries on."""
    out, scenario = Path(out), restore(run.document, "the run's scenario")
    with folder.claimed(out):
        if (earlier := read_progress(out, run.key)) is None:
            folder.prepare(out)
        bag = out / folder.BAG
        helpers = [Recorder(bag, scenario, resume=True)] if record else []
        attachment = Attachment(scenario, run, broker, topics, out, earlier, helpers, progress)
        return finish(scenario, attachment.run(timeout), out)
