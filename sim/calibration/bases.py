"""Where units start from, judged by how their drives grow with distance."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.cluster.hierarchy import fclusterdata
from scipy.spatial.distance import cdist

from sim.arrays import Floats, Ints

_FEWEST_TRIPS, _MOST_TRIPS = 15, 2000
_ONE_BASE_KM = 1.0
_SQUARE = np.stack(np.meshgrid(*[np.linspace(-1, 1, 11)] * 2), axis=2).reshape(-1, 2)


def infer_bases(unit: Ints, xy: Floats, minutes: Floats) -> list[tuple[Floats, Ints]]:
    """Each base's place and its units. Units whose own bases come out close together share one."""
    units = np.flatnonzero(np.bincount(unit) >= _FEWEST_TRIPS)
    if not len(units):
        return []
    own = np.array([_origin(xy[unit == number], minutes[unit == number]) for number in units])
    base = fclusterdata(own, _ONE_BASE_KM, "distance", method="average") if len(own) > 1 else [0]
    groups = [units[np.equal(base, number)] for number in dict.fromkeys(base)]
    trips = [np.isin(unit, group) for group in groups]
    return [(_origin(xy[t], minutes[t]), group) for t, group in zip(trips, groups, strict=True)]


@dataclass(frozen=True)
class DriveByDistance:
    """The usual `minutes` of drives over these straight `km`, going on at the last one's pace."""

    km: Floats
    minutes: Floats

    @classmethod
    def of(cls, km: Floats, minutes: Floats) -> Self:
        """The medians of at least twenty trips."""
        parts = np.array_split(np.argsort(km), min(20, len(km) // 10))
        medians = [np.array([np.median(x[part]) for part in parts]) for x in (km, minutes)]
        return cls(medians[0], np.maximum.accumulate(medians[1]))

    def __call__(self, km: Floats) -> Floats:
        farther = np.maximum(km / max(self.km[-1], 1e-9), 1)
        return np.asarray(np.interp(km, self.km, self.minutes) * farther)

    def origin(self, xy: Floats, minutes: Floats) -> Floats:
        """The point from which the usual drives to these places come nearest to those observed."""
        step = 1 + len(xy) // _MOST_TRIPS
        xy, observed = xy[::step], np.log(minutes[::step])
        best = np.median(xy, axis=0)
        reach = 1.5 * max(float(np.median(minutes) * self.km[-1] / self.minutes[-1]), 1.0)
        for _ in range(5):
            places = best + reach * _SQUARE
            misfit = np.abs(observed - np.log(self(cdist(places, xy)))).sum(axis=1)
            best, reach = places[misfit.argmin()], reach / 3
        return np.asarray(best)


def _origin(xy: Floats, minutes: Floats) -> Floats:
    """The point from which distance best explains the drives, on ever finer grids.

    Square roots steady the error, and the search is drawn a little towards the quickest calls,
    since calls on one side of a base would let it slide away from them.
    """
    step = 1 + len(xy) // _MOST_TRIPS
    xy, minutes = xy[::step], minutes[::step]
    drives = np.sqrt(np.clip(minutes, *np.quantile(minutes, [0.02, 0.98])))
    quickest = np.median(xy[minutes <= np.quantile(minutes, 0.2)], axis=0)
    spread = max(float(np.median(np.hypot(*(xy - quickest).T))), 0.1)
    best, reach = quickest, 1.5 * spread
    drives = drives - drives.mean()
    for _ in range(4):
        places = best + reach * _SQUARE
        far = np.sqrt(cdist(places, xy) + 0.2)
        far -= far.mean(axis=1, keepdims=True)
        link = (
            far @ drives / np.maximum(np.linalg.norm(far, axis=1) * np.linalg.norm(drives), 1e-12)
        )
        misfit = len(xy) * np.log1p(-(link.clip(0, 0.999) ** 2))
        best, reach = (
            places[np.argmin(misfit + (cdist(places, [quickest])[:, 0] / spread * 2) ** 2)],
            reach / 3,
        )
    return np.asarray(best)
