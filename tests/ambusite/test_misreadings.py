"""Exports and station lists that could be misread in silence, each with its right answer."""

import json
import zipfile

import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import pytest
import shapely

import ambusite
from ambusite import InputError, load_study
from ambusite.inputs.reading import read_inputs
from ambusite.readers.files.cells import ReadOptions
from ambusite.readers.maps.systems import to_degrees
from ambusite.readers.shift_dates import calendar_days
from ambusite.readers.standards import nemsis_emergencies
from ambusite.readers.tables import frame_table, read_table
from tests.ambusite.test_init import ENDS, LOG, PLACE, TRUE, drafted
from tests.ambusite.test_road_rules import layer
from tests.logs import EVENTS, STATIONS, make_log, minutes_read, seconds, write_study

HOURS = pd.Timedelta(hours=1)


def read_back(folder):
    return read_inputs(load_study(folder / "study.toml"))


def assert_true_times(folder, true=TRUE):
    calls = read_back(folder).records.frame.query("first")
    np.testing.assert_allclose(calls["on_scene"] - calls["received"], true, atol=1e-4)
    np.testing.assert_allclose(calls[["lat", "lon"]], PLACE, atol=2e-5)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"received": LOG["received"].dt.floor("h")}, "rounded to 60 minutes"),
        ({"assigned": LOG["received"] + 6 * HOURS * (LOG.index // 150)}, "copy of the call's time"),
        ({"assigned": LOG["clear"]}, '"assigned" is not between them'),
        ({"clear": LOG["clear"] - 5 * HOURS}, "comes before the arrival"),
    ],
)
def test_a_study_that_was_written_by_hand_is_judged_too(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        read_inputs(write_study(tmp_path, LOG.assign(**changes)))


def test_an_id_is_no_time_whoever_names_it(tmp_path):
    log = PLACE.assign(received=210_054_123 + 9000 * LOG.index, on_scene=seconds(LOG))
    with pytest.raises(InputError, match=r"would be in 1976\. They may be ids"):
        read_inputs(write_study(tmp_path, log))


def test_a_stamp_that_lost_its_seconds_is_put_in_the_middle_of_its_minute(tmp_path):
    study = write_study(tmp_path, LOG.assign(received=LOG["received"].dt.floor("min")))
    assert minutes_read(study).mean() == pytest.approx(TRUE.mean(), abs=0.05)


def test_of_two_arrivals_that_differ_neither_is_chosen(tmp_path):
    found = drafted(tmp_path, ENDS.assign(arrived=LOG["on_scene"] + pd.Timedelta(minutes=2)))
    median = np.median(TRUE)
    assert "on_scene" not in found["columns"] and found["median_response"] is None
    assert (
        f'{median:.2f} min by "on_scene" and {median + 2:.2f} min by "arrived"'
        in found["warnings"][0]
    )
    with pytest.raises(InputError, match="choose one of the lines below"):
        read_back(tmp_path)


def test_parts_add_up_to_the_response_and_a_text_column_is_not_blamed(tmp_path):
    parts = zip(("handling", "reaction", "travel"), EVENTS, EVENTS[1:], strict=False)
    spans = {f"{name}_seconds": seconds(LOG, *ends) for name, *ends in parts}
    drafted(tmp_path, PLACE.assign(call_time=LOG["received"], **spans))
    assert_true_times(tmp_path)
    (tmp_path / "study.toml").unlink()
    found = drafted(
        tmp_path, PLACE.assign(received=LOG["received"], **{"Response Type": "Medical"})
    )
    assert len(found["warnings"]) == 1 and "the arrival" in found["warnings"][0]


def test_a_few_hours_of_numeric_clock_times_are_read_and_called_too_short(tmp_path):
    call = pd.Timestamp("2024-03-18 08:00") + pd.to_timedelta(53 * LOG.index, "s")
    times = {"call_time": call, "arrived": call + pd.to_timedelta(seconds(LOG).to_numpy(), "s")}
    clocks = {name: at.strftime("%H%M%S").astype(int) for name, at in times.items()}
    found = drafted(tmp_path, PLACE.assign(date="03/18/2024", **clocks))
    assert found["median_response"] == pytest.approx(np.median(TRUE))
    assert "span only 2.9 hours" in found["warnings"][0]


def nemsis(rows):
    codes = dict(zip(EVENTS, ("01", "03", "05", "06", "13"), strict=True))
    reports = (
        f"<PatientCareReport><eResponse.05>{row['service']}</eResponse.05>"
        f"<eScene.11>{row['lat']},{row['lon']}</eScene.11>"
        + "".join(
            f"<eTimes.{n}>{row[event].isoformat()}</eTimes.{n}>" for event, n in codes.items()
        )
        + "</PatientCareReport>"
        for row in rows.to_dict("records")
    )
    return f"<EMSDataSet>{''.join(reports)}</EMSDataSet>"


def test_nemsis_transfers_are_background_work_in_a_file_for_each_report(tmp_path):
    transfer = LOG.index % 5 == 0
    late = {event: LOG[event] + HOURS * transfer.astype(int) for event in EVENTS[1:]}
    log = LOG.assign(service=np.where(transfer, 2205005, 2205001), **late)
    with zipfile.ZipFile(tmp_path / "reports.zip", "w") as archive:
        for row in range(len(log)):
            archive.writestr(f"{row:03}.xml", nemsis(log[row : row + 1]))
    STATIONS.to_csv(tmp_path / "stations.csv", index=False)
    out = tmp_path / "study.toml"
    found = ambusite.init(tmp_path / "reports.zip", stations=tmp_path / "stations.csv", out=out)
    assert found["median_response"] == pytest.approx(np.median(TRUE[~transfer]))
    assert not found["warnings"]
    assert (read_back(tmp_path).records.frame["priority"] == transfer).all()
    plain = read_inputs(load_study(out, priorities=None))
    assert 'By "eResponse.05", 20% of the reports' in plain.warnings[0]


def test_neris_is_known_by_its_names_in_a_table_and_in_json(tmp_path):
    names = "dispatch_time_call_arrival time_dispatch time_enroute_to_scene time_on_scene"
    keys = dict(zip(EVENTS, [*names.split(), "time_unit_clear"], strict=True))
    assert drafted(tmp_path, LOG.rename(columns=keys))["columns"].items() >= keys.items()
    (tmp_path / "study.toml").unlink()
    records = [
        {
            "call_arrival": row["received"],
            "point": {"type": "Point", "coordinates": [float(row["lon"]), float(row["lat"])]},
            "unit_responses": [
                {"reported_unit_id": "E1", "dispatch": row["assigned"], "on_scene": row["clear"]},
                {
                    "reported_unit_id": "W1",
                    "dispatch": row["assigned"],
                    "on_scene": row["on_scene"],
                },
            ],
        }
        for row in LOG.astype(str).to_dict("records")
    ]
    assert drafted(tmp_path, records)["columns"]["assigned"] == "unit_responses.dispatch"
    assert_true_times(tmp_path)


@pytest.mark.parametrize("form", ["socrata", "east first", "north first"])
def test_a_place_may_be_held_in_a_list(tmp_path, form):
    rows = ENDS.astype({"received": str, "on_scene": str}).to_numpy().tolist()
    columns = [{"name": "Spot"}, {"name": "received"}, {"name": "arrived"}]
    data = [[[lat, lon][:: -1 if form == "east first" else 1], *times] for lat, lon, *times in rows]
    if form == "socrata":
        columns[0]["subColumnTypes"] = ["human_address", "latitude", "longitude"]
        data = [[["1 Main St", *map(str, place)], *times] for place, *times in data]
    (tmp_path / "rows").write_text(
        json.dumps({"meta": {"view": {"columns": columns}}, "data": data})
    )
    STATIONS.to_csv(tmp_path / "stations.csv", index=False)
    ambusite.init(
        tmp_path / "rows", stations=tmp_path / "stations.csv", out=tmp_path / "study.toml"
    )
    assert_true_times(tmp_path)


def in_files(folder, *parts):
    STATIONS.to_csv(folder / "stations.csv", index=False)
    files = [folder / f"{number}.csv" for number in range(len(parts))]
    for part, file in zip(parts, files, strict=True):
        part.assign(incident=np.arange(len(part))).to_csv(file, index=False)
    ambusite.init(files, stations=folder / "stations.csv", out=folder / "study.toml")
    return read_back(folder)


@pytest.mark.parametrize("columns", [list(LOG), list(ENDS)], ids=["with units", "without"])
@pytest.mark.parametrize("start", [2, 80])
def test_calls_in_overlapping_exports_count_once_whatever_their_ids(tmp_path, columns, start):
    quality = in_files(tmp_path, LOG[columns][:120], LOG[columns][start:]).records.quality
    assert (quality.incidents, quality.dropped) == (200, {"repeats another row": 120 - start})


@pytest.mark.parametrize(
    "first", [LOG[:5].assign(lat=None, lon=None), LOG[:5].drop(columns=["lat", "lon"])]
)
def test_one_file_without_places_does_not_stop_the_others(tmp_path, first):
    inputs = in_files(tmp_path, first, LOG[5:])
    assert inputs.records.frame["lat"].isna().tolist() == [True] * 5 + [False] * 195
    assert "0.csv has no places" in inputs.warnings[0]


@pytest.mark.parametrize("events", [EVENTS, ["assigned", "on_scene", "clear"]])
def test_a_clock_of_whole_minutes_gives_the_model_that_seconds_give(tmp_path, events):
    log = make_log(np.random.default_rng(2), 1500)
    log["assigned"] = log["received"] + (log["assigned"] - log["received"]) // 4
    figures = []
    for grain in ("s", "min"):
        times = {event: log[event].dt.floor(grain) for event in events}
        service = ambusite.fit(
            write_study(tmp_path, log[["lat", "lon", "unit"]].assign(**times)), jobs=1
        )
        figures.append(service.evaluate(service.today)[["mean", "p90"]].to_numpy())
    assert (np.abs(figures[1] / figures[0] - 1) < [0.007, 0.016]).all()


def on_grid(frame, crs="EPSG:26915"):
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(
        frame["lon"], frame["lat"]
    )
    return frame.drop(columns=["lat", "lon"]).assign(Easting=x, Northing=y)


@pytest.mark.slow
@pytest.mark.parametrize("known", ["paired degrees", "stations", "roads", "calls"])
def test_a_coordinate_system_is_found_from_other_places(tmp_path, known):
    export, stations, options = on_grid(ENDS), STATIONS, {}
    if known == "paired degrees":
        export = export.assign(Latitude=PLACE["lat"][::3], Longitude=PLACE["lon"][::3])
    if known == "roads":
        lines = [([(-7, y), (0, y), (7, y)], {}) for y in (-3, 0, 3)] + [
            ([(0, -3), (0, 0), (0, 3)], {})
        ]
        (tmp_path / "roads.json").write_text(layer(*lines))
        stations, options = on_grid(STATIONS), {"roads": tmp_path / "roads.json"}
    if known == "calls":
        export, stations = ENDS, on_grid(STATIONS)
    found = drafted(tmp_path, export, stations, **options)
    assert "UTM zone 15N" in " ".join(found["notes" if known == "paired degrees" else "warnings"])
    assert_true_times(tmp_path)
    np.testing.assert_allclose(
        read_back(tmp_path).stations.degrees, STATIONS[["lat", "lon"]], atol=2e-5
    )


def test_a_coordinate_system_is_looked_up_by_name():
    xy = np.array([[530_000.0, 180_000.0]] * 2)
    np.testing.assert_array_equal(
        to_degrees(xy, "british national grid"), to_degrees(xy, "EPSG:27700")
    )
    with pytest.raises(InputError, match=r"Several.*EPSG:26997 \(NAD83 / Missouri Central\)"):
        to_degrees(xy, "Missouri Central")


def listed(folder, stations):
    study = write_study(folder, LOG)
    stations.to_csv(folder / "stations.csv", index=False)
    return study


@pytest.mark.parametrize(
    "marks",
    [
        {"Status": ["Open", "Open", "Closed 2014"]},
        {"year closed": [None, None, 2014]},
        {"active": ["Y", "Y", "N"]},
        {"Facility Type": ["Station", "Station", "Training Academy"]},
        {"name": ["West", "East", "Elm (former)"]},
    ],
)
def test_rows_that_are_no_working_stations_are_left_out_by_name(tmp_path, marks):
    old = pd.DataFrame({"name": ["Elm"]})  # It has no place either.
    study = listed(tmp_path, pd.concat([STATIONS, old]).assign(**marks))
    service = ambusite.fit(study, jobs=1)
    assert service.today.stations["name"].tolist() == ["West", "East"]
    assert "are left out: Elm" in service.inputs.warnings[0]
    assert not service.plan(tmp_path / "stations.csv").changes()


def test_a_station_with_a_date_of_closing_has_no_unit_on_duty(tmp_path):
    old = pd.DataFrame({"name": ["Elm"], "lat": 45.0, "lon": -93.0, "date_closed": "2019-06-30"})
    found = ambusite.calibrate(listed(tmp_path, pd.concat([STATIONS, old])), jobs=1)
    assert any("Elm closed on 2019-06-30" in warning for warning in found["warnings"])
    assert found["history"]["verdict"] == "sound" and not found["history"]["unchecked_stations"]


def test_every_bad_row_of_a_list_is_reported_at_once(tmp_path):
    bad = pd.DataFrame(
        {"name": ["Pier", "Airport"], "units": ["1", "two"], "unit_hours": ["9-5", ""]}
    )
    with pytest.raises(InputError, match=r'Pier.*Airport.*row 5 has "two".*row 4 has "9-5"'):
        read_inputs(listed(tmp_path, pd.concat([STATIONS, bad])))


def test_a_number_can_be_a_name(tmp_path):
    places = pd.concat([STATIONS] * 2)[["lat", "lon"]]
    stations = places.reset_index(drop=True).add([0, 0, 0.01, 0.01], axis=0)
    stations.insert(0, "HUS", ["07", "12", "03", "21"])
    assert read_inputs(listed(tmp_path, stations)).stations.names == ("07", "12", "03", "21")


def test_init_claims_no_stations_that_it_did_not_write(tmp_path):
    found = drafted(
        tmp_path, ENDS.assign(**{"Station Lat": 4500001, "Station Lon": -9300001}), None
    )
    assert not any("Derived" in note for note in found["notes"])
    assert "decimal point" in found["warnings"][0] and not list(tmp_path.glob("*stations*"))


def test_a_shapefile_is_read_in_the_encoding_that_is_given(tmp_path):
    point, names = shapely.to_wkb([shapely.Point(19.4, 51.8)]), np.array(["Ba\u0142uty"], object)
    shape = {"geometry_type": "Point", "crs": "EPSG:4326", "encoding": "cp1250"}
    pyogrio.raw.write(tmp_path / "list.shp", point, [names], ["name"], **shape)
    (tmp_path / "list.cpg").unlink()
    assert (
        read_table(tmp_path / "list.shp", ReadOptions(encoding="cp1250")).raw("name")[1] == names[0]
    )


def with_second_units(log=LOG):
    """Every third incident has another unit, which is listed first and arrives later."""
    later = log[::3].assign(unit="X9", on_scene=log["on_scene"] + pd.Timedelta(minutes=4))
    return pd.concat([later, log]).sort_index(kind="stable")


def test_a_number_for_each_row_is_not_taken_for_the_incidents(tmp_path):
    log = with_second_units()
    found = drafted(tmp_path, log.assign(response_no=np.arange(len(log)), incident=log.index))
    assert found["columns"]["incident"] == "incident"
    assert_true_times(tmp_path)
    by_hand = tmp_path / "study.toml"
    by_hand.write_text(by_hand.read_text().replace('= "incident"', '= "response_no"'))
    assert 'differ in "response_no"' in read_back(tmp_path).warnings[0]


def test_a_report_may_describe_an_incident_only_on_its_first_row(tmp_path):
    log = with_second_units().reset_index(names="incident")
    further = log["incident"].duplicated()
    blank = {name: log[name].mask(further) for name in ("incident", "received", "lat", "lon")}
    drafted(tmp_path, log.assign(**blank))
    assert_true_times(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [["unit"], []], ids=["with units", "without"])
@pytest.mark.parametrize(
    "changes",
    [
        {"lat": LOG["lat"].round(3), "lon": LOG["lon"].round(3)},
        {"lat": np.nan, "lon": np.nan},
        {"clear": LOG["clear"] + pd.Timedelta(minutes=1)},
        {event: LOG[event].dt.floor("min") for event in EVENTS},
    ],
    ids=["rounded places", "no places", "a corrected stamp", "no seconds"],
)
def test_overlapping_exports_may_differ_in_their_detail(tmp_path, changes, unit):
    columns = [*unit, "lat", "lon", *EVENTS]
    records = in_files(tmp_path, LOG[columns][:120], LOG.assign(**changes)[columns][80:]).records
    assert records.quality.incidents == 200
    assert records.quality.dropped == {"repeats another row": 40}
    kept = records.frame[:120]
    np.testing.assert_allclose(kept["on_scene"] - kept["received"], TRUE[:120], atol=1e-4)
    np.testing.assert_allclose(kept[["lat", "lon"]], PLACE[:120])


def test_a_file_for_each_kind_of_unit_keeps_both_units(tmp_path):
    records = in_files(tmp_path, LOG, LOG.assign(unit="X9")).records
    assert "repeats another row" not in records.quality.dropped


LOST = LOG.index % 8 == 0


@pytest.mark.parametrize(
    "arrival",
    [
        {"on_scene": LOG["on_scene"].dt.strftime("%H:%M:%S").mask(LOST, "00:00:00")},
        {"on_scene": LOG["on_scene"].mask(LOST, LOG["received"].dt.normalize())},
        {"response_seconds": seconds(LOG).mask(LOST, 9999)},
        {"response_seconds": seconds(LOG).mask(LOST, 0)},
    ],
    ids=["midnight", "the call's date", "nines", "zero"],
)
def test_what_stands_for_no_time_is_no_response(tmp_path, arrival):
    found = drafted(tmp_path, PLACE.assign(received=LOG["received"], **arrival))
    assert found["median_response"] == pytest.approx(np.median(TRUE[~LOST]))


def test_a_twelve_hour_clock_needs_am_and_pm(tmp_path):
    times = {event: LOG[event].dt.strftime("%Y-%m-%d %I:%M:%S") for event in EVENTS}
    with pytest.raises(InputError, match="AM and PM"):
        read_inputs(write_study(tmp_path, LOG.assign(**times)))


def test_a_column_that_is_named_for_gmt_is_in_utc(tmp_path):
    export = PLACE.assign(received=LOG["received"], arrived_gmt=LOG["on_scene"] + 5 * HOURS)
    drafted(tmp_path, export, timezone="America/Chicago")
    assert_true_times(tmp_path)


@pytest.mark.parametrize(
    "spans",
    [
        {"response_time": (seconds(LOG) // 60 + seconds(LOG) % 60 / 100).round(2)},
        {"response_seconds": seconds(LOG), "response_minutes": np.ceil(TRUE)},
        {"response_seconds": seconds(LOG), "area_p90_response_seconds": 600 + LOG.index % 9},
    ],
    ids=["a point for a colon", "a rounded copy", "a statistic"],
)
def test_the_response_is_the_calls_own_to_the_second(tmp_path, spans):
    drafted(tmp_path, PLACE.assign(received=LOG["received"], **spans))
    assert_true_times(tmp_path)


def test_of_two_durations_that_are_named_as_the_response_neither_is_chosen(tmp_path):
    spans = {"response_seconds": seconds(LOG), "total_response_seconds": seconds(LOG, end="clear")}
    found = drafted(tmp_path, PLACE.assign(received=LOG["received"], **spans))
    assert "on_scene" not in found["columns"]
    assert f'{np.median(TRUE):.2f} min by "response_seconds"' in found["warnings"][0]


@pytest.mark.parametrize(
    "names",
    [
        {"received": "Response_Date"},
        {"received": "Call Arrival Time", "on_scene": "Unit Arrival Time"},
        {"received": "Created", "assigned": "Received by Unit"},
        {event: f"responding_units.{event}" for event in EVENTS[1:]},
    ],
)
def test_a_name_that_has_another_events_word_is_judged_by_its_place(tmp_path, names):
    found = drafted(tmp_path, LOG.rename(columns=names))
    assert [found["columns"][event] for event in EVENTS] == [names.get(e, e) for e in EVENTS]
    assert not found["warnings"]


@pytest.mark.parametrize(
    ("other", "warning"),
    [
        ({"rang": LOG["received"] - pd.to_timedelta(60 + LOG.index % 50, "s")}, "min earlier"),
        ({"unit2_on_scene": LOG["on_scene"][::3] - pd.Timedelta(seconds=30)}, "row for each unit"),
    ],
)
def test_an_unused_time_that_would_change_the_response_is_named(tmp_path, other, warning):
    (found,) = drafted(tmp_path, LOG.assign(**other))["warnings"]
    assert warning in found and f'"{next(iter(other))}"' in found


def test_events_keep_their_order_where_units_that_are_stood_down_clear_early(tmp_path):
    down = LOG.index % 5 < 2
    clear = LOG["clear"].mask(down, LOG["enroute"] + pd.Timedelta(seconds=20))
    log = LOG.assign(on_scene=LOG["on_scene"].mask(down), clear=clear)
    found = drafted(tmp_path, log[["lat", "lon", *EVENTS[::-1]]])["columns"]
    assert [found.get(event) for event in EVENTS] == EVENTS


def test_a_list_of_notes_is_not_taken_for_the_units(tmp_path):
    records = [
        row | {"notes": [{"at": row["received"]}], "units": [{"arrived": row.pop("on_scene")}]}
        for row in ENDS.astype(str).to_dict("records")
    ]
    drafted(tmp_path, records)
    assert_true_times(tmp_path)


@pytest.mark.parametrize(
    "other",
    [
        "Mortuary Services",
        "Non-Patient Care Rescue/Extrication",
        "Evaluation for Special Referral/Intake Programs",
        "Administrative Operations",
        "Our own words (2205031)",
    ],
)
def test_nemsis_knows_other_work_by_its_label_or_its_code(other):
    urgent = ["911 Response (Scene) (2205001)", "Emergency Response (Mutual Aid)"]
    table = frame_table(pd.DataFrame({"Service (eResponse.05)": [*urgent, other]}))
    assert nemsis_emergencies(table) == {"Service (eResponse.05)": urgent}


@pytest.mark.parametrize("form", ["response", "minutes", "travel", "no seconds"])
def test_a_unit_with_a_duration_of_zero_is_not_the_first_on_scene(tmp_path, form):
    log = with_second_units().reset_index(names="incident")
    spans = {
        "minutes": {"response_minutes": seconds(log) // 60},
        "travel": {"travel_seconds": seconds(log, "enroute")},
    }.get(form, {"response_seconds": seconds(log)})
    stamps = log[EVENTS[: 3 if form == "travel" else 1]]
    if form == "no seconds":
        stamps = stamps.assign(received=log["received"].dt.floor("min"))
    spans = {name: span.mask(log["unit"] == "X9", 0) for name, span in spans.items()}
    found = drafted(tmp_path, log[["incident", "unit", "lat", "lon"]].assign(**stamps, **spans))
    assert_true_times(tmp_path, TRUE // 1 if form == "minutes" else TRUE)
    assert any("is zero in 67 rows" in note for note in found["notes"])


def test_a_few_responses_in_whole_minutes_may_be_zero(tmp_path):
    minutes = (seconds(LOG) // 60).mask(LOG.index < 2, 0)
    drafted(tmp_path, PLACE.assign(received=LOG["received"].dt.floor("min"), response_min=minutes))
    assert_true_times(tmp_path, minutes)


def by_shift(hours, heading="date"):
    """Times of day, beside a date that changes so many hours after midnight."""
    date = (LOG["received"] - pd.to_timedelta(hours, "h")).dt.date
    return LOG.assign(**{heading: date}, **{e: LOG[e].dt.strftime("%H:%M:%S") for e in EVENTS})


def assert_true_days(folder):
    true = (LOG["received"] - pd.Timestamp(0)).dt.total_seconds() / 60
    np.testing.assert_allclose(read_back(folder).records.frame["received"], true, 0, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "export",
    [
        by_shift(7),
        by_shift(7.5, "Shift Date"),
        by_shift(7)[::-1],
        by_shift(7).sort_values("unit", kind="stable"),
        by_shift(6.5 + LOG.index % 2),
    ],
    ids=["in order", "named", "newest first", "by unit", "crews change at two times"],
)
def test_the_order_of_the_rows_shows_a_date_that_is_the_shifts(tmp_path, export):
    found = drafted(tmp_path, export)
    assert_true_days(tmp_path)
    assert any("changes at about 0" in note for note in found["notes"]) and not found["warnings"]


def test_a_date_that_changes_in_the_evening_is_taken_for_the_next_days_with_a_warning(tmp_path):
    (warning,) = drafted(tmp_path, by_shift(-5))["warnings"]
    assert "changes at about 19:00" in warning
    assert_true_days(tmp_path)


SHUFFLED = by_shift(0).sample(frac=1, random_state=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "export",
    [
        by_shift(0),
        SHUFFLED,
        SHUFFLED.sort_values("date", kind="stable"),
        SHUFFLED.sort_values("received"),
        SHUFFLED.sort_values(["date", "received"], ascending=[False, True]),
    ],
    ids=["in order", "shuffled", "by date alone", "by the clock", "newest day first"],
)
def test_a_date_of_the_calendar_is_kept_in_any_order(tmp_path, export):
    assert not drafted(tmp_path, export)["warnings"]
    assert_true_days(tmp_path)


def test_a_few_rows_do_not_show_a_change_of_date():
    day, minute = np.repeat(np.arange(10.0), 2), np.tile([1200.0, 300.0], 10)
    np.testing.assert_array_equal(calendar_days("date", day, minute).day, day)


def test_a_shifts_date_that_the_order_does_not_show_is_named(tmp_path):
    export = by_shift(7, "shift_date").sort_values(["shift_date", "received"])
    (warning,) = drafted(tmp_path, export)["warnings"]
    assert '"shift_date"' in warning and "a day early" in warning


def test_responses_that_neris_calls_non_emergent_are_named_with_a_remedy_that_works(tmp_path):
    cold = LOG.index % 5 == 0
    export = LOG.assign(response_mode=np.where(cold, "NON_EMERGENT", "EMERGENT"))
    (warning,) = drafted(tmp_path, export)["warnings"]
    assert 'By "response_mode", 20% of the rows' in warning
    where = warning[warning.index("where = ") : warning.index("}") + 1]
    with (tmp_path / "study.toml").open("a") as study:
        study.write(f'[[priorities]]\nname = "hot"\n{where}\n')
        study.write('[[priorities]]\nname = "cold"\nbackground = true\n')
    assert (read_back(tmp_path).records.frame["priority"] == cold).all()


@pytest.mark.parametrize("form", ["both always arrive", "the second arrives alone"])
def test_a_column_for_each_unit_is_named_if_neither_is_always_the_first(tmp_path, form):
    second, later = LOG.index % 4 == 0, LOG["on_scene"] + pd.Timedelta(minutes=3)
    full = form == "both always arrive"
    export = PLACE.assign(
        received=LOG["received"],
        unit1_on_scene=LOG["on_scene"].mask(second, later if full else pd.NaT),
        unit2_on_scene=LOG["on_scene"].where(second, later if full else pd.NaT),
    )
    warning = drafted(tmp_path, export)["warnings"][0]
    assert 'In 25% of rows "unit2_on_scene"' in warning and "a row for each unit" in warning
