"""From one target's readings, as its sensors send them, to its published positions.

A tick is closed, and has its estimate, once every serving sensor has sent its readings for it, or
after a wait. Readings that come later still count, at their own times, towards the next estimate.
"""

from collections.abc import Collection, Mapping
from datetime import UTC, datetime
from math import inf, isfinite

from motefleet.estimation.filter import Fix, Measurement, TrackFilter, TrackState
from motefleet.estimation.placement import Placement, Point
from motefleet.model.addresses import name_of
from motefleet.tracking.context import Context
from motefleet.tracking.geometry import Geometry
from motefleet.tracking.messages import Backup, Estimate, Readings

_STALE_TICKS = 4
_MOST_REPORTED = 64
_MOST_LATE = 4096  # batches; a sensor's clock may be hours behind the track


class Tracker:
    def __init__(
        self, target: str, context: Context, track: TrackState | None, closed: int
    ) -> None:
        self.filter = TrackFilter(context.config.filter, track)
        self.closed = closed
        """The last tick that has had its estimate."""
        self._target = target
        self._context = context
        self._inherited = track is not None
        self._fixed_at = track.t if track else -inf
        timeouts = context.timeouts
        self._all_reported_at = context.now + 2 * timeouts.exchange * (not self._inherited)
        """By then, the sensors have answered the news of this manager."""
        self._dead_known_at = context.now + timeouts.give_up + 7 * timeouts.exchange
        """By then, the neighbours that did not acknowledge that news are known."""
        self._open: dict[int, dict[str, Readings]] = {}
        self._due: dict[int, float] = {}
        self._late: list[Readings] = []

    @property
    def deadline(self) -> float:
        if not self._due:
            return inf
        early = self._context.now < self._all_reported_at
        return self._all_reported_at if early else self._due[min(self._due)]

    def doubt(self) -> None:
        """A neighbour is dead. A young track may have taken its silence for evidence."""
        if not self._inherited and self._context.now < self._dead_known_at:
            self.restart()

    def restart(self) -> None:
        """Forget the track, and what it has learnt of its sensors."""
        self.filter, self._fixed_at = TrackFilter(self._context.config.filter), -inf

    def add(self, batch: Readings) -> None:
        context = self._context
        if self.closed < batch.tick < context.config.ticks:
            # Counted from the first readings, so a slow network delays estimates and loses none.
            self._due.setdefault(batch.tick, context.now + context.timeouts.close)
            self._open.setdefault(batch.tick, {})[batch.sensor] = batch
        elif batch.readings:
            self._late.append(batch)
            if len(self._late) > _MOST_LATE:
                context.dropped["too late for any estimate"] += len(self._late.pop(0).readings)

    def unused(self) -> list[Readings]:
        """The readings that no estimate has had yet."""
        return [*self._late, *(batch for tick in self._open.values() for batch in tick.values())]

    def act(self, seeing: Mapping[str, Placement], serving: Collection[str]) -> bool:
        """Close the ticks that are complete or overdue, and say whether there were any."""
        context, before = self._context, self.closed
        if context.now < self._all_reported_at:
            return False
        need = min(context.config.need, len(seeing))
        complete = (
            tick
            for tick, batches in self._open.items()
            if len(batches) >= need and all(sensor in batches for sensor in serving)
        )
        last = max(complete, default=-1)
        while self._open and (min(self._open) <= last or context.now >= self.deadline):
            self.closed = min(self._open)
            del self._due[self.closed]
            self._estimate(self._open.pop(self.closed), seeing)
        return self.closed != before

    def geometry(self, seeing: Mapping[str, Placement]) -> Geometry:
        return Geometry(seeing, *self.outlook(seeing))

    def outlook(self, seeing: Mapping[str, Placement]) -> tuple[Point, Point]:
        """Where the target is and will be in two ticks; without a track, amid those that see it."""
        config = self._context.config
        t = self._context.now / config.period * config.tick
        if t - self._fixed_at <= _STALE_TICKS * config.tick:
            here, ahead = self.filter.predict(t), self.filter.predict(t + 2 * config.tick)
            if here and ahead:
                return here, ahead
        points = [placement.position for placement in seeing.values()]
        x, y = (sum(axis) / len(points) for axis in zip(*points, strict=True))
        return (x, y), (x, y)

    def _estimate(self, batches: dict[str, Readings], seeing: Mapping[str, Placement]) -> None:
        context, track = self._context, self.filter
        measuring = [sensor for sensor, batch in batches.items() if batch.measuring]
        if not measuring:
            return
        every, self._late = [*self._late, *batches.values()], []
        measurements = sorted(
            Measurement(reading.t, batch.sensor, quantity, value)
            for batch in every
            for reading in batch.readings
            for quantity, value in reading.values.items()
        )
        placements = {**seeing, **{batch.sensor: batch.placement for batch in batches.values()}}
        placements |= {b.sensor: b.placement for b in every if b.sensor not in placements}
        t = context.config.time_of(self.closed)
        fix = track.update(t, measurements, placements, lambda: self._blind(placements))
        context.measurements.update([measurement.sensor for measurement in measurements])
        self._report_trouble()
        if fix is not None:
            self._fixed_at = t
            used = sorted(name_of(sensor) for sensor in measuring if sensor not in track.faulty)
            context.notices.append(self._notice(t, fix, tuple(used)))
            deputy = min((sensor for sensor in measuring if sensor != context.node), default=None)
            if deputy is not None and (state := track.state()) is not None:
                context.send(deputy, Backup(self._target, state))

    def _report_trouble(self) -> None:
        context, track = self._context, self.filter
        while track.cleared:
            context.faulty.pop(name_of(track.cleared.pop()), None)
        for sensor, reason in track.faulty.items():
            if len(context.faulty) < _MOST_REPORTED:
                context.faulty.setdefault(name_of(sensor), reason)
        for cause, count in track.unused.items():
            context.dropped[cause] += count
        track.unused.clear()
        if track.rejected:
            context.rejected += track.rejected
            track.rejected.clear()

    def _blind(self, seeing: Collection[str]) -> list[Placement]:
        """Living neighbours that do not see the target. Dead ones would favour its mirror image."""
        context = self._context
        if context.silent and context.now < self._dead_known_at:
            return []
        neighbors = context.config.neighbors.items()
        return [at for s, at in neighbors if s not in seeing and s not in context.silent]

    def _notice(self, t: float, fix: Fix, sensors: tuple[str, ...]) -> Estimate:
        config = self._context.config
        x, y, vx, vy, sigma = (round(n, 6) for n in (fix.x, fix.y, fix.vx, fix.vy, fix.sigma))
        latitude = longitude = time = None
        if config.degrees is not None:
            lat, lat_x, lat_y, lon, lon_x, lon_y = config.degrees
            dx, dy = x - config.placement.position[0], y - config.placement.position[1]
            latitude = round(lat + lat_x * dx + lat_y * dy, 8)
            longitude = round((lon + lon_x * dx + lon_y * dy + 180) % 360 - 180, 8)
        if config.epoch is not None or (config.live and self._context.epoch):
            unix = (
                self._context.epoch + t / config.rate if config.epoch is None else config.epoch + t
            )
            time = datetime.fromtimestamp(unix, UTC).isoformat(timespec="milliseconds")
        z = None if fix.z is None else round(fix.z, 6)
        node = name_of(self._context.node)
        xx, xy, yy = (float(f"{n:.6g}") for n in fix.covariance)
        residuals: dict[str, dict[str, float]] = {}
        for (sensor, quantity), value in self.filter.residuals(t).items():
            if isfinite(value):
                residuals.setdefault(name_of(sensor), {})[quantity] = float(f"{value:.3g}")
        return Estimate(
            *(self._target, t, x, y, vx, vy, sigma, sensors, node, latitude, longitude, z, time),
            covariance=(xx, xy, yy),
            residuals=residuals or None,
        )
