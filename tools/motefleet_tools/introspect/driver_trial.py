"""Drivers opened as a node would open them, with an account of every line that they give."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from math import inf
from time import monotonic, sleep
from typing import Self

from msgspec import Struct, json
from msgspec.structs import replace

from motefleet.errors import InputError, unknown
from motefleet.runtime.devices import open_devices
from motefleet.sensing.decoder import UNKNOWN_LINE, Decoded, Dropped, text_of
from motefleet.sensing.hardware import Device, tally
from motefleet.sensing.names import Names
from motefleet.sensing.spec import NODE, Spec, parse, share
from motefleet.transport.broker import Broker
from motefleet.transport.topics import Topics
from motefleet_tools.formats.layout import Layout
from motefleet_tools.formats.units import METRES

_UNNAMED = "sensor"
_POLL_S = 0.02
_MOST_PAIRS = 10_000
_LONGEST_SHOWN = 120


class Pair(Struct):
    """What one sensor has read of one tag."""

    sensor: str
    target: str
    readings: int = 0
    values: dict[str, tuple[float, float]] = {}
    """The least and the greatest of each quantity."""


class Summary(Struct):
    seconds: float
    lines: int
    readings: int
    formats: list[str]
    pairs: list[Pair]
    dropped: dict[str, int]
    unused_fields: dict[str, int]
    error: str | None

    def tables(self) -> Iterator[list[tuple[str, ...]]]:
        formats = f" ({', '.join(self.formats)})" if self.formats else ""
        counts = f"{self.readings:,} readings from {self.lines:,} lines"
        yield [(f"{counts} in {self.seconds:.1f} s{formats}",)]
        if self.pairs:
            rows = [(p.sensor, p.target, f"{p.readings:,}", _spans(p)) for p in self.pairs]
            yield [("SENSOR", "TAG", "READINGS", "VALUES"), *rows]
        for title, tallies in (("DROPPED", self.dropped), ("FIELD NOT USED", self.unused_fields)):
            if tallies:
                yield [(title, "TIMES"), *((cause, f"{n:,}") for cause, n in tallies.items())]

    def hints(self) -> Iterator[str]:
        if self.error:
            yield f"error: {self.error}"
        elif not self.lines:
            yield "nothing came: check the port or topic, and give a DWM1001 format=dwm1001"
        elif not self.formats and UNKNOWN_LINE in self.dropped:
            yield "no line was understood: check the baud rate, and see docs/hardware.md"
        elif self.pairs and not any(pair.values for pair in self.pairs):
            yield "tags were seen but not measured: a device that waits for a task needs --measure"


def _spans(pair: Pair) -> str:
    return ", ".join(f"{q} {least:g} to {most:g}" for q, (least, most) in pair.values.items())


class DriverTrial:
    """With a layout and no `node`, the drivers are shared among its sensors as in a launch."""

    def __init__(
        self,
        drivers: Sequence[str],
        node: str | None,
        layout: Layout | None,
        broker: Broker,
        topics: Topics,
    ) -> None:
        sensors = list(layout.placements) if layout else []
        if node is not None and layout and node not in sensors:
            raise InputError(f"--node: {unknown('sensor', node, sensors)}")
        nodes = [node] if node is not None else sensors
        specs = {n: [parse(text) for text in own] for n, own in share(drivers, nodes).items()}
        specs = specs or {_UNNAMED: [_for_any_node(parse(text), topics) for text in drivers]}
        self._devices: list[Device] = []
        with ExitStack() as opened:
            for name, own in specs.items():
                for device in open_devices(own, name, broker, topics, trial=True):
                    opened.callback(device.source.close)
                    self._devices.append(device)
                    if layout:
                        device.decoder.layout = Names(sensors)
                        device.decoder.metre = 1 / METRES.get(layout.unit, 1)
            self._opened = opened.pop_all()
        self._began = monotonic()
        self._lines = self._readings = 0
        self._pairs: dict[tuple[str, str], Pair] = {}
        self._dropped, self._unused = Counter[str](), Counter[str]()
        self._error: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def task(self, target: str) -> None:
        for device in self._devices:
            device.source.write(json.encode({"measure": target}) + b"\n")

    def lines(self, seconds: float | None, say: Callable[[str], None]) -> Iterator[str]:
        """A line for each reading and each drop, until the time or the input is at an end."""
        deadline, said = self._began + (seconds or inf), set[str]()
        sources = [device.source for device in self._devices]
        while monotonic() < deadline:
            failed = next((s for s in sources if s.ended and s.failed), None)
            if ended := all(source.ended for source in sources):
                for source in sources:
                    source.split(b"\n")  # a file's last line may lack its end
            yield from self._take()
            if failed is not None and not failed.waiting:
                self._error = failed.trouble
                return
            troubles = {f"{s.name}: {s.trouble}" for s in sources if s.trouble and not s.failed}
            for trouble in troubles - said:
                said.add(trouble)
                say(trouble)
            if not any(source.waiting for source in sources):
                if ended:
                    return
                sleep(_POLL_S)

    def summary(self) -> Summary:
        lost = sum((Counter(device.source.lost) for device in self._devices), Counter[str]())
        decoders = [device.decoder for device in self._devices]
        return Summary(
            seconds=round(monotonic() - self._began, 3),
            lines=self._lines + lost.total(),
            readings=self._readings,
            formats=sorted({name for decoder in decoders for name in decoder.seen}),
            pairs=[self._pairs[key] for key in sorted(self._pairs)],
            dropped=dict((self._dropped + lost).most_common()),
            unused_fields=dict(self._unused.most_common()),
            error=self._error,
        )

    def _take(self) -> Iterator[str]:
        for device in self._devices:
            for line, outcomes in device.take():
                self._lines += bool(text_of(line.text))
                for outcome in outcomes:
                    if isinstance(outcome, Dropped):
                        tally(self._dropped, outcome.cause)
                        detail = f" ({outcome.detail})" if outcome.detail else ""
                        text = f"{line.topic} {text_of(line.text)}".strip()
                        shown = f"dropped: {outcome.cause}{detail}: {text[:_LONGEST_SHOWN]}"
                    else:
                        shown = self._count(outcome)
                    yield f"{max(line.arrived - self._began, 0):7.2f}  {shown}"

    def _count(self, reading: Decoded) -> str:
        """Add a reading to the summary, and return it as text."""
        self._readings += 1
        key = reading.sensor, reading.target
        pair = self._pairs.get(key) or Pair(*key)
        if len(self._pairs) < _MOST_PAIRS:
            self._pairs[key] = pair
        pair.readings += 1
        for quantity, value in reading.values.items():
            least, most = pair.values.get(quantity, (value, value))
            pair.values[quantity] = min(least, value), max(most, value)
        for field in reading.unused:
            tally(self._unused, field)
        values = " ".join(f"{quantity}={value:g}" for quantity, value in reading.values.items())
        unused = " ".join(f"{field}={value}" for field, value in reading.unused.items())
        rest = f"  not used: {unused[:_LONGEST_SHOWN]}" if unused else ""
        return f"{reading.sensor}  {reading.target}  {values or 'in sight'}{rest}"


def _for_any_node(spec: Spec, topics: Topics) -> Spec:
    """Without a node's name, a topic is read for all nodes."""
    if spec.kind == "mqtt":
        levels = (spec.words[0] if spec.words else topics.sense(NODE)).split("/")
        return replace(spec, words=["/".join("+" if NODE in level else level for level in levels)])
    if any(NODE in word for word in spec.words):
        raise InputError(f"--driver: say whom {NODE} stands for, with --node or --layout")
    return spec
