"""The areas around today's stations, and how much of each the log times."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from sim.arrays import Bools, Floats, Ints
from sim.calibration.configuration import Configuration
from sim.calibration.data import CalibrationData

_INNER_SHARE = 0.6
_FEWEST_CALLS = 20
_POORLY_TIMED = 0.6  # Of the share that is timed in the usual area.


@dataclass(frozen=True)
class StationAreas:
    """Each place belongs to the nearest of the open `stations`, which stand at `xy`.

    Area `2 * station` lies within that station's `radius`, and the next area beyond it. Each has so
    many `calls` in the log, of which some are `timed`.
    """

    stations: Ints
    xy: Floats
    radius: Floats
    calls: Ints
    timed: Ints

    @classmethod
    def of_log(cls, data: CalibrationData, config: Configuration) -> Self:
        count, log = len(config.fleet), data.measured.take(data.measured.placed)
        stations = np.flatnonzero(config.open_today[:count])
        km, nearest = KDTree(xy := config.fleet.xy[stations]).query(log.xy)
        radius = [
            np.quantile(km[nearest == n], _INNER_SHARE) if n in nearest else 0
            for n in range(len(xy))
        ]
        area = 2 * stations[nearest] + (km > np.take(radius, nearest))
        counts = (
            np.bincount(own, minlength=2 * count) for own in (area, area[np.isfinite(log.response)])
        )
        return cls(stations, xy, np.array(radius), *counts)

    def locate(self, xy: Floats) -> Ints:
        km, nearest = KDTree(self.xy).query(xy)
        return np.asarray(2 * self.stations[nearest] + (km > self.radius[nearest]))

    @property
    def coverage(self) -> Floats:
        """Each area's share of timed calls against the usual one, or 1 unless it is far lower."""
        shares, enough = self.timed / np.maximum(self.calls, 1), self.calls >= _FEWEST_CALLS
        against = shares / max(np.median(shares[enough]), 1e-9) if enough.any() else shares
        return np.where(enough & (against < _POORLY_TIMED), against, 1.0)

    def poorly_timed(self) -> list[tuple[int, bool, int, int]]:
        """Each station with such areas, whether only its outer one is, and their timed calls and
        all their calls."""
        poor: Bools = self.coverage < 1
        timed, calls = (
            (x * poor).reshape(-1, 2).sum(axis=1).tolist() for x in (self.timed, self.calls)
        )
        return [
            (station, not poor[2 * station], timed[station], n)
            for station, n in enumerate(calls)
            if n
        ]
