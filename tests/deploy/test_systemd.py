"""`deploy` on a host that boots real systemd, with a real sshd, sudo and Mosquitto."""

import json
import re
import shutil
from pathlib import Path

import pytest

from tests.deploy.brokers import write_fleet
from tests.deploy.container import Container
from tests.deploy.deploying import ODD, SSH, deploy, fetch_bundles
from tests.deploy.network import network
from tests.support import until

CRASHING = """
from motefleet.client import Node

node = Node("fence")
node.create_timer(1, lambda: exit("no gate to watch"))
node.spin()
"""


@pytest.fixture(scope="module")
def bundles(tmp_path_factory):
    more = "packages: lgpio\nrecorder: pi\nhosts: {pi: {}}\n"
    return fetch_bundles(tmp_path_factory.mktemp("bundles"), more)


@pytest.fixture
def host(bundles, tmp_path):
    shutil.copytree(bundles, tmp_path / "fleet.bundles")
    with network(tmp_path, 1, Container) as (host,):
        yield host


def alone(host, folder, settings, more=""):
    """A fleet whose one host runs the broker too. `settings` are the host's keys."""
    broker = f"broker: {{url: 'mqtts://{host.address}', listen: 0.0.0.0, host: pi}}\n"
    keys = json.dumps({"address": host.address} | settings, ensure_ascii=False)
    return write_fleet(folder, f"{broker}{SSH}{more}hosts:\n  pi: {keys}\n")


def test_a_driver_gets_what_hardware_needs_and_what_is_granted_and_no_more(host, tmp_path):
    # A container's /sys is read-only, so a folder stands in for the pins' files there.
    host.run("mount -t tmpfs -o mode=770,gid=$(getent group video | cut -d: -f3) none /sys/fs/fuse")
    host.run("install -d -m 777 '/home/pi/my logs' /home/pi/private /srv/granted /srv/other")
    words = ["$HOME", "%n", ";", "${X}"]
    settings = {
        "nodes": {ODD: f"command:/opt/motefleet/venv/bin/python probe.py {' '.join(words)}"},
        "files": [str(Path(__file__).with_name("probe.py"))],
        "groups": ["radios"],
        "paths": ["/home/pi/my logs", "/srv/granted"],
    }
    fleet = alone(host, tmp_path, settings, "packages: lgpio\n")
    assert "grants the group radios, which this host lacks" in deploy(fleet, "up", status=1).stderr
    assert not host.path("/opt/motefleet").exists()
    host.run("groupadd radios")
    done = deploy(fleet, "up")
    assert ("1 of 1 nodes are connected" in done.stdout, done.stderr) == (True, "")
    assert host.run("systemd-analyze verify /etc/systemd/system/motefleet-*") == ""

    (path,) = until(lambda: list(host.path("/var/lib/motefleet").glob("work/*/found.json")))
    found = json.loads(until(path.read_text))
    assert found["arguments"] == words
    assert {"dialout", "video", "radios"} <= {*found["groups"]}
    assert found["writable"] == ["/sys/fs/fuse", *settings["paths"], "/var/lib/motefleet"]
    assert (found["home"], int(found["capabilities"], 16)) == (["my logs"], 0)
    # Either would shut it out of serial ports, though a container does not enforce them.
    policy = "systemctl show --value -p DevicePolicy,DeviceAllow,PrivateDevices 'motefleet-node-*'"
    assert host.run(policy).split() == ["auto", "no"]
    # From 2.0.16 on, Mosquitto warns unless they have its own user and group.
    owners = host.run("cd /etc/motefleet/broker-main; stat -c '%a %U %G' acl passwords")
    assert owners == "600 motefleet-broker motefleet-broker\n" * 2


def test_up_and_status_name_a_service_that_connects_but_keeps_failing(host, tmp_path):
    (tmp_path / "fence.py").write_text(CRASHING)
    fleet = alone(host, tmp_path, {"nodes": ["a"], "scripts": {"fence": "fence.py"}})
    done = deploy(fleet, "up", status=1)
    assert "connected" not in done.stdout
    assert re.findall(r"error: pi: (\S+) keeps failing", done.stderr) == [
        "motefleet-script-fence.service"
    ]
    assert "no gate to watch" in done.stderr
