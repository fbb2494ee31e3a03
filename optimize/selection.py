"""Choosing among finalists, and undoing moves that buy nothing, on streams new to them."""

from collections.abc import Sequence

import numpy as np

from metamodel.scoring import half_width
from optimize.question import SearchTask
from sim.arrays import Floats
from sim.engines.streams import CallStream
from sim.plans.changes import Edit, Move, actions_of, applied, edited
from sim.plans.placement import Placement, Placements
from sim.workers import ONE_CORE, Workers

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
    runs = scorer.runs(plans, streams[: _first_stage(task, streams)], workers)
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


def _first_stage(task: SearchTask, streams: Sequence[CallStream]) -> int:
    """On few streams, a limit's margin for noise would rule out plans that keep it."""
    return len(streams) if task.scorer.limit else _STREAMS_A_STAGE


def without_a_move(plan: Placement, task: SearchTask) -> Placements:
    """The plans in which one moved station has gone home."""
    rules = task.rules
    moved = np.flatnonzero(rules.moved(Placements.of([plan]))[0]).tolist()
    return applied(plan, [(Edit(s, int(rules.homes[s])),) for s in moved], rules)


def prune(
    plan: Placement, task: SearchTask, streams: Sequence[CallStream], workers: Workers = ONE_CORE
) -> Placement:
    """Undo changes, least useful first, until each that can be undone is surely worth making."""
    rules, xy, sure, checked = task.rules, task.space.site_xy, set[Move](), False
    while not checked:
        # Changes that were sure are left alone until the last round, which tries them all again.
        moves = [a.undoing for a in actions_of(plan, rules, xy) if a.undoing not in sure]
        undone, checked = edited(plan, moves, rules), not sure
        rows = np.flatnonzero(rules.admitted(undone))
        losses = losses_if_slight(
            plan, list(undone.take(rows)), task, streams, workers, any_will_do=True
        )
        if np.isfinite(losses).any():
            sure |= {moves[row] for row in rows[losses == np.inf]}
            plan, checked = task.canonical(undone[rows[np.nanargmin(losses)]]), False
        else:
            sure = set()
    return plan


def losses_if_slight(
    plan: Placement,
    others: Sequence[Placement],
    task: SearchTask,
    streams: Sequence[CallStream],
    workers: Workers,
    *,
    any_will_do: bool = False,
) -> Floats:
    """How far each other plan is behind this one; infinite if it is surely and notably so.

    Later streams are spent only where that is in doubt. If `any_will_do`, they stop as soon as one
    loss is surely slight, and those still in doubt are NaN.
    """
    scorer, losses = task.scorer, np.full(len(others), np.nan)
    rows, plans, done = np.arange(len(others)), Placements.of([plan, *others]), 0
    runs: Floats = np.empty(0)
    while len(rows):
        stage = streams[done : max(2 * done, _first_stage(task, streams))]
        more = scorer.runs(plans, stage, workers)
        runs, done = np.concatenate([runs, more], axis=1) if done else more, done + len(stage)
        scores = scorer.scores(runs)
        worthwhile = task.least_gain * scorer.objective.size(float(scores[0].mean()))
        behind = scores[1:] - scores[0]
        mean, last = behind.mean(axis=1), done == len(streams)
        margin = half_width(behind, 0.95 if last else 0.99)
        slight = mean <= np.maximum(margin, worthwhile) if last else mean + margin <= worthwhile
        notable = ~slight if last else ~(mean - margin <= worthwhile)
        losses[rows[slight]], losses[rows[notable]] = mean[slight], np.inf
        kept = np.flatnonzero(~slight & ~notable & (not (any_will_do and slight.any())))
        rows, runs, plans = rows[kept], runs[np.r_[0, 1 + kept]], plans.take(np.r_[0, 1 + kept])
    return losses


def simplest(
    plan: Placement, task: SearchTask, streams: Sequence[CallStream], workers: Workers = ONE_CORE
) -> Placement:
    """A pruned plan in which no buildings trade places, without the moves that this leaves idle."""
    canonical_pooled = task.canonical_pooled(plan)
    return (
        plan
        if canonical_pooled == plan
        else prune(canonical_pooled, task.around(canonical_pooled), streams, workers)
    )
