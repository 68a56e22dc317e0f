"""Weak-commitment search in which the agent has the priority, and its variables share it.

An agent looks for values for all its variables that agree with the higher agents. It searches in a
fixed order of its variables, and tries first the values with the fewest conflicts. A resolvent that
names one of its own variables is a step back in that search: it is stored, and sent to nobody. Only
one that names none shows that there is no local solution. The agent sends that, rises above all
that it is linked to, and chooses again for each variable in conflict.

The arguments in `search` hold. The lowest variable of a resolvent that is not sent is the agent's
own, so it has that resolvent, and an agent rises only with one that it has not sent before.

Unlike the paper's version, it stores what its local search learns and lets no nogood decay, so it
is complete.
"""

from collections.abc import Callable
from random import Random

from motefleet.algorithms.awc.literals import Ban, Literals
from motefleet.algorithms.awc.messages import Stand
from motefleet.algorithms.awc.search import Search, _Variable
from motefleet.model import LocalView
from motefleet.model.meter import Meter


class AgentPrioritySearch(Search):
    def __init__(
        self,
        view: LocalView,
        agent_of: Callable[[str], str],
        meter: Meter,
        rng: Random,
        *,
        counting: bool,
    ) -> None:
        super().__init__(view, agent_of, meter, rng, counting=counting)
        self._sent: set[Literals] = set()
        self._to_reconsider: set[str] = set()

    def _ranked_as(self, name: str) -> str:
        return self._agent_of(name)

    def _repair(self, variable: _Variable) -> None:
        stand, rank = self.stands[variable.name], self._ranks[variable.name]
        bans = variable.rules.bans(self._ranks) + variable.store.bans()
        broken = [ban for ban in bans if set(stand.atoms).issuperset(ban.atoms)]
        has_risen = variable.name in self._to_reconsider
        self._to_reconsider.discard(variable.name)
        if not any(has_risen or self._binds(ban, rank) for ban in broken):
            return
        binding = [ban for ban in bans if self._binds(ban, rank)]
        atoms = variable.chooser.choose(binding, bans, stand.atoms)
        if atoms is None:
            self._step_back(variable, binding)
        else:
            self._move(variable, atoms, stand.priority)

    def _step_back(self, variable: _Variable, binding: list[Ban]) -> None:
        nogood = self._resolvent(variable, binding)
        if self.refuted or nogood in self._sent:
            return
        if any(name in self._own for name, _ in nogood):
            self.learn(nogood, shared=False)
            return
        self._sent.add(nogood)
        self._unsent.append(nogood)
        priority = 1 + max(stand.priority for stand in self.stands.values())
        self._queue, self._queued = [], set(self._own)  # it is filled again with the new ranks
        for name in self._own:
            self.note(name, Stand(self.stands[name].atoms, priority))
        self._queue = sorted(self._ranks[name] for name in self._own)
        self._unannounced |= self._own
        self._to_reconsider = set(self._own)
