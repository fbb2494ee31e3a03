"""The number of units: the fewest that meet a target, or what a budget buys."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ambusite.results.plans import PlanResult
from ambusite.service.service import Service
from ambusite.stages.corrections import Confirmer
from ambusite.stages.effort import Effort
from ambusite.stages.search.problem import Problem
from ambusite.stages.search.rules import most_added
from optimize.formula import QuickFormula
from optimize.sizing import NEAR_ENOUGH, Sizer, fewest_that_meet, fleet_curve, within_budget
from sim.arrays import Floats
from sim.plans.placement import Placement

Status = Literal["met", "likely", "out_of_reach", "limited"]


@dataclass(frozen=True)
class FleetSizes:
    """Plans for ever larger fleets, and the position of the `chosen` one.

    A target has its `status`, and the plan with `ample` units.
    """

    plans: tuple[Placement, ...]
    chosen: int
    status: Status | None = None
    ample: Placement | None = None


def fleet_sizes(
    service: Service, problem: Problem, start: Placement, confirmer: Confirmer, effort: Effort
) -> FleetSizes | None:
    """Vary the size of the fleet from that of `start`, if the question leaves it open."""
    task, seed, most = problem.posted, service.seed_for("sizes"), most_added(service)
    if not (most or service.study.target):
        return None

    def search() -> FleetSizes:
        streams = task.scorer.streams(seed, effort.budget.streams)
        formula = QuickFormula.of(task, start, streams[0])
        sizer = Sizer(task, formula, streams, effort.budget.kicks, seed, service.workers)
        service.workers.report("Sizing the fleet", 0, 1)
        if service.study.target:
            sizes = _for_target(service, sizer, start, confirmer)
        else:
            plans, chosen = within_budget(sizer, start, most)
            sizes = FleetSizes(tuple(plans), chosen)
        service.workers.report("Sizing the fleet", 1, 1)
        return sizes

    key = service.key, service.seed, start, effort
    return service.cache.reuse("sizes", key, FleetSizes, search)


def _for_target(
    service: Service, sizer: Sizer, start: Placement, confirmer: Confirmer
) -> FleetSizes:
    """The fewest units that surely meet the target; or else that are likely to; or else that come
    as near to it as any fleet can."""
    district, limit = service.system.demand.district, service.study.plan.district_limit
    targets = [target for target in service.metrics.targets if target.has_calls(district)]

    def results(plans: Sequence[Placement]) -> list[PlanResult]:
        named = {f"size {number}": plan for number, plan in enumerate(plans)}
        return list(confirmer.named(named, "sizes").values())[1:]

    def shares(plan: PlanResult) -> Floats:
        return np.array([row.share or 0 for row in plan.targets])

    ample = sizer.ample(start, targets)
    (ceiling,), wanted = results([ample]), np.array([target.share for target in targets])
    doubt = shares(ceiling) - [(row.share_range or (0, 0))[0] for row in ceiling.targets]
    most = sizer.shares(ample, targets) - NEAR_ENOUGH / 2
    enough = np.minimum(wanted + 2 * doubt + 2 * NEAR_ENOUGH, most)
    plans = fleet_curve(sizer, start, targets, enough, 3 * sum(ample.units))

    near = np.minimum(wanted, shares(ceiling) - NEAR_ENOUGH)
    tests: dict[Status, Callable[[PlanResult], bool]] = {
        "met": lambda plan: all(row.surely_met for row in plan.targets),
        "likely": lambda plan: bool((shares(plan) >= wanted).all()),
        "out_of_reach": lambda plan: bool((shares(plan) >= near).all()),
    }

    def allowed(plan: PlanResult) -> bool:
        return limit is None or all((row.change or 0) <= limit for row in plan.groups["district"])

    reachable = tests["likely"](ceiling)
    for status, test in tests.items():

        def meet(
            some: Sequence[Placement], test: Callable[[PlanResult], bool] = test
        ) -> list[bool]:
            return [test(plan) and allowed(plan) for plan in results(some)]

        possible = test(ceiling) and not (reachable and status == "out_of_reach")
        if possible and (found := fewest_that_meet(sizer, plans, meet)):
            return FleetSizes(tuple(found[0]), found[1], status, ample)
    return FleetSizes(tuple(plans), len(plans) - 1, "limited", ample)
