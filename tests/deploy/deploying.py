"""What the tests on hosts share."""

import json
import platform
import subprocess
from pathlib import Path

from tests.deploy.brokers import write_fleet
from tests.deploy.network import require_namespaces
from tests.support import cli

EXAMPLES = Path(__file__).parents[2] / "docs/examples"
SSH = "known_hosts: known_hosts\ndefaults: {user: pi, key: key}\n"
ODD = '$(reboot) %h "é\\;'
"""A node's name that a shell, systemd or an ACL would each take for something else."""
CRASHING = """
from motefleet.client import Node

node = Node("fence")
node.create_timer(1, lambda: exit("no gate to watch"))
node.spin()
"""
"""A user's node that connects, and then fails."""


def deploy(fleet, *words, status=0, **options):
    done = cli("deploy", *words, "--fleet", fleet.path, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def fetch_bundles(folder, more=""):
    """The folder of bundles for the test hosts, fetched while there is still a network."""
    require_namespaces()
    fleet = write_fleet(folder, f"broker: mqtts://localhost\n{more}")
    ask = ["/usr/bin/python3", "-c", "import sys; print(*sys.version_info[:2], sep='.')"]
    python = subprocess.check_output(ask, text=True).strip()
    assert deploy(fleet, "bundle", "--arch", platform.machine(), "--python", python).stderr == ""
    return folder / "fleet.bundles"


def listing(hosts, *settings):
    lines = [
        f"  pi{n}: {{address: {hosts[n - 1].address}, {s}}}\n" for n, s in enumerate(settings, 1)
    ]
    return f"{SSH}hosts:\n{''.join(lines)}"


def wait_for_a_fix(watcher, target, after=-1):
    """The time of the next estimate from three sensors, of those made later than `after`."""

    def is_full(topic, payload):
        if f"/track/{target}/" not in topic:
            return False
        estimate = json.loads(payload)
        return len(estimate["sensors"]) == 3 and estimate["t"] > after

    watcher.seen.clear()
    return json.loads(watcher.wait_for(is_full).payload)["t"]
