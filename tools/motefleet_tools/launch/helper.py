"""Something that runs beside a launch and only watches it, such as a recorder."""

from motefleet.transport.broker import Broker
from motefleet.transport.topics import Topics
from motefleet_tools.result.result import Result
from motefleet_tools.timeline.gaps import Gap


class HelperProcess:
    wants_journals = False
    """Whether the nodes should publish the order in which they take their input."""

    def open(self, broker: Broker, topics: Topics) -> None:
        """Called once the broker is up. Nothing of the run is published until this returns."""

    def trouble(self) -> str | None:
        """Asked many times a second, for something new that the user should know at once."""
        return None

    def catch_up(self) -> None:
        """Called after the nodes have stopped and before they leave, to fetch what was missed."""

    def gaps(self) -> list[Gap]:
        """What its own files still lack after that."""
        return []

    def close(self, result: Result | None) -> None:
        """Called after the nodes have left and before the broker goes, even if `open` raised."""
