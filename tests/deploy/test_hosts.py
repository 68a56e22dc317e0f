"""`deploy` on three test hosts, with a real sshd, sudo and Mosquitto. They have no internet."""

import csv
import json
import shutil
import signal
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from motefleet_tools.deploy.mosquitto import configure
from tests.deploy.brokers import Client, as_user, serving, write_fleet
from tests.deploy.deploying import (
    CRASHING,
    EXAMPLES,
    ODD,
    deploy,
    fetch_bundles,
    listing,
    wait_for_a_fix,
)
from tests.deploy.network import BASE, network
from tests.support import SMALL_FIELD, result_of, started, until

HUB = f"{{url: 'mqtts://{BASE}', listen: {BASE}}}"
OLD = "motefleet/another-run/status/c"
STANDING = ["motefleet/another-run/part/c", "motefleet/another-run/scenario"]
OUTAGE = 8
"""Scenario seconds, enough for each side of a partition to give up on the other."""


@pytest.fixture(scope="module")
def bundles(tmp_path_factory):
    return fetch_bundles(tmp_path_factory.mktemp("bundles"))


@pytest.fixture
def shapely(bundles, tmp_path):
    shutil.copytree(bundles, tmp_path / "fleet.bundles")
    fetch_bundles(tmp_path, "packages: shapely\n")


@pytest.fixture
def hosts(bundles, tmp_path):
    shutil.copytree(bundles, tmp_path / "fleet.bundles", dirs_exist_ok=True)
    with network(tmp_path, 3) as hosts:
        yield hosts


def services(hosts):
    """The processes that are not root's or the SSH user's."""
    found = {}
    for host in hosts:
        login = host.path("/home/pi").stat().st_uid
        for process in host.processes():
            with suppress(psutil.NoSuchProcess):
                if process.uids().real not in (0, login) and process.name() != "sshd":
                    found[process] = " ".join(process.cmdline())
    return found


def on_disk(host):
    return host.run("find /opt /etc/motefleet* /etc/systemd/system -ls 2>&1 || true")


def two_groups(folder):
    """One target stays among the three real sensors, and needs them all. Another stays far off."""
    with (folder / "layout.csv").open("w", newline="") as file:
        real = [("a", 0, 0), (ODD, 10, 0), ("c", 5, 8)]
        emulated = [("d", 100, 0), ("e", 110, 0), ("f", 105, 8)]
        csv.writer(file).writerows([("id", "x", "y"), *real, *emulated])
    rows = [f"{t},near,{3 + t % 2},3\n{t},far,104,3\n" for t in range(300)]
    (folder / "paths.csv").write_text("t,id,x,y\n" + "".join(rows))
    files = [f"sensors:={folder}/layout.csv", f"targets:={folder}/paths.csv"]
    return ["tracking-moving", *files, "range:=15"]


def is_bridged(host):
    return bool(host.run(f"ss --no-header --tcp state established dst {BASE}:8883"))


def test_up_track_through_a_partition_and_down(hosts, tmp_path):
    scenario = two_groups(tmp_path)
    nodes = "user: root, nodes: a", f"nodes: ['{ODD}']", "nodes: c"
    fleet = write_fleet(tmp_path, f"broker: {HUB}\n{listing(hosts, *nodes)}")
    blank = list(map(on_disk, hosts))
    assert "pi2: would install /opt/motefleet/venv" in deploy(fleet, "up", "--dry-run").stdout
    assert list(map(on_disk, hosts)) == blank
    assert not fleet.secrets.exists()

    with serving(fleet):
        first = deploy(fleet, "up", *scenario)
        assert "3 of 3 nodes are connected" in first.stdout
        assert "pi1: systemd does not run there" in first.stderr
        before = list(map(on_disk, hosts)), services(hosts)
        assert deploy(fleet, "up").stdout.count("nothing to change") == 3
        assert (list(map(on_disk, hosts)), services(hosts)) == before
        assert [line.endswith(f" -- {ODD}") for line in before[1].values()].count(True) == 2
        for host in hosts:
            assert host.run("stat -c '%a %U' /etc/motefleet/*.password") == "600 motefleet\n"
            assert not list(host.path("/tmp").iterdir())
        packages = hosts[0].run("cd /opt/motefleet/venv/lib/*/site-packages; ls -d *.dist-info")
        installed = {line.partition("-")[0] for line in packages.split()}
        assert installed == {"motefleet", "msgspec", "paho_mqtt", "pyserial", "python_sat", "six"}

        launch = ["launch", *scenario, "--fleet", fleet.path, "--out", tmp_path / "run", "--json"]
        with Client(fleet.broker) as watcher, started(*launch) as launcher:
            cut = wait_for_a_fix(watcher, "near")
            with hosts[2].cut_off():
                watcher.wait_for(lambda topic, payload: topic.endswith("status/c") and not payload)
                healed = wait_for_a_fix(watcher, "far", after=cut + OUTAGE)
            wait_for_a_fix(watcher, "near", after=healed)
            launcher.send_signal(signal.SIGINT)
            result = json.loads(launcher.communicate()[0])
        assert (result["metrics"]["processes"], result.get("dead") or []) == (6, [])

        def rows():
            listed = json.loads(deploy(fleet, "status", "--json").stdout)
            return [(row["name"], row["service"], row["state"]) for row in listed]

        until(lambda: rows() == [(name, "running", "waiting") for name in ("a", ODD, "c")])
        logs = deploy(fleet, "logs").stdout
    assert logs.count("the run is over") == 3
    shown = logs + first.stdout + first.stderr + " ".join(before[1].values())
    assert not any(password in shown for password in configure(fleet).passwords.values())

    deploy(fleet, "down")
    assert not services(hosts)
    assert not any("motefleet" in on_disk(host).replace("/etc/motefleet*", "") for host in hosts)
    assert deploy(fleet, "down").stdout.count("nothing to change") == 3


def test_two_bridged_brokers_work_as_one_through_an_outage(hosts, tmp_path):
    scenario = two_groups(tmp_path)
    far = f"{{url: 'mqtts://{hosts[1].address}', listen: 0.0.0.0, host: pi2}}"
    nodes = "nodes: s1", "broker: far, nodes: s6", "broker: far, nodes: s5"
    text = f"brokers:\n  hub: {HUB}\n  far: {far}\n"
    fleet = write_fleet(tmp_path, text + listing(hosts, *nodes))
    with serving(fleet):
        deploy(fleet, "up", "tracking", *SMALL_FIELD)
        common = ["--fleet", fleet.path, "--out", tmp_path / "run"]
        assert result_of("launch", "tracking", *SMALL_FIELD, *common)["status"] == "solved"

        nodes = "nodes: a", f"broker: far, nodes: ['{ODD}']", "broker: far, nodes: c"
        fleet = write_fleet(tmp_path, text + listing(hosts, *nodes))
        changes = deploy(fleet, "up", *scenario).stdout
        assert "pi3: stop and remove motefleet-node-s5.service" in changes
        assert "pi3: remove /etc/motefleet/s5.password" in changes
        assert "pi2: restart motefleet-broker-far.service" in changes
        assert "install" not in changes

        with Client(fleet.broker) as watcher, started("launch", *scenario, *common) as launcher:
            cut = wait_for_a_fix(watcher, "near")
            with Client(as_user(fleet, "node.c", "far"), presence=OLD) as old:
                old.session.publish(OLD, b"here", retain=True)
                watcher.wait_for_topic(OLD)
                for topic in STANDING:
                    watcher.session.publish(topic, b"stands", retain=True)
                    old.wait_for_topic(topic)
                with Client(as_user(fleet, "node.c", "far")) as late:
                    assert {late.wait_for_topic(topic).payload for topic in STANDING} == {b"stands"}
                with hosts[1].cut_off(bridge_only=True):
                    old.session.publish(OLD, b"", retain=True)
                    for topic in STANDING:
                        watcher.session.publish(topic, b"", retain=True)
                    until(lambda: watcher.poll() and old.poll() and not is_bridged(hosts[1]))
                    healed = wait_for_a_fix(watcher, "far", after=cut + OUTAGE)
                    assert OLD not in watcher.topics()
                # What was cleared during the outage is cleared across the bridge afterwards.
                assert watcher.wait_for_topic(OLD).payload == b""
                until(lambda: old.poll() and all((topic, b"") in old.seen for topic in STANDING))
            wait_for_a_fix(watcher, "near", after=healed)
            launcher.send_signal(signal.SIGINT)
            assert "dead" not in launcher.communicate()[0]
    deploy(fleet, "down")
    assert not services(hosts)


def test_a_users_own_nodes_drive_the_sensors_and_raise_an_alert(shapely, hosts, tmp_path):
    driver = f"{{script: {EXAMPLES}/radio_driver.py, drives: [west, east, north]}}"
    scripts = f"scripts: {{radio: {driver}, guard: {EXAMPLES}/zone_alert.py}}"
    sensors = "nodes: [west, east, north], driver: mqtt"
    text = f"broker: {HUB}\npackages: shapely\n{listing(hosts, f'{sensors}, {scripts}')}"
    fleet = write_fleet(tmp_path, text)
    scenario = ["tracking-moving", f"sensors:={EXAMPLES}/layout.csv", "duration:=300"]
    with serving(fleet):
        assert "5 of 5 nodes are connected" in deploy(fleet, "up").stdout
        launch = ["launch", *scenario, "--fleet", fleet.path, "--out", tmp_path / "run"]
        with Client(fleet.broker) as watcher, started(*launch):
            _, alert = watcher.wait_for_topic("motefleet/default/alerts/guard")
        assert json.loads(alert)["target"] == "tag1"
        deploy(fleet, "down")
    assert not services(hosts)


def test_a_host_takes_from_its_own_sources_what_has_no_wheel_for_it(hosts, tmp_path, monkeypatch):
    """As on 32-bit Raspberry Pi OS, whose pip.conf names piwheels. Nobody has python-sat here."""
    monkeypatch.setenv("PIP_CONFIG_FILE", "/dev/null")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.delenv("PIP_FIND_LINKS", raising=False)
    host, (folder,) = hosts[0], tmp_path.glob("fleet.bundles/*")
    next(folder.glob("python_sat-*")).unlink()
    msgspec = shutil.move(next(folder.glob("msgspec-*")), tmp_path)
    host.run("rm -rf /etc/xdg/pip; mkdir /opt/sources")
    host.run("cat > /etc/pip.conf", "[global]\nno-index = true\nfind-links = /opt/sources\n")
    (tmp_path / "fence.py").write_text(CRASHING)
    listed = listing(hosts, "nodes: a, scripts: {fence: fence.py}")
    fleet = write_fleet(tmp_path, f"broker: {HUB}\n{listed}")
    shutil.copy(msgspec, host.path("/opt/sources"))
    with serving(fleet):
        done = deploy(fleet, "up", status=1)
    # The node runs on that, and the restart loop tells of the script as systemd would.
    assert [line for line in done.stderr.splitlines() if line.startswith("error")] == [
        "error: pi1: motefleet-script-fence.service keeps failing; its log ends:"
    ]
    assert "warning: pi1: neither the bundle nor this host's sources have python-sat" in done.stderr
    assert host.run("ls /opt/motefleet/wheels").split() == [Path(msgspec).name]


def test_a_host_that_cannot_be_trusted_or_used_is_named_and_left_alone(hosts, tmp_path):
    fleet = write_fleet(
        tmp_path, f"broker: {HUB}\n{listing(hosts, 'nodes: a', 'nodes: b', 'nodes: c')}"
    )
    known = (tmp_path / "known_hosts").read_text().splitlines()
    other = (tmp_path / "key.pub").read_text()
    (tmp_path / "known_hosts").write_text(f"{hosts[1].address} {other}{known[2]}\n")
    hosts[2].run("echo 'pi ALL=(ALL) ALL' > /etc/sudoers.d/pi; chpasswd", "pi:open sesame\n")
    errors = deploy(fleet, "up", status=1).stderr
    assert "pi1: its host key is not known" in errors
    assert "pi2: its host key has changed" in errors
    assert "pi3: sudo: a password is required; try --ask-sudo" in errors
    assert not any(host.path("/opt/motefleet").exists() for host in hosts)

    typed = {"input": "open sesame\n", "start_new_session": True}
    assert "not installed" in deploy(fleet, "status", "--host=pi3", "--ask-sudo", **typed).stdout
