"""The random length of one part of a call."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, gamma, lgamma, log1p, sqrt
from typing import Literal

import numpy as np

from sim.arrays import Floats
from sim.model.random_streams import Distribution

Family = Literal["gamma", "exponential", "lognormal", "weibull", "fixed"]


@dataclass(frozen=True)
class Duration:
    """A gamma with its rate per minute. When `sample` has values, they are drawn from instead.

    `count` observations lie behind it, `pooled` from other cells if its own had too few.
    `distance` is the largest gap between their distribution function and the gamma's.
    """

    shape: float
    rate: float
    count: int = 0
    pooled: bool = False
    distance: float = 0.0
    sample: tuple[float, ...] = ()

    @classmethod
    def assumed(cls, mean: float) -> "Duration":
        """A gamma with this mean, and a shape near the paper's for time on scene."""
        return cls(2.0, 2.0 / mean)

    @cached_property
    def mean(self) -> float:
        return float(self.values.mean()) if self.sample else self.shape / self.rate

    @cached_property
    def values(self) -> Floats:
        return np.array(self.sample, float)

    def scaled(self, factor: float) -> "Duration":
        return replace(self, rate=self.rate / factor, sample=tuple(factor * x for x in self.sample))


@dataclass(frozen=True)
class StatedDuration:
    """A duration that is known, not fitted. A lognormal's `shape` is its logarithm's deviation."""

    family: Family
    mean: float
    shape: float = 1.0

    @classmethod
    def with_deviation(cls, family: Family, mean: float, deviation: float) -> "StatedDuration":
        """The gamma, lognormal or Weibull with this mean and standard deviation."""
        relative_variance = (deviation / mean) ** 2
        if family == "gamma":
            return cls(family, mean, 1 / relative_variance)
        if family == "lognormal":
            return cls(family, mean, sqrt(log1p(relative_variance)))
        from scipy.optimize import brentq  # Study files are read without it otherwise.

        def excess(shape: float) -> float:
            return exp(lgamma(1 + 2 / shape) - 2 * lgamma(1 + 1 / shape)) - 1 - relative_variance

        return cls(family, mean, brentq(excess, 0.1, 1000))

    def scaled(self, factor: float) -> "StatedDuration":
        return replace(self, mean=self.mean * factor)


Delay = Duration | StatedDuration


def distribution_of(delay: Delay) -> Distribution:
    """A delay in the form that a random stream takes."""
    if isinstance(delay, Duration):
        if delay.sample:
            return Distribution(delay.values)
        return Distribution.of("gamma", delay.shape, 1 / delay.rate)
    mean, shape = delay.mean, delay.shape
    match delay.family:
        case "fixed":
            return Distribution(np.array([mean], float))
        case "lognormal":
            return Distribution.of("lognormal", shape, mean * exp(-(shape**2) / 2))
        case "weibull":
            return Distribution.of("weibull", shape, mean / gamma(1 + 1 / shape))
        case _:  # An exponential is a gamma of shape 1.
            return Distribution.of("gamma", shape, mean / shape)


def mean_of(cells: Sequence[Delay], shares: Sequence[float] | None = None) -> float:
    """The mean of some cells' means, which count alike unless their `shares` of calls are given."""
    return float(np.average([cell.mean for cell in cells], weights=shares))


def observed_shares(cells: Sequence[Delay]) -> list[float] | None:
    """How many observations each cell has of its own, if they were fitted."""
    own = [float(c.count * (not c.pooled)) if isinstance(c, Duration) else 0.0 for c in cells]
    return own if any(own) else None
