"""Asynchronous Partial Overlay (Mailler and Lesser, JAIR 25, 2006), repaired to be complete.

An agent's *good list* is the agents whose constraints it knows. To *link* to an agent is to
exchange constraints with it, which adds it to the list. A solution *harms* an agent outside the
list if it breaks one of that agent's constraints.

Beside the repairs in `agent`, it differs from the paper in these ways:

- An agent applies a whole batch of messages, and then checks its view once.
- `ok?` goes only to those who need it: a value to neighbours, a wish to mediate to lower agents.
- `evaluate!` carries the neighbours' values, and the mediator labels the domain itself.
- A mediator checks its good list for a solution before it opens a session.
- The proof that there is no solution is reported, and not broadcast.

Whether a good list has a solution is always decided exactly: by branch and bound, by SAT where that
is slow, and by flow for sensors. Among solutions, fewer outside conflicts come first and fewer
changes second, as far as bounded effort allows.
"""

from motefleet.algorithms.apo.agent import Apo, ApoFlow
from motefleet.algorithms.apo.on_demand import OnDemandApo, OnDemandApoFlow

Apo.on_demand, ApoFlow.on_demand = OnDemandApo, OnDemandApoFlow

__all__ = ["Apo", "ApoFlow"]
