"""Fitting each priority's and vehicle type's work to a log that has a call for each vehicle."""

from dataclasses import replace

import numpy as np
import scipy  # Loads scipy.stats only if it is used.
from scipy.spatial import KDTree

from sim.arrays import Bools, Floats, Ints
from sim.calibration.configuration import FitOptions
from sim.calibration.data import FEWEST_IN_A_CELL, CalibrationData
from sim.calibration.log import CallLog
from sim.calibration.model_selection import cross_validated
from sim.calibration.regression import refit_error
from sim.calibration.times import FEWEST_IN_ALL, fit_cells
from sim.geo.demand import Demand
from sim.geo.grid import split_cells
from sim.model.calendar import AREAS, BANDS, DAY, PERIODS, hour_of_week, period_of
from sim.model.distributions import Delay
from sim.model.operations import Transport, Work

_SIGNIFICANT = 0.01
_REGIONS = 12
_LEAST_SHIFT = 0.03  # The share of calls that lie elsewhere at their time of day.


def fit_work(
    data: CalibrationData, rows: Bools, options: FitOptions, fallback: Work, hospitals: bool
) -> Work:
    """Fit the work seen on these calls. A part with too few observations is the fallback's."""
    calls, city = data.calls, data.city
    area = np.where(calls.placed, city, -1), len(AREAS)

    def fit(minutes: Floats, *factors: tuple[Ints, int]) -> tuple[Delay, ...]:
        minutes = np.where(rows, minutes, np.nan)
        if np.isfinite(minutes).sum() < FEWEST_IN_ALL:
            return ()
        return fit_cells(minutes, factors, calls.tick, options.distributions)

    travel, trips = fallback.travel, data.trips(data.timed_trips(options, rows))
    if len(trips.minutes) >= FEWEST_IN_A_CELL:
        travel = refit_error(travel, trips, options.distributions)

    scene, transport = calls.scene, None
    if hospitals:
        taken, transport = calls.transported, fallback.transport
        scene = np.where(taken, np.nan, scene)
        share = float(taken[rows].mean()) if rows.sum() >= FEWEST_IN_ALL else None
        parts = [
            fit(np.where(taken, x, np.nan))
            for x in (calls.on_site, calls.handover, calls.transport)
        ]
        if all(parts):
            transport = Transport(0.0, *(part[0] for part in parts))
        if transport and share is not None:
            transport = replace(transport, share=share)
    return Work(
        handling=fit(np.where(calls.waited, np.nan, calls.handling), area) or fallback.handling,
        turnout=fit(data.turnout, (calls.band, len(BANDS))) or fallback.turnout,
        travel=travel,
        scene=fit(scene, area) or fallback.scene,
        transport=transport,
    )


def hourly_shares(log: CallLog, priorities: int) -> Floats:
    """Each priority's share of the incidents in each hour of the week.

    Weekdays are taken together, as are weekend days, and a thin hour leans on its band's shares.
    """
    hours = np.arange(168)
    counts = np.zeros((priorities, 168))
    np.add.at(counts, (log.priority, hour_of_week(log.clock)), 1)
    shares = counts.sum(axis=1, keepdims=True) / counts.sum()
    for group, prior in ((hours // 6 % len(BANDS), 1), (hours % 24 + 24 * (hours >= 120), 20)):
        pooled = counts @ (group[:, None] == group) + prior * shares
        shares = pooled / pooled.sum(axis=0)
    return np.asarray(shares)


def vehicle_needs(calls: CallLog, priority: int, vehicles: int) -> Floats:
    """For each bit mask of vehicle types, the share of a priority's incidents it served."""
    rows = calls.priority == priority
    masks = np.bincount(calls.incident[rows], 1 << calls.vehicle[rows]).astype(np.int64)
    counts = np.bincount(masks[masks > 0], minlength=1 << vehicles)
    return np.asarray(counts / counts.sum())


def seen_profiles(
    demand: Demand, incidents: CalibrationData, priorities: int, by_time: bool
) -> Floats:
    """The demand points' weights for each priority in each period, from placed incidents.

    Weekends get their own places only where a chi-squared test shows them to differ. A period with
    few calls takes its priority's places, and a rare priority takes everyone's.
    """
    log, point = incidents.calls, incidents.point
    period = period_of(log.weekday * DAY + log.clock % DAY)

    def counts(rows: Bools, fewest: int, otherwise: Floats) -> Floats:
        found = np.bincount(point[rows], minlength=len(demand)).astype(float)
        return found if rows.sum() >= fewest else otherwise

    alike = np.arange(PERIODS) % (len(BANDS) if by_time else 1)
    if by_time:
        region = split_cells(demand.xy, demand.weight, _REGIONS)[point]
        if _associated(region[~log.background], period[~log.background] // len(BANDS)):
            alike = np.arange(PERIODS)
    profiles = []
    for own in (log.priority == number for number in range(priorities)):
        usual = counts(own, FEWEST_IN_ALL, demand.weight)
        profiles += [
            counts(own & (alike[period] == group), FEWEST_IN_A_CELL, usual) for group in alike
        ]
    return np.array(profiles)


def advantage_of_places_by_time(incidents: CalibrationData, demand: Demand) -> float:
    """How much better the regions of held-out calls are predicted if each band has its own."""
    rows = incidents.calls.first & incidents.calls.placed & ~incidents.calls.background
    region = split_cells(demand.xy, demand.weight, _REGIONS)[incidents.point[rows]]
    band = incidents.calls.band[rows]

    def ratios(seen: Bools) -> Floats:
        counts = np.zeros((len(BANDS), region.max() + 1))
        np.add.at(counts, (band[seen], region[seen]), 1)
        usual = (counts.sum(axis=0) + 1) / (counts.sum(axis=0) + 1).sum()
        counts += FEWEST_IN_A_CELL * usual
        return np.asarray((counts / counts.sum(axis=1, keepdims=True) / usual)[band, region])

    score = cross_validated(incidents.calls.block[rows], lambda out: np.log(ratios(~out)[out]))
    shifted = np.abs(1 - 1 / ratios(np.ones(len(band), bool))).mean() / 2
    return score if shifted >= _LEAST_SHIFT else min(score, 0.0)


def usual_stations(demand: Demand, xy: Floats, station: Ints) -> Ints:
    """For each demand point, the station that answered most of the 15 calls nearest to it."""
    neighbours = KDTree(xy).query(demand.xy, k=list(range(1, min(15, len(xy)) + 1)))[1]
    return np.asarray(scipy.stats.mode(station[neighbours], axis=1).mode)


def _associated(one: Ints, other: Ints) -> bool:
    table = scipy.stats.contingency.crosstab(one, other).count
    return bool(min(table.shape) > 1 and scipy.stats.chi2_contingency(table).pvalue < _SIGNIFICANT)
