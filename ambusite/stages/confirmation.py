"""Comparing plans with today's on fresh simulated years."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

from ambusite.describing.quality import call_counts
from ambusite.results.plans import (
    ChangeRow,
    PlanFigures,
    PlanResult,
    TrustRow,
    change_row,
    score_fields,
)
from ambusite.service.service import Service
from ambusite.stages.analysis import Analysis
from optimize.decision import LEAST_GAIN, MOST_STEPS, Criteria
from optimize.question import Question, SearchTask
from optimize.selection_bias import SelectionBias, measure_selection_bias
from sim.calibration.refits import split_demand
from sim.compute import generator
from sim.plans.moves import scaled
from sim.plans.placement import Placement
from sim.plans.plan import Plan
from sim.scenarios import Scenario
from sim.system import System
from validation.comparison import Grouping, KnownRuns
from validation.metrics import STEPS_A_UNIT
from validation.scores import Score, Sizes, score_plans


def simulated(
    analysis: Analysis,
    plans: Sequence[Plan],
    sizes: Sizes | None = None,
    store_as: str = "",
    groupings: Mapping[str, Grouping] | None = None,
    against_fitted: bool = False,
) -> list[Score]:
    """Each plan's score against the first, or `against_fitted`, against the first without the
    scenario. It is not yet `corrected`. A name has them kept."""
    service, sizes = analysis.service, sizes or analysis.sizes

    def known(scenario: Scenario | None) -> KnownRuns:
        usual = plans[0] == analysis.today and not groupings
        return service.todays_runs.setdefault((scenario, sizes), {}) if usual else {}

    def score() -> list[Score]:
        return score_plans(
            *analysis.sites.place(plans),
            service.metrics,
            sizes,
            service.refits,
            scenario=service.scenarios.get(analysis.scenario),
            seed=service.seed_for("confirm"),
            workers=analysis.workers,
            groupings=groupings,
            as_fitted=service.system if against_fitted else None,
            known=known,
        )

    name = f"{store_as}-{len(plans)}"
    return analysis.reuse(name, (list(plans), sizes), list[Score], score) if store_as else score()


def corrected(analysis: Analysis, score: Score, bias: Mapping[str, float] | None = None) -> Score:
    """A score with its final ranges. A plan that was searched for has a selection `bias`."""
    service = analysis.service
    return score.corrected(service.metrics, service.history(analysis.workers), bias or {})


def confirm(
    analysis: Analysis, plans: Mapping[str, Plan], sizes: Sizes | None = None, store_as: str = ""
) -> dict[str, PlanResult]:
    """The results of plans that were not searched for, against the first of them."""
    scores = simulated(analysis, list(plans.values()), sizes, store_as)
    return {
        name: result_of(analysis.service, plan, corrected(analysis, score))
        for (name, plan), score in zip(plans.items(), scores, strict=True)
    }


class Comparison:
    """Scores a search's plans against today's, each once, and takes off their selection bias."""

    def __init__(self, analysis: Analysis, question: Question) -> None:
        self.analysis, self.question = analysis, question
        self._scores: dict[Placement, Score] = {}
        self._bias = cache(self._measure_bias)

    def scores(self, found: Placement, plans: Sequence[Placement]) -> list[Score]:
        """The scores of plans from the search that `found` this one."""
        analysis, padded = self.analysis, [*map(self.question.whole.rules.padded, plans)]
        if new := [plan for plan in dict.fromkeys(padded) if plan not in self._scores]:
            named = [self.plan(plan) for plan in (self.question.current, *new)]
            name = f"scores-{len(self._scores)}"  # Each batch has a file of its own.
            scores, _ = analysis.workers.both(
                lambda: simulated(analysis, named, store_as=name), lambda: self._bias(found)
            )
            for plan, whole, score in zip(new, named[1:], scores[1:], strict=True):
                self._scores[plan] = corrected(analysis, score, self.bias(found, whole))
        return [self._scores[plan] for plan in padded]

    def plan(self, placement: Placement) -> Plan:
        """The named stations that a placement stands for."""
        scorer = self.question.whole.scorer
        today = self.analysis.today.with_policy(scorer.policy).with_process(scorer.process)
        return today if placement == self.question.current else self.question.plan(placement)

    def bias(self, found: Placement, plan: Plan) -> dict[str, float]:
        """The selection bias in each statistic of a plan, by its number of moves."""
        changes, held_out = plan.changes(), self.analysis.service.study.search.held_out
        if not (changes and (measured := self._bias(found))):
            return {}
        seen = 1 if self.question.held_out is None else 1 - held_out
        return measured.of(sum(change.kind == "move" for change in changes), seen)

    def _measure_bias(self, found: Placement) -> SelectionBias | None:
        task, system = self.question.whole, self.question.system
        if not self.analysis.service.data or task.rules.padded(found) == task.rules.unchanged:
            return None
        measure = partial(selection_bias, self.analysis, task, system, found)
        return self.analysis.reuse("selection-bias", found, SelectionBias, measure)


def selection_bias(
    analysis: Analysis, task: SearchTask, system: System, found: Placement
) -> SelectionBias:
    """Measure the bias of a search on halves of the log, under the analysis's scenario."""
    service, seed = analysis.service, analysis.service.seed_for("optimism")
    assert service.data
    fitted, scenario, halves = service.system, service.scenarios.get(analysis.scenario), []
    # A large log's halves differ less, for their size, so fewer of them will do.
    for number in range(scaled(analysis.effort.split_searches, len(found.sites), 2)):
        one, other = split_demand(
            service.data, fitted.demand, service.config, generator(seed, number)
        )
        if scenario:
            one, other = scenario.demand(fitted, one), scenario.demand(fitted, other)
        halves.append((one, other))
    task = replace(task, scorer=replace(task.scorer, objective=analysis.goal.objective))
    statistics, workers = service.metrics.statistics, analysis.workers
    return measure_selection_bias(
        task, system, halves, found, statistics, seed=seed, workers=workers
    )


def criteria_of(analysis: Analysis) -> Criteria:
    """What the study asks of any change, and whether its model may advise one."""
    study, history = analysis.service.study, analysis.service.history(analysis.workers)
    counts, worth = call_counts(analysis.service), study.costs.worth if study.costs else None
    return Criteria(
        goal=analysis.goal,
        least_gain=study.plan.least_gain_percent / 100,
        stated=study.plan.least_gain_percent != 100 * LEAST_GAIN,
        price=worth and worth * STEPS_A_UNIT[analysis.goal.unit],
        stations=len(analysis.today.open_stations),
        most_steps=max(MOST_STEPS, study.plan.move or 0),
        model_unfit=bool(history and history.verdict == "unfit"),
        district_limit=study.plan.district_limit,
        budgeted=study.budget is not None,
        log_days=counts.days if counts else None,
        by_hours=bool(study.roster),
    )


def change_rows(service: Service, plan: Plan, since: Plan | None = None) -> tuple[ChangeRow, ...]:
    """What a plan changes from today's, or from another."""
    return tuple(
        change_row(
            change,
            service.study.vehicle_names,
            service.inputs.streets_near(change.after.xy) if change.after else (),
            plan.today.has_shifts,
        )
        for change in plan.changes(since)
    )


def result_of(service: Service, plan: Plan, score: Score) -> PlanResult:
    """A plan and its score, as the results list them."""
    history = service.history(service.workers)
    unfit = bool(history and history.verdict == "unfit")
    posted = bool(service.study.posting and plan.posting)
    return PlanResult(
        **dict(PlanFigures.of(plan, score.means, posted)),
        **score_fields(score),
        changes=change_rows(service, plan),
        new_posting=posted and service.postings.is_new,
        trust=TrustRow.of(score.trust, plan, unfit) if score.trust else None,
        extra_cost=service.prices.extra(plan) if service.prices else None,
    )
