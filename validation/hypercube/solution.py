"""What both forms of the hypercube model give."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from sim.arrays import Floats
from sim.engines.objective import Objective

STEP = 0.02
MINUTES = STEP * np.arange(12_000)
_DRIVES = 200


@dataclass(frozen=True)
class Solution:
    """The steady state of a hypercube model.

    `dispatch[station, point]` is the chance that a call there gets that station's unit at once.

    The chance `all_busy` of finding no unit makes up the rest. Such calls are lost if `mean_wait`
    is None; otherwise they wait that long on average, and go to stations in the shares `relief`.
    """

    busy_fraction: Floats
    dispatch: Floats
    all_busy: float
    relief: Floats
    mean_wait: float | None = None


@dataclass(frozen=True)
class ResponseTimes:
    """The chance of each response time in `MINUTES`; what is missing from one is lost calls."""

    chances: Floats

    @classmethod
    def of(
        cls, solution: Solution, share: Floats, drive: Floats, delay: Floats, factor: Floats
    ) -> "ResponseTimes":
        """A response is a `delay` plus the typical `drive[station, point]` times a `factor`.

        The delays and factors are paired draws, or single values for fixed times.
        """
        grid = np.linspace(np.sqrt(drive.min()), np.sqrt(drive.max()) + 1e-9, _DRIVES) ** 2
        low, part = np.divmod(np.interp(drive.ravel(), grid, np.arange(_DRIVES)), 1)

        def times(weight: Floats) -> Floats:
            mass = np.bincount(low.astype(int), weight.ravel() * (1 - part), _DRIVES + 1)
            mass[1:] += np.bincount(low.astype(int), weight.ravel() * part, _DRIVES)
            steps = np.clip((delay + grid[:, None] * factor) / STEP + 0.5, 0, len(MINUTES) - 1)
            each = np.repeat(mass[:-1] / steps.shape[1], steps.shape[1])
            return np.bincount(steps.astype(int).ravel(), each, len(MINUTES)).astype(float)

        chances = times(solution.dispatch * share)
        if solution.mean_wait:
            stays = np.exp(-STEP / solution.mean_wait)
            waited = lfilter([1 - stays], [1, -stays], times(solution.relief[:, None] * share))
            waited[-1] += 1 - waited.sum()
            chances += solution.all_busy * waited
        return cls(chances)

    def percentile(self, percent: float) -> float:
        """A percentile of the response time, among the calls that are served."""
        below = np.cumsum(self.chances) / self.chances.sum()
        return float(np.interp(percent / 100, below, MINUTES + STEP / 2))

    def mean(self) -> float:
        return float(self.chances @ MINUTES / self.chances.sum())

    def coverage(self, standard: float) -> float:
        return float(self.chances[standard + 1e-9 >= MINUTES].sum())

    def survival(self, deaths: Objective) -> float:
        return float(self.chances @ (1 - deaths.loss(MINUTES, 0)))
