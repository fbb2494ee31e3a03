"""Maximising a likelihood that is a sum over calls, with the uncertainty of the result."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sim.arrays import Floats
from sim.workers import ONE_CORE, Workers

_STEP = 1e-3
_MOST_ROUNDS = 25
WEAK_VARIANCE = 2.5**2
_SETTLED = 0.2
_LONGEST_STEP = 1.5


@dataclass(frozen=True)
class Maximum:
    """The most likely parameters, and their covariance."""

    values: Floats
    covariance: Floats


def maximise(
    terms: Callable[[Floats], Floats], start: Floats, centre: Floats, workers: Workers = ONE_CORE
) -> Maximum:
    """Find the parameters with the largest sum of log-likelihood terms.

    A weak normal prior around `centre` holds any parameter about which the calls say nothing.
    """
    prior = np.full(len(start), WEAK_VARIANCE)
    best, parts = Maximum(start, np.diag(prior)), terms(start)
    for _ in range(_MOST_ROUNDS if len(start) else 0):
        slopes = sparse.csr_array(slopes_of(terms, best.values, parts, workers))
        best, parts, gain = climb(terms, best.values, parts, slopes, (centre, prior))
        if gain < _SETTLED:
            break
    return best


def slopes_of(
    terms: Callable[[Floats], Floats],
    values: Floats,
    parts: Floats,
    workers: Workers,
    first: int | None = None,
) -> Floats:
    """The slopes by term and parameter, or for the `first` few, where the terms are `parts`."""
    nudged = workers.map(terms, list(values + _STEP * np.eye(len(values))[:first]))
    return np.asarray((np.reshape(nudged, (len(nudged), len(parts))) - parts).T / _STEP)


def climb(
    terms: Callable[[Floats], Floats],
    values: Floats,
    parts: Floats,
    slopes: sparse.csr_array,
    prior: tuple[Floats, Floats],
) -> tuple[Maximum, Floats, float]:
    """One step of the method of Berndt, Hall, Hall and Hausman (1974), under a normal prior with
    these means and variances. Gives where it ends, the terms there, and what it gained."""
    centre, variance = prior

    def total(values: Floats, parts: Floats) -> float:
        return float(parts.sum() - ((values - centre) ** 2 / variance).sum() / 2)

    gradient = slopes.sum(axis=0) - (values - centre) / variance
    information = (slopes.T @ slopes).toarray() + np.diag(1 / variance)
    # Where an event has not yet been seen, the slopes understate how much the calls say of it.
    step = np.linalg.solve(information + np.diag(np.abs(gradient)) / _LONGEST_STEP, gradient)
    covariance, before = np.linalg.inv(information), total(values, parts)
    if gradient @ step >= _SETTLED:
        step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
        for moved in (values + scale * step for scale in (1.0, 0.4, 0.1)):
            if (gain := total(moved, trial := terms(moved)) - before) > 0:
                return Maximum(moved, covariance), trial, gain
    return Maximum(values, covariance), parts, 0.0
