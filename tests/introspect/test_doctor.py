import json
import resource
import socket
from contextlib import ExitStack, closing

import pytest
from msgspec.structs import replace

from motefleet.transport.names import KINDS
from motefleet_tools.introspect import doctor
from tests.brokers import mosquitto_with, repeating
from tests.support import Watcher


@pytest.fixture
def outcomes(cli):
    def outcomes(line):
        status, out, _ = cli(f"doctor --json {line}")
        checks = json.loads(out)
        assert all(check["remedy"] for check in checks if check["outcome"] == "failed")
        return status, {c["name"]: c["outcome"] for c in checks if c["outcome"] != "ok"}

    return outcomes


@pytest.fixture
def configured(tmp_path):
    """Starts a Mosquitto with these lines in its configuration, and returns its address."""
    with ExitStack() as stack:
        yield lambda *lines: stack.enter_context(mosquitto_with(tmp_path, *lines))


def test_with_nothing_running_it_starts_a_broker(outcomes, monkeypatch):
    monkeypatch.setattr(doctor, "find_mosquitto", lambda: None)
    assert outcomes("--nodes 5 --timeout 120") == (0, {"mosquitto": "warning"})


def test_a_broker_that_is_not_there(cli, outcomes):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"mqtt://127.0.0.1:{deaf.getsockname()[1]}"
        status, found = outcomes(f"--broker {url}")
        assert (status, found["broker"], found["round trip"]) == (1, "failed", "skipped")
        status, _, err = cli(f"node list --broker {url}")
        assert (status, err) == (1, f"error: {url}: cannot reach the broker: Connection refused\n")


def test_refused_credentials(outcomes, configured):
    found = outcomes(f"--nodes 5 --broker {configured('allow_anonymous false')}")
    assert found == (1, {"credentials": "failed", "round trip": "skipped"})


def test_a_missing_secret(mosquitto, tmp_path):
    broker = replace(mosquitto.address, user="me", password_file=str(tmp_path / "absent"))
    (failed,) = (c for c in doctor.examine(broker, None, 5, 120) if c.outcome == "failed")
    assert (failed.name, "absent" in failed.found) == ("credentials", True)


def test_an_acl_that_denies_in_silence(outcomes, configured, tmp_path):
    (tmp_path / "acl").write_text("topic read #\ntopic readwrite motefleet/mine/#\n")
    url = configured("allow_anonymous true", f"acl_file {tmp_path / 'acl'}")
    failed = {"round trip": "failed", "topics": "failed"}
    assert outcomes(f"--nodes 5 --broker {url} --timeout 0.3") == (1, failed)
    assert outcomes(f"--nodes 5 --broker {url} --run mine --timeout 120") == (0, {})


def check_of(cli, name, line):
    return next(c for c in json.loads(cli(f"doctor --json {line}").out) if c["name"] == name)


def test_each_denied_topic_is_named(cli, configured, tmp_path):
    """`track` may not be written, `link` not be read, and `clock` and `scenario` neither."""
    rights = dict.fromkeys(KINDS, "readwrite") | {"track": "read", "link": "write"}
    rights |= {"clock": "deny", "scenario": "deny"}
    lines = [f"topic {right} motefleet/+/{kind}/#\n" for kind, right in rights.items()]
    (tmp_path / "acl").write_text("".join(lines))
    url = configured("allow_anonymous true", f"acl_file {tmp_path / 'acl'}")
    check = check_of(cli, "topics", f"--broker {url} --timeout 2")
    assert check["outcome"] == "failed"
    assert check["found"].endswith(" write clock/#, link/#, scenario, track/#")


def test_a_running_fleet_is_heard_and_not_probed(cli, mosquitto, retain):
    address, run = mosquitto.address, "motefleet/default"
    status = b'{"protocol":2,"boot":"b","serial":1,"state":"idle","denied":["link/b/a"]}'
    retain(address, {f"{run}/control": b"{}", f"{run}/status/a": status})
    traffic = {f"{run}/track/t/a": b"{}"}
    with closing(Watcher(address)) as watcher, repeating(address, traffic, retain=False):
        check = check_of(cli, "nodes", f"--broker {address} --timeout 120")
        watcher.wait_for(lambda topic, _: topic == f"{run}/link/@doctor/@doctor")
    assert (check["outcome"], check["found"]) == ("failed", "a is denied link/b/a")
    probed = {topic.split("/")[2] for topic, payload in watcher.seen if not payload}
    assert not probed & {"control", "track"}


def test_limits_too_low_for_the_fleet(outcomes, mosquitto, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (200, 200))
    found = outcomes(f"--broker {mosquitto.address} --timeout 120")
    assert found == (1, {"open files": "failed", "processes": "failed"})
