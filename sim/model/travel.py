"""The log-log regression that turns a route into an emergency drive.

Snyder and Smucker, supplement, section 2. The logarithm of the drive is a sum, so the drive is a
part that depends on the route times a factor that depends only on the call.
"""

from dataclasses import dataclass, replace

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.geo.routing import Routes

SHORTEST_KM = 0.05
SHORTEST_MINUTES = 0.1


@dataclass(frozen=True)
class TravelModel:
    """Coefficients in minutes and kilometres, with a normal error (`shift`, `sigma`).

    When `residuals` has values, the error is drawn from them instead. The curve is trusted for
    routes from `shortest` to `longest` minutes: shorter ones take as long as the shortest, and
    longer ones go on at the pace of the longest.
    """

    intercept: float
    log_time: float
    sigma: float
    shift: float = 0.0
    log_distance: float = 0.0
    interaction: float = 0.0
    city: float = 0.0
    band: tuple[float, ...] = (0.0,) * 4
    season: tuple[float, ...] = (0.0,) * 4
    shortest: float = SHORTEST_MINUTES
    longest: float = 1e6
    residuals: tuple[float, ...] = ()
    count: int = 0
    r2: float = 0.0
    distance: float = 0.0
    covariance: tuple[tuple[float, ...], ...] = ()

    @property
    def coefficients(self) -> Floats:
        """The coefficients, in the order of `covariance`."""
        curve = self.intercept, self.log_time, self.log_distance, self.interaction
        return np.array([*curve, self.city, *self.band, *self.season])

    def with_coefficients(self, coefficients: Floats) -> "TravelModel":
        values = coefficients.tolist()
        names = "intercept", "log_time", "log_distance", "interaction", "city"
        single = dict(zip(names, values, strict=False))
        return replace(self, **single, band=tuple(values[5:9]), season=tuple(values[9:]))

    def typical(self, routes: Routes) -> Floats:
        """The part of the drive that depends on the route."""
        minutes = np.maximum(routes.minutes, min(SHORTEST_MINUTES, self.shortest))
        trusted = np.clip(minutes, self.shortest, self.longest)
        time = np.log(trusted)
        distance = np.log(np.maximum(routes.km, SHORTEST_KM) * (trusted / minutes))
        slope = self.log_time + self.interaction * distance
        curve = np.exp(self.intercept + slope * time + self.log_distance * distance)
        return np.asarray(curve * np.maximum(minutes / self.longest, 1))

    def effect(self, band: Ints, season: Ints, city: Bools) -> Floats:
        """What a call's time and area add to the logarithm of its drive."""
        return np.asarray(
            np.take(self.band, band) + np.take(self.season, season) + self.city * city
        )

    def errors(self, size: int, rng: np.random.Generator) -> Floats:
        if self.residuals:
            return rng.choice(np.array(self.residuals), size)
        return rng.normal(self.shift, self.sigma, size)

    def factors(self, band: Ints, season: Ints, city: Bools, rng: np.random.Generator) -> Floats:
        return np.asarray(np.exp(self.effect(band, season, city) + self.errors(len(band), rng)))
