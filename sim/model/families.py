"""The distributions that a user can state for a delay."""

from dataclasses import dataclass, replace
from math import exp, gamma, lgamma, log1p, sqrt
from typing import Literal

import numpy as np

from sim.arrays import Floats

Family = Literal["gamma", "exponential", "lognormal", "weibull", "fixed"]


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

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        match self.family:
            case "fixed":
                return np.full(size, self.mean)
            case "lognormal":
                return self.mean * rng.lognormal(-(self.shape**2) / 2, self.shape, size)
            case "weibull":
                return self.mean / gamma(1 + 1 / self.shape) * rng.weibull(self.shape, size)
            case _:  # An exponential is a gamma of shape 1.
                return rng.gamma(self.shape, self.mean / self.shape, size)

    def scaled(self, factor: float) -> "StatedDuration":
        return replace(self, mean=self.mean * factor)
