"""Fitting the call rate hour by hour, and how much it differs from day to day."""

from dataclasses import replace

import numpy as np
from scipy import special

from sim.arrays import Bools, Floats, Ints
from sim.calibration.data import FEWEST_IN_A_CELL
from sim.calibration.durations import Distributions, fit_duration
from sim.calibration.log import CallLog
from sim.calibration.model_selection import ModelSelection, cross_validated
from sim.model.calendar import BANDS, SEASONS, YEAR, hour_of_week, season_of, weekday_of
from sim.model.habits import BusyDays, Rhythm
from sim.model.service import Model

_FEWEST_CALLS = 150
_FEWEST_DAYS = 21
_PRIOR_CALLS = 200  # A weekday or a season with this many calls is half believed.


def with_rhythm(
    model: Model, log: CallLog, distributions: Distributions, selection: ModelSelection
) -> Model:
    """The model with rates by the hour, and with days that differ, where those predict better."""
    gapped = log.take(np.isfinite(log.gap))
    if len(gapped) >= _FEWEST_CALLS and selection.keeps(
        "hours", lambda: _advantage_of_hours(gapped)
    ):
        rhythm = _rhythm(gapped)
        gap = fit_duration(_warped(gapped, rhythm)[0], log.tick, distributions)
        model = replace(model, gaps=(gap,) * len(model.gaps), weekday=(1.0,) * 7, rhythm=rhythm)

    day, excess, expected = _daily_excess(log, model)
    if len(day) >= _FEWEST_DAYS:
        own = expected * np.mean([1 / gap.shape for gap in model.gaps])

        def spread(days: Bools | slice) -> float:
            return max(float((excess**2 - own)[days].sum() / (expected[days] ** 2).sum()), 0.0)

        def gain(held_out: Bools) -> Floats:
            wider = own + spread(~held_out) * expected**2
            return np.asarray(np.log(own / wider) + excess**2 * (1 / own - 1 / wider))[held_out]

        variance = spread(slice(None))
        if selection.keeps("days", lambda: cross_validated(day // 7, gain)) and variance:
            ratio, following = excess / expected, np.diff(day) == 1
            together = (ratio[1:] * ratio[:-1])[following].sum() / max(following.sum(), 1)
            days = BusyDays(variance**0.5, float(np.clip(together / variance, 0, 0.95)))
            model = replace(model, busy_days=days)
    return model


def _rhythm(log: CallLog) -> Rhythm:
    """Rates by hour of the day, smoothed more in a short log, times those by weekday and season."""
    apart = (np.arange(24)[:, None] - np.arange(24) + 12) % 24 - 12
    smoothing = np.exp(-0.5 * (apart * np.sqrt(len(log)) / 40) ** 2)
    counts = np.bincount((log.clock // 60 % 24).astype(int), minlength=24)
    eighths = counts.reshape(8, 3).sum(axis=1)
    varies = special.chdtrc(7, 8 * eighths.var() / eighths.mean()) < 0.01  # Pearson's test.
    by_hour = smoothing @ (counts + 0.5) if varies else np.ones(24)
    days = np.unique(log.day)
    hours = np.outer(_relative(log.weekday, weekday_of(days), 7), by_hour).ravel()
    seasons = _relative(log.season, season_of(days), len(SEASONS))
    return Rhythm(
        tuple((hours / hours.mean()).tolist()), tuple((seasons / seasons[YEAR].mean()).tolist())
    )


def _relative(of_calls: Ints, of_days: Ints, levels: int) -> Floats:
    """Each level's calls a day against the average, drawn towards it where calls are few."""
    expected = np.bincount(of_days, minlength=levels) * len(of_calls) / len(of_days)
    return np.asarray(
        (np.bincount(of_calls, minlength=levels) + _PRIOR_CALLS) / (expected + _PRIOR_CALLS)
    )


def _warped(log: CallLog, rhythm: Rhythm) -> tuple[Floats, Floats]:
    """Each gap on the rhythm's clock, and that clock's speed when the gap ends."""
    start, end = log.clock / 60, (log.clock + np.maximum(log.gap, log.tick / 3)) / 60
    hours = np.arange(int(start.min()) - 1, int(end.max()) + 2)
    rate = np.take(rhythm.hours, hour_of_week(60.0 * hours)) * np.take(
        rhythm.seasons, season_of(hours // 24)
    )
    clock = 60 * (np.cumsum(rate) - rate)
    gaps = np.interp(end, hours, clock) - np.interp(start, hours, clock)
    return np.maximum(gaps, 1e-6), rate[np.floor(end).astype(np.int64) - hours[0]]


def _log_density(seen: Floats, unseen: Floats) -> Floats:
    """The log density of new gaps, under a gamma fitted to others by Thom's approximation."""
    spread = max(float(np.log(seen.mean()) - np.log(seen).mean()), 1e-6)
    shape = (1 + np.sqrt(1 + 4 * spread / 3)) / (4 * spread)
    rate = shape / seen.mean()
    return np.asarray(
        shape * np.log(rate * unseen) - rate * unseen - np.log(unseen) - special.gammaln(shape)
    )


def _advantage_of_hours(log: CallLog) -> float:
    """The rhythm against the paper's gamma for each season and band, by the likelihood of gaps."""
    gaps, band = np.maximum(log.gap, log.tick / 3), log.band
    cell = log.season * len(BANDS) + band

    def gain(held_out: Bools) -> Floats:
        warped, speed = _warped(log, _rhythm(log.take(~held_out)))
        gains = _log_density(warped[~held_out], warped) + np.log(speed)
        for number in np.unique(cell[held_out]):
            pools = (~held_out & rows for rows in (cell == number, band == number % len(BANDS)))
            seen = next((pool for pool in pools if pool.sum() >= FEWEST_IN_A_CELL), ~held_out)
            gains[cell == number] -= _log_density(gaps[seen], gaps[cell == number])
        return np.asarray(gains[held_out])

    return cross_validated(log.block, gain)


def _daily_excess(log: CallLog, model: Model) -> tuple[Ints, Floats, Floats]:
    """The log's whole days, their calls beyond those expected, and those expected."""
    day, calls = np.unique(log.day, return_counts=True)
    broken = log.day[np.isnan(log.gap) | np.r_[True, np.isnan(log.gap[:-1])]]
    day, calls = day[~np.isin(day, broken)], calls[~np.isin(day, broken)]
    weekly = np.reshape(model.rhythm.hours, (7, 24)).mean(axis=1) if model.rhythm else model.weekday
    season, weekday = season_of(day), np.take(weekly, weekday_of(day))
    level = np.bincount(season, calls) / np.maximum(np.bincount(season, weekday), 1e-9)
    expected = level[season] * weekday
    return day, calls - expected, expected
