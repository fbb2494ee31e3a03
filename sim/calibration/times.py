"""Fitting the times that make up a call: the gaps between calls, and the delays.

Each delay has a gamma for each cell, such as summer mornings, fitted by maximum likelihood. A cell
with under 50 observations is pooled with others, first over the seasons and then over everything. A
recorded zero is a time shorter than the clock's tick, and counts as a third of one.

A call that found busy every unit that was on duty and allowed to go is left out of the fit of call
handling. Its delay includes a wait, and the simulated queue will make that wait again.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from sim.arrays import Bools, Floats, Ints
from sim.calibration.configuration import FitOptions
from sim.calibration.data import FEWEST_IN_A_CELL, CalibrationData
from sim.calibration.durations import Distributions, fit_duration
from sim.calibration.log import CallLog
from sim.errors import InputError
from sim.model.calendar import AREAS, BANDS, SEASONS, weekday_of
from sim.model.distributions import Duration
from sim.model.service import Model
from sim.model.travel import TravelModel

FEWEST_IN_ALL = 20


def fit_model(
    incidents: CalibrationData, travel: TravelModel, job: Duration | None, options: FitOptions
) -> Model:
    """Fit the paper's gaps and delays. `job` is the time on scene, if it had to be inferred."""
    log = incidents.calls
    band, area = (log.band, len(BANDS)), (np.where(log.placed, incidents.city, -1), len(AREAS))

    def fit(name: str, minutes: Floats, *factors: tuple[Ints, int]) -> tuple[Duration, ...]:
        require_observations(name, np.isfinite(minutes), log)
        return fit_cells(minutes, factors, log.tick, options.distributions)

    if options.assumed_scene:
        scene = (job or Duration.assumed(options.assumed_scene),) * len(AREAS)
    else:
        scene = fit("on_scene to clear", log.scene, area)
    weekday = weekday_rates(log) if options.by_time else np.ones(7)
    gaps = log.gap * weekday[log.weekday]
    return Model(
        gaps=fit("the time between calls", gaps, (log.season, len(SEASONS)), band),
        handling=fit("received to assigned", np.where(log.waited, np.nan, log.handling), area),
        turnout=fit("assigned to enroute", incidents.turnout, band),
        travel=travel,
        scene=scene,
        weekday=tuple(weekday.tolist()),
    )


def weekday_rates(log: CallLog) -> Floats:
    """Each weekday's calls over the average; all ones unless four weeks show a difference."""
    days, calls = np.unique(log.day, return_counts=True)
    groups = [calls[1:-1][weekday_of(days[1:-1]) == weekday] for weekday in range(7)]
    if min(map(len, groups)) < 4 or not np.ptp(calls) or _chance_if_alike(groups) >= 0.01:
        return np.ones(7)
    means = np.array([group.mean() for group in groups])
    return np.asarray(means / means.mean())


def _chance_if_alike(groups: list[Ints]) -> float:
    """The p-value of the test of Kruskal and Wallis (1952), with ties."""
    ranks, sizes = pd.Series(np.concatenate(groups)).rank().to_numpy(), [*map(len, groups)]
    sums = np.bincount(np.repeat(np.arange(len(sizes)), sizes), ranks - ranks.mean())
    statistic = (sums**2 / sizes).sum() / max(ranks.var(ddof=1), 1e-12)
    return float(special.chdtrc(len(groups) - 1, statistic))


def fit_cells(
    minutes: Floats, factors: Sequence[tuple[Ints, int]], tick: float, distributions: Distributions
) -> tuple[Duration, ...]:
    """A duration for each combination of levels; a factor is its levels and how many there are.

    A cell with too few observations is pooled over the first factor, then over the next too.
    """

    def rows_at(levels: tuple[int, ...]) -> Bools:
        rows: Bools = np.isfinite(minutes)
        for (level, _), wanted in zip(factors[len(factors) - len(levels) :], levels, strict=True):
            rows &= level == wanted
        return rows

    @cache
    def fit(levels: tuple[int, ...]) -> Duration:
        return fit_duration(minutes[rows_at(levels)], tick, distributions)

    # A function that called itself would keep the log's arrays until a search for cycles.
    def cell(levels: tuple[int, ...]) -> Duration:
        wider = levels
        while wider and rows_at(wider).sum() < FEWEST_IN_A_CELL:
            wider = wider[1:]
        return fit(levels) if wider == levels else replace(fit(wider), pooled=True)

    return tuple(cell(levels) for levels in np.ndindex(*(count for _, count in factors)))


def require_observations(name: str, rows: Bools, log: CallLog) -> None:
    """Refuse to fit a part of the model that too few of the log's rows give."""
    usable, incidents = int(rows.sum()), int(log.first.sum())
    if usable < FEWEST_IN_ALL:
        raise InputError(
            f"Only {usable} of {incidents} incidents give {name}, and a fit needs "
            f"{FEWEST_IN_ALL}. Check [calls.columns] and [calls] keep, or use a longer log."
        )
