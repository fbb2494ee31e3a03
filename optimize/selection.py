"""Choosing among finalists, and undoing moves that buy nothing, on streams new to them."""

from collections.abc import Sequence

import numpy as np

from optimize.task import SearchTask
from sim.actions import actions_of
from sim.arrays import Bools, Floats
from sim.compute import ONE_CORE, Workers
from sim.edits import Edit, applied
from sim.engines.streams import CallStream
from sim.intervals import half_width
from sim.placement import Placement, Placements

_STREAMS_A_STAGE = 8


def select(
    finalists: Sequence[Placement],
    task: SearchTask,
    streams: Sequence[CallStream],
    workers: Workers = ONE_CORE,
) -> Placement:
    """The best finalist. Each stage drops those clearly behind the leader, so the later streams
    are spent only where the ranking is in doubt."""
    scorer, plans = task.scorer, Placements.of(finalists)
    runs = scorer.runs(plans, streams[:_STREAMS_A_STAGE], workers)
    while True:
        scores = scorer.scores(runs)
        leader = int(scores.mean(axis=1).argmin())
        behind = scores - scores[leader]
        in_doubt = np.flatnonzero(behind.mean(axis=1) <= half_width(behind, 0.99))
        stage = streams[runs.shape[1] : runs.shape[1] + _STREAMS_A_STAGE]
        if len(in_doubt) == 1 or not stage:
            return plans[leader]
        plans = plans.take(in_doubt)
        runs = np.concatenate([runs[in_doubt], scorer.runs(plans, stage, workers)], axis=1)


def without_a_move(plan: Placement, task: SearchTask) -> Placements:
    """The plans in which one moved station has gone home."""
    rules = task.rules
    moved = np.flatnonzero(rules.moved(Placements.of([plan]))[0]).tolist()
    return applied(plan, [(Edit(s, int(rules.homes[s])),) for s in moved], rules)


def prune(
    plan: Placement, task: SearchTask, streams: Sequence[CallStream], workers: Workers = ONE_CORE
) -> Placement:
    """Undo changes, least useful first, until each that can be undone is surely worth making."""
    scorer, rules, xy = task.scorer, task.rules, task.space.site_xy
    while len(undone := applied(plan, [a.undoing for a in actions_of(plan, rules, xy)], rules)):
        scores = scorer.scores(
            scorer.runs(Placements.join([Placements.of([plan]), undone]), streams, workers)
        )
        gain, idle = (scores[1:] - scores[0]).mean(axis=1), no_worse(scores[1:], scores[0], task)
        if not idle.any():
            break
        plan = task.tidy(undone[int(np.where(idle, gain, np.inf).argmin())])
    return plan


def no_worse(others: Floats, scores: Floats, task: SearchTask) -> Bools:
    """Which other plans' scores, stream by stream, are not surely and notably behind these."""
    worthwhile = task.least_gain * task.scorer.objective.size(float(scores.mean()))
    behind = others - scores
    return np.asarray(behind.mean(axis=1) <= np.maximum(half_width(behind), worthwhile))


def simplest(
    plan: Placement, task: SearchTask, streams: Sequence[CallStream], workers: Workers = ONE_CORE
) -> Placement:
    """A pruned plan in which no buildings trade places, without the moves that this leaves idle."""
    untangled = task.untangled(plan)
    return plan if untangled == plan else prune(untangled, task.around(untangled), streams, workers)
