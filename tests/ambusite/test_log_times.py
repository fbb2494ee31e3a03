"""Durations, spellings and clocks in a log, and the rows that a study picks from it."""

import numpy as np
import pandas as pd
import pytest

import ambusite
from ambusite import InputError
from ambusite.inputs.reading import read_inputs
from tests.logs import EVENTS, clock_text, make_log, minutes_read, seconds, write_study

LOG = make_log(np.random.default_rng(2))
TRUE = seconds(LOG)


@pytest.mark.parametrize(
    "written",
    [
        TRUE,
        TRUE / 60,
        TRUE / 86_400,
        clock_text(TRUE),
        [text[3:] for text in clock_text(TRUE)],
        pd.to_timedelta(TRUE, "s"),
        [f"PT{s // 60}M{s % 60}S" for s in TRUE],
        [f"{s // 60} min {s % 60} sec" for s in TRUE],
    ],
    ids=lambda written: str(written[0]),
)
def test_a_duration_in_any_spelling_stands_for_the_arrival(tmp_path, written):
    study = write_study(tmp_path, LOG.assign(on_scene=written))
    np.testing.assert_allclose(minutes_read(study), TRUE / 60, atol=1e-4)
    assert any("from the call to arrival" in note for note in read_inputs(study).assumptions)


def test_every_stamp_but_one_can_be_a_duration(tmp_path):
    steps = {
        "received": seconds(LOG, "received", "assigned"),
        "enroute": seconds(LOG, "assigned", "enroute"),
        "on_scene": seconds(LOG, "enroute", "on_scene") * 1000,
        "clear": seconds(LOG, "on_scene", "clear") / 60,
    }
    durations = {"on_scene": {"unit": "milliseconds", "since": "enroute"}}
    found = read_inputs(write_study(tmp_path, LOG.assign(**steps), calls={"durations": durations}))
    expected = read_inputs(write_study(tmp_path, LOG))
    np.testing.assert_allclose(
        found.records.frame[EVENTS], expected.records.frame[EVENTS], rtol=0, atol=1e-4
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"on_scene": LOG["on_scene"] + pd.Timedelta(hours=17)},
            '"received" to "on_scene".*17 hours',
        ),
        (
            {"on_scene": LOG["on_scene"] + pd.Timedelta(hours=1)},
            '"received" to "on_scene".*quickest',
        ),
        ({"on_scene": LOG["received"], "received": LOG["on_scene"]}, "100% of units arrive before"),
        (
            {"on_scene": LOG["received"] + pd.Timedelta(seconds=9)},
            "median response takes 9 seconds",
        ),
        ({"on_scene": 1 + LOG.index % 3}, '"on_scene".*a code or a count'),
        ({"received": 311 + LOG.index % 3}, '"received".*a code or a count'),
        ({"on_scene": 60 + LOG.index % 40}, "give its unit"),
    ],
)
def test_what_cannot_be_a_response_time_stops_the_run(tmp_path, changes, words):
    log = LOG[["lat", "lon", "received", "on_scene"]].assign(**changes)
    with pytest.raises(InputError, match=words):
        ambusite.calibrate(write_study(tmp_path, log))


@pytest.mark.parametrize("spelling", ["%m%d%Y%H%M%S", "%d%m%Y%H%M%S", "%Y%m%d%H%M%S"])
def test_dates_run_together_even_without_their_leading_zero(tmp_path, spelling):
    log = LOG.assign(**{e: LOG[e].dt.strftime(spelling).astype("int64") for e in EVENTS})
    found = read_inputs(write_study(tmp_path, log)).records.frame["received"]
    np.testing.assert_allclose(
        found, (LOG["received"] - pd.Timestamp(0)).dt.total_seconds() / 60, rtol=0, atol=1e-4
    )


def test_stamps_after_midnight_that_keep_the_calls_date_roll_over(tmp_path):
    date = LOG["received"].dt.normalize()
    log = LOG.assign(**{e: date + (LOG[e] - LOG[e].dt.normalize()) for e in EVENTS})
    assert (log["clear"] < log["received"]).sum() > 3
    np.testing.assert_allclose(
        minutes_read(write_study(tmp_path, log), end="clear"),
        seconds(LOG, end="clear") / 60,
        atol=1e-4,
    )


@pytest.mark.parametrize(
    "zone", ["Europe/London", "Australia/Sydney", "Asia/Kolkata", "Asia/Shanghai"]
)
def test_the_abbreviations_of_the_studys_time_zone(tmp_path, zone):
    utc = {e: (LOG[e] - pd.Timedelta(days=20)).dt.tz_localize("UTC") for e in EVENTS}
    log = LOG.assign(
        **{e: utc[e].dt.tz_convert(zone).dt.strftime("%d %b %Y %H:%M:%S %Z") for e in EVENTS}
    )
    found = read_inputs(write_study(tmp_path, log, calls={"timezone": zone})).records.frame
    expected = (utc["on_scene"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds() / 60
    np.testing.assert_allclose(found["on_scene"], expected, rtol=0, atol=1e-4)


def test_an_unknown_abbreviation_is_not_passed_over(tmp_path):
    zones = np.where(LOG.index < 30, " IST", " GMT")
    with pytest.raises(InputError, match=r"IST.*timezone"):
        read_inputs(write_study(tmp_path, LOG.assign(received=LOG["received"].astype(str) + zones)))


KINDS = np.array(["Cardiac arrest", "CARDIAC\u00a0pain", "Transfer (routine)", "Sick?", "Sicko"])
TYPED = LOG.assign(type=KINDS[LOG.index % 5])


@pytest.mark.parametrize(
    ("rules", "kinds"),
    [
        ({"keep": {"type": "cardiac *"}}, [0, 1]),
        ({"drop": {"type": ["*transfer*", "cardiac pain"]}}, [0, 3, 4]),
        ({"keep": {"type": "Sick?"}}, [3]),
        ({"keep": {"type": "?ick?"}, "drop": {"type": "sicko"}}, [3]),
    ],
)
def test_keep_and_drop_take_patterns_and_count_what_they_leave_out(tmp_path, rules, kinds):
    records = read_inputs(write_study(tmp_path, TYPED, calls=rules)).records
    assert set((records.frame["row"] - 2) % 5) == set(kinds)
    assert sum(records.quality.dropped.values()) == 200 - 40 * len(kinds)


def test_priorities_take_patterns_and_a_value_that_matches_nothing_is_noted(tmp_path):
    priorities = [{"name": "heart", "where": {"type": "cardiac*"}}, {"name": "other"}]
    inputs = read_inputs(
        write_study(tmp_path, TYPED, priorities=priorities, calls={"drop": {"type": "trnsfer*"}})
    )
    assert inputs.records.frame["priority"].tolist() == (LOG.index % 5 > 1).astype(int).tolist()
    assert any('"trnsfer*", which no row has' in note for note in inputs.assumptions)


def test_two_vehicles_with_the_same_times_are_no_copies(tmp_path):
    log = pd.concat([LOG.assign(kind=kind) for kind in "EA"]).drop(columns="unit")
    vehicles = [{"name": "engine", "values": "E"}, {"name": "ambulance", "values": "A"}]
    study = write_study(tmp_path, log, vehicles=vehicles, calls={"columns": {"vehicle": "kind"}})
    stations = pd.read_csv(tmp_path / "stations.csv").assign(units_engine=1, units_ambulance=1)
    stations.to_csv(tmp_path / "stations.csv", index=False)
    assert np.bincount(read_inputs(study).records.frame["vehicle"]).tolist() == [200, 200]


def test_a_row_with_no_place_is_counted_once(tmp_path):
    log = LOG.drop(columns="unit").assign(lat=LOG["lat"].where(LOG.index >= 5))
    partly = ambusite.calibrate(write_study(tmp_path, log))["calls"]["partly_used"]
    assert [n for reason, n in partly.items() if "place" in reason or "station" in reason] == [5]


def test_a_joined_table_counts_what_it_lacks_and_refuses_two_rows_for_an_incident(tmp_path):
    log, places = LOG.drop(columns=["lat", "lon"]).assign(id=LOG.index), LOG[["lat", "lon"]]
    columns = {"incident": "id", "lat": "lat", "lon": "lon"}
    study = write_study(
        tmp_path, log[2:], calls={"join": {"file": "places.csv"}, "columns": columns}
    )
    places[:-7].to_csv(tmp_path / "places.csv", index_label="id")
    inputs = read_inputs(study)
    assert inputs.records.frame["x"].isna().sum() == 7
    assert any("7 rows of the log, and has 2 incidents" in note for note in inputs.assumptions)
    pd.concat([places, places[:1] + 0.01]).to_csv(tmp_path / "places.csv", index_label="id")
    with pytest.raises(InputError, match='different rows for the incident "0"'):
        read_inputs(study)


def test_with_no_unit_column_each_vehicle_type_starts_at_its_own_stations(tmp_path):
    later = {"on_scene": LOG["on_scene"] + pd.Timedelta(minutes=2)}
    log = pd.concat([LOG.assign(kind="E"), LOG.assign(kind="A", **later)]).drop(columns="unit")
    vehicles = [{"name": "engine", "values": "E"}, {"name": "ambulance", "values": "A"}]
    study = write_study(tmp_path, log, vehicles=vehicles, calls={"columns": {"vehicle": "kind"}})
    stations = pd.read_csv(tmp_path / "stations.csv").assign(units_engine=1, units_ambulance=[0, 4])
    stations.to_csv(tmp_path / "stations.csv", index=False)
    service = ambusite.fit(study)
    calls = service.data.calls
    assert set(calls.station[calls.vehicle == 1]) == {1}
    assert service.system.model.travel.count >= 100


def test_a_station_that_opened_after_the_log_teaches_no_habit(tmp_path):
    study = write_study(tmp_path, LOG)
    before = ambusite.fit(study).system.model
    with (tmp_path / "stations.csv").open("a") as file:
        file.write("45.02,-93.0,New,2,N1 N2\n")
    after = ambusite.fit(study).system.model
    assert (after.absences, after.passing_over) == (before.absences, before.passing_over)
