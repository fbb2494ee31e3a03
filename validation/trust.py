"""How far a plan's prediction can be trusted, from the evidence where the plan changes things.

So each station's area is cut into an inner and an outer part, and each part is weighted by how much
the plan changes its response times. Three things there widen the range, by these shares of the
change, in quadrature.

- the model's median or 90th percentile is off, beyond sampling error: three times the share by
  which it is off.
- few calls are timed: 1.5 over the root of their number, and up to 1 where the timed share is far
  below the usual.
- the log does not say who went: 0.25.

The plan's `trust` is doubtful if these come to a fifth or more, and then names the places and
causes. Otherwise it is sound. The shares were set on synthetic services other than those in
Validation.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from sim.arrays import Floats, Ints
from sim.calibration.configuration import Configuration
from sim.calibration.fit import Calibrated
from validation.comparison import members_of
from validation.history.agreement import Observed, agreement
from validation.history.areas import StationAreas
from validation.history.calls import SimulatedDays, logged, simulate_days

Cause = Literal["misfit", "few_timed", "who_went"]
_CAUSES: tuple[Cause, ...] = "misfit", "few_timed", "who_went"

# What each cause adds to the half-width of a change's 95% range, as a share of the change. They
# were set on the services of `allowances` in scripts/benchmarks/stations.py, which no doc reports.
_PER_MISFIT = 3.0  # For each share by which the model's times there are off beyond chance.
_ONE_TIMED_CALL = 1.5  # Falls with the root of their number.
_UNTIMED = 1.0  # Where next to no call is timed, since those that are may be unlike the rest.
_INFERRED = 0.25  # If the log does not say who went.
_FEWEST_TO_COMPARE = 20


@dataclass(frozen=True)
class Weakness:
    """A `cause` of doubt around one of today's stations, and the `error` that it adds to a plan's.

    The log has so many `calls` there, of which some are `timed`. The model's times are `off` by
    this share, which is negative if it is too quick.
    """

    station: int
    cause: Cause
    error: float
    calls: int
    timed: int
    off: float


@dataclass(frozen=True)
class Trust:
    """The share of its changes by which a plan's ranges are widened, and why, the worst first.

    Gains in some areas `offset` losses in others by this share of the mean response time.
    """

    error: float
    offset: float
    weaknesses: tuple[Weakness, ...]


@dataclass(frozen=True)
class LocalEvidence:
    """The `errors` by cause and area, and the share by which the model is `off` in each area."""

    areas: StationAreas
    errors: Floats
    off: Floats

    @classmethod
    def of(
        cls, calibrated: Calibrated, config: Configuration, seed: np.random.SeedSequence
    ) -> Self:
        data, system = calibrated.data, calibrated.system
        assert data
        areas, log = StationAreas.of_log(data, config), data.measured
        real = logged(data, system, config)
        batches = simulate_days(calibrated, config, log.day, seed, _places_and_times)
        points = np.concatenate([point for point, _ in batches])
        times = np.concatenate([minutes for _, minutes in batches])
        of_point, count = areas.locate(system.demand.xy), len(areas.calls)
        known = (real.point >= 0) & np.isfinite(real.response)
        seen = members_of(np.where(known, of_point[real.point], count), count)
        off, misfit = np.zeros((2, count))
        for area, (rows, drawn) in enumerate(
            zip(seen, members_of(of_point[points], count), strict=True)
        ):
            if min(len(rows), len(drawn)) >= _FEWEST_TO_COMPARE:
                observed = Observed(log.response[rows], log.block[rows], log.tick)
                off[area], misfit[area] = agreement("", observed, times[drawn]).beyond_chance
        few = np.hypot(_ONE_TIMED_CALL / np.sqrt(areas.timed + 1), _UNTIMED * (1 - areas.coverage))
        inferred = np.full(count, _INFERRED * (not log.names_units))
        return cls(areas, np.array([_PER_MISFIT * misfit, few, inferred]), off)

    def trust(self, before: Floats, after: Floats) -> Trust:
        """The trust in a plan, from the mean response times by area and replication."""
        before, after = (np.where(np.isfinite(before + after), x, 0) for x in (before, after))
        changes = after - before
        noise = changes.std(axis=1) / np.sqrt(changes.shape[1])
        weight = np.maximum(np.abs(changes.mean(axis=1)) - 2 * noise, 0) * self.areas.calls
        gains = changes.mean(axis=1) < 0
        total = max(float(before.mean(axis=1) @ self.areas.calls), 1e-12)
        offset = 2 * min(weight[gains].sum(), weight[~gains].sum()) / total
        weight = weight if weight.any() else self.areas.calls
        squares = self.errors**2 * (weight / max(weight.sum(), 1e-12))
        by_station = squares.reshape(len(_CAUSES), -1, 2)
        found = []
        for cell in np.argsort(-by_station.sum(axis=2), axis=None)[: len(by_station[0])]:
            cause, station = divmod(int(cell), len(by_station[0]))
            parts, both = by_station[cause, station], slice(2 * station, 2 * station + 2)
            calls, timed = (int(x[both].sum()) for x in (self.areas.calls, self.areas.timed))
            off = float(self.off[both][parts.argmax()])
            found.append(
                Weakness(station, _CAUSES[cause], float(np.sqrt(parts.sum())), calls, timed, off)
            )
        return Trust(float(np.sqrt(squares.sum())), float(offset), tuple(found))


def _places_and_times(days: SimulatedDays) -> tuple[Ints, Floats]:
    answered = days.answered()
    return answered.point, answered.response
