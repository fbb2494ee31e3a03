"""The fitted service: its plans, their figures, and their identity."""

import numpy as np
import pandas as pd
import pyproj
import pytest
from scipy import stats

import ambusite
from ambusite import InputError, load_study
from sim.geo.routing import StraightRouter
from tests.support import EXPORTS

CLEAN = EXPORTS / "clean" / "study.toml"
NIGHTS_OFF = [{"station": "North", "hours": [20, 8], "units": 0}]


@pytest.fixture(scope="module")
def service():
    return ambusite.fit(CLEAN)


@pytest.fixture(scope="module")
def with_shifts():
    return ambusite.fit(load_study(CLEAN, shifts=NIGHTS_OFF))


def moved(service, north=0.1, east=0.1):
    stations = service.today.stations
    stations.loc[0, ["lat", "lon"]] += np.array([north, east])
    return stations


def kinds(plan):
    return [change.kind for change in plan.changes()]


def test_the_service_and_its_plans_say_what_they_are(service):
    assert "3 stations, 6 units" in repr(service) and "378 incidents" in repr(service)
    assert repr(service.today) == "<Plan: 3 stations, 6 units; as today>"
    assert repr(service.plan(moved(service))).endswith("1 moved>")


def test_evaluate_gives_what_simulate_does_for_a_file_or_a_frame(service, tmp_path):
    moved(service).to_csv(tmp_path / "plan.csv", index=False)
    table = service.evaluate({"file": tmp_path / "plan.csv", "frame": moved(service)}, 5)
    simulated = ambusite.simulate(CLEAN, stations=tmp_path / "plan.csv", replications=5)
    for column in ("p90", "mean", "mean_wait", "within_standard", "utilisation"):
        assert table[column].to_dict() == pytest.approx(
            dict.fromkeys(table.index, simulated[column])
        )
    assert list(table.index) == ["file", "frame"] and service.evaluate([]).empty


def test_a_plans_figures_depend_on_neither_its_company_nor_the_cores(study):
    hospitals = load_study(study, hospitals={"share": 0.5})
    one, two = (ambusite.fit(hospitals, jobs=jobs) for jobs in (1, 2))
    plans = [moved(two, 0.002 * n, -0.001 * n) for n in range(51)]
    together, alone = two.evaluate(plans, 1), one.evaluate(plans[-1], 1)
    assert together.iloc[-1].tolist() == alone.iloc[0].tolist()


def test_the_comparison_is_students_paired_interval(service):
    yearly = []

    def p90(calls):
        yearly.append(calls["response"].quantile(0.9))
        return yearly[-1]

    row = service.compare(moved(service), 6, objective=p90).iloc[0]
    interval = stats.ttest_rel(yearly[1:12:2], yearly[:12:2]).confidence_interval()
    for prefix in ("", "objective_"):
        found = row[[f"{prefix}change_ci_low", f"{prefix}change_ci_high"]].tolist()
        assert found == pytest.approx(interval)
    reverse = service.compare(service.today, 6, against=moved(service)).iloc[0]
    assert reverse["change"] == pytest.approx(-row["change"]) and row["change"] < -1


def test_an_overloaded_plan_has_no_response_times():
    service = ambusite.fit(load_study(CLEAN, priorities=[{"name": "long", "scene": 120}]))
    one_unit = service.today.stations[:1].assign(units=1)
    row, alone = service.compare(one_unit, 2).iloc[0], service.evaluate(one_unit, 2).iloc[0]
    assert row["overloaded"] and np.isnan([row["p90"], row["change"], alone["p90"]]).all()


def test_each_new_place_is_routed_once_and_old_ones_are_forgotten(study, monkeypatch):
    service, routed, towards = ambusite.fit(load_study(study)), [], StraightRouter.towards

    def counting(router, targets):
        return lambda origins: (routed.append(len(origins)), towards(router, targets)(origins))[1]

    monkeypatch.setattr(StraightRouter, "towards", counting)
    plans = [moved(service, 0.01 * n) for n in range(4)]
    first = service.evaluate([*plans[:3], plans[0]], 1)
    assert service.evaluate(plans, 1)[:3].equals(first[:3]) and routed == [3, 1]
    service.sites_under(None)._most = 4
    again = service.evaluate([plans[2], moved(service, 0.05)], 1)
    assert again.iloc[0].equals(first.iloc[2]) and routed == [3, 1, 1]
    assert len(service.sites_under(None).place([service.today])[0].sites) == 3 + 2


def test_route_minutes_are_the_routers_own(service):
    origins, destination = [(38.95, -92.32), (39.0, -92.3)], [(38.9, -92.4)]
    km = [pyproj.Geod(ellps="WGS84").inv(lon, lat, -92.4, 38.9)[2] / 1000 for lat, lon in origins]
    minutes = service.route_minutes(origins, destination)
    assert minutes.shape == (2, 1) and minutes[:, 0] == pytest.approx(
        np.multiply(km, 1.3 * 1.5), 1e-4
    )
    with pytest.raises(InputError, match="swapped"):
        service.route_minutes([(-92.32, 38.95)], destination)
    with pytest.raises(InputError, match="destinations must be an array"):
        service.route_minutes(origins, [1, 2, 3])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda frame: frame.drop(columns="lon"), 'no column "lon"'),
        (lambda frame: frame.assign(units=[1, 1.5, 1]), "row 1.*not a whole number"),
        (lambda frame: frame.assign(lat=[39, np.nan, 39]), "row 1 has no usable lat"),
        (lambda frame: frame.assign(name="Same"), '"Same" in 3 rows'),
        (lambda frame: frame.assign(units=0), "no station with a unit"),
        (lambda frame: frame.assign(lon=92.3), "sign looks wrong"),
        (lambda frame: frame[:0], "no rows"),
        (lambda frame: frame.to_numpy(), "a file or a data frame"),
    ],
)
def test_a_bad_frame_is_refused_by_its_cause(service, change, words):
    with pytest.raises(InputError, match=words):
        service.plan(change(service.today.stations))


@pytest.mark.slow
@pytest.mark.parametrize(
    "respell",
    [
        lambda frame: frame.assign(name=frame["name"].str.upper()),
        lambda frame: frame.assign(name=["A", "B", "C"]),
        lambda frame: frame.drop(columns="name")[::-1],
        lambda frame: frame.set_index("name").assign(lat=lambda rows: rows["lat"] + 1e-5),
    ],
)
def test_todays_stations_written_another_way_keep_their_shifts(with_shifts, respell):
    plan = with_shifts.plan(respell(with_shifts.today.stations))
    assert kinds(plan) == [] and with_shifts.compare(plan, 2)["change"].tolist() == [0]


def test_a_station_takes_its_hours_along_unless_it_is_closed(with_shifts, service):
    stations = moved(service)
    renamed = stations.assign(name=["Harbour", "Centre", "South"])
    replaced = pd.concat([renamed, stations[:1].assign(units=0, unit_ids="")])
    as_new = stations.assign(name=["New station 1", "Centre", "South"])
    plans = [with_shifts.plan(frame) for frame in (stations, renamed, replaced, as_new)]
    assert list(map(kinds, plans)) == [["move"], ["move"], ["close", "add"], ["close", "add"]]
    with_hours, also, always_open, too = with_shifts.evaluate(plans, 2)["p90"]
    assert with_hours == also > always_open == too
    assert always_open == pytest.approx(service.evaluate(stations, 2)["p90"][0], abs=0.02)
    assert with_shifts.evaluate(service.plan(stations), 2)["p90"][0] == with_hours


@pytest.mark.slow
def test_a_plan_that_was_found_scores_the_same_when_read_back(study, tmp_path):
    asked = load_study(study, shifts=NIGHTS_OFF, plan={"move": 1}, hospitals={"share": 0.5})
    found = ambusite.run(asked, out=tmp_path, effort="quick")
    read = ambusite.validate(asked, tmp_path / "stations.csv", out=tmp_path, effort="quick")
    one, other = found["plans"]["recommended"], read["plans"]["stations"]
    assert one["changes"] == other["changes"] and len(one["changes"]) == 1
    assert one["change_ci"] == pytest.approx(other["change_ci"], abs=1e-3)
    for test, again in zip(found["sensitivity"], read["sensitivity"], strict=True):
        assert test["changes"] == pytest.approx(again["changes"], abs=1e-3)


def test_validate_lists_a_files_stations_in_its_order_with_their_own_workloads(service, tmp_path):
    stations = service.today.stations
    stations.assign(name=stations["name"].str.upper())[::-1].to_csv(tmp_path / "p.csv", index=False)
    plans = ambusite.validate(CLEAN, tmp_path / "p.csv", out=tmp_path, effort="quick")["plans"]
    assert [row["was"] for row in plans["p"]["stations"]] == ["South", "Centre", "North"]
    assert plans["p"]["busy_fraction"] == plans["current"]["busy_fraction"][::-1]
