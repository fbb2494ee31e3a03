"""The account of the service today, against figures worked out from the log by hand."""

import numpy as np
import pandas as pd
import pytest

import ambusite
from ambusite.describing.summary import logged_service
from tests.logs import HOMES, MAP, make_log, seconds, write_study

LOG = make_log(np.random.default_rng(7), 400)
KM = np.linalg.norm(MAP.to_km(LOG[["lat", "lon"]].to_numpy())[:, None] - HOMES, axis=2)


def described(folder, log, **changes):
    return logged_service(
        ambusite.fit(write_study(folder, log, model={"ignore": "all"}, **changes))
    )


def test_intervals_hours_and_units_are_the_logs_own(tmp_path):
    found, days = described(tmp_path, LOG), LOG["received"].dt.date
    steps = [("received", "assigned"), ("assigned", "enroute"), ("enroute", "on_scene")]
    steps += [("received", "on_scene"), ("on_scene", "clear")]
    assert found.rows[0].p90 == pytest.approx(
        [seconds(LOG, *ends).quantile(0.9) / 60 for ends in steps]
    )
    mondays = LOG["received"][LOG["received"].dt.day_of_week == 0]
    by_hour = np.bincount(mondays.dt.hour, minlength=24) / mondays.dt.date.nunique()
    assert found.by_hour[0] == pytest.approx(by_hour, abs=1e-3)
    unit, own = found.units[0], (LOG["unit"] == "E1").to_numpy()
    assert (unit.name, unit.station) == ("E1", "East")
    assert unit.busy == pytest.approx(
        seconds(LOG[own], "assigned", "clear").sum() / days.nunique() / 86_400
    )
    assert unit.km == pytest.approx(2 * 1.3 * KM[own, 1].sum() * 365 / days.nunique(), rel=1e-3)
    assert found.late_share == pytest.approx((seconds(LOG) > 540).mean(), abs=0.003)


def test_an_interval_that_is_only_assumed_is_not_shown(tmp_path):
    found = described(tmp_path, LOG[["lat", "lon", "received", "on_scene"]])
    assert (found.intervals, found.units) == (("response",), ())


def test_late_calls_get_the_cause_that_was_planted(tmp_path):
    log, rows = LOG.copy(), np.flatnonzero(KM.min(axis=1) < 2.5)
    causes = {
        "a slow dispatch": "assigned",
        "a slow turnout": "enroute",
        "a slow drive": "on_scene",
    }
    for part, event in zip((rows[:15], rows[15:25], rows[25:30]), causes.values(), strict=True):
        log.loc[part, event:"clear"] += pd.Timedelta(minutes=20)
    found = described(tmp_path, log, plan={"standard": 18})
    assert found.late_causes == pytest.approx(
        dict(zip(causes, (15 / 30, 10 / 30, 5 / 30), strict=True))
    )
    far = described(tmp_path, LOG, plan={"standard": 6}).late_causes
    assert far["too far from every station"] > 0.8


def test_a_missing_arrival_is_not_blamed_on_the_clear_time(tmp_path):
    log = LOG.copy()
    log.loc[:29, "on_scene"], log.loc[100:102, "clear"] = pd.NaT, pd.NaT
    study = write_study(tmp_path, log, model={"ignore": "all"})
    partly = {
        k.split(":")[0]: n for k, n in ambusite.calibrate(study)["calls"]["partly_used"].items()
    }
    assert (partly["no usable response time"], partly["no usable clear time"]) == (30, 3)


@pytest.mark.slow
def test_the_report_names_the_standard_that_calls_missed_and_who_could_not_go(tmp_path):
    changes = {"plan": {"standard": 5}, "standards": [{"minutes": 8, "share": 0.7}]}
    changes |= {"model": {"ignore": "all"}, "operations": {"dispatch": "usual_station"}}
    study = write_study(tmp_path, LOG, **changes)
    plan, out = tmp_path / "stations.csv", tmp_path / "out"
    ambusite.validate(study, plan, out=out, effort="quick")
    page = " ".join((out / "report.html").read_text("utf-8").split())
    late = (seconds(LOG) > 480).mean()
    assert f"{late:.0%} of those with a time missed their standard of 8 min 0 s." in page
    assert "hours a year the average call would find no free unit that can go to it" in page
