"""A model that the study file states, with no log."""

from math import gamma, log, sqrt

import numpy as np
import pytest
from scipy import stats

import ambusite
from ambusite import InputError, load_study
from tests.sim.test_queueing_theory import erlang_c

STUDY = """format = 1
stations.file = "stations.csv"
demand = { file = "demand.csv", calls_per_year = 26280 }

[model]
handling = 0
turnout = 0
scene = { distribution = "exponential", mean = 40 }
"""


@pytest.fixture
def stated(tmp_path):
    """Three units and a call every 20 minutes, all at the station's door."""
    (tmp_path / "stations.csv").write_text("name,lat,lon,units\nOnly,45,10,3")
    (tmp_path / "demand.csv").write_text("lat,lon,weight\n45,10,1")
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def responses(study, **changes):
    """A year's response times, with so many units that no call waits."""
    service, seen = ambusite.fit(load_study(study, **changes)), []
    plan = service.today.stations.assign(units=40)
    service.evaluate(plan, 1, objective=lambda calls: seen.append(calls["response"]) or 0)
    return service, seen[0]


def test_exponential_times_give_erlangs_queue(stated):
    row = ambusite.fit(stated).evaluate(stated.with_name("stations.csv"), 40).iloc[0]
    waits = erlang_c(2, 3)
    assert row[["share_waiting", "mean", "utilisation"]].tolist() == pytest.approx(
        [waits, waits * 40, 2 / 3], rel=0.03
    )
    assert row["p90"] == pytest.approx(40 * log(10 * waits), rel=0.03)


@pytest.mark.parametrize(
    ("delay", "expected"),
    [
        ({"distribution": "gamma", "mean": 3, "sd": 1}, stats.gamma(9, scale=1 / 3)),
        ({"distribution": "gamma", "mean": 3, "shape": 4}, stats.gamma(4, scale=3 / 4)),
        ({"distribution": "exponential", "mean": "1:30"}, stats.expon(scale=1.5)),
        (
            {"distribution": "lognormal", "mean": 3, "sd": 3},
            stats.lognorm(sqrt(log(2)), scale=3 / sqrt(2)),
        ),
        (
            {"distribution": "Weibull", "mean": 3, "shape": 1.5},
            stats.weibull_min(1.5, scale=3 / gamma(5 / 3)),
        ),
        (
            {"distribution": "weibull", "mean": stats.rayleigh.mean(), "sd": stats.rayleigh.std()},
            stats.rayleigh(),
        ),
        (3, stats.gamma(2, scale=1.5)),
    ],
)
def test_each_delay_has_the_distribution_that_is_stated(stated, delay, expected):
    assert stats.kstest(responses(stated, model={"turnout": delay})[1], expected.cdf).pvalue > 1e-3


@pytest.mark.parametrize("noise", [None, 0.3])
def test_drives_average_the_routes_time(stated, noise):
    stated.with_name("demand.csv").write_text("lat,lon,weight\n45.1,10,1")
    fixed = {"distribution": "fixed", "mean": "0:50"}
    service, minutes = responses(stated, model={"handling": fixed, "travel_noise": noise})
    ratio = (minutes - 50 / 60) / service.route_minutes([(45, 10)], [(45.1, 10)])[0, 0]
    assert (ratio.mean(), ratio.std()) == pytest.approx((1, noise or 0), abs=0.02 * (noise or 1e-3))


def test_a_preset_a_priority_and_a_hospital_take_distributions_too(stated):
    def fixed(mean):
        return {"distribution": "fixed", "mean": mean}

    study = load_study(
        stated,
        demand={"calls_per_year": 500},
        model={"preset": "st-louis-county-2", "travel_noise": 0},
        priorities=[{"name": "all", "turnout": fixed(2)}],
        hospitals={"share": 1, "on_scene": fixed(7), "transport": fixed(5), "handover": fixed(11)},
    )
    times = next(ambusite.replicate(study)).events.pivot(
        index="call", columns="kind", values="time"
    )
    steps = times[["assigned", "enroute", "on_scene", "left_scene", "at_hospital", "clear"]]
    np.testing.assert_allclose(np.diff(steps) - [2, 0, 7, 5, 11], 0, atol=1e-6)


@pytest.mark.slow
def test_a_stated_model_runs_to_a_report(stated, tmp_path):
    stated.with_name("demand.csv").write_text("lat,lon,weight\n45.03,10,3\n45.04,10.02,1\n45,10,1")
    study = load_study(stated, demand={"calls_per_year": 3000}, search={"samples": 50})
    found = ambusite.run(study, out=tmp_path / "out", effort="quick")
    # From the middle point the farthest is 3.33 km, against 4.72 today, at 1.95 min a kilometre.
    assert found["plans"]["recommended"]["change"] == pytest.approx(-2.7, abs=0.2)
    assert found["engines"]["same_units"]
    assert "<td>exponential</td>" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model": {"turnout": None}}, r"needs \[model\] turnout"),
        ({"demand": {"calls_per_year": None}}, r"needs \[demand\] calls_per_year"),
        ({"model": None}, "a preset, a file, or stated delays"),
        ({"model": {"scene": 0}}, r"\[model\] scene = '0' should be greater than 0"),
        ({"model": {"scene": {"distribution": "fixed", "mean": 0}}}, "above zero"),
        ({"model": {"scene": {"sd": 3}}}, r"\[model.scene\] takes only a mean"),
        ({"model": {"scene": {"distribution": "lognormal", "shape": 1}}}, "needs sd beside"),
        ({"model": {"scene": {"distribution": "gamma"}}}, "needs sd or shape"),
        ({"model": {"scene": {"distribution": "normal"}}}, "distribution should be 'gamma'"),
        ({"model": {"scene": {"rate": 2}}}, 'no key "rate"'),
        ({"model": {"handling": {"distribution": "fixed"}}}, "needs a mean"),
    ],
)
def test_a_model_that_is_half_stated_is_refused(stated, changes, words):
    with pytest.raises(InputError, match=words):
        load_study(stated, **changes)


def test_what_is_stated_is_never_ignored(stated, study):
    with pytest.raises(InputError, match="scene would be ignored"):
        load_study(study, model={"scene": 30})
    service = ambusite.fit(stated)
    with pytest.raises(InputError, match="none to stretch"):
        service.plan(service.today.stations.assign(turnout=4))
