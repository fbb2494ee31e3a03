"""Finding the straight segments of road near a place."""

from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from sim.arrays import Bools, Floats, Ints

_PIECE_KM = 0.12


class Segments:
    """An index of some of the segments that have these `ends`.

    It holds the middles of short pieces of them, in a fifth of the memory that shapes would take.
    """

    def __init__(self, ends: Floats, wanted: Bools) -> None:
        rows, self._ends = np.flatnonzero(wanted), ends
        step = ends[rows, 1] - ends[rows, 0]
        pieces = (np.hypot(*step.T) // _PIECE_KM).astype(np.int64) + 1
        of = np.repeat(np.arange(len(rows)), pieces)
        along = (np.arange(len(of)) - (np.cumsum(pieces) - pieces)[of] + 0.5) / pieces[of]
        self._segment = rows[of]
        self._tree = KDTree(ends[rows[of], 0] + along[:, None] * step[of], balanced_tree=False)

    def nearest(self, xy: Floats) -> Ints:
        """The segment nearest to each place; of equals, the longest, and so never a mere stub."""
        if not len(xy):
            return np.zeros(0, np.int64)
        km = self.distance(xy, self._segment[self._tree.query(xy)[1]])
        place, segment, km = self._around(xy, km)
        length = np.linalg.norm(self._ends[segment, 1] - self._ends[segment, 0], axis=1)
        order = np.lexsort((segment, -length, km.round(9), place))
        return segment[order[np.searchsorted(place, np.arange(len(xy)))]]

    def distance(self, xy: Floats, segment: Ints) -> Floats:
        """The kilometres from each place to its segment."""
        start = self._ends[segment, 0]
        step, offset = self._ends[segment, 1] - start, xy - start
        along = (step * offset).sum(axis=1) / np.maximum((step**2).sum(axis=1), 1e-300)
        return np.asarray(np.hypot(*(offset - along.clip(0, 1)[:, None] * step).T))

    def within(self, xy: tuple[float, float], most_km: float) -> tuple[Ints, Floats]:
        """The segments within a distance of one place, and how far each is."""
        _, segment, km = self._around(np.array([xy]), np.array([most_km]))
        return segment[km <= most_km], km[km <= most_km]

    def _around(self, xy: Floats, km: Floats) -> tuple[Ints, Ints, Floats]:
        """Pairs of a place and a segment, with their distance, that include all within `km`."""
        found = self._tree.query_ball_point(xy, km + _PIECE_KM / 2 + 1e-6)
        place = np.repeat(np.arange(len(xy)), list(map(len, found)))
        segment = self._segment[np.fromiter(chain.from_iterable(found), np.int64)]
        return place, segment, self.distance(xy[place], segment)
