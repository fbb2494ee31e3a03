"""Whole studies: the stages in order, from a fitted service to the results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version

from ambusite.readers.points import Stations
from ambusite.stages import checks
from ambusite.stages.calibration.summary import calibration
from ambusite.stages.context import Context
from ambusite.stages.effort import Effort, Method
from ambusite.stages.goal import goal_of
from ambusite.stages.layouts import Layout, layout_of, proposed_layouts
from ambusite.stages.response_models import response_models
from ambusite.stages.scoring import OVERLOADED, score_plans
from ambusite.stages.search.finding import analytical_plans, find_plan
from ambusite.stages.search.learning import FinishedCampaign, run_campaign, train
from ambusite.stages.search.problem import Problem, pose_problem
from ambusite.storage.files import Json, plain
from ambusite.storage.results import FORMAT
from sim.errors import InputError
from sim.system import System
from validation.comparison import replay_in_simpy
from validation.location.models import MODELS

RIVALS = ("p_median", "mclp", "mexclp", "mslp")


@dataclass(frozen=True)
class Findings:
    """The results, and what the report needs to draw the plans that they feature."""

    results: Json
    system: System
    featured: dict[str, Layout]


def whole_study(context: Context, method: Method, effort: Effort, cluster: str | None) -> Findings:
    results = _opening(context, "run")
    problem = pose_problem(context)
    sampled = run_campaign(context, problem, sample_count(context, method, effort), method, cluster)
    layouts = recommend(context, problem, sampled, effort, results)
    featured = {name: layouts[name] for name in ("current", "recommended")}
    _check(context, problem.system, featured, "recommended", effort, results)
    return Findings(plain(results), problem.system, featured)


def recommend(
    context: Context, problem: Problem, sampled: FinishedCampaign, effort: Effort, results: Json
) -> dict[str, Layout]:
    """Train, search and confirm, adding each one's section to the results."""
    forest, results["metamodel"] = train(context, problem, sampled)
    rivals, results["baselines"] = analytical_plans(context, problem, RIVALS, effort)
    found = find_plan(context, problem, sampled, forest, list(rivals.values()), effort)
    steps = {f"step {number}": plan for number, plan in enumerate(found.fewer_moves)}
    plans = {"current": problem.rules.current, "recommended": found.plan, **rivals, **steps}
    layouts = {
        name: layout_of(context.service, problem.system, plan, problem.site_names)
        for name, plan in plans.items()
    }
    scored = results["plans"] = score_plans(context, problem.system, layouts, effort.replications)

    curve = _move_curve(context, [scored.pop(name) for name in steps], scored["recommended"])
    reason = _reason_to_stay(context, problem, scored)
    if reason and found.plan != problem.rules.current:
        scored["best_found"] = scored["recommended"]
    if reason:
        scored["recommended"], layouts["recommended"] = scored["current"], layouts["current"]
    results["recommendation"] = {
        "stay": bool(reason),
        "reason": reason,
        "changes": scored["recommended"]["changes"],
    }
    results["search"] = {
        "method": sampled.method,
        "swarm": context.study.search.swarm,
        "rounds": found.rounds,
    }
    results["search"] |= {
        "sites": int(problem.rules.allowed.sum()),
        "site_km": problem.site_km,
        "moves": [] if reason else curve,
    }
    results["warnings"] = list(
        dict.fromkeys(results["warnings"] + context.service.travel_warnings())
    )
    results["held_out_places"], places = None, problem.held_out
    if places is not None and not reason and scored["recommended"]["objective_change"] is not None:
        goal = goal_of(context.study, scored["current"]["calls_per_year"])
        results["held_out_places"] = held = context.workspace.json(
            "held-out",
            (context.key, context.seed, found.plan, effort),
            lambda: checks.held_out_gain(
                context, problem.system, places, found.plan, goal, 2 * effort.replications
            ),
        )
        if problem.rules.may_stay and max(bound * goal.scale for bound in held["change_ci"]) >= 0:
            results["warnings"].append(
                f"On the {held['incidents']:,} call places that the search never saw, the gain is "
                "within the noise. "
                "Part of it may come from fitting this log's particular places; a longer log "
                "would tell."
            )
    return layouts


def optimize_study(
    context: Context, problem: Problem, sampled: FinishedCampaign, effort: Effort
) -> Json:
    results = _opening(context, "optimize")
    recommend(context, problem, sampled, effort, results)
    _warn_of_overload(results)
    return dict(plain(results))


def compare_baselines(context: Context, effort: Effort) -> Json:
    results, problem = _opening(context, "baselines"), pose_problem(context)
    plans, results["baselines"] = analytical_plans(context, problem, list(MODELS), effort)
    plans = {"current": problem.rules.current, **plans}
    layouts = {
        name: layout_of(context.service, problem.system, plan, problem.site_names)
        for name, plan in plans.items()
    }
    results["plans"] = score_plans(context, problem.system, layouts, effort.replications)
    calls = results["plans"]["current"]["calls_per_year"]
    results["hypercube"] = checks.hypercube(context, problem.system, plans, calls, exact=False)
    results["response_models"] = response_models(context)
    _warn_of_overload(results)
    return dict(plain(results))


def judge_proposals(
    context: Context, proposals: Mapping[str, Stations], effort: Effort
) -> Findings:
    results, service = _opening(context, "validate"), context.service
    system, proposed = proposed_layouts(service, list(proposals.values()))
    layouts = {
        "current": layout_of(service, system, service.current, {}),
        **dict(zip(proposals, proposed, strict=True)),
    }
    scored = results["plans"] = score_plans(context, system, layouts, effort.replications)
    sign = goal_of(context.study, 1).scale
    ranked = sorted(
        proposals,
        key=lambda name: (scored[name]["overloaded"], sign * (scored[name]["objective"] or 0)),
    )
    results["proposals"] = ranked
    featured = {name: layouts[name] for name in ("current", *ranked)}
    _check(context, system, featured, ranked[0], effort, results)
    return Findings(plain(results), system, featured)


def sample_count(context: Context, method: Method, effort: Effort) -> int:
    return context.study.search.samples or (
        effort.paper_samples if method == "paper" else effort.samples
    )


def _opening(context: Context, command: str) -> Json:
    study, goal = context.study, goal_of(context.study, 1)
    return {
        "format": FORMAT,
        "command": command,
        "name": study.name,
        "version": version("ambusite"),
        "seed": context.seed,
        "inputs": context.files,
        "study": context.settings,
        "distance": study.report.distance,
        "standard": study.plan.standard,
        "survival": study.survival.model_dump(),
        "objective": {"label": goal.label, "unit": goal.unit, "lower_is_better": goal.scale > 0},
        "ignored_by_theory": checks.ignored_features(context.service),
        "metamodel": None,
        **calibration(context),
    }


def _move_curve(context: Context, fewer: Sequence[Json], found: Json) -> list[Json]:
    """A step is left out if it does no better than one with fewer moves."""
    sign, steps = goal_of(context.study, 1).scale, list[Json]()
    for plan in fewer:
        if not plan["overloaded"] and all(
            sign * (plan["objective"] - step["objective"]) < 0 for step in steps
        ):
            steps.append(plan)
    keys = ("objective", "objective_change", "objective_change_ci", "p90", "changes")
    return [
        {"moves": sum(change["kind"] == "move" for change in plan["changes"])}
        | {key: plan[key] for key in keys}
        for plan in (*steps, found)
    ]


def _reason_to_stay(context: Context, problem: Problem, scored: Json) -> str | None:
    """None when the plan that was found should be recommended."""
    found, limit = scored["recommended"], context.study.plan.district_limit
    over = [
        row["name"]
        for row in found["groups"]["district"]
        if limit is not None and (row["change"] or 0) > limit
    ]
    if over and not problem.rules.may_stay:
        raise InputError(
            f"No plan was found that meets [plan] district_limit = {limit:g}: in the best, "
            f"{', '.join(over)} would get worse by more. Raise the limit, or change less."
        )
    if not problem.rules.may_stay:
        return None
    if found["overloaded"]:
        return "No placing of these units keeps up with the demand."
    if over:
        return "The best plan found makes a district worse by more than the limit."
    if scored["current"]["overloaded"]:
        return None
    sign = goal_of(context.study, 1).scale
    surely_better = max(sign * bound for bound in found["objective_change_ci"]) < 0
    return None if surely_better else "No plan that was found beats today's beyond the noise."


def _check(
    context: Context,
    system: System,
    featured: Mapping[str, Layout],
    lead: str,
    effort: Effort,
    results: Json,
) -> None:
    """Add the checks by theory, by the other engine and by sensitivity."""
    plans, scored = {name: layout.plan for name, layout in featured.items()}, results["plans"]
    calls = scored["current"]["calls_per_year"]
    comparable = plans[lead] != plans["current"] and scored[lead]["objective_change"] is not None

    def run() -> Json:
        goal = goal_of(context.study, calls)
        return {
            "hypercube": checks.hypercube(context, system, plans, calls),
            "engines": replay_in_simpy(
                system, plans[lead], effort.simpy_calls, context.seed_for("engines")
            ),
            "replay": checks.replay(context, system, plans) if comparable else None,
            "sensitivity": checks.sensitivity(context, system, plans[lead], goal, effort.trials)
            if comparable
            else [],
        }

    key = context.key, context.seed, system.sites, plain(featured), effort
    results |= context.workspace.json("checks", key, run) | {"replications": effort.replications}
    if not results["engines"]["same_units"] or results["engines"]["largest_difference"] > 1e-6:
        results["warnings"].append(
            "The two engines disagree on this plan, which is a fault in ambusite. Please report it."
        )
    _warn_of_overload(results, list(featured))


def _warn_of_overload(results: Json, names: Sequence[str] = ("current", "recommended")) -> None:
    swamped = [name for name in names if results["plans"].get(name, {}).get("overloaded")]
    if swamped:
        plans = " and ".join(
            "today's plan" if name == "current" else f"the {name} plan" for name in swamped
        )
        results["warnings"].insert(0, OVERLOADED.format(plan=plans))
