"""Bundles, from a folder of made-up wheels in place of an index."""

import socket
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

import motefleet
from motefleet.errors import InputError
from motefleet_tools.deploy.bundle import build_bundle, own_wheel
from motefleet_tools.deploy.plan import slug
from tests.deploy.brokers import write_fleet

ROOT = Path(__file__).parents[2]


@pytest.fixture
def index(tmp_path, monkeypatch):
    folder = tmp_path / "index"
    folder.mkdir()
    monkeypatch.setenv("PIP_CONFIG_FILE", "/dev/null")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(folder))
    return folder


def make_wheel(folder, name, version, tag="py3-none-any"):
    folder.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(folder / f"{name}-{version}-{tag}.whl", "w") as wheel:
        info = f"{name}-{version}.dist-info"
        fields = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
        wheel.writestr(f"{info}/METADATA", fields)
        wheel.writestr(f"{info}/WHEEL", f"Wheel-Version: 1.0\nTag: {tag}\n")


def test_it_fetches_for_the_host_and_never_motefleet(index, tmp_path):
    folder = tmp_path / "bundle"
    for name in ("paho_mqtt", "pip", "pyserial", "python_sat", "six", "motefleet"):
        make_wheel(folder, name, "0")
    make_wheel(index, "motefleet", "99")
    for tag in ("cp313-cp313-manylinux_2_28_aarch64", "cp311-cp311-manylinux_2_28_x86_64"):
        make_wheel(index, "msgspec", "0.99", tag)
    bundle = build_bundle(folder, "aarch64", "3.13")
    own, msgspec, *_ = bundle.wheels
    assert (len(bundle.wheels), bundle.needed, bundle.wanted) == (7, (), {})
    assert "motefleet/runtime/node.py" in zipfile.ZipFile(own).namelist()
    assert msgspec.name.endswith("cp313-manylinux_2_28_aarch64.whl")
    before = bundle.digest
    assert build_bundle(folder, "aarch64", "3.13").digest == before


def test_what_has_no_wheel_for_a_32_bit_host_is_left_to_the_host(index, tmp_path):
    folder = tmp_path / "bundle"
    for name in ("paho_mqtt", "pip", "pyserial"):
        make_wheel(folder, name, "1")
    make_wheel(index, "msgspec", "0.99", "cp311-cp311-manylinux_2_28_aarch64")
    with pytest.warns(UserWarning, match=r"no wheel of msgspec, python-sat for armv6l.*`pip wheel"):
        bundle = build_bundle(folder, "armv6l", "3.11")
    left = [requirement.partition(">=")[0] for requirement in (*bundle.needed, *bundle.wanted)]
    assert (left, len(bundle.wanted), len(bundle.wheels)) == (["msgspec", "python-sat"], 1, 4)


def test_an_index_out_of_reach_is_not_taken_for_a_lack_of_wheels(index, tmp_path, monkeypatch):
    for name in ("paho_mqtt", "pip", "pyserial", "python_sat", "six"):
        make_wheel(tmp_path / "bundle", name, "1")
    monkeypatch.delenv("PIP_NO_INDEX")
    monkeypatch.delenv("PIP_EXTRA_INDEX_URL", raising=False)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(InputError, match=r"cannot fetch msgspec.*cannot reach its index"):
            build_bundle(tmp_path / "bundle", "aarch64", "3.11")


def test_an_environment_without_pip_fetches_all_the_same(index, tmp_path):
    """As uv makes them: it has this one's packages, but for pip."""
    venv.create(tmp_path / "venv")
    (site,) = tmp_path.glob("venv/lib/*/site-packages")
    for package in Path(sysconfig.get_path("purelib")).iterdir():
        if package.name.partition("-")[0] != "pip":
            (site / package.name).symlink_to(package)
    python = tmp_path / "venv/bin/python"
    assert subprocess.run([python, "-m", "pip"], capture_output=True).returncode == 1

    write_fleet(tmp_path, "broker: mqtts://localhost\n")
    folder = tmp_path / "fleet.bundles/aarch64-3.11"
    for name in ("paho_mqtt", "pip", "pyserial", "python_sat", "six"):
        make_wheel(folder, name, "1")
    make_wheel(index, "msgspec", "0.99")
    command = [python, "-m", "motefleet_tools", "deploy", "bundle", "--arch=arm64"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert (folder / "msgspec-0.99-py3-none-any.whl").exists()


def test_an_installed_motefleet_packs_the_same_wheel_and_has_its_templates(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    script = (
        "import sys; from motefleet_tools.deploy import bundle, mosquitto;"
        "assert 'site/motefleet/' in bundle.motefleet.__file__ and mosquitto.fill('acl', users='');"
        "sys.stdout.buffer.write(bundle.own_wheel(bundle.motefleet))"
    )
    paths = {"PYTHONPATH": f"{tmp_path}/site:{sysconfig.get_path('purelib')}"}
    packed = subprocess.check_output([sys.executable, "-S", "-c", script], cwd=tmp_path, env=paths)
    assert packed == own_wheel(motefleet)


def test_without_pyinfra_one_line_says_so(tmp_path):
    write_fleet(tmp_path, "broker: mqtts://localhost\nhosts: {localhost: {}}\n")
    script = "import sys; sys.modules['pyinfra'] = None"
    script += "; from motefleet_tools.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", script, "deploy", "status"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "pip install pyinfra" in done.stderr


def test_different_names_get_different_safe_slugs():
    names = ["s1", "a/b", "a_b", "a b", "..", "é", "x" * 300, "x" * 301]
    slugs = {slug(name) for name in names}
    assert len(slugs) == len(names)
    assert all(s.isascii() and len(s) < 64 and Path(s).name == s != ".." for s in slugs)
