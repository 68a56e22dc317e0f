"""A Mosquitto that may not read our configuration, as under Ubuntu's AppArmor."""

import json
import os

import pytest

from motefleet_tools.launch.local_broker import BrokerFailed, LocalBroker, find_mosquitto
from tests.support import cli, need


@pytest.fixture(autouse=True)
def confined(tmp_path, monkeypatch):
    """The real program, to which the file is out of reach."""
    wrapper = tmp_path / "mosquitto"
    wrapper.write_text(f'#!/bin/sh\nrm "$2"\nexec {need("Mosquitto", find_mosquitto())} "$@"\n')
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")


def test_a_launch_falls_back_and_says_why(tmp_path):
    done = cli("launch", "coloring", "nodes:=3", "edges:=2", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["status"] == "solved"
    (line,) = done.stderr.splitlines()
    assert line.startswith("warning: using amqtt")
    assert "Unable to open config file" in line
    assert "AppArmor" in line


def test_a_mosquitto_that_was_asked_for_is_not_replaced():
    with pytest.raises(BrokerFailed, match="AppArmor"):
        LocalBroker("mosquitto").start()
