"""Planners' questions and operations, asked through the study file."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely

import ambusite
from ambusite import load_study
from tests.support import edit

WEST, EAST = shapely.box(-93, 38, -92.33, 40), shapely.box(-92.33, 38, -92, 40)


def write_areas(study, name, **areas):
    features = [
        {
            "type": "Feature",
            "properties": {"name": key},
            "geometry": shapely.geometry.mapping(shape),
        }
        for key, shape in areas.items()
    ]
    study.with_name(name).write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    return {"file": name}


def ask(study, stage=ambusite.optimize, method="default", **changes):
    return stage(
        load_study(study, **changes), out=study.parent.parent / "out", effort="quick", method=method
    )


def kinds(results):
    return sorted(change["kind"] for change in results["recommendation"]["changes"])


@pytest.mark.slow
def test_add_one_from_a_list_outside_an_area_and_keep_the_rest(study):
    study.with_name("sites.csv").write_text(
        "name,lat,lon\nWest lot,38.85,-92.45\nEast lot,39.0,-92.2\nFar lot,38.9,-92.05"
    )
    plan = {
        "add": 1,
        "move": 0,
        "new_units": 2,
        "avoid": write_areas(study, "avoid.geojson", west=WEST),
    }
    (change,) = ask(study, sites={"file": "sites.csv"}, plan=plan)["recommendation"]["changes"]
    assert (change["kind"], change["site"], change["units"]) == ("add", "East lot", 2)


@pytest.mark.slow
def test_close_one_but_not_a_kept_one_for_the_most_survivors(study):
    results = ask(
        study, plan={"close": 1, "move": 0, "keep": ["North", "Centre"], "objective": "survivors"}
    )
    assert [(c["kind"], c["station"]) for c in results["recommendation"]["changes"]] == [
        ("close", "South")
    ]
    assert results["plans"]["recommended"]["objective_change_ci"][1] < 0


@pytest.mark.slow
def test_a_fleet_is_shared_out_within_capacities(study):
    stations = ask(study, plan={"fleet": 8, "capacity": 3, "move": 0, "objective": "mean"})[
        "plans"
    ]["recommended"]["stations"]
    assert sorted(station["units"] for station in stations) == [2, 3, 3]


def test_with_nothing_allowed_the_answer_is_to_stay(study):
    results = ask(study, ambusite.run, plan={"move": 0, "objective": "within_standard"})
    assert (
        results["recommendation"]["stay"]
        and results["plans"]["recommended"] == results["plans"]["current"]
    )
    assert "Stay with today" in (study.parent.parent / "out" / "report.html").read_text(
        encoding="utf-8"
    )


@pytest.mark.slow
def test_districts_are_reported_and_protected(study):
    districts = write_areas(study, "districts.geojson", west=WEST, east=EAST)
    results = ask(study, districts=districts, plan={"move": 1, "district_limit": "0:20"})
    rows = results["plans"]["recommended"]["groups"]["district"]
    assert [row["name"] for row in rows] == ["west", "east"] and max(
        row["change"] for row in rows
    ) <= 1 / 3
    assert kinds(results) == ["move"]


@pytest.mark.slow
def test_the_papers_method_and_another_swarm_run(study):
    results = ask(
        study, method="paper", plan={"move": 1}, search={"swarm": "global-best", "samples": 60}
    )
    assert (
        results["metamodel"]["trend"],
        results["metamodel"]["trees"],
        results["search"]["swarm"],
    ) == (False, 500, "global-best")
    assert results["recommendation"]["stay"] or results["plans"]["recommended"]["change_ci"][1] < 0


@pytest.mark.slow
def test_a_fleet_that_cannot_keep_up_gets_a_warning_and_no_number(study):
    study.with_name("demand.csv").write_text("lat,lon,weight\n38.95,-92.3,1\n38.9,-92.4,2")
    overrun = {
        "calls": None,
        "demand": {"file": "demand.csv", "calls_per_year": 60_000},
        "model": {"preset": "st-louis-county-5"},
    }
    for found in (
        ambusite.simulate(load_study(study, **overrun), replications=2),
        ask(study, ambusite.run, **overrun),
    ):
        assert "grows without bound" in found["warnings"][0]
        assert all(plan["p90"] is None for plan in found.get("plans", {"": found}).values())


def test_replay_under_todays_stations_gives_back_the_logs_times(study):
    """With one station and units to spare, every call is answered as it was."""
    study.with_name("stations.csv").write_text("name,lat,lon,units\nOnly,38.95,-92.32,30")
    columns = {"unit": None}
    (replication,) = ambusite.replicate(load_study(study, calls={"columns": columns}), replay=True)
    log = pd.read_csv(study.with_name("calls.csv"), parse_dates=["received", "on_scene"])
    observed = (log["on_scene"] - log["received"]).dt.total_seconds() / 60
    np.testing.assert_allclose(np.sort(replication.calls["response"]), np.sort(observed), atol=1e-4)


def test_a_policy_from_python_changes_who_is_sent(study):
    def farthest(request, candidates):
        return max(candidates, key=lambda candidate: candidate.drive)

    usual, contrary = (
        next(ambusite.replicate(study, policy=policy)) for policy in (None, farthest)
    )
    assert contrary.calls["response"].mean() > usual.calls["response"].mean() + 1
    assert (
        usual.events.groupby("call")["kind"].agg(tuple)
        == ("ready", "assigned", "enroute", "on_scene", "clear")
    ).all()
    measured = usual.calls.loc[usual.calls["measured"], "response"]
    assert measured.quantile(0.9) == pytest.approx(ambusite.simulate(study, replications=1)["p90"])


@pytest.mark.slow
def test_every_operation_together_runs_through_search_and_report(study):
    calls = pd.read_csv(study.with_name("calls.csv"))
    calls = calls.assign(level=np.resize(["A", "B", "B", "fire"], len(calls)), kind="E")
    carried = calls[calls["level"] != "fire"].assign(kind="M", unit=lambda rows: "A" + rows["unit"])
    pd.concat([calls, carried]).to_csv(study.with_name("calls.csv"), index=False)
    study.with_name("stations.csv").write_text(
        "name,lat,lon,units_engine,units_ambulance,turnout\n"
        "North,38.975,-92.33,1,2,\nCentre,38.95,-92.32,2,0,\nSouth,38.92,-92.35,1,2,4"
    )
    study.with_name("hospitals.csv").write_text(
        "name,lat,lon,share\nGeneral,38.94,-92.33,3\nMercy,38.97,-92.3,1"
    )
    edit(study, 'unit = "unit"', 'unit = "unit"\npriority = "level"\nvehicle = "kind"')
    results = ask(
        study,
        ambusite.run,
        priorities=[
            {"name": "1", "values": "A", "standard": "8:59"},
            {"name": "2", "values": "B", "speed": 0.7},
            {"name": "fires", "background": True},
        ],
        vehicles=[
            {"name": "engine", "values": "E", "transports": False},
            {"name": "ambulance", "values": "M"},
        ],
        shifts=[{"station": "North", "vehicle": "ambulance", "hours": [22, 6], "units": 1}],
        hospitals={"file": "hospitals.csv", "choice": "shares"},
        districts=write_areas(study, "districts.geojson", west=WEST, east=EAST),
        operations={"dispatch": "districts", "mutual_aid": 2, "demand_by_time": True},
        plan={"move": 1, "priorities": ["1"], "clock": "ambulance"},
    )
    # These operations are not those that made the log, so the plan is shown and not recommended.
    assert results["history"]["verdict"] == "unfit" and results["recommendation"]["stay"]
    plan = results["plans"]["best_found"]
    clocks = {row["name"]: row["p90"] for row in plan["groups"]["vehicle"]}
    urgent, routine = (row["p90"] for row in plan["groups"]["priority"])
    assert plan["p90"] < min(clocks.values()) and urgent < routine
    assert plan["calls_per_year"] == pytest.approx(
        0.75 * results["model"]["calls_per_year"], rel=0.06
    )
    assert (
        [change["kind"] for change in plan["changes"]] == ["move"]
        and plan["objective_change_ci"][1] < 0
        and 0 < plan["standards"][0]["share"] < 1
    )
    assert results["engines"]["same_units"] and results["engines"]["largest_difference"] < 1e-6
    out = study.parent.parent / "out"
    assert "They ignore priorities, shifts" in (out / "report.html").read_text(encoding="utf-8")
