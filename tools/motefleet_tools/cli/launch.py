"""`motefleet launch`"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from motefleet_tools import api
from motefleet_tools.cli import running
from motefleet_tools.cli.detach import Background, run_detached
from motefleet_tools.cli.fleet_options import (
    AuthorityOption,
    PasswordFileOption,
    UserOption,
    WithOption,
)
from motefleet_tools.cli.output import note
from motefleet_tools.cli.progress import ProgressLine
from motefleet_tools.result.folder import new_folder


def launch(
    source: running.Source,
    overrides: running.Overrides = None,
    algo: running.Algo = None,
    seed: running.Seed = None,
    cycles: running.Cycles = None,
    timeout: running.Timeout = None,
    out: running.Out = None,
    json: running.Json = False,
    broker: Annotated[
        str | None,
        typer.Option(metavar="URL", help="mqtt://host:port, or mosquitto or amqtt to start one."),
    ] = None,
    user: UserOption = None,
    password_file: PasswordFileOption = None,
    authority: AuthorityOption = None,
    run: Annotated[
        str | None, typer.Option(metavar="NAME", help="The run's name in its topics.")
    ] = None,
    remote: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE", help="Wait for this node, started by hand. Repeatable."),
    ] = None,
    fleet: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Run on a deployed fleet; see `deploy`.")
    ] = None,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long nodes may take to show up.")
    ] = 120,
    allow_missing: Annotated[
        bool, typer.Option("--allow-missing", help="After --wait, start with the nodes that came.")
    ] = False,
    detach: Annotated[
        bool, typer.Option("--detach", help="Exit once the run has started, and leave it running.")
    ] = False,
    record: Annotated[bool, typer.Option(help="Record the run to run.mcap.")] = True,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve the live page, and write report.html.")
    ] = False,
    driver: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC",
            help="Real readings, such as 'tag=rover serial:/dev/ttyACM0'. Repeatable. "
            "See `motefleet sensor test --help`.",
        ),
    ] = None,
    scripts: WithOption = None,
    show_args: running.ShowArgs = False,
) -> int:
    """Run a scenario with one process a node, over a real MQTT broker.

    \b
    Examples:
      motefleet launch tracking
      motefleet launch tracking sensors:=layout.csv range:=8 targets:=10
      motefleet launch tracking-moving duration:=20 --dashboard
      motefleet launch tracking-moving duration:=forever --fleet fleet.yaml --detach
      motefleet launch coloring nodes:=40 --broker mqtt://localhost:1883
    """
    background = Background.is_this_process()
    if detach and not background and not show_args:
        return run_detached(json, fleet)
    scenario = running.scenario_from(source, overrides, algo, seed, cycles)
    if show_args:
        return running.list_keys(scenario, json)
    folder = out or new_folder(scenario.name)
    parent = Background(folder) if background else None

    def go() -> api.Result:
        with ProgressLine(remote or (), quiet=json) as line:

            def show(progress: api.Progress) -> None:
                if parent is not None:
                    parent.show(progress)
                line.show(progress)

            return api.launch(
                scenario,
                timeout=timeout,
                out=folder,
                broker=broker,
                user=user,
                password_file=password_file,
                authority=authority,
                run=run,
                remote=remote or (),
                fleet=fleet,
                wait=wait,
                record=record,
                dashboard=(lambda url: note(f"dashboard: {url}")) if dashboard else None,
                driver=driver,
                progress=show,
                allow_missing=allow_missing,
                detach=detach,
                scripts=scripts or (),
            )

    def go_and_leave() -> api.Result:
        result = go()
        if parent is not None and result.status == "running":
            parent.tell(stays=False)
            raise typer.Exit
        return result

    try:
        return running.present(go_and_leave, folder, json)
    except (api.InputError, typer.Exit):
        if out is None:
            with suppress(OSError):
                folder.rmdir()
        raise
