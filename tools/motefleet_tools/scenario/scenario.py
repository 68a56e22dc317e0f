"""A scenario that is ready to run."""

import dataclasses
from dataclasses import dataclass

from msgspec import to_builtins

from motefleet.algorithms import Agent, Parameters
from motefleet.algorithms.agent import Ordered
from motefleet.algorithms.local.anytime import SearchParameters
from motefleet.algorithms.registry import find
from motefleet.model import LocalView, Problem
from motefleet.model.addresses import name_of, node_address
from motefleet.model.order import graph_order
from motefleet.model.private import private_views
from motefleet.model.view import local_views
from motefleet.transport.wire import BACKLOG_S, PROTOCOL, NetworkFault, Part
from motefleet_tools.scenario.faults import Fault, network_faults
from motefleet_tools.scenario.field import Field, Point
from motefleet_tools.scenario.keys import Key, describe
from motefleet_tools.scenario.schema import Settings, Snapshot
from motefleet_tools.scenario.world import World

INCOMPLETE_CYCLES = 1000


@dataclass(frozen=True)
class Scenario:
    """A problem, the nodes that will solve it, and how. `load` makes one."""

    name: str
    settings: Settings
    problem: Problem
    """Empty where targets move, since the nodes then find out the problem for themselves."""
    algorithm: str
    params: Parameters
    hosts: dict[str, str]
    """The node of each agent."""
    field: Field | None = None
    targets: dict[str, Point] = dataclasses.field(default_factory=dict)
    priorities: dict[str, float] = dataclasses.field(default_factory=dict)
    """Those of the targets whose priority is not 1."""
    world: World | None = None
    """Where targets move."""
    faults: tuple[Fault, ...] = ()

    @property
    def nodes(self) -> list[str]:
        """The names of all nodes: the sensors, or else the agents."""
        return list(self.field.sensors if self.field else dict.fromkeys(self.hosts.values()))

    @property
    def agent_class(self) -> type[Agent]:
        return find(self.algorithm)

    @property
    def ends_on_best(self) -> bool:
        """Whether the agents themselves go back to their best assignment, and then fall silent."""
        return isinstance(self.params, SearchParameters) and self.params.anytime is not None

    @property
    def stopped_once_solved(self) -> bool:
        """Whether the agents cannot tell that they are done, so that a watcher stops them."""
        algorithm = self.agent_class
        return not (algorithm.complete or algorithm.detects_solution or self.ends_on_best)

    @property
    def cycle_limit(self) -> int | None:
        unbounded = self.agent_class.complete or self.ends_on_best or self.world is not None
        return self.settings.cycles or (None if unbounded else INCOMPLETE_CYCLES)

    @property
    def serves_by_priority(self) -> bool:
        """Whether a proof that sensors are too few is followed by serving whom they can."""
        settings = self.settings
        asked = isinstance(settings, Snapshot) and settings.ration and not settings.weighted
        return asked and not isinstance(self.params, Ordered)

    def arguments(self) -> list[Key]:
        """Every key that applies, with its value."""
        return [*describe(self.settings), *describe(self.params, "algo.")]

    def parts(
        self, cycles: int | None, *, rate: float = 1, simulated: bool = True
    ) -> dict[str, Part]:
        """What each node is told, by its address: its own agents' views and nothing of the rest."""
        views_on: dict[str, list[LocalView]] = {node: [] for node in self.nodes}
        for agent, view in self._views().items():
            views_on[self.hosts[agent]].append(view)
        configs = self.world.configs(self.priorities, rate, not simulated) if self.world else {}
        world = self.world if simulated else None
        if world is not None:
            world.check_simulated()
        readings = world.readings if world else {}
        fleet = tuple(map(node_address, configs))
        params, net = to_builtins(self.params), self.settings.net
        always = NetworkFault(loss=net.loss, jitter=net.jitter, duplicate=net.duplicate)
        faults = (always,) * (always != NetworkFault()) + network_faults(self.faults, rate)
        return {
            node_address(node): Part(
                protocol=PROTOCOL,
                algorithm=self.algorithm,
                params=params,
                seed=self.settings.seed,
                cycles=cycles,
                views=tuple(views),
                tracking=self.field is not None,
                priorities=self._priorities(views) if self.serves_by_priority else None,
                capacity=self.field.capacities[node] if self.field else 1,
                sensor=configs.get(node),
                readings=tuple(readings.get(node, ())),
                world=world.generated if world else None,
                network_faults=faults,
                backlog=self.world.settings.backlog if self.world else BACKLOG_S,
                fleet=fleet,
            )
            for node, views in views_on.items()
        }

    def _priorities(self, views: list[LocalView]) -> dict[str, float]:
        names = [name_of(view.address) for view in views]
        return {name: self.priorities[name] for name in names if name in self.priorities}

    def _views(self) -> dict[str, LocalView]:
        order = []
        if isinstance(self.params, Ordered):
            as_given = self.params.order == "file"
            order = list(self.problem.variables) if as_given else graph_order(self.problem)
        share_out = private_views if self.agent_class.private_constraints else local_views
        return share_out(self.problem, self.hosts, self.settings.seed, order)
