"""The search of Snyder and Smucker, after its campaign and forest.

We assume that a run is about 16,000 calls, and cross-validate with 30 trees and at most eight
candidates. The number of further runs finds a 2% difference with 80% power, and is at least four.

Each sample has a run of its own, and `max_features` is chosen by 10-fold cross-validation. Each
swarm's plan gets one confirming run. Those that fall below the upper end of today's interval get
more runs, and the best then meets the same confirmation as the default search's.
"""

import numpy as np
from scipy.special import ndtri

from metamodel.features import coordinates
from metamodel.scoring import half_width
from metamodel.training import Predictor
from optimize.question import SearchTask
from optimize.rounds import Swarm, Swarms, propose, record
from optimize.search import Proposal
from optimize.spso import spso
from sim.arrays import Floats
from sim.compute import branch
from sim.errors import InputError
from sim.plans.placement import Placement, Placements
from sim.workers import Workers

# The supplement does not give its power analysis, so these are our assumptions.
_DETECTABLE = 0.02
_POWER = 0.8
_RUNS_OF_TODAY = 30


def runs_for_power(deviation: float, difference: float) -> int:
    """Runs of each of two plans for a two-sided 5% test to find this difference."""
    return int(
        np.clip(np.ceil(2 * ((ndtri(0.975) + ndtri(_POWER)) * deviation / difference) ** 2), 4, 100)
    )


def paper_search(
    task: SearchTask,
    forest: Predictor,
    swarms: int,
    seed: np.random.SeedSequence,
    workers: Workers,
    swarm: Swarm = spso,
) -> tuple[Proposal, Floats]:
    """The best proposal, and each swarm's one confirming run. No runs share calls."""
    space, scorer = task.space, task.scorer

    def runs(plan: Placement, count: int, *name: str | int) -> Floats:
        streams = scorer.streams(branch(seed, *name), count)
        return np.asarray(scorer.scores(scorer.runs(Placements.of([plan]), streams))[0])

    def predict(plans: Placements) -> Floats:
        return forest.predict(coordinates(plans, space.site_xy))

    results = propose(
        predict, space, Swarms(swarm, swarms), branch(seed, "swarms"), workers, "Swarms"
    )
    plans = [
        p for p in space.decode(np.vstack([r.positions for r in results])) if task.rules.admits(p)
    ]
    if not plans:
        raise InputError("No swarm found a plan that meets the [plan] table. Try --method default.")
    once = np.concatenate(
        workers.map(lambda n: runs(plans[n], 1, "once", n), range(len(plans)), "Confirming")
    )

    today = runs(task.rules.current, _RUNS_OF_TODAY, "today")
    promising = np.union1d(
        np.flatnonzero(once <= today.mean() + half_width(today)), [once.argmin()]
    ).tolist()
    size = max(scorer.objective.size(float(today.mean())), 1e-9)
    count = runs_for_power(float(today.std(ddof=1)), _DETECTABLE * size)
    means = workers.map(
        lambda n: (once[n] + runs(plans[n], count - 1, "more", n).sum()) / count,
        promising,
        "More runs",
    )
    return Proposal(
        task.canonical(plans[promising[np.argmin(means)]]), (record(results, once),)
    ), once
