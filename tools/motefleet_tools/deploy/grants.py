"""What a fleet file allows a host's nodes beyond the sandbox of their units: groups and paths."""

import re
from pathlib import PurePosixPath
from typing import NamedTuple

from motefleet_tools.deploy.section import Section

_GROUP = r"[A-Za-z_][\w.-]{0,31}"
_PATH = r"(/[\w.@+=, -]+)+/?"


class Grants(NamedTuple):
    groups: tuple[str, ...] = ()
    paths: tuple[str, ...] = ()
    """Visible and writable, as far as the files' own permissions go."""


def read_grants(host: Section) -> Grants:
    groups = host.texts("groups", "a group's name")
    for group in groups:
        if not re.fullmatch(_GROUP, group, re.ASCII):
            raise host.error("groups", f"{group!r} is not the name of a group")
    paths = host.texts("paths", "a path on the host")
    return Grants(groups, tuple(host_path(host, "paths", text) for text in paths))


def host_path(section: Section, key: str, text: str) -> str:
    """A path that a unit file can hold between quotes, with no escapes."""
    if not re.fullmatch(_PATH, text) or ".." in text.split("/"):
        cause = "must start with / and hold only letters, digits, spaces and ._-@+=,"
        raise section.error(key, f"the path {text!r} {cause}, with no '..'")
    return str(PurePosixPath(text))
