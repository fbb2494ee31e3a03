"""Scenarios, costs, and the hours that a stations file states."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ambusite
from ambusite import InputError
from ambusite.typed import read_hours
from sim.model.habits import Rhythm
from sim.plans.duties import ALWAYS, daily, hours_text
from tests.support import MODEL
from tests.towns import answer, at, town_study

STATIONS = at([(-5, 0), (5, 0)], name=["West", "East"], units=2)
DEMAND = at([(-5, 1), (5, 1)], weight=[1, 3])
ESTATE = {**at([5, 12]).iloc[0], "calls_per_year": 3000}


@pytest.fixture(scope="module")
def scenarios(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenarios")
    at([0, 0], name="General").to_csv(folder / "hospitals.csv")
    study = town_study(
        folder,
        STATIONS,
        DEMAND,
        at([(5, 11), (5, 1)], name=["Estate", "High Street"], cost=[500_000, None]),
        districts=True,
        hospitals={"file": "hospitals.csv", "handover": 20},
        plan={"add": 1, "move": 0, "scenario": "estate"},
        costs={"unit_hour": 100, "station": 200_000, "currency": "EUR"},
        scenarios=[
            {"name": "estate", "developments": [ESTATE]},
            {"name": "west", "growth": 1.1, "districts": {"west": 2}},
            {"name": "slow", "handling": 3},
            {"name": "handover", "handover": 50},
            {"name": "queue", "handover": 50, "bays": 1},
        ],
    )
    results = answer(study, folder, ambusite.run)
    return results, {row["name"]: row["plans"]["current"] for row in results["scenarios"]}


@pytest.mark.slow
def test_a_plan_is_sought_for_a_scenario_and_priced_with_its_sites_cost(scenarios):
    results = scenarios[0]
    plan = results["plans"]["recommended"]
    assert plan["changes"][0]["site"] == "Estate" and results["scenario"] == "estate"
    assert plan["extra_cost"] == pytest.approx(500_000 + 8760 * 100)
    gains = {row["name"]: row["plans"]["recommended"]["change"] for row in results["scenarios"]}
    assert gains["estate"] == plan["change"] < gains[None] - 1


def test_growth_adds_just_the_calls_that_it_states(scenarios):
    calls = {name: plan["calls_per_year"] for name, plan in scenarios[1].items()}
    assert [calls[None], calls["estate"], calls["west"]] == pytest.approx(
        [6000, 9000, 1500 * 2 + 4500 * 1.1], rel=0.01
    )


def test_slower_handling_and_handover_cost_what_they_add(scenarios):
    today = scenarios[1]
    assert today["slow"]["mean"] - today[None]["mean"] == pytest.approx(2, abs=0.05)
    # Seven patients in ten are taken to hospital, and four units share the further half hours.
    busier = today["handover"]["utilisation"] - today[None]["utilisation"]
    assert busier == pytest.approx(6000 * 0.7 * 30 / (4 * 525_600), rel=0.1)
    assert today["queue"]["utilisation"] > today["handover"]["utilisation"] + 0.02


def test_an_unknown_district_is_refused_by_name(tmp_path):
    scenario = {"name": "later", "districts": {"wets": 2}}
    with pytest.raises(InputError, match='Did you mean "west"'):
        ambusite.fit(town_study(tmp_path, STATIONS, DEMAND, districts=True, scenarios=[scenario]))


def test_the_steps_of_a_plan_add_up_to_it_with_the_cheapest_first(tmp_path):
    stations = at([(-5, 0), (5, 0), (0, -9)], name=["West", "East", "South"], units=[3, 1, 1])
    demand = at([(-5, 1), (5, 1), (0, 9)], weight=[1, 8, 2])
    study = town_study(
        tmp_path, stations, demand, at([0, 8], name="North"), 9000, plan={"objective": "mean"}
    )
    results = answer(study, tmp_path)
    steps = results["recommendation"]["steps"]
    assert sorted(step["kind"] for step in steps)[0] == "move" and len(steps) > 1
    assert steps[-1]["objective"] == results["plans"]["recommended"]["objective"]
    first = [step["kind"] for step in steps[: results["recommendation"]["first_steps"] or None]]
    assert first == sorted(first, key=["reassign", "move"].index)


@given(
    st.one_of(
        st.integers(0, ALWAYS),
        st.builds(daily, st.integers(0, 23), st.integers(1, 24), st.sets(st.integers(0, 6))),
    )
)
def test_any_hours_are_read_back_from_their_words(hours):
    assert read_hours(hours_text(hours)) == hours


def test_hours_in_the_stations_file_are_the_shifts_of_the_study_file(tmp_path):
    assert hours_text(daily(20, 12, range(5))) == "Mon-Fri 20:00-08:00"
    shifts = [{"station": "West", "hours": [20, 8], "units": 1}]
    by_table = town_study(tmp_path / "a", STATIONS, DEMAND, shifts=shifts)
    by_column = town_study(tmp_path / "b", STATIONS.assign(unit_hours=["8-20; all", ""]), DEMAND)
    one, other = (ambusite.simulate(study, replications=1) for study in (by_table, by_column))
    assert one["mean"] == other["mean"]
    with pytest.raises(InputError, match="lists more units"):
        ambusite.fit(town_study(tmp_path, STATIONS.assign(unit_hours="all; all; all"), DEMAND))


def test_evaluate_compare_and_simulate_follow_the_studys_scenario(tmp_path):
    twice = [{"name": "twice", "growth": 2}]
    asked = town_study(tmp_path, STATIONS, DEMAND, scenarios=twice, plan={"scenario": "twice"})
    service, fewer = ambusite.fit(asked), STATIONS.assign(units=[1, 2])
    usual, doubled = (
        ambusite.fit(town_study(tmp_path / str(n), STATIONS, DEMAND, calls=n))
        for n in (6000, 12_000)
    )
    for chosen, same in [
        ({}, doubled),
        ({"scenario": "twice"}, doubled),
        ({"scenario": None}, usual),
    ]:
        for method, column in (("evaluate", "utilisation"), ("compare", "change")):
            found = getattr(service, method)(fewer, 4, **chosen)[column][0]
            assert found == pytest.approx(getattr(same, method)(fewer, 4)[column][0], rel=0.01)
    simulated = ambusite.simulate(asked, replications=2)
    assert simulated["scenario"] == "twice" and simulated["calls"] == pytest.approx(
        24_000, rel=0.03
    )
    with pytest.raises(InputError, match=r'no scenario "thrice"\. It has "twice"'):
        service.evaluate(fewer, scenario="thrice")


def test_a_priority_that_comes_at_busy_hours_counts_by_its_calls():
    rhythm = Rhythm(tuple(np.tile([0.5] * 12 + [1.5] * 12, 7)), (1.0,) * 4)
    model = replace(MODEL, rhythm=rhythm, weekday=(1.0,) * 7)
    assert model.share_of_calls(np.tile([0, 1], 7)) == pytest.approx(0.75)
    assert MODEL.share_of_calls([0.3]) == pytest.approx(0.3)
