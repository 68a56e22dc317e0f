import gc
import os
import signal
import subprocess
import sys
from pathlib import Path
from tempfile import mkdtemp

import pytest
from hypothesis import settings

from motefleet_tools.launch.local_broker import find_mosquitto
from tests.support import need, running_broker

LONGEST = [
    "deploy/test_hosts",
    "test_docs",
    "standing/",
    "algorithms/test_conformance",
    "launch/",
    "deploy/",
]
SHORTEST = ("tests/estimation/", "tests/formats/", "tests/scenario/", "tests/solvers/")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def corpus():
    """The folder of public benchmark files, which are not ours to ship."""
    folder = os.environ.get("MOTEFLEET_CORPUS")
    if not folder:
        pytest.skip("MOTEFLEET_CORPUS does not name the folder of benchmark files")
    return Path(folder).resolve()


def pytest_addoption(parser):
    parser.addoption("--soak", action="store_true", help="run the seeded tests at full size")
    parser.addoption(
        "--in-process", action="store_true", help="skip tests that start Python or a broker"
    )


def pytest_collection_modifyitems(items):
    """Workers take files in this order, so none is left alone with a long one at the end."""

    def rank(item):
        first = [n for n, path in enumerate(LONGEST) if item.nodeid.startswith(f"tests/{path}")]
        return item.nodeid.startswith(SHORTEST), first or [len(LONGEST)]

    items.sort(key=rank)
    for item in items:
        if {"scale", "corpus"} & set(item.fixturenames):
            item.add_marker("large")


def pytest_collection_finish():
    gc.freeze()  # or each full collection goes through all the libraries that the tests import


@pytest.fixture(scope="session", autouse=True)
def _in_process(request):
    """Tests that start processes are slow and need real time. This finds them without a list."""
    start = subprocess.Popen.__init__

    def start_or_skip(self, args, *more, **options):
        if args[0] == sys.executable or Path(args[0]).name in ("mosquitto", "motefleet"):
            pytest.skip("it starts another process")
        start(self, args, *more, **options)

    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("--in-process"):
            patch.setattr(subprocess.Popen, "__init__", start_or_skip)
        yield


@pytest.fixture
def scale(request):
    """Chooses between a test's quick size and its size under `make soak`."""
    return lambda quick, full: full if request.config.getoption("--soak") else quick


@pytest.fixture(scope="session")
def _runtimes(tmp_path_factory):
    return tmp_path_factory.mktemp("runtime")


@pytest.fixture(autouse=True)
def private_runs(_runtimes, monkeypatch):
    """Keeps a test's launches apart from the user's, and from each other's."""
    monkeypatch.setenv("MOTEFLEET_RUNTIME_DIR", mkdtemp(dir=_runtimes))


@pytest.fixture(params=["mosquitto", "amqtt"])
def broker_kind(request):
    if request.param == "mosquitto":
        need("Mosquitto", find_mosquitto())
    return request.param


@pytest.fixture
def broker(broker_kind):
    """A real broker on a free loopback port, of each kind."""
    yield from running_broker(broker_kind)


@pytest.fixture
def mosquitto():
    yield from running_broker("mosquitto")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """CI provides all that any test needs, so there a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI") and not item.config.getoption("--in-process"):
        report.outcome = "failed"
    return report
