"""What a node can learn of the computer that it runs on."""

import sys
from functools import cache, lru_cache
from pathlib import Path
from time import monotonic

_SYS = Path("/sys/class")
_READ_S = 5.0
_TIME_ERROR = 5  # what adjtimex returns while the kernel's clock is not synchronised
_TIMEX_BYTES = 512  # more than any platform's struct timex; all zeros only reads


@cache
def boot_id() -> str:
    return _read(Path("/proc/sys/kernel/random/boot_id"))


def clock_is_synchronised() -> bool:
    """Whether NTP, chrony or the like has set the time of day. A Pi boots with yesterday's."""
    if sys.platform != "linux":
        return False
    try:
        import ctypes

        state: int = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))
    except (ImportError, OSError, AttributeError):
        state = -1
    if state < 0:  # a service may be forbidden the call
        return Path("/run/systemd/timesync/synchronized").exists()
    return state != _TIME_ERROR


def temperature_and_voltage() -> tuple[float | None, bool | None]:
    """As read within the last few seconds."""
    return _both(monotonic() // _READ_S)


@lru_cache(1)
def _both(_interval: float) -> tuple[float | None, bool | None]:
    return temperature(), under_voltage()


def temperature(root: Path = _SYS) -> float | None:
    """Of the processor, in degrees Celsius."""
    try:
        return round(int(_read(root / "thermal/thermal_zone0/temp")) / 1000, 1)
    except ValueError:
        return None


def under_voltage(root: Path = _SYS) -> bool | None:
    """A Raspberry Pi's alarm, which the kernel's rpi_volt driver shows. None elsewhere."""
    for monitor in root.glob("hwmon/hwmon*"):
        if _read(monitor / "name") == "rpi_volt":
            return _read(monitor / "in0_lcrit_alarm") == "1"
    return None


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except (OSError, ValueError):
        return ""
