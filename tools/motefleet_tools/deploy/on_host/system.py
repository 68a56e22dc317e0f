"""Running a host's programs, and reading its files."""

import subprocess
from pathlib import Path
from typing import Any

PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

Json = dict[str, Any]


class Failed(Exception):
    pass


def call(*words: str | Path, check: bool = True, user: str | None = None) -> str:
    done = subprocess.run(
        words,
        capture_output=True,
        errors="replace",
        stdin=subprocess.DEVNULL,
        env={"PATH": PATH, "LC_ALL": "C.UTF-8"},
        cwd="/",
        user=user,
        group=user,
        extra_groups=None if user is None else [],
    )
    if check and done.returncode != 0:
        last = (done.stderr.strip() or done.stdout.strip()).rpartition("\n")[2]
        raise Failed(f"{Path(words[0]).name} exited with status {done.returncode}: {last}")
    return done.stdout


def text_of(path: Path) -> str:
    return path.read_text() if path.is_file() else ""
