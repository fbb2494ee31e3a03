"""What was promised beside what happened, in a world whose truth is known."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ambusite
from optimize.decision import days_to_tell
from tests.ambusite.test_advice import text_of
from tests.support import ambusite_cli, seed
from tests.worlds import PROPOSALS, STATIONS, World, stations_frame
from validation.follow_up import Effect, Responses, observed_effects

WORLD = World(calls_a_day=20)
LATER = replace(WORLD, calls_a_day=24, pace=1.08, handling=0.3)


def responses(rng, days, stretch=1.0, later=0.0, effect=0.0):
    """Four areas, the first of which is twice as slow, and is the only one with an `effect`."""
    point, day = rng.integers(4, size=30 * days), rng.integers(days, size=30 * days)
    weather = rng.normal(0, 0.3, days)[day]
    minutes = (
        rng.gamma(9, np.where(point, 1, 2)) * stretch + later + weather + effect * (point == 0)
    )
    return Responses(minutes, point, day)


def first_area(before, after):
    def places(calls):
        return [calls.point == 0, calls.point > 0]

    given = {"growth": np.zeros((2, 2)), "seed": seed()}
    return observed_effects(before, after, places, np.arange(4), **given)[0]


@pytest.mark.parametrize("effect", [0, -3])
def test_drift_that_shifts_and_stretches_is_not_taken_for_the_change(effect):
    rng = np.random.default_rng(0)
    found = [
        first_area(responses(rng, 120), responses(rng, 90, 1.2, 0.5, effect)) for _ in range(20)
    ]
    for figure in zip(*found, strict=True):
        # A plain difference in differences would add 1.8 minutes to the mean.
        assert np.mean([one.change for one in figure]) == pytest.approx(effect, abs=0.4)
        assert sum(one.range[0] < effect < one.range[1] for one in figure) >= 18


def test_the_length_that_would_tell_follows_the_root_of_the_days():
    # The half-width must fall to 0.5: 0.3 of it stays, so the later log's 0.8 must halve.
    assert days_to_tell(-0.715, Effect(0, (-1, 1), 0.8, 0.3), 30) == pytest.approx(120, abs=1)
    assert days_to_tell(-1.2, Effect(0, (-1, 1), 0.8, 0.3), 30) == 45
    assert days_to_tell(-0.4, Effect(0, (-1, 1), 0.8, 0.3), 30) is None


@pytest.fixture(scope="module")
def before(tmp_path_factory):
    folder = tmp_path_factory.mktemp("before")
    stations_frame(PROPOSALS["move"]).to_csv(folder / "plan.csv", index=False)
    return WORLD.write(
        folder, 200, 1, extra="limits = { demand_points = 400 }"
    ), folder / "plan.csv"


def later_log(folder, days, stations, start="2024-01-01"):
    return LATER.write(folder, days, 2, stations, start=start).with_name("calls.csv")


@pytest.mark.slow
def test_a_plan_that_was_carried_out_shows_its_true_effect(before, tmp_path):
    log = later_log(tmp_path, 200, PROPOSALS["move"])
    # The export also holds some of the old log, and a row with no arrival.
    old, new = (pd.read_csv(path) for path in (before[0].with_name("calls.csv"), log))
    new.loc[0, "on_scene"] = None
    old[-50:].to_csv(tmp_path / "old.csv", index=False), new.to_csv(log, index=False)
    results = ambusite.follow_up(*before, [tmp_path / "old.csv", log], out=tmp_path, effort="quick")
    found, calls = results["follow_up"], LATER.calls(1500, np.random.default_rng(5))
    means = [
        (log["on_scene"] - log["received"]).mean()
        for log in (LATER.run(plan, calls, 5) for plan in (STATIONS, PROPOSALS["move"]))
    ]
    low, high = found["overall"]["mean"]["observed_range"]
    assert low < means[1] - means[0] - found["spillover"] < high and high - low < 1.2
    assert found["growth"] == pytest.approx(1.2, abs=0.07) and found["control_change"] > 0.5
    assert results["set_aside"] == {"not after the study's log": 50, "no usable response time": 1}
    assert found["overall"]["calls_after"] == len(new) - 1 == results["rows"] - 51
    logged = (
        pd.to_datetime(new["on_scene"]) - pd.to_datetime(new["received"])
    ).dt.total_seconds() / 60
    assert found["overall"]["mean_after"] == pytest.approx(logged.mean())
    assert "The plan did what was promised" in text_of(tmp_path, "header")


@pytest.mark.slow
def test_a_plan_that_was_not_carried_out_and_a_log_that_is_too_short(before, tmp_path):
    log = later_log(tmp_path, 200, STATIONS)
    done = ambusite_cli("follow-up", *before, log, "--out", tmp_path, "--effort", "quick")
    assert done.returncode == 0 and "worse than promised" in done.stdout
    log = later_log(tmp_path, 30, PROPOSALS["move"])
    found = ambusite.follow_up(*before, log, since="2024-01-29", out=tmp_path, effort="quick")
    assert found["follow_up"]["too_short"] and found["follow_up"]["days_after"] == 2
    assert "too soon to tell" in text_of(tmp_path, "header")


@pytest.mark.slow
def test_a_closure_on_paper_a_hole_and_a_missing_station_are_named(before, tmp_path):
    log, today = later_log(tmp_path, 90, STATIONS), pd.read_csv(before[0].with_name("stations.csv"))
    calls, ids = pd.read_csv(log), today["unit_ids"].str.split()
    calls[~calls["unit"].isin(ids[1]) & ~calls["received"].str.contains("-02-")].to_csv(log)
    today[1:].to_csv(tmp_path / "plan.csv", index=False)
    found = ambusite.follow_up(before[0], tmp_path / "plan.csv", log, out=tmp_path, effort="quick")
    assert found["follow_up"]["still_working"] == ids[0]
    text = text_of(tmp_path, "header")
    assert "not carried out" in text and "in the 29 days after 2024-01-31" in text
    assert f"keeps the units of {today['name'][1]}, but" in text


def test_an_export_that_is_not_later_or_a_plan_that_is_todays_is_refused(before, tmp_path):
    study, log = before[0], before[0].with_name("calls.csv")
    with pytest.raises(ambusite.InputError, match="promises nothing"):
        ambusite.follow_up(study, study.with_name("stations.csv"), log, out=tmp_path)
    with pytest.raises(ambusite.InputError, match="the study's log ends on 2023-07-2"):
        ambusite.follow_up(*before, before[0].with_name("calls.csv"), out=tmp_path)
    with pytest.raises(ambusite.InputError, match="must be a date"):
        ambusite.follow_up(*before, Path("later.csv"), since="spring", out=tmp_path)
