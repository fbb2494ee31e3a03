"""Log-t travel and set-up times (Model Specification and Data Aggregation, 2014, appendix A).

Short trips take 2 sqrt(d/a) in the source's text, and sqrt(d/a) in its code. We take the text's,
which is continuous. Its a fits only the code's, so we fit a and offer no preset.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # Loads scipy.stats only if it is used.
from scipy import optimize, special

from sim.arrays import Floats
from validation.times.median import MedianTravel

_NODES, _WEIGHTS = special.roots_legendre(200)


@dataclass(frozen=True)
class LogT:
    """A time whose logarithm is ln(median) plus `spread` times Student's t."""

    median: float
    spread: float
    freedom: float

    def cdf(self, minutes: Floats | float) -> Floats:
        z = np.log(np.maximum(minutes, 1e-300) / self.median) / self.spread
        return np.asarray(special.stdtr(self.freedom, z) * (np.asarray(minutes) > 0))

    def quantile(self, share: Floats | float) -> Floats:
        return np.asarray(self.median * np.exp(self.spread * special.stdtrit(self.freedom, share)))

    @classmethod
    def fit(cls, minutes: Floats) -> "LogT":
        logs = np.log(minutes)

        def misfit(x: Floats) -> float:
            return float(-scipy.stats.t.logpdf(logs, np.exp(x[2]), x[0], np.exp(x[1])).mean())

        bounds = [(None, None), (-4, 2), (0, 5)]
        x = optimize.minimize(misfit, [np.median(logs), -1, 1.5], bounds=bounds).x
        return cls(*np.exp(x).tolist())


@dataclass(frozen=True)
class LogTResponse:
    """A set-up time plus a travel time whose spread depends on its median through `b`."""

    set_up: LogT
    median: MedianTravel
    b: tuple[float, float, float]
    freedom: float

    def spread(self, median: Floats) -> Floats:
        b0, b1, b2 = self.b
        return np.asarray(np.sqrt(b0 * (b2 + 1) + b1 * (b2 + 1) * median + b2 * median**2) / median)

    def travel(self, km: float) -> LogT:
        median = self.median(np.array(km))
        return LogT(float(median), float(self.spread(median)), self.freedom)

    def cdf(self, km: float, minutes: float) -> float:
        """The convolution, integrated over the set-up time's own probabilities."""
        reach = float(self.set_up.cdf(minutes))
        if reach < 1e-12:
            return 0.0
        set_up = self.set_up.quantile(reach * (_NODES + 1) / 2)
        return float(reach / 2 * _WEIGHTS @ self.travel(km).cdf(minutes - set_up))

    def quantile(self, km: float, share: float) -> float:
        # The sum is below this if both parts are below their own higher quantiles.
        top = sum(float(part.quantile((1 + share) / 2)) for part in (self.set_up, self.travel(km)))
        return float(
            np.exp(optimize.brentq(lambda x: self.cdf(km, np.exp(x)) - share, -20, np.log(top) + 1))
        )

    def coverage_distance(self, standard: float, share: float) -> float:
        """The greatest distance at which this share of calls is reached in time; zero if none."""
        grid = np.geomspace(0.01, 2000, 60)
        covered = [km for km in grid if self.cdf(km, standard) >= share]
        if not covered or covered[-1] == grid[-1]:
            return float(covered[-1]) if covered else 0.0
        low = covered[-1]
        return float(
            optimize.brentq(lambda km: self.cdf(km, standard) - share, low, grid[grid > low][0])
        )

    @classmethod
    def fit(cls, km: Floats, travel: Floats, set_up: Floats) -> "LogTResponse":
        """Fit the model by maximum likelihood."""
        start, first = MedianTravel.fit(km, travel), LogT.fit(set_up)

        def model(x: Floats) -> "LogTResponse":
            speed, acceleration, b0, b1, b2, freedom = np.exp(x).tolist()
            return cls(first, MedianTravel(speed, acceleration), (b0, b1, b2), freedom)

        def misfit(x: Floats) -> float:
            trial = model(x)
            median = trial.median(km)
            density = scipy.stats.t.logpdf(
                np.log(travel), trial.freedom, np.log(median), trial.spread(median)
            )
            return float(-density.mean())

        guess = np.log([start.speed_kmh, start.acceleration_kmh_per_minute, 0.1, 0.1, 0.05, 4])
        bounds = [(1, 6), (-3, 9), (-12, 4), (-12, 4), (-12, 2), (0, 5)]
        return model(optimize.minimize(misfit, guess, bounds=bounds).x)
