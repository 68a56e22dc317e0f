"""The Python API: load a scenario, run it either way, and read its result.

>>> from motefleet_tools.api import load, simulate
>>> simulate(load("coloring", {"nodes": 20}, seed=3)).status
'solved'
"""

import os
import shlex
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from motefleet.errors import InputError, unknown
from motefleet_tools.launch.progress import Progress
from motefleet_tools.result import folder
from motefleet_tools.result.outcome import Outcome
from motefleet_tools.result.result import Metrics, Result
from motefleet_tools.running import Interrupted, check_seconds, run_and_save
from motefleet_tools.scenario.keys import show
from motefleet_tools.scenario.loader import load
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.sim.simulator import Simulation

__all__ = [
    "InputError",
    "Interrupted",
    "Metrics",
    "Progress",
    "Result",
    "Scenario",
    "launch",
    "load",
    "simulate",
]


def simulate(
    scenario: Scenario,
    *,
    timeout: float | None = None,
    out: str | os.PathLike[str] | None = None,
    record: bool = False,
) -> Result:
    """Run all agents in this process, cycle by cycle. The seed fixes the result.

    `timeout` is in seconds. `out` is a folder for `result.json` and the pictures, and with `record`
    for `run.mcap` too.
    """
    check_seconds("--timeout", timeout)
    where = None if out is None else Path(out)
    if not record:
        return run_and_save(scenario, lambda: Simulation(scenario, timeout, out=where).run(), out)
    if out is None:
        raise InputError("a recording needs a folder: give `out`")
    from motefleet_tools.bag.sim_recorder import SimRecorder

    def recorded() -> Outcome:
        with SimRecorder(Path(out, folder.BAG), scenario) as recorder:
            outcome = Simulation(scenario, timeout, observer=recorder, out=where).run()
            recorder.finish(outcome.result)
        return outcome

    return run_and_save(scenario, recorded, out)


def launch(
    scenario: Scenario,
    *,
    timeout: float | None = None,
    out: str | os.PathLike[str] | None = None,
    record: bool = True,
    broker: str | None = None,
    user: str | None = None,
    password_file: str | os.PathLike[str] | None = None,
    authority: str | os.PathLike[str] | None = None,
    run: str | None = None,
    remote: Collection[str] = (),
    fleet: str | os.PathLike[str] | None = None,
    wait: float = 120,
    driver: str | Sequence[str] | None = None,
    dashboard: Callable[[str], None] | None = None,
    progress: Callable[[Progress], None] | None = None,
    scripts: Collection[str | os.PathLike[str]] = (),
    allow_missing: bool = False,
    detach: bool = False,
) -> Result:
    """Run one process a node over MQTT. The arguments are those of `motefleet launch`.

    `timeout` counts from when all nodes are up, which may take `wait` seconds. With `out`, the run
    is recorded there unless `record` is false. `dashboard` starts the live page, and is called with
    its address. `progress` is called many times a second. `scripts` are those of `--with`.

    With `detach`, it returns the status `running` once the nodes run, if nothing of the run is on
    this machine. Otherwise this process has to stay, and does until the run ends or is stopped.
    """
    # Imported here to spare the simulator their start-up.
    from motefleet.sensing.spec import share
    from motefleet.transport.broker import Broker
    from motefleet_tools.bag.recorder import Recorder
    from motefleet_tools.introspect.locate import RunRegistration
    from motefleet_tools.launch.launcher import Launcher
    from motefleet_tools.launch.local_broker import KINDS
    from motefleet_tools.launch.user_nodes import UserNodes
    from motefleet_tools.scenario.hardware import with_hardware

    check_seconds("--timeout", timeout)
    check_seconds("--wait", wait)
    drivers = [driver] if isinstance(driver, str) else list(driver or ())
    where: dict[str, Any] = {"broker": broker, "run": run, "remote": remote}
    if (user, password_file, authority) != (None, None, None):
        url = None if broker in KINDS else broker
        where["broker"] = Broker.named(url, user, password_file, authority)
    deployed: list[str] = []
    if fleet is not None:
        if broker is not None or remote:
            raise InputError("--fleet names the broker and the remote nodes: give only that")
        where, deployed = _deployed(Path(fleet), scenario, run)
    if drivers or where.get("real"):
        local = [node for node in scenario.nodes if node not in where["remote"]]
        own = [text for texts in share(drivers, local).values() for text in texts]
        scenario = with_hardware(scenario, [*drivers, *own, *deployed])
    elsewhere = where["broker"] not in (None, *KINDS) and {*scenario.nodes} <= {*where["remote"]}
    leave = detach and elsewhere and not scripts and dashboard is None
    out = None if leave else out
    bag = Path(out, folder.BAG) if record and out is not None else None
    helpers = [RunRegistration(), *([Recorder(bag, scenario)] if bag else [])]
    if dashboard is not None:
        from motefleet_tools.dashboard.helper import Dashboard

        helpers.append(Dashboard(scenario, dashboard))
    helpers.append(UserNodes(scripts, wait, scenario.nodes))
    launcher = Launcher(
        scenario,
        timeout=timeout,
        wait=wait,
        drivers=drivers,
        helpers=helpers,
        progress=progress,
        out=None if out is None else Path(out),
        allow_missing=allow_missing,
        detach=detach,
        leave=leave,
        journal=record and (detach or fleet is not None),
        **where,
    )
    reported = bag if dashboard is not None else None
    try:
        result = run_and_save(scenario, launcher.run, out)
    except Interrupted as interruption:
        _report(reported, interruption.result)
        raise
    _report(reported, result)
    return result


def _report(bag: Path | None, result: Result) -> None:
    if bag is None or not bag.exists():
        return
    try:
        from motefleet_tools.dashboard.report import write_report

        write_report(bag, bag.with_name(folder.REPORT))
    except KeyboardInterrupt:  # give up the report, but not the answer
        raise Interrupted(result) from None


def _as_typed(scenario: Scenario) -> str:
    """A scenario argument with overrides that gives the same nodes."""
    keys = {key.name: key.value for key in scenario.arguments()}
    naming = ["sensors", "sensor_columns", "grid", "graph", "nodes", "agents", "variables"]
    if keys.get("sensors") or keys.get("graph"):
        naming = ["sensors", "sensor_columns", "graph", "agents"]
    overrides = [f"{name}:={show(keys[name])}" for name in naming if keys.get(name) is not None]
    return shlex.join([str(keys.get("file") or scenario.settings.kind), *overrides])


def _deployed(path: Path, scenario: Scenario, run: str | None) -> tuple[dict[str, Any], list[str]]:
    """The launcher's arguments for a fleet, and the drivers that the fleet's nodes run."""
    from motefleet_tools.deploy.fleet import read_fleet

    fleet = read_fleet(path)
    nodes = scenario.nodes
    for name in fleet.remote:
        if name not in nodes:
            raise InputError(f"{path}: {unknown('node', name, nodes)}")
    fleet.require_credentials([n for n in nodes if n not in fleet.remote], _as_typed(scenario))
    real = fleet.real_readings and len(fleet.remote) == len(nodes)
    where = {"broker": fleet.broker, "run": run or fleet.run, "remote": fleet.remote, "real": real}
    return where, [text for texts in fleet.drivers.values() for text in texts]
