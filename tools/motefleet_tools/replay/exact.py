"""Replaying a bag with the algorithm that it was recorded with."""

from msgspec import Struct, json, to_builtins

from motefleet.errors import InputError, unknown
from motefleet.model.addresses import name_of, node_address
from motefleet.transport.wire import PROTOCOL
from motefleet_tools.bag.reader import Bag
from motefleet_tools.replay.engine import Engine
from motefleet_tools.replay.index import ProcessIndex
from motefleet_tools.replay.result_check import ResultCheck
from motefleet_tools.replay.streams import Difference, Differs
from motefleet_tools.result.result import Result
from motefleet_tools.scenario.scenario import Scenario


class EarlierProtocol(Exception):
    """The bag's sensors were allocated by messages that today's nodes no longer send."""

    def __init__(self, protocol: int) -> None:
        super().__init__()
        self.protocol = protocol


class Verdict(Struct, kw_only=True):
    identical: bool
    """Whether all that could be executed again came out as recorded."""
    steps: int
    difference: Difference | None
    complete: bool
    """Whether that was the whole run, so that the results were compared too."""
    unchecked: str | None
    """Why they could not be compared."""
    time: float
    """Of the latest step taken, by the run's clock."""
    unfinished: list[str]
    """Nodes whose last steps may not be in the bag: they were killed, or the bag lacks messages."""
    traceback: str | None
    """Of an exception that an agent raised in the re-execution."""


class Replayed(Struct):
    result: Result
    verdict: Verdict

    def to_json(self) -> str:
        return json.encode(to_builtins(self.result) | {"replay": self.verdict}).decode()


def replay(
    bag: Bag, *, node: str | None = None, break_at: tuple[str, int] | None = None
) -> Replayed:
    """Execute the run again, or only `node`. `break_at` is a node and one of its steps."""
    scenario, recorded, index = scenario_in(bag), bag.result(), ProcessIndex(bag)
    earlier = index.protocol < PROTOCOL
    if earlier and scenario.world is not None:
        raise EarlierProtocol(index.protocol)
    if not isinstance(scenario.params, scenario.agent_class.Params):
        raise InputError(
            f"{bag.path}: the {scenario.algorithm} that is installed here does not take the "
            "recorded parameters; install the plugin that made the run, or use --algo"
        )
    only = None if node is None else _address(index, "--node", node)
    if break_at is not None:
        break_at = (_address(index, "--break-at", break_at[0]), break_at[1])
        _check_break(index, only, *break_at)
    engine = Engine(index, recorded.error if recorded else None, only, break_at)
    results = ResultCheck(scenario, recorded, index, engine, bag.label.source == "sim")
    processes, difference = engine.processes.values(), None
    try:
        engine.run(results)
    except Differs as differs:
        difference = differs.difference
    result = results.result(to_the_end=difference is None and recorded is not None)
    lost = index.partless | {p.record.node for p in processes if p.lost}
    unchecked = _why_no_result(recorded, index, only, bool(lost))
    complete = unchecked is None and difference is None
    try:
        if complete:
            results.check(result)
    except Differs as differs:
        difference = differs.difference
    if earlier and difference is not None and scenario.field is not None:
        raise EarlierProtocol(index.protocol)
    # A node that came late was sent a part that it never ran as such.
    began = (
        p.record for p in processes if p.record.steps or index.latest[p.record.node] is p.record
    )
    unfinished = lost | {record.node for record in began if not record.ended}
    verdict = Verdict(
        identical=difference is None,
        steps=sum(process.done for process in processes),
        difference=difference,
        complete=complete,
        time=round(results.now, 4),
        unchecked=unchecked,
        unfinished=sorted(map(name_of, unfinished if only is None else unfinished & {only})),
        traceback=next((process.traceback for process in processes if process.traceback), None),
    )
    return Replayed(result, verdict)


def _why_no_result(
    recorded: Result | None, index: ProcessIndex, only: str | None, lost: bool
) -> str | None:
    reasons = {
        "only one node was executed": only is not None,
        "the bag has none": recorded is None,
        "the run was still going on": recorded is not None and recorded.status == "running",
        "the bag lacks steps": lost,
        "the run was updated": index.updated,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def scenario_in(bag: Bag) -> Scenario:
    if (scenario := bag.scenario()) is None:
        raise InputError(f"{bag.path}: the bag holds no scenario, so there is nothing to replay")
    return scenario


def _address(index: ProcessIndex, option: str, name: str) -> str:
    if node_address(name) not in index.latest:
        raise InputError(f"{option}: {unknown('node', name, map(name_of, index.latest))}")
    return node_address(name)


def _check_break(index: ProcessIndex, only: str | None, node: str, step: int) -> None:
    if only not in (None, node):
        raise InputError("--break-at names another node than --node")
    steps = sum(record.steps for record in index.records.values() if record.node == node)
    if not 0 <= step < steps:
        raise InputError(f"--break-at: the bag has {steps} steps of {name_of(node)}, from step 0")
