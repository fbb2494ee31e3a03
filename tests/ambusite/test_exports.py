"""The same log, saved in many ways, gives the same incidents or a refusal that names the cause."""

import json
import re

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely

import ambusite
from ambusite import InputError, load_study
from ambusite.inputs.reading import read_inputs
from tests.support import EXPORTS, edit

EXPECTED = json.loads((EXPORTS / "expected.json").read_text())
TIMES = ["received", "assigned", "enroute", "on_scene", "clear"]
CLEAN = pd.read_csv(EXPORTS / "clean" / "calls.csv", parse_dates=TIMES)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_each_awkward_export_gives_its_expected_answer(name):
    expected, study = EXPECTED[name], EXPORTS / name / "study.toml"
    if "refused" in expected:
        value = pd.read_csv(study.with_name("calls.csv"), dtype=str)[expected["refused"]][0]
        with pytest.raises(InputError, match=f'"{expected["refused"]}".*{re.escape(value)}'):
            ambusite.calibrate(study)
        return
    found = ambusite.calibrate(study)
    calls = found["calls"]
    assert (
        calls["incidents"]
        == expected["incidents"]
        == calls["rows"] - sum(calls["dropped"].values())
    )
    assert found["history"]["observed_p90"] == pytest.approx(expected["observed_p90"], abs=0.01)


def rows_of(study, **calls):
    frame = read_inputs(load_study(study, calls=calls)).records.frame
    return frame[[*TIMES, "x", "y", "station"]].to_numpy()


def assert_clean(study, **calls):
    np.testing.assert_allclose(
        rows_of(study, **calls), rows_of(EXPORTS / "clean" / "study.toml"), rtol=0, atol=2e-3
    )


def save(study, frame, **options):
    frame.to_csv(study.with_name("calls.csv"), index=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"encoding": "utf-16", "sep": "\t"},
        {"encoding": "utf-16-be"},
        {"encoding": "cp1252", "sep": ";", "decimal": ","},
        {"sep": "|", "lineterminator": "\r"},
        {"quoting": 1, "decimal": ","},
        *(
            {"date_format": spelling}
            for spelling in (
                "%m/%d/%Y %I:%M:%S %p",
                "%d.%m.%y %H:%M:%S",
                "%d%b%y:%H:%M:%S",
                "%Y-%m-%dT%H:%M:%S.000",
                "%A, %B %d, %Y at %I:%M:%S%p",
                "%Y%m%d%H%M%S",
                "%Y/%m/%d %H.%M.%S",
                "%y-%m-%d %H:%M:%S",
                "%Y-%m-%d %H:%M:%S-06:00",
                "%d-%b-%Y %H:%M:%S CST",
            )
        ),
    ],
    ids=str,
)
def test_encodings_separators_and_spellings(study, options):
    save(study, CLEAN.assign(note="café"), **options)
    assert_clean(study)


def test_titles_empty_rows_letter_case_and_a_repeated_header(study):
    header, *rows = CLEAN.to_csv(index=False).splitlines()
    lines = [
        "Dispatch report, January",
        "",
        header.upper(),
        *rows[:9],
        "",
        ",,,,,,,,",
        header.upper(),
        *rows[9:],
    ]
    study.with_name("calls.csv").write_text("\n".join(lines))
    assert_clean(study)
    assert read_inputs(load_study(study)).records.quality.dropped == {
        "empty, or a repeat of the header": 3
    }


def test_spreadsheet_numbers_and_utc_beside_local_time(study):
    serial = (CLEAN["assigned"] - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    utc = {name: CLEAN[name] + pd.Timedelta(hours=6) for name in ("enroute", "clear")}
    save(
        study,
        CLEAN.assign(
            assigned=serial,
            enroute=utc["enroute"],
            clear=utc["clear"].dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
        ),
    )
    assert_clean(study, utc=["enroute"])


def test_workbooks_parquet_and_several_files(study):
    folder = study.parent
    with pd.ExcelWriter(folder / "calls.xlsx") as book:
        pd.DataFrame({"About": ["synthetic"]}).to_excel(book, sheet_name="Notes")
        CLEAN[:200].to_excel(book, sheet_name="First", startrow=2, index=False)
        CLEAN[200:].to_excel(book, sheet_name="Second", index=False)
    aware = CLEAN.assign(**{name: CLEAN[name].dt.tz_localize("America/Chicago") for name in TIMES})
    aware.to_parquet(folder / "calls.parquet")
    CLEAN.to_parquet(folder / "parts", partition_cols=["unit"])
    CLEAN[:100].to_csv(folder / "week-1.csv", index=False)
    CLEAN[100:].to_csv(folder / "week-2.csv", index=False, sep=";")
    CLEAN.astype(str).to_json(folder / "records.json", orient="records")
    for file in (
        "calls.xlsx",
        "calls.parquet",
        "parts",
        "week-*.csv",
        ["week-2.csv", "week-1.csv"],
        "records.json",
    ):
        assert_clean(study, file=file)


@pytest.mark.parametrize("name", ["calls.geojson", "calls.shp", "calls.gpkg", "arcgis.json"])
def test_point_layers(study, name):
    fields, path = CLEAN.drop(columns=["lat", "lon"]).astype(str), study.with_name(name)
    if name == "arcgis.json":
        epoch = {
            t: (CLEAN[t] + pd.Timedelta(hours=6)).dt.as_unit("ms").astype("int64") for t in TIMES
        }
        rows = zip(
            fields.assign(**epoch).to_dict("records"), CLEAN["lon"], CLEAN["lat"], strict=True
        )
        layer = {
            "geometryType": "esriGeometryPoint",
            "spatialReference": {"wkid": 4326},
            "fields": [
                {"name": f, "type": "esriFieldTypeDate" if f in TIMES else "esriFieldTypeString"}
                for f in fields
            ],
            "features": [{"attributes": row, "geometry": {"x": x, "y": y}} for row, x, y in rows],
        }
        path.write_text(json.dumps(layer))
    else:
        points = shapely.to_wkb(shapely.points(CLEAN[["lon", "lat"]].to_numpy()))
        pyogrio.raw.write(
            path,
            points,
            [fields[f].to_numpy(object) for f in fields],
            list(fields),
            geometry_type="Point",
            crs="EPSG:4326",
        )
    assert_clean(study, file=name)


@pytest.mark.parametrize(
    "spelling",
    ["({lat}, {lon})", "POINT ({lon} {lat})", "12 Main St\n({lat}, {lon})", "{lat} {lon}"],
)
def test_places_in_one_column(study, spelling):
    save(study, CLEAN.assign(place=[spelling.format(**row) for row in CLEAN.to_dict("records")]))
    assert_clean(study, columns={"lat": None, "lon": None, "location": "place"})


def test_swapped_axes_are_named(study):
    save(study, CLEAN.rename(columns={"lat": "lon", "lon": "lat"}))
    with pytest.raises(InputError, match="swapped"):
        rows_of(study)


def test_day_and_month_are_not_guessed(study):
    early = CLEAN[CLEAN["clear"] < "2023-01-13"]
    save(study, early, date_format="%d/%m/%Y %H:%M:%S")
    with pytest.raises(InputError, match=r"09/01/2023.*date_order"):
        rows_of(study)
    for hint in ({"date_order": "dmy"}, {"time_format": "%d/%m/%Y %H:%M:%S"}):
        np.testing.assert_allclose(
            rows_of(study, **hint)[:, :5],
            rows_of(EXPORTS / "clean" / "study.toml")[early.index, :5],
        )


@pytest.mark.parametrize("change", ["2023-03-12 08:00", "2023-11-05 07:00"])
@pytest.mark.parametrize("into_the_call", [2, 10, 25])
def test_a_call_across_a_daylight_saving_change_keeps_its_durations(study, change, into_the_call):
    shift = pd.Timestamp(change) - CLEAN["received"][0] - pd.Timedelta(minutes=into_the_call)
    local = {
        t: (CLEAN[t] + shift)
        .dt.tz_localize("UTC")
        .dt.tz_convert("America/Chicago")
        .dt.tz_localize(None)
        for t in TIMES
    }
    save(study, CLEAN.assign(**local))
    durations = np.diff(rows_of(study)[:, :5], axis=1)
    expected = np.diff(CLEAN[TIMES]) / np.timedelta64(1, "m")
    np.testing.assert_allclose(
        np.sort(durations[:, :3], axis=0), np.sort(expected[:, :3], axis=0), atol=1e-4
    )
    # No clock can show whether a stay within the repeated hour lasted one more hour.
    np.testing.assert_allclose(
        np.sort(durations[:, 3].round(4) % 60), np.sort(expected[:, 3].round(4) % 60), atol=1e-3
    )


def test_a_call_with_a_bad_time_still_counts_as_demand_and_is_written_out(study, tmp_path):
    frame = CLEAN.astype(str)
    frame.loc[0, "on_scene"], frame.loc[1, "on_scene"], frame.loc[2, "received"] = (
        "N/A",
        "=oops",
        "1900-01-01 00:00:00",
    )
    frame.loc[3, TIMES] = "NULL"
    save(study, pd.concat([frame, frame[5:6]]))
    found = ambusite.calibrate(study, rejected=tmp_path / "rejected.csv")
    assert (found["calls"]["incidents"], found["calls"]["timed"]) == (378, 374)
    assert ambusite.fit(study).system.demand.weight.sum() == 378
    rejected = pd.read_csv(tmp_path / "rejected.csv", keep_default_na=False)
    assert rejected.loc[
        rejected["rejected_reason"] == "repeats another row", "rejected_row"
    ].tolist() == [380]
    assert set(
        rejected.loc[rejected["rejected_reason"].str.contains("response time"), "incident"]
    ) == {1, 2, 3, 4}
    assert "'=oops" in set(rejected["on_scene"])


def test_a_hole_in_the_log_is_reported_and_does_not_lower_the_call_rate(study):
    whole = ambusite.calibrate(study)["model"]["calls_per_year"]
    late = CLEAN["received"] > "2023-01-20"
    save(study, CLEAN.assign(**{t: CLEAN[t] + pd.to_timedelta(14 * late, "D") for t in TIMES}))
    found = ambusite.calibrate(study)
    assert found["model"]["calls_per_year"] == pytest.approx(whole, rel=0.03)
    assert any("1 gap" in warning for warning in found["warnings"])


def test_missing_times_are_assumed_openly_and_can_be_set():
    study = EXPORTS / "two_timestamps" / "study.toml"
    found = ambusite.calibrate(load_study(study, calls={"assume": {"scene": 30}}))
    assert sum("[calls.assume]" in note for note in found["assumptions"]) == 3
    assert {
        cell["mean"] for cell in found["model"]["durations"] if cell["part"] == "time on scene"
    } == {30}


def test_incident_numbers_that_restart_are_separate_incidents(study):
    save(study, CLEAN.assign(incident=CLEAN.index % 100))
    assert ambusite.calibrate(study)["calls"]["incidents"] == 378


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("\n5,M", "\n5,x,M", "line 6 has 10 values"), ("\n5,M", '\n5,"M', "line 6 opens a quote")],
)
def test_a_broken_row_is_refused_by_its_line(study, old, new, words):
    edit(study.with_name("calls.csv"), old, new)
    with pytest.raises(InputError, match=words):
        rows_of(study)


def test_a_log_past_the_limit_is_refused_before_it_is_parsed(study):
    study.with_name("calls.csv").write_bytes(b"1,2,3,4,5,6\n" * 5_100_000)
    with pytest.raises(InputError, match="limit is 5,000,000"):
        rows_of(study)


def test_a_footer_is_no_incident_and_a_stray_byte_spoils_no_name(study):
    with study.with_name("calls.csv").open("a") as file:
        file.write("Total: 378 calls\n")
    stations = study.with_name("stations.csv")
    stations.write_bytes(
        stations.read_bytes().replace(b"North", "Crèche Süd".encode()).replace(b"South", b"No\xeb")
    )
    inputs = read_inputs(load_study(study))
    assert inputs.records.quality.dropped == {"has neither a time nor a place": 1}
    assert inputs.stations.names == ("Crèche Süd", "Centre", "Noë")
