"""A metamodel of any noisy function near its runs: a forest on top of a smooth trend."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert
from scipy.sparse import block_diag
from scipy.spatial.distance import cdist
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import RidgeCV

from metamodel.forest import Forest
from metamodel.training import flatten
from sim.arrays import Floats, Ints

_PENALTIES = np.logspace(-6, 3, 19)
_TREES = 40
_BUMPS = 80
_LARGEST_BLOCK = 1000


@dataclass(frozen=True)
class Surface:
    """Predicts up to a constant. `signal` is the explained variation, in noise variances a term.

    The trend's terms are the coordinates, the products of the pairs in `products`, and a bump at
    each of `bumps`. Those show a ridge between two wells, which a quadratic would take for a floor.
    """

    products: Ints
    bumps: Floats
    trend: Floats
    forest: Forest
    weight: float
    signal: float

    def predict(self, x: Floats) -> Floats:
        trend = _terms(x, self.products, self.bumps) @ self.trend
        return trend + self.weight * self.forest.predict(x)


def fit_surface(x: Floats, y: Floats, block: Ints, rng: np.random.Generator) -> Surface:
    """Fit to runs at coordinates of about -1 to 1. Runs of one block share an unknown level.

    The trend's size and the forest's weight are those that best predict runs left out.
    """
    # Unlike differences from a block's mean, contrasts are independent, so one can be left out.
    dimensions, order = x.shape[1], np.argsort(block, kind="stable")
    x, sizes = x[order], np.unique(block, return_counts=True)[1]
    parts = [part for n in sizes for part in np.array_split(np.arange(n), 1 + n // _LARGEST_BLOCK)]
    contrasts = block_diag([helmert(len(part)) for part in parts], format="csr")
    y, fits = contrasts @ y[order], []
    squares, pairs = np.array(np.diag_indices(dimensions)), np.array(np.triu_indices(dimensions))
    choices = [(squares, x[:0]), (pairs, x[:0]), (pairs, rng.permutation(x)[:_BUMPS])]
    for products, bumps in choices[: 3 if pairs.shape[1] < len(y) else 1]:
        terms = contrasts @ _terms(x, products, bumps)
        ridge = RidgeCV(_PENALTIES, fit_intercept=False).fit(terms, y)
        fits.append((-ridge.best_score_, products, bumps, ridge.coef_, y - terms @ ridge.coef_))
    error, products, bumps, trend, left = min(fits, key=lambda fit: fit[0])

    trees = RandomForestRegressor(
        _TREES,
        min_samples_leaf=3,
        max_features=0.7,
        oob_score=True,
        random_state=int(rng.integers(2**31)),
    ).fit(x, contrasts.T @ left)
    unseen = contrasts @ trees.oob_prediction_
    weight = float(np.clip(unseen @ left / max(unseen @ unseen, 1e-300), 0, 1))
    error *= np.mean((left - weight * unseen) ** 2) / max(np.mean(left**2), 1e-300)
    signal = len(y) * (np.mean(y**2) / max(error, 1e-300) - 1)
    signal /= len(trend) - len(bumps)
    forest = flatten(trees, np.zeros(dimensions + 1))
    return Surface(products, bumps, trend, forest, weight, max(float(signal), 0.0))


def _terms(x: Floats, products: Ints, bumps: Floats) -> Floats:
    heights = np.exp(-4 * cdist(x, bumps, "sqeuclidean") / x.shape[1])
    return np.hstack([x, x[:, products[0]] * x[:, products[1]], heights])
