import re
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pyogrio.raw
import pytest
import shapely
from playwright.sync_api import sync_playwright
from scipy.spatial import KDTree

import ambusite
from ambusite import amounts
from ambusite.inputs.reading import read_inputs
from ambusite.reporting import changes, effects
from ambusite.reporting.map import layers
from ambusite.results.figures import Cells
from ambusite.results.plans import ChangeRow
from ambusite.storage.results import load_figures, load_results
from tests.ambusite.conftest import NAMES
from tests.support import find_chromium


def seconds(text):
    minutes, rest = text.lstrip("+\u2212").split(":")
    return (int(minutes) * 60 + int(rest)) * (-1 if text.startswith("\u2212") else 1)


def check_the_map(page, plan):
    """Pause stays in view, and paper shows every station's name and no trace of the day."""
    page.set_viewport_size({"width": 1024, "height": 600})
    page.click("[data-zoom='0']")
    page.click("#play")
    box = page.locator("#play").bounding_box()
    assert 0 <= box["y"] <= 600 - box["height"] and page.locator("#map").bounding_box()["y"] > -2
    page.emulate_media(media="print")
    assert (
        page.locator(".cells:not(.off)").evaluate("part => getComputedStyle(part).opacity") == "1"
    )
    assert page.locator("#day").is_hidden()
    assert all(name.is_visible() for name in page.locator(".today .name").all())
    pins = ",".join(
        page.locator("[data-plan='0'] .new text, [data-plan='0'] .closed text").all_text_contents()
    )
    steps = page.locator("header .steps li, header .changes li").count()
    assert set(pins.split(",")) == set(map(str, range(1, steps + 1))) or not plan["changes"]


def check_in_browser(out):
    """Open a report at a desktop's and a phone's width, use it, and return its text."""
    chromium = find_chromium()
    results, problems, requests = ambusite.read_results(out), [], []
    plan = results["plans"][results.get("proposals", ["recommended"])[0]]
    assert (out / "report.html").stat().st_size < 15e6
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        for width in (1200, 390):
            page = browser.new_page(viewport={"width": width, "height": 900})
            page.on("console", lambda message: problems.append(message.text))
            page.on("pageerror", lambda error: problems.append(error))
            page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
            page.on("request", lambda request: requests.append(request.url))
            page.goto((out / "report.html").as_uri())

            shown = {"today-p90": results["plans"]["current"]["p90"]}
            if plan["changes"]:
                shown["plan-p90"] = plan["p90"] + plan["optimism"]
                shown["change-p90"] = plan["change"] + plan["optimism"]
            for name, minutes in shown.items():
                assert seconds(page.inner_text(f"#{name}")) == round(60 * minutes)
            assert page.locator(".chart .main-svg").count() >= page.locator(".chart").count() > 0
            assert page.evaluate("document.documentElement.scrollWidth") == width

            for layer in ("demand", "before", "after", "change"):
                page.click(f"[data-show={layer}]")
                assert [
                    part.get_attribute("data-layer")
                    for part in page.locator(".cells:not(.off)").all()
                ] == [layer]
            whole = page.get_attribute("#map", "viewBox")
            page.click("[aria-label='Zoom in']")
            assert float(page.get_attribute("#map", "viewBox").split()[2]) < float(whole.split()[2])
            page.click("#play")
            page.wait_for_function("() => document.getElementById('minute').value > 482")
            page.click("#play")
            call = next(
                call for call in load_figures(out).as_json()["day"]["calls"] if call["on_scene"] > 0
            )
            page.locator("#minute").fill(str(int(call["on_scene"]) + 1))
            assert page.locator("#day .pin").count() > 0 and "busy" in page.inner_text(
                "#day-status"
            )
        text = page.inner_text("main")
        check_the_map(page, plan)
    assert not problems, problems[:3]
    assert set(requests) == {(out / "report.html").as_uri()}
    return text


@pytest.mark.slow
def test_the_report_works_offline_and_shows_names_as_text(finished):
    text = check_in_browser(finished[1])
    assert NAMES[0] in text and NAMES[1] in text


@pytest.mark.slow
def test_the_page_for_proposals_works_too(finished, tmp_path):
    study, out = finished
    ambusite.validate(
        study, [out / "stations.csv", study.with_name("stations.csv")], out=tmp_path, effort="quick"
    )
    assert "is better than today" in check_in_browser(tmp_path)


def test_no_calls_id_place_or_time_is_in_the_report_or_the_results(finished):
    study, out = finished
    calls, figures = (
        pd.read_csv(study.with_name("calls.csv"), dtype=str),
        load_figures(out).as_json(),
    )
    page = (out / "report.html").read_text(encoding="utf-8")
    text = max(re.split(r"<script>/\*\*", page), key=lambda part: "<main>" in part) + page[-20_000:]
    text += (out / "results.json").read_text() + (out / "figures.json").read_text()
    assert "CASE-" not in page and "CASE-" not in text and "2023-01" not in text
    numbers = set(re.findall(r"-?\d+\.\d+", text))
    assert not any(
        lat in numbers and lon in numbers
        for lat, lon in zip(calls["lat"], calls["lon"], strict=True)
    )

    # The map is in kilometres, so its contents are compared with the calls' places as well.
    real = KDTree(read_inputs(ambusite.load_study(study)).places)
    drawn = [call["at"] for call in figures["day"]["calls"]] + figures["stations"]["recommended"]
    assert np.median(real.query(drawn)[0]) > 0.03
    side, corners = figures["cells"]["km"], np.array(figures["cells"]["corners"])
    assert (
        real.query_ball_point(corners + side / 2, side / 2, p=np.inf, return_length=True).min() >= 5
    )


def test_the_report_is_redrawn_from_stored_results_in_either_unit(finished, tmp_path):
    for name in ("results.json", "figures.json"):
        shutil.copy(finished[1] / name, tmp_path)
    assert ambusite.report(tmp_path).read_bytes() == (finished[1] / "report.html").read_bytes()
    km = ambusite.read_results(tmp_path)["recommendation"]["changes"][0]["km"]
    assert amounts.distance(km, "miles") in ambusite.report(tmp_path, distance="miles").read_text(
        encoding="utf-8"
    )


def test_figures_read_as_people_say_them():
    assert [amounts.clock(8.99), amounts.clock(-0.5, True), amounts.duration(-1.5)] == [
        "8:59",
        "\u22120:30",
        "1\u00a0min 30\u00a0s",
    ]
    move = {
        "kind": "move",
        "station": "Station 7",
        "km": 1.93,
        "direction": "north-east",
        "units": 1,
        "units_before": 1,
    }
    assert (
        changes.change_sentence(ChangeRow(**move), "miles")
        == "Move Station 7 1.2\u00a0miles north-east"
    )


def test_losers_within_a_district_are_counted():
    cells = {"calls": [60, 30, 10], "p90": {"current": [10, 10, 10], "new": [9, 10.5, 10.1]}}
    assert re.findall(r"\d+%", effects.cells_sentence(Cells(km=1, corners=(), **cells), "new")) == [
        "60%",
        "30%",
    ]


def test_the_workbook_and_the_geopackage_keep_text_as_text_and_hold_no_call(finished):
    study, out = finished
    results, calls = ambusite.read_results(out), pd.read_csv(study.with_name("calls.csv"))
    book = openpyxl.load_workbook(out / "tables.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"} and not any(c.hyperlink for c in cells)
    values = {cell.value for cell in cells}
    assert set(NAMES[:2]) <= values and not values & set(calls["incident"])
    assert not any(
        {lat, lon} <= values for lat, lon in zip(calls["lat"], calls["lon"], strict=True)
    )
    plans = pd.read_excel(out / "tables.xlsx", "Plans", index_col="plan", engine="calamine")
    found = results["plans"]["recommended"]
    assert plans.loc["Recommended", "p90"] == pytest.approx(found["p90"] + found["optimism"])

    def layer(name):
        meta, _, shapes, columns = pyogrio.raw.read(out / "map.gpkg", name)
        return pd.DataFrame(dict(zip(meta["fields"], columns, strict=True))), shapely.from_wkb(
            shapes
        )

    assert list(pyogrio.list_layers(out / "map.gpkg")[:, 0]) == [
        "stations",
        "moves",
        "cells",
        "drive_bands",
        "nearly_as_good",
    ]
    stations, points = layer("stations")
    assert list(stations["name"][:3]) == list(NAMES)
    np.testing.assert_allclose(shapely.get_coordinates(points), stations[["lon", "lat"]])
    squares = shapely.buffer(layer("cells")[1], 1e-5)
    inside = shapely.intersects_xy(
        squares[:, None], calls["lon"].to_numpy(), calls["lat"].to_numpy()
    )
    assert inside.sum(axis=1).min() >= 5


def test_noise_is_not_coloured_and_the_worst_hit_area_is_named(finished):
    results, figures = load_results(finished[1]), load_figures(finished[1])
    x, y = figures.stations["current"][1]
    cells = Cells(
        km=1,
        corners=((x + 2.5, y - 0.5), (x, y + 9), (x, y + 12)),
        calls=(5, 45, 50),
        p90={"current": (8, 8, 8), "recommended": (10, 13, 7)},
        noise={"recommended": (0.5, 6, 0.5)},
    )
    figures = figures.model_copy(update={"cells": cells})
    change = next(layer for layer in layers(figures.cells, True) if layer.key == "change")
    assert [text for *_, text in change.cells] == ["+2:00", "0:00", "\u22121:00"]
    said = effects.worst_hit_sentence(results, figures, "recommended").replace("\u00a0", " ")
    assert f"3.0 km east of where {NAMES[1]} stands today: 2 min 0 s slower, for 5.0%" in said
