"""The options of every verb that talks to a running fleet, and the run that they name."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from inspect import Parameter, signature
from math import inf
from pathlib import Path
from typing import Annotated, Any

import typer

from motefleet.errors import InputError
from motefleet.transport.broker import Broker
from motefleet.transport.topics import Topics

__all__ = ["BrokerOption", "FleetOption", "RunOption", "locate", "named"]


def _run_names(incomplete: str) -> list[str]:
    from motefleet.transport.local_runs import local_runs

    with suppress(InputError, OSError):
        return [note.run for note in local_runs() if note.run.startswith(incomplete)]
    return []


BrokerOption = Annotated[
    str | Broker | None,
    typer.Option(
        "--broker", metavar="URL", help="mqtt://host:port. By default, that of your launch here."
    ),
]
"""A verb that has this also gets the next three, from `with_credentials`. Pass it to `named`."""
UserOption = Annotated[
    str | None, typer.Option("--user", metavar="NAME", help="The user name for --broker.")
]
PasswordFileOption = Annotated[
    Path | None,
    typer.Option("--password-file", metavar="FILE", help="Its first line is the password."),
]
AuthorityOption = Annotated[
    Path | None,
    typer.Option("--authority", metavar="FILE", help="The certificate to trust for mqtts://."),
]
_CREDENTIALS = {
    "user": UserOption,
    "password_file": PasswordFileOption,
    "authority": AuthorityOption,
}
RunOption = Annotated[
    str | None,
    typer.Option(
        "--run", metavar="NAME", help="Which run, if there are several.", autocompletion=_run_names
    ),
]
FleetOption = Annotated[
    Path | None,
    typer.Option("--fleet", metavar="FILE", help="A deployed fleet, with its broker and secrets."),
]
WithOption = Annotated[
    list[str] | None,
    typer.Option(
        "--with",
        metavar="SCRIPT",
        help="Start a node of your own first, as in 'fence.py edge:=3'. Repeatable.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]


def with_credentials(verb: Callable[..., Any]) -> Callable[..., Any]:
    """Adds `--user`, `--password-file` and `--authority` to a verb with `--broker` and `--fleet`.

    Where one of them is given, the verb's `broker` is a `Broker` that holds it.
    """
    parameters = dict(signature(verb).parameters)
    if not {"broker", "fleet"} <= parameters.keys() or "user" in parameters:
        return verb
    url = Annotated[str | None, *parameters["broker"].annotation.__metadata__]
    parameters["broker"] = parameters["broker"].replace(annotation=url)
    for name, option in _CREDENTIALS.items():
        parameters[name] = Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=option)

    @wraps(verb)
    def command(**options: Any) -> Any:
        given = [options.pop(name) for name in _CREDENTIALS]
        if any(value is not None for value in given):
            options["broker"] = Broker.named(options["broker"], *given)
        return verb(**options)

    command.__signature__ = signature(verb).replace(parameters=[*parameters.values()])  # type: ignore[attr-defined]
    command.__annotations__ = {name: each.annotation for name, each in parameters.items()}
    return command


def above_zero(value: float | None) -> float | None:
    """The callback of an option in seconds or hertz."""
    if value is not None and not 0 < value < inf:
        raise typer.BadParameter(f"it must be a number above 0, not {value:g}")
    return value


SpinTime = Annotated[
    float, typer.Option(metavar="SECONDS", callback=above_zero, help="How long to listen.")
]


def node_names(context: typer.Context, incomplete: str) -> list[str]:
    """Completes a node's name, and offers none where there is no fleet to ask."""
    from motefleet_tools.introspect.graph import read_nodes

    url, run, fleet = (context.params.get(name) for name in ("broker", "run", "fleet"))
    with suppress(InputError, OSError):
        broker = Broker.named(url, *map(context.params.get, _CREDENTIALS))
        nodes = read_nodes(*locate(broker, run, Path(fleet) if fleet else None), silent_too=True)
        return [name for name in nodes if name.startswith(incomplete) and name.isprintable()]
    return []


def topic_kinds(incomplete: str) -> list[str]:
    """Completes a topic's first level."""
    from motefleet.transport.names import KINDS

    slash = "/" * incomplete.startswith("/")
    return [slash + kind for kind in KINDS if (slash + kind).startswith(incomplete)]


Where = tuple[str | Broker | None, str | None, Path | None]
"""A verb's `broker`, `run` and `fleet`."""


def named(
    broker: str | Broker | None, run: str | None, fleet: Path | None
) -> tuple[Broker | None, str | None]:
    """The broker and the run as far as the options give them, without looking for either."""
    if fleet is None:
        return Broker.named(broker), run
    if broker is not None:
        raise InputError("give --broker or --fleet, not both: a fleet's file names its broker")
    from motefleet_tools.deploy.fleet import read_fleet

    deployed = read_fleet(fleet)
    return deployed.broker, deployed.run if run is None else run


def locate(
    broker: str | Broker | None, run: str | None, fleet: Path | None
) -> tuple[Broker, Topics]:
    from motefleet_tools.introspect import locate as finder

    return finder.locate(*named(broker, run, fleet))
