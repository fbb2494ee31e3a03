"""The search with a researcher's own objective, sampler, metamodel and policy."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ambusite
from ambusite import InputError, Search, load_study
from tests.support import EXPORTS

CLEAN = EXPORTS / "clean" / "study.toml"
SMALL = {"limits": {"sites": 40, "demand_points": 120}, "search": {"held_out": 0}}


@pytest.fixture(scope="module")
def service():
    return ambusite.fit(load_study(CLEAN, plan={"move": 1}, **SMALL))


def every_single_move(search):
    """All the plans that the question allows, from a campaign far larger than their number."""
    everywhere = search.campaign(
        3000, sampler=lambda *size: size[2].uniform((38.8, -92.5), (39.15, -92.1), (*size[:2], 2))
    )
    return list(dict.fromkeys(everywhere.plans))


@pytest.mark.slow
def test_the_steps_give_the_campaign_forest_and_plan_of_a_run(finished):
    study, out = finished
    service, results = ambusite.fit(study), ambusite.read_results(out)
    search = Search(service)
    campaign = search.campaign(250)
    stored = ambusite.read_campaign(out)
    assert campaign.scores.tolist() == stored.groupby("plan")["score"].first().tolist()
    forest = search.train(campaign)
    assert forest.r2 == results["metamodel"]["r2"]
    best = search.best_plan(forest, effort="quick")
    assert service.evaluate(best)["p90"][0] == pytest.approx(results["plans"]["recommended"]["p90"])

    loaded = ambusite.load_forest(out, service)
    expected = forest.regressor.predict(campaign.features.to_numpy())[:20]
    assert loaded.predict(campaign.plans[:20]) == pytest.approx(expected)
    assert loaded.predict(out / "stations.csv") == pytest.approx(forest.predict(best), rel=0.01)
    with pytest.raises(InputError, match="plan 0 is not one"):
        loaded.predict(service.today.stations.assign(units=3))
    with pytest.raises(InputError, match="not made by this search"):
        search.best_plan(loaded)
    with pytest.raises(InputError, match="other files or settings"):
        ambusite.load_forest(out, ambusite.fit(load_study(study, plan={"objective": "mean"})))


@pytest.mark.slow
def test_the_papers_forest_is_asked_by_coordinates(study, tmp_path):
    asked = load_study(study, plan={"move": 1})
    ambusite.campaign(asked, 60, method="paper", out=tmp_path)
    ambusite.train(asked, out=tmp_path)
    service, stored = ambusite.fit(asked), ambusite.read_campaign(tmp_path)
    names = service.today.stations["name"].to_numpy()
    plans = [rows.assign(name=names) for _, rows in stored.groupby("plan")]
    scores = stored.groupby("plan")["score"].first()
    assert np.corrcoef(ambusite.load_forest(tmp_path, service).predict(plans), scores)[0, 1] > 0.8


def test_an_objective_that_is_the_mean_scores_as_ours_does():
    service = ambusite.fit(load_study(CLEAN, plan={"objective": "mean"}, **SMALL))
    own = Search(service, objective=lambda calls: calls["response"].mean())
    assert own.campaign(20).scores == pytest.approx(Search(service).campaign(20).scores)


@pytest.mark.slow
def test_the_search_finds_the_best_plan_for_an_objective_unlike_ours(service):
    def south_west(calls):
        return calls["response"][(calls["lat"] < 38.9) & (calls["lon"] < -92.35)].mean()

    search = Search(service, objective=south_west, calls=1500)
    pipeline = make_pipeline(StandardScaler(), Ridge())
    found = search.best_plan(search.train(search.campaign(60), pipeline), effort="quick")
    every = every_single_move(Search(service, calls=100))
    table = service.evaluate([found, *every], 2, objective=south_west)
    assert len(every) > 100 and table["objective"][0] < 1.01 * table["objective"].min()
    assert table["objective"][table["p90"].idxmin()] > 1.5 * table["objective"][0]


def test_a_sampler_places_the_stations_and_a_bad_one_is_refused(service):
    search = Search(service, calls=100)
    corner = search.campaign(30, sampler=lambda n, k, rng: np.tile((39.08, -92.2), (n, k, 1)))
    places = pd.concat(plan.stations for plan in corner.plans).query("lat > 39")
    assert len(places) == 30 and np.hypot(places["lat"] - 39.08, places["lon"] + 92.2).max() < 0.03
    with pytest.raises(InputError, match=r"shape \(250, 1, 2\)"):
        search.campaign(5, sampler=lambda n, k, rng: np.zeros((n, 2)))
    with pytest.raises(InputError, match="swapped"):
        search.campaign(5, sampler=lambda n, k, rng: np.tile((-92.2, 39.08), (n, k, 1)))


def test_a_regressor_is_copied_and_seeded_and_a_class_is_refused(service):
    search, trees = Search(service, calls=500), ExtraTreesRegressor(5)
    campaign = search.campaign(60)
    assert search.train(campaign, trees).r2 == search.train(campaign, trees).r2 > 0.5
    assert not hasattr(trees, "estimators_")
    with pytest.raises(InputError, match="such as Ridge"):
        search.train(campaign, Ridge)
    with pytest.raises(InputError, match="needs 50 sampled plans"):
        search.train(search.campaign(10))
    with pytest.raises(InputError, match="not made by this search"):
        Search(service).train(campaign)


@pytest.mark.parametrize("objective", [lambda calls: calls["response"], lambda calls: np.nan])
def test_an_objective_must_give_one_number(service, objective):
    with pytest.raises(InputError, match="one finite number"):
        service.evaluate(service.today, 1, objective=objective)


@pytest.mark.slow
def test_a_policy_shapes_the_campaign_the_search_and_the_comparison():
    """Only South ever goes, so it is the one station worth moving."""

    def south_first(request, candidates):
        return max(candidates, key=lambda candidate: candidate.station)

    study = load_study(CLEAN, plan={"move": 1, "objective": "mean"}, limits={"sites": 12})
    service = ambusite.fit(study)
    search, usual = Search(service, policy=south_first, calls=100), Search(service, calls=100)
    campaign = search.campaign(50)
    assert (campaign.scores > usual.campaign(50).scores).all()
    best = search.best_plan(search.train(campaign), effort="quick")
    assert [change.before.name for change in best.changes()] == ["South"]
    today = service.today.with_policy(south_first)
    assert service.compare(best, 2, against=today)["objective_change"][0] < 0
    same = service.today.with_policy(ambusite.nearest_unit)
    assert service.compare(same, 2)["change"][0] == pytest.approx(0, abs=1e-6)
