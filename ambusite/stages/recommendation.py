"""From what the search found to what the study recommends."""

from collections.abc import Mapping

from ambusite.results.base import Interval
from ambusite.results.calibration import Calibration
from ambusite.results.plans import PlanResult
from ambusite.results.study import Answer, Recommendation, SearchResult
from ambusite.service.service import Service
from ambusite.stages.checks import held_out_places
from ambusite.stages.confirmation import confirm, move_curve, overload_warnings
from ambusite.stages.effort import Effort
from ambusite.stages.search.finding import Found
from ambusite.stages.search.problem import Problem
from optimize.decision import Candidate, Circumstances, decide
from optimize.optimism import Optimism, measure_optimism
from sim.calibration.variants import split_demand
from sim.compute import generator
from sim.intervals import shifted
from sim.placement import Placement
from sim.plan import Plan


def recommend(
    service: Service, problem: Problem, found: Found, calibration: Calibration, effort: Effort
) -> tuple[Answer, Plan]:
    """Confirm the plans that were found beside their rivals, and recommend one or today's."""
    proposal = found.proposal
    steps = {f"step {number}": plan for number, plan in enumerate(proposal.fewer_moves)}
    placements = {"best_found": proposal.plan, **found.rivals.placements, **steps}
    plans = {"current": service.today, **problem.plans(placements)}
    scored = _without_optimism(
        service, problem, proposal.plan, confirm(service, plans, effort), effort
    )

    # With no log there is no luck to fit, and the search has already undone every idle move.
    names = [*(steps if service.evidence else ()), "best_found"]
    circumstances = Circumstances(
        may_stay=problem.rules.may_stay,
        model_unfit=bool(calibration.history and calibration.history.verdict == "unfit"),
        district_limit=service.study.plan.district_limit,
        obstacle=None
        if scored["best_found"].changes or problem.rules.fleet
        else problem.rules.obstacle,
        log_days=calibration.calls.days if calibration.calls else None,
    )
    decision = decide([_candidate(service, scored[name]) for name in names], circumstances)
    chosen, best = (
        "current" if decision.chosen is None else names[decision.chosen],
        scored["best_found"],
    )

    listed = {"current": scored["current"], "recommended": scored[chosen]}
    listed |= {name: scored[name] for name in found.rivals.placements}
    if best.changes and chosen != "best_found":
        listed["best_found"] = best
    held = None
    if not decision.reason:
        held = held_out_places(service, problem, placements[chosen], scored[chosen], effort)
    answer = Answer(
        plans=listed,
        metamodel=found.forest,
        baselines=found.rivals.result,
        recommendation=Recommendation(
            stay=bool(decision.reason), reason=decision.reason, changes=scored[chosen].changes
        ),
        search=SearchResult(
            method=found.forest.method,
            swarm=service.study.search.swarm,
            rounds=proposal.rounds,
            sites=int(problem.rules.allowed.sum()),
            site_km=problem.site_km,
            moves=()
            if decision.reason
            else move_curve(service, [scored[name] for name in steps], best),
        ),
        held_out_places=held,
        warnings=(
            *overload_warnings(listed, ["current", "recommended"]),
            *service.inputs.travel_warnings(),
        ),
    )
    return answer, plans[chosen]


def _candidate(service: Service, plan: PlanResult) -> Candidate:
    gains = sorted(map(service.yardsticks.goal.gain, plan.objective_change_range or ()))
    return Candidate(
        overloaded=plan.overloaded,
        gain=(gains[0], gains[1]) if gains else None,
        district_changes=[(row.name, row.change or 0) for row in plan.groups["district"]],
    )


def _without_optimism(
    service: Service,
    problem: Problem,
    found: Placement,
    scored: Mapping[str, PlanResult],
    effort: Effort,
) -> dict[str, PlanResult]:
    """Move the ranges of plans that were fitted to the log back by what that fitting flatters."""
    evidence, seed = service.evidence, service.seed_for("optimism")
    if evidence is None or not scored["best_found"].changes:
        return dict(scored)

    def measure() -> Optimism:
        halves = [
            split_demand(evidence, problem.system.demand, service.facts, generator(seed, number))
            for number in range(effort.split_searches)
        ]
        return measure_optimism(problem.task, problem.system, halves, found, seed, service.workers)

    key = service.key, service.seed, found, effort
    optimism = service.workspace.reuse("optimism", key, Optimism, measure)
    seen = 1 - (0 if problem.held_out is None else service.study.search.held_out)

    def corrected(plan: PlanResult) -> PlanResult:
        objective, p90 = optimism.of(sum(change.kind == "move" for change in plan.changes), seen)
        objective *= service.yardsticks.goal.scale(plan.calls_per_year)

        def moved(bounds: Interval | None, by: float) -> Interval | None:
            return shifted(bounds, by) if bounds else None

        groups = {
            name: tuple(
                row.model_copy(update={"change_range": moved(row.change_range, p90)})
                for row in rows
            )
            for name, rows in plan.groups.items()
        }
        update = {
            "change_range": moved(plan.change_range, p90),
            "objective_change_range": moved(plan.objective_change_range, objective),
            "optimism": abs(objective),
            "groups": groups,
        }
        return plan.model_copy(update=update)

    return {name: corrected(plan) if plan.changes else plan for name, plan in scored.items()}
