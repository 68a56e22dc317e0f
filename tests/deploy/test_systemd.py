"""`deploy` on a host that boots real systemd, with a real sshd, sudo and Mosquitto."""

import csv
import json
import math
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.deploy.brokers import Client, listens, write_fleet
from tests.deploy.container import Container
from tests.deploy.deploying import (
    CRASHING,
    EXAMPLES,
    ODD,
    SSH,
    deploy,
    fetch_bundles,
    wait_for_a_fix,
)
from tests.deploy.network import network
from tests.manual.pages import blocks
from tests.manual.terminal import Terminal
from tests.support import until


@pytest.fixture(scope="module")
def bundles(tmp_path_factory):
    more = "packages: lgpio\nrecorder: pi\nhosts: {pi: {}}\n"
    return fetch_bundles(tmp_path_factory.mktemp("bundles"), more)


@pytest.fixture
def boot(bundles, tmp_path):
    """Call it once, with the number of hosts."""
    shutil.copytree(bundles, tmp_path / "fleet.bundles")
    with ExitStack() as stack:
        yield lambda count: stack.enter_context(network(tmp_path, count, Container))


def listed(fleet):
    return {row["name"]: row for row in json.loads(deploy(fleet, "status", "--json").stdout)}


def test_the_field_guide_with_a_reboot_a_power_cut_and_a_recorder(boot, tmp_path):
    """Its commands and files as they are, but for the hosts' addresses, key and architecture."""
    hosts = boot(3)

    def for_the_hosts(text):
        for number, host in enumerate(hosts, 1):
            text = text.replace(f"pi{number}.local", host.address)
        return text.replace("scp ", "scp -F /dev/null -i key -o UserKnownHostsFile=known_hosts ")

    terminal = Terminal(tmp_path)
    terminal.folder = shutil.copytree(terminal.folder, tmp_path, dirs_exist_ok=True)
    document = yaml.safe_load((EXAMPLES / "fleet.yaml").read_text())
    document["defaults"] |= {"arch": None, "key": "key"}
    document["recorder"] = {"host": document["recorder"], "max_bag_duration": 2}
    del document["format"]
    fleet = write_fleet(tmp_path, for_the_hosts(f"known_hosts: known_hosts\n{yaml.dump(document)}"))
    page = blocks(for_the_hosts((EXAMPLES.parent / "field-guide.md").read_text()))
    leave, *come_back = (b for b in page if b.marks.pop("needs", "") == "hosts")

    terminal.follow([leave])
    assert "warning" not in "".join(job.output() for job in terminal.jobs)
    assert deploy(fleet, "up", "--wait=0").stdout.count("nothing to change") == 3
    with Client(fleet.broker) as watcher:
        before = wait_for_a_fix(watcher, "tag1", after=3)
    # The broker goes with the first host, and with it every retained message.
    hosts[0].shut_down()
    for host in hosts[1:]:
        host.cut_the_power()
    for host in hosts:
        host.boot()
    until(lambda: listens(fleet.hub.address))
    with Client(fleet.broker) as watcher:
        after = wait_for_a_fix(watcher, "tag1")
    assert after > before

    rows = listed(fleet)
    assert {(row["service"], row["manager"]) for row in rows.values()} == {("running", "systemd")}
    assert rows.keys() == {"main", "field", "west", "east", "north"}
    assert math.isclose(rows["west"]["health"]["last_reading"]["values"]["range"], 5, abs_tol=0.5)
    terminal.follow(come_back)
    assert len(list(tmp_path.glob("bags/run-0001/*.mcap"))) > 2
    with (tmp_path / "tracks.csv").open() as file:
        tracks = {
            float(row["t"]): (float(row["x"]), float(row["y"])) for row in csv.DictReader(file)
        }
    assert min(tracks) < before < after < max(tracks)
    assert math.dist(tracks[max(tracks)], (4, 3)) < 0.5

    # With a run still stored on the hosts. The bags outlast it.
    terminal.run(leave.commands()[1])
    deploy(fleet, "down")
    for host in hosts:
        left = "find /etc/systemd /var/lib/motefleet/state -name 'motefleet-*' -o -name '*.json'"
        assert host.run(f"{left}; systemctl list-units --all --no-legend 'motefleet-*'") == ""
    assert any(hosts[0].path("/var/lib/motefleet-recorder/bags/run-0001").iterdir())


def test_a_driver_gets_what_is_granted_and_no_more_and_what_keeps_failing_is_named(boot, tmp_path):
    (host,) = boot(1)
    # A container's /sys is read-only, so a folder stands in for the pins' files there.
    host.run("mount -t tmpfs -o mode=770,gid=$(getent group video | cut -d: -f3) none /sys/fs/fuse")
    host.run("install -d -m 777 '/home/pi/my logs' /home/pi/private /srv/granted /srv/other")
    (tmp_path / "fence.py").write_text(CRASHING)
    words = ["$HOME", "%n", ";", "${X}"]
    settings = {
        "address": host.address,
        "nodes": {
            ODD: f"command:/opt/motefleet/venv/bin/python probe.py {' '.join(words)}",
            "blind": "command:cat /dev/radio",
        },
        "scripts": {"fence": "fence.py"},
        "files": [str(Path(__file__).with_name("probe.py"))],
        "groups": ["radios"],
        "paths": ["/home/pi/my logs", "/srv/granted"],
    }
    broker = f"broker: {{url: 'mqtts://{host.address}', listen: 0.0.0.0, host: pi}}\n"
    fleet = write_fleet(tmp_path, broker + SSH + yaml.safe_dump({"hosts": {"pi": settings}}))
    assert "grants the group radios, which this host lacks" in deploy(fleet, "up", status=1).stderr
    assert not host.path("/opt/motefleet").exists()
    host.run("groupadd radios")

    done = deploy(fleet, "up", status=1)
    assert "connected" not in done.stdout
    assert [line for line in done.stderr.splitlines() if not line.startswith(" ")] == [
        "error: pi: motefleet-script-fence.service keeps failing; its log ends:",
        "error: blind: its driver is down: cat: the driver's command exited with status 1: "
        "cat: /dev/radio: No such file or directory",
    ]
    assert "no gate to watch" in done.stderr
    assert host.run("systemd-analyze verify /etc/systemd/system/motefleet-*") == ""

    (path,) = host.path("/var/lib/motefleet").glob("work/*/found.json")
    found = json.loads(path.read_text())
    assert found["arguments"] == words
    assert {"dialout", "video", "radios"} <= {*found["groups"]}
    assert found["writable"] == ["/sys/fs/fuse", *settings["paths"], "/var/lib/motefleet"]
    assert (found["home"], int(found["capabilities"], 16)) == (["my logs"], 0)
    assert found["clock state"] >= 0
    # Either would shut it out of serial ports, though a container does not enforce them.
    policy = (
        "systemctl show --value -p DevicePolicy,DeviceAllow,PrivateDevices motefleet-node-blind"
    )
    assert host.run(policy).split() == ["auto", "no"]
    # Newer releases of Mosquitto warn unless these have its own user and group.
    owners = host.run("cd /etc/motefleet/broker-main; stat -c '%a %U %G' acl passwords")
    assert owners == "600 motefleet-broker motefleet-broker\n" * 2
