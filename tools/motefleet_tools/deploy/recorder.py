"""The `recorder` of a fleet file: the host that records its runs, and the limits of the bags."""

import re
from collections.abc import Collection
from typing import NamedTuple

from motefleet.errors import InputError, unknown
from motefleet_tools.bag.limits import Limits
from motefleet_tools.deploy.grants import host_path
from motefleet_tools.deploy.on_host.layout import BAGS
from motefleet_tools.deploy.section import Section

_LIMITS = ("max_bag_size", "max_bag_duration", "max_total_size")
_TOTAL = "2GB"  # there is a cap unless the file says otherwise, since a full card stops the host


class Recorder(NamedTuple):
    host: str
    folder: str = str(BAGS)
    options: tuple[str, ...] = (f"--max-total-size={_TOTAL}",)
    """The limits, as `bag record` takes them."""


def read_recorder(top: Section, hosts: Collection[str]) -> Recorder | None:
    if not top.has("recorder"):
        return None
    if top.is_text("recorder"):
        return Recorder(_host(top, "recorder", hosts))
    section = top.section("recorder", ("host", "folder", *_LIMITS))
    host, folder = _host(section, "host", hosts), section.text("folder")
    size, total = section.text("max_bag_size"), section.text("max_total_size") or _TOTAL
    seconds = section.text("max_bag_duration", r"\d{1,9}(\.\d+)?", "a number of seconds")
    try:
        Limits.parse(size, None, total)
    except InputError as error:
        cause = re.sub(r"--(max)-(\w+)-", r"\1_\2_", str(error))
        raise section.error(re.split("[ :]", cause)[0], cause) from None
    given = zip(_LIMITS, (size, seconds, total), strict=True)
    return Recorder(
        host,
        str(BAGS) if folder is None else host_path(section, "folder", folder),
        tuple(f"--{key.replace('_', '-')}={value}" for key, value in given if value),
    )


def _host(section: Section, key: str, hosts: Collection[str]) -> str:
    host = section.text(key)
    if host is None:
        raise section.error(key, "name the host that records, as in `host: pi1`")
    if host not in hosts:
        raise section.error(key, unknown("host", host, hosts))
    return host
