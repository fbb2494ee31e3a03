"""Independent checks on a plan: theory, the other engine, unseen places and a changed world."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace

from ambusite.describing.scenarios import scenario_changes
from ambusite.describing.summary import logged_service
from ambusite.results.plans import PlanResult
from ambusite.results.study import (
    Checks,
    HeldOutPlaces,
    PostingPeriod,
    PostingResult,
    ScenarioResult,
    Theory,
    TheoryFigures,
)
from ambusite.service.service import Service
from ambusite.stages.analysis import Analysis
from ambusite.stages.confirmation import corrected, result_of, simulated
from optimize.question import Question
from sim.engines.compiled import compiled_responses
from sim.engines.objective import Objective
from sim.engines.posts import schedule_of
from sim.model.operations import DispatchRules, rules_of
from sim.plans.moves import scaled
from sim.plans.placement import Placement
from sim.plans.plan import Plan
from sim.system import System
from validation.comparison import change_on_places, logged_stream, replay_in_simpy
from validation.delays import QuickerDelay, quicker_delays
from validation.hypercube.check import periods_of, predict_both
from validation.sensitivity import Robustness, StressTest

_HYPERCUBE_POINTS = 1500
_DISAGREE = "The two engines disagree on this plan, which is a fault in ambusite. Please report it."


def check_plans(
    analysis: Analysis,
    plans: Mapping[str, Plan],
    scored: Mapping[str, PlanResult],
    bias: Callable[[Plan], Mapping[str, float]] = lambda _: {},
) -> Checks:
    """Check today's plan and the others by theory and under each scenario, and the second of them
    in every other way. `bias` gives the selection bias of a plan that was searched for."""
    service, effort = analysis.service, analysis.effort
    lead, calls = list(plans)[1], scored["current"].calls_per_year

    def under(number: int, name: str | None) -> ScenarioResult:
        there, found = analysis.under(name), {key: scored[key] for key in plans}
        if name != analysis.scenario:
            scores = simulated(there, [*plans.values()], store_as=f"scenario-{number}")
            found = {
                key: result_of(service, plan, corrected(analysis, score, bias(plan)))
                for (key, plan), score in zip(plans.items(), scores, strict=True)
            }
        if not (name and (today := analysis.today).open_stations):
            return ScenarioResult(name=name, plans=found)
        (score,) = simulated(there, [today], store_as=f"effect-{number}", against_fitted=True)
        effect = result_of(service, today, corrected(analysis, score))
        changes = scenario_changes(service, name)
        return ScenarioResult(name=name, plans=found, effect=effect, changes=changes)

    def run() -> Checks:
        system, placements = analysis.sites.place(list(plans.values()))
        today, plan = placements[:2]
        comparable = plan != today and scored[lead].objective_change is not None
        twins, sensitivity = analysis.workers.both(
            lambda: (
                replay_in_simpy(
                    system,
                    plan,
                    scaled(effort.simpy_calls, len(plan.sites)),
                    service.seed_for("engines"),
                ),
                hypercube(analysis, plans, calls, exact=True),
            ),
            lambda: _sensitivity(analysis, system, plan, calls) if comparable else (),
        )
        engines, theory = twins
        named = dict(zip(plans, placements, strict=True))
        return Checks(
            hypercube=theory,
            engines=engines,
            replay=_replay(service, system, named)
            if comparable and not analysis.scenario
            else None,
            sensitivity=sensitivity,
            replications=analysis.sizes.replications,
            posting=_posting_result(analysis, plans[lead]),
            service_today=logged_service(service),
            warnings=() if engines.agree else (_DISAGREE,),
        )

    checks = analysis.reuse("checks", list(plans.items()), Checks, run)
    if not service.scenarios:
        return checks
    scenarios = itertools.starmap(under, enumerate([None, *service.scenarios]))
    return checks.model_copy(update={"scenarios": tuple(scenarios)})


def hypercube(
    analysis: Analysis, plans: Mapping[str, Plan], calls_per_year: float, exact: bool
) -> dict[str, Theory]:
    """Each plan's figures by the approximate model and, for a small fleet, by the exact one.

    There are none if calls ask for vehicles that may not come, since theory would count each.
    """
    operations = analysis.system.operations
    if operations and (
        analysis.service.config.new_types or any(k.otherwise for k in operations.priorities)
    ):
        return {}
    service, (system, placements) = analysis.service, analysis.sites.place(list(plans.values()))
    small, metrics = system.coarse(_HYPERCUBE_POINTS), service.metrics
    periods, deaths = periods_of(small, service.seed_for("hypercube")), metrics.survivors
    arrests = -deaths.scale(calls_per_year)

    def both(plan: Placement) -> Theory:
        if not any(plan.units):
            return Theory(approximate=None, exact=None)
        found = predict_both(small, plan, periods, metrics.standard, deaths.objective, exact)
        approximate, solved = (TheoryFigures.of(prediction, arrests) for prediction in found)
        return Theory(approximate=approximate, exact=solved)

    return dict(zip(plans, analysis.workers.map(both, placements, "Hypercube model"), strict=True))


def cheaper_ways(analysis: Analysis, today: PlanResult) -> tuple[QuickerDelay, ...]:
    """What quicker call handling or turnout would give with today's plan, if that keeps up."""
    if today.objective is None:
        return ()
    system, (plan,) = analysis.sites.place([analysis.today])
    given = analysis.goal, today.calls_per_year, analysis.service.seed_for("delays")
    return quicker_delays(system, plan, *given, analysis.workers)


def held_out_places(
    analysis: Analysis, question: Question, plan: Placement, found: PlanResult
) -> HeldOutPlaces | None:
    """The plan's change on the places that the search never saw, if it was kept from any."""
    places, goal = question.held_out, analysis.goal
    if places is None or found.objective_change is None:
        return None

    def run() -> HeldOutPlaces:
        estimate = change_on_places(
            question.system,
            places,
            (
                question.rules.current,
                replace(plan, posting=plan.posting or question.posted.scorer.posting),
            ),
            goal.objective,
            trials=max(analysis.effort.replications, 40),
            seed=analysis.service.seed_for("held out"),
            workers=analysis.workers,
        )
        scale = goal.scale(found.calls_per_year)
        change, *bounds = (
            scale * x for x in (estimate.change or 0, *(estimate.change_interval or ()))
        )
        return HeldOutPlaces(
            incidents=round(places.sum()),
            change=change,
            change_ci=(min(bounds), max(bounds)),
        )

    return analysis.reuse("held-out", plan, HeldOutPlaces, run)


def ignored_by_theory(service: Service) -> tuple[str, ...]:
    """What the simulation has and the analytical models do not."""
    study, operations = service.study, service.system.operations
    own_turnout = any(station.crew.turnout != 1 for station in service.today.open_stations)
    features = {
        "priorities": len(study.priorities) > 1,
        "shifts": service.today.today.has_shifts or study.plan.shift_hours,
        "turnout by station": own_turnout,
        "the habits of each station": operations and operations.habits,
        "help from outside": operations and operations.outside,
        "dispatch on the way back": operations and operations.hospitals,
        "posting": study.posting,
        "diverting, holding and giving up": any(
            rules_of(kind) != rules_of(DispatchRules()) for kind in study.priorities
        ),
        "vehicle types": len(study.vehicles) > 1,
        "places that shift with time or kind of call": service.system.demand.profiles is not None,
        "dispatch by district": study.operations.dispatch != "nearest",
        "absences": service.system.model.absences,
        "passing over the nearest unit": service.system.model.passing_over,
        "the limit on districts": study.plan.district_limit is not None,
    }
    return tuple(name for name, used in features.items() if used)


def _replay(
    service: Service, system: System, plans: Mapping[str, Placement]
) -> dict[str, float | None] | None:
    """Each plan's 90th percentile on the log's own calls."""
    if service.data is None or service.config.new_types:
        return None
    stream = logged_stream(
        system, service.data, service.config.site_of_base, service.seed_for("confirm", 0)
    )
    return {
        name: Objective()(stream, compiled_responses(system, plan, stream))
        for name, plan in plans.items()
    }


def _sensitivity(
    analysis: Analysis, system: System, plan: Placement, calls_per_year: float
) -> tuple[Robustness, ...]:
    """The stress tests, with their changes in the reader's units."""
    service = analysis.service
    goal, route = service.metrics.goal, analysis.router.towards(system.demand.xy)
    test = StressTest(system, service.config.fleet.placement, plan, goal.objective, route)
    results = test.every_trial(
        service.study.search.growth,
        analysis.effort.trials,
        service.seed_for("sensitivity"),
        analysis.workers,
    )
    scale = goal.scale(calls_per_year)
    return tuple(replace(r, changes=tuple(scale * x for x in r.changes)) for r in results)


def _posting_result(analysis: Analysis, plan: Plan) -> PostingResult | None:
    """The study's posting for a plan's stations, whether or not the plan is to use it."""
    table, posting = analysis.service.study.posting, analysis.service.postings.studied
    if not (table and posting):
        return None
    system, (placement,) = analysis.sites.place([plan])
    units = sum(station.by_vehicle[posting.vehicle] for station in plan.open_stations)
    names = {station.number: station.name for station in plan.open_stations}
    names |= {-1 - number: post.name for number, post in enumerate(posting.other_posts)}
    periods = []
    if table.policy != "dmexclp":
        schedule = schedule_of(system, placement, posting, units)
        tables = [
            tuple(tuple(names[post] for post in row if post in names) for row in rows)
            for rows in schedule.tables
        ]
        # Parts of the day that share a table are one part.
        new = [n for n, rows in enumerate(tables) if rows != tables[n - 1]] or [0]
        for number, following in zip(new, [*new[1:], new[0]], strict=True):
            first, last = schedule.starts[number], schedule.starts[following] or 24
            hours = f"{first:02d}:00-{last:02d}:00" if len(new) > 1 else "all"
            periods.append(PostingPeriod(hours=hours, rows=tables[number]))
    return PostingResult(
        policy=table.policy,
        built=table.file is None and table.policy != "dmexclp",
        in_log=table.in_log,
        most_moves=table.most_moves,
        longest_move=table.longest_move,
        periods=tuple(periods),
    )
