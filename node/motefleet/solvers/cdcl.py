"""A SAT solver in plain Python, for a node without python-sat.

It is MiniSat's design (Eén and Sörensson, 2003): two watched literals, learning at the first unique
implication point, decisions by activity, saved phases and restarts. It has as much of the interface
of python-sat's solvers as `sat.Formula` uses. A literal is a signed variable number.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from heapq import heapify, heappop, heappush

_GROWTH = 1 / 0.95
_MOST_ACTIVITY = 1e100
_CONFLICTS_A_RESTART = 100
_FIRST_MOST_LEARNT = 2000
_MOST_CONFLICTS_A_CALL = 200  # a node answers its broker only between calls, and a Pi is slow

Clause = list[int]
"""Its first two literals are watched. Where it has implied one, that is the first."""


class Cdcl:
    def __init__(self) -> None:
        self._watching: defaultdict[int, list[Clause]] = defaultdict(list)
        self._learnt: list[Clause] = []
        self._most_learnt = _FIRST_MOST_LEARNT
        self._refuted = False
        self._true: dict[int, int] = {}
        """The true literals, each with the level at which it became so."""
        self._reason: dict[int, Clause] = {}
        self._trail: list[int] = []
        self._starts: list[int] = []
        """Where in the trail each level begins."""
        self._head = 0
        self._activity: dict[int, float] = {}
        self._bump = 1.0
        self._queue: list[tuple[float, int]] = []
        self._phase: dict[int, int] = {}
        self._model: list[int] = []
        self._conflicts = self._propagations = self._last_conflict = 0

    def add_clause(self, literals: Iterable[int]) -> None:
        """All clauses come before the first search."""
        clause = list(dict.fromkeys(literals))
        self._activity.update((abs(literal), 0.0) for literal in clause)
        if len(clause) > 1:
            self._watch(clause)
        elif not clause or -clause[0] in self._true:
            self._refuted = True
        elif clause[0] not in self._true:
            self._imply(clause)

    def set_phases(self, literals: Iterable[int]) -> None:
        self._phase.update((abs(literal), literal) for literal in literals)

    def conf_budget(self, conflicts: int) -> None:
        self._last_conflict = self._conflicts + min(conflicts, _MOST_CONFLICTS_A_CALL)

    def accum_stats(self) -> dict[str, int]:
        return {"conflicts": self._conflicts, "propagations": self._propagations}

    def get_model(self) -> list[int]:
        return self._model

    def delete(self) -> None:
        self._watching.clear()

    def solve_limited(self, assumptions: Sequence[int], expect_interrupt: bool) -> bool | None:
        """Whether there is a model with these literals. None if the budget ran out first."""
        verdict = None
        while verdict is None and self._conflicts < self._last_conflict:
            self._forget()
            self._queue = [(-activity, variable) for variable, activity in self._activity.items()]
            heapify(self._queue)
            until = min(self._last_conflict, self._conflicts + _CONFLICTS_A_RESTART)
            verdict = self._search(assumptions, until)
            self._undo(0)
        return verdict

    def _search(self, assumptions: Sequence[int], until: int) -> bool | None:
        true = self._true
        while not self._refuted:
            if (conflict := self._propagate()) is not None:
                self._learn(conflict)
                continue
            if self._conflicts >= until:
                return None
            if (level := len(self._starts)) < len(assumptions):
                literal = assumptions[level]
                if -literal in true:
                    return False
            elif not (literal := self._choose()):
                last = max(self._activity, default=0)
                self._model = [x if x in true else -x for x in range(1, last + 1)]
                return True
            self._starts.append(len(self._trail))
            if literal not in true:
                self._imply([literal])
        return False

    def _choose(self) -> int:
        while self._queue:
            _, variable = heappop(self._queue)
            if variable not in self._true and -variable not in self._true:
                return self._phase.get(variable, -variable)
        return 0

    def _propagate(self) -> Clause | None:
        """Draw all consequences, and return a clause that has become false, if one does."""
        true, trail, watching = self._true, self._trail, self._watching
        while self._head < len(trail):
            false = -trail[self._head]
            self._head += 1
            self._propagations += 1
            clauses = iter(watching[false])
            kept = watching[false] = []
            for clause in clauses:
                if clause[0] == false:
                    clause[0], clause[1] = clause[1], false
                if clause[0] in true:
                    kept.append(clause)
                    continue
                for at in range(2, len(clause)):
                    if -clause[at] not in true:
                        clause[1], clause[at] = clause[at], false
                        watching[clause[1]].append(clause)
                        break
                else:
                    kept.append(clause)
                    if -clause[0] in true:
                        kept.extend(clauses)
                        return clause
                    self._imply(clause)
        return None

    def _learn(self, conflict: Clause) -> None:
        """Resolve back along the trail until one literal of this level is left, and flip that."""
        self._conflicts += 1
        true, level = self._true, len(self._starts)
        if level == 0:
            self._refuted = True
            return
        seen: set[int] = set()
        earlier: list[int] = []
        clause, open_, trail = conflict, 0, reversed(self._trail)
        while True:
            for literal in clause:
                if -literal not in seen and true.get(-literal, 0) > 0:
                    seen.add(-literal)
                    self._activity[abs(literal)] += self._bump
                    if true[-literal] == level:
                        open_ += 1
                    else:
                        earlier.append(literal)
            last = next(literal for literal in trail if literal in seen)
            open_ -= 1
            if not open_:
                break
            clause = self._reason[last]
        earlier.sort(key=lambda literal: -true[-literal])
        self._age()
        self._undo(true[-earlier[0]] if earlier else 0)
        learnt = [-last, *earlier]
        if earlier:
            self._watch(learnt)
            self._learnt.append(learnt)
        self._imply(learnt)

    def _age(self) -> None:
        """Make later conflicts count for more."""
        self._bump *= _GROWTH
        if self._bump > _MOST_ACTIVITY:
            self._activity = {variable: a / self._bump for variable, a in self._activity.items()}
            self._queue = [(a / self._bump, variable) for a, variable in self._queue]
            heapify(self._queue)
            self._bump = 1.0

    def _forget(self) -> None:
        """Between searches, drop the longer half of the learnt clauses if they are too many."""
        if len(self._learnt) > self._most_learnt:
            self._learnt.sort(key=len)
            dropped = {id(clause) for clause in self._learnt[self._most_learnt // 2 :]}
            del self._learnt[self._most_learnt // 2 :]
            for clauses in self._watching.values():
                clauses[:] = [clause for clause in clauses if id(clause) not in dropped]
            self._most_learnt += 1 + self._most_learnt // 20  # so that the search must end

    def _watch(self, clause: Clause) -> None:
        self._watching[clause[0]].append(clause)
        self._watching[clause[1]].append(clause)

    def _imply(self, reason: Clause) -> None:
        literal = reason[0]
        self._true[literal], self._reason[literal] = len(self._starts), reason
        self._trail.append(literal)

    def _undo(self, level: int) -> None:
        if level < len(self._starts):
            self._head = self._starts[level]
            for literal in self._trail[self._head :]:
                del self._true[literal]
                self._phase[abs(literal)] = literal
                heappush(self._queue, (-self._activity[abs(literal)], abs(literal)))
            del self._trail[self._head :], self._starts[level:]
