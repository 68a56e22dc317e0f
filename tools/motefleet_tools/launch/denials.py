"""Naming an ACL that denies the nodes' links, of which a broker itself says nothing."""

from collections.abc import Callable, Container
from time import monotonic

from motefleet.model.addresses import name_of
from motefleet.transport.topics import Topics
from motefleet.transport.wire import Status

_DENIED_S = 2.0


class LinkDenials:
    """A node reports that its frames to itself do not come back. That counts once it has lasted."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._since: dict[str, float] = {}
        self.found: str | None = None

    def note(self, node: str, status: Status) -> None:
        if status.denied:
            self._since.setdefault(node, monotonic())
        else:
            self._since.pop(node, None)

    def news(self, present: Callable[[], Container[str]]) -> str | None:
        """The words for a denial, the first time that there is one."""
        for node, since in self._since.items() if self.found is None else ():
            if monotonic() > since + _DENIED_S and node in present():
                self.found = (
                    f"the broker does not pass on {self._topics.all_of('link')} for node "
                    f"{name_of(node)}: its ACL seems to deny that topic; see `motefleet doctor`"
                )
                return self.found
        return None
