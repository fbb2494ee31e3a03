"""What the log shows of each unit's comings and goings."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sim.arrays import Bools, Floats, Ints
from sim.calibration.configuration import Configuration, Fleet
from sim.calibration.log import CallLog
from sim.calibration.model_selection import blocks_of
from sim.model.calendar import DAY, hour_of_week

RETURN_MINUTES = 10.0


def trace_units(log: CallLog, fleet: Fleet) -> CallLog:
    """Work out what needs the log whole: its gaps and blocks, each unit's station, and which units
    were not yet back there."""
    gap, dated = np.full(len(log), np.nan), log.first & np.isfinite(log.received)
    gap[dated] = _gaps(log.take(dated))
    station = log.station if (log.station >= 0).any() else _likely_stations(log, fleet)
    away = Activity(log.unit, log.began, log.cleared).away()
    return replace(log, gap=gap, block=blocks_of(log.clock), station=station, away=away)


def mark_waits(log: CallLog, zone: Ints, on_duty: Ints, config: Configuration) -> CallLog:
    """Mark the calls that found busy every unit that was on duty and allowed to go.

    `zone` is each row's district for dispatch or -1, and `on_duty` counts units by station, vehicle
    type and hour of the week.
    """
    owner, waited = config.owner, np.zeros(len(log), bool)
    ours, dated = owner < len(config.fleet), np.isfinite(log.received)
    of_base = np.r_[config.station_zones, -1][np.where(ours, owner, -1)]
    hours = 60.0 * np.arange(log.received[dated].min() // 60, log.received[dated].max() // 60 + 26)
    local = hours + np.interp(hours, log.received[dated], (log.clock - log.received)[dated]).round()
    is_open = config.is_open((local // DAY).astype(np.int64))
    for vehicle in range(on_duty.shape[1]):
        staffed = on_duty[:, vehicle].any(axis=1)
        for own in [-1, *np.unique(of_base[staffed & (of_base >= 0)])]:
            bases = ours & ((of_base == own) | (own < 0))
            jobs = (log.vehicle == vehicle) & np.r_[bases, own < 0][log.station]
            calls = (log.vehicle == vehicle) & ((own < 0) | (zone == own))
            units = (on_duty[bases, vehicle].T[hour_of_week(local)] * is_open[:, bases]).sum(axis=1)
            activity = Activity(log.unit[jobs], log.began[jobs], log.cleared[jobs])
            waited[calls] |= activity.all_busy(log.received[calls], log.began[calls], hours, units)
    return replace(log, waited=waited)


def _gaps(log: CallLog) -> Floats:
    """The minutes from each call to the next; NaN where the log itself seems to have a hole.

    A hole is a silence that calls at half the quietest band's rate would leave in fewer than one
    such log in a hundred.
    """
    gaps, band = np.diff(log.received), log.band[:-1]
    if len(gaps) < 2:
        return np.full(len(log), np.nan)
    # An exponential's 95th percentile is three means, and a few holes do not move it.
    bands = [gaps[band == level] for level in np.unique(band)]
    slowest = max(
        np.quantile(part, 0.95) for part in [gaps, *bands] if len(part) >= min(40, len(gaps))
    )
    longest = 2 * max(slowest, log.tick) / 3 * np.log(100 * len(gaps))
    return np.append(np.where(gaps > longest, np.nan, gaps), np.nan)


def _likely_stations(log: CallLog, fleet: Fleet) -> Ints:
    """Guess each row's station: of those with its type of vehicle, the one nearest to most of its
    unit's calls, or, in a log that names no units, to its own call."""
    nearest = np.full(len(log), -1)
    for vehicle, units in enumerate(fleet.by_vehicle.T):
        rows, stations = log.placed & (log.vehicle == vehicle), np.flatnonzero(units)
        nearest[rows] = stations[KDTree(fleet.xy[stations]).query(log.xy[rows])[1]]
    if not log.names_units:
        return nearest
    seen, home = (log.unit >= 0) & log.placed, np.full(log.unit.max() + 2, -1)
    votes = pd.DataFrame({"unit": log.unit[seen], "station": nearest[seen]}).value_counts()
    winners = votes.reset_index().drop_duplicates("unit")
    home[winners["unit"]] = winners["station"]
    return home[log.unit]


@dataclass(frozen=True)
class Activity:
    """Every job in the log: its `unit` (-1 if unknown), and when it began and ended (or NaN)."""

    unit: Ints
    assigned: Floats
    clear: Floats

    def all_busy(self, received: Floats, assigned: Floats, hours: Floats, units: Ints) -> Bools:
        """Which calls met a fully busy fleet between their receipt and their assignment.

        Their delay holds a wait that the simulated queue will produce again. From each of the
        `hours` on, the fleet has this many `units`.
        """
        known = np.flatnonzero(self.clear > self.assigned)
        start, stop = self.assigned[known], self.clear[known]
        # A unit sent on before its clear was recorded is still only one unit.
        earlier, later = successive_jobs(self.unit, self.assigned)
        sent_on = np.full(len(self.unit), np.nan)
        sent_on[earlier] = self.assigned[later]
        stop = np.fmin(stop, sent_on[known])
        times = np.r_[hours, stop, start]
        change = np.r_[np.diff(units, prepend=0), np.ones(len(stop)), -np.ones(len(start))]
        order = np.argsort(times, kind="stable")
        times, free = times[order], np.cumsum(change[order])
        full_minutes = np.r_[0, np.cumsum(np.diff(times) * (free[:-1] <= 0))]
        met = np.interp(assigned, times, full_minutes) - np.interp(received, times, full_minutes)
        return np.asarray(met > 1e-6)

    def away(self) -> Bools:
        """Which jobs began too soon after the unit's last for it to have been at its station."""
        earlier, later = successive_jobs(self.unit, self.assigned)
        away = np.zeros(len(self.unit), bool)
        away[later] = self.assigned[later] - self.clear[earlier] < RETURN_MINUTES
        return away


def successive_jobs(unit: Ints, assigned: Floats) -> tuple[Ints, Ints]:
    """The rows of each job that its unit followed with another, and the rows of those others."""
    known = np.flatnonzero((unit >= 0) & np.isfinite(assigned))
    order = known[np.lexsort((assigned[known], unit[known]))]
    same = np.diff(unit[order]) == 0
    return order[:-1][same], order[1:][same]
