"""Choosing how many units to have: the fewest that meet standards, or the best within a budget.

If no fleet is sure to meet it, the answer is the smallest that is likely to. If today's plan is
likely to meet it too, the answer is to stay.

If the target is out of reach, or a budget rules it out, the report gives the most that ample units
reach and the standard that the answer can meet. The answer then has only the steps that are worth
making. Their gain is the share of all calls that comes into time, with each district or priority
counted up to its target.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from optimize.decision import NEAR_ENOUGH, TargetStatus, districts_over, meets_targets
from optimize.evaluations import Evaluations
from optimize.formula import QuickFormula, tuned_formula
from optimize.local_search import descend, exchange, explore
from optimize.pruning import final_plan
from optimize.question import SearchTask
from optimize.racing import EvaluationCache, Stage
from sim.arrays import Floats
from sim.compute import branch, generator
from sim.engines.standards import Standard
from sim.engines.streams import CallStream
from sim.plans.changes import Edit, edited
from sim.plans.duties import Duty
from sim.plans.moves import completed
from sim.plans.placement import Placement, Placements
from sim.workers import Workers
from validation.scores import Score

_MOST_ADDED = 1000
_POLISHED = 3
_IDLE_UNITS = 3  # A fleet grows no further once so many more units together gain next to nothing.
_CURVE_POINTS = 8


Compare = Callable[[Sequence[Placement]], list[Score]]
"""Scores plans against today's on fresh calls, with the ranges that the results will give."""


@dataclass(frozen=True)
class Fleets:
    """Plans for ever larger fleets, and the position of the `chosen` one.

    A target has its `status`, and the plan with `ample` units.
    """

    plans: tuple[Placement, ...]
    chosen: int
    status: TargetStatus | None = None
    ample: Placement | None = None


class Sizing(Protocol):
    """Finds good plans of other sizes, which are counted in units or in unit-hours."""

    @property
    def task(self) -> SearchTask: ...

    @property
    def streams(self) -> Sequence[CallStream]: ...

    def size(self, plan: Placement) -> float: ...

    def series(self, plan: Placement, step: int) -> Iterator[Placement]: ...

    def polished(self, plan: Placement, spare: int | None = None) -> Placement | None: ...

    def ample(self, plan: Placement, standards: Sequence[Standard]) -> Placement: ...


def _margins(sizer: Sizing, plan: Placement, standards: Sequence[Standard]) -> Floats:
    """By how much a plan meets each standard."""
    scorer = replace(sizer.task.scorer, standards=tuple(standards), limit=None)
    runs = scorer.runs(Placements.of([plan]), sizer.streams[:8])
    return np.asarray(-runs[0, :, 1:].mean(axis=0))


@dataclass(frozen=True)
class Sizer:
    """Finds good plans for fleets of other sizes, under a task's other rules."""

    task: SearchTask
    formula: QuickFormula
    streams: Sequence[CallStream]
    kicks: int
    seed: np.random.SeedSequence
    workers: Workers

    def size(self, plan: Placement) -> float:
        return sum(plan.units)

    def resized(self, plan: Placement, step: int) -> Placement | None:
        """A quickly found plan with so many more units, or None if the rules allow none."""
        task = self._sized(plan, step)
        formula = tuned_formula(task, plan, self.streams, self.formula)
        judge = Evaluations(task, formula, self.streams[:8], self.workers).best
        if (other := completed(plan, task.rules, formula, judge)) is None:
            return None
        return judge(Placements.of([other, descend(other, task, formula)[0]]))

    def series(self, plan: Placement, step: int) -> Iterator[Placement]:
        """Ever larger fleets, or ever smaller ones, for as long as the rules allow."""
        for _ in range(_MOST_ADDED):
            if (other := self.resized(plan, step)) is None:
                return
            yield (plan := other)

    def polished(self, plan: Placement, spare: int | None = None) -> Placement | None:
        """The best plan found for a fleet of this size, with at most so many spare stations."""
        task = self._sized(plan, 0)
        formula = tuned_formula(task, plan, self.streams, self.formula)
        whole = task.rules
        if spare is not None:
            task = task.under(whole.with_spare(spare))
        starts = [completed(task.rules.cut(p), task.rules, formula) for p in (plan, whole.current)]
        plans = list(dict.fromkeys(filter(None, starts)))
        if not plans:
            return None
        rng = generator(self.seed, sum(plan.units))
        plans += [explore(start, task, formula, self.kicks, rng) for start in plans]
        evaluations = Evaluations(task, formula, self.streams, self.workers)
        leading = evaluations.leading(plans, Stage(8, 2))
        plans = [exchange(start, task, evaluations) for start in leading]
        return whole.padded(final_plan(plans, task, evaluations))

    def select(self, plans: Sequence[Placement]) -> Placement:
        """The best of some plans, from a few runs."""
        return EvaluationCache(self.task.scorer, self.streams[:8], self.workers).select(plans)

    def ample(self, plan: Placement, standards: Sequence[Standard]) -> Placement:
        """A plan with every spare station, and so many units that more would change nothing."""
        rules, reached = self.task.rules, _margins(self, plan, standards)
        more = tuple(map(Duty, sorted({duty.vehicle for duty in rules.staffing.new})))
        free = np.flatnonzero(rules.allowed & (rules.capacity > 0))
        unused = iter(np.setdiff1d(free, plan.sites).tolist())
        for _ in range(_MOST_ADDED):
            edits = []
            for n, (site, units) in enumerate(zip(plan.sites, plan.units, strict=True)):
                place = site if units else next(unused, None) if rules.homes[n] < 0 else None
                if place is not None:
                    gains = more * (1 + units // (4 * len(more)))
                    edits.append(Edit(n, place, gains[: rules.capacity[place] - units]))
            fuller = edited(plan, [tuple(edits)], rules)[0]
            task = self._sized(fuller, 0, ample=True)
            formula = tuned_formula(task, fuller, self.streams, self.formula)
            moved = explore(fuller, task, formula, self.kicks // 4, generator(self.seed, "ample"))
            fuller = self.select([fuller, moved])
            before, reached = reached, _margins(self, fuller, standards)
            overloaded = sum(plan.units) < 2 * formula.staffing.load
            if fuller == plan or ((reached - before).max() < 0.1 * NEAR_ENOUGH and not overloaded):
                return fuller
            plan = fuller
        return plan

    def _sized(self, plan: Placement, step: int, ample: bool = False) -> SearchTask:
        rules = self.task.rules
        if ample:
            return self.task.under(replace(rules.pooling(plan), spending=None))
        more = rules.staffing.gained(rules.staffing.of(plan)) + step
        return self.task.under(rules.with_more(more))


def for_targets(
    sizer: Sizing, start: Placement, targets: Sequence[Standard], compare: Compare
) -> Fleets:
    """The fewest units that surely meet the targets; or else that are likely to; or else that come
    as near to them as any fleet can."""

    def margins(plan: Score) -> Floats:
        return np.array([-1 if t.margin.value is None else t.margin.value for t in plan.targets])

    ample, limit = sizer.ample(start, targets), sizer.task.scorer.limit
    (ceiling,) = compare([ample])
    doubt = margins(ceiling) - [(row.margin.range or (-1, -1))[0] for row in ceiling.targets]
    most = _margins(sizer, ample, targets) - NEAR_ENOUGH / 2
    enough = np.minimum(2 * doubt + 2 * NEAR_ENOUGH, most)
    plans = _fleet_curve(sizer, start, targets, enough, 3 * sizer.size(ample))

    def passes(status: TargetStatus, plan: Score) -> bool:
        if status == "out_of_reach":
            return bool((margins(plan) >= np.minimum(0, margins(ceiling) - NEAR_ENOUGH)).all())
        return meets_targets(plan, surely=status == "met")

    def meet(status: TargetStatus, some: Sequence[Placement]) -> list[bool]:
        minutes = limit.minutes if limit else None
        return [passes(status, p) and not districts_over(p, minutes) for p in compare(some)]

    aims: tuple[TargetStatus, ...] = ("met", "likely")
    for status in [aim for aim in aims if passes(aim, ceiling)] or ["out_of_reach"]:
        if found := _fewest_that_meet(sizer, plans, partial(meet, status)):
            return Fleets(tuple(found[0]), found[1], status, ample)
    return Fleets(tuple(plans), len(plans) - 1, "limited", ample)


def _fleet_curve(
    sizer: Sizing, start: Placement, standards: Sequence[Standard], enough: Floats, most: float
) -> list[Placement]:
    """Fleets in order of size, from today's or from a little too small for the standards, up to the
    first whose margins are `enough`. Sizes far from the standards are thinned out."""
    wanted = np.minimum(0, enough)
    plans, margins = [start], [_margins(sizer, start, standards)]
    smaller, larger = sizer.series(start, -1), sizer.series(start, 1)
    while (margins[0] > wanted - 4 * NEAR_ENOUGH).all() and (plan := next(smaller, None)):
        plans, margins = [plan, *plans], [_margins(sizer, plan, standards), *margins]
    while (margins[-1] < enough).any() and sizer.size(plans[-1]) < most:
        if (plan := next(larger, None)) is None:
            break
        plans, margins = [*plans, plan], [*margins, _margins(sizer, plan, standards)]
    crossing = next((n for n, got in enumerate(margins) if (got >= wanted).all()), len(plans))
    spaced = np.linspace(0, len(plans) - 1, _CURVE_POINTS).round()
    return [p for n, p in enumerate(plans) if n in spaced or -4 <= n - crossing <= 6]


def _fewest_that_meet(
    sizer: Sizing,
    plans: Sequence[Placement],
    meet: Callable[[Sequence[Placement]], list[bool]],
) -> tuple[list[Placement], int] | None:
    """The curve, improved where it crosses the standards, and the position of the answer.

    That is the smallest fleet that passes `meet`, with as few new stations as then will do.
    Gives None if none passes.
    """
    plans, passed = list(plans), meet(plans)
    chosen = passed.index(True) if True in passed else len(plans)
    for row in range(min(chosen, len(plans) - 1), -1, -1):
        better = sizer.polished(plans[row]) or plans[row]
        if meet([better])[0]:
            plans[row], chosen = better, row
        elif row < chosen:
            plans[row] = better
            break
    if chosen == len(plans):
        return None
    spare = sizer.task.rules.spare
    opened = np.count_nonzero(plans[chosen].units[len(plans[chosen].units) - spare :])
    for fewer in reversed(range(opened)):
        plan = sizer.polished(plans[chosen], fewer)
        if not (plan and meet([plan])[0]):
            break
        plans[chosen] = plan
    return plans, chosen


def within_budget(sizer: Sizer, start: Placement, most: int) -> Fleets:
    """The best plan for each number of added units that the budget pays for, up to the `most`. The
    smallest that is as good as any is chosen.

    A budget that goes on buildings leaves little for units, so each size is also tried from today's
    buildings.
    """
    task, plans = sizer.task, [start]
    plain = completed(task.rules.current, task.rules, sizer.formula) or start
    runs = EvaluationCache(task.scorer, sizer.streams[:8], sizer.workers)
    for _ in range(min(most, _MOST_ADDED)):
        *before, last = runs.scores(plans[-1 - _IDLE_UNITS :], 8).mean(axis=1)
        least = task.least_gain * task.scorer.objective.size(last)
        if len(before) == _IDLE_UNITS and before[0] - last <= least:
            break
        grown = [sizer.resized(plan, 1) for plan in dict.fromkeys([plans[-1], plain])]
        if not (options := [plan for plan in grown if plan]):
            break
        plans.append(sizer.select(options))
        lean = sizer.task.with_moves(len(task.rules.leave))
        rules = lean.rules.with_more(len(plans) - 1).with_spare(0)
        plain = task.rules.padded(completed(rules.cut(plain), rules, sizer.formula) or plans[-1])
    scores = runs.scores(plans, 8).mean(axis=1)
    for row in np.argsort(scores, kind="stable")[:_POLISHED].tolist():
        plans[row] = (row and sizer.polished(plans[row])) or plans[row]
    fresh = task.scorer.streams(branch(sizer.seed, "choice"), 3 * len(sizer.streams))
    scores = task.scorer.score(Placements.of(plans), fresh, sizer.workers)
    worthwhile = task.least_gain * task.scorer.objective.size(float(scores.min()))
    return Fleets(tuple(plans), int((scores <= scores.min() + worthwhile).argmax()))
