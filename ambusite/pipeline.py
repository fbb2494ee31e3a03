"""The one way from a question to an answer: fit, solve, compare, decide, report.

`service.opening.opened` reads and fits. `run`, `optimize` and `Search` all go on through `choose`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Literal

from threadpoolctl import threadpool_limits

from ambusite.describing.geography import geography
from ambusite.describing.strain import plan_warnings, strain_warnings
from ambusite.describing.summary import check_calibration
from ambusite.inputs.reading import Inputs
from ambusite.packages import VERSION
from ambusite.reporting.drawn import figures_of
from ambusite.reporting.exports import export_files
from ambusite.reporting.page import posting_texts, render
from ambusite.reporting.roster import roster_csv
from ambusite.reporting.trust import history_sentence
from ambusite.reporting.words import all_calls_but
from ambusite.results.base import FORMAT
from ambusite.results.follow_up import FollowUpResults
from ambusite.results.study import Answer, Checks, StudyResults
from ambusite.stages.analysis import Analysis
from ambusite.stages.answer import answer_of, land_of, results_of
from ambusite.stages.checks import cheaper_ways, check_plans, hypercube
from ambusite.stages.choosing import Choice, decided
from ambusite.stages.confirmation import Comparison, confirm, result_of
from ambusite.stages.following_up import follow_plan, unlike_logs, used_logs
from ambusite.stages.metamodels import FinishedCampaign, TrainedForest, train
from ambusite.stages.posing import pose_question
from ambusite.stages.rivals import Rivals, analytical_plans
from ambusite.storage import results as stored
from ambusite.storage.files import text_writer, write_files
from ambusite.storage.models import model_file
from metamodel.training import Learned
from optimize.question import Question
from optimize.solve import Solution, solve
from sim.arrays import Floats
from sim.compute import generator
from sim.errors import InputError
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


def whole_study(
    analysis: Analysis,
    campaign: Callable[[Analysis, Question], FinishedCampaign],
    command: Literal["run", "optimize"] = "run",
) -> Findings:
    """Answer the study's question. `run` also checks the answer in independent ways."""
    service, workers = analysis.service, analysis.workers
    geography(service)  # Refuses roads of another region.

    def learn() -> tuple[Question, TrainedForest, Rivals]:
        question = pose_question(analysis)
        return question, *workers.both(
            lambda: train(analysis, question, campaign(analysis, question)),
            lambda: analytical_plans(analysis, question),
        )

    calibration, learned = workers.both(lambda: check_calibration(service, workers), learn)
    question, forest, models = learned
    key = forest.campaign.store.key, forest.campaign.count
    choice = choose(analysis, question, forest.learned(), models, key)

    answer, checks = answer_of(choice, forest.result, models), Checks()
    featured = {"current": analysis.today, "recommended": choice.comparison.plan(choice.plan)}
    if command == "run":
        bias = partial(choice.comparison.bias, choice.solution.found)
        checks = check_plans(analysis, featured, answer.plans, bias)
    results = results_of(analysis, command, calibration, answer, checks)
    return Findings(results, featured, land_of(choice))


def choose(
    analysis: Analysis, question: Question, learned: Learned, models: Rivals, key: object = None
) -> Choice:
    """Solve, compare and decide. The solution is stored under the `key` of what was learned."""
    comparison = Comparison(analysis, question)
    solution = analysis.reuse(
        "solution", (key, models.starts), Solution, lambda: solved(comparison, learned, models)
    )
    return decided(comparison, solution, models.placements)


def solved(comparison: Comparison, learned: Learned, models: Rivals) -> Solution:
    """The solution of the question that is being compared on."""
    analysis = comparison.analysis
    given = comparison.question, learned, models.starts, analysis.effort.budget, comparison.scores
    # Sums that are split between threads round differently, which can lead to another plan.
    with threadpool_limits(1, "blas"):
        return solve(*given, seed=analysis.service.seed_for(), workers=analysis.workers)


def judge_proposals(analysis: Analysis, proposals: Mapping[str, Plan]) -> Findings:
    """Rank the user's own plans against today's, and check the best of them."""
    service, today = analysis.service, {"current": analysis.today}
    calibration = check_calibration(service, analysis.workers)
    posted = {"posting_only": service.today} if service.postings.is_new else {}
    scored = confirm(analysis, {**today, **posted, **proposals}, store_as="scores")
    unposted = {name: service.postings.as_today(plan) for name, plan in proposals.items()}
    alone = confirm(analysis, today | unposted, store_as="unposted") if posted else {}
    ranked = sorted(
        proposals,
        key=lambda name: (
            scored[name].overloaded,
            -analysis.goal.gain(scored[name].objective or 0),
        ),
    )
    featured = today | {name: proposals[name] for name in ranked}
    answer = Answer(
        plans=scored,
        proposals=tuple(ranked),
        without_posting={name: alone[name] for name in ranked if name in alone},
        quicker_delays=cheaper_ways(analysis, scored["current"]),
        metamodel=None,
        warnings=(
            *plan_warnings(scored, list(featured), analysis.scenario),
            *service.inputs.travel_warnings(),
        ),
    )
    checks = check_plans(analysis, featured, scored)
    return Findings(results_of(analysis, "validate", calibration, answer, checks), featured)


def check_promise(
    analysis: Analysis, name: str, plan: Plan, later: Inputs, since: date | None
) -> FollowUpResults:
    """Set what a plan promised beside what a later log shows."""
    service, study, records = analysis.service, analysis.service.study, later.records
    assert records
    if not (plan.changes() or study.posting):
        raise InputError(
            f"{name} has the study's own stations and units, so it promises nothing. Give the "
            "study from before the change, and the stations file from after it."
        )
    before, after = used_logs(analysis, plan, later, since)
    (found, score), history = (
        follow_plan(analysis, plan, before, after),
        service.history(analysis.workers),
    )
    result = result_of(service, plan, score)
    return FollowUpResults(
        format=FORMAT,
        command="follow-up",
        name=study.name,
        version=VERSION,
        seed=service.seed,
        effort=analysis.effort.name,
        inputs=tuple(dict.fromkeys([*service.provenance.files, *later.provenance().files])),
        distance=study.report.distance,
        plan=name,
        changes=result.changes,
        trust=result.trust,
        counted=all_calls_but([kind.name for kind in study.priorities if kind.background]),
        follow_up=found,
        rows=records.quality.rows,
        set_aside=records.quality.dropped | after.left_out,
        warnings=(
            *([history_sentence(history)] if history and not history.matches else []),
            *strain_warnings({f"the plan {name}": result}),
            *later.warnings,
            *unlike_logs(before, after, plan),
        ),
    )


def compare_baselines(analysis: Analysis) -> StudyResults:
    """Solve every analytical model, and score the plans by simulation and by the hypercube."""
    service, study = analysis.service, analysis.service.study
    calibration, question = check_calibration(service, analysis.workers), pose_question(analysis)
    models = analytical_plans(analysis, question, list(MODELS), prove=True)
    plans = {"current": analysis.today} | {
        name: service.postings.as_today(question.plan(plan))
        for name, plan in models.placements.items()
    }
    scored = confirm(analysis, plans, store_as="scores")
    theory = hypercube(analysis, plans, scored["current"].calls_per_year, exact=False)
    given = service.config, study.standard, study.survival.function
    rng = generator(service.seed_for("response models"))
    answer = Answer(
        plans=scored,
        metamodel=None,
        baselines=models.result,
        response_models=fit_response_models(service.data, *given, rng) if service.data else None,
        warnings=(
            *plan_warnings(scored, ["current"], analysis.scenario),
            *[_BUILDINGS_ONLY] * question.beyond_buildings,
            *service.inputs.travel_warnings(),
        ),
    )
    return results_of(analysis, "baselines", calibration, answer, Checks(hypercube=theory))


def publish(analysis: Analysis, folder: Path, findings: Findings) -> None:
    """Draw the report, and write it with the results in place of any earlier ones."""
    service, results = analysis.service, findings.results
    analysis.workers.report("Drawing the report", 0, 1)
    figures = figures_of(analysis, results, findings.featured, findings.land)
    files = model_file(folder, service.system.model) if service.data else {}
    files |= export_files(folder, results, figures, service.inputs.projection)
    files |= {folder / name: text_writer(text) for name, text in posting_texts(results).items()}
    if results.roster:
        files[folder / stored.ROSTER] = text_writer(roster_csv(results.roster))
    files |= stored.result_files(folder, results, figures, render(results, figures))
    write_files(files, stored.left_over(folder, service.provenance.paths))
    analysis.workers.report("Drawing the report", 1, 1)
