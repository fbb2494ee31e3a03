"""Posting, asked through the study file and from Python."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ambusite
from ambusite import InputError
from ambusite.cli.summaries import summary
from ambusite.stages import effort
from tests.ambusite.test_any_question import TINY
from tests.towns import answer, at, town_study
from tests.worlds import World

STATIONS = at([(0, 0), (-6, 0), (6, 0)], name=["Town", "West", "East"], units=1)
DEMAND = at([(0, 0.5), (1, 0), (-1, 0), (-6, 1), (6, 1)], weight=[6, 4, 4, 1, 1])
IN_TIME = {"objective": "within_standard", "standard": 8, "move": 0}


def towns(folder, plan=IN_TIME, **changes):
    return town_study(folder, STATIONS, DEMAND, calls=7000, plan=plan, hospitals={}, **changes)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("posted")
    return folder, answer(towns(folder, posting={"most_moves": 20}), folder, ambusite.run)


@pytest.mark.slow
def test_a_study_sets_posting_against_today_and_reports_its_moves(finished):
    results = finished[1]
    today, plan = results["plans"]["current"], results["plans"]["recommended"]
    assert [step["kind"] for step in results["recommendation"]["steps"]] == ["post"]
    assert plan["objective_change_range"][0] > 0.03 and results["engines"]["same_units"]
    assert today["moves_a_day"] is None and 0 < plan["moves_a_day"] <= 40
    # Every move between these stations is 6 or 12 km in a straight line, and 30% more by road.
    assert 3 < plan["move_km_a_day"] / plan["moves_a_day"] < 16
    assert results["posting"]["periods"][0]["rows"][0] == ["Town"]
    report = Path(results["out"], "report.html").read_text(encoding="utf-8")
    assert f"changes post about {plan['moves_a_day']:.1f} times" in report
    assert "Town" in Path(results["out"], "posting.html").read_text(encoding="utf-8")


def test_the_terminal_gives_the_moves_in_the_unit_of_the_study(finished):
    results = finished[1] | {"distance": "miles"}
    miles = results["plans"]["recommended"]["move_km_a_day"] / 1.609344
    line = next(line for line in summary("run", results) if "changes post" in str(line))
    figure, unit = line.partition("drives ")[2].split()[:2]
    assert unit == "miles" and float(figure) == pytest.approx(miles, abs=0.5)


def test_the_table_that_is_written_is_read_back_and_an_edit_counts(finished, tmp_path):
    results = finished[1]
    table = pd.read_csv(Path(results["out"], "posting.csv"))

    def share(rows):
        rows.to_csv(tmp_path / "mine.csv", index=False)
        study = towns(tmp_path, posting={"file": "mine.csv", "most_moves": 20})
        return ambusite.simulate(study)["within_standard"]

    assert share(table) == pytest.approx(
        results["plans"]["recommended"]["within_standard"], abs=1e-9
    )
    worse = table.assign(posts=table["posts"].str.replace("Town", "West"))
    assert share(worse) < results["plans"]["current"]["within_standard"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("free_units,posts\n1,Twon", 'Did you mean "Town"'),
        ("free_units,posts\n1,Town\n2,Town", "a post for each free unit"),
        ("rank,post\n1,Town\n3,West", "needs 1, 2, 3"),
        ("hours,rank,post\n06:00-18:00,1,Town", "0 sets of rows for 00:00"),
        ("hours,rank,post\nmornings,1,Town", "not like"),
    ],
)
def test_a_faulty_table_is_refused_with_its_fault(tmp_path, text, words):
    (tmp_path / "mine.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        ambusite.fit(towns(tmp_path, posting={"file": "mine.csv"}))


def test_a_list_by_time_of_day_uses_a_street_corner_only_in_its_hours(tmp_path):
    at([0, 0.5], name="Corner").to_csv(tmp_path / "corners.csv")
    lists = {"06:00-18:00": "Corner West East", "18:00-06:00": "Town West East"}
    rows = [f"{h},{n},{post}" for h in lists for n, post in enumerate(lists[h].split(), 1)]
    rows = "\n".join(["hours,rank,post", *rows])
    (tmp_path / "mine.csv").write_text(rows)
    posting = {"policy": "priority_list", "file": "mine.csv", "posts": {"file": "corners.csv"}}
    (year,) = ambusite.replicate(towns(tmp_path, posting=posting))
    times = year.events.query("call >= 0").pivot(index="call", columns="kind", values="time")
    at_once = times["on_scene"] - times["assigned"] < 0.01
    hour = (times["assigned"] // 60 % 24)[at_once]
    assert hour.between(8, 17).sum() > 10 * hour.between(3, 5).sum() + 100


@pytest.mark.slow
def test_a_policy_in_python_is_compared_like_any_plan(tmp_path):
    service = ambusite.fit(towns(tmp_path, posting={"policy": "dmexclp"}))

    def stay(situation, units):
        return {}

    def town_first(situation, units):
        town = situation.posts.index("Town")
        if units and all(unit.post != town for unit in units):
            return {min(units, key=lambda unit: unit.drives[town]).unit: town}
        return {unit.unit: unit.station for unit in units if len(units) == 3}

    plans = [service.today.with_posting(policy) for policy in (stay, town_first)]
    table = service.compare(plans, 2, against=service.today.with_posting(None))
    assert (
        table["objective_change"][0] == pytest.approx(0, abs=1e-9) and table["moves_a_day"][0] == 0
    )
    assert table["objective_change"][1] > 0.03 and table["moves_a_day"][1] > 1
    with pytest.raises(ValueError, match="posts' numbers"):
        service.evaluate(service.today.with_posting(lambda _, units: {0: 99}), 1)


def test_stations_are_sought_under_the_policy_and_set_beside_either_alone(tmp_path):
    sites = at([0.5, 0.2], name="Plot")
    study = towns(tmp_path, IN_TIME | {"move": 1}, sites=sites, posting={"policy": "dmexclp"})
    plans = answer(study, tmp_path)["plans"]
    assert plans["stations_only"]["changes"] and not plans["stations_only"]["new_posting"]
    assert plans["recommended"]["objective"] >= max(plan["objective"] for plan in plans.values())


@pytest.mark.slow
def test_a_log_made_under_posting_gives_back_its_response_times_with_fixed_stations(tmp_path):
    """The truth is a stated model, whose units were seldom at their own stations."""
    rng = np.random.default_rng(0)
    places = np.vstack([rng.normal(0, 1.5, (150, 2)), rng.uniform(-7, 7, (50, 2))])
    stations = at([(-7, 3), (0, 0), (5, 1)], name=["Depot", "Town", "East"], units=[3, 1, 1])
    table = "rank,post\n1,Town\n2,Town\n3,East\n4,Town\n5,Depot"
    (tmp_path / "mine.csv").write_text(table)
    posting = {"file": "mine.csv", "in_log": True}
    truth = town_study(tmp_path, stations, at(places, weight=1), posting=posting, hospitals={})
    (year,) = ambusite.replicate(truth)
    times = year.events.query("call >= 0").pivot(index="call", columns="kind", values="time")
    events = ["assigned", "enroute", "on_scene", "clear"]
    log = year.calls[["lat", "lon", "received", "unit"]].join(times[events])
    for event in ("received", *events):
        log[event] = pd.Timestamp("2024-01-01") + pd.to_timedelta((60 * log[event]).round(), "s")
    log.to_csv(tmp_path / "calls.csv", index=False)
    (tmp_path / "log.toml").write_text('format = 1\nstations.file = "stations.csv"')
    calls = {"file": "calls.csv", "columns": {name: name for name in log}}
    study = ambusite.load_study(tmp_path / "log.toml", calls=calls, posting=posting)
    assert ambusite.calibrate(study)["history"]["verdict"] == "sound"
    true, fitted = (
        service.evaluate([service.today, service.today.with_posting(None)], 5)["p90"]
        for service in map(ambusite.fit, (truth, study))
    )
    assert true[1] > 1.1 * true[0]
    assert fitted.tolist() == pytest.approx(true.tolist(), rel=0.07)


@pytest.mark.slow
def test_a_table_built_from_a_log_gains_on_places_that_it_never_saw(tmp_path, monkeypatch):
    monkeypatch.setitem(effort.EFFORTS, "quick", TINY)
    extra = "limits = { sites = 30, demand_points = 300 }\nsearch.samples = 50"
    path = World(calls_a_day=60, hospital=True).write(tmp_path, 30, 0, extra=extra)
    study = ambusite.load_study(path, plan={"move": 0}, posting={})
    results = answer(study, tmp_path, ambusite.run)
    assert results["held_out_places"]["change"] < 0
