"""The manual's examples run and print what it says, and its names, links and tables are current."""

import ast
import re
import shlex
import shutil
from contextlib import closing
from functools import cache

import pytest

from docs import tables
from motefleet.algorithms import registry
from motefleet_tools.api import Metrics, Result
from motefleet_tools.scenario.keys import describe
from motefleet_tools.scenario.kinds import KINDS
from tests.manual.pages import FENCE, PAGES, ROOT, blocks, first_missing
from tests.manual.terminal import Terminal

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
# These take a scenario's keys. Elsewhere `a:=b` is a topic's new name or a user's parameter.
TAKE_KEYS = {"launch", "sim", "update", "convert", "calibrate", "replay", "conformance"}


@cache
def known_keys():
    settings = [(kind(), "") for kind in KINDS.values()]
    settings += [(registry.find(name).Params(), "algo.") for name in registry.names()]
    return {key.name for values, prefix in settings for key in describe(values, prefix)}


def unknown_in(line):
    """The verb, options and keys of a `motefleet` command that do not exist."""
    words = shlex.split(line, comments=True)[1:]
    words = words[: next((i for i, word in enumerate(words) if word in ("|", "&&", ">")), None)]
    path = next((p for p in (" ".join(words[:2]), *words[:1]) if p in tables.verbs()), None)
    if path is None:
        groups = {verb.split()[0] for verb in tables.verbs()} | {"--help", "--version"}
        return [] if len(words) == 1 and words[0] in groups else words[:2]
    names = {"--help", *(name for option in tables.verbs()[path].options for name in option.names)}
    options = [word.split("=")[0] for word in words if re.match("--?[a-z]", word)]
    keys = [word.split(":=")[0] for word in words if re.match(r"(?!key:)[a-z_.]+:=", word)]
    return [o for o in options if o not in names] + [
        key for key in keys if path in TAKE_KEYS and key not in known_keys()
    ]


def follow(text, folder):
    with closing(Terminal(folder)) as terminal:
        terminal.follow(blocks(text))
    return terminal.folder


@every_page
def test_the_examples_run_and_print_what_is_shown(page, tmp_path):
    folder = follow(page.read_text(), tmp_path)
    for name in re.findall(r"`(\w+/\w+\.(?:png|html|csv))`", page.read_text()):
        if (folder / name).parent.exists():  # a folder that an example made
            assert (folder / name).stat().st_size > 1000


def test_the_tutorial_on_the_real_log(corpus, tmp_path):
    """The corpus has the first minute of the files that the tutorial downloads."""
    page = blocks((ROOT / "docs/tutorial.md").read_text())
    (block,) = [block for block in page if block.marks.pop("needs", "") == "corpus"]
    with closing(Terminal(tmp_path)) as terminal:
        for path in corpus.glob("measurements/as-saved/A*.csv"):
            shutil.copy(path, terminal.folder)
        terminal.follow([block])


@every_page
def test_commands_options_and_keys_exist(page):
    text = page.read_text()
    lines = [command.text for block in blocks(text) for command in block.commands()]
    lines += re.findall(r"`(motefleet [^`]+)`", FENCE.sub("", text))
    lines = [line for line in lines if line.startswith("motefleet ") and "algo.thresh" not in line]
    assert {line: unknown_in(line) for line in lines if unknown_in(line)} == {}


@every_page
def test_python_samples_parse(page):
    for block in blocks(page.read_text()):
        if block.language == "python":
            assert ast.parse(block.text).body


@every_page
def test_links_lead_somewhere(page):
    broken = []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        text = FENCE.sub("", path.read_text()) if anchor and path.exists() else ""
        headings = re.findall(r"^#+ (.*)", text, re.M)
        anchors = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
        if not path.exists() or anchor not in ["", *anchors]:
            broken.append(f"{target}#{anchor}")
    assert broken == []


def test_the_generated_tables_are_current():
    texts = {page.name: page.read_text() for page in PAGES}
    assert [name for name in texts if tables.refreshed(texts[name]) != texts[name]] == [], (
        "run `make docs`"
    )
    placed = [name for text in texts.values() for _, name, _ in tables.REGION.findall(text)]
    assert sorted(placed) == sorted(tables.TABLES)


def test_every_field_of_a_result_is_documented():
    text = (ROOT / "docs/results.md").read_text()
    names = Metrics.__struct_fields__ + Result.__struct_fields__
    assert [name for name in names if not re.search(f'[`"]{name}[`"]', text)] == []


@pytest.mark.parametrize(
    ("shown", "output", "fits"),
    [
        ("a 1,200 b", "x\n a  1,200 b\ny", True),
        ("a 1", "a 12", False),
        ("a\nb", "b\na", False),
        ("~1,000 steps in ... s", "1,900 steps in 0.2 s", True),
        ("~1,000 steps", "2,100 steps", False),
        ("... ~0.4 m", "error 10.4 m", False),
        ("... ~0.4 ...", "error 0.5, and more", True),
    ],
)
def test_how_output_is_compared(shown, output, fits):
    assert (first_missing(shown.splitlines(), output) is None) == fits


@pytest.mark.parametrize(
    "page",
    [
        "```sh\nfalse\n```",
        "```sh\ntrue  # exits with 1\n```",
        "```console\n$ echo a\nb\n```",
        "```console\n$ false &\n$ wait\n```",
        "```python\nprint(1)\n```",
        "```python\nprint(1)\n```\n```output\n2\n```",
    ],
)
def test_a_wrong_example_fails(page, tmp_path):
    with pytest.raises(AssertionError):
        follow(page, tmp_path)


def test_a_wrong_name_is_found():
    assert unknown_in("motefleet sim tracking --sed 1 nodez:=3 need:=2") == ["--sed", "nodez"]
    assert unknown_in("motefleet node run s1 --brokr URL") == ["--brokr"]
    assert unknown_in("motefleet bag plya x") == ["bag", "plya"]
