import re
from importlib.resources import files

import pytest

from motefleet.errors import InputError
from motefleet_tools.dashboard.report import write_report
from motefleet_tools.plot import style
from tests.dashboard.recordings import HOSTILE

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture
def report(recorded, visit, tmp_path):
    def report(name):
        write_report(recorded(name).bag, tmp_path / "report.html")
        return visit((tmp_path / "report.html").as_uri())

    return report


def fact(page, term):
    return page.locator(f"aside dt:text-is('{term}') + dd").last


def test_the_slider_and_play_go_through_a_colouring(report, recorded):
    page, run = report("coloring"), recorded("coloring")
    expect(page.locator("#status")).to_have_text("recorded: solved")
    expect(fact(page, "messages")).to_have_text(f"{run.result.metrics.messages:,}")
    page.locator("#slider").fill("0")
    first = run.outcome.curve[0].violations
    expect(fact(page, "violations")).to_have_text(str(first))
    assert page.locator("#map .broken").get_attribute("d").count("M") == first > 0

    seen = 0
    for _ in range(int(page.locator("#slider").get_attribute("max"))):
        page.locator("#slider").press("ArrowRight")
        if seen := page.locator("#map circle.mediation").count():
            break
    assert seen
    expect(page.locator("#sessions .now").first).to_contain_text("mediates for")

    page.locator("#speed").select_option("1")
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#time")).to_have_text(re.compile(r"^(\S+) / \1 s$"))
    expect(fact(page, "violations")).to_have_text("0")
    page.locator("#spots > *").nth(4).click(force=True)
    expect(fact(page, "value")).to_have_text(str(run.result.assignment["5"]))


def test_pause_holds_the_time(report):
    page = report("moving")
    page.clock.install(time=0)
    page.clock.pause_at(60)
    page.locator("#play").press("Enter")
    page.clock.run_for(2000)
    page.locator("#play").press("Enter")
    shown = page.locator("#time").inner_text()
    page.clock.run_for(2000)
    assert page.locator("#time").inner_text() == shown
    assert 1.4 <= float(shown.split()[0]) <= 2


def test_a_node_is_shown_dead_from_when_it_died(report):
    page = report("moving")
    page.locator("#spots .dead").click(force=True)
    expect(page.locator("#picker")).to_have_value("s12")
    expect(fact(page, "state")).to_have_text("dead")
    expect(fact(page, "nodes up")).to_have_text("24/25")
    page.locator("#slider").fill("4")
    expect(page.locator("#spots .dead")).to_have_count(0)
    expect(fact(page, "state")).not_to_have_text("dead")


def test_a_large_field_by_keyboard_and_on_a_phone(report, recorded):
    page, result = report("snapshot"), recorded("snapshot").result
    expect(page.locator("#spots > *")).to_have_count(224)
    expect(page.locator("#map .target")).to_have_count(59)
    serves = {s: target for target, sensors in result.assignment.items() for s in sensors}
    expect(page.locator("#spots .serving")).to_have_count(len(serves))
    page.locator("#picker").select_option("s17")
    for key, sensor in (("ArrowRight", "s18"), ("+", "s18"), ("ArrowUp", "s34")):
        page.locator("#map").press(key)
        expect(page.locator("#picker")).to_have_value(sensor)
        expect(fact(page, "serves")).to_have_text(serves.get(sensor, "no target"))
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_names_stay_text(report):
    page = report("hostile")
    expect(page.locator("h1")).to_have_text(HOSTILE[1])
    expect(page.locator("#picker option")).to_have_text(["none", *HOSTILE])
    expect(page.locator("#map .target")).to_have_count(2)
    served = set()
    for index in range(len(HOSTILE)):
        page.locator("#picker").select_option(index=index + 1)
        served.add(fact(page, "serves").inner_text())
    assert served == {"no target", *HOSTILE[1:3]}
    for name in HOSTILE[1:3]:
        page.locator("#target-picker").select_option(name)
        listed = page.locator("#details button").all_text_contents()
        assert len(listed) >= 3
        assert set(listed) <= set(HOSTILE)
    assert {"__proto__", "<!--", "constructor"} <= set(page.locator(".name").all_text_contents())
    assert page.evaluate("[window.hit, document.images.length]") == [None, 0]


def test_the_policy_allows_only_the_pages_own_code(recorded, tmp_path):
    write_report(recorded("optimum").folder, tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    policy = re.search('Content-Security-Policy" content="([^"]+)', text)[1]
    assert "default-src 'none'" in policy
    assert "connect-src 'none'" in policy
    assert not re.search(r"unsafe|\*|http", policy)
    with pytest.raises(InputError, match="already exists"):
        write_report(recorded("optimum").folder, tmp_path / "r.html")


def test_the_page_has_the_pictures_palette():
    css = (files("motefleet_tools.dashboard") / "static" / "viewer.css").read_text(encoding="utf-8")
    for name in ("blue", "orange", "green", "pink", "sky", "yellow", "vermillion", "grey", "ink"):
        assert f"--{name}: {getattr(style, name.upper())};" in css


@pytest.mark.parametrize("long", [False, True])
def test_a_long_run_says_that_it_counts_no_messages(report, monkeypatch, long):
    monkeypatch.setattr("motefleet_tools.bag.run._LONG_S", 0 if long else 3600)
    page = report("moving")
    expect(page.get_by_text("are not counted")).to_be_visible(visible=long)
    expect(page.locator("#rate")).to_be_visible(visible=not long)
    assert fact(page, "sessions").inner_text().isdigit() != long
