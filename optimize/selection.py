"""Choosing among finalists, and undoing moves that buy nothing, on streams new to them."""

from collections.abc import Sequence

import numpy as np

from optimize.task import SearchTask
from sim.compute import ONE_CORE, Workers
from sim.engines.streams import CallStream
from sim.intervals import half_width
from sim.moves import Edit, applied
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
    """Send stations home, least useful first, until every move is surely worth making."""
    scorer = task.scorer
    while len(undone := without_a_move(plan, task)):
        scores = scorer.scores(
            scorer.runs(Placements.join([Placements.of([plan]), undone]), streams, workers)
        )
        gain = scores[1:] - scores[0]
        worthwhile = task.least_gain * scorer.objective.size(float(scores[0].mean()))
        idle = gain.mean(axis=1) <= np.maximum(half_width(gain), worthwhile)
        if not idle.any():
            break
        plan = task.tidy(undone[int(np.where(idle, gain.mean(axis=1), np.inf).argmin())])
    return plan
