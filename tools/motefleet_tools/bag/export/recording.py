"""What every export is made from: a run's estimates, its site and its clock."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property
from math import hypot
from pathlib import Path

from msgspec import Struct, json

from motefleet.errors import InputError, unknown
from motefleet.estimation.placement import Placement
from motefleet.tracking.messages import Estimate
from motefleet.transport.wire import UNREADABLE
from motefleet_tools.bag.export.store import EstimateStore
from motefleet_tools.bag.reader import Bag
from motefleet_tools.formats.bag_parts import parts_of
from motefleet_tools.formats.geo import Projection
from motefleet_tools.formats.text import counted, warn
from motefleet_tools.formats.units import METRES, length_unit
from motefleet_tools.result import folder, tables
from motefleet_tools.scenario.document import restore_field

# Stamps in ROS 2 end at 2**31 seconds, and no run is that long.
_LONGEST = 2**31
_FAR_METRES = 100_000


class _Clock(Struct):
    """Of a `Control` or a `Beacon`."""

    clock: float = 0
    phase: str = "run"
    asking: bool = False


_decode_estimate = json.Decoder(Estimate).decode
_decode_clock = json.Decoder(_Clock).decode


class Recording:
    """A bag, or a run's folder. A folder without a bag gives what its tracks.csv holds."""

    def __init__(self, path: Path, origin: Projection | None, unit: str | None) -> None:
        self.path = path
        self.bag = Bag(path) if not path.is_dir() or parts_of(path) else None
        if self.bag is not None:
            self.files = [*self.bag.files]
            stored = self.bag.updates.document if self.bag.updates else None
        elif (path / folder.TRACKS).is_file():
            self.files, stored = [path / folder.TRACKS], None
            if (path / folder.SCENARIO).is_file():
                self.files.append(path / folder.SCENARIO)
                stored = self.files[-1].read_bytes()
        else:
            raise InputError(
                f"{path}: no {folder.BAG} or {folder.TRACKS} here; "
                "only a run among moving targets has tracks to export"
            )
        field = restore_field(stored, str(path)) if stored else None
        self.sensors: dict[str, Placement] = field.placements if field else {}
        self._projection = field.projection if field else None
        if self._projection and (origin or unit):
            raise InputError(f"{path}: its layout is in degrees, so takes no --origin or --unit")
        self._origin = origin
        self._unit = _unit_of(path, field.unit if field else "", unit)
        self._epoch = self.bag.label.origin if self.bag else 0
        """The time of day at which `t` is 0, in nanoseconds since 1970."""
        self._dated = False
        self._all_in_degrees = True
        self.estimates = EstimateStore()

    def read(self) -> None:
        if self.bag is None:
            self.estimates.add(self._noted(tables.read_estimates(self.files[0])))
        else:
            self.estimates.add(self._noted(self._estimates_in(self.bag)))
        if not len(self.estimates):
            raise InputError(
                f"{self.path}: it holds no estimates; only moving targets have tracks to export"
            )
        if self.bag is None:
            warn(
                f"{self.path}: no {folder.BAG} here, and {folder.TRACKS} has no velocity or "
                "covariance; a launch or `sim --record` keeps them"
            )
        if not self.sensors:
            warn(f"{self.path}: it holds no scenario, so its sensors and its unit are not known")

    def close(self) -> None:
        self.estimates.close()

    @property
    def has_velocity(self) -> bool:
        return self.bag is not None

    @property
    def on_earth(self) -> bool:
        return bool(self._projection or self._origin or self._all_in_degrees)

    @cached_property
    def metres(self) -> float:
        """The length of the layout's unit."""
        if self._unit and self._unit not in METRES:
            raise InputError(
                f"{self.path}: its layout is in {self._unit}, which has no length in metres; "
                "--to csv keeps that unit"
            )
        if not (self._unit or self._projection or self._all_in_degrees):
            warn(f"{self.path}: lengths are taken to be metres; if not, say so, as in --unit ft")
        return METRES.get(self._unit, 1.0)

    def degrees(self, estimate: Estimate) -> tuple[float, float]:
        """Latitude and longitude, where the site is `on_earth`."""
        if self._projection:
            lat, lon = self._projection.to_degrees(estimate.x, estimate.y)
        elif self._origin:
            lat, lon = self._origin.to_degrees(estimate.x * self.metres, estimate.y * self.metres)
        else:
            assert estimate.latitude is not None
            assert estimate.longitude is not None
            lat, lon = estimate.latitude, estimate.longitude
        return round(lat, 9), round(lon, 9)

    def stamp(self, estimate: Estimate) -> int:
        """Its time of day, in nanoseconds since 1970."""
        own = _time_of_day(estimate)
        return self._epoch + _nanoseconds(estimate.t) if own is None else own

    def time(self, estimate: Estimate) -> str:
        moment = datetime.fromtimestamp(round(self.stamp(estimate) / 1e9, 3), UTC)
        return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")

    def _noted(self, estimates: Iterator[Estimate]) -> Iterator[Estimate]:
        """The same estimates, from which the clock and the kind of position are learnt."""
        far = False
        for estimate in estimates:
            if not 0 <= estimate.t < _LONGEST:
                raise InputError(f"{self.path}: an estimate has the time {estimate.t:g}")
            if not self._dated and (own := _time_of_day(estimate)) is not None:
                self._epoch, self._dated = own - _nanoseconds(estimate.t), True
            self._all_in_degrees &= None not in (estimate.latitude, estimate.longitude)
            far |= hypot(estimate.x, estimate.y) * METRES.get(self._unit, 1) > _FAR_METRES
            yield estimate
        if far and self._origin:
            warn(f"{self.path}: tracks lie over 100 km from 0,0, which is what --origin places")

    def _estimates_in(self, bag: Bag) -> Iterator[Estimate]:
        unreadable, started = 0, False
        for time, topic, payload in bag.messages(["control", "clock/+", "track/#"]):
            if bag.topics.kind_of(topic) != "track":
                with suppress(*UNREADABLE):
                    word = _decode_clock(payload)
                    if word.phase == "run" and not (word.asking or started or self._dated):
                        self._epoch += _nanoseconds(time - word.clock)
                        started = True
            elif payload:
                try:
                    yield _decode_estimate(payload)
                except UNREADABLE:
                    unreadable += 1
        if unreadable:
            warn(f"{bag.path}: skipped {counted(unreadable, 'track message')} with no estimate")


def covariance(estimate: Estimate) -> tuple[float, float, float] | None:
    """xx, xy and yy. Where only sigma was recorded, the circle of that size."""
    if estimate.covariance is None and estimate.sigma:
        half = estimate.sigma * estimate.sigma / 2
        return half, 0.0, half
    return estimate.covariance


def _unit_of(path: Path, own: str, given: str | None) -> str:
    if given is None:
        return own
    if (unit := length_unit(f"({given})")) not in METRES:
        raise InputError(f"--unit has an {unknown('unit', given, METRES)}")
    if own not in ("", unit):
        raise InputError(f"{path}: its layout is in {own}, so --unit cannot be {given}")
    return unit


def _time_of_day(estimate: Estimate) -> int | None:
    try:
        moment = datetime.fromisoformat(estimate.time or "")
    except ValueError:
        return None
    return _nanoseconds(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def _nanoseconds(seconds: float) -> int:
    return round(seconds * 1e6) * 1000
