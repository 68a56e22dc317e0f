"""Dynamic programming along a pseudo-tree.

- Each agent adds its constraints to its children's tables, and sends its parent the least cost of
  its subtree for all values of its separator (`Util`). The root then picks its value, and values
  go back down (`Values`). That is one message each way on each edge of the tree.
- No sum of tables has more than `memory` entries, unless one domain does: the agent fixes some
  variables, its *cuts*, and takes their values one combination at a time.
- An agent whose table for its parent would be too large is *wide*. It sends its `Cuts` in place of
  the table, and then one slice of the table for each `Context` that it is sent.
- The first agent above that is not wide goes through the combinations. It keeps the best for each
  entry of its table, and asks for that one again before values go down.
"""

from collections.abc import Iterator, Mapping
from math import inf
from typing import Annotated

from msgspec import Meta

from motefleet.algorithms.agent import Batch, Message, Parameters
from motefleet.algorithms.dpop import tables
from motefleet.algorithms.dpop.cuts import choose_cuts
from motefleet.algorithms.dpop.pieces import Assembler, Util, pieces
from motefleet.algorithms.dpop.tables import Costs, size_of, without
from motefleet.algorithms.pseudotree.agent import TreeAgent
from motefleet.model.costs import finite_costs, scale_of, scaled


class DpopParameters(Parameters, frozen=True):
    memory: Annotated[
        int, Meta(ge=1, description="most entries in a table; larger ones are sent in slices")
    ] = 1_000_000


class Cuts(Message, frozen=True, tag="cuts"):
    """The variables that the sender needs values for, with the sizes of their domains."""

    sizes: dict[str, int]
    separator: tuple[str, ...]
    scale: int = 1


class Context(Message, frozen=True, tag="context"):
    """Values for the receiver's cuts."""

    values: dict[str, int]


class Values(Message, frozen=True, tag="value"):
    """The final values of the receiver's separator."""

    values: dict[str, int]


class _Child:
    __slots__ = ("asked", "cuts", "scale", "separator", "table")

    def __init__(self) -> None:
        self.separator: tuple[str, ...] = ()
        self.scale = 1
        self.cuts: dict[str, int] = {}
        self.asked: dict[str, int] = {}
        """The context that its table is for."""
        self.table = Costs({}, [0])


class Dpop(TreeAgent):
    """Dynamic programming on a pseudo-tree: the least cost in few messages, if the width is low."""

    messages = (*TreeAgent.messages, Util, Cuts, Context, Values)
    Params = DpopParameters

    def begin(self) -> None:
        self._axes = self.separator | {self.me: len(self.domains[self.me])}
        self._below = {name: _Child() for name in self.children}
        self._awaited = len(self._below)
        self._assembler = Assembler()
        self._order: Context | Values | None = None
        self._tabulated: dict[int, tuple[list[int], Costs]] = {}
        self._work = self._run()

    def step(self, batch: Batch) -> None:
        for sender, message in batch:
            if isinstance(message, Context | Values):
                self._order = message
            elif isinstance(message, Util | Cuts):
                self._note(sender, message)
        if not self._awaited:
            next(self._work, None)

    def _note(self, sender: str, message: Util | Cuts) -> None:
        child = self._below[sender]
        child.scale = message.scale
        if isinstance(message, Cuts):
            child.cuts, child.separator = message.sizes, message.separator
        elif table := self._assembler.add(sender, message):
            child.table, child.separator = table, child.separator or tuple(table.axes)
        else:
            return
        self._awaited -= 1

    def _run(self) -> Iterator[None]:
        """All that follows the children's first word. It yields to wait for messages."""
        below = self._below.values()
        costs = {cost for constraint in self.constraints for cost in finite_costs(constraint)}
        self._scale = max([scale_of(costs), *(child.scale for child in below)])
        self._whole: dict[float, float] = {**scaled(costs, self._scale), inf: inf}
        self._cuts = choose_cuts(self._axes, (c.cuts for c in below), self.params.memory)
        if self.parent is not None and size_of(self.separator) > self.params.memory:
            yield from self._serve_slices(self.parent)
        else:
            yield from self._solve_whole()

    def _serve_slices(self, parent: str) -> Iterator[None]:
        self.send(parent, Cuts(self._cuts, tuple(self.separator), self._scale))
        context: dict[str, int] = {}
        while True:
            yield from self._await_order()
            order, self._order = self._order, None
            assert order is not None
            if isinstance(order, Values):
                self._decide(context | order.values)
                return
            context = order.values
            yield from self._ask_children(context)
            self._send_table(parent, Costs(without(self.separator, context), self._least(context)))

    def _solve_whole(self) -> Iterator[None]:
        best: list[float] = [inf] * size_of(self.separator)
        chosen = [0] * len(best)
        for number in range(size_of(self._cuts)):
            context = self._combination(number)
            yield from self._ask_children(context)
            least = self._least(context)
            if not context:
                best = least
                break
            for at, cost in zip(tables.positions(self.separator, context), least, strict=True):
                if cost < best[at]:
                    best[at], chosen[at] = cost, number
        if min(best) == inf:
            self.core = ()
            return
        values: dict[str, int] = {}
        if self.parent is not None:
            self._send_table(self.parent, Costs(self.separator, best))
            best = least = []  # the wait may be long, and only `chosen` is needed after it
            yield from self._await_order()
            assert self._order is not None
            values = self._order.values
        context = self._combination(chosen[tables.positions(self.separator, values)[0]])
        yield from self._ask_children(context)
        self._decide(context | values)

    def _await_order(self) -> Iterator[None]:
        while self._order is None:
            yield

    def _combination(self, number: int) -> dict[str, int]:
        context = {}
        for name, size in reversed(self._cuts.items()):
            number, context[name] = divmod(number, size)
        return context

    def _ask_children(self, context: Mapping[str, int]) -> Iterator[None]:
        """Get the wide children's slices for a context, unless those at hand are for it."""
        for name, child in self._below.items():
            if (wanted := {cut: context[cut] for cut in child.cuts}) != child.asked:
                child.asked = wanted
                self._awaited += 1
                self.send(name, Context(wanted))
        if self._awaited:
            yield

    def _sum(self, fixed: Mapping[str, int]) -> list[float]:
        """The cost of the subtree, for all values of the variables that are not fixed."""
        parts = [self._constraint(index, fixed) for index in range(len(self.constraints))]
        for child in self._below.values():
            table = tables.restrict(child.table, fixed)
            parts.append(tables.times(table, self._scale // child.scale))
        return tables.join(parts, without(self._axes, fixed), self.meter)

    def _least(self, context: Mapping[str, int]) -> list[float]:
        entries = self._sum(context)
        self.meter.count(len(entries))
        return entries if self.me in context else tables.least_of_each(entries, self._axes[self.me])

    def _constraint(self, index: int, fixed: Mapping[str, int]) -> Costs:
        """A constraint's table, which is kept while the values that it is for hold."""
        constraint = self.constraints[index]
        key = [fixed.get(name, -1) for name in constraint.scope]
        if index not in self._tabulated or self._tabulated[index][0] != key:
            axes = {name: size for name, size in self._axes.items() if name in constraint.scope}
            domains = {
                name: (self.domains[name][fixed[name]],) if name in fixed else self.domains[name]
                for name in axes
            }
            entries = tables.tabulate(constraint, domains, self._whole)
            self.meter.count(len(entries))
            self._tabulated[index] = key, Costs(without(axes, fixed), entries)
        return self._tabulated[index][1]

    def _send_table(self, parent: str, table: Costs) -> None:
        for piece in pieces(table, self._scale):
            self.send(parent, piece)

    def _decide(self, values: dict[str, int]) -> None:
        if self.me not in values:
            costs = self._sum(values)
            values[self.me] = costs.index(min(costs))
        self.value = self.domains[self.me][values[self.me]]
        for name, child in self._below.items():
            self.send(name, Values({above: values[above] for above in child.separator}))
        self._below, self._tabulated = {}, {}
