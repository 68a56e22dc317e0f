from pathlib import Path

import pytest
from msgspec import json

from motefleet.errors import InputError
from motefleet.transport.broker import Broker
from motefleet_tools.deploy.fleet import read_fleet
from motefleet_tools.deploy.mosquitto import configure
from tests.deploy.brokers import write_fleet

BROKER = "broker: mqtts://localhost\n"
RECORDER = BROKER + "hosts: {a: {}}\nrecorder: "


def test_the_sample_fleet():
    fleet = read_fleet(Path(__file__).parents[2] / "docs/examples/fleet.yaml")
    assert (fleet.run, fleet.remote) == ("field", ("west", "east", "north"))
    assert (str(fleet.broker), fleet.broker.user) == ("mqtts://pi1.local:8883", "operator")
    assert fleet.real_readings
    assert all(file.is_file() for host in fleet.hosts.values() for file in host.files)


def test_names_stay_text_and_a_host_overrides_the_defaults(tmp_path):
    hosts = "  a: {nodes: [007, no, 1.10]}\n  b: {user: bob, driver: ~, nodes: {x: mqtt, y: }}\n"
    fleet = write_fleet(
        tmp_path, BROKER + "defaults: {user: pi, driver: 'file:f'}\nhosts:\n" + hosts
    )
    assert fleet.drivers == {
        "007": ["sensor=007,no,1.10 file:f"],
        "no": ["none"],
        "1.10": ["none"],
        "x": ["mqtt"],
        "y": [],
    }
    assert [(host.address, host.user) for host in fleet.hosts.values()] == [
        ("a", "pi"),
        ("b", "bob"),
    ]
    assert not fleet.real_readings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "1: name the broker"),
        ("brokr: x", "2: unknown key 'brokr'; did you mean 'broker'?"),
        ("broker: base", "2: a broker needs a URL"),
        ("broker: mqtts://me:secret@base", "2: keep credentials out of the URL"),
        ("broker: mqtts://a b", "2: 'a b' is not a host name"),
        ("broker: {url: mqtt://a, listen: 0.0.0.0}", "2: a broker that motefleet sets up needs"),
        ("broker: {url: mqtts://a, listen: everywhere}", "2: listen takes IP addresses"),
        ("broker: {url: mqtts://a, host: pi}", "2: unknown host 'pi'"),
        ("brokers:\n  a: mqtts://a\n  b: mqtt://b", "4: bridged brokers need mqtts://"),
        ("brokers:\n  a: mqtts://a\n  b: mqtts://a", "4: b has the same URL as a"),
        ("brokers:\n  ../a: mqtts://a", "3: '../a' must be up to 64"),
        (BROKER + "run: a/b", "3: run must be up to 64"),
        (BROKER + BROKER, "3: broker is already given at"),
        (BROKER + "hosts:\n  a:\n    adress: x", "5: unknown key 'adress'; did you mean 'address'"),
        (BROKER + "hosts:\n  a: pi@a", "4: expected `key: value` lines"),
        (BROKER + "hosts:\n  a: {address: -oProxyCommand}", "4: address must be a host name"),
        (BROKER + "hosts:\n  a: {port: 70000}", "4: port must be a number from 1 to 65535"),
        (BROKER + "hosts:\n  a: {arch: arm65}", "4: unknown architecture 'arm65'; did you mean"),
        (BROKER + "hosts:\n  a: {python: 3.9}", "4: python must be a version from 3.11"),
        (BROKER + "hosts:\n  a: {broker: man}", "4: unknown broker 'man'; did you mean 'main'"),
        (BROKER + "hosts:\n  a: {nodes: s}\n  b: {nodes: s}", "5: node s is already listed at"),
        (BROKER + "hosts:\n  a: {}\n  b: {address: a}", "5: b is the same machine as a"),
        (BROKER + "hosts:\n  a: {nodes: [[s]]}", "4: a name must be plain text"),
        (BROKER + "hosts:\n  a: {nodes: {s: 'serail:x'}}", "4: driver: unknown kind 'serail'"),
        (BROKER + "hosts:\n  a: {nodes: {s: 'mqtt:#'}}", "4: the driver's topic '#' must lie"),
        (BROKER + 'hosts:\n  a: {nodes: {s: "file:a\\nb"}}', "4: s must be a driver"),
        (BROKER + "hosts:\n  a: {groups: 'a b'}", "4: 'a b' is not the name of a group"),
        (BROKER + "hosts:\n  a: {paths: data}", "4: the path 'data' must start with /"),
        (BROKER + "hosts:\n  a: {paths: '/a:/b'}", "4: the path '/a:/b' must start with /"),
        (BROKER + "hosts:\n  a: {paths: /a/../b}", "4: the path '/a/../b' must start with /"),
        (RECORDER + "b", "4: unknown host 'b'"),
        (RECORDER + "{folder: /mnt}", "4: name the host that records"),
        (RECORDER + "\n  host: a\n  max_bag_size: big", "6: max_bag_size: 'big' is not a size"),
        (
            RECORDER + "{host: a, max_bag_size: 3GB}",
            "4: max_total_size must be at least twice max_bag_size",
        ),
        (RECORDER + "{host: a, max_bag_duration: 1h}", "4: max_bag_duration must be a number"),
        (BROKER + "hosts: [", "3: not valid YAML"),
    ],
)
def test_errors_name_the_line(tmp_path, text, message):
    with pytest.raises(InputError) as caught:
        write_fleet(tmp_path, text)
    assert f"fleet.yaml:{message}" in str(caught.value)
    assert "secret@" not in str(caught.value)


@pytest.mark.parametrize("text", ["", BROKER, f"format: 2\n{BROKER}", "- a"])
def test_the_format_is_checked(tmp_path, text):
    (tmp_path / "f.yaml").write_text(text)
    with pytest.raises(InputError, match=r"f\.yaml:1: "):
        read_fleet(tmp_path / "f.yaml")


def test_a_missing_credential_is_named_with_its_cure(tmp_path):
    fleet = write_fleet(tmp_path, BROKER)
    configure(fleet, ["s1"])
    fleet.require_credentials(["s1"])
    cure = "no credential for s2; run `motefleet broker config tracking --fleet "
    with pytest.raises(InputError, match=cure):
        fleet.require_credentials(["s1", "s2"], "tracking")


def test_a_broker_holds_no_secret_and_a_node_gets_only_its_own(tmp_path):
    fleet = write_fleet(tmp_path, BROKER)
    passwords = configure(fleet, ["a:b"]).passwords
    node = json.decode(json.encode(fleet.broker), type=Broker).as_node("a:b")
    assert (node.read_password(), node.node_passwords) == (passwords["node.a%3Ab"], None)
    shown = f"{json.encode([fleet.broker, node])} {node!r} {node.options()}"
    assert not any(password in shown for password in passwords.values())


def test_the_cure_for_a_missing_credential_names_the_fleet_as_an_option(tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text((Path(__file__).parents[1] / "fixtures/format-1/fleet.yaml").read_text())
    with pytest.raises(InputError, match=r"deploy up --fleet \S+site\.yaml"):
        read_fleet(path).require_credentials(["s1"])
