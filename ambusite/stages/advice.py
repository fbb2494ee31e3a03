"""What goes with a recommended plan: the order of its changes, other land, and a bound."""

from dataclasses import dataclass, replace

import numpy as np

from ambusite.results.plans import PlanResult, StepKind, StepRow
from ambusite.results.study import BoundResult, Recommendation
from ambusite.service.service import Service
from ambusite.stages.confirmation import change_rows
from ambusite.stages.corrections import Confirmer
from ambusite.stages.effort import Effort
from ambusite.stages.search.problem import Problem
from ambusite.storage.files import digest
from optimize.formula import tuned_formula
from optimize.ordering import Order, in_order, nearly_as_good
from sim.engines.drawing import days_holding, draw_stream
from sim.model.posting import STAY_HOME
from sim.plans.placement import Placement
from validation.bound import best_possible

_CONFIRMED_STEPS = 8


@dataclass(frozen=True)
class Advice:
    """A plan's order, and for each of its new sites the sites that are nearly as good."""

    order: Order
    land: tuple[tuple[int, ...], ...]


def advice_on(service: Service, problem: Problem, plan: Placement, effort: Effort) -> Advice:
    """Order a plan's changes, and find what other land would do."""

    def work_out() -> Advice:
        task = (problem.whole if plan.posting else problem.posted).around(plan)
        streams = task.scorer.streams(
            service.seed_for("order"), max(effort.budget.streams // 3, 1), service.workers
        )
        formula = tuned_formula(task, plan, streams)
        land = nearly_as_good(plan, task, formula).values()
        order = in_order(plan, task, formula, streams, service.workers)
        return Advice(order, tuple(tuple(sites.tolist()) for sites in land))

    key = service.key, service.seed, plan, effort
    return service.cache.reuse(f"advice-{digest(plan)[:8]}", key, Advice, work_out)


def early_steps(
    service: Service, problem: Problem, order: Order, posted: bool
) -> dict[str, Placement]:
    """The plans on the way to a recommendation that are confirmed, by their numbers."""
    placements = _placements(service, problem, order, posted)
    return {str(n): plan for n, plan in enumerate(placements[:-1][:_CONFIRMED_STEPS])}


def _placements(service: Service, problem: Problem, order: Order, posted: bool) -> list[Placement]:
    """The plan after each step. One that is newly `posted` starts with that."""
    if posted:
        return [problem.whole.rules.unchanged, *order.plans]
    return [replace(p, posting=STAY_HOME) if service.postings.is_new else p for p in order.plans]


def in_steps(
    service: Service, problem: Problem, order: Order, whole: PlanResult, confirmer: Confirmer
) -> Recommendation:
    """The recommendation of a plan, step by step."""
    kinds: list[StepKind] = list(order.kinds)
    placements, first = _placements(service, problem, order, whole.new_posting), order.first
    if whole.new_posting:
        kinds, first = ["post", *kinds], first + bool(first)
    early = early_steps(service, problem, order, whole.new_posting)
    scored = confirmer.named(early, "steps") | {str(len(placements) - 1): whole}
    plans, steps = [service.today, *map(problem.plan, placements)], []
    for number, kind in enumerate(kinds):
        plan, result = plans[number + 1], scored.get(str(number))
        steps.append(
            StepRow(
                kind=kind,
                changes=change_rows(service, plan, plans[number]),
                extra_cost=service.prices.extra(plan) if service.prices else None,
                objective=result.objective if result else None,
                objective_change_range=result.objective_range if result else None,
            )
        )
    few, share = scored.get(str(first - 1)), None
    if few and few.objective_change and whole.objective_change:
        share = few.objective_change / whole.objective_change
    return Recommendation(
        stay=False,
        reason=None,
        changes=whole.changes,
        steps=tuple(steps),
        first_steps=first if share else 0,
        first_share=share,
    )


def bound_on(
    service: Service, problem: Problem, plan: Placement, result: PlanResult, effort: Effort
) -> BoundResult | None:
    """How far a plan is, at most, from the best placing of as many stations."""
    system, goal, reached = problem.system, service.metrics.goal, result.objective
    if reached is None or result.moves_a_day is not None:  # Posted units wait at other places too.
        return None

    def work_out() -> BoundResult:
        days = days_holding(system, 2 * effort.calls_a_refit)
        stream = draw_stream(system, service.seed_for("bound"), days)
        least = best_possible(system, problem.whole.rules, plan, goal.objective, stream)
        shown = float(goal.shown(np.array(least), result.calls_per_year))
        return BoundResult(
            objective=shown,
            gap=goal.gain(shown - reached),
            stations=len(result.stations),
            strict=system.ways is None,
        )

    key = service.key, service.seed, plan, effort
    return service.cache.reuse("bound", key, BoundResult, work_out)
