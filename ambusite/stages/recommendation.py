"""From what the search found to what the study recommends."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

from ambusite.results.calibration import Calibration
from ambusite.results.plans import PlanResult
from ambusite.results.study import Answer, FleetStep, Recommendation, SearchResult, TargetResult
from ambusite.service.service import Service
from ambusite.stages.advice import advice_on, bound_on, early_steps, in_steps
from ambusite.stages.checks import held_out_places
from ambusite.stages.confirmation import move_curve, overload_warnings
from ambusite.stages.corrections import Confirmer
from ambusite.stages.effort import Effort
from ambusite.stages.search.finding import Found
from ambusite.stages.search.problem import Problem
from ambusite.stages.sizing import FleetSizes, fleet_sizes
from optimize.decision import Circumstances, Contender, decide
from optimize.sizing import NEAR_ENOUGH
from sim.arrays import Floats
from sim.model.posting import STAY_HOME
from sim.plans.placement import Placement
from sim.plans.plan import Plan

_TODAY_IS_ENOUGH = "Today's stations and units meet the target, and no smaller fleet surely would."
_TODAY_MAY_DO = "Today's stations and units are likely to meet the target, and no fleet is sure to."
_NOTHING_HELPS = "No change that is allowed would bring the service much nearer to the target."


@dataclass(frozen=True)
class Recommended:
    """The answer, its plan, and for each new site the places that are nearly as good."""

    answer: Answer
    plan: Plan
    land: tuple[Floats, ...]
    confirmer: Confirmer


def recommend(
    service: Service, problem: Problem, found: Found, calibration: Calibration, effort: Effort
) -> Recommended:
    """Confirm the plans that were found beside their rivals, and recommend one or today's."""
    proposal, task = found.proposal, problem.whole
    confirmer = Confirmer(service, problem, proposal.plan, calibration.history, effort)
    sizes = fleet_sizes(service, problem, proposal.plan, confirmer, effort)
    curve = {f"size {n}": plan for n, plan in enumerate(sizes.plans if sizes else ())}
    steps = {f"step {n}": plan for n, plan in enumerate(() if sizes else proposal.fewer_moves)}
    rivals = {} if sizes else _rivals(problem, found)
    best = sizes.plans[sizes.chosen] if sizes else proposal.plan
    today = replace(task.rules.unchanged, posting=STAY_HOME if proposal.unposted else None)
    if proposal.unposted and not sizes:
        halves = {"posting_only": task.rules.unchanged} if task.rules.may_stay else {}
        halves["stations_only"] = replace(proposal.unposted, posting=STAY_HOME)
        rivals = {name: plan for name, plan in halves.items() if plan not in (today, best)}
    plans = {"current": today, "best_found": best, **rivals, **steps, **curve}
    ample = {"ample": sizes.ample} if sizes and sizes.ample else {}
    # The best plan is the likely choice, and its steps cost least when confirmed on the same draws.
    advise = cache(lambda plan: advice_on(service, problem, plan, effort))
    posted, changed = service.postings.is_new, best != task.rules.unchanged
    early = early_steps(service, problem, advise(best).order, posted) if changed else {}
    scored = confirmer.named(plans | ample | early, "scores")

    # With no log there is no luck to fit, and the search has already undone every idle move.
    lesser: list[str] = [name for name in ("stations_only", "posting_only") if name in rivals]
    if service.data:
        lesser += ["units_only"] * ("units_only" in rivals)
        lesser += [*steps, *list(curve)[: sizes.chosen if sizes else 0]]
    chosen, reason = _choose(service, problem, scored, lesser, sizes, calibration)
    listed = {"current": scored["current"], "recommended": scored[chosen]}
    listed |= {name: scored[name] for name in rivals if name != chosen}
    if scored["best_found"].differs and chosen != "best_found":
        listed["best_found"] = scored["best_found"]

    plan, result = plans[chosen], scored[chosen]
    recommendation, land = (
        Recommendation(stay=True, reason=reason, changes=()),
        tuple[Floats, ...](),
    )
    if not reason:
        recommendation = in_steps(service, problem, advise(plan).order, result, confirmer)
        land = tuple(problem.system.sites[list(sites)] for sites in advise(plan).land)
    bound, held = service.workers.both(
        lambda: bound_on(service, problem, plan, result, effort),
        lambda: None if reason else held_out_places(service, problem, plan, result, effort),
    )
    moves = move_curve(service, [scored[name] for name in steps], scored["best_found"])
    answer = Answer(
        plans=listed,
        metamodel=found.forest,
        baselines=found.rivals.result,
        recommendation=recommendation,
        search=SearchResult(
            method=found.forest.method,
            swarm=service.study.search.swarm,
            rounds=proposal.rounds,
            sites=int(problem.rules.allowed.sum()),
            site_km=problem.site_km,
            most_moves=0 if task.rules.obstacle else task.rules.most_moves,
            moves=() if reason else moves,
        ),
        held_out_places=held,
        fleet_curve=tuple(_fleet_step(scored[name]) for name in curve),
        target=TargetResult(status=sizes.status, ceiling=scored["ample"].targets)
        if sizes and sizes.status
        else None,
        bound=bound,
        warnings=(
            *overload_warnings(listed, ["current", "recommended"]),
            *service.inputs.travel_warnings(),
        ),
    )
    return Recommended(
        answer,
        service.postings.as_today(service.today) if reason else problem.plan(plan),
        land,
        confirmer,
    )


def _rivals(problem: Problem, found: Found) -> dict[str, Placement]:
    """The plan that moves only units, and those analytical plans that answer the whole question."""
    task, units_only = problem.whole, found.proposal.units_only
    padded = {name: task.rules.padded(plan) for name, plan in found.rivals.placements.items()}
    rivals = {
        name: task.canonical_pooled(plan)
        for name, plan in padded.items()
        if task.rules.admits(plan)
    }
    return rivals | ({"units_only": units_only} if units_only else {})


def _choose(
    service: Service,
    problem: Problem,
    scored: Mapping[str, PlanResult],
    lesser: list[str],
    sizes: FleetSizes | None,
    calibration: Calibration,
) -> tuple[str, str | None]:
    """The name of the plan to recommend; for today's, with the reason."""
    rules, today, best = problem.whole.rules, scored["current"], scored["best_found"]
    unfit = bool(calibration.history and calibration.history.verdict == "unfit")
    names = [*lesser, "best_found"]
    may_stay = rules.may_stay and bool(today.stations)
    if sizes and sizes.status and not unfit:
        fewer = sum(s.units for s in best.stations) < sum(s.units for s in today.stations)
        enough = may_stay and all(row.surely_met for row in today.targets)
        slight = NEAR_ENOUGH if _shortfall(best) else 0
        nearer = sizes.status == "met" or _shortfall(today) - _shortfall(best) > slight
        if not best.differs or (may_stay and not nearer) or (enough and not fewer):
            likely = _TODAY_MAY_DO if may_stay and not _shortfall(today) else _NOTHING_HELPS
            return "current", _TODAY_IS_ENOUGH if enough else likely
        names, may_stay = ["best_found"], False
    only_buildings = not (rules.staffing.flexible or rules.spare or sizes)
    circumstances = Circumstances(
        may_stay=may_stay,
        model_unfit=unfit,
        district_limit=service.study.plan.district_limit,
        obstacle=None if best.differs or not only_buildings else rules.obstacle,
        log_days=calibration.calls.days if calibration.calls else None,
        budgeted=service.study.budget is not None,
    )
    decision = decide([_candidate(service, scored[name]) for name in names], circumstances)
    return "current" if decision.chosen is None else names[decision.chosen], decision.reason


def _shortfall(plan: PlanResult) -> float:
    """By how much a plan's shares miss their targets, in all."""
    return sum(max(-row.margin, 0) for row in plan.targets)


def _candidate(service: Service, plan: PlanResult) -> Contender:
    gains = sorted(map(service.metrics.goal.gain, plan.objective_change_range or ()))
    return Contender(
        overloaded=plan.overloaded,
        gain=(gains[0], gains[1]) if gains else None,
        district_changes=[(row.name, row.change or 0) for row in plan.groups["district"]],
    )


def _fleet_step(plan: PlanResult) -> FleetStep:
    return FleetStep(
        units=sum(station.units for station in plan.stations),
        stations=len(plan.stations),
        extra_cost=plan.extra_cost,
        objective=plan.objective,
        objective_change_range=plan.objective_range,
        targets=plan.targets,
    )
