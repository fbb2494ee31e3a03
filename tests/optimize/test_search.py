import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import poisson

from metamodel.campaign import CampaignDesign
from metamodel.sampling import Sampler
from metamodel.scoring import DistrictLimit
from metamodel.training import ForestSettings, Learned, fit_forest
from optimize.evaluations import Evaluations
from optimize.formula import QuickFormula
from optimize.local_search import exchange
from optimize.paper import runs_for_power
from optimize.penalty import ConstraintPenalty
from optimize.pruning import prune
from optimize.racing import EvaluationCache
from optimize.search import Budget, search
from sim.engines.compiled import compiled_responses
from sim.engines.objective import Objective
from sim.errors import InputError
from sim.plans.changes import Edit, applied
from sim.plans.placement import Placement, Placements
from sim.workers import ONE_CORE, Workers
from tests.support import breaches, free_rules, random_rules, scattered_system, seed, task_for
from validation.survival import deaths

SMALL = Budget(rounds=1, swarms=2, explorers=6, kicks=6, exchanges=2, streams=12)


def best_plan(task, budget=SMALL, workers=ONE_CORE):
    campaign = CampaignDesign(
        task.scorer, Sampler.of(task.space, task.scorer.system.demand), seed(1)
    )
    samples = campaign.chunk(0)
    features = task.space.features.of_plans(samples.plans)
    forest = fit_forest(features, samples.scores, ForestSettings(trees=5), np.random.default_rng(0))
    return search(
        task,
        Learned(campaign, samples, forest),
        [],
        budget,
        seed(2),
        workers,
    )


def long_run(task, plans):
    return task.scorer.score(Placements.of(plans), task.scorer.streams(seed(99), 30))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "units", "move", "objective"),
    [
        (0, (2, 2, 2), 3, Objective()),
        (1, (3, 2, 2), 3, Objective("mean")),
        (2, (2, 2, 2, 2), 2, Objective("late", 12.0)),
        (3, (2, 2, 2), 1, deaths("de-maio")),
    ],
)
def test_the_search_comes_within_a_fifth_of_a_percent_of_enumeration(
    number, units, move, objective
):
    system = scattered_system(np.random.default_rng(number), sites=11)
    task = task_for(system, free_rules(system, units, move=move), objective, calls=8000)
    every = task.distinct(
        Placement(sites, units) for sites in itertools.permutations(range(11), len(units))
    )
    found, *others = long_run(task, [best_plan(task).plan, *every])
    assert found - min(others) <= 0.002 * objective.size(min(others))


@pytest.mark.slow
@pytest.mark.parametrize("number", range(25))
def test_no_proposal_breaks_a_constraint(number):
    rng = np.random.default_rng(number)
    system = scattered_system(rng, sites=9, points=20, calls_per_year=3000)
    rules = random_rules(system, rng, today=4)
    proposal = best_plan(
        task_for(system, rules, calls=500),
        replace(SMALL, swarms=2 * (number % 5 == 0), kicks=2, streams=3),
    )
    for plan in (proposal.plan, *proposal.fewer_moves):
        assert breaches(plan, rules) == []


def test_the_best_plan_stays_and_cores_change_nothing(rng):
    system = scattered_system(rng, sites=10)
    task = task_for(system, free_rules(system, (2, 2, 2)), calls=8000)
    assert best_plan(task) == best_plan(task, workers=Workers(2))
    every = [Placement(sites, (2, 2, 2)) for sites in itertools.combinations(range(10), 3)]
    best = every[long_run(task, every).argmin()]
    assert best_plan(task_for(system, replace(task.rules, current=best), calls=8000)).plan == best


def test_each_further_move_buys_something(rng):
    system = scattered_system(rng, sites=40, width=30)
    task = task_for(system, free_rules(system, (2,) * 5), calls=8000)
    proposal = best_plan(task)
    steps = [task.rules.current, *proposal.fewer_moves, proposal.plan]
    assert task.rules.moved(Placements.of(steps)).sum(axis=1).tolist() == list(range(len(steps)))
    assert len(steps) > 3 and (np.diff(long_run(task, steps)) < 0).all()


def test_a_move_that_buys_nothing_is_undone(rng):
    system = scattered_system(rng, sites=6)
    travel = system.travel.copy()
    travel[4], travel[5] = travel[0], 0.5 * travel[1]
    task = task_for(replace(system, travel=travel), free_rules(system, (2, 2)))
    runs = EvaluationCache(task.scorer, task.scorer.streams(seed(), 10))
    assert prune(Placement((4, 5), (2, 2)), task, runs) == Placement((0, 5), (2, 2))


def test_no_district_is_made_worse_by_more_than_the_limit(rng):
    system = scattered_system(rng, sites=40, points=100, width=30)
    remote = np.linalg.norm(system.demand.xy - system.sites[0], axis=1) < 5
    system = replace(
        system, demand=replace(system.demand, weight=np.where(remote, 0.2, 1), district=remote * 1)
    )
    rules = free_rules(system, (2, 2, 2))
    limited = task_for(system, rules, calls=8000, limit=DistrictLimit(rules.current, 1.0))
    plans = Placements.of(
        [
            best_plan(task_for(system, rules, calls=8000)).plan,
            best_plan(limited).plan,
            rules.current,
        ]
    )
    unlimited, within, today = limited.scorer.runs(plans, limited.scorer.streams(seed(5), 30)).mean(
        axis=1
    )
    assert unlimited[1:].max() > 1 >= within[1:].max()
    assert within[0] < today[0]


def test_moved_stations_are_matched_to_the_nearest_they_replace(rng):
    system = scattered_system(rng, sites=5)
    system = replace(system, sites=np.array([[0.0, 0], [10, 0], [20, 0], [19, 1], [1, 1]]))
    task = task_for(system, free_rules(system, (1, 1, 1)))
    assert task.canonical(Placement((3, 4, 1), (1, 1, 1))) == Placement((4, 1, 3), (1, 1, 1))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"close": 3}, "close = 3"),
        ({"add": 3}, "add = 3"),
        ({"fleet": 2}, "fleet = 2"),
        ({"fleet": 7, "capacity": np.full(5, 2)}, "add up to 6"),
    ],
)
def test_an_impossible_question_says_what_cannot_be_met(rng, changes, words):
    with pytest.raises(InputError, match=words):
        free_rules(scattered_system(rng, sites=5), (1, 1, 1), **changes).check()


def test_the_power_analysis_gives_the_textbook_count():
    # 2 (1.96 + 0.84)^2 = 15.7 runs for a difference of one standard deviation.
    assert runs_for_power(1.0, 1.0) == 16


def test_exchange_stops_by_itself_and_never_makes_a_run_twice(rng, monkeypatch):
    system = scattered_system(rng, sites=40, width=30)
    task = task_for(system, free_rules(system, (3, 3, 3)), calls=4000)
    streams, runs = task.scorer.streams(seed(), 12), []
    evaluations = Evaluations(task, QuickFormula.of(task, task.rules.current, streams[0]), streams)

    def counted(system, plan, stream):
        runs.append((plan, id(stream)))
        return compiled_responses(system, plan, stream)

    monkeypatch.setattr("metamodel.scoring.compiled_responses", counted)
    found = exchange(task.rules.current, task, evaluations)
    assert len(runs) == len(set(runs)) == len(evaluations) < 1000
    moves = [(Edit(station, site),) for station in range(3) for site in range(40)]
    own, *neighbours = long_run(task, [found, *applied(found, moves, task.rules)])
    assert own < 1.002 * min(neighbours)


def test_the_formula_is_the_three_rank_sum_with_erlangs_losses(rng):
    system = scattered_system(rng, sites=8)
    task = task_for(system, free_rules(system, (1, 2, 1, 3)))
    formula = QuickFormula.of(task, task.rules.current, task.scorer.streams(seed(), 1)[0])
    plan, load = Placement((5, 1, 7, 2), (1, 2, 1, 3)), formula.fine.load
    loss = formula.fine.loss[list(plan.sites)]
    (one, two, _), (first, second, third) = np.argsort(loss, axis=0)[:3], np.sort(loss, axis=0)[:3]
    busy = np.zeros(4)
    for _ in range(2):
        offered = np.bincount(one, load, 4) + np.bincount(two, load * busy[one], 4)
        busy = poisson.pmf(plan.units, offered) / poisson.cdf(plan.units, offered)
    cost = first + busy[one] * (second - first + busy[two] * (third - second))
    assert formula.costs(Placements.of([plan])) == pytest.approx(cost.sum(), rel=1e-4)


def test_the_penalty_foresees_which_districts_a_move_would_hurt(rng):
    system = scattered_system(rng, sites=30, points=200, calls_per_year=4000)
    west = system.demand.xy[:, 0] < 10
    system = replace(system, demand=replace(system.demand, district=west * 1))
    rules = free_rules(system, (2,) * 4)
    task = task_for(system, rules, limit=DistrictLimit(rules.current, 0.5))
    streams = task.scorer.streams(seed(), 4)
    formula = QuickFormula.of(task, rules.current, streams[0])
    penalty = ConstraintPenalty.of(formula, system, rules.current, 0.5, streams[0])
    plans = applied(rules.current, [(Edit(n % 4, n),) for n in range(4, 30)], rules)
    rises = task.scorer.rises(task.scorer.runs(plans, streams)).max(axis=1)
    clear = np.abs(rises - 0.5) > 0.4
    assert ((penalty.excess(plans) > 0) == (rises > 0.5))[clear].all()
    assert 2 < (rises[clear] > 0.5).sum() < clear.sum() - 2
