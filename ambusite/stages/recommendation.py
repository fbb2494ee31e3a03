"""From what the search found to what the study recommends."""

from ambusite.results.study import Answer, Recommendation, SearchResult
from ambusite.service.service import Service
from ambusite.stages.checks import held_out_places, held_out_warnings
from ambusite.stages.confirmation import confirm, move_curve, overload_warnings, showing_of
from ambusite.stages.effort import Effort
from ambusite.stages.search.finding import Found
from ambusite.stages.search.problem import Problem
from optimize.decision import reason_to_stay
from sim.plan import Plan


def recommend(
    service: Service, problem: Problem, found: Found, effort: Effort
) -> tuple[Answer, Plan]:
    """Confirm the plan that was found beside its rivals, and recommend either it or today's."""
    proposal, may_stay = found.proposal, problem.rules.may_stay
    steps = {f"step {number}": plan for number, plan in enumerate(proposal.fewer_moves)}
    placements = {"recommended": proposal.plan, **found.rivals.placements, **steps}
    plans = {"current": service.today, **problem.plans(placements)}
    scored = confirm(service, plans, effort.replications)
    best = scored["recommended"]
    reason = reason_to_stay(showing_of(service, best, may_stay))

    chosen = "current" if reason else "recommended"
    listed = {name: result for name, result in scored.items() if name not in steps}
    listed["recommended"] = scored[chosen]
    if reason and best.changes:
        listed["best_found"] = best
    held = None if reason else held_out_places(service, problem, proposal.plan, best, effort)
    answer = Answer(
        plans=listed,
        metamodel=found.forest,
        baselines=found.rivals.result,
        recommendation=Recommendation(
            stay=bool(reason), reason=reason, changes=scored[chosen].changes
        ),
        search=SearchResult(
            method=found.forest.method,
            swarm=service.study.search.swarm,
            rounds=proposal.rounds,
            sites=int(problem.rules.allowed.sum()),
            site_km=problem.site_km,
            moves=() if reason else move_curve(service, [scored[name] for name in steps], best),
        ),
        held_out_places=held,
        warnings=(
            *overload_warnings(listed, ["current", "recommended"]),
            *service.inputs.travel_warnings(),
            *held_out_warnings(service, held if may_stay else None),
        ),
    )
    return answer, plans[chosen]
