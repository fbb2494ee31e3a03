"""Fitting the travel regression, with its terms chosen stepwise.

The regression is fitted by least squares to trips from a known station. Terms are added or dropped
one at a time for as long as Akaike's criterion falls, and the route's time always stays.

    AIC = n ln(sum of squared errors / n) + 2 * number of coefficients

A trip that began within ten minutes of its unit's last clear probably did not start at the station,
and is left out. A trip over three robust standard deviations from a first curve does not shape the
curve, but stays in its error. The paper keeps only trips within a factor of 1.3 of the route's
time. That removes the slow tail which the 90th percentile measures, so it is off by default.

The fitted curve is used only over the range where it rises. Shorter routes take as long as the
shortest in that range, and longer ones go on at the pace of the longest.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from sim.arrays import Bools, Floats, Ints
from sim.calibration.durations import Distributions, check_fit, kept_sample
from sim.geo.routing import Routes
from sim.model.travel import SHORTEST_KM, SHORTEST_MINUTES, TravelModel

_FEWEST_TRIPS_A_LEVEL = 30
_ALWAYS = ("intercept", "log_time")


@dataclass(frozen=True)
class Trips:
    """Observed drives in `minutes`, each with its route from the unit's station.

    `pace` is the factor by which the places along each route slow it.
    """

    minutes: Floats
    routes: Routes
    band: Ints
    season: Ints
    city: Bools
    pace: Floats = field(default_factory=lambda: np.ones(1))

    def take(self, rows: Bools | slice) -> "Trips":
        parts = self.minutes[rows], self.routes.take(rows), self.band[rows], self.season[rows]
        return Trips(*parts, self.city[rows], np.broadcast_to(self.pace, self.minutes.shape)[rows])


class _Fit(NamedTuple):
    terms: tuple[str, ...]
    coefficients: Floats
    aic: float


def fit_travel(trips: Trips, distributions: Distributions) -> TravelModel:
    """Fit the curve from routes to drives, and the error around it."""
    curve, terms = fit_curve(trips)
    return refit_error(curve, trips, distributions, terms)


def flexible_terms(trips: Trips) -> Floats:
    """The regression's columns but for the area, with bends so that any curve can be followed."""
    columns = _columns(trips)
    time = columns["log_time"]
    bends = np.maximum(time - np.quantile(time, [0.05, 0.25, 0.5, 0.75, 0.95]), 0)
    return np.hstack([*(block for name, block in columns.items() if name != "city"), bends])


def fit_curve(trips: Trips) -> tuple[TravelModel, int]:
    """Fit the paper's curve with no error around it yet, and count its coefficients."""
    observed = np.log(trips.minutes / trips.pace)
    columns = _columns(trips)
    ordinary = _ordinary(columns["log_time"][:, 0], observed)
    columns, observed = (
        {name: block[ordinary] for name, block in columns.items()},
        observed[ordinary],
    )
    fit = _stepwise(columns, observed)
    model = _trusted(_model(fit, columns, observed), trips.routes)
    if model is None:
        # These trips show no growth with distance, so keep the route's shape and fit only a pace.
        pace = np.mean(observed - columns["log_time"][:, 0])
        model = TravelModel(intercept=float(pace), log_time=1.0, sigma=0.0)
    return model, len(fit.coefficients)


def refit_error(
    model: TravelModel, trips: Trips, distributions: Distributions, terms: int = 1
) -> TravelModel:
    """Keep the curve, and fit the error around it to these trips."""
    observed = np.log(trips.minutes)
    effect = model.effect(trips.band, trips.season, trips.city)
    residuals = model.errors_of(trips.minutes, model.typical(trips.routes) * trips.pace, effect)
    shift, sigma = float(residuals.mean()), float(residuals.std(ddof=terms))
    distance, misses = check_fit(special.ndtr((residuals - shift) / max(sigma, 1e-9)))
    return replace(
        model,
        shift=shift,
        sigma=sigma,
        residuals=kept_sample(residuals, distributions, misses),
        count=len(observed),
        r2=float(1 - residuals.var() / max(observed.var(), 1e-12)),
        distance=distance,
    )


def _ordinary(log_time: Floats, observed: Floats) -> Bools:
    """The trips within three robust deviations of a first curve.

    A button pressed late, or a start far from the station, would otherwise bend the curve. Such
    trips still count in the error around it.
    """
    design = np.vander(log_time, 3)
    kept = np.ones(len(observed), bool)
    for _ in range(5):
        residuals = observed - design @ np.linalg.lstsq(design[kept], observed[kept])[0]
        off = np.abs(residuals - np.median(residuals))
        kept = off <= 3 * 1.4826 * np.median(off) + 1e-9
    return kept


def _columns(trips: Trips) -> dict[str, Floats]:
    """Each term's columns. A factor's commonest level is its baseline, and takes in rare ones."""
    time = np.log(np.maximum(trips.routes.minutes, SHORTEST_MINUTES), dtype=float)[:, None]
    distance = np.log(np.maximum(trips.routes.km, SHORTEST_KM), dtype=float)[:, None]

    def indicators(level: Ints) -> Floats:
        counts = np.bincount(level, minlength=4)
        own = (counts >= _FEWEST_TRIPS_A_LEVEL) & (np.arange(4) != counts.argmax())
        return np.asarray(np.eye(4)[level] * own)

    both_areas = min(trips.city.sum(), (~trips.city).sum()) >= _FEWEST_TRIPS_A_LEVEL
    # Straight-line routes have one speed, so their distance says nothing that their time does not.
    one_speed = np.subtract(*np.quantile(time - distance, [0.9, 0.1])) < 0.01
    return {
        "intercept": np.ones_like(time),
        "log_time": time,
        "log_distance": distance * (not one_speed),
        "interaction": time * distance,
        "city": (trips.city * both_areas)[:, None].astype(float),
        "band": indicators(trips.band),
        "season": indicators(trips.season),
    }


def _stepwise(columns: dict[str, Floats], observed: Floats) -> _Fit:
    """Add or drop one term at a time for as long as Akaike's criterion falls."""
    design = np.hstack(list(columns.values()))
    term = np.repeat(list(columns), [block.shape[1] for block in columns.values()])
    gram, moment, count = design.T @ design, design.T @ observed, len(observed)

    def fit(wanted: set[str]) -> _Fit:
        terms = tuple(name for name in columns if name in wanted)
        used = np.isin(term, terms)
        beta, _, rank, _ = np.linalg.lstsq(gram[np.ix_(used, used)], moment[used], rcond=1e-12)
        error = max(float(observed @ observed - beta @ moment[used]), 1e-12)
        return _Fit(terms, beta, float(count * np.log(error / count) + 2 * rank))

    optional = [name for name, block in columns.items() if name not in _ALWAYS and block.any()]
    best = fit(set(_ALWAYS))
    while True:
        step = min((fit(set(best.terms) ^ {name}) for name in optional), key=lambda f: f.aic)
        if step.aic >= best.aic - 1e-6:
            return best
        best = step


def _model(fit: _Fit, columns: dict[str, Floats], observed: Floats) -> TravelModel:
    used = np.concatenate(
        [np.full(block.shape[1], name in fit.terms) for name, block in columns.items()]
    )
    design = np.hstack([columns[name] for name in fit.terms])
    coefficients, covariance = np.zeros(len(used)), np.zeros((len(used), len(used)))
    coefficients[used] = fit.coefficients.round(10)
    variance = np.var(observed - design @ fit.coefficients)
    covariance[np.ix_(used, used)] = variance * np.linalg.pinv(design.T @ design, hermitian=True)
    model = TravelModel(0.0, 0.0, 0.0, covariance=tuple(map(tuple, covariance.round(14).tolist())))
    return model.with_coefficients(coefficients)


def _trusted(model: TravelModel, routes: Routes) -> TravelModel | None:
    """Limit the curve to the observed routes over which it rises; None if it never does.

    Outside them the interaction can bend it until a farther station looks nearer.
    """
    minutes = np.maximum(routes.minutes, SHORTEST_MINUTES)
    grid = np.geomspace(SHORTEST_MINUTES, float(np.quantile(minutes, 0.995)), 200)
    curve = model.typical(Routes(grid, grid * np.median(routes.km / minutes)))
    middle = min(int(np.searchsorted(grid, np.median(minutes))), len(grid) - 2)
    low, high = int(curve[: middle + 1].argmin()), middle + int(curve[middle:].argmax())
    if curve[middle + 1] <= curve[middle]:
        return None
    return replace(model, shortest=float(grid[low]), longest=float(grid[high]))
