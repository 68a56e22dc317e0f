"""A whole scenario as JSON, with nothing left in other files: for run folders, bags and viewers."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import inf
from typing import Any, Literal

from msgspec import Struct, ValidationError, convert, json, to_builtins

from motefleet import __version__
from motefleet.algorithms import Parameters, registry
from motefleet.errors import InputError
from motefleet.estimation.placement import Placement
from motefleet.model import Constraint, Problem, Variable
from motefleet.transport.wire import UNREADABLE
from motefleet_tools.formats.geo import Projection
from motefleet_tools.formats.images import SiteImage
from motefleet_tools.formats.readings import Log
from motefleet_tools.scenario.faults import parse_faults
from motefleet_tools.scenario.field import Box, Field, Point
from motefleet_tools.scenario.kinds import KINDS
from motefleet_tools.scenario.motion import Frames
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.scenario.schema import Moving
from motefleet_tools.scenario.world import World

FORMAT = 1


class ProblemDocument(Struct, omit_defaults=True):
    variables: list[Variable]
    constraints: list[Constraint]
    objective: Literal["min", "max"] | None = None
    constant: float = 0
    bound: float | None = None
    agents: tuple[str, ...] = ()
    holders: dict[int, str] = {}


class FieldDocument(Struct, omit_defaults=True):
    sensors: dict[str, Point]
    range: float
    box: Box
    projection: Projection | None = None
    obstacles: str | None = None
    """As WKT, on the plane."""
    placements: dict[str, Placement] | None = None
    """Where any sensor has more to it than a position and the common range."""
    capacities: dict[str, int | None] = {}
    """Those that are not 1."""
    unit: str = ""
    image: SiteImage | None = None


class Document(Struct, omit_defaults=True, kw_only=True):
    format: int
    version: str
    name: str
    kind: str
    settings: dict[str, Any]
    algorithm: str
    params: dict[str, Any]
    problem: ProblemDocument
    hosts: dict[str, str]
    field: FieldDocument | None = None
    targets: dict[str, Point] = {}
    priorities: dict[str, float] = {}
    truth: Frames = []
    log: Log | None = None
    noise_given: bool = True
    ticks: int | None = None
    """The run's length, where `truth` does not give it."""


class _Versioned(Struct):
    format: int


class _OnlyField(Struct):
    field: FieldDocument | None = None


def dump(scenario: Scenario) -> bytes:
    problem, field, world = scenario.problem, scenario.field, scenario.world
    return json.encode(
        Document(
            format=FORMAT,
            version=__version__,
            name=scenario.name,
            kind=scenario.settings.kind,
            settings=to_builtins(scenario.settings),
            algorithm=scenario.algorithm,
            params=to_builtins(scenario.params),
            problem=ProblemDocument(
                list(problem.variables.values()),
                list(problem.constraints),
                problem.objective,
                problem.constant,
                None if problem.bound == inf else problem.bound,
                problem.agents,
                problem.holders,
            ),
            hosts=scenario.hosts,
            field=_describe(field) if field else None,
            targets=scenario.targets,
            priorities=scenario.priorities,
            truth=scenario.world.truth if scenario.world else [],
            log=scenario.world.log if scenario.world else None,
            noise_given=scenario.world.noise_given if scenario.world else True,
            ticks=world.ticks if world and world.ticks != len(world.truth) else None,
        )
    )


def restore(data: bytes, place: str) -> Scenario:
    """The scenario that was dumped. `place` names where the data is from, for messages."""
    with _reading(data, place):
        return _build(json.decode(data, type=Document))


def restore_field(data: bytes, place: str) -> Field | None:
    """Only its field, which spares the memory of its truth and its log."""
    with _reading(data, place):
        plane = json.decode(data, type=_OnlyField).field
        return None if plane is None else _build_field(plane)


@contextmanager
def _reading(data: bytes, place: str) -> Iterator[None]:
    try:
        if (version := json.decode(data, type=_Versioned).format) > FORMAT:
            raise InputError(f"{place}: format {version} needs a newer release of motefleet")
        yield
    except InputError:
        raise
    except (*UNREADABLE, ValueError, KeyError) as error:
        raise InputError(f"{place}: not a stored scenario: {error}") from error


def _describe(field: Field) -> FieldDocument:
    obstacles = None if field.obstacles is None else field.obstacles.wkt
    plain = field.placements == Field(field.sensors, field.range).placements
    return FieldDocument(
        field.sensors,
        field.range,
        field.box,
        field.projection,
        obstacles,
        None if plain else field.placements,
        {name: capacity for name, capacity in field.capacities.items() if capacity != 1},
        field.unit,
        field.image,
    )


def _build_field(plane: FieldDocument) -> Field:
    field = Field(
        plane.sensors,
        plane.range,
        plane.box,
        plane.projection,
        unit=plane.unit,
        placements=plane.placements,
        capacities=plane.capacities,
    )
    field.image = plane.image
    if plane.obstacles is not None:
        import shapely

        field.obstacles = shapely.from_wkt(plane.obstacles, on_invalid="ignore")
    return field


def _build(document: Document) -> Scenario:
    settings = convert(document.settings, KINDS[document.kind])
    stored = document.problem
    problem = Problem(
        stored.variables,
        stored.constraints,
        objective=stored.objective,
        constant=stored.constant,
        bound=inf if stored.bound is None else stored.bound,
        agents=stored.agents,
        holders=stored.holders,
    )
    field = world = None
    if (plane := document.field) is not None:
        field = _build_field(plane)
        if isinstance(settings, Moving):
            known = document.truth, document.log, document.noise_given
            world = World(settings, field, *known, ticks=document.ticks)
    params = Parameters()  # a plugin's run can still be looked at where the plugin is missing
    if document.algorithm in registry.names():
        with suppress(ValidationError):  # the missing plugin may share its name with a built-in
            params = convert(document.params, registry.find(document.algorithm).Params)
    nodes = list(field.sensors if field else dict.fromkeys(document.hosts.values()))
    return Scenario(
        document.name,
        settings,
        problem,
        document.algorithm,
        params,
        document.hosts,
        field,
        document.targets,
        document.priorities,
        world,
        parse_faults(settings.faults, nodes, settings.seed),
    )
