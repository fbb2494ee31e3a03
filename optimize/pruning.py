"""Undoing the changes of a plan that buy nothing."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from optimize.question import SearchTask
from optimize.racing import EvaluationCache
from sim.plans.changes import Move, actions_of, applied, edited
from sim.plans.moves import MANY_STATIONS, far_apart
from sim.plans.placement import Placement


def final_plan(
    finalists: Sequence[Placement], task: SearchTask, runs: EvaluationCache
) -> Placement:
    """The best of some plans, in its simplest form."""
    return simplest(prune(runs.select(finalists), task, runs), task, runs)


def prune(plan: Placement, task: SearchTask, runs: EvaluationCache) -> Placement:
    """Undo changes, least useful first, until each that can be undone is surely worth making."""
    rules, xy, sure, checked = task.rules, task.space.site_xy, set[Move](), False
    large = len(plan.sites) > MANY_STATIONS  # Then changes that lie far apart are undone together.
    until = all if large else any
    while not checked:
        # Changes that were sure are left alone until the last round, which tries them all again.
        moves = [a.undoing for a in actions_of(plan, rules, xy) if a.undoing not in sure]
        undone, checked = edited(plan, moves, rules), not sure
        rows = np.flatnonzero(rules.admitted(undone)).tolist()
        others = {moves[row]: undone[row] for row in rows}
        if as_good := runs.not_inferior(plan, list(others.values()), task.least_gain, until):
            sure |= {move for move, other in others.items() if other not in as_good}
            move_to = {other: move for move, other in others.items()}
            far = far_apart(plan, [*map(move_to.__getitem__, as_good)], rules, xy) if large else []
            together = applied(plan, [tuple(chain(*far))], rules) if far else ()
            plan, checked = task.canonical(next(iter(together), as_good[0])), False
        else:
            sure = set()
    return plan


def simplest(plan: Placement, task: SearchTask, runs: EvaluationCache) -> Placement:
    """A pruned plan in which no buildings trade places, without the moves that this leaves idle."""
    pooled = task.canonical_pooled(plan)
    if pooled == plan:
        return plan
    # A policy may tell stations apart, so under one the trade must prove harmless.
    if task.scorer.policy and not runs.not_inferior(plan, [pooled], task.least_gain):
        return plan
    return prune(pooled, task.around(pooled), runs)
