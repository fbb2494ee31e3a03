"""Fitting the drive: the paper's regression, and the additions to it that predict better."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from sim.arrays import Bools, Floats, Ints
from sim.calibration.configuration import FitOptions
from sim.calibration.data import FEWEST_IN_A_CELL, CalibrationData
from sim.calibration.log import CallLog
from sim.calibration.model_selection import ModelSelection, cross_validated
from sim.calibration.pace import PaceFit
from sim.calibration.place_effects import fit_daily_pace
from sim.calibration.regression import Trips, fit_curve, refit_error
from sim.calibration.roaming import UNTIMED_CURVE
from sim.calibration.times import require_observations
from sim.model.pace import DailyPace, PaceField
from sim.model.travel import AddedDelay, TravelModel

_FEWEST_TRIPS = 150
_LEVELS = (0.1, 0.25, 0.75, 0.9, 0.97)
_SHARES = np.linspace(0, 1, 11)
_MOST_FOR_SHARES = 12_000
_MOST_BY_TIME = 30_000


@dataclass(frozen=True)
class Drives:
    """The travel model, and the pace by place and by time of day if it varies."""

    travel: TravelModel
    pace: PaceField | None
    daily: DailyPace | None = None

    def by_time(self, calls: CallLog) -> Floats:
        """The factor on each call's drive, for its place at its time of day."""
        if not self.daily:
            return np.ones(len(calls))
        return self.daily.factors(self.daily.slower.at(np.nan_to_num(calls.xy)), calls.clock)


def fit_drives(
    data: CalibrationData,
    options: FitOptions,
    selection: ModelSelection,
    rows: Bools | bool = True,
    like: Drives | None = None,
) -> tuple[Drives, CalibrationData]:
    """Fit the drives of the calls or some `rows`, and give the data with each call's pace.

    Only the measured work of the commonest vehicle type shapes the curve. The pace is made as
    smooth as that of the drives `like`, if those are given.
    """
    calls = data.calls
    measured = rows & calls.first & ~calls.background
    if options.roaming >= 0:
        measured = rows & ~calls.background & (calls.vehicle != options.roaming)
        if data.timed_trips(options, measured).sum() < FEWEST_IN_A_CELL:
            return Drives(UNTIMED_CURVE, None), data
    measured = measured & (calls.station < data.own)
    main = np.bincount(calls.vehicle[measured], minlength=1).argmax()
    rows = data.timed_trips(options, measured & (calls.vehicle == main))
    what = "enroute to on_scene, with a known place and station"
    if options.travel_filter:
        what += (
            f", and within [model] travel_filter = {options.travel_filter:g} of the route's time"
        )
    require_observations(what, rows, calls)
    data, block = replace(data, pace=np.ones(len(calls))), calls.block[rows]
    trips, enough, pace = data.trips(rows), rows.sum() >= _FEWEST_TRIPS, None

    if enough and "pace" not in selection.ignored and selection.settled.get("pace", True):
        origins = data.stations[calls.station]
        fit = PaceFit(trips, origins[rows], calls.xy[rows], like.pace if like else None)
        if selection.keeps("pace", fit.advantage):
            pace = fit.field()
            along = pace.along(origins, np.nan_to_num(calls.xy))
            data = replace(data, pace=along)
            trips = data.trips(rows)

    travel, terms = fit_curve(trips)
    daily, wanted = None, selection.settled.get("pace_by_time", True)
    if enough and wanted and "pace_by_time" not in selection.ignored:
        some = rows & (np.cumsum(rows) % (1 + rows.sum() // _MOST_BY_TIME) == 0)
        errors = np.log(np.divide(*_steadied(travel, data.trips(some))))
        daily = fit_daily_pace(errors, calls.take(some), selection, like.daily if like else None)
    if daily:
        data = replace(data, pace=data.pace * Drives(travel, pace, daily).by_time(calls))
        travel, terms = fit_curve(trips := data.trips(rows))
    if enough and selection.keeps("curve", lambda: _advantage_of_sum(trips, block)):
        travel = _with_sum(travel, trips)
    if enough and selection.keeps(
        "added_delays", lambda: _advantage_of_adding(travel, trips, block)
    ):
        travel = replace(travel, added=_added_delay(*_steadied(travel, trips)))
    return Drives(refit_error(travel, trips, options.distributions, terms), pace, daily), data


def _steadied(travel: TravelModel, trips: Trips) -> tuple[Floats, Floats]:
    """The drives without the effects of time and area, and their typical values."""
    effect = travel.effect(trips.band, trips.season, trips.city)
    return trips.minutes / np.exp(effect), travel.typical(trips.routes) * trips.pace


def _with_sum(travel: TravelModel, trips: Trips) -> TravelModel:
    """The model with a curve that is a sum of terms, none negative, through the median drives.

    Such a curve never falls, and goes on in a straight line beyond the trips in the log. It is
    fitted by least absolute deviations, relative to the drive.
    """
    drives, typical = _steadied(travel, trips)
    minutes, km = trips.routes
    design = np.column_stack([np.ones(len(km)), np.sqrt(minutes), minutes, km])
    drives, fitted = drives / trips.pace, typical / trips.pace
    for _ in range(12):
        weight = 1 / np.sqrt(fitted * np.maximum(np.abs(drives - fitted), 0.02 * fitted))
        square = np.asarray(
            np.linalg.qr(np.column_stack([design, drives]) * weight[:, None], mode="r")
        )
        terms = nnls(square[:, :-1], square[:, -1])[0]
        terms[0] = max(terms[0], 0.05)
        fitted = design @ terms
    return replace(travel, terms=tuple(terms.round(8).tolist())) if terms[1:].any() else travel


def _advantage_of_sum(trips: Trips, block: Ints) -> float:
    def gain(held_out: Bools) -> Floats:
        seen, unseen = trips.take(~held_out), trips.take(held_out)
        paper = fit_curve(seen)[0]
        misses = []
        for travel in (paper, _with_sum(paper, seen)):
            centre = np.median(np.divide(*_steadied(travel, seen)))
            drives, typical = _steadied(travel, unseen)
            misses.append(np.abs(drives - centre * typical))
        return np.asarray(misses[0] - misses[1])

    return cross_validated(block, gain)


def _pinball(error: Floats, level: float) -> Floats:
    return np.asarray(np.maximum(level * error, (level - 1) * error))


def _quantile_lines(drives: Floats, typical: Floats, minutes: float) -> tuple[Floats, Floats]:
    """For each share that adds and each level: a quantile's excess over the typical drive on a trip
    of these minutes, and its loss."""
    step = 1 + len(drives) // _MOST_FOR_SHARES
    above, typical = (drives - typical)[::step], typical[::step]
    excess, loss = np.empty((2, len(_SHARES), len(_LEVELS)))
    for row, share in enumerate(_SHARES):
        scale = share + (1 - share) * typical / minutes
        order = np.argsort(above / scale)
        weight = np.cumsum(scale[order])
        excess[row] = (above / scale)[order][
            np.searchsorted(weight, np.multiply(_LEVELS, weight[-1]))
        ]
        loss[row] = [
            _pinball(above - e * scale, u).sum() for e, u in zip(excess[row], _LEVELS, strict=True)
        ]
    return excess, loss


def _added_delay(drives: Floats, typical: Floats) -> AddedDelay:
    """Find, by quantile regression, how much of the error adds at each of a few quantiles."""
    minutes = float(np.median(typical))
    excess, loss = _quantile_lines(drives, typical, minutes)
    best = loss.argmin(axis=0)
    knots = np.maximum.accumulate(excess[best, np.arange(len(_LEVELS))])
    return AddedDelay(
        minutes, tuple(knots.round(6).tolist()), tuple(_SHARES[best].round(2).tolist())
    )


def _advantage_of_adding(travel: TravelModel, trips: Trips, block: Ints) -> float:
    drives, typical = _steadied(travel, trips)
    minutes = float(np.median(typical))

    def gain(held_out: Bools) -> Floats:
        excess, loss = _quantile_lines(drives[~held_out], typical[~held_out], minutes)
        above, length = (drives - typical)[held_out], typical[held_out] / minutes
        total = np.zeros(len(above))
        for column, (level, row) in enumerate(zip(_LEVELS, loss.argmin(axis=0), strict=True)):
            scale = _SHARES[row] + (1 - _SHARES[row]) * length
            total += _pinball(above - excess[0, column] * length, level)
            total -= _pinball(above - excess[row, column] * scale, level)
        return total

    return cross_validated(block, gain)
