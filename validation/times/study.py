"""The published response-time models, fitted to a study's log."""

from dataclasses import dataclass, replace

import numpy as np

from sim.arrays import Floats, Ints
from sim.calibration.configuration import Configuration
from sim.calibration.data import CalibrationData
from sim.geo.routing import RoadRouter
from validation.survival import survival_by_distance
from validation.times.contest import Contest, contest

_FEWEST_TRIPS, _MOST_TRIPS = 150, 20_000
_HIGHWAY_KMH, _REGIONAL_KMH = 75, 39


@dataclass(frozen=True)
class ByDistance:
    """For some distances: each model's chance of meeting the standard, and that of survival."""

    km: tuple[float, ...]
    log_t_coverage: tuple[float, ...]
    aladdini_coverage: tuple[float, ...]
    survival: tuple[float, ...]


@dataclass(frozen=True)
class ResponseModels(Contest):
    """The models' scores and parameters, and what they say by distance."""

    by_distance: ByDistance
    half_covered_within_km: float | None


def fit_response_models(
    data: CalibrationData,
    config: Configuration,
    standard: float,
    survival: str,
    rng: np.random.Generator,
) -> ResponseModels | None:
    """Fit and compare the models; None without enough timed trips. `survival` names a function."""
    log = data.calls
    rows = np.isfinite(log.turnout + log.travel + data.routes.km) & ~log.away & data.calls.first
    rows &= np.cumsum(rows) % (1 + rows.sum() // _MOST_TRIPS) == 0
    if rows.sum() < _FEWEST_TRIPS:
        return None
    trips = replace(data.trips(rows), pace=np.ones(1))
    by_type = _km_by_type(config, log.station[rows], log.xy[rows], trips.routes.km)
    found = contest(trips, np.maximum(log.turnout[rows], log.tick / 3), by_type, rng)

    # The models start at assignment, so call handling is added at its median.
    handling = float(np.nanmedian(log.handling))
    allowed = max(standard - handling, 1e-6)
    km = np.quantile(trips.routes.km, [0.1, 0.3, 0.5, 0.7, 0.9, 0.99]).round(1).clip(0.1)
    usual_roads = by_type.sum(axis=0) / max(float(by_type.sum()), 1e-9)
    erkut = replace(found.erkut, delay_mean=found.erkut.delay_mean + handling)
    by_distance = ByDistance(
        tuple(km.tolist()),
        tuple(float(found.log_t.cdf(float(distance), allowed)) for distance in km),
        tuple(found.aladdini.coverage(np.outer(km, usual_roads), allowed).tolist()),
        tuple(survival_by_distance(km, survival, erkut, rng).tolist()),
    )
    reach = found.log_t.coverage_distance(allowed, 0.5)
    return ResponseModels(
        found.entries, found.log_t, found.erkut, found.aladdini, by_distance, reach
    )


def _km_by_type(config: Configuration, station: Ints, xy: Floats, km: Floats) -> Floats:
    """Each trip's kilometres of highway, regional and municipal road; without roads, the last."""
    by_type = np.zeros((len(km), 3))
    if isinstance(router := config.router, RoadRouter):
        speed = router.network.traits.speed_kmh
        highway = speed >= _HIGHWAY_KMH
        for column, links in enumerate((highway, (speed >= _REGIONAL_KMH) & ~highway)):
            without = replace(router, uncounted=links)
            for number in np.unique(station):
                own = station == number
                rest = without.towards(xy[own])(config.fleet.xy[[number]]).km[0]
                by_type[own, column] = (km[own] - rest).clip(0)
    by_type[:, 2] = (km - by_type.sum(axis=1)).clip(0)
    return by_type
