"""The user's `~/.ssh/config`, rewritten so that pyinfra reads it as OpenSSH would.

pyinfra takes a file that is included twice for a loop, and fails on times with units, on
`Match final all` and on a proxy of `none`.
"""

import glob
import os
import re
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from motefleet.errors import InputError

_SETTING = re.compile(r"\s*(\w+)(?:\s*=\s*|\s+)(.*?)\s*")
_TIMES = ("serveraliveinterval", "connecttimeout")  # deploy has its own
_PROXIES = ("proxycommand", "proxyjump")
_MOST_DEPTH = 16  # as in OpenSSH


def flattened(known_hosts: Callable[[list[str]], Path]) -> str:
    """All in one text. `known_hosts` gives a file to stand in for those that a line names."""
    config = Path("~/.ssh/config").expanduser()
    lines = []
    for key, value in _settings(config, ("host", "*"), 0) if config.exists() else ():
        if key == "userknownhostsfile":
            lines.append(f"{key} {known_hosts(value.split())}")
        elif key == "match" and value.lower().split() == ["final", "all"]:
            lines.append("match final")
        elif key not in _TIMES:
            lines.append(f"{key} {value}")
    usual = known_hosts(["~/.ssh/known_hosts"])
    return "\n".join([*lines, "host *", f"userknownhostsfile {usual}", ""])


def with_one_proxy(settings: dict[str, Any]) -> dict[str, Any]:
    """Of a host's `ProxyCommand` and `ProxyJump` the first counts, and `none` stands for none."""
    proxies = [key for key in settings if key in _PROXIES]
    direct = proxies and (settings[proxies[0]] or "none").lower() == "none"
    for key in proxies if direct else proxies[1:]:
        del settings[key]
    return settings


def _settings(path: Path, section: tuple[str, str], depth: int) -> Iterator[tuple[str, str]]:
    """`section` is the `Host` or `Match` line that holds again after an included file."""
    try:
        text = path.read_text(errors="replace")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    for number, line in enumerate(text.splitlines(), 1):
        if not (setting := _SETTING.fullmatch(line)):
            continue
        key, value = setting[1].lower(), setting[2]
        if key in ("host", "match"):
            section = key, value
        if key in ("include", "userknownhostsfile"):
            try:
                words = shlex.split(value, comments=True)
            except ValueError as error:
                raise InputError(f"{path}:{number}: {str(error).lower()}") from None
        if key != "include":
            yield key, " ".join(words) if key == "userknownhostsfile" else value
        elif depth == _MOST_DEPTH:
            raise InputError(f"{path}:{number}: these files include each other without end")
        else:
            for included in _files(words):
                yield from _settings(included, section, depth + 1)
                yield section


def _files(patterns: list[str]) -> Iterator[Path]:
    for pattern in patterns:
        whole = Path("~/.ssh").expanduser() / os.path.expanduser(pattern)  # noqa: PTH111
        yield from filter(Path.is_file, map(Path, sorted(glob.glob(str(whole)))))  # noqa: PTH207
