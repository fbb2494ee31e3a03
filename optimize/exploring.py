"""Improving a plan by the quick formula, and escaping from its local optima."""

from collections.abc import Sequence

import numpy as np

from optimize.evaluations import Evaluations
from optimize.question import SearchTask
from sim.compute import generator
from sim.plans.changes import Edit, applied
from sim.plans.moves import Formula, improve
from sim.plans.placement import Placement, Placements

FAR = 3
"""Plans that differ in so many stations are taken to lie in different valleys."""


def descend(plan: Placement, task: SearchTask, formula: Formula) -> tuple[Placement, float]:
    """A plan that no single move improves, by the quick formula, and its cost."""
    plan, cost = improve(task.canonical(plan), task.rules, task.space.site_xy, formula)
    return task.canonical(plan), cost


def explore(
    plan: Placement, task: SearchTask, formula: Formula, kicks: int, rng: np.random.Generator
) -> Placement:
    """Leave local optima by throwing a few stations elsewhere and descending again."""
    plan, cost = descend(plan, task, formula)
    for _ in range(kicks):
        if (kicked := _kicked(plan, task, rng)) == plan:
            continue
        trial, trial_cost = descend(kicked, task, formula)
        if trial_cost < cost:
            plan, cost = trial, trial_cost
    return plan


class IteratedLocalSearch:
    """Proposes local optima of the formula as the metamodel has corrected it.

    Each round, `count` explorers set out from the leader or another good plan, each with a mix of
    its own that the runs allow. They rest once `patience` rounds have brought no far other leader.
    """

    def __init__(
        self,
        task: SearchTask,
        evaluations: Evaluations,
        starts: Sequence[Placement],
        count: int,
        patience: int,
        *,
        seed: np.random.SeedSequence,
    ) -> None:
        self._task, self._evaluations, self._seed = task, evaluations, seed
        self._count, self._patience = count, patience
        formula = evaluations.corrected()
        descended = evaluations.workers.map(lambda plan: descend(plan, task, formula)[0], starts)
        self.found = task.distinct([*starts, *descended])
        self._rounds, self._last_news, self._incumbent = 0, 0, self.found[0]

    def propose(self, incumbent: Placement) -> list[Placement]:
        """All that has been found so far."""
        if Placements.of([incumbent]).changes_from(self._incumbent)[0] >= FAR:
            self._incumbent, self._last_news = incumbent, self._rounds
        self._rounds += 1
        if self._rounds > self._last_news + self._patience:
            return self.found
        task, evaluations = self._task, self._evaluations
        order = np.argsort(evaluations.corrected().costs(Placements.of(self.found)), kind="stable")
        bases = [incumbent, incumbent, *(self.found[row] for row in order)]

        def set_out(number: int) -> Placement:
            rng = generator(self._seed, self._rounds, number)
            start = _kicked(bases[number % len(bases)], task, rng)
            return descend(start, task, evaluations.corrected(rng))[0]

        new = task.distinct(evaluations.workers.map(set_out, range(self._count)))
        self.found = list(dict.fromkeys([*self.found, *new]))
        return self.found


def _kicked(plan: Placement, task: SearchTask, rng: np.random.Generator) -> Placement:
    """Send a station and some of its neighbours to random sites, as far as the rules allow."""
    rules, xy = task.rules, task.space.site_xy
    sites = np.array(plan.sites)
    may_move = sites != rules.homes
    may_move[rules.movable] |= rules.moved(Placements.of([plan])).sum() < rules.move
    loose = np.flatnonzero(may_move & (np.array(plan.units) > 0))
    if not len(loose) or not rules.allowed.any():
        return plan
    nearest = np.argsort(np.hypot(*(xy[sites[loose]] - xy[sites[rng.choice(loose)]]).T))
    for station in loose[nearest[: rng.integers(2, 5)]].tolist():
        site = int(rng.choice(np.flatnonzero(rules.allowed)))
        plan = next(iter(applied(plan, [(Edit(station, site),)], rules)), plan)
    return plan
