"""A scenario whose readings come from a log, and whose truth, if any, only scores."""

from collections.abc import Collection, Sequence
from math import ceil
from pathlib import Path

from msgspec.structs import replace

from motefleet.errors import InputError
from motefleet.estimation.models import find, quantities
from motefleet_tools.formats.bag_parts import bag_name, parts_of
from motefleet_tools.formats.readings import Log, read_readings, read_truth
from motefleet_tools.formats.ros.bag import is_ros_bag
from motefleet_tools.formats.text import counted, quoted, warn
from motefleet_tools.scenario.field import Field, field_of
from motefleet_tools.scenario.motion import frames_of, stored_ticks
from motefleet_tools.scenario.schema import Moving
from motefleet_tools.scenario.world import World

_MCAP = b"\x89MCAP"


def load_log(
    paths: Sequence[Path],
    sensors: Collection[str],
    *,
    columns: Sequence[str] | None = None,
    unit: str = "",
    topics: Sequence[str] = (),
) -> Log:
    """Read tables of readings, `topics` of ROS bags, or one of our bags or run folders."""
    if not topics and (recorded := _recorded(paths)) is not None:
        return _of_sensors(recorded[0], sensors, paths[0])
    known = quantities()
    log = read_readings(paths, sensors, columns=columns, quantities=known, unit=unit, topics=topics)
    for quantity in {q for own in log.readings.values() for r in own for q in r.values}:
        find(quantity)  # a user's model that does not load is an error here, and not in a node
    return log


def _recorded(paths: Sequence[Path]) -> tuple[Log, Field] | None:
    bags = [bag for path in paths if (bag := _bag_at(path))]
    if not bags:
        return None
    if len(paths) > 1:
        raise InputError(f"{bags[0]}: a bag has a clock of its own, so give it alone")
    from motefleet_tools.bag.readings import log_in

    return log_in(bags[0])


def _of_sensors(log: Log, sensors: Collection[str], path: Path) -> Log:
    heard = [name for name, own in log.readings.items() if own]
    if strangers := [name for name in heard if name not in sensors]:
        names = ", ".join(map(quoted, strangers[:10]))
        if strangers == heard:
            raise InputError(f"{path}: none of its sensors is in the layout; it has {names}")
        what = counted(len(strangers), "sensor")
        warn(f"{path}: left out the readings of {what} that the layout lacks: {names}")
    return replace(log, readings={name: log.readings.get(name, []) for name in sensors})


def _bag_at(path: Path) -> Path | None:
    for part in filter(Path.is_file, parts_of(path)):  # a power cut may have left some empty
        with part.open("rb") as file:
            if file.read(len(_MCAP)) == _MCAP:
                return None if is_ros_bag(part) else bag_name(path)
    return None


def warn_of_heights(settings: Moving, field: Field, place: str) -> None:
    if settings.height is None and any(at.z for at in field.placements.values()):
        warn(
            f"{place}: the sensors' heights are left out, since the "
            "targets' is not known; set height:=NUMBER or height:=free"
        )


def playback_world(settings: Moving, range_given: bool, noise_given: bool) -> World:
    """A bag brings its own layout, unless `sensors` names another."""
    paths = [Path(path) for path in settings.readings]
    alone = settings.sensors is None and not settings.reading_topics
    if alone and (recorded := _recorded(paths)) is not None:
        log, field = recorded
        capacity = None if settings.capacity == "all" else settings.capacity
        field.capacities = dict.fromkeys(field.sensors, capacity)
    else:
        field = field_of(settings, range_known=range_given)
        log = load_log(
            paths,
            field.sensors,
            columns=settings.reading_columns,
            unit=field.unit,
            topics=settings.reading_topics,
        )
    warn_of_heights(settings, field, settings.sensors or str(paths[0]))
    whole = (ceil(log.duration / settings.tick - 1e-6) + 1) * settings.tick
    ticks, tracks = stored_ticks(settings, whole), {}
    if settings.truth is not None:
        tracks = read_truth(
            Path(settings.truth),
            log,
            columns=settings.columns,
            fps=settings.fps,
            projection=field.projection,
            topics=settings.truth_topics,
        )
    return World(settings, field, frames_of(tracks, settings, ticks), log, noise_given)
