"""A week's roster: its rules, and how near it comes to the best."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ambusite
from ambusite import InputError
from ambusite.stages.analysis import Analysis
from ambusite.stages.posing import pose_question
from optimize.racing import EvaluationCache, Stage
from sim.plans.duties import Duty, daily
from sim.plans.placement import Placement, Placements
from sim.plans.shifts import EVERY_DAY, WEEKDAYS, WEEKEND, RosterRules, WeeklyShift
from tests.ambusite.test_targets import erlang_c_share
from tests.optimize.test_sizing import one_station
from tests.support import seed
from tests.towns import answer, at, town_study
from tests.worlds import STATIONS, World, hours_of, hours_worked, rostered

DAY_AND_NIGHT = {"weight_early_morning": [1, 9], "weight_morning": [9, 1]}
DAY_AND_NIGHT |= {"weight_afternoon": [9, 1], "weight_evening": [1, 9]}
TWO = at([(-6, 0), (6, 0)], name=["Offices", "Homes"], units=2, unit_ids=["O1 O2", "H1 H2"])


def commuter_study(folder, stations=TWO, calls=9000, **changes):
    """People are at the offices from 6:00 to 18:00, and otherwise at home."""
    demand = at([(-6, 1), (6, 1)], weight=1, **DAY_AND_NIGHT)
    changes = {"plan": {"objective": "mean"}} | changes
    return town_study(folder, stations, demand, calls=calls, **changes)


def on_duty(plan):
    """By station, the units on duty in each hour of the week."""
    hours = hours_of(plan["stations"]).items()
    return {name: np.sum([*map(hours_worked, text.split(";"))], axis=0) for name, text in hours}


def rules_for(today, lengths=(12,), apart=True):
    return RosterRules(
        vehicle=0,
        lengths=lengths,
        unit_hours=1e6,
        apart=apart,
        today=today,
        kept=((),) * len(today),
    )


@given(
    st.lists(
        st.builds(
            WeeklyShift,
            st.integers(0, 1),
            st.sampled_from([WEEKDAYS, WEEKEND]),
            st.integers(0, 23),
            st.sampled_from([8, 10, 12, 24]),
        ),
        max_size=8,
    )
)
def test_shifts_put_on_vehicles_and_cut_again_keep_their_cover(shifts):
    rules = rules_for(((), ()), (8, 10, 12, 24))
    staff = rules.staff_of(shifts)
    for station, duties in enumerate(staff):
        for own in (shifts, rules.shifts_of(staff)):
            cover = sum(s.quarters * 1 for s in own if s.station == station)
            assert (rules.on_duty(duties) == cover).all()


def test_a_shift_that_moves_is_one_change_and_another_phase_is_none():
    rules = rules_for(((Duty(),), (Duty(),)), apart=False)
    day, night, other_day, other_night = rules.todays_shifts
    assert (day, night) == tuple(WeeklyShift(0, EVERY_DAY, start, 12) for start in (7, 19))
    moved = rules.staff_of([day, other_day, other_night, other_day._replace(start=9)])
    assert moved[0] == (Duty(0, daily(7, 12)),) and rules.changes(moved) == 1
    later = [shift._replace(start=shift.start + 2) for shift in rules.todays_shifts]
    assert rules.staff_of(later) == rules.today


def test_a_shortened_shift_is_a_change_of_its_own():
    rules = rules_for(((Duty(),),) * 3, (8, 12), apart=False)
    a_day, _, b_day, b_night, *others = rules.todays_shifts
    new = [WeeklyShift(2, EVERY_DAY, start, 8) for start in (9, 11)]
    shifts = [a_day, b_day, b_night._replace(length=8), *others, *new]
    assert rules.changes(rules.staff_of(shifts)) == 3  # One moves, one is shorter and one is new.


@pytest.mark.slow
def test_the_units_that_are_kept_are_those_that_are_named(tmp_path):
    asked = {"keep": ["O2", "h2"], "unit_hours": 504}
    results = answer(commuter_study(tmp_path, roster=asked), tmp_path)
    shifts = pd.DataFrame(results["roster"]["shifts"])
    kept = shifts[shifts["kept"]].groupby(["station", "unit"])["hours_a_week"].sum()
    assert kept.to_dict() == {("Homes", "H2"): 168, ("Offices", "O2"): 168}
    plan = results["plans"]["recommended"]["stations"]
    for row in plan:
        hours = map(str.strip, hours_of(plan)[row["name"]].split(";"))
        assert dict(zip(row["unit_ids"].split(), hours, strict=True))[f"{row['name'][0]}2"] == "all"


@pytest.mark.slow
def test_units_follow_the_calls_and_the_files_say_so(tmp_path):
    study = commuter_study(tmp_path, roster={"shift_hours": [12]})
    results = ambusite.run(study, out=tmp_path / "out", effort="quick")
    duty = on_duty(results["plans"]["recommended"])
    assert sum(map(sum, duty.values())) == 4 * 168
    assert duty["Offices"][12] == duty["Homes"][0] == 3
    shifts = pd.read_csv(tmp_path / "out" / "roster.csv")
    assert (shifts["hours_a_week"] == 84).all() and len(shifts) == 8
    assert set(TWO["unit_ids"].str.split().sum()) <= set(shifts["unit"])
    week = results["roster"]
    assert np.mean(week["calls"]) / 4 == pytest.approx(
        results["plans"]["recommended"]["utilisation"], rel=0.02
    )
    assert np.average(shifts["busy"]) == pytest.approx(np.mean(week["calls"]) / 4, rel=0.02)
    again = ambusite.validate(
        study, tmp_path / "out" / "stations.csv", out=tmp_path / "again", effort="quick"
    )
    assert again["plans"]["stations"]["mean"] == results["plans"]["recommended"]["mean"]


@pytest.mark.parametrize(
    ("keys", "holds"),
    [
        ({"keep": ["o1", "O2"]}, lambda duty, _: duty["Offices"].min() >= 2),
        ({"keep": "Homes"}, lambda duty, _: (duty["Homes"] == 2).all()),
        ({"most_changes": 1}, lambda duty, _: sum(abs(x - 2).sum() for x in duty.values()) == 168),
        ({"unit_hours": 510}, lambda duty, _: sum(map(sum, duty.values())) == 504),
        (
            {"unit_hours": 840, "most_busy": 0.2, "shift_hours": [8, 12]},
            lambda _, week: (
                max(s["busy"] for s in week["shifts"]) <= 0.2 < week["today"]["busiest"]
            ),
        ),
    ],
    ids=["units kept", "a station kept", "one change", "fewer hours", "a ceiling"],
)
@pytest.mark.slow
def test_a_roster_keeps_its_rules(tmp_path, keys, holds):
    results = answer(commuter_study(tmp_path, roster=keys), tmp_path)
    duty = on_duty(results["plans"]["recommended"])
    assert holds(duty, results["roster"]) and sum(duty.values()).min() >= 1
    assert sum(map(sum, duty.values())) <= keys.get("unit_hours", 672)


@pytest.mark.slow
def test_a_steady_target_needs_no_more_hours_than_erlangs_fleet(tmp_path):
    asked = {"target": {"minutes": 5, "share": 0.9}, "roster": {"shift_hours": 24}}
    results = answer(one_station(tmp_path, **asked), tmp_path)
    needed = next(n for n in range(50) if erlang_c_share(n, 3, 5, 60) >= 0.9)
    assert results["target"]["status"] == "met"
    assert results["roster"]["recommended"]["unit_hours"] == 168 * needed


@pytest.mark.slow
def test_a_budget_buys_the_shifts_that_it_pays_for(tmp_path):
    costs = {"unit_hour": 100, "budget": 1e6}  # A daily shift of 12 hours costs 438,000 a year.
    results = answer(
        one_station(tmp_path, costs=costs, roster={}, plan={"objective": "mean"}), tmp_path
    )
    assert results["roster"]["recommended"]["unit_hours"] == 4 * 168 + 2 * 84
    assert results["plans"]["recommended"]["extra_cost"] == pytest.approx(876_000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"roster": {"most_busy": 0.05}}, "The work alone needs 2,"),
        ({"roster": {"unit_hours": 100}}, "each hour that is covered today"),
        ({"roster": {"keep": "O3"}}, 'Did you mean "O'),
        ({"roster": {"keep": ["Homes"], "unit_hours": 300}}, "work 336 hours"),
        ({"roster": {}, "plan": {"add": 1}}, r"cannot go with \[plan\] add"),
    ],
)
def test_a_roster_that_cannot_be_made_is_refused_with_the_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        answer(commuter_study(tmp_path, **changes), tmp_path)


def behind_the_best(folder, number, objective, effort="quick"):
    """By what share the roster is behind the best of all that have two shifts besides a kept
    unit."""
    rng = np.random.default_rng(number)
    stations = at(rng.uniform(-5, 5, (2, 2)), name=["A", "B"], units=1, unit_ids=["A1", "B1"])
    weights = {key: rng.gamma(0.7, 1, 8) for key in DAY_AND_NIGHT}
    demand = at(rng.uniform(-7, 7, (8, 2)), weight=1, **weights)
    asked = {"plan": {"objective": objective}, "roster": {"keep": "A1", "shift_hours": 12}}
    model = {"preset": "st-louis-county-5"} | dict.fromkeys(
        ["handling", "turnout", "scene", "travel_noise"]
    )
    study = town_study(folder, stations, demand, calls=4000, model=model, **asked)
    found = ambusite.optimize(study, out=folder / "out", effort=effort, jobs=1)
    task = pose_question(Analysis.of(ambusite.fit(study, jobs=1))).whole
    rules, names = task.rules.roster, {"A": 0, "B": 1}

    def plan(shifts):
        staff = rules.staff_of(shifts)
        return Placement.of([0, 1], [*map(len, staff)], staff)

    options = [WeeklyShift(s, EVERY_DAY, start, 12) for s in (0, 1) for start in range(24)]
    pairs = itertools.combinations_with_replacement(options, 2)
    every = list(dict.fromkeys(plan(pair) for pair in pairs if pair[1].station))
    runs = EvaluationCache(task.scorer, task.scorer.streams(seed(7), 60))
    best = runs.leading(every, Stage(1, 150), Stage(8, 20), Stage(60, 1))[0]
    rows = [row for row in found["roster"]["shifts"] if not row["kept"]]
    ours = plan(WeeklyShift(names[r["station"]], EVERY_DAY, int(r["start"][:2]), 12) for r in rows)
    scores = task.scorer.score(Placements.of([ours, best]), task.scorer.streams(seed(8), 100))
    return scores[0] / scores[1] - 1


@pytest.mark.slow
@pytest.mark.parametrize(("number", "objective"), [(0, "p90"), (1, "mean")])
def test_a_small_roster_is_the_best_of_all(tmp_path, number, objective):
    assert behind_the_best(tmp_path, number, objective) <= 0.002


def true_p90(world, hours, days):
    changed, stations = rostered(world, hours)
    return changed.p90([stations], days)[0]


@pytest.mark.slow
def test_a_roster_truly_gains_what_its_range_says(tmp_path):
    world = replace(World(), calls_a_day=34, rush=0.7, weekend=0.7)
    study = ambusite.load_study(world.write(tmp_path, 365), roster={"shift_hours": [12]})
    results = answer(study, tmp_path)
    plans = results["plans"]
    today, new = (
        true_p90(world, hours_of(plans[n]["stations"]), 1400) for n in ("current", "recommended")
    )
    low, high = plans["recommended"]["change_range"]
    assert low < new - today < high < 0 and results["roster"]["weekends_apart"]
    assert sum(map(sum, on_duty(plans["recommended"]).values())) <= 168 * sum(
        s[2] for s in STATIONS.values()
    )
