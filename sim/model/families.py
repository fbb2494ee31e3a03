"""The distributions that a user can state for a delay."""

from dataclasses import dataclass, replace
from math import exp, lgamma, log1p, sqrt
from typing import Literal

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

    def scaled(self, factor: float) -> "StatedDuration":
        return replace(self, mean=self.mean * factor)
