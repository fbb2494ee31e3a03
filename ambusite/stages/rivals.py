"""The analytical plans, which the search starts from and is set against."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ambusite.results.study import BaselinesResult, SolvedModel
from ambusite.stages.analysis import Analysis
from optimize.question import Question
from sim.plans.placement import Placement
from validation.baselines import (
    Baseline,
    Reduction,
    plans_of,
    reduced_case,
    solve_baselines,
    with_best_standards,
)
from validation.location.models import LocationCase

RIVALS = ("p_median", "mclp", "mexclp", "mslp")


@dataclass(frozen=True)
class Rivals:
    """The analytical models' plans by name, and how each model was solved.

    The search `starts` from those plans, and from the ones for the study's own standard.
    """

    placements: dict[str, Placement]
    starts: tuple[Placement, ...]
    result: BaselinesResult


def analytical_plans(
    analysis: Analysis, question: Question, names: Sequence[str] = RIVALS, prove: bool = False
) -> Rivals:
    """Solve the named models, on the same demand as the search sees.

    To `prove` a coverage model optimal can take as long as the rest of a study.
    """
    service, scorer, workers = analysis.service, question.task.scorer, analysis.workers

    def solve() -> Rivals:
        case = location_case(analysis, question, prove)
        first = solve_baselines(scorer.system, case, names, workers)
        solved = first  # Plans that answer only part of the question serve only as starts.
        if prove or not (question.beyond_buildings or scorer.in_python):
            solved = with_best_standards(first, case, scorer, workers, prove)
        result = BaselinesResult(
            demand_points=len(case.system.demand),
            sites=int(case.shortlist.sum()),
            aggregation=service.study.baselines.aggregation,
            models={name: _solved(baseline) for name, baseline in solved.items()},
        )
        starts = dict.fromkeys([*plans_of(first).values(), *plans_of(solved).values()])
        return Rivals(plans_of(solved), tuple(starts), result)

    return analysis.reuse(f"baselines-{len(names)}", (tuple(names), prove), Rivals, solve)


def location_case(analysis: Analysis, question: Question, prove: bool = False) -> LocationCase:
    """The study's question as the analytical models take it."""
    service, effort = analysis.service, analysis.effort
    options, metrics, limits = service.study.baselines, service.metrics, effort.solver
    reduction = Reduction(
        options.demand_points or effort.reduction.points,
        options.sites or effort.reduction.sites,
        options.aggregation,
    )
    if options.seconds:
        limits = replace(limits, seconds=options.seconds, rounds=10**6, nodes=10**8)
    elif not (prove or effort.always_branches):
        limits = replace(limits, nodes=0)
    system, deaths = question.task.scorer.system, metrics.survivors.objective
    return reduced_case(system, question.rules, metrics.standard, deaths, reduction, limits)


def _solved(baseline: Baseline) -> SolvedModel:
    located = baseline.located
    if located is None:
        return SolvedModel(status="infeasible", aggregation_error=None, reason=baseline.infeasible)
    return SolvedModel(
        objective=located.objective,
        status=located.status,
        gap=located.gap,
        standard=baseline.standard,
        aggregation_error=baseline.error,
        reason=None,
    )
