"""Comparing a search's plans, and their lesser forms, until the decision stands."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ambusite.results.plans import PlanResult
from ambusite.stages.analysis import Analysis
from ambusite.stages.confirmation import Comparison, criteria_of, result_of
from ambusite.storage.files import digest
from optimize.decision import Decision, Outlay, beats, best_of, decide
from optimize.formula import QuickFormula, tuned_formula
from optimize.ordering import CONFIRMED_STEPS, Order, in_order, nearly_as_good
from optimize.question import Question, SearchTask
from optimize.racing import EvaluationCache
from optimize.shortlist import Steps, without_buildings
from optimize.solve import Solution
from sim.plans.moves import scaled
from sim.plans.placement import Placement, Placements
from validation.scores import Score

_UNKNOWN_SCALE = 1e9
_SHORTENED = 6  # The most shortened plans that are confirmed.


@dataclass(frozen=True)
class Choice:
    """What was found and what was decided: the `plan` that is recommended, the `best` that keeps
    the question's rules, and the best with `no_building` and no more units."""

    comparison: Comparison
    solution: Solution
    decision: Decision[Placement]
    plan: Placement
    best: Placement
    no_building: Placement

    def results(self, plans: Mapping[str, Placement]) -> dict[str, PlanResult]:
        """The results of some of the search's plans."""
        analysis, padded = self.comparison.analysis, self.comparison.question.whole.rules.padded
        answer, *scores = self.comparison.scores(self.solution.found, [self.plan, *plans.values()])
        found = {}
        for (name, plan), score in zip(plans.items(), scores, strict=True):
            found[name] = result_of(analysis.service, self.comparison.plan(plan), score)
            if score.differs and beats(score, answer, analysis.goal):
                why = self.decision.passed_over.get(padded(plan), "not_allowed")
                found[name] = found[name].model_copy(update={"passed_over": why})
        return found


def decided(comparison: Comparison, solution: Solution, models: Mapping[str, Placement]) -> Choice:
    """Decide among every plan that is scored and keeps the question's rules.

    Each of the search's plans is joined by its shortened form, and its best by the plans on the way
    to it. The leader is then joined by the like, and by the plans that lack one of its steps, until
    a leader keeps its lead.
    """
    analysis, question = comparison.analysis, comparison.question
    contenders = [*map(question.whole.rules.padded, solution.contenders(question, models))]
    pool, best = _Pool(comparison, solution, contenders), contenders[-1]
    steps, (task, runs, formula) = pool.steps, _tools(analysis, question, best)

    given = formula, pool.scale_of(formula), pool.criteria, pool.decision.worth

    def at_todays_sites(plan: Placement) -> Placement:
        work_out = partial(without_buildings, plan, task, formula, runs)
        return analysis.reuse(f"no-building-{digest(plan)[:8]}", (plan, best), Placement, work_out)

    unbuilt = [at_todays_sites(best)] if steps.builds(best) else []
    shortened = [steps.shortened(plan, *given) for plan in contenders]
    new = [plan for plan in dict.fromkeys(shortened) if plan not in pool.scores]
    if (most := min(scaled(len(new), len(best.sites), 4), _SHORTENED)) < len(new):
        merit_of = partial(steps.merit, formula=formula, scale=given[1], worth=given[3])
        shortened = sorted(new, key=merit_of)[-most:]
    pool.add(shortened, best, [*early_steps(analysis, question, best), *unbuilt])
    leaders: list[Placement] = []
    while (lead := pool.decision.chosen) and lead not in leaders:
        leaders.append(lead)
        if steps.builds(lead) and lead != best:
            unbuilt.append(at_todays_sites(lead))
        lesser = [plan for _, plan in steps.lesser(lead)]
        early = early_steps(analysis, question, lead)
        mixed = [] if leaders[1:] else _mixed(pool, early, partial(early_steps, analysis, question))
        pool.add(lesser, lead, [*early, *unbuilt, *mixed])

    plan = lead or question.current
    if question.whole.rules.roster:  # No roster needs a building.
        return Choice(comparison, solution, pool.decision, plan, pool.best, plan)
    staying = [question.current] * pool.criteria.may_stay
    plain = [p for p in (*staying, *pool.scores, *unbuilt) if not steps.builds(p)]
    plain = [p for p in plain if sum(p.units) <= sum(plan.units)] or [question.current]
    scores = dict(zip(plain, comparison.scores(solution.found, plain), strict=True))
    sure = [p for p in scores if pool.criteria.accepts(scores[p])]
    merit = pool.criteria.rank if sure else pool.criteria.level
    no_building = max(sure or scores, key=lambda p: (merit(scores[p]), p == plan))
    return Choice(comparison, solution, pool.decision, plan, pool.best, no_building)


def _mixed(
    pool: "_Pool", early: Sequence[Placement], steps_to: Callable[[Placement], list[Placement]]
) -> list[Placement]:
    """If a list is full and has buildings, its first steps with the first that need none. The
    formula, which shortened the list, is a poor judge between buildings and units."""
    steps, most = pool.steps, pool.criteria.most_steps
    plain = [plan for plan in pool.scores if not steps.builds(plan)]
    if len(early) < most or not (plain and steps.builds(early[-1])):
        return []
    cheap = steps_to(max(plain, key=lambda plan: pool.criteria.level(pool.scores[plan])))
    return [
        steps.combined(one, other) for one, other in zip(early[most - 2 :: -1], cheap, strict=False)
    ]


class _Pool:
    """The `scores` of the plans that may be recommended, the `best`, and the `decision` so far."""

    def __init__(
        self, comparison: Comparison, solution: Solution, contenders: Sequence[Placement]
    ) -> None:
        question, self._sized = comparison.question, bool(solution.fleets)
        self._score = partial(comparison.scores, solution.found)
        self._today = self._score([question.current, *contenders])[0]
        rules = question.whole.rules
        self.criteria = replace(
            criteria_of(comparison.analysis),
            may_stay=rules.may_stay and bool(self._today.units) and not solution.too_busy,
            obstacle=None
            if rules.staffing.flexible or rules.spare or rules.roster or self._sized
            else rules.obstacle,
            target=solution.fleets.status if solution.fleets else None,
        )
        self.steps, self.best = Steps(question.whole, self._sized), contenders[-1]
        self.scores: dict[Placement, Score] = {}
        self._outlays: dict[Placement, list[Outlay]] = {}
        self.add(contenders, self.best)

    def add(
        self, plans: Sequence[Placement], source: Placement, others: Sequence[Placement] = ()
    ) -> None:
        """Decide again, with further plans, and with those `others` that keep the `source`'s rules.
        The rest are scored along with them, which costs least."""
        plans = [*plans, *filter(self.steps.allowed_beside(source), others)]
        self.scores.update(zip(plans, self._score([*plans, *others]), strict=False))
        self._outlays |= {p: self.steps.outlays(p) for p in plans if p not in self._outlays}
        self.scores[self.best] = self.scores.pop(self.best)
        if not self.criteria.target:
            self.best = best_of(self.scores, self.criteria)
            self.scores[self.best] = self.scores.pop(self.best)
        self.decision = decide(self._today, self.scores, self.criteria, self._outlays)

    def scale_of(self, formula: QuickFormula) -> float:
        """What a rise of one in the formula's cost loses in the reader's units, by least squares.
        Where the plans do not show that, it is so large that no step seems idle."""
        known = {p: s for p, s in self.scores.items() if np.isfinite(self.criteria.level(s))}
        known |= (
            {self.steps.task.rules.unchanged: self._today} if self._today.objective.value else {}
        )
        if len(known) < 2:
            return _UNKNOWN_SCALE
        costs, levels = (
            formula.costs(Placements.of([*known])),
            [*map(self.criteria.level, known.values())],
        )
        (spread, together), _ = np.cov(costs, levels)
        return float(-together / spread) if spread > 0 > together else _UNKNOWN_SCALE


def _tools(
    analysis: Analysis, question: Question, plan: Placement
) -> tuple[SearchTask, EvaluationCache, QuickFormula]:
    """A task that admits a plan, a few streams on which to simulate, and the formula near it."""
    task, workers = (question.whole if plan.posting else question.posted), analysis.workers
    task, count = task.around(plan), scaled(analysis.effort.budget.streams // 3, len(plan.sites), 4)
    streams = task.scorer.streams(analysis.service.seed_for("order"), count, workers)
    return task, EvaluationCache(task.scorer, streams, workers), tuned_formula(task, plan, streams)


@dataclass(frozen=True)
class Advice:
    """A plan's order, and for each of its new sites the sites that are nearly as good."""

    order: Order
    land: tuple[tuple[int, ...], ...]


def advice_on(analysis: Analysis, question: Question, plan: Placement) -> Advice:
    """Order a plan's changes, and find what other land would do."""

    def work_out() -> Advice:
        task, runs, formula = _tools(analysis, question, plan)
        land = nearly_as_good(plan, task, formula).values()
        order = in_order(plan, task, formula, runs)
        return Advice(order, tuple(tuple(sites.tolist()) for sites in land))

    return analysis.reuse(f"advice-{digest(plan)[:8]}", plan, Advice, work_out)


def steps_to(analysis: Analysis, question: Question, plan: Placement) -> list[Placement]:
    """The plan after each step on the way to this one. A new posting is the first step."""
    unchanged, posted = question.whole.rules.unchanged, question.new_posting and not plan.posting
    moved = replace(plan, posting=None) != unchanged
    steps = advice_on(analysis, question, plan).order.plans if moved else ()
    return [unchanged] * bool(posted) + [replace(step, posting=plan.posting) for step in steps]


def early_steps(analysis: Analysis, question: Question, plan: Placement) -> list[Placement]:
    """Those of the steps to a plan that get figures of their own."""
    return steps_to(analysis, question, plan)[:CONFIRMED_STEPS]
