"""The regression that turns a route into an emergency drive.

A drive is a typical drive, which depends only on the route, times a factor and plus some extra
minutes, which depend only on the call. In Snyder and Smucker (supplement, section 2) the curve is
linear in logarithms, and there are no extra minutes.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.geo.routing import Routes
from sim.model.random_streams import Distribution, RandomStream

SHORTEST_KM = 0.05
SHORTEST_MINUTES = 0.1


@dataclass(frozen=True)
class AddedDelay:
    """How much of a trip's error is a delay that does not grow with its length.

    Errors are stated for a trip whose typical drive is `minutes`. Of one that makes such a trip
    longer by `excess[n]` minutes, the part `shares[n]` is added, and the rest multiplies.
    """

    minutes: float
    excess: tuple[float, ...]
    shares: tuple[float, ...]

    def split(self, ratio: Floats) -> tuple[Floats, Floats]:
        """The factor and extra minutes of errors that stretch the reference trip so much."""
        excess = (ratio - 1) * self.minutes
        extra = excess * np.interp(excess, self.excess, self.shares)
        return ratio - extra / self.minutes, extra

    def ratios(self, drives: Floats, typical: Floats) -> Floats:
        """For observed drives, the ratios that `split` turns into them; by bisection."""
        low, high = np.full(len(drives), -4.0), np.full(len(drives), 7.0)
        for _ in range(24):
            middle = (low + high) / 2
            factor, extra = self.split(np.exp(middle))
            short = factor * typical + extra < drives
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.asarray(np.exp((low + high) / 2))


@dataclass(frozen=True)
class TravelModel:
    """Coefficients in minutes and kilometres, with a normal error (`shift`, `sigma`).

    When `residuals` has values, the error is drawn from them instead. The curve is trusted for
    routes from `shortest` to `longest` minutes: shorter ones take as long as the shortest, and
    longer ones go on at the pace of the longest.

    When `terms` has values, the curve is their sum instead: a constant, and multiples of the root
    of the route's minutes, of its minutes and of its kilometres.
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
    terms: tuple[float, ...] = field(default=(), kw_only=True)
    added: AddedDelay | None = field(default=None, kw_only=True)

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
        if self.terms:
            start, root, pace, per_km = self.terms
            return np.asarray(
                start + root * np.sqrt(routes.minutes) + pace * routes.minutes + per_km * routes.km
            )
        minutes = np.maximum(routes.minutes, min(SHORTEST_MINUTES, self.shortest))
        trusted = np.clip(minutes, self.shortest, self.longest)
        time = np.log(trusted)
        distance = np.log(np.maximum(routes.km, SHORTEST_KM) * (trusted / minutes))
        slope = self.log_time + self.interaction * distance
        curve = np.exp(self.intercept + slope * time + self.log_distance * distance)
        return np.asarray(curve * np.maximum(minutes / self.longest, 1))

    def effect(self, band: Ints, season: Ints, city: Bools) -> Floats:
        """What a call's time and area add to the logarithm of its drive."""
        return self._by_call(self._effects, band, season, city)

    def ratios(self, size: int, draws: RandomStream) -> Floats:
        """The exponentials of drawn errors."""
        if self.residuals:
            return draws.draw(Distribution(np.exp(self.residuals)), size)
        return draws.draw(Distribution.of("lognormal", self.sigma, float(np.exp(self.shift))), size)

    def draw(
        self, band: Ints, season: Ints, city: Bools, draws: RandomStream
    ) -> tuple[Floats, Floats | None]:
        """What `split` gives for drawn errors, without an exponential for each call."""
        ratios = self.ratios(len(band), draws)
        factor, extra = self.added.split(ratios) if self.added else (ratios, None)
        usual = self._by_call(np.exp(self._effects), band, season, city)
        return factor * usual, None if extra is None else extra * usual

    @property
    def _effects(self) -> Floats:
        return np.add.outer(np.add.outer(self.band, self.season), (0.0, self.city))

    def _by_call(self, table: Floats, band: Ints, season: Ints, city: Bools) -> Floats:
        return np.asarray(table.take((band * len(self.season) + season) * 2 + city))

    def split(self, errors: Floats, effect: Floats) -> tuple[Floats, Floats | None]:
        """Calls' factors and extra minutes, from their errors and their `effect`."""
        if self.added is None:
            return np.exp(effect + errors), None
        factor, extra = self.added.split(np.exp(errors))
        return factor * np.exp(effect), extra * np.exp(effect)

    def errors_of(self, drives: Floats, typical: Floats, effect: Floats) -> Floats:
        """The errors of observed drives; the inverse of `split`."""
        if self.added is None:
            return np.asarray(np.log(drives) - (np.log(typical) + effect))
        return np.log(self.added.ratios(drives / np.exp(effect), typical))
