"""Solving a question: the search, then any new posting, and then the size of the fleet."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from metamodel.training import Learned
from optimize.decision import doubtful_stations
from optimize.formula import QuickFormula
from optimize.other_swarms import pyswarms_swarm
from optimize.paper import paper_search
from optimize.posting import under_posting
from optimize.question import Question
from optimize.rostering import Rosterer, WeekRoster, no_roster
from optimize.rounds import Swarm
from optimize.search import Budget, Proposal, search
from optimize.sizing import Fleets, Sizer, for_targets, within_budget
from optimize.spso import spso
from optimize.two_fidelity import StandIn
from sim.compute import branch
from sim.errors import InputError
from sim.model.posting import STAY_HOME
from sim.plans.placement import Placement
from sim.workers import Workers
from validation.scores import Score

_ROSTER_SIZES = 4

SWARMS: dict[str, Swarm] = {
    "spso-2007": spso,
    "global-best": partial(pyswarms_swarm, False),
    "local-best": partial(pyswarms_swarm, True),
}


@dataclass(frozen=True)
class Solution:
    """What the search proposes for fixed stations, the plan `found` under any new posting, and the
    `fleets` of other sizes if the question leaves the size open.

    A question about a roster also has the shifts of its plans, with today's, among the `rosters`.
    It may have `other_rosters` by name, and may find today's shifts `too_busy` to stay.
    """

    proposal: Proposal
    found: Placement
    fleets: Fleets | None
    rosters: tuple[WeekRoster, ...] = ()
    other_rosters: dict[str, Placement] = field(default_factory=dict)
    too_busy: bool = False

    @property
    def best(self) -> Placement:
        return self.fleets.plans[self.fleets.chosen] if self.fleets else self.found

    @property
    def fewer_moves(self) -> tuple[Placement, ...]:
        return () if self.fleets else self.proposal.fewer_moves

    def rivals(self, question: Question, models: Mapping[str, Placement]) -> dict[str, Placement]:
        """The plans to show beside the best: each half of a plan that is newly posted; or else the
        analytical `models` that answer the whole question, and the plan that moves only units."""
        task, rules, units_only = question.whole, question.whole.rules, self.proposal.units_only
        if self.fleets:
            return {}
        if rules.roster:
            return self.other_rosters
        if question.new_posting:
            halves = {"posting_only": rules.unchanged} if rules.may_stay else {}
            halves["stations_only"] = replace(self.proposal.plan, posting=STAY_HOME)
            return {n: p for n, p in halves.items() if p not in (question.current, self.best)}
        padded = {name: rules.padded(plan) for name, plan in models.items()}
        rivals = {n: task.canonical_pooled(p) for n, p in padded.items() if rules.admits(p)}
        return rivals | ({"units_only": units_only} if units_only else {})

    def contenders(self, question: Question, models: Mapping[str, Placement]) -> list[Placement]:
        """The plans that the search leaves to the decision, ending with its best."""
        smaller = self.fleets.plans if self.fleets else self.fewer_moves
        others = dict.fromkeys([*smaller, *self.rivals(question, models).values()])
        return [*(plan for plan in others if plan != self.best), self.best]


def solve(
    question: Question,
    learned: Learned,
    starts: Sequence[Placement],
    budget: Budget,
    compare: Callable[[Placement, Sequence[Placement]], list[Score]],
    *,
    seed: np.random.SeedSequence,
    workers: Workers,
) -> Solution:
    """Find the best plan that a question allows, from a metamodel and some `starts`.

    A target is judged by ranges, so `compare` scores plans given the one that the search found.
    """
    task, swarm, own = question.task, SWARMS[question.swarm], branch(seed, "search")
    budget = budget.for_size(len(task.rules.homes))
    if learned.design.independent and question.beyond_buildings:
        raise InputError(
            "The paper's method places buildings, and this study asks about units, hours or money "
            "too. Use --method default."
        )
    if question.whole.rules.roster:
        return _rostered(question, budget, compare, branch(seed, "roster"), workers)
    dear = question.whole.scorer.in_simpy
    stand_in = StandIn(question.whole, branch(seed, "stand-in"), workers) if dear else None
    if learned.design.independent and task.space.dimensions:
        paper = paper_search(task, learned.predictor, budget.paper_swarms, own, workers, swarm)[0]
        proposal = replace(paper, plan=question.whole.canonical_pooled(paper.plan))
    else:
        given = question.whole, learned, starts, budget, own, workers
        proposal = search(*given, swarm=swarm, stand_in=stand_in)

    found, task = proposal.plan, question.posted
    if stand_in and not stand_in.misleads:
        task, workers = stand_in.serving(task), stand_in.workers
    if question.new_posting:
        workers.report("Searching under the posting", 0, 1)
        found = under_posting(found, task, budget.streams, branch(seed, "posted search"), workers)
        workers.report("Searching under the posting", 1, 1)
    if not (question.targets or question.most_added):
        return Solution(proposal, found, None)

    workers.report("Sizing the fleet", 0, 1)
    streams = task.scorer.streams(own := branch(seed, "sizes"), budget.streams)
    formula = QuickFormula.of(task, found, streams[0])
    sizer = Sizer(task, formula, streams, budget.kicks, own, workers)
    if question.targets:
        fleets = for_targets(sizer, found, question.targets, partial(compare, found))
    else:
        fleets = within_budget(sizer, found, question.most_added)
    workers.report("Sizing the fleet", 1, 1)
    return Solution(proposal, found, fleets)


def _rostered(
    question: Question,
    budget: Budget,
    compare: Callable[[Placement, Sequence[Placement]], list[Score]],
    seed: np.random.SeedSequence,
    workers: Workers,
) -> Solution:
    """The best roster. Under a target or a price, that for today's unit-hours and then others.

    If its gain rests on stations where the log's evidence is weak, a second roster spares those.
    """
    rosterer = Rosterer(question.whole, budget.streams, seed, workers)
    today, most = rosterer.today, rosterer.rules.unit_hours
    sized = bool(question.targets or question.most_added)
    hours = min(max(rosterer.size(today), rosterer.step), most) if sized else most
    while True:
        two_step = found = None
        if rosterer.fewest_hours() <= hours:
            two_step = rosterer.two_step(hours)
            found = rosterer.best([today, *filter(None, [two_step])], hours, budget.roster_rounds)
        if found and not rosterer.too_busy(found):
            break
        if hours >= min(most, 10 * max(rosterer.size(today), rosterer.fewest_hours())):
            raise no_roster(rosterer, found, hours)
        hours = min(max(1.1 * hours + rosterer.step, 1.1 * rosterer.fewest_hours()), most)

    fleets = None
    if question.targets:
        fleets = for_targets(rosterer, found, question.targets, partial(compare, found))
    elif sized and len(plans := [found, *rosterer.series(found, 1)]) > 1:
        rows = np.unique(np.linspace(0, len(plans) - 1, _ROSTER_SIZES + 1).round().astype(int))
        larger = (rosterer.polished(plans[row]) or plans[row] for row in rows[1:])
        fleets = Fleets((found, *larger), len(rows) - 1)
    others = {"two_step": two_step} if two_step and not rosterer.too_busy(two_step) else {}
    if not fleets and (doubtful := doubtful_stations(compare(found, [found])[0])):
        cautious = rosterer.sparing(doubtful, hours, (budget.roster_rounds + 1) // 2)
        others |= {"cautious": cautious} if cautious else {}
    given = {today, found, *others.values(), *(fleets.plans if fleets else ())}
    rosters = tuple(WeekRoster(*pair) for pair in rosterer.rosters.items() if pair[0] in given)
    too_busy = bool(rosterer.too_busy(today))
    return Solution(Proposal(found, ()), found, fleets, rosters, others, too_busy)
