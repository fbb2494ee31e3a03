"""Lists of stations and sites keep their real names and counts."""

import numpy as np
import pandas as pd
import pytest

import ambusite
from ambusite import InputError
from ambusite.inputs.reading import read_inputs
from ambusite.readers.points import read_sites
from ambusite.study.base import StationSource
from tests.logs import MAP, STATIONS, make_log, write_study

LOG = make_log(np.random.default_rng(4), 120)
PLACES = STATIONS[["lat", "lon"]]


def with_list(folder, listed, **changes):
    study = write_study(folder, LOG, **changes)
    listed.to_csv(folder / "stations.csv", index=False)
    return study


def at(xy, **columns):
    return pd.DataFrame(MAP.to_degrees(np.array(xy, float)), columns=["lat", "lon"]).assign(
        **columns
    )


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ({"station_no": [2, 1], "label": ["Hall 2", "Hall 1"]}, ("Hall 2", "Hall 1")),
        ({"OBJECTID": [1, 2], "STN_NUM": [7, 3]}, ("7", "3")),
        ({"name": "County EMS", "FacilityName": ["Oak", "Elm"]}, ("Oak", "Elm")),
        ({"OBJECTID": [1, 2]}, ("Unnamed station (entry 1)", "Unnamed station (entry 2)")),
        ({"name": ["North\u00a0Road", ""]}, ("North Road", "Unnamed station (entry 2)")),
    ],
)
def test_names_are_real_or_plainly_not(tmp_path, columns, names):
    stations = read_inputs(
        with_list(tmp_path, PLACES.assign(**columns, ambulances=[3, 2]))
    ).stations
    assert (stations.names, stations.units.tolist()) == (names, [3, 2])
    assert stations.numbers([names[0].replace(" ", "\u00a0")], "keep") == (0,)


def test_the_study_can_name_the_columns_and_plans_may_use_them(tmp_path):
    listed = PLACES.set_axis(["n", "e"], axis=1).assign(
        name=["a", "b"], hall=["Oak", "Elm"], rigs=[3, 2]
    )
    columns = {"lat": "n", "lon": "e", "name": "hall", "units": "rigs"}
    service = ambusite.fit(with_list(tmp_path, listed, stations={"columns": columns}))
    assert service.today.stations[["name", "units"]].to_numpy().tolist() == [["Oak", 3], ["Elm", 2]]
    (change,) = service.plan(listed.assign(rigs=[3, 1])).changes()
    assert (change.after.name, change.after.units) == ("Elm", 1)
    assert not service.plan(service.today.stations).changes()


def test_an_older_study_that_names_a_station_by_its_row_still_runs_and_is_told(tmp_path):
    listed = PLACES.assign(label=["Hall 2", "Hall 1"], units=2)
    inputs = read_inputs(with_list(tmp_path, listed, plan={"keep": "Station 1"}))
    assert inputs.stations.numbers(["Station 1"], "keep") == (0,)
    assert inputs.warnings == [
        '"Station 1" is taken to mean "Hall 2", by its position in stations.csv.'
    ]


def test_assumed_counts_and_stations_at_one_place_are_warned_of(tmp_path):
    listed = at(
        [(-3, 0), (3, 1), (3, 1.005)], name=["West", "East", "Medic 2"], units=[2, None, None]
    )
    together, assumed = read_inputs(with_list(tmp_path, listed)).warnings
    assert '"East" with "Medic 2"' in together and "2 stations, so one each is assumed" in assumed


def test_repeated_sites_are_merged_and_told_apart(tmp_path):
    at([(0, 0), (0, 0.001), (1, 1)], name=["Lot", "Copy", "Lot"]).to_csv(tmp_path / "sites.csv")
    inputs = read_inputs(with_list(tmp_path, STATIONS, sites={"file": "sites.csv"}))
    assert inputs.sites.names == ("Lot (entry 1)", "Lot (entry 3)")
    assert any("merged into it: Copy" in note for note in inputs.assumptions)


def test_a_national_list_is_cut_to_the_calls_but_a_slip_is_still_refused(tmp_path, rng):
    others = at([(15, 0), *rng.uniform(100, 900, (700, 2))], name="Station 1", units=1)
    inputs = read_inputs(with_list(tmp_path, pd.concat([others, STATIONS])))
    assert inputs.stations.names == ("West", "East") and "2 of its 703" in inputs.warnings[0]
    swapped = at([(0, 1), (0, 2), (0, 3)], name=list("abc")).assign(lon=93.0)
    with pytest.raises(InputError, match="sign looks wrong"):
        read_inputs(with_list(tmp_path, pd.concat([STATIONS, swapped])))


def test_limits_are_stated_in_plain_words(tmp_path):
    with pytest.raises(InputError, match='"99999999", and the limit is 5,000'):
        read_inputs(with_list(tmp_path, STATIONS.assign(units=99_999_999)))
    with pytest.raises(InputError, match=r"has 21 \[\[priorities\]\], and the limit is 20"):
        write_study(tmp_path, LOG, priorities=[{"name": f"p{n}"} for n in range(21)])
    with pytest.raises(InputError, match="limit is 100,000"):
        ambusite.simulate(write_study(tmp_path, LOG), replications=10**9)
    with pytest.raises(InputError, match="limit is 10,000,000"):
        ambusite.campaign(write_study(tmp_path, LOG), 10**12)


def test_a_guessed_code_page_is_warned_of_and_wide_digits_are_read(tmp_path):
    study, names = write_study(tmp_path, LOG), ("Тоги Весато", "East")
    STATIONS.assign(name=names).to_csv(tmp_path / "stations.csv", encoding="cp1251")
    inputs = read_inputs(study)
    assert inputs.stations.names == names and "read as cp1251" in inputs.warnings[0]
    STATIONS.assign(name=["We\0st", "East"], units=["\uff13", 2]).to_csv(tmp_path / "stations.csv")
    stations = read_inputs(study).stations
    assert (stations.names, stations.units.tolist()) == (("West", "East"), [3, 2])


THREE = at([(-3, 0), (3, 1), (0, 2)], name=["West", "East", "Elm"], units=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("heading", "working", "other", "stays"),
    [
        ("Status", "Operational", "Non-Operational", False),
        ("status_desc", "Active", "Not Active", False),
        ("Open/Closed", "Open", "Closed", False),
        ("IsActive", 1.0, 0.0, False),
        ("ACTIVE_FLAG", "T", "F", False),
        ("inactive", 0, -1, False),
        ("closed", "", "Jan 2014", False),
        ("status", "A", "I", True),
        ("Status", "aktiv", "geschlossen", True),
        ("status", "Open", "Closed at night", True),
        ("notes", "", "Closed in January 2014", True),
        ("valid_to", "9999-12-31", "2014-01-09", True),
    ],
)
def test_a_row_that_may_be_closed_is_left_out_or_named(tmp_path, heading, working, other, stays):
    inputs = read_inputs(with_list(tmp_path, THREE.assign(**{heading: [working, working, other]})))
    assert ("Elm" in inputs.stations.names) == stays
    (warning,) = inputs.warnings
    assert f'By "{heading}"' in warning and "Elm" in warning and "West" not in warning


@pytest.mark.parametrize("written", ["2014-01-09", "20140109", "41648"])
def test_a_closing_date_may_be_written_as_a_number(tmp_path, written):
    THREE.assign(closed=["", "", written]).to_csv(tmp_path / "stations.csv", index=False)
    stations = read_sites(StationSource(file=tmp_path / "stations.csv"), noun="station")
    assert np.datetime64(int(stations.dates[2, 1]), "D") == np.datetime64("2014-01-09")
