"""Fitting the times that make up a call: the gaps between calls, the delays and the drive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import stats

from sim.arrays import Bools, Floats, Ints
from sim.calibration.durations import Distributions, fit_duration
from sim.calibration.log import CallLog
from sim.calibration.regression import Trips, fit_travel
from sim.errors import InputError
from sim.geo.routing import Routes
from sim.model.calendar import AREAS, BANDS, SEASONS
from sim.model.distributions import Duration
from sim.model.service import Model

FEWEST_IN_A_CELL = 50
FEWEST_IN_ALL = 20


@dataclass(frozen=True)
class FitOptions:
    """How to fit a model.

    `travel_filter` keeps only trips within that factor of their route's time, as the paper does.
    `assumed_scene` is the mean from on scene to clear, for a log that does not record clearing.
    With `by_time`, call rates may differ by weekday, and places by time of day.
    """

    distributions: Distributions = "auto"
    travel_filter: float | None = None
    assumed_scene: float | None = None
    by_time: bool = False


def fit_model(log: CallLog, routes: Routes, city: Bools, options: FitOptions) -> Model:
    """Fit the model to a log with one row for each incident.

    `routes` holds each incident's route from its unit's station, NaN where that is unknown.
    """
    band, season, tick = log.band, log.season, log.tick
    area = np.where(log.placed, city, -1)

    def fit(name: str, minutes: Floats, *factors: tuple[Ints, int]) -> tuple[Duration, ...]:
        _require(name, int(np.isfinite(minutes).sum()), len(log))
        return fit_cells(minutes, factors, tick, options.distributions)

    if options.assumed_scene:
        scene = (Duration.assumed(options.assumed_scene),) * len(AREAS)
    else:
        scene = fit("on_scene to clear", log.scene, (area, len(AREAS)))
    handling = np.where(log.waited, np.nan, log.handling)
    weekday = weekday_rates(log) if options.by_time else np.ones(7)
    gaps = log.gaps * weekday[log.weekday]
    trips = usable_trips(
        log, routes, city, options, log.vehicle == np.bincount(log.vehicle).argmax()
    )
    _require("enroute to on_scene, with a known place and station", len(trips.minutes), len(log))
    return Model(
        gaps=fit("the time between calls", gaps, (season, len(SEASONS)), (band, len(BANDS))),
        handling=fit("received to assigned", handling, (area, len(AREAS))),
        turnout=fit("assigned to enroute", log.turnout, (band, len(BANDS))),
        travel=fit_travel(trips, options.distributions),
        scene=scene,
        weekday=tuple(weekday.tolist()),
    )


def usable_trips(
    log: CallLog, routes: Routes, city: Bools, options: FitOptions, rows: Bools | bool = True
) -> Trips:
    """The timed drives that began at a known station. A zero lasts a third of the clock's tick."""
    usable = rows & np.isfinite(log.travel) & np.isfinite(routes.minutes)
    if (usable & ~log.away).sum() >= FEWEST_IN_A_CELL:
        usable &= ~log.away
    if factor := options.travel_filter:
        usable &= (log.travel <= routes.minutes * factor) & (log.travel >= routes.minutes / factor)
    return Trips(
        np.maximum(log.travel[usable], log.tick / 3),
        routes.take(usable),
        log.band[usable],
        log.season[usable],
        city[usable],
    )


def weekday_rates(log: CallLog) -> Floats:
    """Each weekday's calls over the average; all ones unless four weeks show a difference."""
    days, calls = np.unique(log.day, return_counts=True)
    groups = [calls[1:-1][(days[1:-1] + 3) % 7 == weekday] for weekday in range(7)]
    if min(map(len, groups)) < 4 or not np.ptp(calls) or stats.kruskal(*groups).pvalue >= 0.01:
        return np.ones(7)
    means = np.array([group.mean() for group in groups])
    return np.asarray(means / means.mean())


def fit_cells(
    minutes: Floats, factors: Sequence[tuple[Ints, int]], tick: float, distributions: Distributions
) -> tuple[Duration, ...]:
    """A duration for each combination of levels; a factor is its levels and how many there are.

    A cell with too few observations is pooled over the first factor, then over the next too.
    """

    @cache
    def fit(levels: tuple[int, ...]) -> Duration:
        rows = np.isfinite(minutes)
        for (level, _), wanted in zip(factors[len(factors) - len(levels) :], levels, strict=True):
            rows &= level == wanted
        if levels and rows.sum() < FEWEST_IN_A_CELL:
            return replace(fit(levels[1:]), pooled=True)
        return fit_duration(minutes[rows], tick, distributions)

    return tuple(fit(levels) for levels in np.ndindex(*(count for _, count in factors)))


def _require(name: str, usable: int, incidents: int) -> None:
    if usable < FEWEST_IN_ALL:
        raise InputError(
            f"Only {usable} of {incidents} incidents give {name}, and a fit needs "
            f"{FEWEST_IN_ALL}. Check [calls.columns] and [calls] keep, or use a longer log."
        )
