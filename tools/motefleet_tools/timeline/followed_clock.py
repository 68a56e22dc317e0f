"""The run's clock as a watcher follows it, from the readings that reach it. No I/O."""

from math import inf

_DRIFT = 1e-3


class FollowedClock:
    """A reading comes late, never early. So it follows one forward at once, and back as slowly as
    two clocks can drift apart.
    """

    def __init__(self) -> None:
        self._start = inf
        self._set_at = 0.0

    def set(self, local: float, clock: float) -> None:
        self._start = min(self._start + _DRIFT * max(local - self._set_at, 0), local - clock)
        self._set_at = local

    def reach(self, local: float, clock: float) -> None:
        """Take a reading that may be seconds old, and so cannot set it back."""
        if clock > self.now(local):
            self.set(local, clock)

    def now(self, local: float) -> float:
        """Minus infinity until it has been set."""
        return local - self._start
