"""The one step before the search: splitting the order into chains that search independently.

The first agent of the order does it, in two cycles and 2(n - 1) messages, which are counted.
It learns who neighbours whom, and of the costs only their precision and range.
"""

from collections.abc import Iterable

from motefleet.algorithms.bounding.messages import Join, Plan


def plans(joins: Iterable[Join]) -> list[Plan]:
    """One plan for each connected component, given the `Join` of every agent."""
    members = sorted(joins, key=lambda join: join.place)
    leader = list(range(len(members)))

    def find(place: int) -> int:
        while leader[place] != place:
            leader[place] = leader[leader[place]]
            place = leader[place]
        return place

    for join in members:
        for other in join.earlier:
            leader[find(join.place)] = find(other)
    components: dict[int, list[Join]] = {}
    for join in members:
        components.setdefault(find(join.place), []).append(join)
    return [_plan(component) for component in components.values()]


def _plan(members: list[Join]) -> Plan:
    scale = max(join.scale for join in members)
    return Plan(
        chain=tuple(join.place for join in members),
        openers=tuple(join.opener for join in members),
        scale=scale,
        top=1 + sum(join.spread * (scale // join.scale) for join in members),
    )
