"""Telling a wait for a unit from slow call handling, when units may be away on unlogged work."""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats

_ROUNDS = 30


@dataclass(frozen=True)
class Waits:
    """For each call: how likely its time to assignment is if a unit was `free`, how likely if it
    had to `wait`, and so the `chance` that it waited."""

    free: Floats
    wait: Floats
    chance: Floats


def separate_waits(minutes: Floats, none_free: Floats, mean_wait: float) -> Waits:
    """Fit times to assignment as a mixture, in which a call waits with the chance `none_free`.

    Handling is a histogram, and a wait adds an exponential time to it. Expectation and maximisation
    alternate. A call with no recorded time is as likely either way.
    """
    known = np.isfinite(minutes)
    time, prior = np.maximum(minutes[known], 1e-3), np.clip(none_free[known], 1e-6, 1 - 1e-6)
    edges = np.unique(np.r_[0, np.quantile(time, [0.1, 0.3, 0.5, 0.7, 0.85, 0.93]) + 1e-3])
    edges = np.r_[edges, edges[-1] * 1.5 ** np.arange(1, 40)]
    bin_of, chance = np.digitize(time, edges) - 1, prior
    for _ in range(_ROUNDS):
        counts = np.bincount(bin_of, 1 - chance, len(edges) - 1) + 0.1
        under = np.r_[0, np.cumsum(counts)] / counts.sum()
        free, handling = (
            (np.diff(under) / np.diff(edges))[bin_of],
            float(np.interp(0.5, under, edges)),
        )
        wait = (
            np.interp(time, edges, under)
            * np.exp(-np.maximum(time - handling, 0) / mean_wait)
            / mean_wait
        )
        chance = prior * wait / (prior * wait + (1 - prior) * free)
    found = Waits(np.ones(len(minutes)), np.ones(len(minutes)), none_free.copy())
    found.free[known], found.wait[known], found.chance[known] = free, wait, chance
    return found
