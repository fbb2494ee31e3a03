"""Minimising a noisy function in the unit cube, by swarms on a metamodel of a narrowing box.

`minimize` spends 15% of its runs on a Latin hypercube, and the rest in up to 20 rounds, six points
to a seed. Each round fits a Gaussian process to at most 400 runs in and near a box. Its covariance
is a sum of a plane, bowls, a curve along each coordinate, hills, and each seed's own level, slope
and hills, with the likeliest weights. A forest learns what is left, and counts as far as it
predicts runs left out. SPSO-2007 and then line searches find the least point of the sum, and the
box moves there.

Along each coordinate, the box keeps a margin around the values that are within a standard error of
the least. The next points are those that the metamodel likes best, of twelve times as many in the
box. There is only one box, so a narrow well that the first rounds miss stays missed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from metamodel.surface import Surface, fit_surface
from optimize.spso import spso
from sim.arrays import Bools, Floats, Ints

_FIRST_SHARE, _ROUNDS, _LEAST_ROUND = 0.15, 20, 6
_MOST_RUNS, _REACH = 400, 8.0  # That a metamodel learns from, and how many radii away they may be.
_OUTSIDE = 1.2  # The least point is sought within so many radii.
_CANDIDATES, _UNSCREENED = (
    12,
    0.1,
)  # For each point of a round, and the share that is not chosen so.
_SWARMS, _GUESSES = 8, 150
_PROFILE = 25
_MARGIN, _SHRINK, _GROW = 1.8, 0.7, 1.3
_CAUTION = 0.2
_START_RADIUS = 0.25


@dataclass(frozen=True)
class Cube:
    """The unit cube. A coordinate with `levels` takes only the middles of so many equal parts, and
    those of a `categorical` one have no order."""

    levels: Ints
    categorical: Bools

    def snapped(self, points: Floats) -> Floats:
        """The nearest points that the coordinates can take."""
        levels, points = np.maximum(self.levels, 1), points.clip(0, 1)
        middles = (np.minimum(np.floor(points * levels), levels - 1) + 0.5) / levels
        return np.where(self.levels > 0, middles, points)

    def line(self, coordinate: int, low: float, high: float, count: int) -> Floats:
        """About so many values that a coordinate can take between two, or all its categories."""
        if self.categorical[coordinate]:
            low, high, count = 0, 1, 2 * self.levels[coordinate]
        line = np.tile(np.linspace(low, high, count)[:, None], len(self.levels))
        return np.unique(self.snapped(line)[:, coordinate])


def round_size(done: int, runs: int, dimensions: int) -> int:
    """The runs of the next round, when so many of all the `runs` are `done`."""
    first = min(max(round(_FIRST_SHARE * runs), 2 * dimensions + 2, 8), runs // 2)
    usual = max(-(-(runs - first) // _ROUNDS), _LEAST_ROUND, dimensions // 2) if done else first
    return usual if runs - done >= 1.5 * usual else runs - done


@dataclass(frozen=True)
class _Box:
    """A box, in which a metamodel's coordinates run from -1 to 1."""

    cube: Cube
    centre: Floats
    radius: Floats

    def local(self, points: Floats) -> Floats:
        """Those coordinates, with a column for each category."""
        levels, unordered = self.cube.levels, np.flatnonzero(self.cube.categorical)
        columns = [np.eye(levels[n])[(points[:, n] * levels[n]).astype(int)] for n in unordered]
        ordered = ((points - self.centre) / self.radius)[:, ~self.cube.categorical]
        return np.hstack([ordered, *columns])

    def sides(self, radii: float) -> tuple[Floats, Floats]:
        reach = radii * self.radius
        return (self.centre - reach).clip(0, 1), (self.centre + reach).clip(0, 1)


class NarrowingBox:
    """Proposes points in a box, and moves the box by what their runs show.

    Each round fits a metamodel to the runs in and near the box, and centres the next box on its
    least point. Along each coordinate, the box keeps a margin around the values that could still be
    as good. So it narrows where the runs are sure, and stays wide where noise hides the slope.
    """

    def __init__(self, cube: Cube, start: Floats | None = None) -> None:
        size = len(cube.levels)
        self._cube, self._start = cube, start
        self._best = cube.snapped(np.full(size, 0.5)) if start is None else start
        self._box = self._around(np.full(size, 0.5 if start is None else _START_RADIUS))
        self._x, self._y, self._block = np.empty((0, size)), np.empty(0), np.empty(0, np.int64)
        self._predict: Callable[[Floats], Floats] | None = None

    @property
    def answer(self) -> Floats:
        """The least point, or if runs near it have failed, the best that has worked."""
        worked, near = np.isfinite(self._y), min(2 * len(self._best) + 2, len(self._y))
        local = self._box.local
        rows = KDTree(local(self._x)).query(local(self._best[None]), near)[1]
        if worked[rows].all() or not self._predict:
            return self._best
        tried = self._x[worked][-_MOST_RUNS:]
        return np.asarray(tried[self._predict(tried).argmin()])

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """A round's points: the metamodel's choice from a Latin hypercube in the box."""
        many = count * (_CANDIDATES if self._predict else 1)
        spread = qmc.LatinHypercube(len(self._best), rng=rng).random(many)
        points = self._cube.snapped(self._box.centre + self._box.radius * (2 * spread - 1))
        if self._predict:
            free = int(np.ceil(_UNSCREENED * count))
            rows = free + np.argsort(self._predict(points[free:]), kind="stable")
            points = np.vstack([points[:free], points[rows]])
            # Whole numbers and categories repeat, and each point comes once before any twice.
            again = np.ones(len(points), bool)
            again[np.unique(points, axis=0, return_index=True)[1]] = False
            return np.asarray(points[np.argsort(again, kind="stable")[:count]])
        if self._start is not None and not len(self._y):
            points[0] = self._start
        return points

    def update(self, points: Floats, values: Floats, block: Ints, rng: np.random.Generator) -> None:
        """Learn from a round's runs, of which those that failed have NaN. Runs of one `block` may
        share their noise."""
        self._x, self._y = np.vstack([self._x, points]), np.r_[self._y, values]
        self._block, box = np.r_[self._block, block], self._box
        local = box.local(self._x)
        far = (np.maximum(np.abs(local), 1) ** 4).mean(axis=1)
        rows = np.lexsort((-np.arange(len(far)), far))[:_MOST_RUNS]
        rows = rows[np.abs(local[rows]).max(axis=1) <= _REACH]
        if len(worked := rows[np.isfinite(self._y[rows])]) < 3:
            return
        surface = fit_surface(local[worked], self._y[worked], self._block[worked], rng)
        failing = _failing(local[rows], np.isnan(self._y[rows]))
        worst = 10 * float(np.ptp(self._y[worked])) + 1e-9

        def predict(points: Floats) -> Floats:
            there = box.local(self._cube.snapped(points))
            return surface.predict(there) + worst * failing(there)

        least = self._least(predict, self._x[worked], rng)
        if self._predict:  # One fit can mistake noise for a dip, so a doubtful step is shortened.
            way = self._cube.snapped(np.linspace(self._best, least, 5))
            error = surface.beside(box.local(way), box.local(way[:1]))[1]
            least = way[(predict(way) + _CAUTION * error).argmin()]
        self._best, self._predict = least, predict
        self._box = self._around(self._next_radius(surface))

    def _least(
        self, predict: Callable[[Floats], Floats], tried: Floats, rng: np.random.Generator
    ) -> Floats:
        """The metamodel's least point, by swarms and then along one coordinate at a time."""
        low, high = self._box.sides(_OUTSIDE)
        found = spso(predict, low, high, _SWARMS, rng, patience=4, most_evaluations=_GUESSES)
        starts = self._cube.snapped(np.vstack([found.positions, self._best, tried.clip(low, high)]))
        best = starts[predict(starts).argmin()]
        for part, count in ((1, _PROFILE), (0.1, 11), (0.02, 11)):
            for n, reach in enumerate(part * (high - low)):
                ends = max(best[n] - reach, low[n]), min(best[n] + reach, high[n])
                trials = _along(best, n, self._cube.line(n, *ends, count))
                best = trials[predict(trials).argmin()]
        return np.asarray(best)

    def _next_radius(self, surface: Surface) -> Floats:
        box, best, extent = self._box, self._best, np.zeros(len(self._best))
        for n, ends in enumerate(zip(*box.sides(_OUTSIDE), strict=True)):
            trials = _along(best, n, self._cube.line(n, *ends, _PROFILE))
            gap, error = surface.beside(box.local(trials), box.local(best[None]))
            extent[n] = np.abs(trials[gap <= error, n] - best[n]).max(initial=0)
        moved = np.abs(best - box.centre) * ((best > 0) & (best < 1))
        wanted = np.maximum(_MARGIN * extent, _GROW * moved)
        return np.asarray(wanted.clip(_SHRINK * box.radius, _GROW * box.radius))

    def _around(self, radius: Floats) -> _Box:
        """A box about the best point, with all categories and the next whole numbers in it."""
        levels = self._cube.levels
        least = np.where(levels > 0, 0.7 / np.maximum(levels, 1), 1e-9)
        radius = np.where(self._cube.categorical, 0.5, np.maximum(radius, least).clip(max=0.5))
        return _Box(self._cube, np.clip(self._best, radius, 1 - radius), radius)


def _failing(x: Floats, failed: Bools) -> Callable[[Floats], Bools]:
    """Where runs are likely to fail: the nearest one did, and so did one of the next."""
    if not failed.any():
        return lambda points: np.zeros(len(points), bool)
    tree = KDTree(x)

    def failing(points: Floats) -> Bools:
        near = failed[tree.query(points, 4)[1]]
        return np.asarray(near[:, 0] & near[:, 1:].any(axis=1))

    return failing


def _along(point: Floats, coordinate: int, values: Floats) -> Floats:
    """A point, and then copies of it with these values of one coordinate."""
    points = np.tile(point, (len(values) + 1, 1))
    points[1:, coordinate] = values
    return points
