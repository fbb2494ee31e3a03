"""The figures on screen mean what a reader takes them to. In a real browser."""

import re
import shlex

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.ambusite.conftest import SMALL
from tests.app.browsing import drag, enter, linked, new_plan, saved, settled, worked
from tests.app.conftest import serving
from tests.support import copy_study, edit

pytestmark = pytest.mark.slow


def seconds(text):
    sign, minutes, rest = re.match(r"([+\u2212]?)(\d+):([\d.]+)", text).groups()
    return (60 * int(minutes) + float(rest)) * (-1 if sign == "\u2212" else 1)


def place(page, name, lat, lon):
    page.select_option("#station-choice", name)
    enter(page, "#lat", lat)
    enter(page, "#lon", lon)


def test_a_move_has_one_cost_and_a_budget_warns(priced, tabs):
    new_plan(page := tabs(priced), "Costs")
    place(page, "North", 39.0, -92.3)
    assert "$250,000 a year more" in settled(page) and not page.locator("#over-budget").count()
    page.click("#close-station")
    page.press("#add", "Enter")
    place(page, "New station 1", 39.0, -92.3)
    page.click("#add-unit")
    assert "$250,000 a year more" in settled(page)
    page.click("#add-unit")
    assert "Over budget" in settled(page)
    page.select_option("#scenario", "<b>Growth</b>")
    settled(page)
    expect(page.locator("#measure")).to_contain_text(re.compile('90th.*under "<b>Growth</b>"'))
    expect(page.locator("#measure")).to_contain_text("It has 30% more calls.")
    expect(page.locator(".tiles span").first).to_have_text("Today's stations")
    worked(page, "#save")
    assert shlex.split(page.inner_text("#work pre"))[:3] == [
        "ambusite",
        "validate",
        str(priced.study),
    ]
    page.keyboard.press("Escape")
    page.select_option("#scenario", "")


def test_posting_belongs_to_its_plan_and_its_gain_is_shown_apart(priced, tabs):
    new_plan(page := tabs(priced), "Only posted")
    page.select_option("#posting", "dmexclp")
    settled(page)
    alone = page.inner_text("#change-figure")
    place(page, "Centre", 39.1, -92.2)
    settled(page)
    posting, stations = map(seconds, page.locator("#parts td").all_inner_texts())
    assert posting == seconds(alone)
    assert posting + stations == pytest.approx(seconds(page.inner_text("#change-figure")), abs=1.5)
    page.click("#restore")

    new_plan(page, "Too far")
    place(page, "Centre", 45, -92.2)
    page.click("#plans-button")
    expect(page.locator("#plan-list li", has_text="Only posted")).to_contain_text("by DMEXCLP")
    assert 'In "Too far"' in worked(page, "#compare")
    page.keyboard.press("Escape")
    page.click("#restore")
    page.click("#plans-button")
    expect(page.locator("#compare")).to_be_enabled()
    assert alone in worked(page, "#compare") and "by DMEXCLP" in page.inner_text("#work")


def test_the_page_is_readable_on_a_projector(priced, tabs):
    new_plan(page := tabs(priced), "Projector")
    page.set_viewport_size({"width": 1024, "height": 768})
    legends = set()
    for far in (0.01, 0.2):
        for name in ("North", "Centre", "South"):
            place(page, name, 38.95 + far + len(name) / 2000, -92.33 + ord(name[0]) / 9000)
        settled(page)
        page.click("[data-show=change]")
        legends.add(page.inner_text("#legend span >> nth=0"))
    assert len(legends) == 1 and not page.locator(".station .crowded").count()
    for lon in (-92.6, -92.1):
        place(page, "North", 38.95, lon)
        page.select_option("#station-choice", "North")
        page.wait_for_timeout(500)
        card, dot = (page.locator(part).bounding_box() for part in ("#station", ".picked i"))
        assert not card["x"] - dot["width"] < dot["x"] < card["x"] + card["width"]
    settled(page)
    sizes = "all => all.map(part => parseFloat(getComputedStyle(part).fontSize))"
    assert min(page.locator("aside :is(small, td, p), #legend span").evaluate_all(sizes)) >= 12
    figure = page.locator("#change-figure")
    assert figure.bounding_box()["height"] < 1.5 * figure.evaluate_all(sizes)[0]
    assert page.locator("header").bounding_box()["height"] < 60
    assert page.evaluate("document.documentElement.scrollWidth") == 1024


def test_the_page_says_to_stay_to_leave_a_station_and_when_it_is_overloaded(tmp_path, tabs):
    (tmp_path / "demand.csv").write_text("lat,lon,weight\n50,8,1\n50.1,8,1\n")
    (tmp_path / "stations.csv").write_text("name,lat,lon,units\nSouth,50,8,3\nNorth,50.1,8,3\n")
    (tmp_path / "sites.csv").write_text("name,lat,lon\nA,50.05,8\nB,50.2,8\nC,49.9,8\n")
    (tmp_path / "study.toml").write_text(
        'format = 1\ndemand = { file = "demand.csv", calls_per_year = 15000 }\n'
        "model = { handling = 1, turnout = 1, scene = 40, travel_noise = 0.1 }\n"
        'stations.file = "stations.csv"\nsites.file = "sites.csv"\nplan.objective = "mean"\n'
    )
    with serving(tmp_path / "study.toml", "--out", tmp_path / "out") as server:
        settled(page := tabs(server))
        assert "Stay with today's stations" in worked(page, "#answer")
        page.keyboard.press("Escape")
        assert page.input_value("#plan-name") == "My plan"
        page.select_option("#station-choice", "North")
        expect(page.locator("#places")).to_contain_text("Leave it where it is")
        page.click("#close-station")
        page.select_option("#station-choice", "South")
        for _ in range(2):
            page.click("[aria-label='Remove unit 1']")
        page.click("#find-places")
        expect(page.locator("#places-status")).to_contain_text("overloaded")
        assert page.is_disabled("[data-show=places]")


def test_the_answers_plan_says_why_the_map_differs_from_its_report(tmp_path, tabs):
    study = copy_study(tmp_path / "inputs", SMALL + "[plan]\nmove = 1")
    edit(study.with_name("stations.csv"), "38.975,-92.33", "38.95,-92.32")
    with serving(study, "--out", tmp_path / "out") as server:
        settled(page := tabs(server))
        worked(page, "#answer")
        report = re.search(r'id="change-p90"[^>]*>([^<]+)', linked(page, "text=Open the report"))[1]
        page.keyboard.press("Escape")
        settled(page)
        said = re.search(r"about (?:(\d+)\smin\s)?([\d.]+)\ss larger", page.inner_text("#notice"))
        apart = seconds(report) - seconds(page.inner_text("#change-figure"))
        assert apart == pytest.approx(60 * int(said[1] or 0) + float(said[2]), abs=2)

        log = pd.read_csv(study.with_name("calls.csv"))
        for event in ("received", "assigned", "enroute", "on_scene", "clear"):
            log[event] = pd.to_datetime(log[event]) + pd.Timedelta(days=364)
        log.to_csv(tmp_path / "later.csv", index=False)
        page.click("#plans-button")
        page.set_input_files("#later-file", tmp_path / "later.csv")
        assert "Recommended plan" in linked(page, "text=Open the report")
        assert "follow-up" in page.inner_text("#work pre")


def test_several_vehicle_types_and_an_unfit_model(tmp_path, tabs):
    kinds = (
        '[[vehicles]]\nname = "medic"\nvalues = ["M?1"]\nturnout = 25\n[[vehicles]]\nname = "car"\n'
    )
    study = copy_study(tmp_path / "inputs", SMALL + kinds + "turnout = 25")
    edit(study, 'unit = "unit"', 'unit = "unit"\nvehicle = "unit"')
    stations = pd.read_csv(study.with_name("stations.csv")).assign(units_medic=1, units_car=1)
    stations.to_csv(study.with_name("stations.csv"), index=False)
    with serving(study, "--out", tmp_path / "out") as server:
        settled(page := tabs(server))
        drag(page, 0, 30, 0)
        assert "No answer: the model does not match the log" in settled(page)
        assert not page.get_attribute("#change-figure", "class")
        page.select_option("#station-choice", "South")
        page.select_option("[aria-label='Type of unit 2']", label="medic")
        page.click("#add-unit")
        assert saved(page).loc["South", ["units_medic", "units_car"]].tolist() == [3, 0]
        page.click("#suggest")
        expect(page.locator("#suggestion-status .fault")).to_contain_text("too far from the log")
        page.click("#change-study")
        expect(page.locator("[aria-label='car of station 3']")).to_have_value("1")
