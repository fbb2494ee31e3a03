"""Every plan's figures, from fresh simulated years that all plans share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sim.arrays import Floats
from sim.engines.drawing import days_holding
from sim.engines.objective import Objective, OwnObjective, Standard
from sim.engines.streams import Focus
from sim.intervals import Paired, paired
from sim.model.calendar import AREAS, BANDS, YEAR, band_of
from sim.plans.placement import Placement
from sim.system import System
from sim.workers import Workers
from validation.comparison import Grouping, Measuring, Replications, compare
from validation.goals import Goal, survivors_goal
from validation.ranges import Doubt, Refits, level_range, with_range

MEDIAN = Objective("percentile", 50)


@dataclass(frozen=True)
class MeasuredPriority:
    """A priority that is not background work, and the minutes of its standard if it has one."""

    number: int
    name: str
    standard: float | None


@dataclass(frozen=True, kw_only=True)
class Metrics:
    """What a study judges plans by, and the groups of calls that it reports on."""

    goal: Goal
    survival: str
    cardiac_arrest_share: float
    standard: float
    priorities: tuple[MeasuredPriority, ...]
    vehicles: tuple[str, ...]
    districts: tuple[str, ...]
    targets: tuple[Standard, ...] = ()

    @property
    def survivors(self) -> Goal:
        """Survivors of cardiac arrest, whose table is worked out when it is first needed."""
        return survivors_goal(self.survival, self.cardiac_arrest_share)


@dataclass(frozen=True)
class Sizes:
    """How many years confirm a plan, and how many variants of how many calls give its range.

    For a first look, runs of about so many `calls` stand in for the years.
    """

    replications: int
    refits: int
    calls_a_refit: int
    calls: int | None = None


@dataclass(frozen=True)
class GroupScore:
    """The response times of one group of calls."""

    p90: Paired
    mean: Paired


@dataclass(frozen=True, kw_only=True)
class Score:
    """A plan's years, and its figures beside those of today's plan.

    `groups` holds each group of each grouping, and `standards` each
    priority's share of calls within its standard. `targets` has the share that is reached of
    each target's calls, with the range of its level as the interval.
    """

    years: Replications
    calls_per_year: float
    p90: Paired
    objective: Paired
    survivors: Paired
    groups: Mapping[str, Mapping[str, GroupScore]]
    standards: Mapping[str, Paired]
    targets: tuple[Paired, ...]


def score_plans(
    system: System,
    plans: Sequence[Placement],
    metrics: Metrics,
    sizes: Sizes,
    refits: Refits,
    *,
    seed: np.random.SeedSequence,
    workers: Workers,
) -> list[Score]:
    """Score plans against the first of them, which is today's."""
    distinct, measuring = list(dict.fromkeys(plans)), _measuring(system, metrics)
    label = "Confirming on fresh calls"
    runs = compare(
        system,
        distinct,
        measuring,
        sizes.replications,
        seed,
        workers,
        label=label,
        calls=sizes.calls,
    )
    runs_a_year = len(YEAR) / len(days_holding(system, sizes.calls)) if sizes.calls else 1
    calls = runs[0].mean("calls") * runs_a_year
    doubts: list[Doubt | None] = [None]
    if len(distinct) > 1 or metrics.targets:
        doubts = refits.doubts(
            system, distinct, measuring, sizes.refits, sizes.calls_a_refit, workers
        )
    scores = [
        _score(years, runs[0], doubt, metrics, measuring, calls)
        for years, doubt in zip(runs, doubts, strict=True)
    ]
    return [scores[distinct.index(plan)] for plan in plans]


def beside(
    years: Replications,
    today: Replications,
    figure: Callable[[Replications], Floats],
    doubt: Doubt | None = None,
) -> Paired:
    """A plan's figure beside today's. An overloaded plan has none, and so gives no change."""
    values, base = figure(years), figure(today)
    known = np.isfinite(values + (0 if today.overloaded else base)) & (not years.overloaded)
    found = paired(values[known], None if today.overloaded else base[known])
    if doubt is None:
        return with_range(found, None, 0)
    return with_range(found, figure(doubt.plan) - figure(doubt.base), doubt.reach)


def _measuring(system: System, metrics: Metrics) -> Measuring:
    def reached(target: Standard) -> OwnObjective:
        return OwnObjective(lambda _, calls, got: 1 - target.missed(district, calls, got.response))

    objectives: dict[str, Objective | OwnObjective] = {
        "goal": metrics.goal.objective,
        "deaths": metrics.survivors.objective,
        "median": MEDIAN,
        **{f"target:{n}": reached(target) for n, target in enumerate(metrics.targets)},
    }
    for kind in metrics.priorities:
        focus = Focus(None, (kind.number,))
        objectives[f"priority:{kind.name}"] = Objective(focus=focus)
        objectives[f"mean of priority:{kind.name}"] = Objective("mean", focus=focus)
        if kind.standard:
            objectives[f"late:{kind.name}"] = Objective("late", kind.standard, focus=focus)
    for number, name in enumerate(metrics.vehicles if len(metrics.vehicles) > 1 else ()):
        objectives[f"vehicle:{name}"] = Objective(focus=Focus(number))
        objectives[f"mean of vehicle:{name}"] = Objective("mean", focus=Focus(number))
    area, district = system.demand.city.astype(np.int8), system.demand.district
    groupings = {
        "area": Grouping(AREAS, lambda stream: area[stream.point]),
        "district": Grouping(metrics.districts, lambda stream: district[stream.point]),
        "time_of_day": Grouping(BANDS, lambda stream: band_of(stream.ready - stream.handling)),
    }
    return Measuring(metrics.standard, objectives, groupings)


def _score(
    years: Replications,
    today: Replications,
    doubt: Doubt | None,
    metrics: Metrics,
    measuring: Measuring,
    calls: float,
) -> Score:
    def of(key: str) -> Paired:
        return beside(years, today, lambda runs: runs.values(key), doubt)

    def of_goal(goal: Goal, key: str) -> Paired:
        return beside(years, today, lambda runs: goal.shown(runs.values(key), calls), doubt)

    def of_group(key: str, row: int, figure: int) -> Paired:
        return beside(years, today, lambda runs: runs.groups[key][row, figure], doubt)

    def of_target(key: str) -> Paired:
        levels, reach = (doubt.plan.values(key), doubt.reach) if doubt else (None, 0)
        return replace(of(key), interval=level_range(of(key), levels, reach))

    groups = {
        key: {
            name: GroupScore(of_group(key, row, 0), of_group(key, row, 1))
            for row, name in enumerate(grouping.names)
        }
        for key, grouping in measuring.groupings.items()
    }
    standards = {}
    for key in years.objectives:
        kind, _, name = key.partition(":")
        if kind == "late":
            standards[name] = of_goal(replace(metrics.goal, unit="share"), key)
        elif kind in ("priority", "vehicle"):
            groups.setdefault(kind, {})[name] = GroupScore(of(key), of(f"mean of {key}"))
    return Score(
        years=years,
        calls_per_year=calls,
        p90=of("p90"),
        objective=of_goal(metrics.goal, "goal"),
        survivors=of_goal(metrics.survivors, "deaths"),
        groups=groups,
        standards=standards,
        targets=tuple(of_target(f"target:{n}") for n in range(len(metrics.targets))),
    )
