"""The fewest units that meet a standard."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

import ambusite
from tests import worlds
from tests.support import copy_study
from tests.towns import answer, at, town_study, units_of

AT_ONCE = {
    "handling": 0,
    "turnout": 0,
    "scene": {"distribution": "exponential", "mean": 60},
    "travel_noise": 0,
}


def erlang_c_share(units, load, minutes, job):
    """The share of calls that wait no longer than so many minutes, in an M/M/c queue."""
    if units <= load:
        return 0
    queue = load**units / math.factorial(units) / (1 - load / units)
    waits = queue / (queue + sum(load**n / math.factorial(n) for n in range(units)))
    return 1 - waits * math.exp(-(units - load) * minutes / job)


@pytest.mark.slow
@pytest.mark.parametrize(("load", "today", "share"), [(1.5, 1, 0.9), (4, 12, 0.8), (7, 8, 0.95)])
def test_one_station_needs_the_fleet_that_erlang_c_gives(tmp_path, load, today, share):
    study = town_study(
        tmp_path,
        at([0, 0], name="Only", units=today),
        at([0, 0], weight=1),
        calls=8760 * load,
        model=AT_ONCE,
        target={"minutes": 5, "share": share},
    )
    results = answer(study, tmp_path)
    needed = next(n for n in range(1, 50) if erlang_c_share(n, load, 5, 60) >= share)
    assert units_of(results["plans"]["recommended"]) == {"Only": needed}
    assert results["target"]["status"] == "met"
    for size in results["fleet_curve"]:
        if size["units"] > load + 1:
            expected = erlang_c_share(size["units"], load, 5, 60)
            assert size["objective"] == pytest.approx(expected, abs=0.015)


def two_towns(folder, **changes):
    """A town with a station, and a village 20 minutes away with a twentieth of the calls."""
    demand, site = at([(-2, 0), (8.3, 0)], weight=[19, 1]), at([8, 0], name="Village")
    return town_study(folder, at([-2.3, 0], name="Town", units=2), demand, site, **changes)


@pytest.mark.slow
def test_a_station_is_built_only_if_units_cannot_do_the_job(tmp_path):
    target = {"minutes": 9, "share": 0.9, "new_stations": 1}
    overall = answer(two_towns(tmp_path, target=target), tmp_path)
    assert list(units_of(overall["plans"]["recommended"])) == ["Town"]
    study = two_towns(tmp_path, target=target | {"each": "district"}, districts=True)
    everywhere = answer(study, tmp_path)["plans"]["recommended"]
    assert units_of(everywhere)["New station 1"] == 1
    assert [row["share_range"][0] >= 0.9 for row in everywhere["targets"]] == [True, True]


@pytest.mark.slow
def test_a_target_out_of_reach_gets_the_best_that_any_fleet_can_do(tmp_path):
    results = answer(
        two_towns(tmp_path, target={"minutes": 12, "share": 0.98}), tmp_path, ambusite.run
    )
    (ceiling,), (reached,) = (
        results["target"]["ceiling"],
        results["plans"]["recommended"]["targets"],
    )
    assert results["target"]["status"] == "out_of_reach"
    assert ceiling["share"] == pytest.approx(19 / 20, abs=0.003)
    assert ceiling["share"] - 0.005 <= reached["share"] <= ceiling["share"]
    page = Path(results["out"], "report.html").read_text(encoding="utf-8")
    assert "No fleet meets the target" in page


@pytest.mark.slow
def test_a_service_that_misses_its_target_is_never_told_to_do_worse(tmp_path):
    """Ten units are more than the town needs, but none of them can reach the village in time."""
    demand = at([(-2, 0), (8.3, 0)], weight=[19, 1])
    stations, target = at([-2.3, 0], name="Town", units=10), {"minutes": 12, "share": 0.98}
    results = answer(town_study(tmp_path, stations, demand, target=target), tmp_path, ambusite.run)
    assert results["target"]["status"] == "out_of_reach" and results["recommendation"]["stay"]
    assert units_of(results["plans"]["recommended"]) == {"Town": 10}
    page = Path(results["out"], "report.html").read_text(encoding="utf-8")
    assert "s plan has 10 units at 1 station, and reaches" in page and "The fewest" not in page


def test_a_budget_that_keeps_a_plan_far_from_the_best_is_named(tmp_path):
    """Of two villages, a station could serve one, but there is no money for it."""
    demand, site = at([(-2, 0), (8.3, 0), (-2, 12)], weight=[8, 1, 1]), at([8, 0], name="Village")
    target = {"minutes": 9, "share": 0.99, "new_stations": 1}
    costs = {"unit_hour": 100, "station": 500_000, "budget": 0}
    stations = at([-2.3, 0], name="Town", units=3)
    study = town_study(tmp_path, stations, demand, site, target=target, costs=costs)
    results = answer(study, tmp_path)
    assert results["target"]["ceiling"][0]["share"] == pytest.approx(0.9, abs=0.01)
    assert results["plans"]["recommended"]["targets"][0]["share"] == pytest.approx(0.8, abs=0.02)
    assert results["target"]["status"] == "limited"


@pytest.mark.slow
def test_units_are_not_withdrawn_when_a_short_log_leaves_the_target_in_doubt(tmp_path):
    """Three weeks of log give 57% in time, give or take 8 points, with two units to spare."""
    study = copy_study(tmp_path / "inputs", "[limits]\nsites = 20\ndemand_points = 150\n")
    results = answer(ambusite.load_study(study, target={"minutes": 15, "share": 0.54}), tmp_path)
    assert results["target"]["status"] == "likely" and results["recommendation"]["stay"]
    assert "likely to meet" in results["recommendation"]["reason"]
    assert sum(units_of(results["plans"]["best_found"]).values()) < 6


def test_each_priority_is_held_to_its_own_standard(tmp_path):
    priorities = [
        {"name": "red", "share": 0.2, "standard": 25, "target": 0.995},
        {"name": "green", "share": 0.8},
    ]
    study = two_towns(tmp_path, priorities=priorities, target={"minutes": 30, "each": "priority"})
    results = answer(study, tmp_path)
    rows = results["plans"]["recommended"]["targets"]
    assert [(r["name"], r["minutes"], r["target"]) for r in rows] == [
        ("red", 25, 0.995),
        ("green", 30, 0.9),
    ]


def true_share(world, plan, minutes, days=1000):
    calls = world.calls(days, np.random.default_rng(99))
    log = world.run(worlds.stations_of(plan["stations"]), calls, 99)
    return (log["on_scene"] - log["received"] <= minutes).mean()


@pytest.mark.slow
def test_a_plan_that_is_said_to_meet_a_target_meets_it_in_a_world_of_known_truth(tmp_path):
    world = worlds.World(calls_a_day=40, rush=0.4)
    extra = "limits = { sites = 60, demand_points = 300 }\nsearch.samples = 50"
    study = world.write(tmp_path, 200, extra=extra)
    target = {"minutes": 10, "share": 0.9, "new_stations": 1}
    results = answer(ambusite.load_study(study, target=target), tmp_path)
    assert results["target"]["status"] == "met"
    assert true_share(world, results["plans"]["current"], 10, 200) < 0.85
    assert 0.9 <= true_share(world, results["plans"]["recommended"], 10) < 0.94


@pytest.mark.slow
def test_the_report_calls_a_standard_met_only_if_its_whole_range_is(tmp_path):
    def report(target):
        priorities = [{"name": "all", "standard": 10, "target": target}]
        study = ambusite.load_study(copy_study(tmp_path / "inputs"), priorities=priorities)
        results = ambusite.validate(study, study.stations.file, out=tmp_path, effort="quick")
        table = (tmp_path / "report.html").read_text("utf-8").split("<h2>Standards")[1]
        return results["plans"]["current"]["standards"][0], re.findall(
            "<td>(.*?)</td></tr>", table
        )[0]

    row, verdict = report(0.05)
    assert verdict.endswith(">yes") and row["share_range"][0] < row["share_ci"][0] - 0.01
    assert report(row["share_ci"][0] - 0.005)[1].endswith(">likely, not sure")
