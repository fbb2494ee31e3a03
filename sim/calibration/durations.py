"""Fitting a duration: a gamma by maximum likelihood, or the observations where it misses.

Real logs have tails that a gamma or a normal error misses, so each fit is tested. Let D be the
largest gap between the fitted and the observed distribution functions, over n observations. The fit
misses if

    D > max(0.025, 1.06 / √n)

which is significant at the 1% level and large enough to matter. It also misses if over 1.5% of the
values lie beyond its 99th percentile, and chance cannot explain that. With the default
`distributions = "auto"`, the model then draws from the observed values instead.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import special

from sim.arrays import Floats
from sim.model.distributions import Duration

Distributions = Literal["auto", "gamma", "empirical"]

_MOST_VALUES_KEPT = 2000
_MOST_CHECKED = 50_000
_FIXED_SHAPE = 1e6  # A gamma this narrow stands for a duration that never varies.


def fit_duration(minutes: Floats, tick: float, distributions: Distributions) -> Duration:
    """Fit durations read off a clock that advances `tick` minutes at a time.

    A recorded zero is a duration shorter than a tick, and averages a third of one, or less where
    nearly all are zero. The gamma's likelihood needs it to be positive.
    """
    positive = np.where(minutes > 0, minutes, np.clip(minutes.mean(), 1 / 180, tick / 3))
    if positive.std() < positive.mean() / np.sqrt(_FIXED_SHAPE):
        return Duration(_FIXED_SHAPE, _FIXED_SHAPE / float(positive.mean()), len(minutes))
    shape = _likeliest_shape(float(np.log(positive.mean()) - np.log(positive).mean()))
    scale = positive.mean() / shape
    checked = positive[:: 1 + len(positive) // _MOST_CHECKED]
    distance, misses = check_fit(special.gammainc(shape, checked / scale))
    sample = kept_sample(minutes, distributions, misses)
    return Duration(float(shape), float(1 / scale), len(minutes), False, distance, sample)


def _likeliest_shape(gap: float) -> float:
    """The gamma's shape, from the log of the mean less the mean of the logs (Minka 2002)."""
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(4):
        slope = shape - shape**2 * special.zeta(2, shape)
        shape = 1 / (1 / shape + (np.log(shape) - special.digamma(shape) - gap) / slope)
    return float(shape)


def check_fit(probabilities: Floats) -> tuple[float, bool]:
    """The Kolmogorov distance of a fit, from its distribution function at the observations.

    The fit misses when that distance, or the excess beyond its 99th percentile, is both more than
    chance allows and large enough to matter.
    """
    count = len(probabilities)
    steps = (np.arange(count) + 0.5) / count
    distance = float(np.abs(np.sort(probabilities) - steps).max() + 0.5 / count)
    beyond = int((probabilities > 0.99).sum())
    heavy_tail = beyond > 0.015 * count and special.bdtr(beyond - 1, count, 0.01) >= 0.99
    # 1.06 is the 1% point of the scaled distance when two parameters are fitted (Lilliefors).
    return distance, bool(heavy_tail or distance > max(0.025, 1.06 / np.sqrt(count)))


def mixture_quantiles(cells: Sequence[Duration], shares: Floats, longest: float) -> Floats:
    """Quantiles of fitted cells' gammas together, each weighted by its observations."""
    cells = [cell for cell in cells if not cell.pooled] or cells
    grid = np.geomspace(1e-4, 3 * longest + 1, 2000)
    curves = [special.gammainc(cell.shape, grid * cell.rate) for cell in cells]
    mixture = np.average(curves, axis=0, weights=[cell.count for cell in cells])
    return np.asarray(np.interp(shares, mixture, grid))


def kept_sample(values: Floats, distributions: Distributions, misses: bool) -> tuple[float, ...]:
    """What to resample, if anything: the sorted values, or the means of equal runs of them."""
    if distributions == "gamma" or (distributions == "auto" and not misses):
        return ()
    size = min(len(values), _MOST_VALUES_KEPT)
    total = np.r_[0, np.cumsum(np.sort(values))]
    edges = np.interp(np.linspace(0, len(values), size + 1), np.arange(len(total)), total)
    return tuple((np.diff(edges) * size / len(values)).round(6).tolist())
