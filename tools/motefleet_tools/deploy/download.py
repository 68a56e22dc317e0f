"""Fetch wheels for another machine. That takes pip, which an environment made by uv lacks."""

import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

_GLIBC_MINORS = range(17, 37)  # Debian 12, the first with Python 3.11, has glibc 2.36


class NoIndex(Exception):
    """The index could not be asked, so the wheel may well exist."""


def download(
    requirements: list[str], folder: Path, arch: str, python: str, alone: bool
) -> str | None:
    """Unless `alone`, each comes with all that it needs. Returns pip's reason if one is lacking."""
    platforms = [f"manylinux_2_{minor}_{arch}" for minor in reversed(_GLIBC_MINORS)]
    platforms += [f"manylinux2014_{arch}", f"linux_{arch}"]
    command = [*_pip(), "download", "--disable-pip-version-check", "--no-input"]
    command += ["--only-binary=:all:", "--retries=1", f"--dest={folder.absolute()}"]
    command += [f"--python-version={python}", *(f"--platform={tag}" for tag in platforms)]
    command += [*["--no-deps"] * alone, *requirements]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode == 0:
        return None
    if "Retrying" in done.stderr:
        raise NoIndex("pip cannot reach its index")
    last = "pip: " + done.stderr.strip().rpartition("\n")[2].removeprefix("ERROR: ")
    if "No matching distribution" in last or "ResolutionImpossible" in last:
        return last
    raise NoIndex(last)


def _pip() -> list[str]:
    """This environment's, else the one that comes with Python, else one that uv fetches."""
    if find_spec("pip") is not None:
        return [sys.executable, "-m", "pip"]
    bundled = Path(sysconfig.get_path("stdlib"), "ensurepip/_bundled")
    for folder in filter(None, [bundled, sysconfig.get_config_var("WHEEL_PKG_DIR")]):
        if wheel := next(Path(folder).glob("pip-*.whl"), None):
            return [sys.executable, str(wheel / "pip")]
    if (uv := shutil.which("uv")) is not None:
        return [uv, "tool", "run", "--quiet", "pip"]
    raise NoIndex(f"{sys.executable} has no pip; install it there, as by `uv pip install pip`")
