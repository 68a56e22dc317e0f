"""What a sensor reads for a target at a given place: the built-in models, and users' own."""

from abc import ABC, abstractmethod
from math import atan2, degrees, hypot, log, log10
from pkgutil import resolve_name

from motefleet.entry_points import entry_points
from motefleet.errors import InputError
from motefleet.estimation.placement import Placement

ENTRY_POINT_GROUP = "motefleet.measurement_models"
_USUAL_OFFSET = (
    0.15  # a radio's, in metres. Bounds that follow the site keep it sane in other units
)


class MeasurementModel(ABC):
    """One sensor's readings of one quantity. A subclass sets `noise` and defines `expected`.

    `size` is a typical distance from a sensor to the target, for defaults that hold in any unit.
    """

    noise: float = 1.0
    """A first guess of a reading's standard deviation. The filter learns the real one."""
    period: float | None = None
    """For a quantity that wraps around, such as 360 for degrees."""
    offset_sigma: float = 0.0
    """How large an offset common to all sensors may be. The filter learns it unless this is 0."""
    scale_sigma: float = 0.0
    """The same for a common relative error in the reading's distance from `reference`."""
    reference: float = 0.0
    bias_ratio: float = 0.5
    """The size of a sensor's own slowly changing error, as a multiple of the noise."""
    learns_bias: bool = True
    """Whether the filter estimates that error, or only allows for it in sigma."""
    tails: tuple[float, float] = (2.0, 2.0)
    """How many standard deviations low, and high, a reading may be before it loses weight."""
    is_distance: bool = False
    calibrated: bool = False
    """Sensors with and without a calibration do not share what the filter learns."""
    words: tuple[str, str] = ("low", "high")

    def __init__(self, sensor: Placement, size: float) -> None:
        self.sensor = sensor
        self.size = size

    @abstractmethod
    def expected(self, dx: float, dy: float, dz: float) -> float:
        """The reading, without noise, of a target that is this far from the sensor on each axis."""

    def linearise(self, dx: float, dy: float, dz: float) -> tuple[float, float, float, float]:
        """The expected reading and its derivatives by dx, dy and dz. Override it for speed.

        They must be Python's own floats, whereas `expected` may give numpy's.
        """
        step = 1e-6 * self.size
        gx, gy, gz = (
            self.difference(
                self.expected(dx + x, dy + y, dz + z), self.expected(dx - x, dy - y, dz - z)
            )
            / (2 * step)
            for x, y, z in ((step, 0, 0), (0, step, 0), (0, 0, step))
        )
        return float(self.expected(dx, dy, dz)), float(gx), float(gy), float(gz)

    def difference(self, a: float, b: float) -> float:
        period = self.period
        return a - b if period is None else (a - b + period / 2) % period - period / 2


class Range(MeasurementModel):
    """A distance. A blocked path reads long, so long readings lose weight sooner."""

    bias_ratio = 0.8
    tails = (2.0, 1.3)
    is_distance = True
    words = ("short", "long")

    def __init__(self, sensor: Placement, size: float, noise: float | None = None) -> None:
        super().__init__(sensor, size)
        calibration = sensor.calibration
        self.offset = calibration.get("range_offset", 0.0)
        self.scale = calibration.get("range_scale") or 1.0
        self.calibrated = "range_offset" in calibration or "range_scale" in calibration
        guess = calibration.get("range_noise", 0.02 * size if noise is None else noise)
        self.noise = max(guess, 1e-4 * size)
        self.offset_sigma = max(0.005 * size, min(_USUAL_OFFSET, 0.02 * size))
        self.scale_sigma = 0.005 if self.calibrated else 0.05

    def expected(self, dx: float, dy: float, dz: float) -> float:
        return self.scale * hypot(dx, dy, dz) + self.offset

    def linearise(self, dx: float, dy: float, dz: float) -> tuple[float, float, float, float]:
        distance = hypot(dx, dy, dz)
        slope = self.scale / distance if distance > 1e-9 * self.size else 0.0
        return self.scale * distance + self.offset, slope * dx, slope * dy, slope * dz


class SignalStrength(MeasurementModel):
    """Log-distance path loss, in dBm. Fades are deep, so weak readings lose weight sooner."""

    bias_ratio = 0.6
    learns_bias = False  # under such noise that doubles the cost, and gains nothing
    tails = (1.0, 2.5)
    words = ("dB weak", "dB strong")

    def __init__(self, sensor: Placement, size: float) -> None:
        super().__init__(sensor, size)
        calibration = sensor.calibration
        self.calibrated = "rssi_1m" in calibration
        self._loss = 10 * calibration.get("path_loss", 2.0)
        self._level = calibration.get("rssi_1m", -70 + self._loss * log10(size))
        self._nearest = (0.05 * size) ** 2  # the law does not hold at the antenna
        self.noise = max(calibration.get("rssi_noise", 5.0), 0.1)
        self.reference = self.expected(size, 0, 0)
        self.offset_sigma = 3.0 if self.calibrated else 20.0
        self.scale_sigma = 0.05 if self.calibrated else 0.1

    def expected(self, dx: float, dy: float, dz: float) -> float:
        return self.linearise(dx, dy, dz)[0]

    def linearise(self, dx: float, dy: float, dz: float) -> tuple[float, float, float, float]:
        square = max(dx * dx + dy * dy + dz * dz, self._nearest)
        slope = -self._loss / (_LN_10 * square)
        return self._level - self._loss / 2 * log10(square), slope * dx, slope * dy, slope * dz


class Bearing(MeasurementModel):
    """Degrees counter-clockwise from the sensor's heading, in the plane."""

    period = 360.0
    words = ("degrees clockwise", "degrees counter-clockwise")

    def __init__(self, sensor: Placement, size: float) -> None:
        super().__init__(sensor, size)
        self.noise = max(sensor.calibration.get("bearing_noise", 3.0), 0.01)

    def expected(self, dx: float, dy: float, dz: float) -> float:
        return degrees(atan2(dy, dx)) - self.sensor.heading

    def linearise(self, dx: float, dy: float, dz: float) -> tuple[float, float, float, float]:
        slope = degrees(1) / max(dx * dx + dy * dy, (1e-6 * self.size) ** 2)
        return self.expected(dx, dy, dz), -slope * dy, slope * dx, 0.0


_LN_10 = log(10)
_BUILT_IN: dict[str, type[MeasurementModel]] = {
    "bearing": Bearing,
    "range": Range,
    "rssi": SignalStrength,
}


def quantities() -> list[str]:
    """The quantities that have a model, sorted."""
    return sorted({*_BUILT_IN, *entry_points(ENTRY_POINT_GROUP)})


def find(quantity: str) -> type[MeasurementModel] | None:
    """The model of this quantity, if there is one. A plugin cannot replace one that is built in."""
    if quantity in _BUILT_IN:
        return _BUILT_IN[quantity]
    target = entry_points(ENTRY_POINT_GROUP).get(quantity.lower())
    if target is None:
        return None
    name = f"the measurement model {quantity!r} ({target})"
    try:
        model = resolve_name(target)
    except Exception as error:  # a plugin's import can raise anything
        raise InputError(f"cannot load {name}: {error!r}") from error
    if not (isinstance(model, type) and issubclass(model, MeasurementModel)):
        raise InputError(f"{name} is not a subclass of MeasurementModel")
    if model.__abstractmethods__:
        raise InputError(f"{name} does not define `expected`")
    return model
