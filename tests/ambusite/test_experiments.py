"""Designed experiments, against queueing theory and against `evaluate`."""

import pandas as pd
import pytest
from scipy import stats
from sklearn.inspection import permutation_importance

import ambusite
from ambusite import InputError, load_study
from tests.support import EXPORTS

CLEAN = EXPORTS / "clean" / "study.toml"
RANGES = {"call_rate": (0.7, 1.3), "scene": (30, 50), "units": (4, 6), "handling": (0.5, 3)}


@pytest.fixture(scope="module")
def service():
    return ambusite.fit(CLEAN)


def one_station(folder):
    """An M/M/c queue with a call every 25 minutes, and next to no drive."""
    (folder / "stations.csv").write_text("name,lat,lon,units\nOnly,40,-90,4\n")
    (folder / "demand.csv").write_text("lat,lon,weight\n40,-90,1\n")
    (folder / "study.toml").write_text(
        'format = 1\n[stations]\nfile = "stations.csv"\n[demand]\nfile = "demand.csv"\n'
        f"calls_per_year = {365 * 1440 / 25}\n[model]\nhandling = 1\nturnout = 0\n"
        "travel_noise = 0\n"
        'scene = { distribution = "exponential", mean = 40 }\n'
    )
    return ambusite.fit(folder / "study.toml")


def erlang_c(rate, scene, units, _handling):
    load = rate * scene / 25
    blocked = stats.poisson.pmf(units, load) / stats.poisson.cdf(units, load)
    return blocked / (1 - load / units * (1 - blocked))


@pytest.mark.slow
def test_one_stations_metamodel_and_sobol_indices_are_those_of_erlang_c(tmp_path, rng):
    experiment = one_station(tmp_path).experiment(RANGES, 150, outputs="share_waiting")
    model, spreads = experiment.metamodel(), [stats.uniform(0.7, 0.6), stats.uniform(30, 20)]
    spreads += [stats.randint(4, 7), stats.uniform(0.5, 2.5)]
    fresh = pd.DataFrame({n: d.rvs(300, rng) for n, d in zip(RANGES, spreads, strict=True)})
    assert model.r2_ > 0.98
    assert model.predict(fresh) == pytest.approx(erlang_c(*fresh.to_numpy().T), abs=0.015)
    exact = stats.sobol_indices(func=lambda x: erlang_c(*x), n=2**14, dists=spreads, rng=rng)
    indices = experiment.sobol_indices()
    assert indices["first_order"].tolist() == pytest.approx(exact.first_order, abs=0.02)
    assert indices["total"].tolist() == pytest.approx(exact.total_order, abs=0.02)

    curve = experiment.partial_dependence().query("factor == 'units'")
    points = experiment.frame[experiment.factors]
    expected = [erlang_c(*points.assign(units=n).to_numpy().T).mean() for n in (4, 5, 6)]
    assert curve["share_waiting"].tolist() == pytest.approx(expected, abs=0.005)
    ranks = permutation_importance(model, points, experiment.frame["share_waiting"], n_repeats=2)
    assert ranks.importances_mean.argmin() == 3


@pytest.mark.slow
def test_overloaded_points_have_no_times_and_no_sobol_indices(tmp_path):
    experiment = one_station(tmp_path).experiment({"call_rate": (1, 4)}, 60, calls=10_000)
    frame = experiment.frame
    assert frame.query("call_rate > 2.7")["overloaded"].all()
    assert (frame["p90"].isna() == frame["overloaded"]).all()
    assert not frame.query("call_rate < 2.2")["overloaded"].any()
    with pytest.raises(InputError, match="no finite variance"):
        experiment.sobol_indices()
    with pytest.warns(UserWarning, match="are overloaded"):
        experiment.metamodel()
    assert experiment.sobol_indices("utilisation")["total"].tolist() == [pytest.approx(1, abs=0.01)]


def test_a_point_gives_what_the_same_plan_gives_under_the_same_scenario():
    changes = {"name": "other", "growth": 1.5, "handling": 0.5, "turnout": 4, "scene": 25}
    service = ambusite.fit(load_study(CLEAN, scenarios=[changes]))
    stations = service.today.stations
    first, stations.loc[0, ["lat", "units"]] = stations["name"][0], [stations["lat"][0] + 0.03, 3]
    point = {"call_rate": 1.5, "handling": 0.5, "turnout": 4, "scene": 25}
    point |= {f"{first}.lat": stations["lat"][0], f"{first}.units": 3}
    outputs = {"mean": "mean", "utilisation": "utilisation", "own": lambda c: c["response"].mean()}
    found = service.experiment(pd.DataFrame([point]), outputs=outputs, calls=300_000).frame.iloc[0]
    expected = service.evaluate(stations, 60, scenario="other").iloc[0]
    assert found["mean"] == pytest.approx(expected["mean"], rel=0.005) == found["own"]
    assert found["utilisation"] == pytest.approx(expected["utilisation"], rel=0.01)


def test_twice_the_speed_halves_the_drive(service):
    points = pd.DataFrame({"speed": [1, 2], "handling": 0, "turnout": 0, "call_rate": 0.2})
    slow, fast = service.experiment(points, outputs="mean").frame["mean"]
    assert fast == pytest.approx(slow / 2, rel=0.02)


def test_the_pareto_front_is_what_no_point_beats(service):
    ranges, names = {"units": (2, 9), "turnout": (1, 3)}, ["units", "within_standard"]
    experiment = service.experiment(ranges, 40, outputs=names, calls=3000)
    rows = experiment.frame.dropna()
    values = rows[names].to_numpy() * [1, -1]
    beaten = ((values[:, None] >= values).all(2) & (values[:, None] > values).any(2)).any(1)
    assert sorted(experiment.pareto_front(*names).index) == rows.index[~beaten].tolist()
    assert sorted(experiment.frame["units"].value_counts()) == [5] * 8


def test_cores_change_nothing_and_a_sobol_design_goes_on_from_its_folder(service, tmp_path):
    def run(samples, **more):
        labels = []
        more["progress"] = lambda label, done, total: labels.append(total)
        given = {"design": "sobol", "calls": 1000, **more}
        return service.experiment({"speed": (0.8, 1.2)}, samples, **given).frame, labels

    whole, _ = run(40, jobs=1)
    assert run(20, out=tmp_path, jobs=2)[0].equals(whole[:20])
    longer, totals = run(40, out=tmp_path)
    assert longer.equals(whole) and set(totals) == {4}
    assert not run(40, out=tmp_path, calls=2000)[0].equals(whole)


@pytest.mark.parametrize(
    ("factors", "more", "words"),
    [
        ({"call_rates": (1, 2)}, {}, 'Is it "call_rate"'),
        ({"speed": (0, 1)}, {}, "multiples of today's"),
        ({"units": (1.5, 4)}, {}, "whole numbers"),
        ({"turnout": (3, 1)}, {}, "low at most high"),
        ({"handover": (10, 30)}, {}, "no hospital stage"),
        ({"South.lat": (0, 1)}, {}, "places"),
        ({"speed": (1, 2)}, {"outputs": ["p95"]}, "must be one of"),
        ({"speed": (1, 2)}, {"design": "grid"}, "latin, sobol"),
        (pd.DataFrame({"speed": [1]}), {}, "leave out samples"),
    ],
)
def test_what_cannot_be_simulated_is_refused(service, factors, more, words):
    with pytest.raises(InputError, match=words):
        service.experiment(factors, 5, **more)


def test_factors_that_vary_together_get_no_indices(service, rng):
    one, other = rng.uniform(0.8, 1.2, (2, 25))
    tied = service.experiment(pd.DataFrame({"speed": one, "call_rate": one}), calls=3000)
    with pytest.raises(InputError, match="cannot be told apart"):
        tied.sobol_indices()
    free = service.experiment(pd.DataFrame({"speed": one, "call_rate": other}), calls=3000)
    assert free.sobol_indices()["total"]["speed"] > 0.8
