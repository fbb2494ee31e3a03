"""Finding whether units are sent on while they drive back, and where they drive back from."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special
from scipy.spatial.distance import cdist

from sim.arrays import Bools, Floats, Ints
from sim.calibration.activity import successive_jobs
from sim.calibration.bases import DriveByDistance
from sim.calibration.data import FEWEST_IN_A_CELL, CalibrationData
from sim.calibration.model_selection import CONVINCING, ModelSelection, advantage, folds_of
from sim.geo.grid import cell_of, centroids, side_for
from sim.model.travel import TravelModel

_LONGEST_REST = 40.0
_MOST_TRIPS = 4000
_MOST_PLACES = 3


@dataclass(frozen=True)
class Returns:
    """A `share` of jobs end at the nearest of some `places`, such as hospitals, and the rest at the
    scene. The way back takes `slowdown` times a response, and a unit sent on from it takes the
    share `turnout` of the usual turnout."""

    places: Floats
    share: float
    slowdown: float
    turnout: float = 0.0


@dataclass(frozen=True)
class OnTheRoad:
    """For each call: whether its unit may have been on the road, and whether any nearby was."""

    own: Bools
    nearby: Bools


def fit_returns(
    data: CalibrationData, travel: TravelModel, selection: ModelSelection
) -> tuple[Returns, OnTheRoad] | None:
    """Explain the trips that began soon after their unit's last job, if the road helps."""
    calls = data.calls
    previous, typical = _previous_jobs(data), travel.typical(data.routes) * data.pace
    rest = np.where(previous >= 0, calls.began - calls.cleared[previous], np.nan)
    timed = np.isfinite(typical + calls.travel) & (calls.travel > 0) & ~calls.background
    soon = timed & (rest >= -1) & (rest < _LONGEST_REST) & calls.placed[previous]
    if (soon & (rest < 10)).sum() < FEWEST_IN_A_CELL or (timed & ~soon).sum() < FEWEST_IN_A_CELL:
        return None
    rows = np.flatnonzero(soon)[np.argsort(rest[soon], kind="stable")[:_MOST_TRIPS]]
    trips = _QuickTrips(data, typical, timed & ~soon, rows, previous)
    held_out = next(folds_of(calls.block[rows]), np.zeros(len(rows), bool))

    def lead(one: Returns, other: Returns | None) -> float:
        gain = trips.log_likelihood(one) - trips.log_likelihood(other)
        return advantage(gain[held_out], calls.day[rows][held_out])

    best = trips.refined(Returns(np.zeros((0, 2)), 0.0, 1.3), ~held_out)
    for _ in range(_MOST_PLACES):
        more = trips.with_another_place(best, ~held_out)
        if lead(more, best) <= CONVINCING:
            break
        best = more
    if not selection.keeps("from_the_road", lambda: lead(best, None)):
        return None

    best, home = trips.refined(best, np.ones(len(rows), bool)), data.stations[calls.station]
    ways = best.slowdown * trips.ways_back(best, np.nan_to_num(calls.xy), home)
    own = (previous >= 0) & (rest < ways.max(axis=0)[previous])
    surely = own & (rest < ways.min(axis=0)[previous]) & np.isfinite(calls.turnout)
    usual = float(np.nanmean(calls.turnout[~own]))
    turnout = min(float(calls.turnout[surely].mean()) / usual, 1) if surely.any() and usual else 0.0
    found = Returns(best.places.round(1), best.share, best.slowdown, turnout)
    return found, OnTheRoad(own, own | _any_returning(data, ways.max(axis=0)))


def _previous_jobs(data: CalibrationData) -> Ints:
    """Each call's unit's job before it, or -1."""
    calls = data.calls
    earlier, later = successive_jobs(np.where(calls.station >= 0, calls.unit, -1), calls.began)
    previous = np.full(len(calls), -1)
    previous[later] = earlier
    return previous


def _any_returning(data: CalibrationData, way_back: Floats) -> Bools:
    """Which calls came while a unit of their four nearest stations may have been driving back."""
    calls, found = data.calls, np.zeros(len(data.calls), bool)
    for station in range(len(data.stations)):
        jobs = (calls.station == station) & np.isfinite(calls.cleared)
        near = (data.nearby[:, :4] == station).any(axis=1)
        left, back = (np.sort(times[jobs]) for times in (calls.cleared, calls.cleared + way_back))
        found[near] |= np.searchsorted(left, calls.began[near], "right") > np.searchsorted(
            back, calls.began[near]
        )
    return found


class _QuickTrips:
    """Trips that began soon after a clear. Drives from any place are judged by straight distance,
    against the trips that were `rested`."""

    def __init__(
        self, data: CalibrationData, typical: Floats, rested: Bools, rows: Ints, previous: Ints
    ) -> None:
        calls = data.calls
        km = np.hypot(*(calls.xy - data.stations[calls.station])[rested].T)
        self._drive = DriveByDistance.of(km, typical[rested])
        errors = np.log(calls.travel[rested] / self._drive(km))
        self._centre = float(np.median(errors))
        self._spread = max(1.4826 * float(np.median(np.abs(errors - self._centre))), 0.05)
        self._rest = np.maximum(calls.began[rows] - calls.cleared[previous[rows]], 0)
        self._scene, self._target = calls.xy[previous[rows]], calls.xy[rows]
        self._home, self._typical = data.stations[calls.station[rows]], typical[rows]
        self._observed = np.log(calls.travel[rows]) - self._centre

    def ways_back(self, returns: Returns, scene: Floats, home: Floats) -> Floats:
        """The typical drive home from each place where these jobs may have ended."""
        return np.array(
            [self._drive(np.hypot(*(start - home).T)) for start in self._starts(returns, scene)]
        )

    def log_likelihood(self, returns: Returns | None) -> Floats:
        """Each trip's, if units drive back so; or with None, if all start from their station."""
        if returns is None:
            return np.log(self._density(self._typical))
        total = np.zeros(len(self._rest))
        starts = self._starts(returns, self._scene)
        for start, share in zip(starts, (1 - returns.share, returns.share), strict=False):
            way_back, onward = (
                self._drive(np.hypot(*(start - end).T)) for end in (self._home, self._target)
            )
            done = np.minimum(self._rest / (returns.slowdown * way_back), 1)
            total += share * self._density((1 - done) * onward + done * self._typical)
        return np.log(total)

    def with_another_place(self, returns: Returns, rows: Bools) -> Returns:
        """The best account with one more place, sought first on a grid over the calls."""
        cell = cell_of(self._target, side_for(self._target, 120, 0.3))
        grid = centroids(self._target, np.ones(len(cell)), cell)[0]
        options = [
            Returns(np.vstack([returns.places, xy]), returns.share or 0.5, returns.slowdown)
            for xy in grid
        ]
        return self.refined(
            max(options, key=lambda option: self.log_likelihood(option)[rows].sum()), rows
        )

    def refined(self, returns: Returns, rows: Bools) -> Returns:
        """The most likely account near this one."""
        placed = len(returns.places) > 0

        def account(x: Floats) -> Returns:
            share, slowdown = (
                float(special.expit(x[1])) * placed,
                0.5 + 2.5 * float(special.expit(x[0])),
            )
            return Returns(x[2:].reshape(-1, 2), share, slowdown)

        shares = np.clip([(returns.slowdown - 0.5) / 2.5, returns.share], 0.02, 0.98)
        start = np.r_[special.logit(shares), returns.places.ravel()]
        best = optimize.minimize(
            lambda x: -self.log_likelihood(account(x))[rows].sum(),
            start,
            method="L-BFGS-B",
            options={"maxiter": 20},
        )
        return account(best.x)

    def _starts(self, returns: Returns, scene: Floats) -> list[Floats]:
        if not len(returns.places):
            return [scene]
        return [scene, returns.places[cdist(scene, returns.places).argmin(axis=1)]]

    def _density(self, typical: Floats) -> Floats:
        """Student's t with four degrees of freedom, so that an odd trip does little harm."""
        return np.asarray(
            (1 + ((self._observed - np.log(typical)) / self._spread) ** 2 / 4) ** -2.5
        )
