"""A planner's question, in the form that every part of the search works on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from metamodel.imitation import Shares
from metamodel.scoring import Scorer
from metamodel.space import PlanSpace
from optimize.decision import LEAST_GAIN
from sim.arrays import Floats
from sim.engines.standards import Standard
from sim.model.posting import STAY_HOME, Posting
from sim.plans.constraints import Constraints
from sim.plans.identity import plan_from_placement
from sim.plans.placement import Placement
from sim.plans.plan import Plan, Today
from sim.system import System


@dataclass(frozen=True)
class SearchTask:
    """A move must improve the objective by `least_gain` of its size to be worth recommending.

    `sent` says who a dispatch policy has been seen to send.
    """

    scorer: Scorer
    space: PlanSpace
    least_gain: float = LEAST_GAIN
    sent: Shares | None = None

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
        """The admissible plans in their canonical form, in their order and without repeats."""
        return list(
            dict.fromkeys(self.canonical(plan) for plan in plans if self.rules.admits(plan))
        )


@dataclass(frozen=True, kw_only=True)
class Question:
    """The whole of a study's question.

    `system` has all the demand, and the tasks lack the incidents counted in `held_out`. `task` is
    about buildings alone, and is what campaigns and the analytical models answer. `whole` has the
    constraints on units, hours and money too, and `beyond_buildings` says if the study asks about
    those. The fleet is sized to meet any `targets`, or may grow by `most_added` within a budget.
    `new_posting` builds the posting that the study asks about, if it asks about one.
    """

    system: System
    task: SearchTask
    whole: SearchTask
    today: Today
    site_names: dict[int, str]
    held_out: Floats | None
    beyond_buildings: bool
    targets: tuple[Standard, ...]
    most_added: int
    new_posting: Callable[[], Posting | None] | None
    swarm: str

    @cached_property
    def posted(self) -> SearchTask:
        """The whole question, under the new posting."""
        posting = self.new_posting() if self.new_posting else None
        return replace(self.whole, scorer=replace(self.whole.scorer, posting=posting))

    @property
    def rules(self) -> Constraints:
        return self.task.rules

    @property
    def current(self) -> Placement:
        """Today's plan, with its units waiting as they do today."""
        return replace(self.whole.rules.unchanged, posting=self.new_posting and STAY_HOME)

    @property
    def site_km(self) -> float:
        """How far the average call is from a site, which bounds what finer sites could gain."""
        usable = self.rules.allowed | np.isin(np.arange(len(self.system.sites)), self.rules.homes)
        demand = self.system.demand
        return float(demand.share @ KDTree(self.system.sites[usable]).query(demand.xy)[0])

    def plan(self, placement: Placement, towards: Plan | None = None) -> Plan:
        """The named stations that one of the search's placements stands for, which may be a step
        `towards` another plan."""
        rules = self.whole.rules
        scorer = self.whole.scorer
        whole = replace(rules.padded(placement), policy=scorer.policy, process=scorer.process)
        staff = rules.staffing.of(whole)
        kept = rules.roster.kept_ids if rules.roster else frozenset()
        return plan_from_placement(
            self.today, whole, staff, self.system.sites, self.site_names, towards=towards, kept=kept
        )
