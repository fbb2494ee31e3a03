"""Warnings of overload, long waits and callers who give up, whatever the objective shows."""

from collections.abc import Iterator, Mapping, Sequence

from ambusite.phrases import listed
from ambusite.results.plans import (
    PlanFigures,
    PlanResult,
    QueueRow,
)
from optimize.decision import LONG_WAITS, MANY_LOST


def work_name(queue: QueueRow) -> str:
    """A queue's calls, like "background jobs for BLS units"."""
    noun = "background jobs" if queue.background else "calls"
    types = " or ".join(filter(None, [queue.vehicle, queue.otherwise]))
    return f"{noun} for {types} units" if queue.vehicle else noun


def strain_warnings(plans: Mapping[str, PlanFigures]) -> tuple[str, ...]:
    """The warnings on some plans, each of which is named as in "under today's plan"."""
    plans = {name: plan for name, plan in plans.items() if plan.stations}
    swamped = {name: plan for name, plan in plans.items() if plan.overloaded}
    said: dict[str, list[str]] = {}
    for name, plan in plans.items():
        for fault in _faults(plan):
            said.setdefault(fault, []).append(name)
    warnings = [f"Under {listed(names)}, {fault}" for fault, names in said.items()]
    if not swamped:
        return tuple(warnings)
    queues = [queue for plan in swamped.values() for queue in plan.queues]
    piling = list(dict.fromkeys(work_name(queue) for queue in queues if queue.overloaded))
    which = f" of {listed(piling)}" if piling and not all(q.overloaded for q in queues) else ""
    return (
        f"Demand exceeds the fleet under {listed(list(swamped))}: the queue{which} grows without "
        "bound, so response times would depend only on how long the simulation ran, and none is "
        "given. Check the units, shifts and call rate.",
        *warnings,
    )


def _faults(plan: PlanFigures) -> Iterator[str]:
    for queue in plan.queues:
        if queue.share_lost >= MANY_LOST:
            yield (
                f"{queue.share_lost:.0%} of {work_name(queue)} get no unit, because the callers "
                "give up or are turned away. Those who give up count as the slowest responses."
            )
        if (wait := queue.mean_wait or 0) >= LONG_WAITS[queue.background]:
            length = f"{wait:.0f} min" if wait < 120 else f"{wait / 60:,.1f} hours"
            yield (
                f"{work_name(queue)} wait {length} on average for a unit. Such waits call for "
                "more units, or other hours, before other sites."
            )


def plan_warnings(
    plans: Mapping[str, PlanResult], names: Sequence[str], scenario: str | None = None
) -> tuple[str, ...]:
    """The warnings on how the named plans cope with their work."""
    labels = {"current": "today's plan", "recommended": "the recommended plan"}
    where = f' in "{scenario}"' * bool(scenario)
    return strain_warnings(
        {
            labels.get(name, f"the plan {name}") + where: plans[name]
            for name in names
            if name == "current" or plans[name].differs
        }
    )
