"""How a target's choice of sensors becomes sensors that serve it, whether or not it moves.

A target asks each sensor it has chosen, and withdraws from those it has dropped. A sensor alone
decides whom it serves: the targets that have been asking the longest, up to its capacity. So it is
never overbooked, whatever the algorithm says, and once the choices fit each target gets all it
asked for. A target that asks for a sensor as a *spare* has it only while nobody else wants it.
"""

from collections.abc import Mapping

from motefleet.algorithms import Message

Asked = Mapping[str, bool]
"""The sensors that a target has asked for, each with whether it is only a spare."""


class Task(Message, frozen=True, tag="sensor.task"):
    """The sender's target asks for a sensor, or withdraws."""

    wanted: bool
    spare: bool = False
    instead_of: str | None = None
    """A target whose place it takes."""


def retask(before: Asked, after: Asked) -> list[tuple[str, Task]]:
    """The sensors that have to be told of a change, each with its task."""
    return [
        (sensor, Task(sensor in after, after.get(sensor, False)))
        for sensor in sorted({*before, *after})
        if before.get(sensor) != after.get(sensor)
    ]


class TaskQueue:
    """The targets that ask for one sensor. A capacity of None serves them all."""

    def __init__(self, capacity: int | None) -> None:
        self.capacity = capacity
        self.asking: dict[str, bool] = {}
        """In the order of their asking, each with whether it wants only a spare."""

    @property
    def serving(self) -> tuple[str, ...]:
        return tuple(sorted(self.asking, key=self.asking.__getitem__)[: self.capacity])

    @property
    def holders(self) -> tuple[str, ...]:
        """Those that it serves other than as a spare."""
        return tuple(target for target in self.serving if not self.asking[target])

    def receive(self, target: str, task: Task) -> None:
        if not task.wanted or self.asking.get(target) != task.spare:
            self.asking.pop(target, None)
        if task.instead_of is not None:
            self.asking.pop(task.instead_of, None)
            self.asking = {target: task.spare} | self.asking
        elif task.wanted:
            self.asking[target] = task.spare
