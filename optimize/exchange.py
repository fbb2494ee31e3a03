"""Improving a plan on the simulation, with the metamodel choosing what is simulated."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from optimize.evaluations import Evaluations
from optimize.exploring import descend
from optimize.question import SearchTask
from sim.plans.changes import Move, applied, edited
from sim.plans.moves import apart, likely_moves
from sim.plans.placement import Placement, Placements

_MOST_ROUNDS = 60
_RELOCATIONS = 120
_BOLDNESS = 1.5
_NEW_GROUND = 3e-3  # After gaining this share of the score, moves that lost are tried again.


def exchange(
    plan: Placement,
    task: SearchTask,
    evaluations: Evaluations,
    width: int = 16,
    propose: Callable[[Placement], Sequence[Placement]] = lambda _: (),
) -> Placement:
    """Improve a plan on the simulation, until no untried plan is likely enough to beat it.

    In each round the metamodel picks at most `width` plans, from the leader's neighbours and from
    those that `propose` gives for it.
    """
    rules, xy, incumbent = task.rules, task.space.site_xy, task.canonical(plan)
    tried, spurned, gained, proposed = {incumbent}, set[Move](), 0.0, 1
    best = max(8, _RELOCATIONS // max(len(incumbent.layout), 1))
    for number in range(_MOST_ROUNDS):
        evaluations.set_incumbent(incumbent)
        formula = evaluations.corrected()
        others = [*propose(incumbent), descend(incumbent, task, formula)[0]]
        moves = [
            m for m in likely_moves(incumbent, rules, xy, formula, best, 10) if m not in spurned
        ]
        plans = Placements.join([edited(incumbent, moves, rules), Placements.of(others)])
        forecast = np.column_stack(evaluations.predict(incumbent, plans))
        hope = np.where(rules.admitted(plans), forecast[:, 0] - _BOLDNESS * forecast[:, 1], np.inf)
        hopeful = np.argsort(hope, kind="stable")[: np.count_nonzero(hope < -_worth_trying(task))]
        picked: dict[Placement, int] = {}
        for row in hopeful.tolist():
            if len(picked) < width and (trial := plans[row]) not in tried:
                picked.setdefault(trial, row)
        exploring, proposed = len(others) > proposed, len(others)
        if not picked:
            if exploring:
                continue
            break
        tried.update(picked)
        runners = [
            _Runner(trial, moves[row] if row < len(moves) else None, *forecast[row])
            for trial, row in picked.items()
        ]
        winner, gain, losers = _race(incumbent, runners, task, evaluations, number)
        if winner:
            incumbent, gained = task.canonical(winner), gained + gain
            tried.add(incumbent)
        spurned |= losers
        if gained > _NEW_GROUND:
            spurned, gained = set(), 0.0
    return incumbent


def _worth_trying(task: SearchTask) -> float:
    """A few gains that are each too small to recommend may add up to one that is not."""
    return min(0.6 * task.least_gain, 3e-4)


class _Runner(NamedTuple):
    """A plan, the move that leads to it if one does, and what `Evaluations.predict` says of it."""

    plan: Placement
    move: Move | None
    expected: float
    error: float
    noise: float

    def belief(self, gap: float, runs: int) -> tuple[float, float]:
        """Its gap and the doubt that is left, after some runs have shown this gap."""
        share = self.error**2 / (self.error**2 + self.noise**2 / runs)
        return self.expected + share * (gap - self.expected), self.error * (1 - share) ** 0.5


def _race(
    incumbent: Placement,
    runners: list[_Runner],
    task: SearchTask,
    evaluations: Evaluations,
    number: int,
) -> tuple[Placement | None, float, set[Move]]:
    """The plan that beats the leader on all the streams, if any; its gain; and the moves that lost.

    Each round starts on other streams, so that the metamodel does not learn their luck.
    """
    count = len(evaluations.streams)
    order = [(2 * number + n) % count for n in range(count)]
    losers = {runner.move for runner in runners if runner.move}
    for runs, most, boldness in ((2, max(len(runners) // 3, 3), 1.0), (8, len(runners), 0.0)):
        gaps = evaluations.gaps(incumbent, [runner.plan for runner in runners], order[:runs])
        parameters = np.array([r.belief(gap, runs) for r, gap in zip(runners, gaps, strict=True)])
        hope = parameters[:, 0] - boldness * parameters[:, 1]
        hopeful = np.count_nonzero(hope < -_worth_trying(task) / 2)
        rows = np.argsort(hope, kind="stable")[: min(most, int(hopeful))]
        if not (runners := [runners[row] for row in rows]):
            return None, 0.0, losers

    together, made = incumbent, list[Move]()
    for move in filter(None, (runner.move for runner in runners)):
        if all(apart(move, m) for m in made) and len(both := applied(together, [move], task.rules)):
            together, made = both[0], [*made, move]
    finalists = list(dict.fromkeys([runners[0].plan, *[together] * (len(made) > 1)]))
    gaps = evaluations.gaps(incumbent, finalists, order)
    if gaps.min() >= 0:
        return None, 0.0, losers
    return finalists[int(gaps.argmin())], -float(gaps.min()), losers - {r.move for r in runners}
