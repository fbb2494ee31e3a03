"""Whole studies: the stages in order, from a fitted service to the results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version

from ambusite.results.calibration import Calibration
from ambusite.results.plans import PlanResult
from ambusite.results.study import (
    Answer,
    Checks,
    Command,
    Heading,
    ObjectiveLabel,
    ScenarioResult,
    StudyResults,
    SurvivalSettings,
)
from ambusite.service.scenarios import as_planned, under
from ambusite.service.service import Service
from ambusite.stages.calibration.geography import geography
from ambusite.stages.calibration.summary import check_calibration
from ambusite.stages.checks import check_plans, hypercube, ignored_by_theory
from ambusite.stages.confirmation import confirm, overload_warnings
from ambusite.stages.effort import Effort, Method
from ambusite.stages.recommendation import Recommended, recommend
from ambusite.stages.search.finding import RIVALS, Found, analytical_plans, find_plan
from ambusite.stages.search.learning import (
    FinishedCampaign,
    latest_campaign,
    run_campaign,
    sample_count,
    train,
)
from ambusite.stages.search.problem import Problem, pose_problem
from sim.arrays import Floats
from sim.compute import generator
from sim.plans.plan import Plan
from validation.location.models import MODELS
from validation.times.study import fit_response_models

_BUILDINGS_ONLY = (
    "The analytical models place buildings, and ignore what this study asks about units, hours or "
    "money."
)


@dataclass(frozen=True)
class Findings:
    """The results, and the plans that the report features: today's, and then the lead plan.

    `land` has, for each of its new sites, the places that are nearly as good.
    """

    results: StudyResults
    featured: dict[str, Plan]
    land: tuple[Floats, ...] = ()


def whole_study(service: Service, method: Method, effort: Effort) -> Findings:
    """Find the best plan that the study's question allows, and check it."""
    samples = sample_count(service, method, effort)
    calibration, advice = _advise(
        service, effort, partial(run_campaign, count=samples, method=method)
    )
    service = as_planned(service)
    featured = {"current": service.postings.as_today(service.today), "recommended": advice.plan}
    checks = check_plans(service, featured, advice.answer.plans, effort)
    checks = _with_scenarios(
        checks, service, featured, advice.answer, effort, advice.confirmer.corrected
    )
    results = results_of(service, "run", effort, calibration, advice.answer, checks)
    return Findings(results, featured, advice.land)


def search_only(service: Service, method: Method | None, effort: Effort) -> StudyResults:
    """The whole study without its checks, from the results folder's campaign if it has one."""
    campaign = partial(latest_campaign, method=method, effort=effort)
    calibration, advice = _advise(service, effort, campaign)
    return results_of(as_planned(service), "optimize", effort, calibration, advice.answer, Checks())


def _advise(
    fitted: Service, effort: Effort, campaign: Callable[[Service, Problem], FinishedCampaign]
) -> tuple[Calibration, Recommended]:
    """Check the model against history, search, and decide what to recommend."""
    geography(fitted)  # Refuses roads of another region.
    service = as_planned(fitted)

    def search() -> tuple[Problem, Found]:
        problem = pose_problem(service)
        forest, rivals = service.workers.both(
            lambda: train(service, problem, campaign(service, problem)),
            lambda: analytical_plans(service, problem, RIVALS, effort),
        )
        return problem, find_plan(service, problem, forest, rivals, effort)

    calibration, searched = service.workers.both(lambda: check_calibration(fitted), search)
    return calibration, recommend(service, *searched, calibration, effort)


def compare_baselines(service: Service, effort: Effort) -> StudyResults:
    """Solve every analytical model, and score the plans by simulation and by the hypercube."""
    calibration, service = check_calibration(service), as_planned(service)
    problem = pose_problem(service)
    rivals = analytical_plans(service, problem, list(MODELS), effort, prove=True)
    plans = {"current": service.today, **problem.plans(rivals.placements)}
    plans = {name: service.postings.as_today(plan) for name, plan in plans.items()}
    scored = confirm(service, plans, effort)
    theory = hypercube(service, plans, scored["current"].calls_per_year, exact=False)
    response_models = (
        None
        if service.data is None
        else fit_response_models(
            service.data,
            service.config,
            service.metrics.standard,
            service.study.survival.function,
            generator(service.seed_for("response models")),
        )
    )
    answer = Answer(
        plans=scored,
        metamodel=None,
        baselines=rivals.result,
        response_models=response_models,
        warnings=(
            *overload_warnings(scored, ["current"]),
            *[_BUILDINGS_ONLY] * problem.beyond_buildings,
            *service.inputs.travel_warnings(),
        ),
    )
    return results_of(service, "baselines", effort, calibration, answer, Checks(hypercube=theory))


def judge_proposals(service: Service, proposals: Mapping[str, Plan], effort: Effort) -> Findings:
    """Rank the user's own plans against today's, and check the best of them."""
    calibration, service = check_calibration(service), as_planned(service)
    today = service.postings.as_today(service.today)
    posted = {"posting_only": service.today} if service.postings.is_new else {}
    scored = confirm(service, {"current": today, **posted, **proposals}, effort)
    gain = service.metrics.goal.gain
    ranked = sorted(
        proposals, key=lambda name: (scored[name].overloaded, -gain(scored[name].objective or 0))
    )
    featured = {"current": today} | {name: proposals[name] for name in ranked}
    answer = Answer(
        plans=scored,
        proposals=tuple(ranked),
        metamodel=None,
        warnings=(*overload_warnings(scored, list(featured)), *service.inputs.travel_warnings()),
    )
    checks = check_plans(service, featured, scored, effort)
    checks = _with_scenarios(checks, service, featured, answer, effort, lambda plan: plan)
    return Findings(results_of(service, "validate", effort, calibration, answer, checks), featured)


def _with_scenarios(
    checks: Checks,
    service: Service,
    featured: Mapping[str, Plan],
    answer: Answer,
    effort: Effort,
    corrected: Callable[[PlanResult], PlanResult],
) -> Checks:
    """The checks, with the featured plans under each of the study's scenarios and under none."""
    if not service.scenarios:
        return checks
    found = []
    for number, name in enumerate([None, *service.scenarios]):
        plans = {key: answer.plans[key] for key in featured}
        if name != service.scenario:
            scored = confirm(under(service, name), featured, effort, f"scenario-{number}")
            plans = {key: corrected(plan) for key, plan in scored.items()}
        found.append(ScenarioResult(name=name, plans=plans))
    return checks.model_copy(update={"scenarios": tuple(found)})


def results_of(
    service: Service,
    command: Command,
    effort: Effort,
    calibration: Calibration,
    answer: Answer,
    checks: Checks,
) -> StudyResults:
    study, goal = service.study, service.metrics.goal
    heading = Heading(
        command=command,
        name=study.name,
        version=version("ambusite"),
        seed=service.seed,
        effort=effort.name,
        inputs=service.provenance.files,
        study=service.provenance.settings,
        distance=study.report.distance,
        standard=study.standard,
        survival=SurvivalSettings(**study.survival.model_dump()),
        objective=ObjectiveLabel(
            label=goal.label, unit=goal.unit, lower_is_better=goal.lower_is_better
        ),
        ignored_by_theory=ignored_by_theory(service),
        scenario=service.scenario,
        currency=study.costs.currency if study.costs else "",
        budget=study.budget,
    )
    return StudyResults.of(heading, calibration, answer, checks)
