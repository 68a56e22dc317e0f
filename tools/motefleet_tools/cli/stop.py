"""`motefleet stop`"""

from motefleet_tools.cli.fleet_options import BrokerOption, FleetOption, RunOption, locate
from motefleet_tools.cli.output import clean, note
from motefleet_tools.formats.text import counted


def stop(broker: BrokerOption = None, run: RunOption = None, fleet: FleetOption = None) -> int:
    """End the run of a fleet that is tracking. Its nodes will not resume it.

    \b
    Examples:
      motefleet stop
      motefleet stop --fleet fleet.yaml
    """
    from motefleet_tools.launch.operate import stop_run
    from motefleet_tools.launch.standing import find_run

    address, topics = locate(broker, run, fleet)
    reach = stop_run(find_run(address, topics), address, topics)
    print(f"stopped the run {topics.run} on {counted(len(reach.confirmed), 'node')}")
    if reach.away:
        names = clean(", ".join(reach.away))
        note(f"warning: no answer from {names}; the broker keeps the stop until it restarts")
    return 0 if reach.confirmed else 1
