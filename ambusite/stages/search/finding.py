"""The analytical plans and the search."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from ambusite.stages.context import Context
from ambusite.stages.effort import Effort
from ambusite.stages.search.learning import FinishedCampaign
from ambusite.stages.search.problem import Problem
from ambusite.storage.files import Json
from metamodel.forest import Forest
from optimize.other_swarms import pyswarms_swarm
from optimize.paper import paper_search
from optimize.rounds import Swarm
from optimize.search import Proposal, search
from optimize.spso import spso
from sim.placement import Placement
from validation.baselines import reduced_case, solve_baselines
from validation.survival import deaths

SWARMS: dict[str, Swarm] = {
    "spso-2007": spso,
    "global-best": partial(pyswarms_swarm, False),
    "local-best": partial(pyswarms_swarm, True),
}


@dataclass(frozen=True)
class Found:
    plan: Placement
    fewer_moves: list[Placement]
    rounds: list[Json]


def analytical_plans(
    context: Context, problem: Problem, names: Sequence[str], effort: Effort
) -> tuple[dict[str, Placement], Json]:
    """The models' plans, and how each was solved. They see the same demand as the search."""
    study, system = context.study, problem.task.scorer.system
    options = study.baselines
    reduction = replace(
        effort.reduction,
        points=options.demand_points or effort.reduction.points,
        sites=options.sites or effort.reduction.sites,
        scheme=options.aggregation,
    )
    solver = (
        replace(effort.solver, seconds=options.seconds, rounds=10**6, nodes=10**8)
        if options.seconds
        else effort.solver
    )

    def solve() -> Json:
        case = reduced_case(
            system,
            problem.rules,
            study.plan.standard,
            deaths(study.survival.function),
            reduction,
            solver,
        )
        size = {
            "demand_points": len(case.system.demand),
            "sites": int(case.shortlist.sum()),
            "aggregation": reduction.scheme,
        }
        return size | {"models": solve_baselines(system, case, names, context.workers)}

    solved: Json = context.workspace.json(
        f"baselines-{len(names)}", (context.key, tuple(names), reduction, solver), solve
    )
    plans = {}
    for name, model in solved["models"].items():
        located = model.pop("located") or {"status": "infeasible"}
        if "plan" in located:
            plans[name] = Placement.of(**located.pop("plan"))
        solved["models"][name] = {
            **located,
            "aggregation_error": model["error"],
            "reason": model["infeasible"],
        }
    return plans, solved


def find_plan(
    context: Context,
    problem: Problem,
    sampled: FinishedCampaign,
    forest: Forest,
    starts: Sequence[Placement],
    effort: Effort,
) -> Found:
    task, swarm, seed = problem.task, SWARMS[context.study.search.swarm], context.seed_for("search")

    def run() -> Proposal:
        if sampled.method == "paper" and task.space.pointers + task.space.destinations:
            return paper_search(task, forest, effort.paper_swarms, seed, context.workers, swarm)[0]
        return search(
            task,
            sampled.campaign,
            sampled.samples(),
            forest,
            starts,
            effort.budget,
            seed,
            context.workers,
            swarm,
        )

    key = context.key, context.seed, sampled.store.key, sampled.count, effort, list(starts)
    stored = context.workspace.json("search", key, run)
    return Found(
        Placement.of(**stored["plan"]),
        [Placement.of(**plan) for plan in stored["fewer_moves"]],
        stored["rounds"],
    )
