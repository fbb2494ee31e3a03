"""Setting up a study and changing it, in a real browser."""

import json
import tomllib

import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import pytest
import shapely
from playwright.sync_api import expect

import ambusite
from tests.ambusite.conftest import SMALL
from tests.app.browsing import drag, drawn, give, press, settled, tick, typed
from tests.app.conftest import serving
from tests.support import EXPORTS, copy_study, edit
from tests.worlds import LAT, LON, World

pytestmark = pytest.mark.slow
CLEAN = EXPORTS / "clean"


def write_roads(path, lat, lon):
    """A grid of streets around a place, as a shapefile."""
    lats, lons = np.add.outer([lat, lon], np.linspace(-0.25, 0.25, 26))
    lines = [shapely.LineString([(lon, lat) for lon in lons]) for lat in lats]
    lines += [shapely.LineString([(lon, lat) for lat in lats]) for lon in lons]
    names = np.array([f"Road {number}" for number in range(len(lines))], object)
    pyogrio.raw.write(
        path, shapely.to_wkb(lines), [names], ["name"], crs="EPSG:4326", geometry_type="LineString"
    )
    return path


def test_wrong_files_lose_nothing_and_each_error_stands_by_its_field(tmp_path, tabs):
    log = pd.read_csv(CLEAN / "calls.csv")
    log["kind"] = np.resize(["Chest pain, cardiac", "Fall", "Fall", "Transfer"], len(log))
    log["town"] = np.resize(["East", "East", "West"], len(log))
    log.to_csv(calls := tmp_path / "calls.csv", index=False)
    (picture := tmp_path / "picture.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(200))
    with serving("--out", tmp_path / "out") as server:
        drawn(page := tabs(server))
        assert (
            "not look like a dispatch" in give(page, "calls", CLEAN / "stations.csv")["calls-file"]
        )
        give(page, "calls", calls)
        assert "Is it the dispatch export?" in give(page, "stations", calls)["stations-file"]
        assert not give(page, "stations", CLEAN / "stations.csv")

        page.select_option("#calls-columns-received", "assigned")
        page.select_option("#calls-columns-assigned", "")
        tick(page, "calls-keep", "town", "East")
        tick(page, "calls-keep", "kind", "Chest pain, cardiac", "Transfer")
        press(page, "#emergencies")
        assert not tick(page, "priorities-0-where", "kind", "Chest pain, cardiac")
        falls = page.locator("#calls-keep-kind label", has_text="Fall")
        expect(falls).to_contain_text(str((log["kind"] == "Fall").sum()))
        rows = log[(log["town"] == "East") & (log["kind"] == "Chest pain, cardiac")]
        waits = pd.to_datetime(rows["on_scene"]) - pd.to_datetime(rows["assigned"])
        minutes, seconds = divmod(round(waits.median().total_seconds()), 60)
        counted = " ".join(page.inner_text("#counted").split())
        assert f"{len(rows)} incidents" in counted and f"{minutes} min {seconds} s" in counted

        for wrong in (picture, CLEAN / "stations.csv"):
            assert "calls-file" in give(page, "calls", wrong)
        typed(page, "#calls-timezone", "america/los angeles")
        assert not give(page, "calls", calls)
        assert " ".join(page.inner_text("#counted").split()) == counted
        assert page.input_value("#calls-timezone") == "America/Los_Angeles"
        assert page.locator("#field-calls-keep :checked[type=checkbox]").count() == 3

        page.select_option("#calls-columns-on_scene", "town")
        (key, text), *others = drawn(page).items()
        assert key == "calls-columns-on_scene" and not others
        assert "[calls" not in text and "time_format" not in text
        press(page, "#undo")
        for field, text in (
            ("stations-rows-0-units", "2.5"),
            ("stations-rows-1-lat", "389.5"),
            ("plan-add_units", "-6"),
            ("plan-move", "two"),
        ):
            assert list(typed(page, f"#{field}", text)) == [field]
            assert list(press(page, "#finish")) == [field] and page.input_value(f"#{field}") == text
            assert not press(page, "#undo")

        drawn(other := tabs(server))
        typed(other, "#stations-rows-0-name", "Upper")
        typed(page, "#plan-move", "1")
        expect(page.locator("#notice")).to_contain_text("also changed in another tab")
        assert page.input_value("#stations-rows-0-name") == "Upper"
        typed(other, "#plan-move", "2")
        expect(other.locator("#notice")).to_contain_text('Your change to "2" was not made')
        assert other.input_value("#plan-move") == "1"

        assert not page.locator("#strangers").count()
        press(page, "[aria-label='Remove Upper']")
        press(page, "#strangers button")
        assert page.locator("#calls-keep-unit :checked").count() == 4


def test_a_coordinate_system_is_suggested_and_inferred_stations_follow_it(tmp_path, tabs):
    log = pd.read_csv(CLEAN / "calls.csv")
    feet = pyproj.Transformer.from_crs(4326, "ESRI:102697", always_xy=True)
    log["x"], log["y"] = feet.transform(log.pop("lon"), log.pop("lat"))
    log.to_csv(tmp_path / "calls.csv", index=False)
    roads = write_roads(tmp_path / "roads.shp", 38.95, -92.35)
    with serving("--out", tmp_path / "out") as server:
        drawn(page := tabs(server))
        assert "calls-crs" in give(page, "calls", tmp_path / "calls.csv")
        typed(page, "#calls-crs", "missouri central")
        expect(page.locator("#systems")).to_contain_text("ESRI:102697")
        typed(page, "#calls-crs", "26915")
        expect(page.locator("#systems")).to_contain_text("not meant for use")
        typed(page, "#stations-rows-0-name", "Renamed")
        give(page, "roads", roads)
        faults = give(page, "roads", *(roads.with_suffix(end) for end in (".shx", ".dbf", ".prj")))
        assert "km from the roads" in faults["calls-crs"] and "roads-file" not in faults
        assert "nearest call" in press(page, "text=Use ESRI:102697")["stations-rows-0-lat"]
        assert not press(page, "#suggest-again")

        inferred = page.locator("text=confirm the place").count()
        typed(page, "#stations-rows-0-name", "Only renamed")
        drag(page, 1, 20, 20)
        drawn(page)
        page.click("#finish")
        assert f"places of {inferred - 1} station" in settled(page)
    stations = ambusite.load_study(tmp_path / "out/study-1/study.toml").stations.file
    assert pd.read_csv(stations)["inferred"].fillna("").tolist()[:2] == ["yes", ""]


def test_a_commission_needs_no_editor_and_a_hand_written_file_keeps_its_words(tmp_path, tabs):
    extra = '# Agreed with the chief.\n[roads]\nfile = "roads.shp"  # From the county.\n'
    study = World(hours={"Town2": (8, 12)}, calls_a_day=20).write(tmp_path / "inputs", 120)
    ignored = '[model]\nignore = ["absences", "passing_over", "pace"]\n'
    study.write_text(f"{study.read_text()}\n{ignored}{SMALL}{extra}")
    write_roads(study.with_name("roads.shp"), LAT, LON)
    halves = {"North": shapely.box(4, LAT, 6, 53), "South": shapely.box(4, 51, 6, LAT)}
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in halves.items()
    ]
    districts = tmp_path / "districts.geojson"
    districts.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    before = {path: path.read_bytes() for path in study.parent.iterdir()}

    with serving(study, "--out", tmp_path / "out") as server:
        settled(page := tabs(server))
        page.click("#unapproved a")
        expect(page.locator("#hours tr", has_text="Town2")).to_contain_text("08:00-20:00")
        press(page, "#approve")
        for fold in ("hospitals", "districts", "costs", "standards", "scenarios"):
            page.click(f"#fold-{fold} summary")
        page.click("#place-hospitals-rows")
        page.click("#chart", position={"x": 300, "y": 330})
        drawn(page)
        give(page, "districts", districts)
        for field, text in (("unit_hour", "$120"), ("budget", "1,500,000")):
            typed(page, f"#costs-{field}", text)
        press(page, "#add-standards")
        typed(page, "#standards-0-minutes", "14:59")
        typed(page, "#standards-0-share", "80")
        page.check("#standards-0-district [value=North]")
        page.check("#roster")
        assert list(typed(page, "#plan-add", "1")) == ["plan-add"]
        typed(page, "#plan-add", "")
        typed(page, "#roster-shift_hours", "8, 12")
        press(page, "#add-scenarios")
        typed(page, "#scenarios-0-name", "Bridge out")
        page.click("text=Close a road on the map")
        for y in (280, 420):
            page.click("#chart", position={"x": 300, "y": y})
        assert not drawn(page)
        expect(page.locator("#card-scenarios-0")).to_contain_text("Closes Road")

        edit(study, "sites = 60", "sites = 50  # Changed meanwhile.")
        press(page, "#finish")
        expect(page.locator("#notice")).to_contain_text("Nothing was saved")
        page.click("#finish")
        settled(page)
        expect(page.locator("#question")).to_contain_text(
            "Find the week's roster, within 1,500,000"
        )
        expect(page.locator("#standards-met")).to_contain_text("80% within 14:59")
        page.select_option("#scenario", "Bridge out")
        assert 'under "Bridge out"' in settled(page) and page.locator(".closure").count() == 1
        assert page.locator(".infirmary").count() == 1 and page.is_hidden("#unapproved")

    text, changed = study.read_text(), ambusite.load_study(study)
    for words in ("# Agreed with the chief.\n[roads]", "# From the county.", "= 50  # Changed"):
        assert words in text
    assert (changed.costs.unit_hour, changed.budget, changed.search.samples) == (120, 1.5e6, 250)
    assert tomllib.loads(text)["standards"] == [
        {"minutes": "14:59", "share": 0.8, "district": ["North"]}
    ]
    assert changed.roster.shift_hours == (8, 12)
    assert pd.read_csv(changed.stations.file)["unit_hours"][0] == "all; 08:00-20:00"
    assert all(path.read_bytes() == old for path, old in before.items() if path != study)
    assert b"# Changed meanwhile" in (tmp_path / "out/app/versions/study.toml").read_bytes()


def test_studies_are_listed_mended_copied_and_opened_with_no_restart(tmp_path, tabs):
    slips = '[plan]\nmoev = 1\nchange_hours = "no"'
    broken = copy_study(tmp_path / "out" / "study-1", SMALL + slips)
    elsewhere = copy_study(tmp_path / "elsewhere", SMALL + "[plan]\nadd = 1\nmove = 0")
    with serving("--out", tmp_path / "out", folder=tmp_path) as server:
        page = tabs(server)
        expect(page.locator("#studies .fault")).to_contain_text('Did you mean "move"?')
        page.click("#studies >> text=Change")
        drawn(page)
        assert not press(page, "text=Remove it") and not page.is_checked("#plan-change_hours")
        typed(page, "#name", "First")
        page.click("#finish")
        settled(page)
        drag(page, 0, 30, 0)
        moved = settled(page)

        page.click("#studies-link")
        page.click("#studies >> text=Copy")
        drawn(page)
        typed(page, "#plan-move", "2")
        page.click("#finish")
        assert settled(page) == moved
        expect(page.locator("#study-name")).to_have_text("First (copy)")

        page.click("#studies-link")
        page.fill("#path", str(elsewhere.with_name("calls.csv")))
        page.click("#open-path")
        expect(page.locator("#path-status")).to_contain_text(".toml")
        page.fill("#path", f'"{elsewhere}"')
        page.click("#open-path")
        settled(page)
        expect(page.locator("#question")).to_contain_text("Open 1 station")
        page.click("#studies-link")
        expect(page.locator("#studies li")).to_contain_text(["any stations", "up to 2", "Open 1"])
        page.click("#new-study")
        drawn(page)
        expect(page.locator("#study-name")).to_have_text("Set up a study")
    assert ambusite.load_study(broken).plan.move is None
