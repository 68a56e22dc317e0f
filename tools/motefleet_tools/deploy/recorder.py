"""The `recorder` of a fleet file: the host that records its runs, and the limits of the bags."""

import re
from collections.abc import Collection
from typing import NamedTuple

from motefleet.errors import unknown
from motefleet_tools.deploy.grants import host_path
from motefleet_tools.deploy.on_host import BAGS
from motefleet_tools.deploy.section import Section

KEYS = ("host", "folder", "max_bag_size", "max_bag_duration", "max_total_size")
_SIZE = r"(?i)([1-9]\d{0,14}(?:\.\d+)?|0\.\d*[1-9]\d*) ?(?:([kMGT])(i?))?B?"


class Recorder(NamedTuple):
    host: str
    folder: str = str(BAGS)
    max_bag_size: int = 100 * 10**6
    max_bag_duration: int = 3600
    max_total_size: int = 2 * 10**9


def read_recorder(top: Section, hosts: Collection[str]) -> Recorder | None:
    if not top.has("recorder"):
        return None
    if top.is_text("recorder"):
        return Recorder(_host(top, "recorder", hosts))
    section = top.section("recorder", KEYS)
    usual, folder = Recorder(_host(section, "host", hosts)), section.text("folder")
    seconds = section.text("max_bag_duration", r"[1-9]\d{0,8}", "a whole number of seconds")
    total = _bytes(section, "max_total_size") or usual.max_total_size
    size = _bytes(section, "max_bag_size") or min(usual.max_bag_size, -(-total // 10))
    if total < 2 * size:
        cause = f"max_total_size ({total} bytes) must be at least twice max_bag_size ({size})"
        raise section.error("max_bag_size", cause)
    return Recorder(
        host=usual.host,
        folder=usual.folder if folder is None else host_path(section, "folder", folder),
        max_bag_size=size,
        max_bag_duration=int(seconds or usual.max_bag_duration),
        max_total_size=total,
    )


def _host(section: Section, key: str, hosts: Collection[str]) -> str:
    host = section.text(key)
    if host is None:
        raise section.error(key, "name the host that records, as in `host: pi1`")
    if host not in hosts:
        raise section.error(key, unknown("host", host, hosts))
    return host


def _bytes(section: Section, key: str) -> int | None:
    match = re.fullmatch(_SIZE, section.text(key, _SIZE, "a size such as 500MB or 2GiB") or "")
    if match is None:
        return None
    number, prefix, binary = match.groups()
    unit: int = (1024 if binary else 1000) ** " kmgt".index((prefix or " ").lower())
    return max(1, round(float(number) * unit))
