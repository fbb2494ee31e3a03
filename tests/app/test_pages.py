"""The app as a user meets it, in a real browser."""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import ambusite
from ambusite.amounts import clock, interval
from ambusite.synthetic.demo import write_county
from tests.ambusite.conftest import NAMES
from tests.app.browsing import drag, drawn, enter, give, kept, new_plan, press, settled, typed
from tests.app.conftest import awkward_study, serving
from tests.support import EXPORTS

pytestmark = pytest.mark.slow


def test_from_an_untouched_export_to_a_plan_and_its_report(tmp_path, tabs):
    export = write_county(tmp_path / "export", np.random.SeedSequence(0), days=28).parent
    with serving("--out", tmp_path / "out") as server:
        page = tabs(server)
        assert not drawn(page) and not give(page, "roads", export / "roads.geojson")
        assert int(page.get_attribute("#chart", "data-roads")) > 0
        for kind in ("calls", "stations"):
            assert not give(page, kind, export / f"{kind}.csv")
            expect(page.locator(f"#names-{kind}")).to_have_text(f"{kind}.csv")
        assert (
            "is not a time zone" in typed(page, "#calls-timezone", "Middle/Earth")["calls-timezone"]
        )
        assert not typed(page, "#calls-timezone", "etc/gmt+6")

        expect(page.locator("#calls-columns-on_scene")).to_have_value("on_scene")
        page.select_option("#calls-columns-on_scene", "")
        assert "response time ends" in drawn(page)["calls-columns-on_scene"]
        page.select_option("#calls-columns-on_scene", "on_scene")
        page.click("#check")
        expect(page.locator("#checked .verdict")).to_contain_text("history")
        rows = len(pd.read_csv(export / "calls.csv"))
        expect(page.locator("#checked tr", has_text="Rows in the log")).to_contain_text(f"{rows:,}")
        enter(page, "#plan-move", "2")
        page.dblclick("#finish")

        assert "Today's stations" in settled(page)
        expect(page.locator("#question")).to_contain_text("Move up to 2 stations")
        drag(page, 0, 40, 30)
        enter(page, "#plan-name", "By the river")
        settled(page)
        shown = [page.inner_text(f"#{key}-figure") for key in ("today", "plan", "change")]
        shown.append(page.inner_text("#change-range"))
        page.click("#report")
        with page.expect_download() as download:
            page.click("text=Download By the river.csv")
        saved = tmp_path / download.value.suggested_filename
        shutil.copy(download.value.path(), saved)
        with page.context.expect_page() as opened:
            page.click("text=Open the report")
        expect(opened.value.locator("h1")).to_contain_text("The proposal By the river is")
        assert opened.value.inner_text("#change-p90") == shown[2]
        opened.value.wait_for_selector(".chart .main-svg")

    folder = tmp_path / "out" / "study-1"
    assert ambusite.load_study(folder / "study.toml").plan.move == 2
    again = ambusite.validate(folder / "study.toml", saved, out=tmp_path / "again", effort="quick")
    today, plan = again["plans"].values()
    assert [change["kind"] for change in plan["changes"]] == ["move"]
    figures = clock(today["p90"]), clock(plan["p90"]), clock(plan["change"], True)
    assert shown == [*figures, interval(plan["change_range"])]
    reports = folder / "app" / "reports" / "By the river", tmp_path / "again"
    assert ambusite.read_results(reports[0]) == ambusite.read_results(reports[1])


def test_stations_are_placed_by_hand_and_the_set_up_outlives_the_server(tmp_path, tabs):
    log = pd.read_csv(EXPORTS / "clean" / "calls.csv").drop(columns="unit")
    log.rename(columns={"incident": NAMES[0]}).to_csv(tmp_path / "log.csv", index=False)
    with serving("--out", tmp_path / "out") as server:
        page = tabs(server)
        drawn(page)
        assert "at least one station" in give(page, "calls", tmp_path / "log.csv")["stations-rows"]
        expect(page.locator(".raw thead")).to_contain_text(NAMES[0])
        page.click("#chart", position={"x": 200, "y": 200})  # A stray click adds nothing.
        for y in (420, 100, 300):
            page.click("#place-stations-rows")
            page.click("#chart", position={"x": 250, "y": y})
            drawn(page)
        press(page, "#undo")
        for number in (1, 2):
            typed(page, f"[aria-label='Units of station {number}']", "3")
        page.close()
    with serving("--out", tmp_path / "out") as server:
        page = tabs(server)
        drawn(page)
        page.click("#finish")
        settled(page)
        assert page.locator(".station i").all_inner_texts() == ["3", "3"]


def test_a_keyboard_can_move_staff_close_add_and_undo_and_names_stay_text(server, tabs):
    new_plan(page := tabs(server), "<i>Keys</i>")
    changes, key = page.locator("#figures .changes li"), page.keyboard.press
    page.select_option("#station-choice", NAMES[0])
    expect(page.locator("#places li").first).to_contain_text(f"Move {NAMES[0]}")
    expect(page.locator("#legend")).to_contain_text(f"If {NAMES[0]} stood here")
    page.press("#nudge", "Enter")
    for _ in range(3):
        key("Shift+ArrowUp")
    expect(changes).to_have_text([f"Move {NAMES[0]} 1.5 km north"])
    key("Control+z")
    expect(changes).to_have_count(0)

    enter(page, "#units input >> nth=1", "some days")
    expect(page.locator("#station-fault")).to_contain_text('"some days"')
    assert "Today's stations" in settled(page)
    enter(page, "#units input >> nth=1", "8-20")
    expect(changes).to_contain_text(["other hours, by having M12 work 08:00\u201320:00"])
    page.press("#close-station", "Enter")
    page.press("#add", "Enter")
    enter(page, "#station-name", "<img src=x onerror=alert(1)>")
    opened = "Open <img src=x onerror=alert(1)> with unit M11"
    expect(changes).to_have_text([f"Close {NAMES[0]}", opened])
    page.select_option("#scenario", "<b>Growth</b>")
    expect(page.locator("#effect")).to_contain_text('Under "<b>Growth</b>"')

    page.press("#suggest", "Enter")
    page.press("#suggestions [data-option='0']", "Enter")
    expect(changes).not_to_have_text([f"Close {NAMES[0]}", opened])
    page.press("#suggest", "Enter")
    key("Enter")
    expect(page.locator("#suggestion")).to_be_hidden()
    page.press("#plans-button", "Enter")
    expect(page.locator("#plan-list")).to_contain_text("<i>Keys</i>")
    page.press("#compare", "Enter")
    expect(page.locator(".side-by-side thead")).to_contain_text("<i>Keys</i>")
    assert not page.locator("body script, body img").count()


def test_two_tabs_keep_each_others_work_and_quick_drags_end_on_the_last(server, tabs):
    new_plan(one := tabs(server), "Shared")
    kept(one)
    settled(other := tabs(server))
    expect(other.locator("#plan-name")).to_have_value("Shared")
    for number in range(12):
        drag(one, 0, 12, 12 * (-1) ** number)
    first = settled(one)
    drag(other, 2, -40, 0)
    second = settled(other)
    expect(other.locator("#notice")).to_contain_text('goes on as "Shared (2)"')
    for page, figures, name in ((one, first, NAMES[0]), (other, second, NAMES[2])):
        kept(page)
        page.reload()
        assert settled(page) == figures
        expect(page.locator("#figures .changes li")).to_contain_text([f"Move {name}"])


def test_plans_and_their_steps_outlive_a_killed_server(tmp_path, tabs):
    study = awkward_study(tmp_path / "inputs")
    with serving(study, "--out", tmp_path / "out") as server:
        settled(page := tabs(server))
        drag(page, 0, 30, 0)
        earlier = settled(page)
        drag(page, 2, 0, 30)
        later = settled(page)
        page.close()
    with serving(study, "--out", tmp_path / "out") as again:
        assert again.token != server.token
        page = tabs(again)
        assert settled(page) == later != earlier
        page.click("#undo")
        assert settled(page) == earlier
