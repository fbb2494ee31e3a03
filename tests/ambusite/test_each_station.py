"""Each station's and unit's own habits, from logs of an independent simulator."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ambusite
from ambusite.describing.deployment import deployment_warnings
from ambusite.describing.findings import habits_found
from ambusite.describing.stations import station_models
from ambusite.reporting.changes import change_sentence
from ambusite.reporting.stations import hours_csv
from ambusite.results.plans import change_row
from sim.engines.drawing import draw_stream
from sim.errors import InputError
from sim.plans.identity import plan_from_placement
from tests.worlds import PROPOSALS, STATIONS, TIMES, UNIT_PROPOSALS, World, degrees, stations_frame

DAY_UNIT = World(hours={"Town2": (8, 12)}, calls_a_day=20)
DISPATCH = ["absences", "passing_over", "pace"]


def fitted(world, folder, days, stations=None, **keys):
    """Without the slowest fits, unless the test gives its own [model]."""
    study = world.write(folder, days)
    if stations is not None:
        stations.to_csv(folder / "stations.csv", index=False)
    keys = {"model": {"ignore": DISPATCH}} | keys
    return ambusite.fit(ambusite.load_study(study, **keys), jobs=1)


def models(service):
    return {row.name: row for row in station_models(service)}


def texts(service):
    return {habit.name: habit.text for habit in habits_found(service)}


@pytest.fixture(scope="module")
def day_unit(tmp_path_factory):
    return fitted(DAY_UNIT, tmp_path_factory.mktemp("hours"), 120)


def test_a_units_hours_are_found_and_can_be_pasted_into_the_stations_file(day_unit, tmp_path):
    rows = "name,unit_ids,unit_hours\nTown,Town1 Town2,all; 08:00-20:00"
    assert hours_csv(station_models(day_unit)) == rows
    stations = stations_frame(STATIONS).assign(unit_hours=["all; 08:00-20:00", "", "", ""])
    stated = fitted(DAY_UNIT, tmp_path, 120, stations)
    assert stated.today.rows() == day_unit.today.rows()
    assert "unit_hours" not in texts(stated)


@pytest.mark.parametrize(
    ("town", "moor", "hours"),
    [
        ("Town1", "Moor1", [None, None]),
        ("Town2", "Moor1", ["08:00-20:00", None]),
        ("Town1", "Moor1 Town2", [None, "all; 08:00-20:00"]),
        ("Town2 New", "Town1", ["08:00-20:00; all", None]),
        ("New", "Moor1", [None, None]),
    ],
)
def test_a_proposals_ids_say_which_units_stay(day_unit, town, moor, hours):
    stations = stations_frame(STATIONS)
    stations.loc[[0, 3], "unit_ids"] = town, moor
    plan = day_unit.plan(stations.assign(units=stations["unit_ids"].str.split().str.len()))
    found = [plan.rows()[n].get("unit_hours") for n in (0, 3)]
    assert [None if text == "all" else text for text in found] == hours
    assert day_unit.plan(plan.stations).rows() == plan.rows()


def test_the_advice_names_the_unit_that_moves(day_unit):
    today = day_unit.today.today
    (day, always), others = today.stations[0].duties, [s.duties for s in today.stations[1:]]
    staff = ((always,), *others[:2], (day, always))
    placement = replace(day_unit.config.fleet.placement, units=(1, 1, 1, 2))
    plan = plan_from_placement(today, placement, staff, day_unit.system.sites, {})
    assert [row["unit_ids"] for row in plan.rows()] == ["Town1", "Bridge1", "East1", "Moor1 Town2"]
    assert plan.rows()[3]["unit_hours"] == "all; 08:00-20:00"
    giver = change_sentence(change_row(plan.changes()[0], (), shifts=True), "km")
    assert "giving up unit Town2 (08:00\u201320:00)" in giver


@pytest.mark.parametrize("others", [{}, {"Bridge": 2}, {"Bridge": 2, "Town": 3}])
def test_slow_nights_are_found_at_their_station_and_hours(tmp_path, others):
    service = fitted(World(later={"Moor": 4} | others), tmp_path, 120)
    night, found = service.system.operations.night, models(service)
    assert (night.night_from, night.night_to) == (20, 6)
    assert found["Moor"].turnout == pytest.approx((1.05, 5.05), abs=0.25)
    assert found["East"].turnout == pytest.approx((1.05, 1.05), abs=0.15)
    assert all(row.lag == (0, 0) for row in found.values())


def test_absences_and_preference_are_told_apart(tmp_path):
    world = World(away_at={"East": 0.35}, spared={"Bridge": -2})
    found = models(fitted(world, tmp_path, 250, model={"ignore": "pace"})).values()
    assert [row.away for row in found] == pytest.approx([0, 0, 0.35, 0], abs=0.06)
    assert [row.handicap for row in found] == pytest.approx([0, -2, 0, 0], abs=0.3)


def test_an_outside_post_is_placed_and_stays_in_every_plan(tmp_path):
    world = World(outside={"Over": (12.0, 7.0, 1)})
    service = fitted(world, tmp_path, 120, model={"ignore": "pace"})
    post = models(service)["Over1"]
    assert (post.lat, post.lon) == pytest.approx(tuple(degrees(12, 7).values()), abs=0.015)
    assert post.outside and post.handicap == pytest.approx(3, abs=1)
    plans, calls = [STATIONS, PROPOSALS["add"]], world.calls(400, np.random.default_rng(1))
    true = [(world.run(plan, calls, 1)["unit"] == "Over1").mean() for plan in plans]
    shares = service.evaluate(map(stations_frame, plans), 3)["share_outside"]
    assert shares.to_numpy() == pytest.approx(true, abs=0.02)

    seen = set()
    own_policy = service.today.with_policy(lambda _, units: seen.update(units) or units[0])
    assert service.evaluate(own_policy, 1)["share_outside"][0] > 0
    assert {candidate.station for candidate in seen} == {0, 1, 2, 3}


def test_a_station_left_off_the_list_is_said_to_be_missing(tmp_path):
    service = fitted(World(), tmp_path, 60, stations_frame(STATIONS)[:3])
    (warning,) = deployment_warnings(service)
    assert "A station is probably missing: Moor1" in warning


def test_a_renamed_unit_is_still_its_stations(tmp_path):
    study = World().write(tmp_path, 120)
    calls = pd.read_csv(tmp_path / "calls.csv")
    calls.loc[(calls["unit"] == "East1") & (calls.index > len(calls) / 2), "unit"] = "E100"
    calls.to_csv(tmp_path / "calls.csv", index=False)
    service = ambusite.fit(ambusite.load_study(study, model={"ignore": DISPATCH}), jobs=1)
    assert not (service.config.others or service.config.closures)


def test_a_stated_unit_with_a_slow_turnout_or_as_a_last_resort_does_no_harm(tmp_path):
    post = {"name": "Next door", **{k: float(v) for k, v in degrees(8, 4).items()}}
    p90 = [
        (
            service := fitted(World(), tmp_path, 40, outside=posts, model={"ignore": "pace"})
        ).evaluate(service.today, 3)
        for posts in ([], [post | {"turnout": 12}], [post | {"last_resort": True}], [post])
    ]
    none, slow, last, usual = pd.concat(p90).to_dict("records")
    assert usual["mean"] < slow["mean"] <= none["mean"] and last["mean"] <= none["mean"]
    assert last["share_outside"] == pytest.approx(none["share_waiting"], abs=0.002)
    with pytest.raises(InputError, match='"X9", which is not in the log'):
        fitted(World(), tmp_path, 40, outside=[post | {"unit_ids": "X9"}])


def test_openings_and_moves_are_dated_from_the_log_or_by_the_user(tmp_path):
    world = World(opens={"Bridge": 60}, stood={"East": (100, 3.0, 4.0)})
    service = fitted(world, tmp_path, 200)
    assert "Bridge opened on 2023-03-03" in texts(service)["station_dates"]
    (moved,) = (shut for shut in service.config.closures if shut.moved)
    assert moved.end - service.data.calls.day.min() == pytest.approx(100, abs=4)
    assert not any(row.misses for row in service.history(service.workers).by_station)

    dates = {"opened": ["", "2023-03-03", "", ""], "moved": ["", "", "2023-04-12", ""]}
    stated = fitted(world, tmp_path, 200, stations_frame(STATIONS).assign(**dates))
    assert "station_dates" not in texts(stated)
    for found in (service, stated):
        place = found.inputs.projection.to_degrees(found.config.bases)[-1]
        assert place == pytest.approx(tuple(degrees(3, 4).values()), abs=0.01)
    with pytest.raises(InputError, match="not a date"):
        bad = stations_frame(STATIONS).assign(closed=["2023-03-03", "soon", "", ""])
        fitted(world, tmp_path, 20, bad)


def test_an_opening_is_found_from_the_drives_alone(tmp_path):
    world = World(opens={"Moor": 100}, columns=tuple(TIMES))
    service = fitted(world, tmp_path, 200, model={"ignore": ["who_went", "pace"]})
    ((base, start, end, *_),) = service.config.closures
    assert (base, start) == (3, -np.inf)
    assert end - service.data.calls.day.min() == pytest.approx(100, abs=5)


def test_a_station_that_never_answers_is_named_and_shut_unless_it_opened_since(tmp_path):
    listed = stations_frame(PROPOSALS["add"])
    service = fitted(World(), tmp_path, 60, listed)
    (warning,) = deployment_warnings(service)
    assert "answered from Village" in warning and service.today.rows()[4]["unit_hours"] == "none"
    since = fitted(World(), tmp_path, 60, listed.assign(opened=[*[""] * 4, "2024-01-01"]))
    assert not [*deployment_warnings(since)]
    shut, opened = (s.evaluate(s.today, 3)["p90"][0] for s in (service, since))
    assert opened < shut - 1


@pytest.mark.slow
def test_a_gain_where_few_calls_are_timed_is_doubtful_by_name_and_one_elsewhere_is_not(tmp_path):
    study = World(untimed=7.0).write(tmp_path, 200)
    west = STATIONS | {"Moor": (-7.5, -6.5, 1), "Hill": (-5.0, -3.0, 1)}
    for name, stations in (("east", PROPOSALS["add"]), ("west", west)):
        stations_frame(stations).to_csv(tmp_path / f"{name}.csv", index=False)
    files = [tmp_path / "east.csv", tmp_path / "west.csv"]
    study = ambusite.load_study(study, model={"ignore": DISPATCH})
    results = ambusite.validate(study, files, out=tmp_path / "out", effort="quick", jobs=1)
    east, west = (results["plans"][name] for name in ("east", "west"))
    assert (east["trust"]["verdict"], west["trust"]["verdict"]) == ("doubtful", "sound")
    assert np.diff(east["change_range"])[0] > abs(east["change"])

    calls = pd.read_csv(tmp_path / "calls.csv")
    x, y = (calls["lon"] - 5) * 68.68, (calls["lat"] - 52) * 111.27
    nearest = np.argmin([np.hypot(x - a, y - b) for a, b, _ in STATIONS.values()], axis=0)
    weak, around = east["trust"]["weaknesses"][0], calls["on_scene"][nearest == 2]
    assert (weak["station"], weak["cause"]) == ("East", "few_timed")
    assert (weak["timed"], weak["calls"]) == pytest.approx((around.count(), len(around)), abs=3)
    assert (
        "calls around East have a usable time of arrival"
        in (tmp_path / "out/report.html").read_text()
    )


def test_jobs_last_as_long_as_they_do_in_their_place(tmp_path):
    study = World(calls_a_day=12).write(tmp_path, 250)
    calls = pd.read_csv(tmp_path / "calls.csv", parse_dates=TIMES)
    east = calls["lon"] > degrees(6, 0)["lon"]
    calls.loc[east, "clear"] = calls["on_scene"] + 2 * (calls["clear"] - calls["on_scene"])
    calls.to_csv(tmp_path / "calls.csv", index=False)
    system = ambusite.fit(ambusite.load_study(study, model={"ignore": DISPATCH}), jobs=1).system
    stream = draw_stream(system, np.random.SeedSequence(0))
    x = system.demand.xy[stream.point, 0]
    far, near = x > np.quantile(x, 0.9), x < np.quantile(x, 0.6)
    assert (stream.scene[far].mean(), stream.scene[near].mean()) == pytest.approx(
        (88, 44), rel=0.15
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "world",
    [
        World(hours={"Town2": (8, 12)}, spared={"East": 1.5}, calls_a_day=20),
        World(away_at={"Town": 0.3}, later={"Moor": 4}, outside={"Over": (12.0, 7.0, 1)}),
    ],
    ids=["hours and preference", "absences, nights and help"],
)
def test_where_stations_differ_the_predicted_change_is_the_true_one(world, tmp_path):
    plans = [*PROPOSALS.values(), *UNIT_PROPOSALS.values()]
    today, *others = world.p90([STATIONS, *plans], 1500)
    table = ambusite.fit(world.write(tmp_path, 365, 7), jobs=1).compare(
        map(stations_frame, plans), 20
    )
    assert table["change"].to_numpy() == pytest.approx(
        np.subtract(others, today), rel=0.15, abs=0.15
    )


def test_without_ids_a_cut_keeps_the_unit_with_the_longest_hours(day_unit):
    stations = stations_frame(STATIONS).assign(units=1)
    for frame in (stations, stations.drop(columns="unit_ids")):
        assert day_unit.plan(frame).rows()[0]["unit_hours"] == "all"


def test_an_unlisted_unit_with_next_to_no_timed_trip_is_still_part_of_the_service(tmp_path):
    study = World().write(tmp_path, 60)
    stations_frame(STATIONS)[:3].to_csv(tmp_path / "stations.csv", index=False)
    calls = pd.read_csv(tmp_path / "calls.csv")
    calls.loc[calls["unit"] == "Moor1", "on_scene"] = None
    calls.to_csv(tmp_path / "calls.csv", index=False)
    service = ambusite.fit(study, jobs=1)
    share = service.evaluate(service.today, 3)["share_outside"][0]
    assert share == pytest.approx((calls["unit"] == "Moor1").mean(), abs=0.04)
    assert "A station is probably missing: Moor1" in " ".join(deployment_warnings(service))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (
            {"closed": ["", "2023-02-01", "", ""]},
            ["Bridge closed on 2023-02-01", "Check its dates"],
        ),
        ({"closed": ["", "2099-02-01", "", ""]}, []),
        (
            {"units": [2, 2, 1, 1], "unit_ids": ["Town1 Town2", "Bridge1 B9", "East1", "Moor1"]},
            ["B9 at Bridge"],
        ),
    ],
)
def test_what_the_stations_file_says_against_the_log_is_warned_of(tmp_path, columns, words):
    service = fitted(World(), tmp_path, 60, stations_frame(STATIONS).assign(**columns))
    warnings = [*deployment_warnings(service)]
    assert len(warnings) == len(words) and all(map(str.__contains__, warnings, words))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"hospitals": {"share": 0.5}, "posting": {}},
        {"scenarios": [{"name": "later", "growth": 1.2}], "plan": {"move": 1, "scenario": "later"}},
        {
            "plan": {"move": 0, "add_units": 1},
            "operations": {"dispatch": "usual_station", "mutual_aid": 2},
        },
    ],
    ids=["plain", "posting", "scenario", "districts"],
)
def test_a_whole_study_keeps_the_outside_post_in_every_check(tmp_path, keys):
    world = World(outside={"Over": (12.0, 7.0, 1)}, hours={"Town2": (8, 12)})
    study = world.write(tmp_path, 100, extra="limits.sites = 40\nsearch.samples = 250")
    study = ambusite.load_study(study, **{"plan": {"move": 1}} | keys)
    results = ambusite.run(study, out=tmp_path / "out", effort="quick", jobs=1)
    plan = results["plans"]["recommended"]
    assert results["engines"]["same_units"] and results["bound"] is None
    assert all(one["share_outside"] > 0 for one in results["plans"].values())
    assert "Calls left to other services" in (tmp_path / "out/report.html").read_text()
    for test in (test for test in results["sensitivity"] or () if "redrawn" in test["name"]):
        assert np.median(test["changes"]) == pytest.approx(plan["change"], abs=0.25)


def test_a_misspelt_id_gets_its_own_units_hours(tmp_path):
    ids = ["TownZ Town1", "Bridge1", "East1", "Moor1"]
    service = fitted(DAY_UNIT, tmp_path, 120, stations_frame(STATIONS).assign(unit_ids=ids))
    assert service.today.rows()[0]["unit_hours"] == "08:00-20:00; all" and not service.config.others
