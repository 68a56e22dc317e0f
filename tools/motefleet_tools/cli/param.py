"""`motefleet param`"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from motefleet.errors import InputError, unknown
from motefleet.runtime.params import Answer
from motefleet.transport.wire import ClientStatus
from motefleet_tools.cli import fleet_options
from motefleet_tools.cli.fleet_options import BrokerOption, FleetOption, JsonOption, RunOption
from motefleet_tools.cli.output import clean, note
from motefleet_tools.introspect import graph, parameter_files, parameters
from motefleet_tools.introspect.parameter_meanings import meaning_of
from motefleet_tools.introspect.payloads import as_json

app = typer.Typer(help="Read and set the parameters of running nodes.", no_args_is_help=False)

_MOST_NAMED = 8

All = Annotated[bool, typer.Option("--all", "-a", help="Every node, in place of NODE.")]
Timeout = Annotated[
    float,
    typer.Option(
        metavar="SECONDS", callback=fleet_options.above_zero, help="How long to wait for answers."
    ),
]


def _split(words: list[str], every: bool, *wanted: str) -> tuple[str | None, list[str]]:
    if len(words) != len(wanted) + (not every):
        raise InputError(f"give NODE {' '.join(wanted)}, or --all {' '.join(wanted)}")
    return (None, words) if every else (words[0], words[1:])


def _named(nodes: list[str]) -> str:
    more = f" and {len(nodes) - _MOST_NAMED} more" if nodes[_MOST_NAMED:] else ""
    return ", ".join(nodes[:_MOST_NAMED]) + more


class _Fleet:
    """The nodes that are on a run's broker."""

    def __init__(self, where: fleet_options.Where, timeout: float) -> None:
        self._broker, self._topics = fleet_options.locate(*where)
        self._timeout = timeout
        self.present = graph.read_nodes(self._broker, self._topics, silent_too=True)

    def pick(self, node: str | None) -> list[str]:
        if node is None and not self.present:
            raise InputError(f"no node of the run {self._topics.run!r} is on {self._broker}")
        return list(self.present) if node is None else [graph.pick(node, self.present)]

    def read(self, node: str | None) -> tuple[dict[str, Answer], int]:
        return self.ask({name: {} for name in self.pick(node)})

    def having(self, key: str) -> list[str]:
        """Whom `--all` means: users' nodes with a parameter of this name, or else the sensors."""
        own = {name for name in self.pick(None) if isinstance(self.present[name], ClientStatus)}
        answers, _ = self.ask({name: {} for name in sorted(own)}) if own else ({}, 0)
        having = [name for name, answer in answers.items() if key in answer.params]
        return having or [name for name in self.present if name not in own] or sorted(own)

    def ask(self, settings: Mapping[str, Mapping[str, str]]) -> tuple[dict[str, Answer], int]:
        """The good answers, and the exit status. What went wrong has been said, once a cause."""
        answers = parameters.ask(self._broker, self._topics, settings, self._timeout)
        sets = any(settings.values())
        silence = f"no answer within {self._timeout:g} s" + ", though it may have been set" * sets
        troubles: dict[str, list[str]] = {}
        for name in settings:
            if cause := answers[name].error if name in answers else silence:
                troubles.setdefault(cause, []).append(name)
        for cause, names in troubles.items():
            note(f"error: {_named(names)}: {cause}")
        good = {name: answer for name, answer in answers.items() if not answer.error}
        refused = sets and not good and silence not in troubles
        return good, 2 if refused else int(bool(troubles))


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else as_json(value)


@app.command("list")
def list_keys(
    node: Annotated[
        str | None,
        typer.Argument(
            metavar="[NODE]", help="By default, all.", autocompletion=fleet_options.node_names
        ),
    ] = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Add values, and mark read-only ones.")
    ] = False,
    json: JsonOption = False,
    timeout: Timeout = 10,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> int:
    """List the parameters of one node or all.

    \b
    Example:
      motefleet param list s17 -v
    """
    answers, status = _Fleet((broker, run, fleet), timeout).read(node)
    if json:
        print(
            as_json({n: {"params": a.params, "writable": a.writable} for n, a in answers.items()})
        )
        return status
    for name, answer in answers.items():
        if node is None:
            print(clean(f"{name}:"))
        for key, value in sorted(answer.params.items()):
            more = f": {_shown(value)}" + " (read-only)" * (key not in answer.writable)
            print(clean(f"  {key}{more * verbose}"))
    return status


@app.command()
def get(
    words: Annotated[
        list[str], typer.Argument(metavar="NODE KEY", autocompletion=fleet_options.node_names)
    ],
    every: All = False,
    json: JsonOption = False,
    timeout: Timeout = 10,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> int:
    """Print a parameter's value.

    \b
    Examples:
      motefleet param get s17 position
      motefleet param get --all net.loss
    """
    node, (key,) = _split(words, every, "KEY")
    answers, status = _Fleet((broker, run, fleet), timeout).read(node)
    values = {name: answer.params[key] for name, answer in answers.items() if key in answer.params}
    if answers and not values:
        raise InputError(unknown("key", key, {k for a in answers.values() for k in a.params}))
    if json and every:
        print(as_json(values))
        return status
    for name, value in values.items():
        print(as_json(value) if json else clean(f"{name}: " * every + _shown(value)))
    return status


@app.command("set", context_settings={"ignore_unknown_options": True})  # a value may be negative
def set_key(
    words: Annotated[
        list[str], typer.Argument(metavar="NODE KEY VALUE", autocompletion=fleet_options.node_names)
    ],
    every: All = False,
    timeout: Timeout = 10,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> int:
    """Set a parameter, until the node restarts.

    \b
    Examples:
      motefleet param set s17 net.loss 0.3
      motefleet param set --all priority.t3 5
    """
    node, (key, value) = _split(words, every, "KEY", "VALUE")
    nodes = _Fleet((broker, run, fleet), timeout)
    chosen = nodes.having(key) if node is None else nodes.pick(node)
    answers, status = nodes.ask({name: {key: value} for name in chosen})
    if answers:
        held = next(iter(answers.values())).params.get(key, value)
        print(clean(f"set {key} to {_shown(held)} on {_named(list(answers))}"))
    return status


@app.command()
def describe(
    node: Annotated[str, typer.Argument(metavar="NODE", autocompletion=fleet_options.node_names)],
    keys: Annotated[list[str], typer.Argument(metavar="KEY...")],
    timeout: Timeout = 10,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> int:
    """Show a parameter's value and meaning, and whether it can be set.

    \b
    Example:
      motefleet param describe s17 net.loss
    """
    answers, status = _Fleet((broker, run, fleet), timeout).read(node)
    for answer in answers.values():
        for key in keys:
            if key not in answer.params:
                raise InputError(unknown("key", key, answer.params))
            about = {
                "Value": _shown(answer.params[key]),
                **meaning_of(key, answer),
                "Read-only": "no" if key in answer.writable else "yes",
            }
            print(clean(f"Parameter name: {key}"))
            print("\n".join(clean(f"  {name}: {text}") for name, text in about.items() if text))
    return status


@app.command()
def dump(
    node: Annotated[
        str | None,
        typer.Argument(
            metavar="[NODE]", help="By default, all.", autocompletion=fleet_options.node_names
        ),
    ] = None,
    every: All = False,
    timeout: Timeout = 10,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> int:
    """Print the parameters of one node or all, as YAML for `param load`.

    \b
    Example:
      motefleet param dump fence > fence.yaml
    """
    answers, status = _Fleet((broker, run, fleet), timeout).read(None if every else node)
    print(parameter_files.dump({name: answer.params for name, answer in answers.items()}), end="")
    return status


@app.command()
def load(
    words: Annotated[
        list[str], typer.Argument(metavar="[NODE] FILE", autocompletion=fleet_options.node_names)
    ],
    timeout: Timeout = 10,
    broker: BrokerOption = None,
    run: RunOption = None,
    fleet: FleetOption = None,
) -> int:
    """Set the parameters in a file from `param dump`, on one node or all that it names.

    \b
    Example:
      motefleet param load fence fence.yaml
    """
    if len(words) > 2:
        raise InputError("give NODE FILE, or FILE alone")
    *given, path = words
    sections = parameter_files.read(Path(path))
    nodes = _Fleet((broker, run, fleet), timeout)
    everyone = sections.pop(parameter_files.EVERY_NODE, {})
    if given:
        (name,) = nodes.pick(given[0])
        if name not in sections and not everyone:
            raise InputError(f"{path}: it has nothing for {name}, only for {_named([*sections])}")
        wanted = {name: everyone | sections.get(name, {})}
    else:
        wanted = {name: dict(everyone) for name in nodes.present if everyone}
        wanted |= {nodes.pick(name)[0]: everyone | keys for name, keys in sections.items()}
    held, unread = nodes.ask({name: {} for name in wanted})
    changes = {
        name: {
            key: _shown(value)
            for key, value in wanted[name].items()
            if key not in answer.params or value != answer.params[key]
        }
        for name, answer in held.items()
    }
    answers, status = nodes.ask({name: keys for name, keys in changes.items() if keys})
    for name in held:
        if name in answers or not changes[name]:
            done = ", ".join(f"set {key} to {text}" for key, text in changes[name].items())
            print(clean(f"{name}: {done or 'nothing to change'}"))
    return status or unread
