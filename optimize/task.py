"""The question that every part of the search works on."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from metamodel.scoring import Scorer
from metamodel.space import PlanSpace
from sim.placement import Placement
from sim.rules import Rules


@dataclass(frozen=True)
class SearchTask:
    """A move must improve the objective by `least_gain` of its size to be worth recommending."""

    scorer: Scorer
    space: PlanSpace
    least_gain: float = 0.0005

    @property
    def rules(self) -> Rules:
        return self.space.rules

    def with_moves(self, moves: int) -> "SearchTask":
        """The same task with at most this many moves."""
        return replace(self, space=replace(self.space, rules=replace(self.rules, move=moves)))

    def tidy(self, plan: Placement) -> Placement:
        """The same stations, labelled so that the fewest of today's move, and least far."""
        sites, units = np.array(plan.sites), np.array(plan.units)
        return self.rules.matched(sites, units, self.rules.kinds, self.space.site_xy)

    def distinct(self, plans: Iterable[Placement]) -> list[Placement]:
        """The admissible plans, tidied, in their order and without repeats."""
        return list(dict.fromkeys(self.tidy(plan) for plan in plans if self.rules.admits(plan)))
