"""The published response-time models, fitted to a study's log."""

from dataclasses import replace

import numpy as np

from ambusite.fitted import Service
from ambusite.stages.context import Context
from ambusite.storage.files import Json, plain
from sim.arrays import Floats, Ints
from sim.calibration.times import FitOptions, usable_trips
from sim.compute import generator
from sim.geo.routing import RoadRouter
from validation.survival import survival_by_distance
from validation.times.contest import contest

_FEWEST_TRIPS, _MOST_TRIPS = 150, 20_000
_HIGHWAY_KMH, _REGIONAL_KMH = 75, 39


def response_models(context: Context) -> Json | None:
    """Their scores, parameters, and what they say by distance; None without enough timed trips."""
    evidence, study = context.service.evidence, context.study
    if evidence is None:
        return None
    log = evidence.calls
    rows = (
        np.isfinite(log.turnout + log.travel + evidence.routes.km)
        & ~log.away
        & evidence.calls.first
    )
    rows &= np.cumsum(rows) % (1 + rows.sum() // _MOST_TRIPS) == 0
    if rows.sum() < _FEWEST_TRIPS:
        return None
    trips = usable_trips(log, evidence.routes, evidence.city, FitOptions(), rows)
    by_type = _km_by_type(context.service, log.station[rows], log.xy[rows], trips.routes.km)
    rng = generator(context.seed_for("response models"))
    found = contest(trips, np.maximum(log.turnout[rows], log.tick / 3), by_type, rng)

    # The models start at assignment, so call handling is added at its median.
    handling = float(np.nanmedian(log.handling))
    allowed = max(study.plan.standard - handling, 1e-6)
    km = np.quantile(trips.routes.km, [0.1, 0.3, 0.5, 0.7, 0.9, 0.99]).round(1).clip(0.1)
    usual_roads = by_type.sum(axis=0) / max(float(by_type.sum()), 1e-9)
    erkut = replace(found.erkut, delay_mean=found.erkut.delay_mean + handling)
    by_distance = {
        "km": km,
        "log_t_coverage": [found.log_t.cdf(float(distance), allowed) for distance in km],
        "aladdini_coverage": found.aladdini.coverage(np.outer(km, usual_roads), allowed),
        "survival": survival_by_distance(km, study.survival.function, erkut, rng),
    }
    reach = found.log_t.coverage_distance(allowed, 0.5)
    return {**plain(found), "by_distance": by_distance, "half_covered_within_km": reach}


def _km_by_type(service: Service, station: Ints, xy: Floats, km: Floats) -> Floats:
    """Each trip's kilometres of highway, regional and municipal road; without roads, the last."""
    by_type = np.zeros((len(km), 3))
    if isinstance(router := service.inputs.router, RoadRouter):
        speed = 60 * router.network.km / np.maximum(router.network.minutes, 1e-12)
        highway = speed >= _HIGHWAY_KMH
        for column, links in enumerate((highway, (speed >= _REGIONAL_KMH) & ~highway)):
            without = replace(router, uncounted=links)
            for number in np.unique(station):
                own = station == number
                rest = without.towards(xy[own])(service.today.sites[[number]]).km[0]
                by_type[own, column] = (km[own] - rest).clip(0)
    by_type[:, 2] = (km - by_type.sum(axis=1)).clip(0)
    return by_type
