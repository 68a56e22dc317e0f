"""Each sensor's health, from its own node's report and from those of its targets' managers."""

from collections import Counter
from collections.abc import Mapping

from msgspec import Struct

from motefleet.model.addresses import name_of
from motefleet.sensing.driver import FIELD, SourceState
from motefleet.sensing.reading import Reading
from motefleet.tracking.sensor import NO_MANAGER, NOT_TASKED, OVER_CAPACITY
from motefleet.transport.wire import DriverReport, Report, SensorReport, Status

_LONGEST_TEXT = 300


class Health(Struct, frozen=True):
    """Counts are since each node's process began."""

    readings: int
    """Its driver's input, with what the driver dropped."""
    last: Reading | None
    rate: float | None
    dropped: tuple[tuple[str, int], ...]
    """Readings that never left its node, by cause, the commonest first."""
    rejected: int
    measurements: int
    """The values that have reached a track filter, of which `rejected` were not believed."""
    faulty: str | None
    trouble: tuple[str, ...]
    """What has gone wrong with its driver, even if that is over. `sources` gives the present."""
    sources: tuple[SourceState, ...] = ()


def problems_of(status: Status) -> tuple[str, ...]:
    """What a node says is wrong with itself, apart from its sensor."""
    problems = ["under-voltage"] if status.health and status.health.under_voltage else []
    problems += [f"the broker denies it {', '.join(status.denied)}"] if status.denied else []
    problems += [status.trouble] if status.trouble else []
    return tuple(text[:_LONGEST_TEXT] for text in problems)


def health_of(reports: Mapping[str, Report]) -> dict[str, Health]:
    """By sensor name, from reports by node address."""
    rejected: Counter[str] = Counter()
    measurements: Counter[str] = Counter()
    faulty: dict[str, str] = {}
    for report in reports.values():
        faulty |= report.faulty
        for sensor, (bad, every) in report.outliers.items():
            rejected[sensor] += bad
            measurements[sensor] += every
    found = {}
    for node, report in reports.items():
        name, driver = name_of(node), report.driver or DriverReport()
        own = report.sensor or SensorReport()
        unread = Counter({c: n for c, n in driver.dropped.items() if not c.startswith(FIELD)})
        unsent = {c: report.dropped.get(c, 0) for c in (OVER_CAPACITY, NOT_TASKED, NO_MANAGER)}
        found[name] = Health(
            own.readings + unread.total(),
            own.last,
            own.rate,
            tuple((unread + Counter(unsent)).most_common()),
            rejected[name],
            measurements[name],
            faulty.get(name),
            tuple(text[:_LONGEST_TEXT] for text in driver.trouble),
            driver.sources,
        )
    return found
