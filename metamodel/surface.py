"""A metamodel of any noisy function near its runs: a forest on top of a smooth trend.

The trend is a Gaussian process (Rasmussen and Williams 2006). Its covariance is a sum of parts: a
plane, bowls, a curve along each coordinate, and hills of two sizes. The runs say how much of each.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from metamodel.forest import Forest
from metamodel.training import flatten, out_of_bag, shrinkage
from sim.arrays import Floats, Ints

TREES = 16
_STEPS = 16
_CURVES, _CURVES_END = (0.7, 0.2), 1.6  # The widths of the bumps of a curve, and how far they go.
_KNOTS = [np.linspace(-1, 1, int(2 * _CURVES_END / w) + 2) * _CURVES_END for w in _CURVES]
_HILLS = np.array([1.0, 0.35])
_LEAST_HILLS = np.array([4.0, 2.0])  # In distances between runs. Narrower ones would fit the noise.
_SPARING = 0.5  # A part must earn this many degrees of freedom, or it dies away.
_LEVEL, _JITTER = 10.0, 1e-11


@dataclass(frozen=True)
class _Covariance:
    """The parts of the covariance between any points and the runs at `x`."""

    x: Floats
    hills: Floats

    def parts(self, points: Floats) -> Floats:
        x, size = self.x, self.x.shape[1]
        plane, apart = points @ x.T / size, cdist(points, x, "sqeuclidean") / size
        squares, own = points**2, x**2
        curves = zip(_bumps(points), self._curves, strict=True)
        return np.array(
            [
                plane,
                np.outer(squares.sum(axis=1), own.sum(axis=1)) / size,
                squares @ own.T / size,
                plane**2,
                *(one @ other.T / size for one, other in curves),
                *(np.exp(-apart / width**2) for width in self.hills),
            ]
        )

    @cached_property
    def _curves(self) -> list[Floats]:
        return _bumps(self.x)


def _bumps(x: Floats) -> list[Floats]:
    """For each width, the heights of bumps along every coordinate."""
    ends = x.clip(-_CURVES_END, _CURVES_END)[..., None]
    return [
        np.exp(-(((ends - knots) / width) ** 2)).reshape(len(x), -1)
        for width, knots in zip(_CURVES, _KNOTS, strict=True)
    ]


@dataclass(frozen=True)
class Surface:
    """Predicts up to a constant. It has `explained` this share of the variance within blocks, in
    runs that were left out.

    The trend has the `weights` of its parts, a `pull` for each run, and the `inverse` of the runs'
    covariance. The `forest` counts as far as it predicts runs that its trees did not see.
    """

    covariance: _Covariance
    weights: Floats
    pull: Floats
    inverse: Floats
    forest: Forest | None
    explained: float

    def predict(self, x: Floats) -> Floats:
        trend = self.weights @ (self.covariance.parts(x) @ self.pull)
        return np.asarray(trend + self.forest.predict(x) if self.forest else trend)

    def beside(self, x: Floats, base: Floats) -> tuple[Floats, Floats]:
        """How far each point's value is above that of a `base`, and the deviation of that."""
        both = np.vstack([base, x])
        prior, known = (
            np.tensordot(self.weights, covariance.parts(both), 1)
            for covariance in (_Covariance(both, self.covariance.hills), self.covariance)
        )
        values = known @ self.pull + (self.forest.predict(both) if self.forest else 0)
        variance, known = (
            prior.diagonal()[1:] + prior[0, 0] - 2 * prior[0, 1:],
            known[1:] - known[0],
        )
        variance -= ((known @ self.inverse) * known).sum(axis=1)
        return values[1:] - values[0], np.sqrt(np.maximum(variance, 0))


def fit_surface(x: Floats, y: Floats, block: Ints, rng: np.random.Generator) -> Surface:
    """Fit to runs at coordinates of about -1 to 1. Runs of one block may share their noise."""
    x, scale = x.astype(float), float(y.std()) or 1.0
    apart = np.partition(cdist(x, x, "sqeuclidean"), min(len(x) - 1, 1))[:, min(len(x) - 1, 1)]
    spacing = np.sqrt(np.median(apart) / x.shape[1])
    covariance = _Covariance(x, np.maximum(_HILLS, _LEAST_HILLS * spacing))
    y, shared = (y - y.mean()) / scale, (block[:, None] == block) * 1.0
    weights, noise, inverse = _likeliest(covariance.parts(x), shared, x, y)
    pull = inverse @ y
    left, forest = pull / inverse.diagonal(), None  # What each run's neighbours miss of it.
    if TREES and left.any():
        forest, unseen = _forest(x, left, noise.min() / noise, scale, rng)
        left = left - unseen

    # With no trend, a run would be predicted by the others of its block, or by all.
    shared = np.where(shared.sum(axis=1, keepdims=True) > 1, shared, 1) - np.eye(len(y))
    plain = y - shared @ y / np.maximum(shared.sum(axis=1), 1)
    explained = 1 - float(left @ left / max(plain @ plain, 1e-300))
    scaled = weights * scale**2, pull / scale, inverse / scale**2
    return Surface(covariance, *scaled, forest, explained)


def _likeliest(
    parts: Floats, shared: Floats, x: Floats, y: Floats
) -> tuple[Floats, Floats, Floats]:
    """The parts' weights, each run's own noise, and the inverse of the whole covariance, by
    MacKay's (1992) iteration. Runs that lie far out, or where the trend is high, may be noisier."""
    count, beyond = len(y), (np.maximum(np.abs(x) - 1, 0) ** 2).sum(axis=1)
    # A block has its own level, and perhaps its own slope and hills too.
    own = shared * np.array([np.ones_like(shared), parts[0], parts[-2]])
    dense = np.concatenate([parts, own]) if shared.sum() > count else parts
    flat, spreads = dense.reshape(len(dense), -1), np.array([np.ones(count), beyond**2, 0 * y])
    weights, noises = np.full(len(dense), 0.2), np.full(len(spreads), 0.1)
    for step in range(_STEPS + 1):
        whole = (weights @ flat).reshape(count, count) + _LEVEL
        noise = noises @ spreads + _JITTER * whole.diagonal().max()
        whole[np.diag_indices(count)] += noise
        lower = np.tril(lapack.dpotri(lapack.dpotrf(whole, lower=True)[0], lower=True)[0])
        inverse = lower + np.tril(lower, -1).T
        if step == _STEPS:
            break
        pull = inverse @ y
        found, due = flat @ np.outer(pull, pull).ravel(), flat @ inverse.ravel()
        weights = weights * np.clip(found / (np.maximum(due, 0) + _SPARING / weights), 0.1, 4)
        found, due = spreads @ pull**2, spreads @ inverse.diagonal()
        noises = noises * np.clip(found / np.maximum(due, 1e-300), 0.1, 4)
        if step == _STEPS // 4:
            trend = weights[: len(parts)] @ (parts @ pull)
            spreads[2] = (trend - trend.min()) ** 2
            noises[2] = noises[0] / max(spreads[2].mean(), 1e-12) / 2
    return weights[: len(parts)], noise, inverse


def _forest(
    x: Floats, left: Floats, weight: Floats, scale: float, rng: np.random.Generator
) -> tuple[Forest | None, Floats]:
    """A forest of what is left, on the runs' own `scale`, and what it says of each run unseen."""
    from sklearn.ensemble import RandomForestRegressor  # It takes a second to load.

    seed, size = int(rng.integers(2**31)), float(np.abs(left).max())
    trees = RandomForestRegressor(TREES, min_samples_leaf=3, max_features=0.5, random_state=seed)
    forest = flatten(trees.fit(x, left / size, weight), np.zeros(x.shape[1] + 1))
    unseen = size * out_of_bag(trees, forest, x)
    share = shrinkage(unseen, left, weight)
    forest = forest._replace(value=forest.value * size * scale * share)
    return forest if share else None, share * unseen
