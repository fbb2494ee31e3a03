"""What the log shows of each unit's comings and goings."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sim.arrays import Bools, Floats, Ints
from sim.calibration.facts import Fleet
from sim.calibration.log import CallLog

RETURN_MINUTES = 10.0


def trace_units(log: CallLog, fleet: Fleet) -> CallLog:
    """Work out where each unit came from, which calls waited, and which units were not yet back."""
    waited, away = np.zeros(len(log), bool), np.zeros(len(log), bool)
    for vehicle, units in enumerate(fleet.by_vehicle.sum(axis=0).tolist()):
        rows = log.vehicle == vehicle
        activity = Activity(log.unit[rows], log.began[rows], log.cleared[rows])
        waited[rows], away[rows] = activity.waited(log.received[rows], units), activity.away()
    station = log.station if (log.station >= 0).any() else _likely_stations(log, fleet)
    return replace(log, station=station, waited=waited, away=away)


def _likely_stations(log: CallLog, fleet: Fleet) -> Ints:
    """Guess each row's station: the one nearest to most of its unit's calls, or, in a log that
    names no units, to its own call."""
    nearest = np.where(log.placed, KDTree(fleet.xy).query(np.nan_to_num(log.xy))[1], -1)
    if (log.unit < 0).all():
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

    def waited(self, received: Floats, fleet: int) -> Bools:
        """Which jobs met a fully busy fleet between their call's receipt and their assignment.

        Their delay holds a wait that the simulated queue will produce again.
        """
        known = np.flatnonzero(self.clear > self.assigned)
        start, stop = self.assigned[known], self.clear[known]
        # A unit sent on before its clear was recorded is still only one unit.
        following = self._following()[known]
        stop = np.fmin(stop, np.where(following >= 0, self.assigned[following], np.nan))
        times = np.r_[stop, start]
        order = np.argsort(times, kind="stable")
        busy = np.cumsum(np.where(order < len(known), -1, 1))
        times = times[order]
        if not len(times):
            return np.zeros(len(received), bool)
        full_minutes = np.r_[0, np.cumsum(np.diff(times) * (busy[:-1] >= fleet))]
        met = np.interp(self.assigned, times, full_minutes) - np.interp(
            received, times, full_minutes
        )
        return np.asarray(met > 1e-6)

    def away(self) -> Bools:
        """Which jobs began too soon after the unit's last for it to have been at its station."""
        following = self._following()
        earlier = np.flatnonzero(following >= 0)
        away = np.zeros(len(self.unit), bool)
        rest = self.assigned[following[earlier]] - self.clear[earlier]
        away[following[earlier]] = rest < RETURN_MINUTES
        return away

    def _following(self) -> Ints:
        """The same unit's next job, or -1."""
        known = np.flatnonzero((self.unit >= 0) & np.isfinite(self.assigned))
        order = known[np.lexsort((self.assigned[known], self.unit[known]))]
        following = np.full(len(self.unit), -1)
        same = self.unit[order[1:]] == self.unit[order[:-1]]
        following[order[:-1][same]] = order[1:][same]
        return following
