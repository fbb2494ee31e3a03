"""The analytical plans and the search."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from ambusite.results.study import BaselinesResult, ForestResult, SolvedModel
from ambusite.service.service import Service
from ambusite.stages.effort import Effort
from ambusite.stages.search.learning import TrainedForest
from ambusite.stages.search.problem import Problem
from metamodel.training import ForestSettings, Learned, forest_learner
from optimize.other_swarms import pyswarms_swarm
from optimize.paper import paper_search
from optimize.posting import under_posting
from optimize.rounds import Swarm
from optimize.search import Proposal, search
from optimize.spso import spso
from sim.errors import InputError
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
SWARMS: dict[str, Swarm] = {
    "spso-2007": spso,
    "global-best": partial(pyswarms_swarm, False),
    "local-best": partial(pyswarms_swarm, True),
}


@dataclass(frozen=True)
class Rivals:
    """The analytical models' plans by name, and how each model was solved.

    `starts` are their plans for the study's own standard, which the search starts from.
    """

    placements: dict[str, Placement]
    starts: tuple[Placement, ...]
    result: BaselinesResult


@dataclass(frozen=True)
class Found:
    """What the search proposes, with the forest and the rivals that it drew on."""

    proposal: Proposal
    forest: ForestResult
    rivals: Rivals


def analytical_plans(
    service: Service, problem: Problem, names: Sequence[str], effort: Effort, prove: bool = False
) -> Rivals:
    """Solve the named models, on the same demand as the search sees.

    To `prove` a coverage model optimal can take as long as the rest of a study.
    """
    scorer, workers = problem.task.scorer, service.workers

    def solve() -> Rivals:
        case = location_case(service, problem, effort, prove)
        first = solve_baselines(scorer.system, case, names, workers)
        solved = first  # Plans that answer only part of the question serve only as starts.
        if prove or not problem.beyond_buildings:
            solved = with_best_standards(first, case, scorer, workers, prove)
        result = BaselinesResult(
            demand_points=len(case.system.demand),
            sites=int(case.shortlist.sum()),
            aggregation=service.study.baselines.aggregation,
            models={name: _solved(baseline) for name, baseline in solved.items()},
        )
        return Rivals(plans_of(solved), tuple(plans_of(first).values()), result)

    key = service.key, tuple(names), effort, prove
    return service.cache.reuse(f"baselines-{len(names)}", key, Rivals, solve)


def location_case(
    service: Service, problem: Problem, effort: Effort, prove: bool = False
) -> LocationCase:
    """The study's question as the analytical models take it."""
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
    system, deaths = problem.task.scorer.system, metrics.survivors.objective
    return reduced_case(system, problem.rules, metrics.standard, deaths, reduction, limits)


def find_plan(
    service: Service, problem: Problem, trained: TrainedForest, rivals: Rivals, effort: Effort
) -> Found:
    """Search by the method that the forest's campaign was made for."""
    task, campaign, starts = problem.task, trained.campaign, rivals.starts
    swarm, seed = SWARMS[service.study.search.swarm], service.seed_for("search")
    workers = service.workers

    if campaign.method == "paper" and problem.beyond_buildings:
        raise InputError(
            "The paper's method places buildings, and this study asks about units, hours or money "
            "too. Use --method default."
        )

    def run() -> Proposal:
        found = at_fixed_stations()
        if not service.postings.is_new:
            return found
        count, own = effort.budget.streams, service.seed_for("posted search")
        workers.report("Searching under the posting", 0, 1)
        plan = under_posting(found.plan, problem.posted, count, own, workers)
        workers.report("Searching under the posting", 1, 1)
        return replace(found, plan=plan, unposted=found.plan)

    def at_fixed_stations() -> Proposal:
        if campaign.method == "paper" and task.space.pointers + task.space.destinations:
            found = paper_search(task, trained.forest, effort.paper_swarms, seed, workers, swarm)[0]
            return replace(found, plan=problem.whole.canonical_pooled(found.plan))
        refit = forest_learner(ForestSettings(), workers.jobs)
        learned = Learned(campaign.design, campaign.samples(), trained.forest, refit)
        return search(problem.whole, learned, starts, effort.budget, seed, workers, swarm=swarm)

    key = service.key, service.seed, campaign.store.key, campaign.count, effort, starts
    return Found(service.cache.reuse("search", key, Proposal, run), trained.result, rivals)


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
