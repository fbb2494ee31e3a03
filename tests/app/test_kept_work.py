"""What is saved is what is on screen, and nothing is lost in silence. In a real browser."""

import random
import re

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.ambusite.conftest import SMALL
from tests.app.browsing import drag, enter, kept, linked, new_plan, saved, settled, worked
from tests.app.conftest import serving
from tests.support import copy_study, edit

pytestmark = pytest.mark.slow
NAMES = ("North", "Centre", "South")


def on_screen(page):
    """Each open station's place and hours, as its card shows them."""
    found = {}
    for name in page.locator("#station-choice option").all_inner_texts()[1:]:
        page.select_option("#station-choice", name)
        if hours := page.locator("#units input").evaluate_all("all => all.map(x => x.value)"):
            found[name] = (*(float(page.input_value(axis)) for axis in ("#lat", "#lon")), hours)
    page.select_option("#station-choice", "")
    return found


def in_file(stations):
    hours = stations.get("unit_hours", pd.Series(index=stations.index, dtype=str))
    return {
        name: (
            row.lat,
            row.lon,
            sorted(hours.dropna().get(name, "; ".join(["all"] * int(row.units))).split("; ")),
        )
        for name, row in stations[stations["units"] > 0].iterrows()
    }


def test_after_any_edits_tabs_and_restarts_the_saved_file_is_the_plan_on_screen(tmp_path, tabs):
    study, rng, done = copy_study(tmp_path / "inputs", SMALL), random.Random(0), set()

    def pick(page):
        names = page.locator("#station-choice option").all_inner_texts()[1:]
        page.select_option(
            "#station-choice", rng.choice([name for name in names if name != "North"])
        )
        return page.is_visible("#lat")

    def retime(page):
        if pick(page):
            enter(page, "#units input >> nth=0", text := rng.choice(["08:00-20:00", "20:00-08:00"]))
            expect(page.locator("#units input").first).to_have_attribute("title", text)

    deeds = {
        "drag": lambda page: drag(page, 0, rng.randint(-30, 30), rng.randint(10, 30)),
        "type": lambda page: pick(page) and enter(page, "#lat", round(rng.uniform(38.9, 39), 4)),
        "unit": lambda page: pick(page) and page.click("#add-unit"),
        "hours": retime,
        "close": lambda page: (pick(page), page.click("#close-station")),
        "add": lambda page: page.press("#add", "Enter"),
        "undo": lambda page: page.keyboard.press("Control+z"),
        "redo": lambda page: page.keyboard.press("Control+y"),
        "reload": lambda page: (kept(page), page.reload(), page.wait_for_selector(".station i")),
    }
    last = None
    for _ in range(3):
        with serving(study, "--out", tmp_path / "out") as server:
            pages = [tabs(server), tabs(server)]
            for page in pages:
                settled(page)
                assert last in (None, on_screen(page))
            for deed in rng.sample(2 * list(deeds), 14):
                page = rng.choice(pages)
                page.keyboard.press("Escape")
                deeds[deed](page)
                done.add(deed)
                page = rng.choice(pages)
                shown = {
                    name: (*at, sorted(hours)) for name, (*at, hours) in on_screen(page).items()
                }
                assert in_file(saved(page)) == shown, deed
            kept(pages[1])
            deeds["add"](pages[0])
            kept(pages[0])
            last = on_screen(pages[0])
            for page in pages:
                page.close()
    assert done == set(deeds)


def test_reports_are_never_written_over_and_are_listed(priced, tabs):
    new_plan(page := tabs(priced), "24/7 St. हिन्दी")
    texts = []
    for right in (30, -30):
        drag(page, 0, right, 20)
        worked(page, "#report")
        texts.append(linked(page, "text=Open the report"))
        assert "The proposal 24/7 St. हिन्दी is" in texts[-1]
        page.keyboard.press("Escape")
        new_plan(page, "Other")
        page.click("#plans-button")
        page.click("[aria-label='Delete 24/7 St. हिन्दी']")
        expect(page.locator("#plan-list")).not_to_contain_text("24/7")
        page.keyboard.press("Escape")
        new_plan(page, "24/7 St. हिन्दी")
    assert "24_7 St_ हिन्दी (2)" in worked(page, "#files-button")
    links = page.locator("#work li", has_text="24_7").locator("text=Open the report").all()
    assert [page.request.get(a.get_attribute("href")).text() for a in links] == texts[::-1]
    assert texts[0] != texts[1] and len([*priced.folder.glob("plans/24_7*")]) == 2


def test_the_card_and_the_name_show_what_is_kept(priced, tabs):
    new_plan(page := tabs(priced), "Card")
    page.select_option("#station-choice", "North")
    enter(page, "#lon", "-92.35")
    for key in ("Control+z", "Tab"):
        page.keyboard.press(key)
    assert "Today's stations" in settled(page) and page.input_value("#lon") == "-92.33"
    page.press("#lat", "ArrowUp")
    page.fill("#lat", "3")
    page.keyboard.press("Escape")
    assert page.input_value("#lat") == "38.975"
    enter(page, "#lat", "389.5")
    expect(page.locator("#station-fault")).to_contain_text("The plan is unchanged")
    for button in ("#add-unit", "#close-station", "#close-station"):
        page.click(button)
    expect(page.locator("#units input")).to_have_count(3)

    new_plan(page, "card")
    expect(page.locator("#plan-name")).to_have_value("card (2)")
    enter(page, "#plan-name", " ")
    expect(page.locator("#plan-name")).to_have_value("card (2)")


def test_plans_follow_their_stations_when_the_files_change(tmp_path, tabs):
    study = copy_study(tmp_path / "inputs", SMALL)
    with serving(study, "--out", tmp_path / "out") as server:
        settled(page := tabs(server))
        for number in (0, 2):
            drag(page, number, 30, 0)
        settled(page)
        kept(page)
        settled(stale := tabs(server))
        edit(stations := study.with_name("stations.csv"), "North", "Hilltop")
        edit(stations, "South,38.92,-92.35", "Riverside,38.9,-92.3")
        expect(page.locator("#changed")).to_contain_text("stations.csv changed")
        assert "out of date" in worked(page, "#report")
        page.keyboard.press("Escape")
        with page.expect_navigation():
            page.click("#refit")
        assert re.findall(r"(?m)^(?:Move|Open|Close) \w+", settled(page)) == ["Move Hilltop"]
        expect(page.locator("#notice")).to_contain_text("South is no longer a station")
        assert "Reload the page" in worked(stale, "#save")
