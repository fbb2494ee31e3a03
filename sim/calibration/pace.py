"""Fitting a smooth field of pace, which stays flat where the log shows nothing."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from sim.arrays import Bools, Floats
from sim.calibration.model_selection import advantage
from sim.calibration.regression import Trips, flexible_terms
from sim.model.pace import PaceField

_MOST_TRIPS = 30_000
_STIFFNESSES = (0.3, 3.0, 30.0)
_AT_END = (0.0, 0.3)
_PULL_TO_FLAT = 0.05  # Against the pull of a neighbouring node.
_LEAST_EXPLAINED = 0.005  # Of the variance. Any smooth error in the curve explains a little.
_TILE = 2  # Places are held out in tiles this many cells wide.


class PaceFit:
    """A ridge regression of trips' logarithms on the field along them, beside a curve of their own.

    Its stiffness, and the weight of the destination, are those that best predict held-out places,
    unless they are taken from another field.
    """

    def __init__(
        self, trips: Trips, origins: Floats, targets: Floats, like: PaceField | None
    ) -> None:
        rows = np.arange(len(origins)) % (1 + len(origins) // _MOST_TRIPS) == 0
        self._origins, self._targets, self._like = origins[rows], targets[rows], like
        self._grid = like or _flat_field(np.vstack([origins, targets]), int(rows.sum()))
        self._curve, observed = flexible_terms(trips.take(rows)), np.log(trips.minutes[rows])
        # Far-off trips are drawn in, so that a stamp pressed late does not make a slow place.
        residuals = observed - self._curve @ np.linalg.lstsq(self._curve, observed)[0]
        middle = np.median(residuals)
        limit = 3 * 1.4826 * np.median(np.abs(residuals - middle))
        self._observed = np.clip(residuals - middle, -limit, limit)

    def advantage(self) -> float:
        """How much better than a flat field the best one predicts places that it has not seen."""
        return self._best[0]

    def field(self) -> PaceField:
        """The field fitted to all the trips."""
        field = self._like or self._best[1]
        design = self._design(field)
        beta = self._solve(
            (design.T @ design).toarray(), design.T @ self._observed, field.stiffness
        )
        values = np.zeros(field.values.size)
        values[self._inner] = beta[: len(self._inner)]
        return replace(field, values=values.reshape(field.values.shape).round(6))

    @cached_property
    def _best(self) -> tuple[float, PaceField]:
        column, row = (self._grid.on_grid(self._targets) // _TILE).astype(np.int64).T
        third, observed = (column + 2 * row) % 3, self._observed
        folds: list[Bools] = [third == number for number in range(3)]
        flat = observed.copy()
        for out in folds:
            flat[out] -= self._curve[out] @ np.linalg.lstsq(self._curve[~out], observed[~out])[0]
        selection = []
        for at_end in _AT_END:
            design = self._design(replace(self._grid, at_end=at_end))
            parts = [design[out] for out in folds]
            grams = [(part.T @ part).toarray() for part in parts]
            moments = [part.T @ observed[out] for part, out in zip(parts, folds, strict=True)]
            for stiffness in _STIFFNESSES:
                error = observed.copy()
                for n, out in enumerate(folds):
                    gram, moment = grams[n - 1] + grams[n - 2], moments[n - 1] + moments[n - 2]
                    error[out] -= parts[n] @ self._solve(gram, moment, stiffness)
                selection.append((flat**2 - error**2, at_end, stiffness))
        gain, at_end, stiffness = max(selection, key=lambda trial: trial[0].sum())
        score = advantage(gain, column * 10_000 + row)
        score = score if gain.sum() > _LEAST_EXPLAINED * (flat @ flat) else min(score, 0.0)
        return score, replace(self._grid, at_end=at_end, stiffness=stiffness)

    @cached_property
    def _inner(self) -> np.typing.NDArray[np.int64]:
        shape = self._grid.values.shape
        return np.arange(shape[0] * shape[1]).reshape(shape)[1:-1, 1:-1].ravel()

    @cached_property
    def _penalty(self) -> Floats:
        """The squared steps between neighbouring nodes, and a slight pull of each towards zero."""
        steps = (
            sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n - 2, n - 2))
            for n in reversed(self._grid.values.shape)
        )
        return np.asarray(
            sparse.kronsum(*steps).toarray() + _PULL_TO_FLAT * np.eye(len(self._inner))
        )

    def _design(self, field: PaceField) -> sparse.csr_array:
        nodes, weights = field.weights(self._origins, self._targets)
        starts = np.arange(0, nodes.size + 1, nodes.shape[1])
        along = sparse.csr_array(
            (weights.ravel(), nodes.ravel(), starts), (len(nodes), field.values.size)
        )
        along.sum_duplicates()
        return sparse.hstack([along[:, self._inner], sparse.csr_array(self._curve)], format="csr")

    def _solve(self, gram: Floats, moment: Floats, stiffness: float) -> Floats:
        system, nodes = gram + 1e-6 * np.eye(len(gram)), len(self._inner)
        system[:nodes, :nodes] += stiffness * self._penalty
        return np.asarray(linalg.cho_solve(linalg.cho_factor(system, check_finite=False), moment))


def _flat_field(places: Floats, trips: int) -> PaceField:
    """A grid over nearly all the places, finer the more trips there are."""
    low, high = np.quantile(places, [0.002, 0.998], axis=0)
    side = max(float((high - low).max() / np.clip(np.sqrt(trips) / 4, 6, 30)), 0.3)
    corner = (np.floor(low / side) - 1) * side
    shape = (np.ceil((high - corner) / side) + 2).astype(int)
    return PaceField((float(corner[0]), float(corner[1])), side, np.zeros(shape), 0.0, 0.0)
