"""Races among plans whose true scores are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from metamodel.scoring import Recorded
from optimize.racing import EvaluationCache, Stage
from sim.engines.objective import Objective
from sim.plans.placement import Placement


def known(means, noise, seed, streams=48):
    """Plans with these mean scores, and a cache of their runs, which share most of their noise."""
    rng = np.random.default_rng(seed)
    table = np.array(means)[:, None] + rng.normal(0, noise, (len(means), streams))
    table += rng.normal(0, 1, streams)
    scorer = SimpleNamespace(
        limit=None,
        objective=Objective(),
        scores=lambda runs: runs[:, :, 0],
        on_streams=lambda wanted, _: [
            Recorded(table[[plan.sites[0] for plan in plans], stream][:, None], None)
            for plans, stream in wanted
        ],
    )
    return [Placement((n,), (1,)) for n in range(len(means))], EvaluationCache(
        scorer, range(streams)
    )


@pytest.mark.parametrize("seed", range(10))
def test_selection_finds_the_best_and_spends_little_on_the_rest(seed):
    # After 48 runs the first two differ by five standard errors.
    plans, runs = known([20.1, 20, *np.linspace(21, 30, 18)], 0.1, seed)
    assert runs.select(plans) == plans[1] and len(runs) <= 18 * 8 + 2 * 48


def test_successive_halving_makes_the_runs_that_its_stages_say():
    plans, runs = known(np.arange(40, 0, -1), 0.01, 0)
    assert runs.leading(plans, Stage(2, 6), Stage(8, 2)) == [plans[-1], plans[-2]]
    assert len(runs) == 40 * 2 + 6 * 6


@pytest.mark.parametrize("seed", range(10))
def test_only_a_sure_loss_of_more_than_the_least_gain_is_inferior(seed):
    (plan, *others), runs = known([100, 99, 100, 100.5, 101.5, 110], 0.2, seed)
    assert runs.not_inferior(plan, others, 0.01) == others[:3]
    assert runs.not_inferior(plan, others, 0.01, any)[0] == others[0]


def test_an_equal_plan_is_called_inferior_about_one_time_in_forty():
    wrong = 0
    for seed in range(600):
        (plan, other), runs = known([100, 100], 1, seed)
        wrong += not runs.not_inferior(plan, [other], 0)
    # One side of 95% at the end, and of 99% at three earlier stages: from 2.5% to 4%.
    assert 6 <= wrong <= 36
