"""Independent checks on a plan: theory, the other engine, unseen places and a changed world."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ambusite.fitted import Service
from ambusite.stages.context import Context
from ambusite.stages.goal import Goal, survivors
from ambusite.stages.simulation import stream_for
from ambusite.storage.files import Json, plain
from sim.arrays import Floats
from sim.engines.compiled import run_compiled
from sim.engines.objective import Objective
from sim.errors import InputError
from sim.placement import Placement
from sim.system import System
from validation.comparison import gain_on_places
from validation.hypercube.check import periods_of, predict
from validation.hypercube.exact import count_states
from validation.sensitivity import StressTest

_EXACT_WITHIN_STATES = 30_000


def ignored_features(service: Service) -> list[str]:
    """What the simulation has and the analytical models do not."""
    study = service.inputs.study
    features = {
        "priorities": len(study.priorities) > 1,
        "shifts": study.shifts or study.operations.fit_shifts,
        "turnout by station": study.operations.fit_turnout
        or np.isfinite(service.inputs.stations.turnout).any(),
        "dispatch on the way back": study.hospitals,
        "vehicle types": len(study.vehicles) > 1,
        "places that shift with time or kind of call": service.demand.profiles is not None,
        "dispatch by district": study.operations.dispatch != "nearest",
        "the limit on districts": study.plan.district_limit is not None,
    }
    return [name for name, used in features.items() if used]


def hypercube(
    context: Context,
    system: System,
    plans: Mapping[str, Placement],
    calls_per_year: float,
    exact: bool = True,
) -> Json:
    """For each plan, the approximate model's figures and, for a small fleet, the exact one's."""
    study, small = context.study, system.coarse(1500)
    periods, goal = (
        periods_of(small, context.seed_for("hypercube")),
        survivors(study, calls_per_year),
    )

    def figures(plan: Placement, exact: bool) -> Json | None:
        try:
            found = predict(small, plan, periods, study.plan.standard, goal.objective, True, exact)
        except InputError:  # The model has no steady state at the busiest time of day.
            return None
        return {**plain(found), "survivors": goal.offset * found.survival}

    def both(plan: Placement) -> Json:
        small_enough = exact and count_states(np.array(plan.units)) <= _EXACT_WITHIN_STATES
        return {
            "approximate": figures(plan, False),
            "exact": figures(plan, True) if small_enough else None,
        }

    return dict(
        zip(plans, context.workers.map(both, list(plans.values()), "Hypercube model"), strict=True)
    )


def held_out_gain(
    context: Context, system: System, held_out: Floats, plan: Placement, goal: Goal, trials: int
) -> Json:
    """The interval includes the luck of which incidents were held out."""
    seed = context.seed_for("held out")
    changes = goal.scale * gain_on_places(
        system,
        held_out,
        context.service.current,
        plan,
        goal.objective,
        trials,
        seed,
        context.workers,
    )
    half = 1.96 * changes.std(ddof=1)
    return {
        "incidents": round(held_out.sum()),
        "change": changes.mean(),
        "change_ci": [changes.mean() - half, changes.mean() + half],
    }


def replay(context: Context, system: System, plans: Mapping[str, Placement]) -> Json | None:
    """Each plan's 90th percentile on the log's own calls."""
    if context.service.evidence is None:
        return None
    stream = stream_for(context, system, 0, replay=True)
    return {
        name: Objective()(stream, run_compiled(system, plan, stream).response)
        for name, plan in plans.items()
    }


def sensitivity(
    context: Context, system: System, plan: Placement, goal: Goal, trials: int
) -> list[Json]:
    service, workers, seed = context.service, context.workers, context.seed_for("sensitivity")
    # Only the sites in use, so that each trial's matrix is small.
    used = np.union1d(np.arange(len(service.today.sites)), plan.sites)
    small = replace(system, sites=system.sites[used], travel=system.travel[used])
    route = service.inputs.router.towards(system.demand.xy)
    rivalry = StressTest(
        small,
        service.current,
        Placement.of(np.searchsorted(used, plan.sites), plan.units),
        goal.objective,
        route,
    )
    results = [rivalry.shifted(trials, seed, workers), rivalry.redrawn(trials, seed, workers)]
    results += [
        rivalry.grown(factor, trials, seed, workers) for factor in context.study.search.growth
    ]
    return [
        plain(result) | {"changes": goal.scale * np.array(result.changes)} for result in results
    ]
