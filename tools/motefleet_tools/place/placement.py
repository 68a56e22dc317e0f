"""Carrying out a request: sensors first, then targets, then the verdict. A seed fixes it all.

What counting shows to be impossible is refused before any search. A search that falls short says
how far it got, and does not claim that nothing could do better.
"""

from itertools import chain, compress
from itertools import count as count_from
from random import Random
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from motefleet.errors import InputError
from motefleet.estimation import placement
from motefleet_tools.formats.layout import Layout
from motefleet_tools.formats.text import counted
from motefleet_tools.place.coverage import Coverage, coverage_of
from motefleet_tools.place.inputs import read_inputs
from motefleet_tools.place.kept import further_columns
from motefleet_tools.place.request import Request
from motefleet_tools.place.scatter import Pattern, extended, most_apart, packed, scatter
from motefleet_tools.place.site import Site, Spot
from motefleet_tools.place.unservable import made_unservable
from motefleet_tools.place.verdict import GrowingMatching, Verdict, judge
from motefleet_tools.scenario.field import Field, Point, field_from
from motefleet_tools.scenario.sight import polygons

_MOST_DISCS = 2000


class Placement(NamedTuple):
    site: Site
    targets: dict[str, Spot]
    sensors: dict[str, Spot]
    """Those that were placed or kept, not those of a layout."""
    kept: int
    columns: dict[str, dict[str, str]]
    """The kept sensors' further cells, by heading and sensor."""
    field: Field | None
    verdict: Verdict | None
    coverage: Coverage | None


def place(request: Request) -> Placement:
    site, field, layout = read_inputs(request)
    of_targets, of_sensors = request.patterns()
    old = layout if layout and request.keep else Layout({})
    kept = old.placements
    sensors: dict[str, Spot] = {}
    if of_sensors:
        spots = _sensors(site, list(kept.values()), of_sensors, request)
        site, spots = site.recentred([*(site.unmoved(at.position) for at in kept.values()), *spots])
        taken = {name.casefold() for name in kept}
        unused = (name for index in count_from() if (name := f"s{index}") not in taken)
        sensors = dict(zip(chain(kept, unused), spots, strict=False))
        placements = {
            name: placement.Placement(spot.point, kept[name].range if name in kept else None)
            for name, spot in sensors.items()
        }
        new = Layout(placements, old.capacities, projection=site.projection, unit=old.unit)
        field = field_from(new, request.range, request.capacity)
        field.obstacles = site.obstacles
    targets: dict[str, Spot] = {}
    if request.targets and of_targets:
        targets = _named("t", _targets(site, field, request.targets, of_targets, request))
    verdict = judge(field, points_of(targets), request.need) if field and targets else None
    coverage = coverage_of(field, site.floor) if field else None
    columns = further_columns(old) if kept else {}
    return Placement(site, targets, sensors, len(kept), columns, field, verdict, coverage)


def _sensors(
    site: Site, kept: list[placement.Placement], pattern: Pattern, request: Request
) -> list[Spot]:
    if request.sensors and pattern.name != "optimised":
        return _free(site, request.sensors, pattern, Random(f"{request.seed}/sensors"), "sensors")
    from motefleet_tools.place.optimised import optimised  # it needs scipy, which is slow to load

    return optimised(site, kept, request)


def points_of(spots: dict[str, Spot]) -> dict[str, Point]:
    return {name: spot.point for name, spot in spots.items()}


def _named(prefix: str, spots: list[Spot]) -> dict[str, Spot]:
    return {f"{prefix}{index}": spot for index, spot in enumerate(spots)}


def _targets(
    site: Site, field: Field | None, count: int, pattern: Pattern, request: Request
) -> list[Spot]:
    rng = Random(f"{request.seed}/targets")
    if request.servable is None:
        return _free(site, count, pattern, rng, "targets")
    if field is None:
        raise InputError("the region is in degrees and has no sensors; give --layout or --sensors")
    useful, seen = _in_range(site, field, pattern)
    if request.servable:
        return _servable(site, field, seen, useful, count, pattern, request.need, rng)
    if not any(field.capacities[name] for name in useful):
        raise InputError("--unservable: with a capacity of all, targets do not compete for sensors")
    if count < 2 or pattern.spacing > 2 * field.range:
        cause = "one target" if count < 2 else "targets more than twice the range apart"
        raise InputError(f"--unservable: {cause} cannot compete for a sensor")
    spots = _free(site, count, pattern, rng, "targets")
    if judge(field, points_of(_named("t", spots)), request.need).core:
        return spots
    return made_unservable(site, seen, field, request.need, spots, pattern, rng)


def _free(site: Site, count: int, pattern: Pattern, rng: Random, noun: str) -> list[Spot]:
    _check_room(site, count, pattern, noun)
    spots = scatter(site, count, pattern, rng)
    if len(spots) < count and pattern.spacing and pattern.name in ("uniform", "poisson"):
        spots = max(spots, packed(site, count, pattern.spacing, rng), key=len)
    if len(spots) < count:
        apart = f" {pattern.spacing:g} apart" if pattern.spacing else ""
        raise InputError(
            f"found room for only {len(spots):,} of {count:,} {noun}{apart} in the "
            f"{pattern.name} pattern; ask for fewer{', or less --spacing' * bool(apart)}"
        )
    return spots


def _check_room(site: Site, count: int, pattern: Pattern, noun: str) -> None:
    unbounded = site.area.is_empty and pattern.spread
    if pattern.spacing and not unbounded and count > (most := most_apart(site, pattern)):
        raise InputError(
            f"--spacing: {count:,} {noun} cannot be {pattern.spacing:g} apart: "
            f"there is no room for more than {most:,}"
        )


def _in_range(site: Site, field: Field, pattern: Pattern) -> tuple[list[str], BaseGeometry]:
    """The sensors that have some of the site in range, and an area that holds all that they see."""
    on_path = pattern.name == "path" and not pattern.spread
    room = site.lines if on_path else site.area
    if room.is_empty:
        return list(field.sensors), room
    shapely.prepare(room)
    sensors = shapely.points(list(field.sensors.values()))
    ranges = np.array([field.range_of(name) for name in field.sensors])
    near = shapely.dwithin(room, sensors, ranges)  # type: ignore[call-overload]
    if not (useful := list(compress(field.sensors, near))):
        where = "path" if on_path else "region"
        raise InputError(f"no sensor is within --range {field.range:g} of the {where}")
    if len(useful) > _MOST_DISCS or site.area.is_empty:
        return useful, site.area
    discs = shapely.union_all(shapely.buffer(sensors[near], 1.01 * ranges[near]))
    return useful, polygons(discs.intersection(site.area))


def _servable(
    site: Site,
    field: Field,
    seen: BaseGeometry,
    useful: list[str],
    count: int,
    pattern: Pattern,
    need: int,
    rng: Random,
) -> list[Spot]:
    limits = field.limits(count)
    room = sum(limits[name] for name in useful)
    if count * need > room:
        most = room // need if len(useful) >= need else 0
        raise InputError(
            f"--servable: {counted(len(useful), 'sensor')} in range can never serve more than "
            f"{counted(most, 'target')} with {need} each, not {count:,}"
        )
    _check_room(site, count, pattern, "targets")
    spots = scatter(site, count, pattern, rng, within=seen, matching=GrowingMatching(field, need))
    if 0 < len(spots) < count and pattern.name in ("uniform", "poisson", "clustered"):
        spots = extended(site, field, need, spots, count, pattern.spacing, rng)
    if len(spots) < count:
        raise InputError(
            f"--servable: found room for only {len(spots):,} of {count:,} targets with "
            f"{counted(need, 'sensor')} each in the {pattern.name} pattern; ask for fewer, "
            f"or more --range{', or less --spacing' * bool(pattern.spacing)}"
        )
    return spots
