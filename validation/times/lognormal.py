"""The lognormal models of Erkut, Ingolfsson and Erdoğan (2008) and of Aladdini (2010).

Equation 6 of Erkut et al. prints d^0.123 in its second branch. We infer d^0.623, which joins the
first at 4,400 m. Aladdini reaches cruising speed after v^2/a with a in km/h/s, for which we read
v^2/(2a) and km/h per minute. The deviations in his table 3-5 do not follow from equation 3.5, and
we use that equation, which follows from his table 3-4.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from sim.arrays import Floats
from validation.times.median import MedianTravel

_FEWEST_IN_A_BAND = 20


def log_parameters(mean: Floats | float, deviation: Floats | float) -> tuple[Floats, Floats]:
    """The mean and deviation of the logarithm of a lognormal time."""
    variance = np.log1p(np.square(np.divide(deviation, mean)))
    return np.log(mean) - variance / 2, np.sqrt(variance)


def lognormal_coverage(mean: Floats | float, deviation: Floats | float, standard: float) -> Floats:
    """The chance of a response within the standard (Aladdini, equations 4.1 and 4.2)."""
    centre, spread = log_parameters(mean, deviation)
    return np.asarray(special.ndtr((np.log(standard) - centre) / spread))


@dataclass(frozen=True)
class ErkutResponse:
    """A lognormal delay plus lognormal travel, by default as published (equations 5 and 6).

    The multiplicative deviation is (scale * metres^power / median seconds)^-1.483. The printed
    second branch has 0.123 for the power; only 0.623 joins the first.
    """

    median: MedianTravel = MedianTravel(3.6 / 0.041, 3.6 / 0.041 / 3)  # noqa: RUF009
    scale: float = 1.5
    power: float = 0.623
    delay_mean: float = 3.0
    delay_deviation: float = 1.5

    def spread(self, km: Floats) -> Floats:
        """The logarithm of the multiplicative deviation."""
        ratio = self.scale * (1000 * km) ** self.power / (60 * self.median(km))
        return np.asarray(np.maximum(-1.483 * np.log(ratio), 0.01))

    def draw(self, km: float, size: int, rng: np.random.Generator) -> Floats:
        delay = rng.lognormal(*log_parameters(self.delay_mean, self.delay_deviation), size)
        distance = np.array(max(km, 0.001))
        return np.asarray(
            delay + rng.lognormal(np.log(self.median(distance)), self.spread(distance), size)
        )

    @classmethod
    def fit(cls, km: Floats, travel: Floats, delay: Floats) -> "ErkutResponse":
        median = MedianTravel.fit(km, travel)
        residuals = np.log(travel / median(km))

        def misfit(x: Floats) -> float:
            spread = cls(median, float(np.exp(x[0] - x[1] * np.log(2000))), float(x[1])).spread(km)
            return float(np.mean(np.log(spread) + (residuals / spread) ** 2 / 2))

        start = [np.log(60 * median(np.array(2.0))) - 0.5, 0.6]
        level, power = optimize.minimize(misfit, start, method="Nelder-Mead").x
        scale = float(np.exp(level - power * np.log(2000)))
        return cls(median, scale, float(power), float(delay.mean()), float(delay.std()))


@dataclass(frozen=True)
class AladdiniResponse:
    """Aladdini's lognormal response time, by default as published (equations 3.4 and 3.5).

    Routes are rows of kilometres on highway, regional and municipal road, each with its `pace`. The
    logarithm of the response time's deviation is linear in its mean.
    """

    intercept: float = 162.06 / 60
    pace: tuple[float, ...] = (36.41 / 60, 48.01 / 60, 62.60 / 60)
    chute: float = 87 / 60
    deviation_intercept: float = 3.874 - float(np.log(60))
    deviation_slope: float = 0.002376 * 60

    def mean(self, km_by_type: Floats) -> Floats:
        return np.asarray(self.chute + self.intercept + km_by_type @ np.array(self.pace))

    def deviation(self, mean: Floats) -> Floats:
        return np.asarray(np.exp(self.deviation_intercept + self.deviation_slope * mean))

    def coverage(self, km_by_type: Floats, standard: float) -> Floats:
        mean = self.mean(km_by_type)
        return lognormal_coverage(mean, self.deviation(mean), standard)

    def quantile(self, km_by_type: Floats, share: float) -> Floats:
        mean = self.mean(km_by_type)
        centre, spread = log_parameters(mean, self.deviation(mean))
        return np.asarray(np.exp(centre + spread * special.ndtri(share)))

    @classmethod
    def fit(cls, km_by_type: Floats, travel: Floats, chute: Floats) -> "AladdiniResponse":
        """Least squares without negative paces; then the deviation, from bands of one kilometre."""
        design = np.column_stack([np.ones(len(travel)), km_by_type])
        intercept, *pace = optimize.nnls(design, travel)[0].tolist()
        band, response = km_by_type.sum(axis=1).astype(int), travel + chute
        bands = [response[band == km] for km in np.unique(band)]
        bands = [times for times in bands if len(times) >= _FEWEST_IN_A_BAND and times.std()]
        line = float(np.log(max(response.std(), 1e-6))), 0.0
        if len(bands) > 2:
            line = fit_deviation(
                *np.array([(times.mean(), times.std(ddof=1)) for times in bands]).T
            )
        return cls(intercept, tuple(pace), float(chute.mean()), *line)


def fit_deviation(means: Floats, deviations: Floats) -> tuple[float, float]:
    """The intercept and slope of the logarithm of the deviation against the mean."""
    slope, intercept = np.polyfit(means, np.log(deviations), 1)
    return float(intercept), float(slope)
