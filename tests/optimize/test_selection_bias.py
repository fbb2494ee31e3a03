"""Selection bias, where the true demand is known and a log is a sample of it."""

from dataclasses import replace

import numpy as np
import pytest

import ambusite
from metamodel.scoring import Scorer
from optimize.formula import QuickFormula
from optimize.local_search import explore
from optimize.selection_bias import measure_selection_bias
from sim.engines.objective import Objective
from sim.plans.placement import Placement, Placements
from sim.workers import ONE_CORE
from tests.support import copy_study, free_rules, scattered_system, seed, task_for

MEAN = Objective("mean")


def mean_response(system, plans):
    scorer = Scorer(system, MEAN, calls=40_000)
    return scorer.score(Placements.of(plans), scorer.streams(seed(7), 2))


@pytest.mark.slow
def test_the_measured_bias_is_what_a_search_on_a_sample_overstates():
    truth = scattered_system(np.random.default_rng(0), sites=80, points=400, calls_per_year=2000)
    rules, overstated, measured = free_rules(truth, (2,) * 4), [], []
    for number in range(12):
        rng = np.random.default_rng(number)
        calls = rng.choice(400, 100, p=truth.demand.share)

        def sampled(points):
            return replace(truth.demand, weight=np.bincount(points, minlength=400) + 1e-6)

        logged = replace(truth, demand=sampled(calls))
        task = task_for(logged, rules, MEAN)
        formula = QuickFormula.of(task, rules.current, task.scorer.streams(seed(), 1)[0])
        found = explore(rules.current, task, formula, 8, rng)
        seen, real = (np.diff(mean_response(s, [rules.current, found]))[0] for s in (logged, truth))
        halves = [tuple(map(sampled, np.split(rng.permutation(calls), 2))) for _ in range(2)]
        bias = measure_selection_bias(
            task, logged, halves, found, {"mean": MEAN}, seed=seed(number), workers=ONE_CORE
        )
        overstated.append(real - seen)
        measured.append(bias.of(4, 1)["mean"])
    error = np.std(overstated, ddof=1) / np.sqrt(12)
    assert np.mean(overstated) > 2 * error
    assert np.mean(measured) == pytest.approx(np.mean(overstated), abs=2 * error)


def test_halves_that_are_alike_show_no_bias(rng):
    system = scattered_system(rng, sites=20)
    task, halves = task_for(system, free_rules(system, (2, 2))), [(system.demand,) * 2]
    bias = measure_selection_bias(
        task, system, halves, Placement((5, 6), (2, 2)), {"m": MEAN}, seed=seed(), workers=ONE_CORE
    )
    assert bias.of(2, 1) == {"m": 0}


@pytest.mark.slow
def test_every_range_of_a_searched_plan_allows_for_it(tmp_path):
    study = ambusite.load_study(
        copy_study(tmp_path / "inputs", "[limits]\nsites = 60\n[search]\nsamples = 50"),
        plan={"objective": "survivors"},
        priorities=[{"name": "all", "standard": 10, "target": 0.63}],
    )
    searched = ambusite.run(study, out=tmp_path, effort="quick")["plans"]["recommended"]
    given = ambusite.validate(study, tmp_path / "stations.csv", out=tmp_path, effort="quick")
    given = given["plans"]["stations"]

    def shift(key, part=lambda plan: plan):
        return np.mean(part(searched)[key]) - np.mean(part(given)[key])

    assert searched["survivors_change_range"] == searched["objective_change_range"]
    assert shift("survivors_change_range") == pytest.approx(-searched["optimism"], rel=0.05)
    assert searched["optimism"] > 0 == given["optimism"] and shift("change_range") > 0.01
    for key in ("change_range", "mean_change_range"):
        assert shift(key, lambda plan: plan["groups"]["priority"][0]) > 0.01
    # A place or a time of day loses the same share of its change as all calls do.
    share = shift("change_range") / abs(searched["change"])
    for row in (
        row for kind in ("area", "station", "time_of_day") for row in searched["groups"][kind]
    ):
        for key in ("change", "mean_change"):
            bias = np.mean(row[f"{key}_range"]) - row[key]
            assert bias == pytest.approx(share * abs(row[key]), rel=0.05, abs=1e-9)
    for key in ("change_range", "share_range"):
        assert shift(key, lambda plan: plan["standards"][0]) < -0.001
