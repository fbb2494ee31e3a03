"""The published models against the log-log regression, on calls that none was fitted to."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats
from sim.calibration.regression import Trips, fit_travel
from sim.model.random_streams import RandomStream
from sim.model.travel import SHORTEST_KM
from validation.times.log_t import LogTResponse
from validation.times.lognormal import AladdiniResponse, ErkutResponse
from validation.times.median import MedianTravel

_SHARES = (0.5, 0.9)
_DRAWS = 20_000


@dataclass(frozen=True)
class Entry:
    """How well a model predicts the minutes from assignment to arrival.

    `median_error` is the mean absolute error of its median. `below_p90` is the share of calls
    within its 90th percentile, ideally 0.9, and `p90_loss` that percentile's pinball loss.
    """

    model: str
    calls: int
    median_error: float
    below_p90: float | None
    p90_loss: float | None


@dataclass(frozen=True)
class Contest:
    """The scores, and the models as they were fitted."""

    entries: list[Entry]
    log_t: LogTResponse
    erkut: ErkutResponse
    aladdini: AladdiniResponse


def contest(trips: Trips, turnout: Floats, km_by_type: Floats, rng: np.random.Generator) -> Contest:
    """Fit on the first two thirds of the trips and score on the rest."""
    fit, test = (
        slice(*ends) for ends in ((None, 2 * len(turnout) // 3), (2 * len(turnout) // 3, None))
    )
    km, observed = np.maximum(trips.routes.km, SHORTEST_KM), (turnout + trips.minutes)[test]
    seen = km[fit], trips.minutes[fit], turnout[fit]

    def by(values: Floats, quantiles: Callable[[float], Floats | list[float]]) -> Floats:
        """Quantiles for each value, interpolated between a few that are worked out."""
        grid = np.geomspace(values.min(), values.max(), 30)
        table = np.array([quantiles(float(x)) for x in grid])
        return np.array([np.interp(values, grid, column) for column in table.T])

    regression, later = fit_travel(trips.take(fit), "auto"), trips.take(test)
    drive = regression.typical(later.routes) * np.exp(
        regression.effect(later.band, later.season, later.city)
    )
    delay = rng.choice(turnout[fit], _DRAWS)
    factor = regression.ratios(_DRAWS, RandomStream(int(rng.integers(2**63))))
    log_t, erkut = LogTResponse.fit(*seen), ErkutResponse.fit(*seen)
    aladdini = AladdiniResponse.fit(km_by_type[fit], *seen[1:])
    predictions = {
        "log-log regression": by(drive, lambda x: np.quantile(delay + x * factor, _SHARES)),
        "Kolesar-Walker-Hausner": np.array(
            [MedianTravel.fit(*seen[:2])(km[test]) + np.median(turnout[fit])]
        ),
        "log-t": by(km[test], lambda x: [log_t.quantile(x, share) for share in _SHARES]),
        "Erkut lognormal": by(km[test], lambda x: np.quantile(erkut.draw(x, _DRAWS, rng), _SHARES)),
        "Aladdini": np.array([aladdini.quantile(km_by_type[test], share) for share in _SHARES]),
    }
    entries = [_score(name, observed, *quantiles) for name, quantiles in predictions.items()]
    return Contest(entries, log_t, erkut, aladdini)


def _score(name: str, observed: Floats, median: Floats, p90: Floats | None = None) -> Entry:
    error = float(np.abs(observed - median).mean())
    if p90 is None:
        return Entry(name, len(observed), error, None, None)
    loss = np.maximum(0.9 * (observed - p90), 0.1 * (p90 - observed))
    return Entry(name, len(observed), error, float((observed <= p90).mean()), float(loss.mean()))
