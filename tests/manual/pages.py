"""The manual's pages, their code blocks, and the comparison of shown output with real output.

CONTRIBUTING.md describes the conventions.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(.*)\n((?s:.*?))^```$", re.M)
NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"


@dataclass
class Command:
    text: str
    shown: list[str] = field(default_factory=list)


@dataclass
class Block:
    language: str
    marks: dict[str, str]
    text: str

    def commands(self):
        """In a `console` block, the lines after `$` with their output. In others, every line."""
        found = []
        for line in re.sub(r"\\\n\s*", "", self.text).splitlines():
            if self.language != "console" or line.startswith("$ "):
                found.append(Command(line.removeprefix("$ ")))
            else:
                found[-1].shown.append(line)
        return [command for command in found if command.text.strip()]


def blocks(text):
    found = []
    for info, body in FENCE.findall(text):
        language, *marks = info.split() or [""]
        found.append(Block(language, dict(mark.split("=", 1) for mark in marks), body))
    return found


def matches(shown, line):
    """`...` stands for any text, `~N` for a number from N/2 to 2N, and a space for several."""
    pattern, about = "", []
    for piece in re.split(rf"( ?\.\.\. ?|~{NUMBER})", " ".join(shown.split())):
        if piece.strip() == "...":
            pattern += ".*"
        elif re.fullmatch(f"~{NUMBER}", piece):
            pattern += rf"(?<![\d.])({NUMBER})(?!\.?\d)"
            about.append(_number(piece[1:]))
        else:
            pattern += re.escape(piece)
    found = re.fullmatch(pattern, " ".join(line.split()))
    return bool(found) and all(
        size / 2 <= _number(text) <= size * 2
        for size, text in zip(about, found.groups(), strict=True)
    )


def first_missing(shown, output):
    """The first shown line that the output lacks. Lines may be left out, but not reordered."""
    lines = iter(output.splitlines())
    for wanted in shown:
        if wanted.strip() not in ("", "...") and not any(matches(wanted, line) for line in lines):
            return wanted
    return None


def _number(text):
    return float(text.replace(",", ""))
