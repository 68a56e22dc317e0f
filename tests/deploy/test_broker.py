"""`broker config` and `broker run`, judged by a real Mosquitto on loopback."""

import socket
import ssl
import subprocess
from contextlib import closing
from datetime import UTC, datetime, timedelta
from threading import Thread

import pytest
from msgspec.structs import replace

from motefleet.errors import InputError
from motefleet.transport.broker import Broker, node_user
from motefleet.transport.session import Refused, Session
from motefleet_tools.deploy import certificates
from motefleet_tools.deploy.mosquitto import configure
from tests.deploy.brokers import Client, as_user, free_ports, listens, serving, write_fleet
from tests.support import SMALL_FIELD, alive, cli, program, result_of, started, until

ODD, ODD_ADDRESS = "%u: é/+#", "%25u%3A%20%C3%A9%2F%2B%23"
RUN = "motefleet/r"


def local_fleet(folder, more=""):
    return write_fleet(folder, f"broker: mqtts://localhost:{free_ports(1)[0]}\n{more}")


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    fleet = local_fleet(
        tmp_path_factory.mktemp("a folder"), "run: r\nrecorder: pi\nhosts: {pi: {}}"
    )
    more = ["--node=a", "--node=b", f"--node={ODD}", "--sensor=a", f"--fleet={fleet.path}"]
    done = cli("broker", "config", "tracking", *SMALL_FIELD, *more)
    assert "22 credentials, 22 of them new" in done.stdout, done.stderr
    with serving(fleet):
        yield fleet


def every_topic(*nodes):
    kinds = ("part", "status", "journal", "sense", "task", "ask", "answer", "track/t", "shortage/t")
    kinds += ("clock", "fetch", "backlog")
    topics = [f"{kind}/{node}" for kind in kinds for node in nodes]
    topics += [f"link/{to}/{by}" for to in nodes for by in nodes if to != by]
    topics += ["control", "scenario", "ask/@all", "ask/@launcher", "answer/@launcher"]
    return [f"{RUN}/{topic}" for topic in topics]


def passing(sender, receiver, topics, last):
    """Those of the topics that get through. One client's messages keep their order."""
    receiver.seen.clear()
    for topic in topics:
        sender.session.publish(topic, b"x")
    sender.session.publish(f"{RUN}/{last}", b"last")
    receiver.wait_for(lambda _, payload: payload == b"last")
    return {topic.removeprefix(f"{RUN}/") for topic, payload in receiver.seen if payload == b"x"}


def of_a_node(me):
    """What it may read and write of `every_topic(me, "b")`."""
    read = {f"{kind}/{me}" for kind in ("part", "ask", "sense", "fetch", "clock")}
    read |= {"control", "scenario", "ask/@all", "clock/b", f"link/{me}/b"}
    kinds = ("status", "journal", "task", "answer", "track/t", "shortage/t", "link/b")
    return read, {f"{kind}/{me}" for kind in (*kinds, "clock", "backlog")}


@pytest.mark.parametrize(("name", "me"), [("a", "a"), (ODD, ODD_ADDRESS)])
def test_a_node_writes_only_as_itself_and_reads_only_its_own(fleet, name, me):
    topics = [*every_topic(me, "b"), "elsewhere"]
    with Client(fleet.broker) as operator, Client(fleet.broker.as_node(name)) as node:
        read = passing(operator, node, topics, f"part/{me}")
        operator.wait_for(lambda _, payload: payload == b"last")
        written = passing(node, operator, topics, f"journal/{me}")
    assert (read, written) == of_a_node(me)


def test_the_recorder_reads_its_run_and_writes_only_requests(fleet):
    topics = [*every_topic("a", "b"), "motefleet/other/status/a", "motefleet/other/fetch/a"]
    with Client(fleet.broker) as operator, Client(as_user(fleet, "recorder")) as recorder:
        read = passing(operator, recorder, topics, "task/a")
        operator.wait_for(lambda _, payload: payload == b"last")
        written = passing(recorder, operator, topics, "fetch/a")
    assert read == {topic.removeprefix(f"{RUN}/") for topic in every_topic("a", "b")}
    assert written == {"fetch/a", "fetch/b", "ask/@launcher"}


def test_hardware_only_writes_readings_and_reads_tasks(fleet):
    topics = every_topic("a", "b")
    with Client(fleet.broker) as operator, Client(as_user(fleet, "sensor.a")) as sensor:
        assert passing(operator, sensor, topics, "task/a") == {"task/a"}
        operator.wait_for(lambda _, payload: payload == b"last")
        assert passing(sensor, operator, topics, "sense/a") == {"sense/a"}


def test_one_client_id_under_two_users_evicts_neither(fleet):
    with (
        Client(fleet.broker, client_id="same") as operator,
        Client(fleet.broker.as_node("a"), client_id="same") as node,
    ):
        assert passing(node, operator, [f"{RUN}/task/a"], "journal/a") == {"task/a"}
        assert operator.session.connections == 1


def test_a_burst_and_a_large_message_cross_tls(fleet):
    payloads = [*(b"%d" % n for n in range(3000)), bytes(3_000_000), b"end"]
    with Client(fleet.broker) as sender, Client(fleet.broker) as receiver:
        for payload in payloads:
            sender.session.publish(f"{RUN}/burst", payload)
        until(lambda: sender.poll() and receiver.poll() and len(receiver.seen) == len(payloads))
    assert [payload for _, payload in receiver.seen] == payloads


def test_packets_that_share_a_tls_record_need_no_more_bytes_to_be_seen(fleet):
    """Mosquitto sends a record a packet, but a proxy that ends TLS need not."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    folder = fleet.secrets / "brokers/main"
    context.load_cert_chain(folder / "broker.crt", folder / "broker.key")
    connack, suback = b"\x20\x02\0\0", b"\x90\x03\0\x01\0"

    def serve(server):
        with context.wrap_socket(server.accept()[0], server_side=True) as peer:
            peer.recv(4096)
            peer.sendall(connack)
            peer.recv(4096)
            peer.sendall(suback + b"\x30\x04\0\x01tx" * 2500)
            while peer.recv(4096):
                pass

    with socket.create_server(("127.0.0.1", 0)) as server:
        Thread(target=serve, args=[server], daemon=True).start()
        with Client(replace(fleet.broker, port=server.getsockname()[1])) as client:
            until(lambda: client.poll() and len(client.seen) == 2500)
            assert client.session.connections == 1


def test_a_node_says_why_it_is_refused_and_exits(fleet, tmp_path):
    stranger = local_fleet(tmp_path)
    passwords = configure(stranger, ["a"]).passwords
    right, wrong = fleet.broker.as_node("a"), stranger.broker.as_node("a")
    for changes, words in (
        ({"user": None, "password_file": None}, "no password given"),
        ({"password_file": wrong.password_file}, "wrong password for node.a"),
        ({"user": node_user("b")}, "wrong password for node.b"),
        ({"authority": wrong.authority}, "has a wrong certificate"),
        ({"authority": None}, "has a wrong certificate, by the system's authorities"),
        ({"host": "127.0.0.1"}, "not valid for '127.0.0.1'"),
    ):
        done = cli("node", "run", "a", *replace(right, **changes).options())
        assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
        assert words in done.stderr
        assert passwords["node.a"] not in done.stderr


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"password_file": "/no/such"}, "/no/such: No such file"),
        ({"password_file": "/dev/null"}, "holds no password"),
        ({"authority": __file__}, "not a certificate"),
        ({"tls": False, "host": "base.invalid"}, "would carry the password in the clear"),
    ],
)
def test_bad_credentials_are_bad_input(fleet, changes, words):
    with pytest.raises(InputError, match=words):
        Session(replace(fleet.broker, **changes), "never connects", ["t"])


def test_a_certificate_from_the_future_is_waited_for(tmp_path, monkeypatch):
    fleet = local_fleet(tmp_path)
    configure(fleet)
    certificate = fleet.secrets / "brokers/main/broker.crt"
    certificate.unlink()
    with monkeypatch.context() as patch:
        patch.setattr(certificates, "_EPOCH", datetime.now(UTC) + timedelta(days=9))
        configure(fleet)
    with serving(fleet), closing(Session(fleet.broker, "early", ["motefleet/#"])) as session:
        until(lambda: session.poll(0.01) or session.trouble)
        assert "not yet valid; the clock here says" in session.trouble
        certificate.unlink()
        configure(fleet)
        until(lambda: session.poll(0.01) or session.connected)


def test_certificates_hold_on_a_pi_that_boots_in_1970(fleet):
    check = [program("openssl"), "verify", "-x509_strict", "-purpose", "sslserver", "-attime", "9"]
    files = ["-CAfile", fleet.authority, fleet.secrets / "brokers/main/broker.crt"]
    assert subprocess.run([*check, "-verify_hostname", "localhost", *files]).returncode == 0


def test_emulated_nodes_solve_over_tls_and_no_secret_is_recorded(fleet, tmp_path):
    result = result_of("launch", "tracking", *SMALL_FIELD, "--fleet", fleet.path, "--out", tmp_path)
    assert (result["status"], result["metrics"]["processes"]) == ("solved", 16)
    saved = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert not any(word.encode() in saved for word in configure(fleet).passwords.values())


def test_config_keeps_what_there_is_and_adds_the_rest(tmp_path):
    fleet = local_fleet(tmp_path)
    assert configure(fleet, ["a"], dry_run=True).written
    assert not fleet.secrets.exists()
    first = configure(fleet, ["a"])
    assert configure(fleet).written == []
    second = configure(fleet, ["b"])
    assert {path.name for path in second.written} == {"node.b.password", "passwords", "acl"}
    assert second.passwords.items() > first.passwords.items()
    for path in [fleet.secrets, *fleet.secrets.rglob("*")]:
        assert path.stat().st_mode & 0o777 == (0o700 if path.is_dir() else 0o600)

    with pytest.warns(UserWarning, match="listens on loopback only"):
        moved = configure(write_fleet(tmp_path, "broker: mqtts://base.invalid\n"))
    assert {path.name for path in moved.written} == {"broker.crt", "mosquitto.conf"}
    assert b"listener 8883 127.0.0.1\n" in moved.brokers["main"]["mosquitto.conf"]


def test_a_running_broker_takes_up_a_revoked_password(tmp_path):
    fleet = local_fleet(tmp_path)
    configure(fleet, ["a"])
    with serving(fleet), Client(fleet.broker.as_node("a")) as node:
        (fleet.passwords / "node.a.password").unlink()
        configure(fleet)
        with pytest.raises(Refused, match="not authorized"):
            until(lambda: not node.poll())


def test_two_bridged_brokers_share_retained_topics_and_wills(tmp_path):
    hub, far = free_ports(2)
    brokers = f"brokers:\n  hub: mqtts://localhost:{hub}\n  far: mqtts://127.0.0.1:{far}\n"
    fleet = write_fleet(tmp_path, brokers + "hosts:\n  pi: {broker: far, nodes: [a, b]}\n")
    status, control = f"{RUN}/status/a", f"{RUN}/control"
    with serving(fleet), Client(fleet.broker) as operator:
        operator.session.publish(control, b"go", retain=True)
        with serving(fleet, "far"), Client(as_user(fleet, "node.b", "far")) as b:
            b.wait_for_topic(control)
            with Client(as_user(fleet, "node.a", "far"), presence=status) as a:
                assert a.wait_for_topic(control).payload == b"go"
                a.session.publish(status, b"here", retain=True)
                operator.wait_for_topic(status)
                with Client(fleet.broker) as late:
                    assert late.wait_for_topic(status).payload == b"here"
                a.session.publish(f"{RUN}/link/b/a", b"once")
                operator.wait_for_topic(f"{RUN}/link/b/a")
                operator.session.publish(f"{RUN}/part/b", b"after any echo")
                b.wait_for_topic(f"{RUN}/part/b")
                assert b.topics().count(f"{RUN}/link/b/a") == 1
                a.session.connected = False  # so it leaves without a word, and the will speaks
            operator.wait_for(lambda topic, payload: (topic, payload) == (status, b""))
            with Client(fleet.broker) as late:
                late.session.publish(f"{RUN}/mark", b"after all that is retained")
                late.wait_for_topic(f"{RUN}/mark")
                assert status not in late.topics()


def test_a_bridge_carries_a_nodes_topics_once_and_has_no_more_rights_than_its_users(tmp_path):
    hub, far = free_ports(2)
    brokers = f"brokers:\n  hub: mqtts://localhost:{hub}\n  far: mqtts://127.0.0.1:{far}\n"
    hosts = "hosts:\n  pi: {broker: far, nodes: a}\n"
    fleet, topics = write_fleet(tmp_path, brokers + hosts), every_topic("a", "b")
    with serving(fleet), Client(fleet.broker) as operator:
        operator.session.publish(f"{RUN}/control", b"bridged", retain=True)
        with serving(fleet, "far"), Client(as_user(fleet, "node.a", "far")) as node:
            node.wait_for_topic(f"{RUN}/control")
            read = passing(operator, node, topics, "part/a")
            operator.wait_for(lambda _, payload: payload == b"last")
            written = passing(node, operator, topics, "journal/a")
            assert (read, written) == of_a_node("a")
            operator.session.publish(f"{RUN}/part/a", b"after any echo")
            node.wait_for(lambda _, payload: payload == b"after any echo")
            # One that the operator sent, and the node's own.
            assert node.topics().count(f"{RUN}/clock/a") == 2
        with Client(as_user(fleet, "bridge.far")) as bridge:
            assert passing(bridge, operator, topics, "journal/a") == written


def test_a_plain_broker_is_on_loopback_and_dies_with_its_command():
    (port,) = free_ports(1)
    with started("broker", "run", "--port", port) as process:
        until(lambda: listens(Broker("127.0.0.1", port)))
        children = process.children(recursive=True)
        bound = {c.laddr.ip for p in children for c in p.net_connections() if c.status == "LISTEN"}
        assert bound == {"127.0.0.1"}
        assert "address already in use" in cli("broker", "run", "--port", port).stderr
        process.terminate()
        assert process.wait() == 0
    until(lambda: not alive(children))


def test_listening_beyond_loopback_without_passwords_takes_a_flag():
    done = cli("broker", "run", "--listen", "0.0.0.0")
    assert done.returncode == 2
    assert "--insecure" in done.stderr
