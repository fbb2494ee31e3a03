"""Advice that is worth its price, the ways beside it, and what the objective does not see."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ambusite
from ambusite.reporting.changes import step_sentence
from ambusite.storage.results import load_results
from tests.ambusite.test_targets import AT_ONCE, erlang_c_share
from tests.towns import answer, at, town_study, units_of

TIERS = {
    "vehicles": [{"name": "ALS"}, {"name": "BLS"}],
    "priorities": [
        {"name": "emergency", "share": 0.4, "vehicles": ["ALS"]},
        {"name": "transfers", "share": 0.6, "vehicles": ["BLS"], "background": True},
    ],
}


def text_of(out, part="main"):
    """The words of a report, or of its first page."""
    page = Path(out, "report.html").read_text(encoding="utf-8")
    page = page[page.index(f"<{part}>") : page.index(f"</{part}>")]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


def kinds(results, name="recommended"):
    return [change["kind"] for change in results["plans"][name]["changes"]]


@pytest.mark.slow
def test_a_move_to_next_door_is_left_out_and_stays_in_the_best_plan(tmp_path):
    stations = at([(-20, 0), (20, 0)], name=["West", "East"], units=2)
    places = [(-15, 0), (20.4, 0)]
    sites, plan = at(places, name=["Far", "Next door"]), {"move": 2, "objective": "mean"}
    study = town_study(tmp_path, stations, at(places, weight=1), sites, 1000, plan=plan)
    results = answer(study, tmp_path, ambusite.run)
    assert [change["site"] for change in results["recommendation"]["changes"]] == ["Far"]
    best = results["plans"]["best_found"]
    assert kinds(results, "best_found") == ["move"] * 2 and best["passed_over"] == "too_near"
    added = 60 * (results["plans"]["recommended"]["objective"] - best["objective"])
    page = text_of(results["out"], "header")
    assert added > 5 and f"It would add {added:.0f} s" in page and "not another site" in page
    assert "no cost was counted" in page and "real change" not in text_of(results["out"])


@pytest.mark.slow
def test_the_answer_is_a_short_list_unless_the_limits_are_lifted(tmp_path):
    homes = np.column_stack([10 * np.arange(10), np.zeros(10)])
    stations, towns = at(homes, name=list("ABCDEFGHIJ"), units=1), homes + np.array([0, 3])
    given = stations, at(towns, weight=1), at(towns, name=list("abcdefghij")), 1000
    short = answer(town_study(tmp_path, *given, plan={"objective": "mean"}), tmp_path)
    assert kinds(short) == ["move"] * 8 and kinds(short, "best_found") == ["move"] * 10
    assert short["plans"]["best_found"]["passed_over"] == "too_long"
    plan = {"objective": "mean", "least_gain_percent": 0}
    assert kinds(answer(town_study(tmp_path, *given, plan=plan), tmp_path)) == ["move"] * 10


@pytest.mark.slow
@pytest.mark.parametrize(("worth", "units"), [(4000, 5), (16_000, 6), (60_000, 7)])
def test_units_are_bought_up_to_the_stated_price_of_a_second(tmp_path, worth, units):
    """By Erlang's formula, the fifth to the eighth unit cut the mean wait by 447, 104, 28 and 8 s.
    Each costs 876,000 a year."""
    costs = {"unit_hour": 100, "budget": 5e6, "worth": worth}
    station, place = at([0, 0], name="Only", units=4), at([0, 0], weight=1)
    model, plan = (
        AT_ONCE | {"scene": {"distribution": "exponential", "mean": 30}},
        {"move": 0, "objective": "mean"},
    )
    study = town_study(
        tmp_path, station, place, calls=8760 * 5.5, model=model, costs=costs, plan=plan
    )
    assert units_of(answer(study, tmp_path)["plans"]["recommended"]) == {"Only": units}


@pytest.mark.slow
def test_a_unit_that_joins_another_station_stands_beside_a_new_building(tmp_path):
    stations = at([(0, 0), (25, 0), (-25, 0)], name=["Town", "Idle", "Spare"], units=1)
    stations["unit_ids"] = ["T1", "I1", "S1"]
    sites, demand = at([(1, 0), (-1, 0)], name=["East", "West"]), at([(1, 0), (-1, 0)], weight=1)
    study = town_study(tmp_path, stations, demand, sites, 9000, plan={"move": 2})
    results = answer(study, tmp_path, ambusite.run)
    unbuilt = results["plans"][results["no_building"]]
    assert kinds(results) == ["move"] * 2 and units_of(unbuilt) == {"Town": 3}
    assert results["plans"]["recommended"]["change"] < unbuilt["change"] < -5
    page = text_of(results["out"], "header")
    assert "Close Idle, sending unit I1 to Town" in page
    assert "Close Spare, sending unit S1 to Town" in page
    # Every call is handled in a minute or so, and hardly any waits.
    cuts = {row["part"]: row["change"] for row in results["quicker_delays"]}
    assert cuts["handling"] == pytest.approx(-0.25, abs=0.03) and cuts["turnout"] < -0.2
    assert "15 s off call handling" in page


@pytest.mark.slow
@pytest.mark.parametrize("number", range(3))
def test_a_unit_keeps_its_id_through_the_steps_and_no_station_stands_empty(tmp_path, number):
    rng = np.random.default_rng(number)
    places, units = rng.uniform(-15, 15, (5, 2)), [4, 3, 1, 1, 1]
    stations = at(places, name=list("ABCDE"), units=units)
    stations["unit_ids"] = [
        " ".join(f"{s}{n}" for n in range(k)) for s, k in zip("ABCDE", units, strict=True)
    ]
    stations["unit_hours"] = ["all; all; all; all", "all; all; 8-20", "all", "9-17", "all"]
    demand = at(places, weight=[1, 1, 6, 6, 6])
    study = town_study(tmp_path, stations, demand, calls=14_000, plan={"fleet": 10, "move": 0})
    results = answer(study, tmp_path, ambusite.run)
    where = {unit: row.name for row in stations.itertuples() for unit in row.unit_ids.split()}
    steps = load_results(Path(results["out"])).recommendation.steps
    for step in steps:
        assert "Close" not in step_sentence(step, "km")
        assert all(where.pop(u.id) == row.station for row in step.changes for u in row.loses)
        where |= {unit.id: row.station for row in step.changes for unit in row.gains}
    rows = results["plans"]["recommended"]["stations"]
    assert len(steps) > 1
    assert where == {unit: row["name"] for row in rows for unit in row["unit_ids"].split()}


def test_the_places_that_gain_and_lose_are_named_though_both_are_city(tmp_path):
    stations = at([(0, 0), (30, 0)], name=["Columbus", "Farville"], units=[3, 1])
    demand = at([(0, 0), (30, 0)], weight=1)
    study = town_study(tmp_path, stations, demand, calls=16_000, plan={"objective": "mean"})
    stations.assign(units=2).to_csv(tmp_path / "even.csv", index=False)
    results = ambusite.validate(study, tmp_path / "even.csv", out=tmp_path / "out", effort="quick")
    assert [row["name"] for row in results["plans"]["even"]["groups"]["area"]] == ["city"]
    page = text_of(results["out"], "header")
    assert re.search(r"faster around Farville \([^)]+\), and slower around Columbus \(", page)


def test_the_hours_with_no_unit_free_are_erlangs(tmp_path):
    station, place = at([0, 0], name="Only", units=5), at([0, 0], weight=1)
    (queue,) = ambusite.simulate(
        town_study(tmp_path, station, place, calls=8760 * 3, model=AT_ONCE)
    )["queues"]
    assert queue["hours_none_free"] == pytest.approx(
        8760 * (1 - erlang_c_share(5, 3, 0, 60)), rel=0.03
    )
    assert queue["utilisation"] == pytest.approx(0.6, rel=0.01)


def test_hours_off_duty_have_no_unit_free_and_are_counted_apart(tmp_path):
    station, place = (
        at([0, 0], name="Only", units=1, unit_hours="06:00-18:00"),
        at([0, 0], weight=1),
    )
    study = town_study(tmp_path, station, place, calls=150, model=AT_ONCE)
    (queue,) = ambusite.simulate(study)["queues"]
    assert queue["hours_none_on_duty"] == 4380
    # Each call keeps the unit for an hour, and a few of those hours run past its shift.
    assert queue["hours_none_free"] - 4380 == pytest.approx(150, rel=0.3)


def tiered(folder, **changes):
    """The transfers are work for 1.3 units, and the emergencies for 0.9."""
    station = at([0, 0], name="Only", units_ALS=2, units_BLS=1)
    given = folder, station, at([0, 0], weight=1)
    return town_study(*given, calls=8760 * 2.2, model=AT_ONCE, **TIERS, **changes)


def test_background_work_that_piles_up_is_overload(tmp_path):
    found = ambusite.simulate(tiered(tmp_path), replications=2)
    als, bls = found["queues"]
    assert (
        found["overloaded"]
        and found["p90"] is None
        and "background jobs for BLS" in found["warnings"][0]
    )
    assert (bls["vehicle"], bls["background"], bls["overloaded"]) == ("BLS", True, True)
    assert als["utilisation"] == pytest.approx(0.44, rel=0.04) and not als["overloaded"]


def test_the_search_relieves_overload_that_its_objective_cannot_see(tmp_path):
    plan = answer(tiered(tmp_path, plan={"add_units": 1}), tmp_path)["plans"]["recommended"]
    assert plan["stations"][0]["units_BLS"] == 2 and not plan["overloaded"]


@pytest.mark.slow
def test_callers_who_give_up_are_warned_of(tmp_path):
    station, place = at([0, 0], name="Only", units=1), at([0, 0], weight=1)
    priorities = [{"name": "all", "share": 1, "patience": 0.01}]
    study = town_study(tmp_path, station, place, calls=8760, model=AT_ONCE, priorities=priorities)
    # Erlang's loss formula, for one unit and one erlang.
    assert "50% of calls get no unit" in ambusite.simulate(study)["warnings"][0]
    assert "50% of calls get no unit" in text_of(
        answer(study, tmp_path, ambusite.run)["out"], "header"
    )


@pytest.mark.slow
def test_a_target_out_of_reach_gives_the_standard_that_can_be_met(tmp_path):
    demand, stations = at([(0, 0), (9, 0)], weight=[4, 1]), at([0, 0], name="Town", units=6)
    priorities = [{"name": n, "share": 0.5, "standard": m} for n, m in (("red", 12), ("green", 30))]
    study = town_study(
        tmp_path, stations, demand, target={"each": "priority"}, priorities=priorities
    )
    results = answer(study, tmp_path, ambusite.run)
    red, green = results["plans"]["recommended"]["targets"]
    # The village has a fifth of the calls, so the 90th percentile is its median: 2 minutes and a
    # drive of 9 km, which is 30% longer by road, at 40 km/h.
    assert red["minutes_met"] == pytest.approx(2 + 9 * 1.3 * 1.5, rel=0.03)
    shares = results["plans"]["current"]["objective"], (red["share"] + green["share"]) / 2
    assert shares[0] == pytest.approx(shares[1], abs=0.002)
    page = text_of(results["out"], "header")
    assert "can meet is about 90% within 19 min" in page and "within their own standard" in page


@pytest.mark.slow
def test_a_report_on_several_plans_names_each_and_lists_posting_as_a_change(tmp_path):
    stations = at([(-6, 0), (0, 0), (6, 0)], name=["West", "Centre", "East"], units=[2, 1, 2])
    demand = at([(-6, 0), (0, 0), (6, 0)], weight=[1, 4, 2])
    study = town_study(tmp_path, stations, demand, posting={"policy": "dmexclp"})
    files = [tmp_path / f"no {name}.csv" for name in ("West", "Centre")]
    for row, file in enumerate(files):
        stations.drop(row).to_csv(file, index=False)
    results = ambusite.validate(study, files, out=tmp_path / "out", effort="quick")
    unposted = ambusite.validate(
        study.model_copy(update={"posting": None}), files, out=tmp_path / "plain", effort="quick"
    )
    page = text_of(results["out"])
    for name in ("no West", "no Centre"):
        alone = results["without_posting"][name]["change"]
        assert alone == pytest.approx(unposted["plans"][name]["change"], abs=0.05)
        assert f"Worst hit {name} On the map" in page and f'Under "{name}", the simulated' in page
        assert f'Without posting, "{name}" alone gives +' in page
    assert "station that closes" in page and "posting alone gives" in page
    assert len(pd.read_excel(tmp_path / "out" / "tables.xlsx", "Workload", engine="calamine")) == 4


def test_a_new_service_opens_as_many_stations_as_its_budget_pays_for(tmp_path):
    places, costs = [(-9, 0), (0, 0), (9, 0)], {"unit_hour": 100, "station": 1e5, "budget": 2e6}
    given = at(places, weight=[2, 1, 2]), at(places, name=list("abc")), 500
    results = answer(town_study(tmp_path, None, *given, plan={"add": 3}, costs=costs), tmp_path)
    assert kinds(results) == ["add"] * 2  # Each costs 976,000 a year.


@pytest.mark.slow
def test_a_forced_change_is_said_to_be_over_its_price(tmp_path):
    station, place = at([0, 0], name="Only", units=3), at([0, 0], weight=1)
    asked = {
        "costs": {"unit_hour": 100, "worth": 10},
        "plan": {"add_units": 1, "objective": "mean"},
    }
    results = answer(
        town_study(tmp_path, station, place, calls=15_000, **asked), tmp_path, ambusite.run
    )
    assert "for each second, which is over the stated worth of 10" in text_of(results["out"])


@pytest.mark.slow
def test_no_steps_are_advised_towards_a_plan_that_cannot_keep_up(tmp_path):
    station, place = at([0, 0], name="Only", units=3), at([0, 0], weight=1)
    study = town_study(tmp_path, station, place, calls=20_000, plan={"add_units": -2})
    page = text_of(answer(study, tmp_path, ambusite.run)["out"], "header")
    assert "cannot keep up" in page and "The plan that was tried" in page
    assert "What to do" not in page
