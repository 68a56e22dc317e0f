"""From one driver's lines to readings: whose they are, of which tag, and when they were taken.

Every line comes out as readings, as a cause for dropping it, or as a known line that holds no
measurement, such as a prompt. Every field of a reading is among its values or named as unused.
"""

import re
from collections.abc import Collection, Iterable
from math import inf
from time import monotonic, time
from typing import NamedTuple

from motefleet.sensing import formats
from motefleet.sensing.line_format import LineFormat, Record
from motefleet.sensing.names import Names
from motefleet.sensing.sources import Line
from motefleet.sensing.spec import Spec

UNKNOWN_LINE = "line in no known format"
GARBLED = "garbled line"
NOT_FOLLOWED = "tag not followed"

_LONGEST_NAME = 200
_LARGEST_VALUE = 1e12
_MOST_AGE_S = 60.0
_MOST_DELAY_S = 2.0
_WINDOW_S = 5.0
_MOST_CLOCKS = 1024


class Decoded(NamedTuple):
    taken: float
    """By the monotonic clock."""
    sensor: str
    target: str
    values: dict[str, float]
    unused: dict[str, object]


class Dropped(NamedTuple):
    cause: str
    detail: str = ""


class DeviceClock:
    """Puts a device's times on the monotonic clock.

    The device's clock is taken to run at the right speed from an unknown start. A line can only be
    late, so the earliest start that the recent lines imply is the best. A time of day that is
    nearly ours is believed, which also allows for a delay that all lines have.
    """

    def __init__(self) -> None:
        self._latest = self._window_end = -inf
        self._start = self._start_in_window = inf

    def note(self, latest: float, arrived: float) -> None:
        """Take in the latest time of a line."""
        start, by_day = arrived - latest, monotonic() - time()
        if 0 <= start - by_day <= _MOST_DELAY_S:
            start = by_day
        if latest < self._latest and start > self._start + _MOST_AGE_S:  # the device restarted
            self._start = self._start_in_window = inf
        if arrived > self._window_end:
            self._start, self._start_in_window = self._start_in_window, inf
            self._window_end = arrived + _WINDOW_S
        self._start_in_window = min(self._start_in_window, start)
        self._start, self._latest = min(self._start, start), latest

    def convert(self, own: float) -> float:
        return own + self._start


class Decoder:
    """`tag` is the target where nothing names one. `quantities` are those that have a model."""

    def __init__(self, spec: Spec, node: str, tag: str, quantities: Collection[str]) -> None:
        named, options = spec.option("format"), spec.options
        chosen = {named: formats.find(named)} if named else formats.BUILT_IN
        self.formats = {name: make() for name, make in chosen.items()}
        self.format = named
        self.seen: set[str] = set()
        """The formats that have given a record."""
        self.records = 0
        self.layout: Names | None = None
        """The sensors that exist. Until it is set, any name passes."""
        self.metre = 1.0
        """A metre in the layout's unit of length."""
        self._quantities = quantities
        self._is_tag = "tag" in options
        self._tag = spec.option("tag") or tag
        self._sensors = options.get("sensor", [node])
        self._may_be_tag = spec.shared and len(options.get("sensor", ())) != 1
        self._follow = Names(options["follow"]) if "follow" in options else None
        self._renamed = dict(pair.rsplit("=", 1) for pair in options.get("rename", ()))
        self._to_rename = Names(self._renamed)
        self._use = options.get("use")
        self._clockwise = spec.option("bearing") == "clockwise"
        self._labels: set[str] | None = None if options else set()
        """The first two values of `sensor` in JSON, for a driver that has no options."""
        self._clocks: dict[str | None, DeviceClock] = {}

    def forget_clocks(self) -> None:
        """The device has restarted, and its clock may have too."""
        self._clocks.clear()

    def decode(self, line: Line) -> list[Decoded | Dropped]:
        text, topic = text_of(line.text), line.topic
        if not topic and (match := re.match(r'([^\s{"]+/[^\s{"]+) (?=\{)', text)):
            topic, text = match[1], text[match.end() :]  # as `mosquitto_sub -v` prints it
        if not text:
            return []
        for name, line_format in self.formats.items():
            try:
                if (parsed := line_format.parse(text, topic)) is None:
                    continue
                records = [_checked(record) for record in parsed]
                settled = self._settle_all(records, line_format, line.arrived)
            except Exception as error:  # a user's format can raise anything
                return [Dropped(GARBLED, _detail(error))]
            if records:
                self.seen.add(name)
                self.records += len(records)
            return settled
        return [Dropped(UNKNOWN_LINE)]

    def _settle_all(
        self, records: list[Record], line_format: LineFormat, arrived: float
    ) -> list[Decoded | Dropped]:
        latest: dict[str | None, float] = {}
        for record in records:
            if record.time is not None:
                latest[record.sensor] = max(record.time, latest.get(record.sensor, record.time))
        if len(self._clocks) > _MOST_CLOCKS:
            self._clocks.clear()
        for sensor, own in latest.items():
            self._clocks.setdefault(sensor, DeviceClock()).note(own, arrived)
        return [each for record in records for each in self._settle(record, line_format, arrived)]

    def _settle(
        self, record: Record, line_format: LineFormat, arrived: float
    ) -> Iterable[Decoded | Dropped]:
        sensor, printed = self._ends(record)
        if record.failure is not None:
            return [Dropped(record.failure, record.peer or sensor or "")]
        if (target := self._followed(printed)) is None:
            return [Dropped(NOT_FOLLOWED, printed)]
        if sensor is None and self._sensors[1:] and not isinstance(line_format, formats.Json):
            return [Dropped("no sensor named on a shared stream: give the driver tag= or sensor=")]
        values, unused = self._values(record, line_format)
        if sensor is not None and isinstance(line_format, formats.Json) and self._is_label(sensor):
            sensor, unused = None, unused | {"sensor": sensor}
        if unfit := [q for q, value in values.items() if not _possible(q, value)]:
            unused |= {f"impossible {quantity}": values.pop(quantity) for quantity in unfit}
            if not values:
                return [Dropped(f"impossible {unfit[0]}", target)]
        own = record.time
        taken = arrived if own is None else self._clocks[record.sensor].convert(own)
        if taken < arrived - _MOST_AGE_S:
            return [Dropped("over a minute old", target)]
        settled: list[Decoded | Dropped] = []
        for given in self._sensors if sensor is None else [self._rename(sensor)]:
            if name := given if self.layout is None else self.layout.find(given):
                settled.append(Decoded(taken, name, target, values, unused))
            else:
                settled.append(Dropped(f"sensor {given} is not in the layout"))
        return settled

    def _is_label(self, sensor: str) -> bool:
        """A device that only ever gives one name, which the layout lacks, means itself by it."""
        if self._labels is None or self.layout is None or len(self._labels) > 1:
            return False
        self._labels.add(sensor)
        return len(self._labels) == 1 and not self.layout.find(sensor)

    def _ends(self, record: Record) -> tuple[str | None, str]:
        """The sensor and the tag. A device whose peer is in the layout is itself a tag."""
        if (peer := record.peer) is None:
            return record.sensor, record.target or self._tag
        listed = self._may_be_tag and self.layout and self.layout.find(self._rename(peer))
        return (peer, self._tag) if self._is_tag or listed else (None, peer)

    def _followed(self, printed: str) -> str | None:
        """The tag's name, if it is followed by that name or by the id that the device prints."""
        name, follow = self._rename(printed), self._follow
        if follow is None or (name != printed and follow.find_or_match(printed)):
            return name
        return follow.find_or_match(name)

    def _rename(self, printed: str) -> str:
        return self._renamed.get(self._to_rename.find(printed) or "", printed)

    def _values(
        self, record: Record, line_format: LineFormat
    ) -> tuple[dict[str, float], dict[str, object]]:
        """The record's fields, parted into those that are used and those that are not."""
        fields = record.unused | record.values
        values = {
            name: float(value)
            for name, value in fields.items()
            if (name in record.values or name not in formats.QUANTITIES)
            and isinstance(value, int | float)
            and name in self._quantities
        }
        wanted = self._use or [q for q in values if q not in line_format.redundant] or values
        values = {quantity: value for quantity, value in values.items() if quantity in wanted}
        if line_format.in_metres and "range" in values:
            values["range"] *= self.metre
        if self._clockwise and "bearing" in values:
            values["bearing"] = -values["bearing"]
        return values, {name: value for name, value in fields.items() if name not in values}


def text_of(line: bytes) -> str:
    if line.count(0) > len(line) / 3:  # a capture that Windows saved as UTF-16
        line = line.removeprefix(b"\xff\xfe").removeprefix(b"\xfe\xff").replace(b"\0", b"")
    return line.decode("utf-8", "replace").strip("\ufeff\0 \t\r\n")


def _detail(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"no field {error}"
    return str(error) if isinstance(error, ValueError) else repr(error)


def _checked(record: Record) -> Record:
    for name in (record.target, record.sensor, record.peer):
        if name is not None and (not 0 < len(name) <= _LONGEST_NAME or "\ufffd" in name):
            raise ValueError(f"a name must be 1 to {_LONGEST_NAME} characters of UTF-8")
    if record.time is not None and not abs(record.time) <= _LARGEST_VALUE / 10:
        raise ValueError("the time must be in seconds")
    record.values = {quantity: float(value) for quantity, value in record.values.items()}
    return record


def _possible(quantity: str, value: float) -> bool:
    return (0 if quantity == "range" else -_LARGEST_VALUE) <= value <= _LARGEST_VALUE
