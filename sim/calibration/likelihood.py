"""Maximising a likelihood that is a sum over calls, with the uncertainty of the result."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats
from sim.workers import ONE_CORE, Workers

_STEP = 1e-3
_MOST_ROUNDS = 25
_PRIOR_DEVIATION = 2.5
_SETTLED = 0.05


@dataclass(frozen=True)
class Maximum:
    """The most likely parameters, and their covariance."""

    values: Floats
    covariance: Floats


def maximise(
    terms: Callable[[Floats], Floats], start: Floats, centre: Floats, workers: Workers = ONE_CORE
) -> Maximum:
    """Find the parameters with the largest sum of log-likelihood terms.

    This is the method of Berndt, Hall, Hall and Hausman (1974). A weak normal prior around `centre`
    holds any parameter about which the calls say nothing.
    """
    prior = np.eye(len(start)) / _PRIOR_DEVIATION**2

    def total(values: Floats, parts: Floats) -> float:
        return float(parts.sum() - (values - centre) @ prior @ (values - centre) / 2)

    values, parts, information = start, terms(start), prior
    for _ in range(_MOST_ROUNDS if len(start) else 0):
        nudged = workers.map(terms, list(values + _STEP * np.eye(len(start))))
        slopes = (np.array(nudged) - parts) / _STEP
        gradient, information = (
            slopes.sum(axis=1) - prior @ (values - centre),
            slopes @ slopes.T + prior,
        )
        step = np.linalg.solve(information, gradient)
        if gradient @ step < _SETTLED:
            break
        step, before = step / max(1.0, np.abs(step).max() / 1.5), total(values, parts)
        for scale in (1.0, 0.4, 0.1):
            trial = terms(values + scale * step)
            if total(values + scale * step, trial) > before:
                values, parts = values + scale * step, trial
                break
        if total(values, parts) - before < _SETTLED:
            break
    return Maximum(values, np.linalg.inv(information))
