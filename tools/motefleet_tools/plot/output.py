"""Writing a picture or a report. It is written once complete, and replaces a file only if asked."""

import os
from pathlib import Path

from motefleet.errors import InputError


def check_free(path: Path, force: bool) -> None:
    """Refuse before the work what would be refused after it."""
    if os.path.lexists(path) and not force:
        raise InputError(f"{path}: already exists; --force replaces it")
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no folder {str(path.parent)!r}")


def write(path: Path, data: bytes, force: bool) -> None:
    try:
        with path.open("wb" if force else "xb") as file:
            file.write(data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
