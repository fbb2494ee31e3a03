"""Questions at the edges: vehicle types, shifts, replacements, avoided land and no room."""

import numpy as np
import pandas as pd
import pytest
import shapely

import ambusite
from ambusite import InputError
from ambusite.reporting.changes import change_sentence
from ambusite.results.plans import change_row
from ambusite.stages.analysis import Analysis
from ambusite.stages.posing import pose_question
from tests.ambusite.test_zones import write_layer
from tests.logs import HOMES, MAP, STATIONS
from tests.towns import TYPES, at, town_study


@pytest.fixture
def ask(tmp_path):
    """A study of two stations, with most of its calls in a town 12 km north of them."""

    def study(stations=STATIONS, sites=None, **changes):
        demand = at([*HOMES, (0, 12), (1, 12)], weight=[2, 1, 3, 3])
        return town_study(tmp_path, stations, demand, sites, 4000, **changes)

    return study


@pytest.fixture
def answer(tmp_path):
    return lambda study: ambusite.optimize(study, out=tmp_path / "out", effort="quick")


@pytest.mark.slow
def test_a_new_station_has_the_clocks_vehicle_and_the_shifts_of_all_stations(ask, answer):
    fleet, town = STATIONS.assign(units_engine=1, units_ambulance=2), at([(0, 12)], name="Town")
    shared = {"vehicles": TYPES, "shifts": [{"hours": [20, 8], "units": 1, "vehicle": "ambulance"}]}
    plan = {"add": 1, "move": 0, "new_units": 2, "clock": "ambulance"}
    study = ask(fleet, town, plan=plan, **shared)
    found = answer(study)["plans"]["recommended"]
    assert found["changes"][0]["vehicles"] == {"engine": 0, "ambulance": 2}
    searched = pose_question(Analysis.of(ambusite.fit(study))).system.operations.crews

    built = ambusite.fit(
        ask(
            pd.concat([fleet, town.assign(units_engine=0, units_ambulance=2)]),
            plan={"clock": "ambulance"},
            **shared,
        )
    )
    assert searched == built.system.operations.crews
    assert found["p90"] == pytest.approx(built.evaluate(built.today)["p90"][0], rel=0.01)


def test_a_closure_leaves_every_vehicle_type_a_station(ask, answer):
    fleet = at(
        [*HOMES, (0, 12)],
        name=["West", "East", "Town"],
        units_engine=[2, 0, 2],
        units_ambulance=[0, 4, 0],
    )
    (change,) = answer(ask(fleet, vehicles=TYPES, plan={"close": 1, "move": 0}))["recommendation"][
        "changes"
    ]
    assert (change["kind"], change["station"]) == ("close", "West")
    with pytest.raises(InputError, match=r"vehicle type would be left with none.*2 of the 3"):
        answer(ask(fleet, vehicles=TYPES, plan={"close": 2, "move": 0}))


def test_a_closed_station_is_not_replaced_on_its_own_spot(ask, answer):
    study = ask(
        sites=at([(0, -9)], name="Far"), plan={"close": 1, "add": 1, "move": 0, "new_units": 2}
    )
    closed, added = answer(study)["recommendation"]["changes"]
    assert (closed["kind"], added["site"]) == ("close", "Far")


def test_calls_in_an_avoided_area_are_served_from_its_edge(ask, tmp_path):
    write_layer(tmp_path / "flood.json", [("flood", shapely.Point(0.5, 12).buffer(3))])
    question = pose_question(
        Analysis.of(ambusite.fit(ask(plan={"add": 1, "avoid": {"file": "flood.json"}})))
    )
    degrees = question.today.projection.to_degrees(question.system.sites[question.rules.allowed])
    assert 3 < np.linalg.norm(MAP.to_km(degrees) - (0.5, 12), axis=1).min() < 3.1


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({"move": 1}, "no site has room: the largest holds 1, and a station needs at least 2"),
        ({"move": 0}, "move is 0"),
        ({"keep": ["West", "East"]}, "every station is in [plan] keep"),
    ],
)
def test_the_reason_to_stay_is_the_true_one(ask, answer, plan, words):
    found = answer(ask(sites=at([(0, 12)], capacity=1), plan=plan))["recommendation"]
    assert found["stay"] and words in found["reason"]


def test_other_vehicles_and_another_turnout_are_listed_as_changes(ask):
    fleet = STATIONS.assign(units_engine=1, units_ambulance=1)
    service = ambusite.fit(ask(fleet, vehicles=TYPES))
    other = fleet.assign(units_engine=[0, 1], units_ambulance=[2, 1], turnout=[None, 2.5])
    rows = [change_row(change, ("engine", "ambulance")) for change in service.plan(other).changes()]
    assert [change_sentence(row, "km").replace("\u00a0", " ") for row in rows] == [
        "Give West 2 ambulances instead of 1 engine and 1 ambulance, by adding an ambulance and "
        "giving up engine W1",
        "Give East a mean turnout of 2 min 30 s",
    ]


def test_the_answer_is_the_best_plan_within_the_limit_however_much_another_gains(tmp_path, answer):
    """Moving West to the town would gain most, and would strand its own district."""
    stations = at([(-6, 0), (2, 0)], name=["West", "East"], units=3)
    demand = at([(-6, 0), (2, 0), (3, 14)], weight=[1, 6, 6])
    sites = at([(3, 14), (3, 7)], name=["Town", "Halfway"])
    plan = {"move": 1, "district_limit": 1}
    study = town_study(tmp_path, stations, demand, sites, districts=True, plan=plan)
    (change,) = answer(study)["recommendation"]["changes"]
    assert (change["station"], change["site"]) == ("East", "Halfway")
