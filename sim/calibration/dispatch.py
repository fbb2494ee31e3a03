"""What the order of calls shows: who went, how long jobs last, and why not the nearest.

The filter follows the calls in order, and keeps for each unit the chance that it is on a logged job
and the chance that it is away. From these it gives the chance that each nearby station answers the
next call. Its parameters are those that best explain who went or, with no unit column, the drives.
It follows up to 20,000 calls, and is not used when dispatch is by district.

With no unit column, the drives' curve and error are fitted in the same likelihood as the habits,
which allows only what the simulation has. Who went is then drawn once for each call, and the model
is fitted to that. The inference must predict held-out drives better than if the nearest always
went. It is also dropped if it leaves the median or the 90th percentile over 2% further from the
log's than they are without it. Drives alone can hardly tell absences from passing over, so absences
are preferred, in spells of 65 minutes. If the log has only two stamps and over 2% of calls wait,
all stations share one rate of absence.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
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
from sim.calibration.responders import DRIVE_START, DriveLikelihood
from sim.calibration.unit_filter import Explained, Observations, explain
from sim.calibration.waits import Waits, separate_waits
from sim.geo.routing import Routes
from sim.model.calendar import hour_of_week
from sim.model.habits import LAST_RESORT
from sim.workers import Workers

_MOST_FOLLOWED = 20_000
_LEAST_DETOUR = 0.02  # Minutes a call. Near ties that go the other way are no habit.
_LEAST_AWAY = 0.01
Cell = TypeVar("Cell", bound=np.generic)


class UnitStateFilter:
    """Follows the units through some weeks of a log, under any account of their habits.

    `on_duty` counts units by base, vehicle type and hour of the week. Only `judged` calls count
    towards a likelihood. `slower` gives the extra turnout of bases at local times.
    """

    def __init__(
        self,
        data: CalibrationData,
        drives: Drives,
        on_duty: Ints,
        judged: Bools,
        options: FitOptions,
        workers: Workers,
        *,
        slower: Callable[[Ints, Floats], Floats],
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
        self.workers, self._slower = workers, slower
        self._data, self._drives, self._waits_unseen = data, drives, waits_unseen
        self._began, self._named = began[self.rows], calls.names_units
        self._on_duty = np.ascontiguousarray(on_duty.reshape(-1, on_duty.shape[2]))
        self._types, self.judged = on_duty.shape[1], (judged & routed)[self.rows]
        if self._named:
            self.judged &= calls.station[self.rows] >= 0
        self.block, self.day = calls.block[self.rows], calls.day[self.rows]
        self._by_drive: DriveLikelihood | None = None
        self._waits: Waits | None = None
        self._observations = self._recorded()
        self._last: tuple[object, Ints, Observations] | None = None

    def explain(self, habits: Habits, nudge: Floats | None = None) -> Explained:
        """Run the filter. A `nudge` is added to the drives of each call's first, second and later
        choices."""
        order, calls = self._ranked(habits)
        fits, if_waited = calls.fits, calls.fits_wait
        if self._by_drive:
            fits, if_waited = self._by_drive.fits(habits.values)
            fits = _in_order(fits, order)
        if self._waits:
            fits, if_waited = fits * self._waits.free[:, None], if_waited * self._waits.wait
        drives = calls.drives if nudge is None else calls.drives + nudge
        calls = calls._replace(drives=drives, fits=fits, fits_wait=np.maximum(if_waited, 1e-30))
        return explain(calls, self._on_duty, habits.parameters(self._types))

    def choices(self, habits: Habits) -> Ints:
        """Each call's bases in the order in which dispatchers would take them, and then -1."""
        return np.asarray(self._ranked(habits)[1].pools // self._types)

    def waits(self, habits: Habits) -> Waits:
        """Tell waits from call handling, by these habits."""
        return separate_waits(
            self._data.calls.handling[self.rows], self.explain(habits).none, self._mean_wait
        )

    def heed_waits(self, habits: Habits) -> None:
        """From now on, take long times to assign as signs of waiting."""
        if not self._waits_unseen:
            self._waits = self.waits(habits)

    def marking(self, followed: Bools) -> Bools:
        """Marks on the calls that are followed, as marks on all the calls."""
        marks = np.zeros(len(self._data.calls), bool)
        marks[self.rows] = followed
        return marks

    def fit(self, habits: Habits, rows: Bools | None = None) -> Habits:
        """The most likely values of these habits' parameters, on all the calls or some."""
        counted = self.judged if rows is None else self.judged & rows
        best = maximise(
            lambda values: np.log(self.explain(habits.at(values)).likelihood[counted]),
            np.array([habits.values[name] for name in habits.free]),
            np.array([START[name] for name in habits.free]),
            self.workers,
        )
        return replace(habits.at(best.values.tolist()), covariance=best.covariance)

    def choose(
        self, start: Habits, options: list[Addition], selection: ModelSelection
    ) -> list[tuple[Habits, float]]:
        """Add habits one at a time, for as long as one explains held-out calls convincingly better.

        Gives the chosen account first, and then those that fit about as well, each with a weight.
        """
        held_out = next(folds_of(self.block), np.zeros(len(self.block), bool))
        tested, day = held_out & self.judged, self.day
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

        # Drives alone can hardly tell absences from passing over, and few services have none.
        usual: set[Addition] = set() if self._named else {"absences"}
        while helpful := [
            chosen.has | {name}
            for name in options
            if name not in chosen.has and score(chosen.has | {name}, chosen.has) > CONVINCING
        ]:
            best = max(helpful, key=lambda has: (bool(has & usual), tried(has)[1].sum()))
            chosen = tried(best)[0]
        for name in sorted(chosen.has - usual):  # A later habit may explain an earlier one away.
            if score(chosen.has, chosen.has - {name}) <= CONVINCING:
                chosen = tried(chosen.has - {name})[0]

        accounts = [(self.fit(chosen), 0.5)]
        for name in options:
            selection.scores[name] = score(chosen.has | {name}, chosen.has - {name})
            weight = float(special.ndtr(selection.scores[name] * (-1 if name in chosen.has else 1)))
            if weight > 0.02 and self._matters(tried(chosen.has | {name})[0], name):
                accounts.append((tried(chosen.has ^ {name})[0], weight))
        return accounts

    def advantage_over_nearest(self, habits: Habits) -> float:
        """How much better these habits explain held-out drives than if the nearest always went."""
        assert self._by_drive
        by_drive, start = self._by_drive, np.array([*DRIVE_START.values()])
        nearest = np.arange(len(self.rows)), self._ranked(habits)[0][:, 0]

        def plain(values: Floats) -> Floats:
            fits = by_drive.fits(dict(zip(DRIVE_START, values.tolist(), strict=True)))[0]
            return np.asarray(np.log(fits[nearest].clip(1e-300)))

        waits, self._waits = self._waits, None
        held_out = next(folds_of(self.block), np.zeros(len(self.block), bool))
        seen, tested = ~held_out & self.judged, held_out & self.judged
        best = maximise(lambda values: plain(values)[seen], start, start, self.workers).values
        gain = np.log(self.explain(self.fit(habits, ~held_out)).likelihood) - plain(best)
        self._waits = waits
        return advantage(gain[tested], self.day[tested])

    def passed_over(self, habits: Habits) -> tuple[float, float]:
        """About what share of calls pass over their nearest station, and the minutes lost."""
        drives, passing = self._ranked(habits)[1].drives[self.judged], habits.passing_over
        gaps = np.diff(drives[:, :2]).ravel()
        gaps = gaps[gaps < LAST_RESORT / 2]
        if not passing or not len(gaps):
            return 0.0, 0.0
        chance = passing.anywhere + passing.near * np.exp(-gaps / passing.minutes)
        return float(chance.mean()), float((chance * gaps).mean())

    def with_responders(
        self, habits: Habits, found: Explained, rng: np.random.Generator
    ) -> CalibrationData:
        """The data with a station drawn for each call that was followed, by its chance."""
        data, order = self._data, self._ranked(habits)[0]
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
            return bool(habits.away_shares[~habits.bases.outside].mean() >= _LEAST_AWAY)
        if name == "job_length":  # A fit that runs down to its limit has found something else.
            return habits.job.mean > 1.15 * habits.shortest_job
        return self.passed_over(habits)[1] >= _LEAST_DETOUR

    def _ranked(self, habits: Habits) -> tuple[Ints, Observations]:
        """The order of each call's nearby bases as dispatchers count them, and the calls so."""
        key, last = (habits.bases.handicap.tobytes(), habits.ignore_turnout), self._last
        if last is None or last[0] != key:
            calls, nearby = self._observations, self._data.nearby[self.rows]
            drives = calls.drives + habits.bases.handicap[nearby]
            if not habits.ignore_turnout:
                drives += self._slower(nearby, self._data.calls.clock[self.rows, None])
            order = np.argsort(drives, axis=1, kind="stable")
            pools, drives = _in_order(calls.pools, order), _in_order(drives, order)
            ranked = calls._replace(pools=pools, drives=drives, fits=_in_order(calls.fits, order))
            last = self._last = key, order, ranked
        return last[1:]

    def _typical(self) -> Floats:
        """The typical drive from each of a call's nearby bases, or NaN."""
        data, rows, pace = self._data, self.rows, self._drives.pace
        nearby = data.nearby[rows]
        drives = self._drives.travel.typical(Routes(*(part[rows] for part in data.from_nearby)))
        if pace:
            targets = np.repeat(np.nan_to_num(data.calls.xy[rows]), nearby.shape[1], axis=0)
            drives = drives * pace.along(data.stations[nearby.ravel()], targets).reshape(
                nearby.shape
            )
        return np.where(nearby >= 0, drives, np.nan).astype(float)

    def _recorded(self) -> Observations:
        """The calls as the filter takes them, judged by who went or else by the drive."""
        data, rows, drives = self._data, self.rows, self._typical()
        calls, travel = data.calls, self._drives.travel
        stations = data.nearby[rows].astype(np.int64)
        vehicle, known = (
            calls.vehicle[rows],
            calls.station[rows] if self._named else np.full(len(rows), -1),
        )
        if self._named:
            stations[known < 0] = -1  # A unit from no station takes none of ours.
        else:
            effect = np.exp(travel.effect(calls.band, calls.season, data.city))
            expected = drives * (effect * self._drives.by_time(calls))[rows, None]
            wait = self._mean_wait if self._waits_unseen else None
            self._by_drive = DriveLikelihood(calls.travel[rows], expected, wait)
        arrival = calls.received[rows] + calls.response[rows]
        return Observations(
            time=self._ready + 1e-4,
            hour=hour_of_week(self._ready + (calls.clock - calls.received)[rows]),
            pools=np.where(stations >= 0, stations * self._types + vehicle[:, None], -1),
            drives=drives,
            fits=(stations == known[:, None]) * 1.0,
            fits_wait=np.full(len(rows), 1 / len(data.stations)),
            known=np.where(known >= 0, known * self._types + vehicle, -1),
            arrival=np.where(
                np.isfinite(arrival), arrival, self._began + np.nanmedian(calls.response)
            ),
            end=np.where(calls.cleared[rows] >= self._began, calls.cleared[rows], np.nan),
        )


def _in_order(table: NDArray[Cell], order: Ints) -> NDArray[Cell]:
    """Each row of a table in its own order."""
    return np.asarray(table.ravel().take(order + order.shape[1] * np.arange(len(order))[:, None]))
