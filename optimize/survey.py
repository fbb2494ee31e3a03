"""Learning how good each of one plan's many neighbours is, from runs of a few of them."""

from collections.abc import Iterator

import numpy as np

from optimize.evaluations import Evaluations
from sim.arrays import Floats
from sim.plans.placement import Placement, Placements

_ROUNDS, _WIDTH, _SPREAD, _FINALISTS = 3, 12, 20, 10


def survey(evaluations: Evaluations, incumbent: Placement, plans: Placements) -> Iterator[Floats]:
    """Yield each plan's expected gap to the leader, as a share of its score, after each round.

    A round simulates the plans that the metamodel has most hope for. The first also takes plans
    from all through its ranking, so that it is right about the poor ones too.
    """
    evaluations.set_incumbent(incumbent)
    tried = np.zeros(len(plans), bool)
    expected, error, _ = evaluations.predict(incumbent, plans)
    for number in range(_ROUNDS):
        order = np.flatnonzero(~tried)[np.argsort((expected - error)[~tried], kind="stable")]
        rows = order[:_WIDTH]
        if not number:
            rows = np.union1d(rows, order[np.linspace(0, len(order) - 1, _SPREAD, dtype=int)])
        if not len(rows):
            return
        tried[rows] = True
        evaluations.gaps(incumbent, list(plans.take(rows)), [2 * number, 2 * number + 1])
        expected, error, _ = evaluations.predict(incumbent, plans)
        yield expected


def best_neighbour(
    evaluations: Evaluations, incumbent: Placement, plans: Placements, label: str
) -> Placement:
    """The best of a plan's neighbours: a survey of them all, and then a race of the likeliest."""
    evaluations.workers.report(label, 0, _ROUNDS)
    for done, gaps in enumerate(survey(evaluations, incumbent, plans), 1):
        evaluations.workers.report(label, done, _ROUNDS)
        finalists = plans.take(np.argsort(gaps, kind="stable")[:_FINALISTS])
    return evaluations.best(finalists)[0]
