"""The nodes' Python environment, from the bundle's wheels and the host's own sources."""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from motefleet_tools.deploy.on_host.layout import FETCHED, STAMP, VENV
from motefleet_tools.deploy.on_host.system import Failed, Json, call


def install_software(plan: Json, wheels: list[Path]) -> list[str]:
    """Returns warnings. The old environment stays until the new one is known to work."""
    draft = VENV.with_suffix(".new")
    python, own = draft / "bin/python", next(w for w in wheels if w.name.startswith("pip-"))
    call(sys.executable, "-I", "-m", "venv", "--clear", "--without-pip", draft)
    pip = [str(python), "-I", f"{own}/pip", "--no-cache-dir", "--disable-pip-version-check"]
    install = ["env", f"PIP_CONFIG_FILE={os.devnull}", *pip, "install", "--no-index"]
    call(*install, "--no-deps", *(w for w in wheels if w != own))
    warnings = []
    for requirement in [*plan["needed"], *plan["wanted"]]:
        lack = plan["wanted"].get(requirement)
        try:
            _install_from_sources(requirement, pip, install, may_compile=lack is None)
        except Failed as error:
            why = f"neither the bundle nor this host's sources have {requirement}"
            why += f" ({str(error).partition(': ')[2].removeprefix('ERROR: ')})"
            if lack is None:
                cure = "give it internet, gcc and python3-dev, or put a wheel in the bundle"
                raise Failed(f"{why}; {cure}") from None
            warnings.append(f"{why}, so a node here {lack}")
    call(python, "-I", "-c", "import motefleet.runtime.command")
    call("sync", "--file-system", draft)
    (draft / STAMP.name).write_text(plan["bundle"])
    shutil.rmtree(VENV, ignore_errors=True)
    draft.rename(VENV)
    return warnings


def _install_from_sources(
    requirement: str, pip: list[str], install: list[str], may_compile: bool
) -> None:
    """By the host's pip.conf, which on Raspberry Pi OS names piwheels.

    The wheels are kept, so an upgrade of motefleet needs neither internet nor a second build.
    """
    FETCHED.mkdir(exist_ok=True)
    from_kept = [*install, f"--find-links={FETCHED}", requirement]
    if VENV.exists():
        with suppress(Failed):
            call(*from_kept)
            return
    kind = "--prefer-binary" if may_compile else "--only-binary=:all:"
    call(*pip, "wheel", "--retries=1", kind, f"--wheel-dir={FETCHED}", requirement)
    call(*from_kept)
