"""The verbs put together, and errors and warnings as single lines."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from motefleet import __version__
from motefleet.errors import InputError
from motefleet_tools.cli.fleet_options import with_credentials
from motefleet_tools.cli.output import note
from motefleet_tools.formats.text import show_reads

# Each is a module here, with a function of its name or a group of commands called `app`.
_VERBS = (
    "launch",
    "sim",
    "attach",
    "update",
    "stop",
    "algorithms",
    "conformance",
    "convert",
    "node",
    "topic",
    "param",
    "interface",
    "doctor",
    "sensor",
    "place",
    "calibrate",
    "smooth",
    "bag",
    "replay",
    "plot",
    "dashboard",
    "bench",
    "broker",
    "deploy",
)


def _version(asked: bool) -> None:
    if asked:
        print(f"motefleet {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Distributed sensor networks over MQTT. Start with: motefleet launch tracking"""


def build(arguments: Sequence[str]) -> typer.Typer:
    """The command, with only the verb that is asked for, since loading the rest takes time."""
    app = typer.Typer(
        callback=_root,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for verb in [arguments[0]] if arguments and arguments[0] in _VERBS else _VERBS:
        module = import_module(f"{__package__}.{verb}")
        if hasattr(module, "app"):
            for command in module.app.registered_commands:
                command.callback = with_credentials(command.callback)
            app.add_typer(module.app, name=verb)
        else:
            app.command(verb)(with_credentials(getattr(module, verb)))
    return app


def run(arguments: Sequence[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
    show_reads(note)
    for name in ("SIGTERM", "SIGHUP"):  # end as tidily as on Ctrl-C, unless told to ignore it
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    try:
        status = build(arguments)(list(arguments) or ["--help"], "motefleet", standalone_mode=False)
        sys.stdout.flush()
    except InputError as error:
        note(f"error: {error}")
        return 2
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        note(f"error: {error.filename or 'the system'}: {error.strerror or error}")
        return 1
    except Exception as error:
        # typer's usage errors, whose classes have moved between its releases
        if not hasattr(error, "format_message"):
            raise
        note(f"error: {error.format_message()}")
        return 2
    return status if isinstance(status, int) else 0
