"""Finding crews that are slower or quicker than others, wherever they are sent."""

import numpy as np

from sim.arrays import Bools, Floats
from sim.calibration.configuration import FitOptions
from sim.calibration.data import CalibrationData
from sim.calibration.model_selection import ModelSelection, cross_validated
from sim.geo.grid import renumbered
from sim.model.calendar import BANDS
from sim.model.travel import TravelModel

_FEWEST_TRIPS = 150
_LEAST_SPREAD = 0.02  # Minutes.


def crew_lags(
    data: CalibrationData, travel: TravelModel, options: FitOptions, selection: ModelSelection
) -> Floats | None:
    """The minutes by which each station is later than expected, from assignment to arrival.

    Each station's mean is drawn towards zero by as much as its number of calls leaves it in doubt.
    """
    calls, count = data.calls, len(data.stations)
    rows = data.timed_trips(options, ~calls.background & np.isfinite(calls.turnout))
    if rows.sum() < _FEWEST_TRIPS or count < 2:
        return None
    trips, station = data.trips(rows), calls.station[rows]
    effect = np.exp(travel.effect(trips.band, trips.season, trips.city))
    late = calls.turnout[rows] + trips.minutes - travel.typical(trips.routes) * trips.pace * effect
    types = calls.priority[rows].astype(np.int64) * (calls.vehicle.max() + 1) + calls.vehicle[rows]
    kind = renumbered(types * len(BANDS) + trips.band)
    late = np.clip(late, *np.quantile(late, [0.03, 0.92]))
    late -= (np.bincount(kind, late) / np.bincount(kind))[kind]

    def lags(seen: Bools) -> Floats:
        trips = np.bincount(station[seen], minlength=count)
        means, noise = (
            np.bincount(station[seen], late[seen], count) / np.maximum(trips, 1),
            late.var(),
        )
        spread = (trips @ means**2 - noise * np.count_nonzero(trips)) / trips.sum()
        return np.asarray(
            means * trips / (trips + noise / spread) if spread > _LEAST_SPREAD**2 else 0 * means
        )

    def gain(held_out: Bools) -> Floats:
        return np.asarray(late**2 - (late - lags(~held_out)[station]) ** 2)[held_out]

    kept = selection.keeps("crews", lambda: cross_validated(calls.block[rows], gain))
    return lags(np.ones(len(late), bool)) if kept else None
