"""Whether a deployed fleet works: its nodes reach the hub, and no service or driver fails."""

from collections.abc import Callable, Collection
from time import monotonic, sleep

from motefleet.errors import InputError
from motefleet.model.addresses import name_of
from motefleet.transport.session import Retained
from motefleet.transport.topics import Topics, last_level
from motefleet.transport.wire import ClientStatus, Status
from motefleet_tools.deploy.fleet import Fleet, Host
from motefleet_tools.deploy.rollout import Rollout
from motefleet_tools.deploy.ssh import Answer
from motefleet_tools.introspect.connection import Connection, Denied, Unanswered
from motefleet_tools.introspect.graph import read_nodes
from motefleet_tools.introspect.health import health_rows
from motefleet_tools.introspect.roll_call import ask_for_statuses

_GLANCE_S = 0.25

Say = Callable[[str], None]


def nodes_at_the_hub(fleet: Fleet, say: Say) -> dict[str, Status | ClientStatus]:
    try:
        return read_nodes(fleet.broker, Topics(fleet.run))
    except (Unanswered, InputError) as silence:
        say(f"warning: {silence}")
        return {}


def verify(rollout: Rollout, hosts: list[Host], wait: float, say: Say) -> tuple[bool, int]:
    """Whether all works on these hosts, and how many nodes were awaited. `say` gets the faults."""
    fleet, nodes = rollout.fleet, [node for host in hosts for node in host.programs]
    error, reached = None, False
    try:
        if nodes and (absent := _await_nodes(fleet, nodes, wait)):
            error = f"not at {fleet.hub.address} after {wait:g} s: {', '.join(absent)}"
            error += "; see `motefleet deploy logs`"
        reached = bool(nodes)
    except Unanswered as silence:
        if fleet.hub.host or isinstance(silence, Denied):
            error = str(silence)
        else:
            say(f"{silence}; the nodes wait for `motefleet broker run --fleet {fleet.path}`")
    if error is not None:
        say(f"error: {error}")
    checks = [
        error is None,
        *(report_failures(*answered, say) for answered in rollout.status(hosts)),
    ]
    if reached and any(fleet.drivers.get(node) for node in nodes):
        checks.append(_drivers_work(fleet, nodes, say))
    return all(checks), len(nodes) if reached else 0


def _drivers_work(fleet: Fleet, nodes: list[str], say: Say) -> bool:
    works = True
    for name, row in health_rows(nodes_at_the_hub(fleet, say)).items():
        for driver in row.drivers if name in nodes else ():
            if driver.state == "down":
                say(f"error: {name}: its driver is down: {driver.name}: {driver.cause}")
                works = False
            elif driver.restarts:
                see = f"see `motefleet deploy logs --node {name}`"
                say(f"warning: {name}: {driver.name} has failed and come back; {see}")
    return works


def report_failures(host: Host, answer: Answer, say: Say) -> bool:
    """True if there are none. The answer has the log of each unit that keeps failing."""
    if answer.error:
        say(f"error: {host.name}: {answer.error}")
    for unit, logged in answer.logs.items():
        say(f"error: {host.name}: {unit} keeps failing; its log ends:")
        for line in logged:
            say(f"  {line}")
    return not answer.error and not answer.logs


def _await_nodes(fleet: Fleet, awaited: Collection[str], seconds: float) -> list[str]:
    """Those that have not answered when the time is up.

    Raises `Unanswered` if the hub is away, though one that `up` starts is given that time too.
    """
    deadline, topics, absent = monotonic() + seconds, Topics(fleet.run), dict.fromkeys(awaited)
    with _connect(fleet, topics, deadline if fleet.hub.host else 0) as connection:
        while absent and monotonic() < deadline:
            ask_for_statuses(connection, topics)
            for message in connection.listen(2 * _GLANCE_S):
                if message.payload and not isinstance(message, Retained):
                    absent.pop(name_of(last_level(message.topic)), None)
    return list(absent)


def _connect(fleet: Fleet, topics: Topics, deadline: float) -> Connection:
    while True:
        try:
            return Connection(fleet.broker, [topics.status("+"), topics.client("+")])
        except Unanswered as silence:
            if isinstance(silence, Denied) or monotonic() > deadline:
                raise
        sleep(_GLANCE_S)
