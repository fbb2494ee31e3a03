"""Undoing the changes of a plan that buy nothing."""

from collections.abc import Container, Sequence
from itertools import chain

import numpy as np

from optimize.decision import MOST_STEPS
from optimize.evaluations import Evaluations
from optimize.question import SearchTask
from optimize.racing import EvaluationCache
from sim.plans.changes import Move, actions_of, applied, edited
from sim.plans.moves import MANY_STATIONS, far_apart
from sim.plans.placement import Placement, Placements


def final_plan(
    finalists: Sequence[Placement], task: SearchTask, runs: EvaluationCache
) -> Placement:
    """The best of some plans, in its simplest form."""
    return simplest(prune(runs.select(finalists), task, runs), task, runs)


def prune(
    plan: Placement, task: SearchTask, runs: EvaluationCache, learned: Evaluations | None = None
) -> Placement:
    """Undo changes, least useful first, until each that can be undone is surely worth making.

    Where a large service has many changes, none shows above the noise of its runs. So what was
    `learned` of the formula judges them, and the runs only check the outcome.
    """
    rules, xy, sure, checked = task.rules, task.space.site_xy, set[Move](), False
    large = len(plan.sites) > MANY_STATIONS  # Then changes that lie far apart are undone together.
    if learned and large and (count := len(actions_of(plan, rules, xy))) > MOST_STEPS:
        pruned = _pruned_by_formula(plan, task, learned)
        allowed = 2 * task.least_gain * max(count - len(actions_of(pruned, rules, xy)), 1)
        return pruned if runs.not_inferior(plan, [pruned], allowed) else plan
    until = all if large else any
    while not checked:
        # Changes that were sure are left alone until the last round, which tries them all again.
        others, checked = _undone(plan, task, sure), not sure
        if as_good := runs.not_inferior(plan, list(others.values()), task.least_gain, until):
            sure |= {move for move, other in others.items() if other not in as_good}
            move_to = {other: move for move, other in others.items()}
            moves = [move_to[other] for other in as_good[: None if large else 1]]
            plan, checked = _without(plan, moves, task), False
        else:
            sure = set()
    return plan


def _pruned_by_formula(plan: Placement, task: SearchTask, learned: Evaluations) -> Placement:
    while others := _undone(plan, task, ()):
        loss, moves = learned.predict(plan, Placements.of([*others.values()]))[0], list(others)
        if not (idle := np.count_nonzero(loss < task.least_gain)):
            break
        plan = _without(plan, [moves[row] for row in np.argsort(loss, kind="stable")[:idle]], task)
    return plan


def _undone(plan: Placement, task: SearchTask, spared: Container[Move]) -> dict[Move, Placement]:
    """Each move that undoes one of a plan's changes and keeps the rules, with its plan."""
    actions = actions_of(plan, task.rules, task.space.site_xy)
    moves = [action.undoing for action in actions if action.undoing not in spared]
    undone = edited(plan, moves, task.rules)
    return {moves[row]: undone[row] for row in np.flatnonzero(task.rules.admitted(undone)).tolist()}


def _without(plan: Placement, moves: Sequence[Move], task: SearchTask) -> Placement:
    """The plan after the first of some moves, and those that lie far from it and each other."""
    far = far_apart(plan, moves, task.rules, task.space.site_xy) if moves[1:] else moves
    return task.canonical(applied(plan, [tuple(chain(*far)), moves[0]], task.rules)[0])


def simplest(
    plan: Placement, task: SearchTask, runs: EvaluationCache, learned: Evaluations | None = None
) -> Placement:
    """A pruned plan in which no buildings trade places, without the moves that this leaves idle."""
    pooled = task.canonical_pooled(plan)
    if pooled == plan:
        return plan
    # A policy may tell stations apart, so under one the trade must prove harmless.
    if task.scorer.policy and not runs.not_inferior(plan, [pooled], task.least_gain):
        return plan
    return prune(pooled, task.around(pooled), runs, learned)
