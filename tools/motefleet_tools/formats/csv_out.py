"""Writing CSV that a spreadsheet opens safely: no name in it is ever taken for a formula."""

import csv
import re
from collections.abc import Iterable
from io import StringIO
from pathlib import Path

# Some spreadsheets split cells at `;`, so a formula can also start after one.
_START = r"(?=[=@\t\r]|[+-](?![\d.]+(?:;|$)))"
_FORMULA = re.compile(f"(^|;){_START}")
_MARKED = re.compile(f"(^|;)'{_START}")


def cell(value: object) -> object:
    """Text that would start a formula gets the apostrophe by which spreadsheets mark text."""
    return _FORMULA.sub(r"\1'", value) if isinstance(value, str) else value


def unmarked(text: str) -> str:
    """Without the apostrophes that kept it from being a formula."""
    return _MARKED.sub(r"\1", text) if "'" in text else text


def joined(names: Iterable[str]) -> str:
    """Several names in one cell."""
    return ";".join(name.replace(";", "%3B") for name in names)


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    text = StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(cell, header))
        writer.writerows(map(cell, row) for row in rows)
