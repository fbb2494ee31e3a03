"""What the order of calls shows: who went, how long jobs last, and why not the nearest."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy import special

from sim.arrays import Bools, Floats, Ints
from sim.calibration.accounts import START, Habits, usual_job
from sim.calibration.configuration import FitOptions
from sim.calibration.data import CalibrationData, some_blocks
from sim.calibration.drives import Drives
from sim.calibration.likelihood import maximise
from sim.calibration.model_selection import (
    CONVINCING,
    Addition,
    ModelSelection,
    advantage,
    folds_of,
)
from sim.calibration.unit_filter import Explained, Observations, explain
from sim.calibration.waits import Waits, separate_waits
from sim.geo.routing import Routes
from sim.model.calendar import hour_of_week
from sim.model.travel import TravelModel
from sim.workers import Workers

_MOST_FOLLOWED = 20_000
_LEAST_DETOUR = 0.02  # Minutes a call. Near ties that go the other way are no habit.
_LEAST_AWAY = 0.01


class UnitStateFilter:
    """Follows the units through some weeks of a log, under any account of their habits.

    `on_duty` counts units by station, vehicle type and hour of the week. Only `judged` calls count
    towards a likelihood.
    """

    def __init__(
        self,
        data: CalibrationData,
        drives: Drives,
        on_duty: Ints,
        judged: Bools,
        options: FitOptions,
        workers: Workers,
    ) -> None:
        calls, routed = data.calls, data.nearby[:, 0] >= 0
        followed = np.isin(calls.block, calls.block[routed])
        followed[followed] = some_blocks(calls.block[followed], _MOST_FOLLOWED)
        began = np.where(np.isfinite(calls.began), calls.began, calls.received)
        # A call that waited is judged by who was free when it was ready, not when it got its unit.
        ready = (
            began
            if options.waits_unseen
            else np.minimum(began, calls.received + np.nanquantile(calls.handling, 0.9))
        )
        self.rows = np.flatnonzero(followed)[np.argsort(ready[followed], kind="stable")]
        self._ready, waits_unseen = ready[self.rows], options.waits_unseen
        self._mean_wait = usual_job(data, options).mean / max(on_duty.sum(axis=(0, 1)).mean(), 1)
        self._settings, self._workers = (on_duty, judged, options, workers), workers
        self._data, self._drives, self._waits_unseen = data, drives, waits_unseen
        self._began, self._named = began[self.rows], calls.names_units
        self._on_duty = np.ascontiguousarray(on_duty.reshape(-1, on_duty.shape[2]))
        self._types, self._judged = on_duty.shape[1], (judged & routed)[self.rows]
        if self._named:
            self._judged &= calls.station[self.rows] >= 0
        self._observations = self._recorded()

    def explain(self, habits: Habits) -> Explained:
        return explain(self._observations, self._on_duty, habits.parameters())

    def waits(self, habits: Habits) -> Waits:
        """Tell waits from call handling, by these habits."""
        return separate_waits(
            self._data.calls.handling[self.rows], self.explain(habits).none, self._mean_wait
        )

    def under(self, drives: Drives, habits: Habits) -> "UnitStateFilter":
        """A filter with other drives, which takes long times to assign as signs of waiting."""
        other = UnitStateFilter(self._data, drives, *self._settings)
        if not self._waits_unseen:
            waits, plain = self.waits(habits), other._observations
            fits_wait = np.maximum(plain.fits_wait * waits.wait, 1e-30)
            other._observations = plain._replace(
                fits=plain.fits * waits.free[:, None], fits_wait=fits_wait
            )
        return other

    def marking(self, followed: Bools) -> Bools:
        """Marks on the calls that are followed, as marks on all the calls."""
        marks = np.zeros(len(self._data.calls), bool)
        marks[self.rows] = followed
        return marks

    def fit(self, habits: Habits, rows: Bools | None = None) -> Habits:
        """The most likely values of these habits' parameters, on all the calls or some."""
        counted = self._judged if rows is None else self._judged & rows
        best = maximise(
            lambda values: np.log(self.explain(habits.at(values)).likelihood[counted]),
            np.array([habits.values[name] for name in habits.free]),
            np.array([START[name] for name in habits.free]),
            self._workers,
        )
        return replace(habits.at(best.values.tolist()), covariance=best.covariance)

    def choose(
        self, start: Habits, options: list[Addition], selection: ModelSelection
    ) -> list[tuple[Habits, float]]:
        """Add habits one at a time, for as long as one explains held-out calls convincingly better.

        Gives the chosen account first, and then those that fit about as well, each with a weight.
        """
        block = self._data.calls.block[self.rows]
        held_out = next(folds_of(block), np.zeros(len(block), bool))
        tested, day = held_out & self._judged, self._data.calls.day[self.rows]
        chosen = replace(start, has=frozenset())

        @cache
        def tried(has: frozenset[Addition]) -> tuple[Habits, Floats]:
            habits = self.fit(replace(chosen, has=has), ~held_out)
            return habits, np.log(self.explain(habits).likelihood[tested])

        def score(has: frozenset[Addition], other: frozenset[Addition]) -> float:
            found = advantage(tried(has)[1] - tried(other)[1], day[tested])
            return (
                found
                if all(self._matters(tried(has)[0], name) for name in has - other)
                else min(found, 0)
            )

        while helpful := [
            chosen.has | {name}
            for name in options
            if name not in chosen.has and score(chosen.has | {name}, chosen.has) > CONVINCING
        ]:
            chosen = tried(max(helpful, key=lambda has: tried(has)[1].sum()))[0]
        for name in sorted(chosen.has):  # A later habit may explain an earlier one away.
            if score(chosen.has, chosen.has - {name}) <= CONVINCING:
                chosen = tried(chosen.has - {name})[0]

        accounts = [(self.fit(chosen), 0.5)]
        for name in options:
            selection.scores[name] = score(chosen.has | {name}, chosen.has - {name})
            weight = float(special.ndtr(selection.scores[name] * (-1 if name in chosen.has else 1)))
            if weight > 0.02 and self._matters(tried(chosen.has | {name})[0], name):
                accounts.append((tried(chosen.has ^ {name})[0], weight))
        return accounts

    def passed_over(self, habits: Habits) -> tuple[float, float]:
        """About what share of calls pass over their nearest station, and the minutes lost."""
        drives, passing = self._observations.drives[self._judged], habits.passing_over
        gaps = np.diff(drives[:, :2]).ravel()
        gaps = gaps[np.isfinite(gaps)]
        if not passing or not len(gaps):
            return 0.0, 0.0
        chance = passing.anywhere + passing.near * np.exp(-gaps / passing.minutes)
        return float(chance.mean()), float((chance * gaps).mean())

    def with_responders(self, found: Explained, rng: np.random.Generator) -> CalibrationData:
        """The data with a station drawn for each call that was followed, by its chance."""
        data, (order, _) = self._data, self._ranked
        pick = (
            rng.random((len(order), 1)) * found.went.sum(1, keepdims=True) > found.went.cumsum(1)
        ).sum(1)
        column = order[np.arange(len(order)), np.minimum(pick, order.shape[1] - 1)]
        station = data.calls.station.copy()
        station[self.rows] = data.nearby[self.rows, column]
        routes = Routes(*np.full((2, len(station)), np.nan))
        for own, nearby in zip(routes, data.from_nearby, strict=True):
            own[self.rows] = nearby[self.rows, column]
        return replace(data, calls=replace(data.calls, station=station), routes=routes)

    def _matters(self, habits: Habits, name: Addition) -> bool:
        if name == "absences":
            return bool(habits.absences and habits.absences.share >= _LEAST_AWAY)
        return name != "passing_over" or self.passed_over(habits)[1] >= _LEAST_DETOUR

    @cached_property
    def _ranked(self) -> tuple[Ints, Floats]:
        """The order of each call's nearby stations by typical drive, and those drives."""
        data, rows, pace = self._data, self.rows, self._drives.pace
        nearby = data.nearby[rows]
        drives = self._drives.travel.typical(Routes(*(part[rows] for part in data.from_nearby)))
        if pace:
            targets = np.repeat(np.nan_to_num(data.calls.xy[rows]), nearby.shape[1], axis=0)
            drives = drives * pace.along(data.stations[nearby.ravel()], targets).reshape(
                nearby.shape
            )
        drives = np.where(nearby >= 0, drives, np.nan).astype(float)
        order = np.argsort(drives, axis=1, kind="stable")
        return order, np.take_along_axis(drives, order, 1)

    def _recorded(self) -> Observations:
        """The calls as the filter takes them, judged by who went or else by the drive."""
        data, rows, (order, drives) = self._data, self.rows, self._ranked
        calls, travel = data.calls, self._drives.travel
        stations = np.take_along_axis(data.nearby[rows], order, 1).astype(np.int64)
        vehicle, known = (
            calls.vehicle[rows],
            calls.station[rows] if self._named else np.full(len(rows), -1),
        )
        if self._named:
            stations[known < 0] = -1  # A unit from no station takes none of ours.
            fits, fits_wait = (
                (stations == known[:, None]) * 1.0,
                np.full(len(rows), 1 / len(data.stations)),
            )
        else:
            minutes = np.maximum(calls.travel[rows], calls.tick / 3)[:, None]
            effect = travel.effect(calls.band[rows], calls.season[rows], data.city[rows])[:, None]
            fits = np.nan_to_num(
                _density(travel, minutes, np.nan_to_num(drives, nan=1), effect), nan=1
            )
            fits *= stations >= 0
            fits_wait = fits.mean(axis=1)
            if self._waits_unseen:
                wait = minutes - np.nan_to_num(drives, nan=np.inf)
                after = special.expit(2 * wait) * np.exp(-np.maximum(wait, 0) / self._mean_wait)
                fits_wait = np.nan_to_num(after.mean(axis=1) / self._mean_wait, nan=1)
        arrival = calls.received[rows] + calls.response[rows]
        return Observations(
            time=self._ready + 1e-4,
            hour=hour_of_week(self._ready + (calls.clock - calls.received)[rows]),
            pools=np.where(stations >= 0, stations * self._types + vehicle[:, None], -1),
            drives=drives,
            fits=fits,
            fits_wait=np.maximum(fits_wait, 1e-12),
            known=np.where(known >= 0, known * self._types + vehicle, -1),
            arrival=np.where(
                np.isfinite(arrival), arrival, self._began + np.nanmedian(calls.response)
            ),
            end=np.where(calls.cleared[rows] >= self._began, calls.cleared[rows], np.nan),
        )


def _density(travel: TravelModel, minutes: Floats, typical: Floats, effect: Floats) -> Floats:
    """The density of each recorded drive, were its typical drive each of these."""
    minutes, effect = (np.broadcast_to(x, typical.shape).ravel() for x in (minutes, effect))
    errors = travel.errors_of(np.nan_to_num(minutes, nan=1), typical.ravel(), effect)
    grid = np.linspace(-4, 4, 401)
    centres, width = np.array([travel.shift]), travel.sigma
    if travel.residuals:
        centres = np.array(travel.residuals)
        width = 0.25 * float(np.ptp(np.percentile(centres, [25, 75])))
    width = max(width, 0.03)
    bells = np.exp(-(((grid[:, None] - centres) / width) ** 2) / 2)
    on_grid = bells.mean(axis=1) / (width * np.sqrt(2 * np.pi))

    def drive(error: Floats) -> Floats:
        factor, extra = travel.split(error, effect)
        return factor * typical.ravel() + (0 if extra is None else extra)

    stretch = np.maximum((drive(errors + 0.05) - drive(errors - 0.05)) / 0.1, 0.05 * minutes)
    return np.asarray((np.interp(errors, grid, on_grid) + 1e-4) / stretch).reshape(typical.shape)
