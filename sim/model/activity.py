"""What the log shows of each unit's comings and goings."""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Bools, Floats, Ints

RETURN_MINUTES = 10.0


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
