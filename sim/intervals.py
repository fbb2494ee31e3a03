"""Confidence intervals over replications."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sim.arrays import Floats


class Estimate(NamedTuple):
    """A mean and the ends of its 95% interval."""

    mean: float
    low: float
    high: float


def half_width(values: Floats, confidence: float = 0.95) -> Floats:
    """Half of Student's interval for the mean along the last axis; zero for a single value."""
    count = values.shape[-1]
    if count < 2:
        return np.zeros(values.shape[:-1])
    t = special.stdtrit(count - 1, (1 + confidence) / 2)
    return np.asarray(t * values.std(axis=-1, ddof=1) / np.sqrt(count))


def estimate(values: Floats) -> Estimate:
    """The mean of independent replications, with its 95% interval."""
    mean, half = float(values.mean()), float(half_width(values))
    return Estimate(mean, mean - half, mean + half)


@dataclass(frozen=True)
class Paired:
    """A mean, and its change from another plan's on the same calls, each with its 95% interval.

    `change_range` also covers the luck of the log. What cannot be given is None.
    """

    mean: float | None
    interval: tuple[float, float] | None
    change: float | None
    change_interval: tuple[float, float] | None
    change_range: tuple[float, float] | None = None


def paired(values: Floats, base: Floats | None) -> Paired:
    """Estimate the mean of replications, and of their differences from `base` if there is one."""
    if not len(values):
        return Paired(None, None, None, None)
    level, several = estimate(values), len(values) > 1
    if base is None:
        return Paired(level.mean, level[1:] if several else None, None, None)
    change = estimate(values - base)
    return Paired(
        level.mean, level[1:] if several else None, change.mean, change[1:] if several else None
    )


def shifted(bounds: tuple[float, float], bias: float) -> tuple[float, float]:
    """An interval moved by a bias, and widened because that is known only to within about half."""
    middle, half = sum(bounds) / 2 + bias, float(np.hypot((bounds[1] - bounds[0]) / 2, bias / 2))
    return middle - half, middle + half
