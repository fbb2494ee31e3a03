"""The question that every part of the search works on."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from metamodel.scoring import Scorer
from metamodel.space import PlanSpace
from sim.plans.constraints import Constraints
from sim.plans.placement import Placement


@dataclass(frozen=True)
class SearchTask:
    """A move must improve the objective by `least_gain` of its size to be worth recommending."""

    scorer: Scorer
    space: PlanSpace
    least_gain: float = 0.0005

    @property
    def rules(self) -> Constraints:
        return self.space.rules

    def under(self, rules: Constraints) -> "SearchTask":
        """The same task under other rules."""
        return replace(self, space=replace(self.space, rules=rules))

    def with_moves(self, moves: int) -> "SearchTask":
        """The same task with at most this many moves."""
        return self.under(replace(self.rules, move=moves))

    def around(self, plan: Placement) -> "SearchTask":
        """A task that admits one of this search's plans, whatever its size and its labels."""
        return self if self.rules.admits(plan) else self.under(self.rules.pooling(plan))

    def canonical(self, plan: Placement) -> Placement:
        """The same stations, labelled so that the fewest of today's move, and least far."""
        relabelled = self.rules.canonical(plan, self.space.site_xy)
        return relabelled if relabelled == plan or self.rules.admits(relabelled) else plan

    def canonical_pooled(self, plan: Placement) -> Placement:
        """The same units at the same sites, with units and not buildings trading places."""
        return self.under(self.rules.pooling(plan)).canonical(plan)

    def distinct(self, plans: Iterable[Placement]) -> list[Placement]:
        """The admissible plans, tidied, in their order and without repeats."""
        return list(
            dict.fromkeys(self.canonical(plan) for plan in plans if self.rules.admits(plan))
        )
