"""`motefleet place`"""

import shlex
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from motefleet.errors import InputError
from motefleet_tools.cli.output import clean
from motefleet_tools.formats.text import counted
from motefleet_tools.scenario.schema import Moving, Snapshot

if TYPE_CHECKING:
    from motefleet_tools.place.output import Files
    from motefleet_tools.place.placement import Placement
    from motefleet_tools.place.request import Request

_DEFAULT = Snapshot()
_MOST_NAMED = 8


def _patterns() -> list[str]:
    from motefleet_tools.place.scatter import PATTERNS

    return list(PATTERNS)


def _option(metavar: str, words: str, *names: str) -> Any:
    completion = _patterns if metavar == "P" else None
    return typer.Option(*names, metavar=metavar, help=words, autocompletion=completion)


def place(
    output: Annotated[Path, _option("FILE", "The CSV file to write.", "--output", "-o")],
    targets: Annotated[int | None, _option("N", "How many targets to place.")] = None,
    sensors: Annotated[int | None, _option("N", "How many sensors to place.")] = None,
    pattern: Annotated[
        str | None,
        _option(
            "P",
            "uniform (the default for targets), grid (for sensors), clustered, path, poisson, "
            "hex or optimised.",
        ),
    ] = None,
    sensor_pattern: Annotated[
        str | None, _option("P", "The sensors' pattern, if targets are placed too.")
    ] = None,
    spacing: Annotated[float, _option("D", "The least distance between two points.")] = 0,
    clusters: Annotated[int | None, _option("N", "How many clusters.")] = None,
    spread: Annotated[
        float | None, _option("D", "The standard deviation around a cluster or path.")
    ] = None,
    region: Annotated[Path | None, _option("FILE", "GeoJSON, KML or WKT to stay inside.")] = None,
    degrees: Annotated[
        bool | None,
        typer.Option("--degrees/--plane", help="Whether the region is in degrees or in x and y."),
    ] = None,
    path: Annotated[Path | None, _option("FILE", "GeoJSON, KML or WKT lines to follow.")] = None,
    layout: Annotated[
        Path | None, _option("FILE", "Existing sensors; by default the grid of `tracking`.")
    ] = None,
    layout_columns: Annotated[
        str | None, _option("ROLES", "The layout's columns, such as id,x,y.")
    ] = None,
    obstacles: Annotated[
        Path | None, _option("FILE", "Polygons, or walls as lines, that block sight.")
    ] = None,
    coverage: Annotated[
        float | None, _option("PCT", "Place the fewest sensors that cover this percentage.")
    ] = None,
    keep: Annotated[Path | None, _option("FILE", "A layout to add sensors to.")] = None,
    allowed: Annotated[
        str | None, _option("FILE|walls", "Points, lines or polygons where a sensor may go.")
    ] = None,
    noise: Annotated[
        float, _option("D", "A range's standard deviation, for the error map.")
    ] = Moving().noise,
    reach: Annotated[float, _option("D", "Sensing radius.", "--range")] = _DEFAULT.range,
    need: Annotated[int, _option("N", "Sensors that a target needs.")] = _DEFAULT.need,
    capacity: Annotated[str, _option("N|all", "Targets that a sensor serves at once.")] = "1",
    servable: Annotated[
        bool, typer.Option("--servable", help="Place targets so that all can be served.")
    ] = False,
    unservable: Annotated[
        bool, typer.Option("--unservable", help="Place targets so that some cannot be served.")
    ] = False,
    seed: Annotated[int, _option("N", "The seed for all random choices.")] = 1,
    sensors_output: Annotated[
        Path | None,
        _option(
            "FILE", "The sensors' file, if targets are placed too; by default OUTPUT-sensors.csv."
        ),
    ] = None,
    picture: Annotated[
        Path | None, _option("FILE", "The coverage map; by default OUTPUT.png.", "--map")
    ] = None,
    error_map: Annotated[
        Path | None, _option("FILE", "The map of position error; by default OUTPUT-error.png.")
    ] = None,
    no_map: Annotated[bool, typer.Option("--no-map", help="Draw no maps.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Overwrite a file that exists.")] = False,
    json: Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")] = False,
) -> None:
    """Place targets or sensors in a region, map the coverage, and say if all can be served.

    \b
    Examples:
      motefleet place --targets 60 --pattern clustered --servable -o targets.csv
      motefleet place --sensors 120 --pattern hex --region park.geojson -o layout.csv
      motefleet place --sensors 24 --pattern optimised --region floor.wkt \\
          --obstacles walls.wkt --range 15 -o layout.csv
      motefleet place --targets 12 --layout layout.csv --range 30 --unservable -o hard.csv
    """
    from motefleet_tools.place import placement
    from motefleet_tools.place.output import check_files, name_files, write_files
    from motefleet_tools.place.request import Request

    if servable and unservable:
        raise InputError("give --servable or --unservable, not both")
    request = Request(
        targets=targets,
        sensors=sensors,
        pattern=pattern,
        sensor_pattern=sensor_pattern,
        spacing=spacing,
        clusters=clusters,
        spread=spread,
        region=region,
        degrees=degrees,
        path=path,
        layout=layout,
        layout_columns=tuple(layout_columns.split(",")) if layout_columns else None,
        obstacles=obstacles,
        keep=keep,
        allowed=allowed,
        coverage=coverage,
        noise=noise,
        range=reach,
        need=need,
        capacity=_capacity(capacity),
        servable=servable if servable or unservable else None,
        seed=seed,
    )
    files = name_files(request, output, sensors_output, picture, error_map, not no_map)
    check_files(files, request, force)
    placed = placement.place(request)
    files = write_files(files, placed, request)
    if json:
        print(dumps(_facts(request, files, placed)))
    else:
        print("\n".join(map(clean, _summary(request, files, placed))))


def _capacity(text: str) -> int | Literal["all"]:
    try:
        return "all" if text.lower() == "all" else int(text)
    except ValueError:
        raise InputError(f"--capacity must be a whole number or all, not {text!r}") from None


def _facts(request: "Request", files: "Files", placed: "Placement") -> dict[str, Any]:
    verdict, coverage, need = placed.verdict, placed.coverage, request.need
    return {
        "files": {role: str(path) for role, path in files._asdict().items() if path},
        "targets": len(placed.targets),
        "sensors": len(placed.field.sensors) if placed.field else 0,
        "kept": placed.kept,
        "covered_pct": coverage.percent(need) if coverage else None,
        "error_median": coverage.error(need, request.noise, 50) if coverage else None,
        "error_p90": coverage.error(need, request.noise, 90) if coverage else None,
        "ambiguous_pct": coverage.ambiguous_percent(need, request.noise) if coverage else None,
        "degrees": placed.site.projection is not None,
        "verdict": verdict.word if verdict else None,
        "core": verdict.core if verdict else [],
        "underseen": verdict.underseen if verdict else [],
    }


def _named(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _summary(request: "Request", files: "Files", placed: "Placement") -> list[str]:
    unit = " in latitude and longitude" if placed.site.projection else ""
    contents = (
        counted(len(placed.targets), "target") + unit,
        counted(len(placed.sensors), "sensor")
        + unit
        + f", {placed.kept:,} of them kept" * bool(placed.kept),
        "the map of coverage",
        "the map of expected position error",
    )
    lines = [f"wrote {path}: {what}" for path, what in zip(files, contents, strict=True) if path]
    verdict, need = placed.verdict, counted(request.need, "sensor")
    if (coverage := placed.coverage) is None:
        return [*lines, "not judged: there are no sensors here; give --layout or --sensors"]
    lines.append(
        f"coverage: {coverage.percent(request.need):g}% of the region is seen by {need} or more"
    )
    median, p90 = (coverage.error(request.need, request.noise, share) for share in (50, 90))
    if median is not None:
        lines.append(
            f"expected error: median {median:g}, 90th percentile {p90:g}, "
            f"with --noise {request.noise:g}"
        )
    if ambiguous := coverage.ambiguous_percent(request.need, request.noise):
        lines.append(
            f"ambiguous: {ambiguous:g}% of the region is seen only by sensors nearly in a line, "
            "so a fix there may land on the line's other side"
        )
    shared = placed.field is not None and set(placed.field.capacities.values()) != {1}
    if verdict is not None and verdict.core:
        have = "can have" if shared else "see"
        counts = f"need {verdict.core_needs:,} sensors and {have} {verdict.core_sees:,}"
        lines.append(f"unservable: {_named(verdict.core)} {counts}")
    if verdict is not None and verdict.underseen:
        lines.append(f"underseen: fewer than {need} see {_named(verdict.underseen)}")
    elif verdict is not None and not verdict.core:
        lines.append(f"servable: every target can have {need}{' of its own' * (not shared)}")
    few = max(len(placed.sensors) // (2 * request.need), 1)  # the default could overload them
    keys = {
        "sensors": files.sensors or request.layout,
        "sensor_columns": None if files.sensors else ",".join(request.layout_columns or ()),
        "targets": files.targets or (few if few < int(_DEFAULT.targets) else None),
        "obstacles": request.obstacles,
        "range": f"{request.range:.15g}" if request.range != _DEFAULT.range else None,
        "need": request.need if request.need != _DEFAULT.need else None,
        "capacity": request.capacity if request.capacity != 1 else None,
    }
    overrides = shlex.join(f"{key}:={value}" for key, value in keys.items() if value)
    return [*lines, f"try: motefleet sim tracking {overrides}"]
