"""Improving a covering model's table or list on the simulation, and the stations under it.

It comes from a covering model in which a call goes to its nearest post that has a unit, and each
unit is gone with one chance. The posts for the usual number of free units are found by interchange,
within their `capacity`. Dropping the least useful, or adding the most useful, gives the other rows,
so row n is the first n entries of one list.

That chance, and the scale of the drives, are then tuned on the simulation for the study's
objective. Tuning these, and not the entries, lets every plan of stations have a table of its own.
"""

from dataclasses import replace

import numpy as np

from metamodel.scoring import Scorer
from optimize.evaluations import Evaluations
from optimize.formula import tuned_formula
from optimize.local_search import exchange
from optimize.pruning import final_plan
from optimize.question import SearchTask
from optimize.racing import EvaluationCache
from sim.model.posting import Nesting, Posting
from sim.plans.placement import Placement, Placements
from sim.workers import Workers

_CHOICES = {
    "depletion": (0.02, 0.07, 0.15, 0.25, 0.35, 0.5),
    "stretch": (0.55, 0.7, 0.85, 1.0, 1.15, 1.3),
}
_STREAMS, _PASSES, _WIDTH = 10, 2, 12


def tuned(
    posting: Posting,
    scorer: Scorer,
    plan: Placement,
    seed: np.random.SeedSequence,
    workers: Workers,
) -> Nesting:
    """The covering model whose schedule does best in simulation, found one parameter at a time.

    The parameters are tuned, and not the entries, so that they serve any placing of the stations.
    """
    streams, scores = scorer.streams(seed, _STREAMS), dict[Nesting, float]()

    def score(nesting: Nesting) -> float:
        posted = replace(scorer, posting=replace(posting, nesting=nesting))
        return float(posted.score(Placements.of([plan]), streams)[0])

    best = posting.nesting
    for name in list(_CHOICES) * _PASSES:
        evaluations = [replace(best, **{name: value}) for value in _CHOICES[name]]  # type: ignore[arg-type]
        new = [trial for trial in evaluations if trial not in scores]
        scores |= zip(new, workers.map(score, new, "Tuning the posts", anywhere=True), strict=True)
        best = min(evaluations, key=scores.__getitem__)
    return best


def under_posting(
    found: Placement, task: SearchTask, count: int, seed: np.random.SeedSequence, workers: Workers
) -> Placement:
    """The best plan under a task's posting, starting from the one `found` for fixed stations.

    A posted call is costly to simulate, so fewer moves are tried, on half the `count` of streams.
    """
    today, streams = task.rules.unchanged, task.scorer.streams(seed, max(count // 2, 8))
    starts = [found, today] if task.rules.may_stay else [found]
    runs = EvaluationCache(task.scorer, streams, workers)
    task = task.around(start := runs.select(starts))
    evaluations = Evaluations(task, tuned_formula(task, start, streams), streams[:8], workers)
    return final_plan([exchange(start, task, evaluations, _WIDTH)], task, runs)
