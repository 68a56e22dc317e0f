"""Health in `node list` and `node info`."""

from motefleet.sensing.driver import SourceState
from motefleet.sensing.reading import Reading
from motefleet.transport.wire import (
    PROTOCOL,
    ClientStatus,
    DriverReport,
    NodeHealth,
    Report,
    SensorReport,
    Status,
)
from motefleet_tools.introspect.health import health_rows


def status(**fields):
    return Status(protocol=PROTOCOL, boot="", serial=1, state="idle", **fields)


def test_a_row_has_a_sensors_own_report_and_what_others_rejected():
    sources = SourceState("udp:9", "up", 1), SourceState("/dev/x", "down", 2, "unplugged")
    own = Report(
        sensor=SensorReport(9, Reading(1e8, "rover", {"range": 3.5}), 5),
        driver=DriverReport(sources=sources),
        outliers={"a b": (1, 10)},
    )
    pi = NodeHealth(3.5 * 86_400, -0.0121, 71.3, True)
    statuses = {
        "a b": status(report=own, t=1e8 + 300, health=pi),
        "other": status(report=Report(outliers={"a b": (4, 30)}), denied=("track/+/other",)),
        "fence": ClientStatus(pid=1),
    }
    rows = health_rows(statuses)
    assert rows["a b"].cells() == (
        "read 5.0 min ago, 5/s",
        "driver down, 3 restarts",
        "12.5% rejected",
        "clock -12 ms",
        "up 3.5 days",
        "71 C",
        "/dev/x: unplugged; under-voltage",
    )
    assert ("Last reading", "range=3.5 of rover, 5.0 min ago") in rows["a b"].details()
    assert rows["other"].details() == [("Problem", "the broker denies it track/+/other")]
    assert rows["fence"].cells() == ("",) * 7
