"""What depends on the place of a call: how much slower its drive is by day, and job length."""

import numpy as np
from scipy import sparse

from sim.arrays import Floats, Ints
from sim.calibration.data import CalibrationData
from sim.calibration.effects import Regression, less_mean, likeliest_night
from sim.calibration.log import CallLog
from sim.calibration.model_selection import Addition, ModelSelection
from sim.geo.grid import centroids, renumbered, split_cells
from sim.model.pace import ByPlace, DailyPace

_CALLS_A_CENTRE, _MOST_CENTRES = 300, 30
_FEWEST_CALLS, _MOST_CALLS = 150, 30_000
_LEAST_SPREAD = 0.03  # As a share.


def fit_daily_pace(
    errors: Floats, calls: CallLog, selection: ModelSelection, like: DailyPace | None
) -> DailyPace | None:
    """The places that are slower by day, from the logarithmic errors of these calls' drives."""
    errors = np.clip(errors, *np.quantile(errors, [0.02, 0.98]))
    night = like.night if like else likeliest_night(errors, _cells(calls.xy), calls.clock)
    dark = night.is_night(calls.clock)
    slower = _by_place("pace_by_time", errors, dark.mean() - dark, calls, selection)
    return DailyPace(slower, night, float(dark.mean())) if slower else None


def fit_job_by_place(data: CalibrationData, selection: ModelSelection) -> ByPlace | None:
    """The share by which jobs at each place last longer, as those far from a hospital do."""
    rows = data.calls.placed & np.isfinite(data.calls.scene)
    rows &= np.cumsum(rows) % (1 + rows.sum() // _MOST_CALLS) == 0
    if rows.sum() < _FEWEST_CALLS:
        return None
    calls, city = data.calls.take(rows), data.city[rows]
    kind = renumbered(2 * calls.kind + city)
    minutes = np.minimum(calls.scene, np.quantile(calls.scene, 0.99))
    longer = less_mean(minutes, kind)
    longer /= np.maximum(minutes - longer, 1e-9)
    return _by_place("job_by_place", longer, np.ones(len(calls)), calls, selection)


def _cells(xy: Floats) -> Ints:
    count = int(np.clip(len(xy) // _CALLS_A_CENTRE, 4, _MOST_CENTRES))
    return split_cells(xy, np.ones(len(xy)), count)


def _by_place(
    name: Addition, values: Floats, shape: Floats, calls: CallLog, selection: ModelSelection
) -> ByPlace | None:
    """The effect of place that, times each call's `shape`, explains the values; its mean is 0."""
    centres = centroids(calls.xy, np.ones(len(calls)), _cells(calls.xy))[0]
    weights, noise = ByPlace(centres, np.zeros(0)).weights(calls.xy), max(float(values.std()), 0.01)
    design = sparse.csr_array((weights - weights.mean(axis=0)) * (shape / noise)[:, None])
    fit = Regression(design, (values - values.mean()) / noise)
    effects = fit.shrunken().effects
    effects -= weights.mean(axis=0) @ effects

    def score() -> float:
        found = fit.advantage(calls.block)
        return found if (weights @ effects).std() >= _LEAST_SPREAD else min(found, 0.0)

    return ByPlace(centres, effects.round(6)) if selection.keeps(name, score) else None
