"""What the page is told: the run's setup, and frames that say what has changed.

Users' names are only ever values in lists, never keys, so none can mean anything to JavaScript.
The first frame of any answer is whole, and each later one has only what differs.
Moments from before or after an update of the layout are shown with the sensors of this scenario.
"""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from math import ceil, hypot, log10
from typing import Any

from msgspec import Raw, json

from motefleet.model import Value
from motefleet.model.domains import members
from motefleet.tracking.messages import Estimate
from motefleet.transport.wire import ROUTINE_S
from motefleet_tools.result.result import Result
from motefleet_tools.scenario.field import Field
from motefleet_tools.scenario.scenario import Scenario
from motefleet_tools.timeline.health import Health
from motefleet_tools.timeline.moment import Moment, NodeState
from motefleet_tools.timeline.series import Numbered, thinned

MOST_BYTES = 4_000_000
"""Of an answer's frames, unless three frames alone are more."""
_ABSENT = NodeState("absent", None, (), 0, 0, None)


class Feed:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._nodes = {name: index for index, name in enumerate(scenario.nodes)}
        self._vertices = {name: index for index, name in enumerate(scenario.problem.variables)}
        reach = scenario.field.range if scenario.field else 1
        self._digits = max(ceil(3 - log10(max(reach, 1e-9))), 0)

    def setup(self) -> dict[str, Any]:
        scenario, world = self._scenario, self._scenario.world
        return {
            "name": scenario.name,
            "algorithm": scenario.algorithm,
            "seed": scenario.settings.seed,
            "nodes": scenario.nodes,
            "tick": world.settings.tick if world else None,
            "routine": ROUTINE_S * max(world.settings.rate, 1) if world else None,
            "weighted": scenario.problem.weighted,
            "field": _field(scenario.field) if scenario.field else None,
            "graph": None if scenario.field else self._graph(),
        }

    def frames(self, moments: Sequence[Numbered]) -> Raw:
        while True:
            before = [None, *(moment for _, moment in moments)]
            data = json.encode([self._frame(*pair) for pair in zip(moments, before, strict=False)])
            if len(data) <= MOST_BYTES or len(moments) <= 3:
                return Raw(data)
            moments = thinned(moments, int(0.9 * len(moments) * MOST_BYTES / len(data)))

    def _graph(self) -> dict[str, Any]:
        # networkx is slow to load, and a field has no use for it
        from motefleet_tools.plot.layout import constraint_graph, graph_layout, ranked_values

        scenario, index = self._scenario, self._vertices
        graph = constraint_graph(scenario.problem)
        at = graph_layout(graph)
        return {
            "vertices": [
                (name, *(round(c, 3) for c in at[name]), self._nodes[scenario.hosts[v.owner]])
                for name, v in scenario.problem.variables.items()
            ],
            "edges": [(index[u], index[v]) for u, v in graph.edges],
            "values": [_text(value) for value in ranked_values(scenario.problem)],
        }

    def _frame(self, numbered: Numbered, before: Moment | None) -> dict[str, Any]:
        serial, moment = numbered
        frame: dict[str, Any] = {
            "serial": serial,
            "t": moment.t,
            "phase": moment.phase,
            "nodes": [
                (index, moment.nodes.get(name, _ABSENT))
                for name, index in self._nodes.items()
                if before is None or moment.nodes.get(name) != before.nodes.get(name)
            ],
            "core": moment.core,
            "sessions": moment.sessions,
            "held": moment.sessions_so_far,
            "violations": moment.violations,
            "cost": moment.cost,
            "messages": moment.messages,
        }
        if self._scenario.field is None:
            index = self._vertices
            frame["broken"] = [(index[u], index[v]) for u, v in moment.broken]
            frame["values"] = [
                (index[name], _text(value))
                for name, value in moment.assignment.items()
                if before is None or value != before.assignment.get(name)
            ]
        elif before is None or _targets_of(before) != _targets_of(moment):
            frame["targets"] = [
                (
                    name,
                    *(round(c, self._digits) for c in place),
                    self._indices(members(moment.assignment[name])),
                    int(name in moment.short),
                    self._estimate(moment.estimates.get(name)),
                )
                for name, place in moment.places.items()
            ]
        if before is None or moment.health != before.health:
            frame["health"] = [
                (self._nodes[name], *_health(health))
                for name, health in moment.health.items()
                if name in self._nodes and (before is None or health != before.health.get(name))
            ]
        return frame

    def _indices(self, sensors: Iterable[str]) -> list[int]:
        return [self._nodes[sensor] for sensor in sensors if sensor in self._nodes]

    def _estimate(self, estimate: Estimate | None) -> tuple[Any, ...] | None:
        """One without a covariance gets that of a circle."""
        if estimate is None:
            return None
        half = estimate.sigma * estimate.sigma / 2
        spread = hypot(estimate.vx, estimate.vy), *(estimate.covariance or (half, 0, half))
        residuals = [
            (self._nodes[sensor], *pair)
            for sensor, values in (estimate.residuals or {}).items()
            if sensor in self._nodes
            for pair in values.items()
        ]
        numbers = (float(f"{number:.3g}") for number in spread)
        used = self._indices(estimate.sensors)
        place = estimate.z, estimate.latitude, estimate.longitude
        return estimate.t, *numbers, used, residuals, *place


def verdict(result: Result | None) -> dict[str, Any] | None:
    return None if result is None else {"status": result.status, "error": result.error}


def _targets_of(moment: Moment) -> object:
    return moment.places, moment.assignment, moment.estimates


def _health(health: Health) -> tuple[Any, ...]:
    last = health.last
    reading = None if last is None else (last.t, last.target, list(last.values.items()))
    return (
        *(health.readings, reading, health.rate, health.dropped),
        *(health.rejected, health.measurements, health.faulty, health.trouble, health.sources),
    )


def _text(value: Value) -> str:
    return f"{{{', '.join(value)}}}" if isinstance(value, tuple) else str(value)


def _field(field: Field) -> dict[str, Any]:
    areas: list[Any] = []
    walls: list[Any] = []
    if field.obstacles is not None:
        import shapely

        for part in shapely.get_parts(shapely.get_parts(field.obstacles)):
            if isinstance(part, shapely.Polygon):
                areas.append([shapely.get_coordinates(r).tolist() for r in shapely.get_rings(part)])
            else:
                walls.append(shapely.get_coordinates(part).tolist())
    image = None
    if (site := field.image) is not None:
        url = f"data:image/{site.format};base64,{b64encode(site.data).decode()}"
        image = {"url": url, "corners": site.corners}
    return {
        "unit": "m" if field.projection else field.unit,
        "ranges": [at.range for at in field.placements.values()],
        "image": image,
        "sensors": list(field.sensors.values()),
        "range": field.range,
        "box": field.box,
        "areas": areas,
        "walls": walls,
    }
