"""The metamodel of the search: what the quick formula misses among the plans near the best.

It learns from pairs of plans that met the same calls. A Bayesian linear trend mixes the formula's
terms anew, and a random forest learns what the trend leaves. Each has its uncertainty.

Its features are the differences in 30 sums: the formula's cost, 11 parts and variants of its terms
for busy units, the overflow in each four hours of the day, and the cost in each of 12 regions. So
it sees units and hours as well as places. A study that plans for a scenario is simulated, and so
learned, under that scenario.

A Bayesian linear regression mixes the sums anew, starting from the plain formula. A forest of 24
trees learns what is left, and counts as far as it predicts pairs that its trees did not see. The
standard error of a prediction adds up the regression's, the spread of the trees, and what neither
has explained.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metamodel.forest import Forest
from metamodel.training import flatten, out_of_bag, shrinkage
from sim.arrays import Floats

_SLOPE, _SPREAD = 0.5, 0.3
_FIRST_MISFIT, _LEAST_ERROR = 3e-4, 2e-5
_TREES, _FEWEST_FOR_TREES, _MOST_FOR_TREES = 24, 40, 1500


class Pairs(NamedTuple):
    """Plans set against others. `terms` and `score` are differences, as shares of the first
    plan's cost and score. `changes` counts the stations that differ.

    Each score is a mean over so many `runs`, between which it has this `variance`.
    """

    terms: Floats
    changes: Floats
    score: Floats
    runs: Floats
    variance: Floats


@dataclass(frozen=True)
class Correction:
    """Predicts a difference in score from differences in the formula's terms.

    `root` is a square root of the covariance of the `mix`. For each station changed, one run has
    the variance `noise`, and the best prediction the variance `misfit`. The forest counts by its
    `weight`, which is as far as it predicts pairs that its trees did not see.
    """

    mix: Floats
    root: Floats
    noise: float
    misfit: float
    forest: Forest | None = None
    weight: float = 0.0

    @classmethod
    def untaught(cls, terms: int) -> "Correction":
        """Before any run, the formula is taken to be about right."""
        first = _FIRST_MISFIT**2
        return cls(_SLOPE * np.eye(terms)[0], _SPREAD * np.eye(terms), 4 * first, first)

    def predict(self, terms: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """The expected differences, and their standard deviations."""
        expected = terms @ self.mix
        variance = ((terms @ self.root) ** 2).sum(axis=1) + self.misfit * changes
        if self.forest and self.weight:
            trees = self.weight * self.forest.by_tree(_features(terms, changes, expected))
            expected = expected + trees.mean(axis=0) * np.sqrt(changes)
            variance = variance + trees.var(axis=0) * changes
        return expected, np.sqrt(variance)

    def drawn_mix(self, rng: np.random.Generator) -> Floats:
        """A mix that the runs so far allow."""
        return np.asarray(self.mix + self.root @ rng.standard_normal(len(self.mix)))


def fit_correction(pairs: Pairs, *, trend: bool = True, trees: int = _TREES) -> Correction:
    """Fit to some pairs. One that is far off, as an overloaded plan is, counts for little.

    Without a `trend`, only the scale of the formula is learned.
    """
    terms, changes, score, runs, variance = pairs
    prior = Correction.untaught(terms.shape[1])
    # The median variance of a few runs is about 0.6 of the true one.
    noise = np.median((variance / changes)[runs > 1]) / 0.6 if (runs > 1).any() else prior.noise
    noise, misfit, trust = max(float(noise), _LEAST_ERROR**2), prior.misfit, np.ones(len(score))
    spread = np.r_[_SPREAD, np.full(terms.shape[1] - 1, _SPREAD if trend else 1e-6)]
    for _ in range(4):
        weight = trust / (changes * (misfit + noise / runs))
        precision = (terms.T * weight) @ terms + np.diag(spread**-2)
        # Terms add up to each other, so rounding can take a direction below what the prior knows.
        sizes, directions = np.linalg.eigh(precision)
        root = directions / np.sqrt(np.maximum(sizes, _SPREAD**-2))
        # The roots are applied in turn: their product would round away the best-known directions.
        mix = prior.mix + root @ (root.T @ (terms.T @ (weight * (score - terms @ prior.mix))))
        left = (score - terms @ mix) / np.sqrt(changes)
        trust = 1 / np.maximum(left**2 / (misfit + noise / runs) / 6, 1)
        misfit = max(float(np.mean(trust * left**2 - noise / runs)), 0.1 * noise, _LEAST_ERROR**2)
    if not trees or len(score) < _FEWEST_FOR_TREES:
        return Correction(mix, root, noise, misfit)

    from sklearn.ensemble import RandomForestRegressor  # It takes a second to load.

    rows = slice(-_MOST_FOR_TREES, None)
    features = _features(terms, changes, terms @ mix)[rows].astype(np.float32)
    left, weight = (left * np.sqrt(trust))[rows], 1 / (misfit + noise / runs[rows])
    # The seed is fixed, since the runs are random enough.
    fitted = RandomForestRegressor(trees, min_samples_leaf=5, max_features=1 / 3, random_state=0)
    fitted.fit(features, 1e3 * left, weight / weight.mean())
    forest = flatten(fitted, np.zeros(features.shape[1] + 1))
    forest = forest._replace(value=forest.value / 1e3)
    unseen = out_of_bag(fitted, forest, features)
    share = shrinkage(unseen, left, weight)
    misfit = max(misfit - float(np.mean((share * unseen) ** 2)), misfit / 2)
    return Correction(mix, root, noise, misfit, forest, share)


def _features(terms: Floats, changes: Floats, trend: Floats) -> Floats:
    # Trees do not split values that are within 1e-7 of each other.
    return np.column_stack([1e3 * terms, 1e3 * trend, changes])
