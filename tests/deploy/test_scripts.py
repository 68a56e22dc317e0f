"""Users' own nodes in a fleet file, and what their credentials allow on a real Mosquitto."""

import pytest

from motefleet.client import InputError, Node
from motefleet_tools.deploy.mosquitto import configure
from tests.deploy.brokers import Client, as_user, free_ports, serving, write_fleet
from tests.support import until

OWN = ["alerts/radio", "client/radio", "log/radio", "answer/radio", "sense/a"]
OTHERS = ["alerts/b", "client/b", "status/a", "ask/a", "part/a", "sense/b", "control"]
OTHERS += ["track/t/radio", "link/a/radio", "journal/a", "scenario", "ask/@all", "fetch/a"]
OTHERS += [f"{kind}/{name}" for kind in ("clock", "backlog") for name in ("a", "radio")]
OTHERS += ["status/radio", "journal/radio", "part/radio", "fetch/radio"]
OTHERS += ["scenario/radio", "control/radio", "track/radio", "shortage/radio", "link/radio"]


def fleet_with(folder, scripts, more=""):
    broker = f"broker: mqtts://localhost:{free_ports(1)[0]}\n{more}"
    return write_fleet(folder, f"{broker}hosts:\n  pi: {{nodes: [a, b], scripts: {scripts}}}\n")


def test_a_script_writes_only_its_own_topics_and_the_sensors_that_it_drives(tmp_path):
    fleet = fleet_with(tmp_path, "{radio: {script: radio.py, drives: a}}")
    configure(fleet)
    own = as_user(fleet, "script.radio")
    with serving(fleet), Client(fleet.broker) as operator, Client(own) as script:
        for topic in [*OTHERS, *OWN]:
            script.session.publish(f"motefleet/r/{topic}", b"1")
        operator.wait_for_topic(f"motefleet/r/{OWN[-1]}")
        assert operator.topics() == [f"motefleet/r/{topic}" for topic in OWN]

        wrong = {"authority": own.authority, "user": "operator", "password_file": own.password_file}
        refused = pytest.raises(ConnectionError, match="wrong password for operator")
        with Node("radio", broker=str(own), **wrong) as node, refused:
            until(lambda: node.spin_once(0.01))


@pytest.mark.parametrize(
    ("scripts", "more", "cause"),
    [
        ("{a: a.py}", "", "node a is already listed"),
        ("[fence.py]", "", "give each script its node's name"),
        ("{fence: {drives: a}}", "", "needs a Python file"),
        ("{fence: fence.py}", "packages: --index-url=x\n", "is not a name such as shapely"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, scripts, more, cause):
    with pytest.raises(InputError, match=rf"fleet.yaml:\d: .*{cause}"):
        fleet_with(tmp_path, scripts, more)


def test_a_script_gets_no_credential_under_the_name_of_an_emulated_node(tmp_path):
    with pytest.raises(InputError, match="the script s7 has the name of another node"):
        configure(fleet_with(tmp_path, "{s7: fence.py}"), nodes=["s7"])
