"""Which targets wait for which others' sensors, so nothing is negotiated while nothing changes.

A target that has had to go without sensors tells its *rivals*, the targets that got them instead.
It negotiates again only when it sees a new sensor, or a rival says that it has seen one or is
leaving.

A rival's manager may die with its node, and its list of waiting targets with it. So a waiting
target reminds its rivals now and then, and at once when it hears of a new manager. If a rival had
forgotten it, or is gone, the target negotiates again.
"""

from collections.abc import Iterable

from motefleet.model.addresses import name_of, node_of
from motefleet.tracking.context import Context
from motefleet.tracking.messages import Retry, Waiting

_MOST_WAITING = 256  # a target that leaves unserved may send no goodbye
_REMIND_REFRESHES = 5


class WaitingList:
    def __init__(self, agent: str, context: Context) -> None:
        self._agent = agent
        self._context = context
        self._notified = ""
        self._remind_at = 0.0
        self.others: dict[str, str] = {}
        """The agents of the targets that wait because of this one, by target."""
        self.rivals: dict[str, str] = {}
        """Likewise, those that know that this one waits because of them."""

    def wait_for(self, rivals: Iterable[str]) -> None:
        """Tell those that do not know yet."""
        if not self.rivals:
            self._remind_later()
        for agent in rivals:
            if (target := name_of(agent)) not in self.rivals:
                self._context.send(node_of(agent), Waiting(target, self._agent))
            self.rivals[target] = agent

    def remind(self, agent: str) -> None:
        """Tell a rival again, at this address."""
        self.rivals[target := name_of(agent)] = agent
        self._context.send(node_of(agent), Waiting(target, self._agent, again=True))

    def act(self) -> None:
        if self.rivals and self._context.now >= self._remind_at:
            self.remind_all(list(self.rivals.values()))

    def remind_all(self, rivals: Iterable[str]) -> None:
        self._remind_later()
        for agent in rivals:
            self.remind(agent)

    def _remind_later(self) -> None:
        self._remind_at = self._context.now + _REMIND_REFRESHES * self._context.timeouts.refresh

    def stop(self) -> None:
        for target, agent in self.rivals.items():
            self._context.send(node_of(agent), Waiting(target, self._agent, waits=False))
        self.rivals = {}

    def on_waiting(self, message: Waiting) -> None:
        known = self.others.pop(name_of(message.agent), None)
        if message.again and known is None:
            self._context.send(node_of(message.agent), unknown_to(message, self._agent))
        elif message.waits:
            self.others[name_of(message.agent)] = message.agent
        elif known is not None and known == self._notified:  # the news has not been used
            self.notify()
        if len(self.others) > _MOST_WAITING:
            del self.others[next(iter(self.others))]

    def on_retry(self, message: Retry) -> bool:
        """Say whether this target still waits for the sender."""
        rival = name_of(message.agent)
        if message.unknown:
            return self.rivals.pop(rival, None) is not None
        if rival not in self.rivals:
            self._context.send(node_of(message.agent), Waiting(rival, self._agent, waits=False))
        return rival in self.rivals

    def notify(self) -> None:
        """There may now be room. One of those that wait is told, and it gathers the others."""
        for target, agent in list(self.others.items())[-1:]:
            self._notified = agent
            self._context.send(node_of(agent), Retry(target, self._agent))

    def forget(self, node: str) -> bool:
        """A node is taken for dead. Say whether a rival's manager was there."""
        self.others = {t: agent for t, agent in self.others.items() if node_of(agent) != node}
        before = len(self.rivals)
        self.rivals = {t: agent for t, agent in self.rivals.items() if node_of(agent) != node}
        return len(self.rivals) < before


def unknown_to(reminder: Waiting, agent: str) -> Retry:
    return Retry(name_of(reminder.agent), agent, unknown=True)
