"""When a bag is split, and how much of it is kept."""

import re
from math import inf
from typing import NamedTuple

from motefleet.errors import InputError

_LEAST_SIZE = 10_000
_PARTS_OF_A_TOTAL = 10

SIZE_HELP = "Start a new part at this size, such as 500MB. By default 1GB; 0 for never."
DURATION_HELP = "Start a new part after this long. By default 3600; 0 for never."
TOTAL_HELP = "Delete the oldest parts to stay under this size. By default none is deleted."


class Limits(NamedTuple):
    """In bytes and seconds. A part's index is held in memory, so parts are bounded by default."""

    size: float = 10**9
    duration: float = 3600
    total: float = inf

    @classmethod
    def parse(cls, size: str | None, duration: float | None, total: str | None) -> "Limits":
        """From the options of those names, each of which is None if it was not given."""
        usual = cls()
        if duration is not None and not duration >= 0:
            raise InputError(f"--max-bag-duration must be 0 seconds or more, not {duration:g}")
        most = inf if total is None else _bytes("--max-total-size", total)
        share = min(usual.size, most / _PARTS_OF_A_TOTAL)
        each = share if size is None else _bytes("--max-bag-size", size)
        if most < 2 * each:
            raise InputError("--max-total-size must be at least twice --max-bag-size")
        return cls(each, usual.duration if duration is None else duration or inf, most)


def _bytes(option: str, text: str) -> float:
    match = re.fullmatch(r"([0-9]{1,15}(?:\.[0-9]+)?) ?(?:([kmgt])(i?))?b?", text.lower())
    if match is None:
        raise InputError(f"{option}: {text!r} is not a size such as 100000, 500MB or 2GiB")
    number, prefix, binary = match.groups()
    size: float = float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " ")
    if 0 < size < _LEAST_SIZE:
        raise InputError(f"{option}: {text} is under {_LEAST_SIZE:,} bytes; give a unit, as in 5MB")
    return size or inf
