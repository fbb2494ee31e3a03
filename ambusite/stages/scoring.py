"""Every plan's figures, from fresh simulated years that all plans share."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ambusite.stages.context import Context
from ambusite.stages.goal import Goal, goal_of, survivors
from ambusite.stages.layouts import Layout
from ambusite.storage.files import Json, plain
from ambusite.study.settings import Study
from sim.arrays import Floats, Ints
from sim.engines.objective import Objective
from sim.engines.streams import CallStream, Focus
from sim.intervals import estimate
from sim.model.calendar import AREAS, BANDS, band_of
from sim.system import System
from validation.comparison import Grouping, Replications, compare

OVERLOADED = (
    "Demand exceeds the fleet under {plan}: the queue grows without bound, so response times would "
    "depend only on how long the simulation ran, and none is given. Check the units, shifts and "
    "call rate."
)
MEANS = ("median", "mean", "within_standard", "share_waiting", "mean_wait")


def score_plans(
    context: Context, system: System, layouts: Mapping[str, Layout], replications: int
) -> Json:
    """The first plan is today's, which the others are compared with."""
    study = context.study
    objectives = {
        "goal": goal_of(study, 1).objective,
        "deaths": survivors(study, 1).objective,
    } | _kinds(study)
    groupings = _groupings(context, system)

    def score() -> Json:
        plans = list(dict.fromkeys(layout.plan for layout in layouts.values()))
        counted = {name: (grouping, len(labels)) for name, (grouping, labels) in groupings.items()}
        runs = compare(
            system,
            plans,
            replications,
            context.seed_for("confirm"),
            study.plan.standard,
            objectives,
            counted,
            context.workers,
            "Confirming on fresh calls",
        )
        labels = {name: names for name, (_, names) in groupings.items()}
        return {
            name: _figures(study, layout, runs[plans.index(layout.plan)], runs[0], labels)
            for name, layout in layouts.items()
        }

    key = context.key, context.seed, system.sites, plain(layouts), replications
    scored: Json = context.workspace.json(f"scores-{len(layouts)}", key, score)
    return scored


def paired(values: Floats, today: Floats | None, name: str, change: str) -> Json:
    """A mean with its 95% interval, and the same for its change from today's on the same calls."""
    mean, *interval = estimate(values) if len(values) else (None, None, None)
    difference, *bounds = (
        estimate(values - today) if len(values) and today is not None else (None, None, None)
    )
    return {
        name: mean,
        f"{name}_ci": None if mean is None else interval,
        change: difference,
        f"{change}_ci": None if difference is None else bounds,
    }


def is_overloaded(runs: Replications) -> bool:
    return bool(np.mean([measures.overloaded for measures in runs.measures]) >= 0.5)


def _figures(
    study: Study,
    layout: Layout,
    runs: Replications,
    today: Replications,
    labels: Mapping[str, tuple[str, ...]],
) -> Json:
    calls, overloaded = float(today.values("calls").mean()), is_overloaded(runs)

    def figure(own: Floats, base: Floats, name: str = "p90", change: str = "change") -> Json:
        known = np.isfinite(own + base) & (not overloaded)
        return paired(own[known], None if is_overloaded(today) else base[known], name, change)

    def of_goal(goal: Goal, key: str, name: str) -> Json:
        return figure(
            goal.shown(runs.objectives[key]),
            goal.shown(today.objectives[key]),
            name,
            f"{name}_change",
        )

    groups = {
        grouping: [
            {"name": name, **figure(runs.groups[grouping][n], today.groups[grouping][n])}
            for n, name in enumerate(names)
        ]
        for grouping, names in labels.items()
    }
    for key in (key for key in runs.objectives if key.startswith(("priority:", "vehicle:"))):
        grouping, name = key.split(":", 1)
        groups.setdefault(grouping, []).append(
            {"name": name, **figure(runs.objectives[key], today.objectives[key])}
        )
    standards = [
        {"priority": kind.name, "minutes": kind.standard, "target": kind.target}
        | figure(
            1 - runs.objectives[f"late:{kind.name}"],
            1 - today.objectives[f"late:{kind.name}"],
            "share",
        )
        for kind in study.priorities
        if kind.standard and not kind.background
    ]
    staffed = np.array(layout.plan.units) > 0
    return {
        "stations": layout.stations,
        "changes": layout.changes,
        "overloaded": overloaded,
        **figure(runs.values("p90"), today.values("p90")),
        **of_goal(goal_of(study, calls), "goal", "objective"),
        **of_goal(survivors(study, calls), "deaths", "survivors"),
        **{name: None if overloaded else runs.values(name).mean() for name in MEANS},
        "calls_per_year": calls,
        "utilisation": runs.values("utilisation").mean(),
        "busy_fraction": runs.values("busy_fraction").mean(axis=0)[staffed],
        "groups": {
            name: [row for row in rows if row["p90"] is not None] for name, rows in groups.items()
        },
        "standards": standards,
    }


def _kinds(study: Study) -> dict[str, Objective]:
    """The 90th percentile of each priority and vehicle type, and each priority's standard."""
    objectives = {}
    for number, kind in enumerate(study.priorities):
        if not kind.background:
            objectives[f"priority:{kind.name}"] = Objective(focus=Focus(None, (number,)))
            objectives[f"late:{kind.name}"] = replace(
                objectives[f"priority:{kind.name}"], kind="late", parameter=kind.standard or 0
            )
    for number, name in enumerate(study.vehicle_names if len(study.vehicles) > 1 else ()):
        objectives[f"vehicle:{name}"] = Objective(focus=Focus(number))
    return objectives


def _groupings(context: Context, system: System) -> dict[str, tuple[Grouping, tuple[str, ...]]]:
    def of_points(number: Ints) -> Grouping:
        return lambda stream: number[stream.point]

    def band(stream: CallStream) -> Ints:
        return band_of(stream.ready - stream.handling)

    return {
        "area": (of_points(system.demand.city.astype(np.int8)), AREAS),
        "district": (of_points(system.demand.district), context.service.districts),
        "time_of_day": (band, BANDS),
    }
