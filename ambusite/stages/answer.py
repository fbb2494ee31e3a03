"""A decision as the results give it: the plans, the order of the steps, other land and a bound."""

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from ambusite.describing.scenarios import scenario_changes
from ambusite.describing.strain import plan_warnings
from ambusite.packages import VERSION
from ambusite.results.calibration import Calibration
from ambusite.results.plans import PlanResult, StepKind, StepRow
from ambusite.results.study import (
    Answer,
    BoundResult,
    Checks,
    Command,
    FleetStep,
    ForestResult,
    Heading,
    MoveStep,
    ObjectiveLabel,
    Recommendation,
    SearchResult,
    StudyResults,
    SurvivalSettings,
    TargetResult,
)
from ambusite.stages.analysis import Analysis
from ambusite.stages.checks import cheaper_ways, held_out_places, ignored_by_theory
from ambusite.stages.choosing import Choice, advice_on, early_steps, steps_to
from ambusite.stages.confirmation import change_rows
from ambusite.stages.rivals import Rivals
from ambusite.stages.rosters import roster_of_choice
from optimize.decision import improving_steps
from optimize.question import Question
from optimize.shortlist import Steps
from sim.arrays import Floats
from sim.engines.drawing import days_holding, draw_stream
from sim.model.operations import Operations
from sim.plans.placement import Placement
from sim.plans.plan import Plan
from validation.bound import best_possible

_NOT_ASKED = "No plan here has a unit of a new type. To ask for one, set [plan] add_units or add."
_NO_MOVES = "A [roster] is for today's stations, so none was moved, though [plan] move allows it."


def answer_of(choice: Choice, forest: ForestResult, models: Rivals) -> Answer:
    """The answer to the question, beside the other plans that were found."""
    analysis, question = choice.comparison.analysis, choice.comparison.question
    solution, rules, reason = choice.solution, question.whole.rules, choice.decision.reason
    shown = {"current": question.current, "recommended": choice.plan}
    others = solution.rivals(question, models.placements) | {"best_found": choice.best}
    others = {n: p for n, p in others.items() if p != choice.plan or n in models.placements}
    unbuilt = next((n for n, p in (shown | others).items() if p == choice.no_building), None)
    plans = choice.results(
        shown | others | ({} if unbuilt else {"no_building": choice.no_building})
    )
    best = plans.get("best_found", plans["recommended"])
    if not best.differs:
        plans.pop("best_found", None)

    fleets, result = solution.fleets, plans["recommended"]
    bound, held = analysis.workers.both(
        lambda: _bound(analysis, question, choice.plan, result),
        lambda: None if reason else held_out_places(analysis, question, choice.plan, result),
    )
    curve = fleets.plans if fleets else ()
    sizes = choice.results({str(n): plan for n, plan in enumerate(curve)})
    target = None
    if fleets and fleets.status and fleets.ample:
        ceiling = choice.results({"ample": fleets.ample})["ample"].targets
        target = TargetResult(status=fleets.status, ceiling=ceiling)
    stay = Recommendation(stay=True, reason=reason, changes=())
    advice = stay if reason else _in_steps(choice, result)
    adds = question.beyond_buildings or rules.add
    return Answer(
        plans=plans,
        metamodel=forest,
        baselines=models.result,
        recommendation=advice.model_copy(update={"worth": choice.decision.worth}),
        search=SearchResult(
            method=forest.method,
            swarm=question.swarm,
            rounds=solution.proposal.rounds,
            sites=int(question.rules.allowed.sum()),
            site_km=question.site_km,
            most_moves=0 if rules.obstacle else rules.most_moves,
            moves=() if reason else _move_curve(choice, best),
        ),
        held_out_places=held,
        fleet_curve=tuple(map(partial(_fleet_step, question), sizes.values(), curve)),
        roster=roster_of_choice(choice),
        target=target,
        no_building=unbuilt or "no_building",
        steps_of={
            name: _plain_steps(choice, plan)
            for name, plan in {
                unbuilt or "no_building": choice.no_building,
                "best_found": choice.best,
            }.items()
            if name in plans and name not in shown
        },
        quicker_delays=cheaper_ways(analysis, plans["current"]),
        bound=bound,
        warnings=(
            *plan_warnings(plans, list(shown), analysis.scenario),
            *analysis.service.inputs.travel_warnings(),
            *[_NOT_ASKED] * bool(analysis.service.study.new_types and not adds),
            *[_NO_MOVES] * bool(rules.roster and analysis.service.study.plan.move),
        ),
    )


def land_of(choice: Choice) -> tuple[Floats, ...]:
    """For each new site of the recommended plan, the places that are nearly as good."""
    analysis, question = choice.comparison.analysis, choice.comparison.question
    land = () if choice.decision.reason else advice_on(analysis, question, choice.plan).land
    return tuple(question.system.sites[list(sites)] for sites in land)


def results_of(
    analysis: Analysis, command: Command, calibration: Calibration, answer: Answer, checks: Checks
) -> StudyResults:
    """All the sections, under a heading that says what was asked."""
    service, study, goal = analysis.service, analysis.service.study, analysis.goal
    heading = Heading(
        command=command,
        name=study.name,
        version=VERSION,
        seed=service.seed,
        effort=analysis.effort.name,
        inputs=analysis.provenance.files,
        study=analysis.provenance.settings,
        distance=study.report.distance,
        standard=study.standard,
        survival=SurvivalSettings(**study.survival.model_dump()),
        objective=ObjectiveLabel(
            label=goal.label, unit=goal.unit, lower_is_better=goal.lower_is_better
        ),
        ignored_by_theory=ignored_by_theory(service),
        scenario=analysis.scenario,
        scenario_changes=scenario_changes(service, analysis.scenario) if analysis.scenario else (),
        currency=study.costs.currency if study.costs else "",
        budget=study.budget,
    )
    return StudyResults.of(heading, calibration, answer, checks)


def _in_steps(choice: Choice, whole: PlanResult) -> Recommendation:
    analysis, question = choice.comparison.analysis, choice.comparison.question
    service, order = analysis.service, advice_on(analysis, question, choice.plan).order
    kinds: list[StepKind] = ["post", *order.kinds] if whole.new_posting else [*order.kinds]
    first = order.first + (whole.new_posting and bool(order.first))
    early = early_steps(analysis, question, choice.plan)[: len(kinds) - 1]
    results = [*choice.results({str(n): plan for n, plan in enumerate(early)}).values()]
    scored = dict(enumerate(results)) | {len(kinds) - 1: whole}
    plans = _on_the_way(choice, steps_to(analysis, question, choice.plan))
    steps = [
        StepRow(
            kind=kind,
            changes=change_rows(service, plans[n + 1], plans[n]),
            extra_cost=service.prices.extra(plans[n + 1]) if service.prices else None,
            objective=scored[n].objective if n in scored else None,
            objective_change_range=scored[n].objective_range if n in scored else None,
        )
        for n, kind in enumerate(kinds)
    ]
    few, share = scored.get(first - 1), None
    if few and few.objective_range and whole.objective_range and sum(whole.objective_range):
        share = sum(few.objective_range) / sum(whole.objective_range)
    return Recommendation(
        stay=False,
        reason=None,
        changes=whole.changes,
        steps=tuple(steps),
        first_steps=first if share else 0,
        first_share=share,
    )


def _plain_steps(choice: Choice, plan: Placement) -> tuple[StepRow, ...]:
    """The steps to a plan that is not recommended, without figures."""
    service, question = choice.comparison.analysis.service, choice.comparison.question
    order = Steps(question.whole, sized=False).way_to(plan)
    plans = itertools.pairwise(_on_the_way(choice, order.plans))
    return tuple(
        StepRow(kind=kind, changes=change_rows(service, after, before), extra_cost=None)
        for kind, (before, after) in zip(order.kinds, plans, strict=True)
    )


def _on_the_way(choice: Choice, steps: Sequence[Placement]) -> list[Plan]:
    """Today's plan and then that after each step, with each unit under the same id throughout."""
    question, today = choice.comparison.question, choice.comparison.analysis.service.today
    last = question.plan(steps[-1]) if steps else None
    return [today, *(question.plan(step, last) for step in steps)]


def _move_curve(choice: Choice, best: PlanResult) -> tuple[MoveStep, ...]:
    """The best plan for each number of moves, without those that fewer moves can match."""
    named = {str(n): plan for n, plan in enumerate(choice.solution.fewer_moves)}
    gain, fewer = choice.comparison.analysis.goal.gain, [*choice.results(named).values()]
    steps = improving_steps([None if p.objective is None else gain(p.objective) for p in fewer])
    return tuple(
        MoveStep(moves=sum(change.kind == "move" for change in plan.changes), **dict(plan))
        for plan in (*(fewer[step] for step in steps), best)
    )


def _fleet_step(question: Question, result: PlanResult, plan: Placement) -> FleetStep:
    rules = question.whole.rules
    counts: dict[str, float] = {"units": sum(plan.units), "stations": len(result.stations)}
    if rules.roster:
        counts["unit_hours"] = rules.roster.hours(rules.staffing.of(plan))
    return FleetStep.model_validate(dict(result) | counts)


def _bound(
    analysis: Analysis, question: Question, plan: Placement, result: PlanResult
) -> BoundResult | None:
    """How far a plan is, at most, from the best placing of as many stations."""
    system, goal, reached = question.system, analysis.goal, result.objective
    # Posted units wait at other places too, and so do those from outside.
    operations = system.operations or Operations(())
    if reached is None or result.moves_a_day is not None or operations.outside:
        return None
    if goal.objective.limits or question.whole.rules.roster:
        return None

    def work_out() -> BoundResult:
        days = days_holding(system, 2 * analysis.effort.calls_a_refit)
        stream = draw_stream(system, analysis.service.seed_for("bound"), days)
        least = best_possible(system, question.whole.rules, plan, goal.objective, stream)
        shown = float(goal.shown(np.array(least), result.calls_per_year))
        return BoundResult(
            objective=shown,
            gap=goal.gain(shown - reached),
            stations=len(result.stations),
            strict=system.ways is None and not operations.habits,
        )

    return analysis.reuse("bound", plan, BoundResult, work_out)
