"""Fits to logs from an independent simulator, whose habits and true changes are known."""

import numpy as np
import pandas as pd
import pytest

import ambusite
from tests.worlds import PROPOSALS, STATIONS, TIMES, World, stations_frame

ASKED = {name: PROPOSALS[name] for name in ("close", "add")}


def habits(study):
    return {habit["name"] for habit in ambusite.calibrate(study, jobs=1)["model"]["habits"]}


def rewrite(study, change):
    file = study.with_name("calls.csv")
    calls = pd.read_csv(file, parse_dates=TIMES)
    change(calls)
    calls.to_csv(file, index=False)


@pytest.mark.parametrize(
    ("world", "found", "absent"),
    [
        (World(away=0.25, delays=0.12), {"absences", "added_delays"}, {"pace", "from_the_road"}),
        (World(passes=0.2, slow=0.8), {"passing_over", "pace"}, {"absences", "days"}),
        (World(hospital=True, day_spread=0.25, rush=0.5), {"from_the_road", "days"}, {"pace"}),
        (World(calls_a_day=36, columns=tuple(TIMES)), {"who_went"}, {"absences", "passing_over"}),
    ],
    ids=["away", "passed over", "road", "no units"],
)
@pytest.mark.slow
def test_habits_are_found_and_the_predicted_change_is_the_true_one(world, found, absent, tmp_path):
    study = world.write(tmp_path, 300)
    names = habits(study)
    assert found <= names and not absent & names
    today, *others = world.p90([STATIONS, *ASKED.values()], 1000)
    true = np.subtract(others, today)
    table = ambusite.fit(study, jobs=1).compare(map(stations_frame, ASKED.values()), 20)
    assert table["change"].to_numpy() == pytest.approx(true, rel=0.15)
    assert ((table["change_range_low"] < true) & (true < table["change_range_high"])).all()


@pytest.mark.slow
def test_an_addition_can_be_switched_off(tmp_path):
    study = World(away=0.25, rush=0.6).write(tmp_path, 120)
    assert {"absences", "hours"} <= habits(study)
    without = habits(ambusite.load_study(study, model={"ignore": "absences"}))
    assert "hours" in without and "absences" not in without
    assert not habits(ambusite.load_study(study, model={"ignore": "all"}))


@pytest.mark.slow
def test_the_range_is_as_wide_as_the_spread_between_short_logs_which_the_interval_is_not(tmp_path):
    def one_log(seed):
        service = ambusite.fit(World().write(tmp_path / str(seed), 14, seed), jobs=1)
        return service.compare(stations_frame(PROPOSALS["move"]), 20)

    rows = pd.concat(map(one_log, range(8)))
    ci, range_ = ((rows[f"change_{x}_high"] - rows["change"]).mean() for x in ("ci", "range"))
    spread = rows["change"].std()
    assert ci < spread / 2 and 1.5 * spread < range_ < 6 * spread


@pytest.mark.slow
def test_shuffled_places_fail_the_verdict_and_get_no_recommendation(tmp_path):
    study = World().write(tmp_path, 100, extra="limits.sites = 40\nsearch.samples = 250")
    assert ambusite.calibrate(study, jobs=1)["history"]["verdict"] == "sound"

    def shuffle(calls):
        calls[["lat", "lon"]] = calls[["lat", "lon"]].sample(frac=1, random_state=0).to_numpy()

    rewrite(study, shuffle)
    results = ambusite.optimize(study, out=tmp_path / "out", effort="quick", jobs=1)
    assert results["history"]["verdict"] == "unfit" and not results["history"]["matches"]
    assert results["recommendation"]["stay"] and "too far" in results["recommendation"]["reason"]


def test_the_verdict_names_the_part_that_misses_and_blames_no_change(tmp_path):
    study = World().write(tmp_path, 150)
    stated = ambusite.load_study(study, priorities=[{"name": "all", "turnout": 3}])
    history = ambusite.calibrate(stated, jobs=1)["history"]
    assert [part["name"] for part in history["parts"] if part["misses"]] == ["turnout"]
    assert not history["matches"] and "Turnout" in history["remedy"] and not history["drift"]


def test_a_service_that_changed_is_seen_to_have_changed(tmp_path):
    def slow_down(calls):
        calls.loc[len(calls) // 2 :, TIMES[1:]] += pd.Timedelta(minutes=3)

    rewrite(study := World().write(tmp_path, 180), slow_down)
    history = ambusite.calibrate(study, jobs=1)["history"]
    months = [month["observed_p90"] for month in history["by_month"]]
    assert np.diff(history["drift"])[0] == pytest.approx(3, abs=1.2) and months[-1] > months[0] + 1


@pytest.mark.slow
def test_false_stamps_are_counted_and_set_aside_unless_they_are_kept(tmp_path):
    study = World().write(tmp_path, 100)
    honest = ambusite.calibrate(study, jobs=1)
    assert honest["calls"]["suspect"] is None

    def falsify(calls):
        calls["left_scene"] = calls["clear"] - pd.Timedelta(minutes=1)
        late, none = calls.index[::4], calls.index[1::40]
        calls.loc[late, "on_scene"] = calls["left_scene"] - pd.Timedelta(seconds=5)
        calls.loc[none, "enroute"] = calls["assigned"]
        calls.loc[none, "on_scene"] = calls["assigned"] + pd.Timedelta(seconds=1)

    rewrite(study, falsify)
    study.write_text(study.read_text() + 'left_scene = "left_scene"\n')
    found, true = ambusite.calibrate(study, jobs=1), honest["history"]["observed_p90"]
    suspect = found["calls"]["suspect"]
    assert found["calls"]["incidents"] == honest["calls"]["incidents"]
    assert suspect["share"] == pytest.approx(1 / 4 + 1 / 40, abs=0.002)
    assert suspect["p90_before"] > 3 * true
    assert found["history"]["simulated_p90"] == pytest.approx(true, rel=0.05)
    kept = ambusite.calibrate(ambusite.load_study(study, calls={"keep_suspect": True}), jobs=1)
    assert kept["history"]["observed_p90"] == pytest.approx(suspect["p90_before"])


def test_a_station_with_no_timed_call_is_said_to_be_unchecked(tmp_path):
    def forget(calls):
        calls.loc[calls["unit"] == "Moor1", "on_scene"] = pd.NaT

    rewrite(study := World().write(tmp_path, 60), forget)
    assert ambusite.calibrate(study, jobs=1)["history"]["unchecked_stations"] == ["Moor"]


def test_a_prioritys_calls_are_drawn_where_they_happen(tmp_path):
    def label(calls):
        calls["level"] = np.where(calls["lon"] < 4.92, "1", "2")  # The south-western village.

    rewrite(study := World().write(tmp_path, 150), label)
    study.write_text(study.read_text() + 'priority = "level"\n')
    levels = [{"name": "1", "values": "1"}, {"name": "2"}]
    service = ambusite.fit(
        ambusite.load_study(study, priorities=levels, plan={"priorities": ["1"]}), jobs=1
    )
    plans = {"east": PROPOSALS["add"], "west": STATIONS | {"Village": (-7.5, -6.5, 1)}}
    table = service.evaluate({name: stations_frame(plan) for name, plan in plans.items()}, 3)
    assert table.loc["west", "objective"] < table.loc["east", "objective"] - 2
