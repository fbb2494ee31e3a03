"""`init` finds the right columns, or says why it cannot; it never gives another number."""

import json
import os
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import ambusite
from ambusite import InputError, load_study
from ambusite.inputs.reading import read_inputs
from tests.logs import EVENTS, HOMES, MAP, STATIONS, clock_text, make_log, minutes_read, seconds
from tests.support import ambusite_cli

LOG = make_log(np.random.default_rng(1))
PLACE, ENDS = LOG[["lat", "lon"]], LOG[["lat", "lon", "received", "on_scene"]]
TRUE = seconds(LOG).to_numpy() / 60
SEEDS = range(int(os.environ.get("AMBUSITE_FUZZ", 150)) // 6)

NAMES = {
    "received": ["received", "call_time", "CallDateTime", "Time of Call", "alarm", "create_dt"],
    "assigned": ["dispatched", "TimeAssigned", "unit notified", "dispatch_dttm"],
    "enroute": ["enroute", "Responding", "time en route", "Response DtTm"],
    "on_scene": ["arrived", "on_scene", "ArrivalTime", "at scene", "first arrival"],
    "clear": ["cleared", "in service", "available_dttm", "closed"],
}


def distractions(log, rng):
    """Codes, counts, durations and stamps whose names invite a wrong guess."""
    n, days = len(log), pd.to_timedelta(rng.uniform(1, 30, len(log)), "D")
    return {
        "call_type": rng.choice([311, 321, 322, 554, 611], n),
        "incident code": rng.integers(1, 24, n) * 100 + rng.integers(0, 60, n),
        "dispatch_code": rng.integers(100, 160, n),
        "received_by": rng.integers(1000, 1050, n),
        "alarms": rng.integers(1, 4, n),
        "crews_on_scene": rng.integers(1, 4, n),
        "units_arrived": rng.integers(1, 12, n),
        "response_level": rng.integers(1, 16, n),
        "response count": rng.integers(1, 20, n),
        "call_no": rng.integers(1, 60, n),
        "call hour": log["received"].dt.hour,
        "arrival_temperature": rng.normal(12, 6, n).round(1),
        "travel_seconds": seconds(log, "enroute"),
        "turnout time": clock_text(seconds(log, "assigned", "enroute")),
        "dispatch_response_seconds": seconds(log, end="assigned"),
        "time on scene": clock_text(seconds(log, "on_scene", "clear")),
        "enroute_minutes": (seconds(log, "enroute") / 60).round(2),
        "response target": rng.choice([480, 540], n),
        "export date": "2024-09-01",
        "record_updated": (log["received"] + days).dt.floor("s"),
        "report written": (log["received"] + days / 2).dt.floor("s"),
        "patient dob": (log["received"] - 400 * days).dt.date,
        "psap_time": log["received"].where(rng.random(n) < 0.1) - pd.Timedelta(seconds=40),
        "SecondPump_AttendanceTime": (seconds(log) + 90).where(rng.random(n) < 0.7),
        "report_time": log["received"] - pd.Timedelta(days=2, seconds=30),
        "second unit arrived": log["on_scene"].where(rng.random(n) < 0.2) + pd.Timedelta(minutes=3),
    }


def misleading(log, true_start, rng):
    """Labels, ids and copies that read as times."""
    start, scene = log[true_start], log["on_scene"]
    serial = start.groupby(start.dt.date).cumcount() * 37 + rng.integers(1, 30, len(log))
    hours = pd.Timedelta(hours=rng.choice([-8, -5, 1, 2, 5, 10]))
    summer = pd.to_timedelta((start > start.median()) * 1, "h")
    return {
        "Hour of Day": start.dt.strftime("%H:00"),
        "time bucket": start.dt.floor(str(rng.choice(["15min", "30min", "h"]))),
        "call period": start.dt.round("h"),
        "logged": start.dt.floor("min"),
        "job": start.dt.strftime("%y%j").astype(int) * 10_000 + serial,
        "cad_ref": 1_700_000_000 + np.cumsum(rng.integers(1, 9000, len(log))),
        "sequence": start.dt.strftime("%Y%m%d").astype(int) * 10_000 + serial % 60,
        "stamp": start + hours,
        "sys time": start + hours + summer,
        "call_time_gmt": start + hours,
        "arrived_utc": scene + hours,
        "sync": scene + hours + summer,
    }


def generated_export(rng):
    """An export in a random form, its true response times in minutes, and its calls' times."""
    log = make_log(rng, rng.choice([80, 200]))
    events = [e for e in EVENTS if e in ("received", "on_scene") or rng.random() < 0.6]
    if "assigned" in events and rng.random() < 0.15:
        events.remove("received")
    true, unnamed = seconds(log, events[0]), rng.random() < 0.2
    names = {e: f"T{n}" if unnamed else rng.choice(NAMES[e]) for n, e in enumerate(events)}
    spelling = rng.choice(["%Y-%m-%d %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%H:%M:%S", "%m%d%Y%H%M%S"])
    columns = {names[event]: log[event].dt.strftime(str(spelling)) for event in events}
    if spelling == "%H:%M:%S":
        columns["date"] = log[events[0]].dt.date
    others, traps = distractions(log, rng), misleading(log, events[0], rng)
    durations = {"response time": clock_text(true), "response_seconds": true, "Response": true / 60}
    if rng.random() < 0.5:
        name = rng.choice(list(durations))
        columns[name] = pd.Series(durations[name])
        if rng.random() < 0.5:
            del columns[names["on_scene"]]
    elif rng.random() < 0.05:
        del columns[names["on_scene"]]  # So that nothing gives the answer.
    if names["on_scene"] not in columns:
        del traps["arrived_utc"], traps["sync"]
    later = [name for name in columns if name not in (names[events[0]], "date")]
    if len(log) > 80 and rng.random() < 0.3:
        sent = rng.random(len(log)) < 0.42
        columns |= {name: columns[name].where(sent) for name in later}
        traps, true = (
            {k: v for k, v in traps.items() if k not in ("arrived_utc", "sync")},
            true[sent],
        )
    columns |= {name: others[name] for name in rng.choice(list(others), 7, replace=False)}
    columns |= {name: traps[name] for name in rng.choice(list(traps), 2, replace=False)}
    export = log[["lat", "lon"]].assign(**columns)
    export = export[rng.permutation(export.columns)]
    stamps = [name for name in later if name in names.values()]
    nested = stamps and not unnamed and rng.random() < 0.2
    return with_units(export, stamps) if nested else export, true.to_numpy() / 60, log[events[0]]


def with_units(export, stamps):
    """Records that list their units. A third of the incidents also have one that never arrived."""
    rows = json.loads(export.astype(str).where(export.notna()).to_json(orient="records"))
    for number, row in enumerate(rows):
        unit = {"unit": "W1"} | {name: row.pop(name) for name in stamps}
        row["units"] = [{"unit": "E2"}] * (number % 3 == 0) + [unit]
    return rows


def drafted(folder, export, stations=STATIONS, **options):
    if isinstance(export, list):
        (folder / "calls.csv").write_text(json.dumps(export))
    else:
        export.to_csv(folder / "calls.csv", index=False)
    if stations is not None:
        stations.to_csv(folder / "stations.csv", index=False)
        options["stations"] = folder / "stations.csv"
    found = ambusite.init(folder / "calls.csv", out=folder / "study.toml", **options)
    return found | {"columns": {key: guess["column"] for key, guess in found["guessed"].items()}}


def is_refused(folder, seed):
    """Check that an export gives its true figures, or else a refusal that names the cause."""
    export, true, times = generated_export(np.random.default_rng(seed))
    found = drafted(folder, export)
    try:
        records = read_inputs(load_study(folder / "study.toml")).records
    except InputError:
        assert re.search("arrival|time of the call", " ".join(found["warnings"])), found["warnings"]
        return True
    calls = records.frame.query("first")
    minutes = (calls["on_scene"] - calls["received"]).dropna()
    figures = np.quantile(minutes, [0.5, 0.9]), np.quantile(true, [0.5, 0.9])
    np.testing.assert_allclose(*figures, atol=0.01, err_msg=str(found["columns"]))
    days = np.ptp(calls["received"]) / 1440, np.ptp(times) / pd.Timedelta(days=1)
    assert len(calls) / days[0] == pytest.approx(len(times) / days[1], rel=0.001), found["columns"]
    return False


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_any_export_gives_its_true_times_and_rate_or_a_refusal_with_the_cause(tmp_path, seed):
    is_refused(tmp_path, seed)


@pytest.mark.slow
def test_at_most_one_export_in_ten_is_refused(tmp_path_factory):
    seeds = range(SEEDS.stop, 6 * SEEDS.stop)
    assert np.mean([is_refused(tmp_path_factory.mktemp("log"), seed) for seed in seeds]) <= 0.1


WHEN = LOG["received"].dt
CLOCKS = {"call time": WHEN.time, "arrived": LOG["on_scene"].dt.time}
EXPORTS = {
    "a count named for the scene": ENDS.assign(crews_on_scene=1 + LOG.index % 3)[
        ["crews_on_scene", *ENDS]
    ],
    "a duration beside the stamps": ENDS.assign(**{"response time": clock_text(seconds(LOG))}),
    "only a duration": ENDS.drop(columns="on_scene").assign(response_time=clock_text(seconds(LOG))),
    "only seconds": ENDS.drop(columns="on_scene").assign(response_seconds=seconds(LOG)),
    "the export's date first": PLACE.assign(printed="2024-09-01", day=WHEN.date, **CLOCKS),
    "a split date": PLACE.assign(day=WHEN.day, month=WHEN.month_name(), year=WHEN.year, **CLOCKS),
    "a split date and time": PLACE.assign(
        **{
            f"call_{p}": getattr(WHEN, p)
            for p in ("year", "month", "day", "hour", "minute", "second")
        },
        arrived=LOG["on_scene"],
    ),
    "a sparse first stamp": PLACE.assign(
        **{
            "eTimes.01": LOG["received"][::8],
            "eTimes.02": LOG["received"],
            "eTimes.06": LOG["on_scene"],
        }
    ),
    "a copy in UTC": ENDS.assign(
        **{f"{e}_utc": LOG[e] + pd.Timedelta(hours=5) for e in ("received", "on_scene")}
    ),
    "places with other names": ENDS.rename(columns={"lat": "north", "lon": "east"}),
    "a blank first heading": ENDS.reset_index(names=""),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPORTS)
def test_each_kind_of_export_gives_the_true_times(tmp_path, name):
    found = drafted(tmp_path, EXPORTS[name])
    frame = read_inputs(load_study(tmp_path / "study.toml")).records.frame
    np.testing.assert_allclose(frame["on_scene"] - frame["received"], TRUE, atol=1e-4)
    np.testing.assert_allclose(
        np.diff(frame["received"]), np.diff(LOG["received"]) / np.timedelta64(1, "m"), atol=1e-4
    )
    np.testing.assert_allclose(frame[["lat", "lon"]], PLACE)
    assert found["median_response"] == pytest.approx(np.median(TRUE), abs=1e-4)
    assert not found["warnings"]


def test_a_code_is_no_time_and_a_log_that_starts_at_dispatch_says_so(tmp_path):
    export = PLACE.assign(
        call_type=311 + LOG.index % 3, dispatched=LOG["assigned"], arrived=LOG["on_scene"]
    )
    assert "received" not in drafted(tmp_path, export)["columns"]
    found = ambusite.calibrate(tmp_path / "study.toml")
    p90 = np.quantile(seconds(LOG, "assigned") / 60, 0.9)
    assert found["history"]["observed_p90"] == pytest.approx(p90, abs=0.01)
    assert found["history"]["simulated_p90"] == pytest.approx(p90, rel=0.08)
    assert any('start at "dispatched"' in note for note in found["assumptions"])


@pytest.mark.parametrize("stations", [STATIONS, None], ids=["with stations", "without"])
def test_of_unnamed_stamps_only_the_drive_grows_with_distance(tmp_path, stations):
    entered = LOG["assigned"] - pd.Timedelta(seconds=5)
    stamps = [LOG["received"], entered, *(LOG[event] for event in EVENTS[1:])]
    export = PLACE.assign(
        **{name: stamps[n] for name, n in zip("abcdef", (3, 0, 5, 1, 4, 2), strict=True)}
    )
    found = drafted(tmp_path, export, stations)["columns"]
    assert [found[event] for event in EVENTS] == list("bfaec")


def test_unnamed_stamps_that_ignore_distance_are_not_guessed(tmp_path, rng):
    found = drafted(
        tmp_path,
        PLACE.assign(
            a=LOG["received"],
            b=LOG["received"] + pd.to_timedelta(rng.permutation(seconds(LOG)), "s"),
        ),
    )
    assert "on_scene" not in found["columns"] and '"b" is the arrival' in found["warnings"][0]


@pytest.mark.slow
def test_the_command_shows_rows_as_it_understood_them(tmp_path):
    LOG.to_csv(tmp_path / "calls.csv", index=False)
    shown = ambusite_cli(
        "init", "calls.csv", cwd=tmp_path, env=os.environ | {"COLUMNS": "120"}
    ).stdout
    assert str(LOG["received"][0]) in shown and f"{TRUE[0]:.2f}" in shown
    assert f"median response takes {np.median(TRUE):.1f} min" in shown
    assert str(LOG["received"][0]) not in (tmp_path / "study.toml").read_text()


@pytest.mark.parametrize("listed", ["unit_ids", "name", "station_no"])
def test_the_column_that_says_who_went_is_found_by_its_values(tmp_path, listed):
    stations = STATIONS.assign(station_no=[2, 1])
    home = (LOG["unit"].str[0] == "E").astype(int)
    who = LOG["unit"] if listed == "unit_ids" else stations[listed][home].to_numpy()
    export = ENDS.assign(level=1 + LOG.index % 2, sent=who)
    assert drafted(tmp_path, export, stations)["columns"]["unit"] == "sent"
    frame = read_inputs(load_study(tmp_path / "study.toml")).records.frame
    assert frame["station"].tolist() == home.tolist()


def test_a_long_name_is_no_longitude(tmp_path):
    home = STATIONS.loc[(LOG["unit"].str[0] == "E").astype(int)].reset_index()
    export = LOG.assign(
        **{"Post long name": home["name"], "Post lat": home["lat"], "Post lon": home["lon"]}
    )
    drafted(tmp_path, export, None)
    stations = read_inputs(load_study(tmp_path / "study.toml")).stations
    assert sorted(stations.names) == ["East", "West"]
    np.testing.assert_allclose(
        np.sort(stations.degrees, axis=0), np.sort(STATIONS[["lat", "lon"]], axis=0), atol=1e-4
    )


def test_bases_are_inferred_from_units_and_marked_so(tmp_path):
    found = drafted(tmp_path, LOG.rename(columns={"unit": "PrimaryUnit"}), None)
    stations = read_inputs(load_study(tmp_path / "study.toml")).stations
    assert stations.names == ("Inferred base of E1 and E2", "Inferred base of W1 and W2")
    assert np.linalg.norm(MAP.to_km(stations.degrees) - HOMES[::-1], axis=1).max() < 0.3
    assert stations.units.tolist() == [2, 2] and "inferred" in found["warnings"][0]


def test_projected_stations_get_the_logs_system(tmp_path):
    def mercator(frame):
        lat, lon = np.radians(frame[["lat", "lon"]].to_numpy().T)
        xy = {"X": 6378137 * lon, "Y": 6378137 * np.arctanh(np.sin(lat))}
        return frame.drop(columns=["lat", "lon"]).assign(**xy)

    drafted(tmp_path, mercator(ENDS), mercator(STATIONS), crs="EPSG:3857")
    service = ambusite.fit(tmp_path / "study.toml")
    np.testing.assert_allclose(service.today.stations[["lat", "lon"]], STATIONS[["lat", "lon"]])
    assert not service.plan(tmp_path / "stations.csv").changes()


@pytest.mark.parametrize("order", [1, -1])
def test_tables_of_units_and_of_places_are_joined_in_either_order(tmp_path, order):
    ids = 1000 + LOG.index
    units = LOG[["unit", "assigned", "on_scene"]].assign(**{"Incident No": ids})
    later = units[::3].assign(unit="X9", on_scene=units["on_scene"] + pd.Timedelta(minutes=4))
    pd.concat([units, later]).to_csv(tmp_path / "units.csv", index=False)
    places = LOG[["lat", "lon", "received"]].assign(incident_id=[f"00{n}" for n in ids])
    places[::-1].to_csv(tmp_path / "incidents.csv", index=False)
    STATIONS.to_csv(tmp_path / "stations.csv", index=False)
    files = [tmp_path / "units.csv", tmp_path / "incidents.csv"][::order]
    ambusite.init(files, stations=tmp_path / "stations.csv", out=tmp_path / "study.toml")
    frame = read_inputs(load_study(tmp_path / "study.toml")).records.frame.query("first")
    np.testing.assert_allclose(frame["on_scene"] - frame["received"], TRUE, atol=1e-4)
    np.testing.assert_allclose(frame[["lat", "lon"]], PLACE)


def test_a_zone_asks_for_its_file_and_runs_with_one(tmp_path):
    export = ENDS.drop(columns=["lat", "lon"]).assign(
        ZIP=np.where(LOG["lon"] < -93, "00501", "00502")
    )
    assert "--zones" in drafted(tmp_path, export)["warnings"][0]
    with pytest.raises(InputError, match=r'"ZIP".*\[zones\] file'):
        ambusite.calibrate(tmp_path / "study.toml")
    (tmp_path / "study.toml").unlink()
    STATIONS[["lat", "lon"]].assign(code=[501, 502]).to_csv(tmp_path / "zips.csv", index=False)
    drafted(tmp_path, export, zones=tmp_path / "zips.csv")
    found = ambusite.calibrate(tmp_path / "study.toml")
    assert found["history"]["observed_p90"] == pytest.approx(np.quantile(TRUE, 0.9), abs=0.01)
    assert found["geography"]["zoned_share"] == 1
    assert any("placed only by zone" in warning for warning in found["warnings"])


def test_nested_json_in_an_archive(tmp_path):
    records = [
        {
            "times": {"received": row["received"], "arrived": row["on_scene"]},
            "location": {"latitude": row["lat"], "longitude": row["lon"]},
        }
        for row in ENDS.astype(str).to_dict("records")
    ]
    with zipfile.ZipFile(tmp_path / "download", "w") as archive:
        archive.writestr("data/rows", json.dumps({"result": {"records": records}}))
    STATIONS.to_csv(tmp_path / "stations.csv", index=False)
    ambusite.init(
        tmp_path / "download", stations=tmp_path / "stations.csv", out=tmp_path / "s.toml"
    )
    np.testing.assert_allclose(minutes_read(load_study(tmp_path / "s.toml")), TRUE, atol=1e-4)
