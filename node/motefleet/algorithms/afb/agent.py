"""AFB: the current partial assignment (CPA) moves on at once, while all later agents work out the
least that it costs them.

Each constraint is paid for by one agent (see `bounding.costs`), so the estimates add up to a lower
bound. An estimate counts only for the stamp that it was asked under.
"""

from motefleet.algorithms.agent import Message
from motefleet.algorithms.bounding.messages import Cpa, Prefix, Stamp
from motefleet.algorithms.bounding.search import ChainSearch


class FbCpa(Prefix, frozen=True, tag="fb-cpa"):
    pass


class FbEstimate(Message, frozen=True, tag="fb-estimate"):
    stamp: Stamp
    cost: int


class Afb(ChainSearch):
    """Asynchronous forward bounding: finds the least cost, as later agents bound each choice."""

    messages = (*ChainSearch.messages, FbCpa, FbEstimate)
    looks_ahead = True

    _estimate = 0
    """The cost of the CPA that it last passed on, plus the estimates that have come in for it."""

    def _handle(self, sender: str, message: Message) -> None:
        if isinstance(message, FbCpa):
            least = min(self._costs.under(message.values, self._bound))
            self._out.append((sender, FbEstimate(message.stamp, least)))
        elif isinstance(message, FbEstimate):
            if message.stamp == self._stamp:
                self._estimate += message.cost
        else:
            super()._handle(sender, message)

    def _pass_on(self, cpa: Cpa) -> None:
        super()._pass_on(cpa)
        self._estimate = cpa.past[-1]
        self._send(self._chain[self._depth + 1 :], FbCpa(cpa.stamp, cpa.values))

    def _is_bounded_out(self, cpa: Cpa) -> bool:
        return self._estimate >= self._bound
