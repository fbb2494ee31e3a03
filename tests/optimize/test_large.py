"""The short cuts that keep a move's work small in a large service give the plain answers."""

import numpy as np
import pytest

from optimize.formula import QuickFormula
from sim.plans.changes import applied
from sim.plans.moves import improve, likely_moves
from sim.plans.placement import Placements
from tests.support import free_rules, scattered_system, seed, task_for
from validation.location.benefit import Benefit


def neighbours(plan, rng, sites, count=40):
    """Plans in which up to five stations have another site, or other units, or none."""
    plans = Placements.of([plan] * count)
    for row in range(count):
        for station in rng.choice(len(plan.sites), row % 6 if row % 7 == 1 else 1, replace=False):
            plans.sites[row, station], plans.units[row, station] = rng.integers((sites, 3))
    return plans


@pytest.fixture
def city(rng):
    system = scattered_system(rng, sites=150, points=300, width=60, calls_per_year=40_000)
    return task_for(system, free_rules(system, rng.integers(1, 3, 40)), calls=3000)


@pytest.mark.parametrize("busy", [0, 0.05, 0.7])
@pytest.mark.parametrize("covering", [False, True])
def test_a_benefit_is_the_sum_over_each_points_stations_in_order(city, rng, busy, covering):
    value = rng.random((150, 50))
    benefit = Benefit((value > 0.9) * 1.0 if covering else value, rng.uniform(0, busy, 150))
    plans, expected = neighbours(city.rules.current, rng, 150), []
    for sites, units in zip(plans.sites, plans.units, strict=True):
        order = np.argsort(-benefit.value[sites], axis=0)
        full = (benefit.busy[sites] ** units)[order]
        reached = np.cumprod(np.vstack([np.ones(50), full[:-1]]), axis=0)
        expected.append((reached * (1 - full) * np.sort(-benefit.value[sites], axis=0)).sum())
    assert benefit.costs(plans) == pytest.approx(expected, rel=1e-9)


def test_plans_scored_together_have_the_terms_that_each_has_alone(city, rng):
    formula = QuickFormula.of(city, city.rules.current, city.scorer.streams(seed(), 1)[0])
    plans = neighbours(city.rules.current, rng, 150)
    alone = [formula.terms(Placements.of([plan]))[0] for plan in plans]
    np.testing.assert_array_equal(formula.terms(plans), alone)


@pytest.mark.parametrize("move", [5, 40])
def test_a_descent_that_makes_distant_moves_together_ends_at_an_allowed_optimum(city, move):
    task, today = city.with_moves(move), city.rules.current
    formula = QuickFormula.of(task, today, task.scorer.streams(seed(), 1)[0])
    plan, cost = improve(today, task.rules, task.space.site_xy, formula)
    moves = likely_moves(plan, task.rules, task.space.site_xy, formula, 3, 0)
    assert task.rules.admits(plan) and cost == formula.costs(Placements.of([plan]))[0]
    assert formula.costs(applied(plan, moves, task.rules)).min() > 0.999 * cost
    assert cost < 0.9 * formula.costs(Placements.of([today]))[0]
