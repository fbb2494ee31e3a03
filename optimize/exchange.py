"""Improving a plan one move at a time: first by the quick formula, then on the simulation."""

from collections.abc import Sequence

import numpy as np

from optimize.formula import QuickFormula
from optimize.task import SearchTask
from sim.compute import ONE_CORE, Workers
from sim.edits import Edit, Judge, applied
from sim.engines.streams import CallStream
from sim.moves import improve
from sim.placement import Placement, Placements

_MOST_SIMULATED = 40


def descend(plan: Placement, task: SearchTask, formula: QuickFormula) -> tuple[Placement, float]:
    """A plan that no single move improves, by the quick formula, and its cost."""
    plan, cost = improve(task.tidy(plan), task.rules, task.space.site_xy, formula)
    return task.tidy(plan), cost


def explore(
    plan: Placement, task: SearchTask, formula: QuickFormula, kicks: int, rng: np.random.Generator
) -> Placement:
    """Leave local optima by throwing a few stations elsewhere and descending again."""
    plan, cost = descend(plan, task, formula)
    for _ in range(kicks):
        if (kicked := _kicked(plan, task, rng)) == plan:
            continue
        trial, trial_cost = descend(kicked, task, formula)
        if trial_cost < cost:
            plan, cost = trial, trial_cost
    return plan


def exchange(
    plan: Placement, task: SearchTask, formula: QuickFormula, streams: Sequence[CallStream]
) -> Placement:
    """A plan that none of the likely moves improves in simulation."""
    judge, xy = racing(task, formula, streams), task.space.site_xy
    return task.tidy(improve(plan, task.rules, xy, formula, judge, best=8, nearby=10)[0])


def racing(
    task: SearchTask,
    formula: QuickFormula,
    streams: Sequence[CallStream],
    workers: Workers = ONE_CORE,
) -> Judge:
    """The judge by simulation: all plans run on the first streams, and the leaders on the rest."""
    scorer = task.scorer

    def judge(plans: Placements) -> tuple[Placement, float]:
        if len(plans) > _MOST_SIMULATED:
            plans = plans.take(np.argsort(formula.costs(plans), kind="stable")[:_MOST_SIMULATED])
        runs = scorer.runs(plans, streams[:2], workers)
        for leaders, stage in ((6, streams[2:8]), (2, streams[8:])):
            if stage:
                rows = np.argsort(scorer.scores(runs).mean(axis=1), kind="stable")[:leaders]
                plans = plans.take(rows)
                runs = np.concatenate([runs[rows], scorer.runs(plans, stage, workers)], axis=1)
        scores = scorer.scores(runs).mean(axis=1)
        return plans[int(scores.argmin())], float(scores.min())

    return judge


def _kicked(plan: Placement, task: SearchTask, rng: np.random.Generator) -> Placement:
    """Send a station and some of its neighbours to random sites, or home if moves are short."""
    rules, xy = task.rules, task.space.site_xy
    sites = np.array(plan.sites)
    loose = np.flatnonzero((sites != rules.homes) & (np.array(plan.units) > 0))
    if not len(loose) or not rules.allowed.any():
        return plan
    nearest = np.argsort(np.hypot(*(xy[sites[loose]] - xy[sites[rng.choice(loose)]]).T))
    for station in loose[nearest[: rng.integers(2, 5)]].tolist():
        site = int(rng.choice(np.flatnonzero(rules.allowed)))
        plan = next(iter(applied(plan, [(Edit(station, site),)], rules)), plan)
    return plan
