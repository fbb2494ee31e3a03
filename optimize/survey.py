"""Learning how good each of one plan's many neighbours is, from runs of a few of them."""

from collections.abc import Iterator

import numpy as np

from optimize.evaluations import Evaluations
from sim.arrays import Floats
from sim.plans.placement import Placement, Placements

ROUNDS = 3
_WIDTH, _SPREAD = 12, 20


def survey(evaluations: Evaluations, incumbent: Placement, plans: Placements) -> Iterator[Floats]:
    """Yield each plan's expected gap to the leader, as a share of its score, after each round.

    A round simulates the plans that the metamodel has most hope for. The first also takes plans
    from all through its ranking, so that it is right about the poor ones too.
    """
    evaluations.set_incumbent(incumbent)
    tried = np.zeros(len(plans), bool)
    expected, error, _ = evaluations.predict(incumbent, plans)
    for number in range(ROUNDS):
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
