"""Simulated plans as data frames, a row for each plan. What is unknown is NaN."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from sim.arrays import Floats
from validation.comparison import Replications
from validation.estimate import Estimate
from validation.metrics import Goal
from validation.uncertainty import RefitRuns, beside

_MEANS = ("p90", "mean", "within_standard", "share_waiting", "mean_wait")
_CHANGES = ("change", "change_ci_low", "change_ci_high", "change_range_low", "change_range_high")


def evaluation_table(
    names: Sequence[Hashable], runs: Sequence[Replications], goal: Goal | None, posted: bool
) -> pd.DataFrame:
    """Each plan's means over its replications. Without a goal, the objective is shown as it is."""
    index = pd.Index(list(names), name="plan")
    if not runs:
        return pd.DataFrame(
            index=index, columns=[*_MEANS, "objective", "utilisation", "overloaded"]
        )

    def values(name: str) -> Floats:
        return np.array([[getattr(one, name) for one in years.measures] for years in runs])

    objective = (
        np.array([_objective(years) for years in runs]) if runs[0].objectives else values("p90")
    )
    table = pd.DataFrame({name: values(name).mean(axis=1) for name in _MEANS}, index)
    table["objective"] = _shown(objective, runs[0], goal).mean(axis=1)
    overloaded = np.array([years.overloaded for years in runs])
    table.loc[overloaded] = np.nan
    table = table.assign(utilisation=values("utilisation").mean(axis=1), overloaded=overloaded)
    if (outside := values("share_outside").mean(axis=1)).any():
        table["share_outside"] = outside
    return table.assign(**_moves(runs)) if posted else table


def comparison_table(
    names: Sequence[Hashable],
    runs: Sequence[Replications],
    base: Replications,
    refits: Sequence[RefitRuns | None],
    goal: Goal | None,
    posted: bool,
) -> pd.DataFrame:
    """Each plan's 90th percentile and objective, with their paired changes from the base's."""

    def cells(figure: Estimate) -> list[float | None]:
        bounds = (
            x
            for pair in (figure.change_interval, figure.change_range)
            for x in pair or (None, None)
        )
        return [figure.value, figure.change, *bounds]

    def row(years: Replications, refitted: RefitRuns | None) -> list[float | None]:
        p90 = beside(years, base, lambda part: part.values("p90"), refitted, True)
        own = beside(
            years,
            base,
            lambda part: _shown(_objective(part), base, goal),
            refitted,
            bool(goal and goal.unit == "minutes"),
        )
        return cells(p90) + cells(own)

    columns = ["p90", *_CHANGES, "objective", *(f"objective_{name}" for name in _CHANGES)]
    table = pd.DataFrame(map(row, runs, refits), pd.Index(list(names), name="plan"), columns, float)
    table = table.assign(overloaded=[years.overloaded for years in runs])
    return table.assign(**_moves(runs)) if posted else table


def _moves(runs: Sequence[Replications]) -> dict[str, list[float]]:
    columns = {"moves_a_day": "moves", "move_km_a_day": "move_km"}
    return {column: [years.mean(name) for years in runs] for column, name in columns.items()}


def _shown(values: Floats, years: Replications, goal: Goal | None) -> Floats:
    return goal.shown(values, years.mean("calls")) if goal else values


def _objective(years: Replications) -> Floats:
    """The objective "goal", which is the 90th percentile unless it was measured apart."""
    return years.values("goal" if years.objectives else "p90")
