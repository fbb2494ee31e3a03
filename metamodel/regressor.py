"""A metamodel of an experiment's output, as a scikit-learn regressor."""

from math import comb
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import MinMaxScaler, PolynomialFeatures, SplineTransformer
from sklearn.utils.validation import check_is_fitted, validate_data

from metamodel.training import shrinkage
from sim.arrays import Floats

_PENALTIES = np.logspace(-6, 3, 19)
_MOST_TERMS = 600
_POWERS = 1.0, 0.5, 0.2  # Waits rise so steeply with the load that a root of them is smoother.


class ForestOnTrend(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A random forest on what a smooth trend leaves.

    The trend is a ridge regression on a polynomial and on a spline for each factor. Its degree, and
    any root of the output that it is fitted to, are those that best predict each point left out.
    The forest counts as far as it predicts points that its trees did not see.
    """

    def __init__(self, trees: int = 60, random_state: int | None = None) -> None:
        self.trees, self.random_state = trees, random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:  # noqa: N803
        x, values = validate_data(self, X, y, y_numeric=True, dtype=float)
        most = min(len(x) / 2, _MOST_TERMS)
        degrees = [d for d in range(1, 6) if d == 1 or comb(x.shape[1] + d, d) <= most]
        fits = [
            _trend(x, values, degree, power)
            for degree in degrees
            for power in (_POWERS if values.min() >= 0 else _POWERS[:1])
        ]
        _, self.trend_, self.power_, left = min(fits, key=lambda fit: fit[0])
        self.forest_ = RandomForestRegressor(
            self.trees, min_samples_leaf=3, oob_score=True, random_state=self.random_state
        ).fit(x, left)
        self.weight_ = shrinkage(self.forest_.oob_prediction_, left)
        # A root's mean is below the root of the mean, which the spread of the errors restores.
        self.spread_ = float(np.std(left - self.weight_ * self.forest_.oob_prediction_))
        return self

    def predict(self, X: ArrayLike) -> Floats:  # noqa: N803
        check_is_fitted(self)
        x = validate_data(self, X, reset=False, dtype=float)
        root = self.trend_.predict(x) + self.weight_ * self.forest_.predict(x)
        sides = (_raised(root + side * self.spread_, self.power_) for side in (-1, 1))
        return np.asarray(sum(sides) / 2)


def _trend(x: Floats, y: Floats, degree: int, power: float) -> tuple[float, Any, float, Floats]:
    """A trend's error on points left out, the trend, its power, and what it leaves of each."""
    terms = make_union(PolynomialFeatures(degree), SplineTransformer(n_knots=5))
    ridge = RidgeCV(_PENALTIES, scoring="neg_mean_squared_error", store_cv_results=True)
    trend = make_pipeline(MinMaxScaler((-1, 1)), terms, ridge).fit(x, root := y**power)
    unseen = ridge.cv_results_[:, _PENALTIES.searchsorted(ridge.alpha_)]
    return float(np.mean((_raised(unseen, power) - y) ** 2)), trend, power, root - unseen


def _raised(root: Floats, power: float) -> Floats:
    return root if power == 1 else np.maximum(root, 0) ** (1 / power)
