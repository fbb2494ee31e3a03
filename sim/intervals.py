"""Confidence intervals over replications."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sim.arrays import Floats


class Estimate(NamedTuple):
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
