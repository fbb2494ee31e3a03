"""Simulated plans as data frames, a row for each plan. What is unknown is NaN."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from sim.arrays import Floats
from sim.intervals import Paired
from validation.comparison import Replications
from validation.goals import Goal
from validation.scores import beside

_MEANS = ("p90", "median", "mean", "within_standard", "share_waiting", "mean_wait")
_CHANGES = ("change", "change_ci_low", "change_ci_high")


def evaluation_table(
    names: Sequence[Hashable], runs: Sequence[Replications], goal: Goal | None
) -> pd.DataFrame:
    """Each plan's means over its replications. Without a goal, the objective is shown as it is."""
    index = pd.Index(list(names), name="plan")
    measures = pd.DataFrame([vars(one) for years in runs for one in years.measures])
    if not runs:
        return pd.DataFrame(
            index=index, columns=[*_MEANS, "objective", "utilisation", "overloaded"]
        )

    def means(name: str) -> Floats:
        return np.asarray(measures[name].to_numpy().reshape(len(runs), -1).mean(axis=1))

    objective = np.array([years.objectives["goal"] for years in runs])
    table = pd.DataFrame({name: means(name) for name in _MEANS}, index)
    table["objective"] = _shown(objective, runs[0], goal).mean(axis=1)
    overloaded = np.array([years.overloaded for years in runs])
    table.loc[overloaded] = np.nan
    return table.assign(utilisation=means("utilisation"), overloaded=overloaded)


def comparison_table(
    names: Sequence[Hashable], runs: Sequence[Replications], base: Replications, goal: Goal | None
) -> pd.DataFrame:
    """Each plan's 90th percentile and objective, with their paired changes from the base's."""

    def cells(figure: Paired) -> list[float | None]:
        return [figure.mean, figure.change, *(figure.change_interval or (None, None))]

    def row(years: Replications) -> list[float | None]:
        own, other = (_shown(part.objectives["goal"], base, goal) for part in (years, base))
        p90 = beside(years, years.values("p90"), base, base.values("p90"))
        return cells(p90) + cells(beside(years, own, base, other))

    columns = ["p90", *_CHANGES, "objective", *(f"objective_{name}" for name in _CHANGES)]
    table = pd.DataFrame(map(row, runs), pd.Index(list(names), name="plan"), columns, float)
    return table.assign(overloaded=[years.overloaded for years in runs])


def _shown(values: Floats, years: Replications, goal: Goal | None) -> Floats:
    return goal.shown(values, years.mean("calls")) if goal else values
