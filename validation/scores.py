"""Every plan's figures, from fresh simulated years that all plans share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats
from sim.compute import Workers
from sim.engines.objective import Objective
from sim.engines.streams import Focus
from sim.intervals import Paired, paired
from sim.model.calendar import AREAS, BANDS, band_of
from sim.placement import Placement
from sim.system import System
from validation.comparison import Grouping, Measuring, Replications, compare
from validation.goals import Goal

MEDIAN = Objective("percentile", 50)


@dataclass(frozen=True)
class MeasuredPriority:
    """A priority that is not background work, and the minutes of its standard if it has one."""

    number: int
    name: str
    standard: float | None


@dataclass(frozen=True, kw_only=True)
class Yardsticks:
    """What a study judges plans by, and the groups of calls that it reports on."""

    goal: Goal
    survivors: Goal
    standard: float
    priorities: tuple[MeasuredPriority, ...]
    vehicles: tuple[str, ...]
    districts: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Score:
    """A plan's years, and its figures beside those of today's plan.

    `groups` holds the 90th percentile of each group of each grouping, and `standards` each
    priority's share of calls within its standard.
    """

    years: Replications
    calls_per_year: float
    p90: Paired
    objective: Paired
    survivors: Paired
    groups: Mapping[str, Mapping[str, Paired]]
    standards: Mapping[str, Paired]


def score_plans(
    system: System,
    plans: Sequence[Placement],
    yardsticks: Yardsticks,
    replications: int,
    seed: np.random.SeedSequence,
    workers: Workers,
) -> list[Score]:
    """Score plans against the first of them, which is today's."""
    distinct, measuring = list(dict.fromkeys(plans)), _measuring(system, yardsticks)
    runs = compare(
        system, distinct, measuring, replications, seed, workers, label="Confirming on fresh calls"
    )
    return [_score(runs[distinct.index(plan)], runs[0], yardsticks, measuring) for plan in plans]


def beside(years: Replications, values: Floats, today: Replications, base: Floats) -> Paired:
    """A plan's values beside today's. An overloaded plan has no figure, and so gives no change."""
    known = np.isfinite(values + base) & (not years.overloaded)
    return paired(values[known], None if today.overloaded else base[known])


def _measuring(system: System, yardsticks: Yardsticks) -> Measuring:
    objectives = {"goal": yardsticks.goal.objective, "deaths": yardsticks.survivors.objective}
    objectives["median"] = MEDIAN
    for kind in yardsticks.priorities:
        focus = Focus(None, (kind.number,))
        objectives[f"priority:{kind.name}"] = Objective(focus=focus)
        if kind.standard:
            objectives[f"late:{kind.name}"] = Objective("late", kind.standard, focus=focus)
    for number, name in enumerate(yardsticks.vehicles if len(yardsticks.vehicles) > 1 else ()):
        objectives[f"vehicle:{name}"] = Objective(focus=Focus(number))
    area, district = system.demand.city.astype(np.int8), system.demand.district
    groupings = {
        "area": Grouping(AREAS, lambda stream: area[stream.point]),
        "district": Grouping(yardsticks.districts, lambda stream: district[stream.point]),
        "time_of_day": Grouping(BANDS, lambda stream: band_of(stream.ready - stream.handling)),
    }
    return Measuring(yardsticks.standard, objectives, groupings)


def _score(
    years: Replications, today: Replications, yardsticks: Yardsticks, measuring: Measuring
) -> Score:
    calls = today.mean("calls")

    def of_goal(goal: Goal, key: str) -> Paired:
        own, base = (goal.shown(runs.objectives[key], calls) for runs in (years, today))
        return beside(years, own, today, base)

    groups = {
        key: {
            name: beside(years, years.groups[key][row], today, today.groups[key][row])
            for row, name in enumerate(grouping.names)
        }
        for key, grouping in measuring.groupings.items()
    }
    standards = {}
    for key, own in years.objectives.items():
        (kind, _, name), base = key.partition(":"), today.objectives[key]
        if kind == "late":
            standards[name] = beside(years, 1 - own, today, 1 - base)
        elif name:
            groups.setdefault(kind, {})[name] = beside(years, own, today, base)
    return Score(
        years=years,
        calls_per_year=calls,
        p90=beside(years, years.values("p90"), today, today.values("p90")),
        objective=of_goal(yardsticks.goal, "goal"),
        survivors=of_goal(yardsticks.survivors, "deaths"),
        groups=groups,
        standards=standards,
    )
