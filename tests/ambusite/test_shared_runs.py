"""A user's functions on several cores, and a search's work kept, saved and opened."""

import os
import threading
import warnings
from functools import partial

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import ambusite
from ambusite import InputError, Search, load_study
from tests.support import EXPORTS

STUDY = load_study(EXPORTS / "clean" / "study.toml", plan={"move": 1}, limits={"sites": 12})


@pytest.fixture(scope="module")
def service():
    return ambusite.fit(STUDY, jobs=2)


def rested(request, candidates, reach=6):
    near = min(candidate.drive for candidate in candidates) + reach
    return min((c for c in candidates if c.drive <= near), key=lambda c: c.free_since)


class Fragile:
    """Counts the runs that it is asked in, and stops at one of them."""

    def __init__(self):
        self.runs = 0

    def __call__(self, request, candidates):
        self.runs += request.call == 0
        if str(self.runs) == os.environ.get("STOP_AT"):
            raise KeyboardInterrupt
        return rested(request, candidates)


def searched(search):
    campaign = search.campaign(50)
    return campaign.scores.tolist(), search.best_plan(search.train(campaign), effort="quick").rows()


@pytest.mark.slow
def test_a_stopped_search_goes_on_to_what_two_processes_find(service, tmp_path, monkeypatch):
    whole, first, second = Fragile(), Fragile(), Fragile()
    expected = searched(Search(service, policy=whole, calls=150, jobs=1))
    monkeypatch.setenv("STOP_AT", "75")
    with pytest.raises(KeyboardInterrupt):
        searched(Search(service, policy=first, calls=150, jobs=1, out=tmp_path))
    monkeypatch.delenv("STOP_AT")
    assert searched(Search(service, policy=second, calls=150, jobs=1, out=tmp_path)) == expected
    assert first.runs + second.runs <= whole.runs + 4

    away = Fragile()
    assert searched(Search(service, policy=away, calls=150, jobs=2)) == expected and not away.runs


def test_kept_runs_are_not_given_for_another_policy(service, tmp_path):
    def scores(reach, **more):
        search = Search(service, policy=partial(rested, reach=reach), calls=150, jobs=1, **more)
        return search.campaign(6).scores.tolist()

    assert scores(9, out=tmp_path) != scores(0, out=tmp_path) == scores(0)


@pytest.mark.slow
def test_one_core_is_never_a_silent_choice(service):
    plan, lock = service.today.with_policy(rested), threading.Lock()
    with pytest.warns(UserWarning, match="runs on one core"):
        Search(service, policy=rested)
    with pytest.warns(UserWarning, match="runs on one core"):
        alone = service.evaluate(plan, 2)
    with warnings.catch_warnings(action="error"):
        assert service.evaluate(plan, 2, jobs=2).equals(alone)
    with pytest.raises(InputError, match="cannot be sent to other processes"):
        service.evaluate(plan, 2, objective=lambda calls: lock and 1, jobs=2)
    with pytest.raises(ZeroDivisionError):
        service.evaluate(plan, 2, objective=lambda calls: 1 / 0, jobs=2)


def northing(layout):
    return {"north": layout.stations["lat"].mean(), "drive": layout.drives.min(0) @ layout.demand}


def own_plans(service, count):
    rng, today = np.random.default_rng(0), service.today.stations
    moved = (today.assign(lat=today["lat"] + rng.normal(0, 0.02, len(today))) for _ in range(count))
    return [rows.assign(units=rng.integers(1, 4, len(today))) for rows in moved]


@pytest.mark.slow
def test_a_campaign_of_ones_own_plans_scores_them_where_they_stand():
    service = ambusite.fit(
        load_study(
            EXPORTS / "clean" / "study.toml",
            search={"held_out": 0},
            plan={"move": 1},
            limits={"sites": 12},
        )
    )
    search, plans = Search(service, features=northing), own_plans(service, 60)
    campaign = search.campaign(plans)
    assert campaign.scores == pytest.approx(service.evaluate(plans, 10)["p90"], rel=0.03)
    north = [plan["lat"].mean() for plan in plans]
    assert campaign.features["north"].tolist() == pytest.approx(north, abs=1e-4)
    assert campaign.features["drive"].tolist() == pytest.approx(
        campaign.features["nearest_mean"], rel=0.02
    )
    metamodel = search.train(campaign)
    assert metamodel.r2 > 0.7 and np.corrcoef(metamodel.predict(plans), campaign.scores)[0, 1] > 0.9
    with pytest.raises(InputError, match="is not one"):
        metamodel.predict(plans[0].assign(units=9))
    assert len(search.best_plan(metamodel, effort="quick").changes()) <= 2
    with pytest.raises(InputError, match="the search lacks"):
        search.campaign([service.today.with_policy(rested)])
    with pytest.raises(InputError, match="same finite numbers"):
        _ = Search(service, features=lambda layout: np.nan).campaign(2).features


@pytest.mark.slow
def test_campaigns_and_metamodels_open_as_they_were_saved(service, tmp_path):
    def new(reach=6, **more):
        return Search(
            service, policy=partial(rested, reach=reach), **{"calls": 100, "jobs": 1} | more
        )

    search, file = new(), tmp_path / "saved.npz"
    for campaign in (search.campaign(own_plans(service, 50)), search.campaign(50)):
        (forest := search.train(campaign)).save(file)
        opened, plans = new().open_campaign(file), campaign.plans
        assert opened.scores.tolist() == campaign.scores.tolist()
        assert [plan.rows() for plan in opened.plans] == [plan.rows() for plan in plans]
        assert opened.features.equals(campaign.features)
        assert new().open_metamodel(file).predict(plans).tolist() == forest.predict(plans).tolist()

    for other, words in (
        (new(3), "other functions"),
        (new(calls=200), "other calls a run"),
        (Search(ambusite.fit(EXPORTS / "clean" / "study.toml")), "other files or settings"),
        (new(features=northing), "other features"),
    ):
        with pytest.raises(InputError, match=words):
            other.open_metamodel(file)
    (ridge := search.train(campaign, Ridge())).save(file)
    with pytest.raises(InputError, match="was a Ridge of yours"):
        search.open_metamodel(file)
    assert search.open_metamodel(file, Ridge()).r2 == ridge.r2
