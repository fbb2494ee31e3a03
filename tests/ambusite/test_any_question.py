"""Any mixture of questions and operations ends in a plan that keeps the rules, or in a refusal."""

import dataclasses
import html
import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ambusite
from ambusite.reporting.alternatives import why_not
from ambusite.stages import effort
from ambusite.storage.results import load_results
from optimize.search import Budget
from tests.support import copy_study
from tests.towns import TYPES, answer, at, scattered, town_study

TINY = dataclasses.replace(
    effort.EFFORTS["quick"],
    budget=Budget(rounds=1, swarms=1, explorers=2, kicks=2, exchanges=1, streams=3),
    replications=4,
    trials=2,
    simpy_calls=300,
    map_calls=3000,
    calls_a_refit=4000,
)
# The questions that have no answer, and the rule that each refusal must name.
REFUSED = {
    1: "several vehicle types, and so needs [posting] vehicle",
    2: "add_units or fleet must leave a unit at each station",
    7: "set [plan] add",
    8: "set [plan] add",
    10: "capacity may leave no room",
    11: "close = 1 cannot be met",
    15: "needs units to add for [plan] shift_hours",
    16: "add = 2 cannot be met",
}


def random_study(rng, folder):
    def maybe(chance, **keys):
        return keys if rng.random() < chance else {}

    def whole(low, high):
        return int(rng.integers(low, high + 1))

    stations, demand, sites = scattered(rng, rng.integers(1, 4, whole(1, 4)), whole(1, 4), 8)
    names = list(stations["name"])
    if rng.random() < 0.3:
        sites["capacity"], stations["capacity"] = whole(1, 2), stations["units"] + whole(0, 1)
    plan = {
        **maybe(0.5, move=whole(0, 2)),
        **maybe(0.3, add=whole(1, 2), new_units=whole(1, 2)),
        **maybe(0.15, close=1),
        **maybe(0.15, keep=rng.choice(names)),
        **maybe(0.15, must_move=rng.choice(names)),
        **maybe(0.1, must_close=rng.choice(names)),
        **maybe(0.2, change_hours=True),
    }
    changes = {
        **maybe(0.4, shifts=[{"hours": [20, 8], "units": 1, **maybe(0.5, station=names[0])}]),
        **maybe(0.2, priorities=[{"name": "red", "share": 0.3}, {"name": "green", "share": 0.7}]),
        **maybe(0.15, hospitals={"file": "demand.csv"}),
        **maybe(0.3, costs={"unit_hour": 100, "station": 2e5, "move": 1e5}),
        **maybe(0.15, scenarios=[{"name": "later", "growth": 1.2, "handling": 2}]),
        "districts": True,
        **maybe(0.15, operations={"dispatch": "districts", "mutual_aid": 3}),
    }
    if size := rng.choice(["", "", "fleet", "add_units", "add_units", "target"]):
        plan |= maybe(0.4, shift_hours=int(rng.choice([8, 12])))
    if size == "target":
        changes["target"] = {"minutes": whole(10, 22), "new_stations": whole(0, 2)}
        changes["target"] |= maybe(0.3, each="district")
    elif size:
        plan[str(size)] = whole(2, 10) if size == "fleet" else int(rng.choice([-2, -1, 1, 2]))
    if "costs" in changes:
        changes["costs"] |= maybe(0.6, budget=1e6 * whole(0, 3))
    plan |= maybe(0.1, district_limit=3) | maybe(0.5 * ("scenarios" in changes), scenario="later")
    if rng.random() < 0.3:
        ambulances = np.maximum(rng.integers(0, 2, len(names)), np.arange(len(names)) == 0)
        engines = np.maximum(stations["units"] - ambulances, np.arange(len(names)) == 0)
        stations = stations.assign(units_engine=engines, units_ambulance=ambulances)
        stations["units"], changes["vehicles"] = engines + ambulances, TYPES
        plan |= maybe(0.5, clock="ambulance")
    elif rng.random() < 0.1:
        stations = stations[:0]
    policy = str(rng.choice(["compliance_table", "priority_list", "dmexclp"]))
    changes |= maybe(0.2, posting={"policy": policy, **maybe(0.5, most_moves=3)})
    return town_study(folder, stations, demand, sites, 3000, plan=plan, **changes), stations, sites


def breaches(study, stations, sites, results):
    """The rules that the recommended plan breaks, worked out from the results alone."""
    plan, found = study.plan, results["plans"]["recommended"]
    rows, today = pd.DataFrame(found["stations"]).set_index("name"), stations.set_index("name")
    named = {
        kind: {c["station"] for c in found["changes"] if c["kind"] == kind}
        for kind in ("move", "add", "close", "staff")
    }
    optional = study.target.new_stations if study.target else 0
    least = 0 if study.budget is not None and len(today) else plan.add
    narrow = (
        study.target or plan.add_units or plan.change_hours or plan.must_close or plan.must_move
    )
    moves = plan.move if plan.move is not None else len(plan.must_move) if narrow else len(today)
    places = pd.concat([stations, sites])
    nearest = [np.hypot(places["lat"] - r.lat, places["lon"] - r.lon) for r in rows.itertuples()]
    capacity = places.get("capacity", places["lat"] * np.inf).abs().to_numpy()
    journeys = [(c["from"], c["to"]) for c in found["changes"] if c["kind"] == "move"]

    def km(one, other):
        return math.hypot(one[0] - other[0], (one[1] - other[1]) * math.cos(math.radians(one[0])))

    checks = {
        "move": len(named["move"]) <= moves,
        "add": least <= len(named["add"]) <= plan.add + optional,
        "close": len(named["close"]) == max(plan.close, len(plan.must_close)),
        "keep": not set(plan.keep) & (named["move"] | named["close"]),
        "must_move": set(plan.must_move) <= named["move"],
        "must_close": set(plan.must_close) <= named["close"],
        "listed sites": all(apart.min() < 1e-5 for apart in nearest),
        "one to a site": len({apart.argmin() for apart in nearest}) == len(rows),
        "capacity": (rows["units"] <= capacity[[apart.argmin() for apart in nearest]]).all(),
        "budget": study.budget is None or found["extra_cost"] <= study.budget + 1,
        "types": all(rows[f"units_{name}"].sum() for name in study.vehicle_names),
        "no trading of places": study.operations.dispatch != "nearest"
        or all(
            km(a, b) + km(c, d) <= 1.01 * (km(a, d) + km(c, b))
            for (a, b), (c, d) in itertools.combinations(journeys, 2)
        ),
        "district_limit": plan.district_limit is None
        or all((row["change"] or 0) <= plan.district_limit for row in found["groups"]["district"]),
        "steps": bool(results["recommendation"].get("steps")) == bool(found["changes"]),
    }
    checks |= advice_checks(results)
    if plan.fleet:
        checks["fleet"] = rows["units"].sum() == plan.fleet
    elif not (study.target or named["close"] or study.budget is not None):
        wanted = today["units"].sum() + plan.add * plan.new_units + plan.add_units
        checks["units"] = rows["units"].sum() == wanted
    if (bound := results["bound"]) and bound["strict"]:
        checks["bound"] = bound["gap"] >= -0.01 * found["objective"]
    return [name for name, holds in checks.items() if not holds]


def advice_checks(results):
    """No listed plan beats the answer without a reason, and none beats the best found."""
    plans, sign = results["plans"], -1 if results["objective"]["lower_is_better"] else 1

    def merit(plan):
        return -np.inf if plan["objective"] is None else sign * plan["objective"]

    curves = [*results["search"]["moves"], *results["fleet_curve"]]
    listed = [*(plan for name, plan in plans.items() if name != "current"), *curves]
    listed = [plan for plan in listed if merit(plan) != merit(plans["current"])]
    better = [plan for plan in listed if merit(plan) > merit(plans["recommended"])]
    allowed = [
        plan for plan in listed if plan.get("passed_over") not in ("not_allowed", "district")
    ]
    best = max(merit(plans.get(name, plans["current"])) for name in ("best_found", "recommended"))
    checks = {
        "reasons": all(plan.get("passed_over") for plan in better),
        "best found": results["target"] or max(map(merit, allowed), default=best) <= best,
        "no building": not any(
            change["kind"] in ("move", "add") for change in plans[results["no_building"]]["changes"]
        ),
    }
    if results["command"] == "run":
        page = html.unescape(Path(results["out"], "report.html").read_text(encoding="utf-8"))
        typed = load_results(Path(results["out"]))
        rows = *typed.plans.values(), *typed.fleet_curve
        checks["said"] = all(why_not(typed, row) in page for row in rows)
    return checks


def outcome(number, folder, stage=ambusite.optimize):
    """The broken rules, or else the refusal."""
    try:
        study, stations, sites = random_study(np.random.default_rng(number), folder)
        results = answer(study, folder, stage)
    except ambusite.InputError as error:
        return str(error)
    # The stations file of the plan must stand for the very plan that was scored.
    service, found = ambusite.fit(study, jobs=1), results["plans"]["recommended"]
    plan = service.plan(pd.DataFrame(found["stations"]))
    plan = plan if found.get("new_posting") else plan.with_posting(None)
    again = service.evaluate(plan, TINY.replications)["p90"][0]
    same = found["p90"] is None or again == pytest.approx(found["p90"], rel=0.01)
    return breaches(study, stations, sites, results) + ["read back"] * (not same)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(24))
def test_a_plan_keeps_every_rule_or_the_refusal_names_one(number, tmp_path, monkeypatch):
    monkeypatch.setitem(effort.EFFORTS, "quick", TINY)
    found = outcome(number, tmp_path, ambusite.optimize if number % 4 else ambusite.run)
    assert REFUSED[number] in found if number in REFUSED else found == []


@pytest.mark.slow
@pytest.mark.parametrize("number", range(24, 54))
def test_the_report_says_why_any_better_plan_was_passed_over(number, tmp_path, monkeypatch):
    monkeypatch.setitem(effort.EFFORTS, "quick", TINY)
    found = outcome(number, tmp_path, ambusite.run)
    assert found == [] or isinstance(found, str)


def searched(study):
    """The plan that `Search` gives, as the results would list it."""
    search = ambusite.Search(ambusite.fit(study, jobs=1))
    best = search.best_plan(search.train(search.campaign(50)), effort="quick")
    return best.rows(), bool(study.posting and best.posting)


def recommended(results):
    plan = results["plans"]["recommended"]
    return plan["stations"], plan["new_posting"]


@pytest.mark.slow
@pytest.mark.parametrize("number", range(40))
def test_search_and_run_give_the_same_plan_or_the_same_refusal(number, tmp_path, monkeypatch):
    def said(ask):
        try:
            return ask(random_study(np.random.default_rng(number), tmp_path)[0])
        except ambusite.InputError as error:
            return str(error)

    monkeypatch.setitem(effort.EFFORTS, "quick", TINY)
    found = said(searched)
    assert found == said(lambda study: recommended(answer(study, tmp_path, ambusite.run)))
    assert number >= 24 or isinstance(found, str) == (number in REFUSED)


@pytest.mark.slow
@pytest.mark.parametrize(
    "question",
    [
        {"plan": {"move": 3}},
        {"plan": {"move": 1, "least_gain_percent": 50}},
        {"target": {"minutes": 14, "share": 0.8}},
        {"plan": {"add": 1}, "costs": {"unit_hour": 100, "station": 2e5, "budget": 2e6}},
        {"plan": {"move": 1}, "posting": {}},
    ],
)
def test_search_and_run_agree_where_a_short_log_leaves_gains_unsure(question, tmp_path):
    small = {"limits": {"sites": 30, "demand_points": 100}, "search": {"samples": 50}}
    study = ambusite.load_study(copy_study(tmp_path), **small, **question)
    assert searched(study) == recommended(answer(study, tmp_path))


@pytest.mark.slow
def test_units_and_not_buildings_trade_places(tmp_path):
    stations = at([(-6, 0), (6, 0)], name=["Quiet", "Busy"], units=[3, 1])
    demand = at([(-6, 0), (6, 0)], weight=[1, 12])
    for plan in ({}, {"move": 2}, {"move": 1}):
        study = town_study(tmp_path, stations, demand, at([5, 1], name="Plot"), 15_000, plan=plan)
        advice = answer(study, tmp_path)["recommendation"]
        assert {step["kind"] for step in advice["steps"]} == {"reassign"}, plan
        assert [(c["station"], c["units"]) for c in advice["changes"]] == [
            ("Quiet", 1),
            ("Busy", 3),
        ]
