"""Confirming plans on fresh simulated years."""

from collections.abc import Mapping, Sequence

from ambusite.results.plans import (
    ChangeRow,
    GroupRow,
    PlanFigures,
    PlanResult,
    StandardRow,
    TargetRow,
    change_row,
)
from ambusite.results.study import MoveStep
from ambusite.service.service import Service
from ambusite.stages.effort import Effort
from optimize.decision import improving_steps
from sim.plans.plan import Plan
from validation.scores import Score, Sizes, score_plans

OVERLOADED = (
    "Demand exceeds the fleet under {plan}: the queue grows without bound, so response times would "
    "depend only on how long the simulation ran, and none is given. Check the units, shifts and "
    "call rate."
)


def confirm(
    service: Service, plans: Mapping[str, Plan], effort: Effort, store_as: str = "scores"
) -> dict[str, PlanResult]:
    """Score plans on common years. The first is today's, which the others are compared with."""

    def score() -> dict[str, PlanResult]:
        return scored(service, plans, effort.sizes(service.system.model.calls_per_year))

    key = service.key, service.seed, list(plans.items()), effort
    return service.cache.reuse(f"{store_as}-{len(plans)}", key, dict[str, PlanResult], score)


def scored(service: Service, plans: Mapping[str, Plan], sizes: Sizes) -> dict[str, PlanResult]:
    """Each plan's results against the first, from so much simulation."""
    system, placements = service.sites.place(list(plans.values()))
    scores = score_plans(
        system,
        placements,
        service.metrics,
        sizes,
        service.refits,
        seed=service.seed_for("confirm"),
        workers=service.workers,
    )
    return {
        name: _result(service, plan, found)
        for (name, plan), found in zip(plans.items(), scores, strict=True)
    }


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


def move_curve(
    service: Service, fewer: Sequence[PlanResult], found: PlanResult
) -> tuple[MoveStep, ...]:
    """The best plan for each number of moves, without those that fewer moves can match."""
    gain = service.metrics.goal.gain
    steps = improving_steps([None if p.objective is None else gain(p.objective) for p in fewer])
    return tuple(
        MoveStep(
            moves=sum(change.kind == "move" for change in plan.changes),
            objective=plan.objective,
            objective_change=plan.objective_change,
            objective_change_ci=plan.objective_change_ci,
            objective_change_range=plan.objective_change_range,
            p90=plan.p90,
            changes=plan.changes,
        )
        for plan in (*(fewer[step] for step in steps), found)
    )


def overload_warnings(plans: Mapping[str, PlanResult], names: Sequence[str]) -> tuple[str, ...]:
    """A warning if any of the named plans cannot keep up with its calls."""
    swamped = [
        "today's plan" if name == "current" else f"the {name} plan"
        for name in names
        if plans[name].overloaded and plans[name].stations
    ]
    return (OVERLOADED.format(plan=" and ".join(swamped)),) if swamped else ()


def _result(service: Service, plan: Plan, score: Score) -> PlanResult:
    years, p90, objective, survivors = score.years, score.p90, score.objective, score.survivors
    groups = {
        grouping: tuple(
            GroupRow(
                name=name,
                p90=figure.p90.mean,
                p90_ci=figure.p90.interval,
                change=figure.p90.change,
                change_ci=figure.p90.change_interval,
                change_range=figure.p90.change_range,
                mean=figure.mean.mean,
                mean_change=figure.mean.change,
                mean_change_ci=figure.mean.change_interval,
                mean_change_range=figure.mean.change_range,
            )
            for name, figure in figures.items()
            if figure.p90.mean is not None
        )
        for grouping, figures in score.groups.items()
    }
    standards = tuple(
        StandardRow(
            priority=kind.name,
            minutes=kind.standard,
            target=kind.target,
            share=share.mean,
            share_ci=share.interval,
            change=share.change,
            change_ci=share.change_interval,
            change_range=share.change_range,
        )
        for kind in service.study.priorities
        if kind.standard and (share := score.standards.get(kind.name))
    )
    targets = tuple(
        TargetRow(
            name=target.name,
            minutes=target.late.parameter,
            target=target.share,
            share=share.mean,
            share_range=share.interval,
        )
        for target, share in zip(service.metrics.targets, score.targets, strict=True)
        if target.has_calls(service.system.demand.district)
    )
    posted = bool(service.study.posting and plan.posting)
    return PlanResult(
        **dict(PlanFigures.of(plan, years, posted)),
        changes=change_rows(service, plan),
        p90=p90.mean,
        p90_ci=p90.interval,
        change=p90.change,
        change_ci=p90.change_interval,
        change_range=p90.change_range,
        objective=objective.mean,
        objective_ci=objective.interval,
        objective_change=objective.change,
        objective_change_ci=objective.change_interval,
        objective_change_range=objective.change_range,
        survivors=survivors.mean,
        survivors_ci=survivors.interval,
        survivors_change=survivors.change,
        survivors_change_ci=survivors.change_interval,
        survivors_change_range=survivors.change_range,
        calls_per_year=score.calls_per_year,
        groups=groups,
        standards=standards,
        targets=targets,
        new_posting=posted and service.postings.is_new,
        extra_cost=service.prices.extra(plan) if service.prices else None,
    )
