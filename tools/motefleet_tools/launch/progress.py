"""What a launch tells whoever waits for it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """Where a launch stands. `phase` is `starting` and then `solving` or `tracking`.

    With `detach`, it is `detached` once the nodes run.
    """

    phase: str
    broker: str
    run: str
    nodes: int
    ready: int
    messages: int
    violations: int
    seconds: float
    estimates: int = 0
