import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.ensemble import RandomForestRegressor

from metamodel.campaign import CampaignDesign, Samples
from metamodel.sampling import Sampler, call_density
from metamodel.training import (
    ForestSettings,
    assess,
    fit_and_assess,
    fit_forest,
    flatten,
    forest_learner,
    paper_settings,
)
from sim.errors import InputError
from sim.geo.demand import Demand
from sim.plans.placement import Placements
from sim.workers import Workers
from tests.support import breaches, free_rules, random_rules, scattered_system, seed, task_for


@pytest.fixture(scope="module")
def task():
    system = scattered_system(np.random.default_rng(0), sites=300, points=400, width=40)
    return task_for(system, free_rules(system, [2, 1] * 6), calls=4000)


def test_the_flat_forest_predicts_what_scikit_learn_does(rng):
    features = rng.normal(size=(500, 6))
    fitted = RandomForestRegressor(20, random_state=0).fit(features, np.sin(features).sum(axis=1))
    new = np.vstack([rng.normal(size=(200, 6)), features[:50]])
    np.testing.assert_allclose(
        flatten(fitted, np.zeros(7)).predict(new), fitted.predict(new), atol=1e-12
    )


def test_only_a_forest_on_a_trend_predicts_below_its_best_sample(rng):
    features, beyond = rng.random((300, 2)), np.array([[-1.0, -1.0]])
    scores = features.sum(axis=1)
    assert fit_forest(features, scores, ForestSettings(), rng).predict(beyond) == pytest.approx(
        -2, abs=0.05
    )
    assert (
        fit_forest(features, scores, ForestSettings(trend=False), rng).predict(beyond)
        >= scores.min()
    )


def test_the_squared_correlation_hides_a_bias_that_r2_shows(rng):
    simulated = rng.normal(size=1000)
    quality = assess(simulated, simulated + simulated.std())
    assert (quality.squared_correlation, quality.r2, quality.best_tenth) == pytest.approx((1, 0, 1))


def test_cross_validation_wants_more_features_when_only_one_matters(rng):
    features = rng.random((200, 4))
    assert paper_settings(features, features[:, 0], rng).max_features >= 3


def test_features_ignore_the_order_of_stations(task, rng):
    plans = Sampler.of(task.space, task.scorer.system.demand).plans(30, rng)
    order = rng.permutation(12)
    shuffled = Placements(plans.sites[:, order].copy(), plans.units[:, order].copy())
    np.testing.assert_allclose(
        task.space.features.of_plans(shuffled), task.space.features.of_plans(plans), rtol=1e-6
    )


def test_the_first_feature_is_the_mean_drive_from_the_nearest_station(task):
    system, plan = task.scorer.system, task.rules.current
    expected = system.demand.share @ system.travel[list(plan.sites)].min(axis=0)
    assert task.space.features.of_plans(Placements.of([plan]))[0, 0] == pytest.approx(
        expected, rel=0.005
    )


def test_the_forest_explains_twelve_stations_and_cores_do_not_change_the_campaign(task, rng):
    campaign = CampaignDesign(
        task.scorer, Sampler.of(task.space, task.scorer.system.demand), seed()
    )
    samples = Samples.join(Workers(2).map(campaign.chunk, range(6)))
    np.testing.assert_array_equal(samples.scores[750:1000], campaign.chunk(3).scores)
    assert (
        fit_and_assess(
            forest_learner(ForestSettings()),
            task.space.features.of_plans(samples.plans),
            samples.scores,
            rng,
        )[1].r2
        > 0.97
    )


@pytest.mark.parametrize("number", range(40))
def test_every_position_stands_for_a_plan_within_the_rules(number):
    rng = np.random.default_rng(number)
    system = scattered_system(rng, sites=9, points=10)
    rules = random_rules(system, rng, today=4)
    space = task_for(system, rules).space
    low, high = space.bounds
    for plan in space.decode(np.vstack([low, high, rng.uniform(low, high, (60, len(low)))])):
        assert breaches(plan, rules) == [] and rules.admits(plan)


def test_samplers_spread_stations_in_the_order_that_the_paper_found(rng):
    system = scattered_system(rng, sites=1500, points=500, width=80)
    system = system.weighted(np.exp(-np.linalg.norm(system.demand.xy - 40, axis=1) / 5))
    space = task_for(system, free_rules(system, [1] * 5)).space

    def nearest_pair(name):
        plans = Sampler.of(space, system.demand, name).plans(300, rng)
        return np.mean([pdist(system.sites[sites]).min() for sites in plans.sites])

    weighted, spaced, wide, uniform = map(nearest_pair, ("weighted", "spaced", "wide", "uniform"))
    assert weighted < 6.4 < spaced and weighted < wide <= 1.05 * uniform


def test_a_spacing_that_cannot_be_met_is_refused(task, rng):
    with pytest.raises(InputError, match="30 km apart"):
        Sampler.of(task.space, task.scorer.system.demand, "spaced", 30).plans(10, rng)


def test_the_edge_correction_keeps_even_demand_even():
    xy = np.mgrid[0:20:0.1, 0:20:0.1].reshape(2, -1).T
    density = call_density(Demand.of(xy, np.ones(len(xy))), widening=3)[2]
    assert density.min() > 0.9 * density.max()


def test_noise_is_not_explained_because_plans_were_sampled_twice(rng):
    plan = rng.integers(40, size=400)
    features, scores = rng.normal(size=(40, 5))[plan], rng.normal(size=40)[plan]
    held_out = fit_and_assess(forest_learner(ForestSettings()), features, scores, rng)[1]
    assert held_out.count == 8 and held_out.r2 < 0.3
