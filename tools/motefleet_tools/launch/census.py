"""Which run the nodes are in, as heard since a watcher last connected. No I/O.

A node that missed a stop resumes an earlier run, and should be given the present one. A watcher
that missed a stop is of an earlier run itself, and must leave the nodes alone. Numbers decide.
"""

from math import inf

_SETTLE_S = 1.0  # for the retained statuses to come


class Census:
    def __init__(self, key: int) -> None:
        self._key = key
        self._keys: dict[str, int] = {}
        self._settled_at = inf

    def connected(self, now: float) -> None:
        self._keys, self._settled_at = {}, now + _SETTLE_S

    def note(self, node: str, key: int) -> None:
        """`key` is 0 for a node that is in no run, or gone."""
        self._keys[node] = key

    def settled(self, now: float) -> bool:
        return now >= self._settled_at

    @property
    def own(self) -> int:
        return sum(key == self._key for key in self._keys.values())

    @property
    def others(self) -> int:
        return sum(key not in (0, self._key) for key in self._keys.values())

    def replaced(self, now: float, nodes: int) -> bool:
        """Whether none of the run's `nodes` is in it, and most are in another."""
        return self.settled(now) and not self.own and 2 * self.others > nodes
