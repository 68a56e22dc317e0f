"""--user, --password-file and --authority, on a broker that wants all three."""

import subprocess

import pytest
import typer.main

from motefleet.transport.local_runs import local_runs
from motefleet_tools.cli.app import build
from tests.brokers import mosquitto_with
from tests.cli.test_help import verbs
from tests.support import program, started, until

SCRIPT = "from motefleet.client import Node\nNode('mine').spin()\n"
CERTIFICATE = (
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out site.pem "
    "-subj /CN=site -addext subjectAltName=IP:127.0.0.1"
)


@pytest.fixture
def url(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "secret").write_text("sesame\n")
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", "users", "ali", "sesame"], check=True)
    subprocess.run([program("openssl"), *CERTIFICATE.split()], check=True, capture_output=True)
    lines = "password_file users", "certfile site.pem", "keyfile key.pem"
    with mosquitto_with(tmp_path, *lines) as address:
        yield f"mqtts://127.0.0.1:{address.port}"


def test_a_launch_and_all_that_it_starts_log_in(url, cli, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(SCRIPT)
    login = f"--broker {url} --user ali --password-file secret --authority site.pem"
    line = f"tracking-moving grid:=2,2 targets:=1 duration:=900 --with mine.py --out run {login}"
    with started("launch", *line.split()) as launch:
        until(lambda: launch.poll() is not None or local_runs())
        assert launch.poll() is None, launch.stderr.read()
        until(lambda: cli(f"node list {login}").out.split() == ["mine", "s0", "s1", "s2", "s3"])
        assert cli(f"topic echo status/s0 --once {login}").status == 0
        monkeypatch.chdir("/")
        assert cli("param get mine nothing").err.count("nothing") == 1  # found through the launch
        launch.terminate()
        assert "not whole" not in launch.communicate()[1]
    assert "motefleet.Status" in cli(f"bag info {tmp_path / 'run'}").out


def test_a_refusal_says_what_would_help(url, cli):
    for verb in ("node list", "launch coloring nodes:=3 --out run"):
        ran = cli(f"{verb} --broker {url} --authority site.pem")
        assert ran.status == 1
        assert "allow_anonymous" in ran.out + ran.err
        assert "--password-file" in ran.out + ran.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("node list --user ali", "go with --broker URL"),
        ("launch coloring --broker amqtt --user ali --out run", "go with --broker URL"),
        ("topic list --broker localhost --password-file secret", "needs --user"),
        ("doctor --broker localhost --authority site.pem", "for a broker at mqtts://"),
    ],
)
def test_options_that_do_not_fit(line, words, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = cli(line)
    assert (ran.status, ran.err.count("\n")) == (2, 1)
    assert words in ran.err


def test_each_verb_for_a_fleets_broker_takes_them():
    for path, verb in verbs(typer.main.get_command(build([])), "motefleet"):
        flags = {flag for parameter in verb.params for flag in parameter.opts}
        if {"--broker", "--fleet"} <= flags:
            assert {"--user", "--password-file", "--authority"} <= flags, path
