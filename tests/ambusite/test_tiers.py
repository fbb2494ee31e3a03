"""Vehicle types that a plan adds, through whole studies."""

import numpy as np
import pandas as pd
import pytest

import ambusite
from ambusite import InputError
from tests.support import copy_study
from tests.towns import answer, at, town_study

STATION, PLACE = at([0, 0], name="Central", units=2), at([4, 0], weight=1)
AMBULANCE = {"name": "ambulance"}
ENGINE = {"name": "engine", "like": "ambulance", "transports": False, "scene": 5}
BASIC = {"name": "basic", "like": "ambulance"}
FIRST_RESPONSE = [{"name": "all", "vehicles": ["engine", "ambulance"]}]
TRANSFERS = [
    {"name": "emergency", "share": 0.5, "vehicles": ["ambulance"]},
    {"name": "transfer", "share": 0.5, "vehicles": ["basic or ambulance"], "background": True},
]


def test_a_new_type_leaves_the_fit_and_todays_figures_as_they_were(tmp_path):
    path = copy_study(tmp_path)
    plain = ambusite.fit(ambusite.load_study(path, priorities=[{"name": "all"}]))
    sent = [{"name": "all", "vehicles": ["engine", "basic or ambulance"]}]
    types = [AMBULANCE, ENGINE, BASIC | {"turnout": 9, "handling": 9}]
    tiered = ambusite.fit(ambusite.load_study(path, priorities=sent, vehicles=types))
    assert tiered.system.model == plain.system.model
    before, after = (service.evaluate(service.today, 40).iloc[0] for service in (plain, tiered))
    for figure in ("p90", "mean", "utilisation"):
        assert after[figure] == pytest.approx(before[figure], rel=0.01)


def test_a_basic_unit_that_is_like_the_others_gives_erlangs_wait_for_one_more(tmp_path):
    sent = [{"name": "all", "vehicles": ["basic or ambulance"]}]
    scene = {"distribution": "exponential", "mean": 60}
    model = {"handling": 0, "turnout": 0, "scene": scene, "travel_noise": 0}
    study = town_study(
        tmp_path,
        STATION,
        at([0, 0], weight=1),
        calls=13_140,
        priorities=sent,
        vehicles=[AMBULANCE, BASIC],
        model=model,
    )
    STATION.assign(units_ambulance=2, units_basic=1).to_csv(tmp_path / "plan.csv")
    found = ambusite.simulate(study, stations=tmp_path / "plan.csv", replications=30)
    # With a load of 1.5 on three units, Erlang's C is 9/38. The first choice is busy by his B.
    basic, ambulance = sorted(found["queues"], key=lambda queue: queue["vehicle"] != "basic")
    assert basic["share_waiting"] == pytest.approx(9 / 38, rel=0.03)
    assert basic["mean_wait"] == pytest.approx(9 / 38 * 60 / 1.5, rel=0.06)
    assert basic["utilisation"] + 2 * ambulance["utilisation"] == pytest.approx(1.5, rel=0.01)
    assert basic["utilisation"] > ambulance["utilisation"] + 0.1


@pytest.mark.slow
def test_first_responders_shorten_one_clock_and_leave_the_other(tmp_path):
    study = town_study(
        tmp_path,
        STATION,
        PLACE,
        calls=1000,
        priorities=FIRST_RESPONSE,
        vehicles=[AMBULANCE, ENGINE],
    )
    fire = at([4, 0], name="Fire station", units_ambulance=0, units_engine=1)
    pd.concat([STATION.assign(units_ambulance=2, units_engine=0), fire]).to_csv(
        tmp_path / "fire.csv"
    )
    results = ambusite.validate(study, tmp_path / "fire.csv", out=tmp_path / "out", effort="quick")
    first, transporting = results["plans"]["fire"]["groups"]["clock"]
    # Call handling and turnout take a minute each, and the drive from Central 7.8.
    assert first["mean"] == pytest.approx(2, abs=0.1) and first["mean_change"] < -7.5
    assert transporting["mean"] == pytest.approx(9.8, abs=0.2) and transporting["change"] == 0
    assert not results["warnings"] and results["engines"]["same_units"]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "for the first transporting unit" in page


@pytest.mark.slow
def test_the_search_adds_the_new_type_and_reports_the_waits_of_transfers(tmp_path):
    study = town_study(
        tmp_path,
        STATION,
        PLACE,
        calls=12_000,
        priorities=TRANSFERS,
        vehicles=[AMBULANCE, BASIC],
        plan={"add_units": 1},
    )
    plans = answer(study, tmp_path, ambusite.run)["plans"]
    assert plans["recommended"]["changes"][0]["vehicles"] == {"ambulance": 2, "basic": 1}
    before, after = (
        next(queue for queue in plans[name]["queues"] if queue["background"])
        for name in ("current", "recommended")
    )
    assert before["utilisation"] is None and before["share_lost"] == 0
    assert after["mean_wait"] < before["mean_wait"] / 3 and np.isfinite(after["utilisation"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vehicles": [BASIC, AMBULANCE]}, "after today's"),
        ({"vehicles": [AMBULANCE, BASIC | {"like": "van"}]}, "like must name"),
        ({"vehicles": [AMBULANCE, BASIC, ENGINE]}, '"engine" to no call'),
        ({"priorities": [{"name": "all", "vehicles": "basic"}]}, '"basic or ambulance"'),
        ({"priorities": [{"name": "all", "vehicles": "basic or van"}]}, '"van", which is not'),
        ({"priorities": [{"name": "a", "vehicles": ["basic or ambulance", "basic"]}]}, "once"),
        ({"plan": {"clock": "basic"}}, "which are for today's"),
    ],
)
def test_tiers_that_make_no_sense_are_refused(tmp_path, changes, message):
    usual = {"priorities": TRANSFERS, "vehicles": [AMBULANCE, BASIC]}
    with pytest.raises(InputError, match=message):
        town_study(tmp_path, STATION, PLACE, **usual | changes)
