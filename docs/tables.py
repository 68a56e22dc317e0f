"""Writes the manual's tables of commands, scenario keys and algorithms: `make docs`.

Each table stands in a page between `<!-- generated: NAME -->` and `<!-- end -->`. Its words are
those of `--help`, `--show-args` and `motefleet algorithms`, so change them in the code.
"""

import io
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import redirect_stdout, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import typer.main

from motefleet.algorithms import registry
from motefleet.runtime.command import main as run_node
from motefleet_tools.cli.app import build
from motefleet_tools.scenario.catalogue import describe_algorithm
from motefleet_tools.scenario.generators.settings import Generated
from motefleet_tools.scenario.keys import Key, describe, show
from motefleet_tools.scenario.kinds import KINDS
from motefleet_tools.scenario.schema import Settings, Tracking

DOCS = Path(__file__).parent
REGION = re.compile(r"(<!-- generated: ([\w-]+) -->\n).*?(<!-- end -->)", re.S)


class Option(NamedTuple):
    names: tuple[str, ...]
    value: str
    meaning: str

    @property
    def flag(self) -> str:
        return max(self.names, key=len)

    def __str__(self) -> str:
        return f"`{self.flag} {self.value}".rstrip() + "`"


class Verb(NamedTuple):
    summary: str
    options: list[Option]


@cache
def verbs() -> dict[str, Verb]:
    """Every command, by the words that follow `motefleet`."""
    found = dict(_verbs(typer.main.get_command(build([])), ""))
    found["node run"] = found["node run"]._replace(options=_node_options())
    return found


def _verbs(command: Any, path: str) -> Iterator[tuple[str, Verb]]:
    if hasattr(command, "commands"):
        for name, below in command.commands.items():
            yield from _verbs(below, f"{path} {name}".lstrip())
        return
    options = [_option(p) for p in command.params if p.param_type_name == "option" and not p.hidden]
    yield path, Verb(command.help.partition("\n")[0], options)


def _option(option: Any) -> Option:
    meaning = option.help or ""
    if option.default and not option.is_flag:
        meaning = f"{meaning} Default: {show(option.default)}."
    names = (*option.opts, *option.secondary_opts)
    if option.secondary_opts:
        return Option((*names, "/".join(names)), "", meaning)
    return Option(names, option.metavar or "", meaning)


def _node_options() -> list[Option]:
    """`node run` has a parser of its own, which only its help shows."""
    text = io.StringIO()
    with patch.dict(os.environ, COLUMNS="1000"), redirect_stdout(text), suppress(SystemExit):
        run_node(["--help"])
    rows = re.findall(r"^  (--[\w-]+)(?: (\S+))?\s{2,}(.*)", text.getvalue(), re.M)
    return [Option((name,), value, meaning) for name, value, meaning in rows]


def _table(headings: str, rows: Iterable[Iterable[str]]) -> str:
    lines = [[cell.replace("|", "\\|") for cell in row] for row in [headings.split(","), *rows]]
    text = [f"| {' | '.join(line)} |" for line in lines]
    text.insert(1, "|---" * len(lines[0]) + "|")
    return "\n".join(text) + "\n"


def _code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _list(options: Iterable[Option]) -> str:
    return "".join(f"- {option}: {option.meaning}\n" for option in options)


def _finding() -> list[Option]:
    """The options that say which run is meant. `topic type` has no others."""
    return verbs()["topic type"].options


@cache
def _shared() -> dict[str, Option]:
    """For each other flag that several commands explain alike, its commonest form."""
    uses = Counter(option for verb in verbs().values() for option in verb.options)
    shared = {o.flag: o for o, count in reversed(uses.most_common()) if count > 1}
    return {flag: shared[flag] for flag in sorted(shared) if shared[flag] not in _finding()}


def finding_options() -> str:
    return _list(_finding())


def shared_options() -> str:
    return _list(_shared().values())


def commands() -> str:
    entries = []
    for path, verb in sorted(verbs().items()):
        finds = all(option in verb.options for option in _finding())
        options = [o for o in verb.options if not (finds and o in _finding())]
        known = [o for o in options if o in _finding() or o in _shared().values()]
        also = f" Takes {_code(option.flag for option in known)}." if known else ""
        own = _list(option for option in options if option not in known)
        entries.append(f"**`{path}`**{'†' * finds}: {verb.summary}{also}\n{own}")
    return "\n".join(entries)


def _meaning(key: Key) -> str:
    """With the values to choose from, unless it names them."""
    choices = key.expects.removeprefix("one of ").split(", ")
    if not key.expects.startswith("one of ") or all(c in key.meaning for c in choices):
        return key.meaning
    return f"{key.meaning} ({_code(choices)})"


def _setting(key: Key) -> str:
    return f"`{key.name}`" if key.value in (None, ()) else f"`{key.name}:={show(key.value)}`"


def _key_table(heading: str, keys: Iterable[Key]) -> str:
    return _table(f"{heading},Meaning", [(_setting(key), _meaning(key)) for key in keys])


def _added(kind: type[Settings], base: type[Settings]) -> list[Key]:
    inherited = list(describe(base()))
    return [key for key in describe(kind()) if key not in inherited]


def keys() -> str:
    tables = [
        _key_table("Every scenario", describe(Settings())),
        _key_table("`tracking` and `tracking-moving`", _added(Tracking, Settings)),
    ]
    for name, kind in sorted(KINDS.items(), key=lambda item: not issubclass(item[1], Tracking)):
        if not issubclass(kind, Generated):
            base = Tracking if issubclass(kind, Tracking) else Settings
            tables.append(_key_table(f"`{name}`", _added(kind, base)))
    return "\n".join(tables)


def cost_problems() -> str:
    """A key is explained where it first has that meaning."""
    explained, rows = set(), []
    for name, kind in KINDS.items():
        if issubclass(kind, Generated):
            cells = []
            for key in _added(kind, Settings):
                known = (key.name, key.meaning) in explained
                cells.append(_setting(key) + ("" if known else f" ({_meaning(key)})"))
                explained.add((key.name, key.meaning))
            rows.append((f"`{name}`", ", ".join(cells)))
    return _table("Scenario,Keys", rows)


def algorithms() -> str:
    """In groups of one guarantee that take the same problems."""
    groups = defaultdict(list)
    for entry in map(describe_algorithm, registry.names()):
        kind = entry["guarantee"].partition(":")[0]
        groups[kind, ", ".join(entry["problems"])].append(entry["name"])
    rows = [(_code(names), *group) for group, names in sorted(groups.items())]
    return _table("`--algo`,Guarantee,Takes", rows)


def parameters() -> str:
    users = defaultdict(list)
    for name in registry.names():
        for key in describe(registry.find(name).Params(), "algo."):
            users[key].append(name)
    rows = [(_setting(key), _code(names), _meaning(key)) for key, names in users.items()]
    return _table("Parameter,Of,Meaning", rows)


TABLES = {
    table.__name__.replace("_", "-"): table
    for table in (
        shared_options,
        finding_options,
        commands,
        keys,
        cost_problems,
        algorithms,
        parameters,
    )
}


def refreshed(page: str) -> str:
    return REGION.sub(lambda found: f"{found[1]}{TABLES[found[2]]()}{found[3]}", page)


if __name__ == "__main__":
    for path in sorted(DOCS.glob("*.md")):
        text = path.read_text(encoding="utf-8")
        if (fresh := refreshed(text)) != text:
            path.write_text(fresh, encoding="utf-8")
            print(f"wrote {path}")
