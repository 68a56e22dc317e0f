"""Each node's health as `node list`, `node info` and `deploy status` show it.

for name, row in health_rows(read_nodes(broker, topics)).items():
    print(name, *row.cells())
"""

from collections.abc import Mapping

from msgspec import Struct

from motefleet.model.addresses import node_address
from motefleet.sensing.driver import SourceState
from motefleet.transport.wire import ClientStatus, NodeHealth, Status
from motefleet_tools.timeline.health import Health, health_of, problems_of


class LastReading(Struct, frozen=True):
    t: float
    age: float
    """In the scenario's seconds, when the node reported."""
    target: str
    values: dict[str, float]


class HealthRow(Struct, kw_only=True):
    """None stands for what a node does not have or know. Counts are since its process began."""

    last_reading: LastReading | None = None
    rate: float | None = None
    """Readings a second, up to the last one."""
    drivers: tuple[SourceState, ...] = ()
    driver_trouble: tuple[str, ...] = ()
    rejected_pct: float | None = None
    """Of its measurements that reached a track, the share that was not believed."""
    faulty: str | None = None
    clock_offset: float | None = None
    uptime: float | None = None
    temperature: float | None = None
    under_voltage: bool | None = None
    problems: tuple[str, ...] = ()
    """What needs someone's attention now."""

    def cells(self) -> tuple[str, ...]:
        """For a table without headings. There are always as many, and some may be empty."""
        last = self.last_reading
        reading = f"read {span(last.age)} ago" if last else ""
        return (
            reading if self.rate is None else f"{reading}, {self.rate:g}/s",
            _drivers(self.drivers),
            "" if self.rejected_pct is None else f"{self.rejected_pct:g}% rejected",
            "" if self.clock_offset is None else f"clock {_offset(self.clock_offset)}",
            "" if self.uptime is None else f"up {span(self.uptime)}",
            "" if self.temperature is None else f"{self.temperature:.0f} C",
            "; ".join(self.problems),
        )

    def details(self) -> list[tuple[str, str]]:
        """Terms and their texts, for one node."""
        rows = []
        if last := self.last_reading:
            values = " ".join(f"{q}={value:g}" for q, value in last.values.items()) or "a detection"
            rows.append(("Last reading", f"{values} of {last.target}, {span(last.age)} ago"))
        if self.rate is not None:
            rows.append(("Rate", f"{self.rate:g} a second"))
        rows += [("Driver", f"{source.name}: {_state(source)}") for source in self.drivers]
        rows += [("Driver has had", text) for text in self.driver_trouble]
        if self.rejected_pct is not None:
            rows.append(("Rejected", f"{self.rejected_pct:g}% of its measurements"))
        if self.faulty is not None:
            rows.append(("Has been left out", self.faulty))
        if self.clock_offset is not None:
            rows.append(("Clock offset", _offset(self.clock_offset)))
        if self.uptime is not None:
            rows.append(("Uptime", span(self.uptime)))
        if self.temperature is not None:
            rows.append(("Temperature", f"{self.temperature:.1f} C"))
        if self.under_voltage is not None:
            rows.append(("Under-voltage", "yes" if self.under_voltage else "no"))
        return rows + [("Problem", text) for text in self.problems]


def health_rows(statuses: Mapping[str, Status | ClientStatus]) -> dict[str, HealthRow]:
    """By name. Give it all nodes, since others' reports say what was rejected of a sensor's."""
    own = {name: status for name, status in statuses.items() if isinstance(status, Status)}
    sensors = health_of({node_address(name): s.report for name, s in own.items() if s.report})
    return {
        name: _row(own[name], sensors.get(name)) if name in own else HealthRow()
        for name in statuses
    }


def _row(status: Status, sensor: Health | None) -> HealthRow:
    node = status.health or NodeHealth()
    row = HealthRow(
        drivers=node.sources,
        clock_offset=node.clock_offset,
        uptime=node.uptime if status.health else None,
        temperature=node.temperature,
        under_voltage=node.under_voltage,
    )
    if sensor is not None:
        if last := sensor.last:
            age = round(max(status.t - last.t, 0), 3)
            row.last_reading = LastReading(last.t, age, last.target, last.values)
        if sensor.measurements:
            row.rejected_pct = round(min(100 * sensor.rejected / sensor.measurements, 100), 1)
        row.rate, row.faulty = sensor.rate, sensor.faulty
        row.drivers, row.driver_trouble = sensor.sources, sensor.trouble
    down = [f"{source.name}: {source.cause}" for source in row.drivers if source.state == "down"]
    row.problems = (*down, *problems_of(status))
    return row


def _drivers(sources: tuple[SourceState, ...]) -> str:
    """The worst state among them, and their restarts together."""
    if not sources:
        return ""
    worst = min(sources, key=lambda source: ("down", "silent", "up").index(source.state))
    restarts = sum(source.restarts for source in sources)
    return f"driver {_state(SourceState('', worst.state, restarts))}"


def _state(source: SourceState) -> str:
    count = source.restarts
    return source.state + (f", {count:,} restart{'s' * (count > 1)}" if count else "")


def _offset(seconds: float) -> str:
    return f"{round(1000 * seconds):+,} ms"


def span(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s"
