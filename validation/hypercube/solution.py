"""What both forms of the hypercube model give."""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats
from sim.compute import compiled
from sim.engines.objective import Objective

STEP = 0.02
MINUTES = STEP * np.arange(12_000)
_DRIVES = 200


@dataclass(frozen=True)
class Equilibrium:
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
        cls, solution: Equilibrium, share: Floats, drive: Floats, delay: Floats, factor: Floats
    ) -> "ResponseTimes":
        """A response is a `delay` plus the typical `drive[station, point]` times a `factor`.

        The delays and factors are paired draws, or single values for fixed times.
        """
        grid = np.linspace(np.sqrt(drive.min()), np.sqrt(drive.max()) + 1e-9, _DRIVES) ** 2
        low, part = np.divmod(np.interp(drive.ravel(), grid, np.arange(_DRIVES)), 1)
        draws = np.array(np.broadcast_arrays(delay, factor), float).reshape(2, -1)

        def times(weight: Floats) -> Floats:
            mass = np.bincount(low.astype(int), weight.ravel() * (1 - part), _DRIVES + 1)
            mass[1:] += np.bincount(low.astype(int), weight.ravel() * part, _DRIVES)
            return _spread(mass[:-1].astype(float), grid, *draws)

        chances = times(solution.dispatch * share)
        if solution.mean_wait:
            waited = _delayed(times(solution.relief[:, None] * share), solution.mean_wait)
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


@compiled
def _spread(mass: Floats, drives: Floats, delay: Floats, factor: Floats) -> Floats:
    """The chance of each of the `MINUTES`, if these drives have this mass."""
    chances = np.zeros(len(MINUTES))
    for row in np.flatnonzero(mass):
        for draw in range(len(delay)):
            step = (delay[draw] + drives[row] * factor[draw]) * (1 / STEP) + 0.5
            chances[int(min(max(step, 0), len(chances) - 1))] += mass[row]
    return chances / len(delay)


@compiled
def _delayed(chances: Floats, mean_wait: float) -> Floats:
    """The chances after an exponential wait."""
    stays, later = np.exp(-STEP / mean_wait), np.zeros(len(chances))
    for step in range(len(chances)):
        later[step] = (1 - stays) * chances[step] + stays * (later[step - 1] if step else 0)
    return later
