"""The random length of one part of a call."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, gamma

import numpy as np

from sim.arrays import Floats
from sim.model.dice import Law
from sim.model.families import StatedDuration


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


Delay = Duration | StatedDuration


def law_of(delay: Delay) -> Law:
    """A delay in the form that dice take."""
    if isinstance(delay, Duration):
        if delay.sample:
            return Law(delay.values)
        return Law.of("gamma", delay.shape, 1 / delay.rate)
    mean, shape = delay.mean, delay.shape
    match delay.family:
        case "fixed":
            return Law(np.array([mean], float))
        case "lognormal":
            return Law.of("lognormal", shape, mean * exp(-(shape**2) / 2))
        case "weibull":
            return Law.of("weibull", shape, mean / gamma(1 + 1 / shape))
        case _:  # An exponential is a gamma of shape 1.
            return Law.of("gamma", shape, mean / shape)


def mean_of(cells: Sequence[Delay]) -> float:
    """The mean of some cells' means."""
    return float(np.mean([cell.mean for cell in cells]))
