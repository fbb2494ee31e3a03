"""Logged and simulated calls in one form, so that they can be grouped in the same ways."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from scipy.spatial import KDTree

from sim.arrays import Bools, Floats, Ints
from sim.calibration.configuration import Configuration
from sim.calibration.data import CalibrationData
from sim.calibration.fit import Calibrated
from sim.compute import branch, generator
from sim.engines.compiled import run_compiled
from sim.engines.drawing import draw_stream
from sim.engines.measures import measure
from sim.engines.roster import roster_of
from sim.engines.standards import Standard
from sim.engines.streams import EVERY_CALL, CallStream, Focus, Outcome
from sim.model.calendar import band_of, season_of
from sim.model.operations import HOURS_A_WEEK
from sim.plans.placement import Placement
from sim.system import System
from validation.history.areas import StationAreas

_CALLS_A_STATION, _SIMULATED_CALLS = 10_000, (300_000, 1_200_000)
_RECENT_MINUTES = 60.0
CALLS_A_BATCH = 300_000
Kept = TypeVar("Kept")


@dataclass(frozen=True, kw_only=True)
class Answered:
    """Measured incidents, with -1 or NaN for what is unknown.

    `assigning` runs from received to assigned, so it holds any wait. `nearest` is the station that
    is nearest in a straight line, and `km` how far that is. `load` counts the calls of the last
    hour. Every outside post has the `station` after the last of ours.
    """

    response: Floats
    assigning: Floats
    turnout: Floats
    drive: Floats
    station: Ints
    nearest: Ints
    km: Floats
    point: Ints
    band: Ints
    load: Ints

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = [vars(part) for part in parts]
        return cls(**{key: np.concatenate([part[key] for part in columns]) for key in columns[0]})


@dataclass(frozen=True)
class SimulatedDays:
    """One simulation of days on which the same stations were open. Where the log times few of the
    calls, as few of these are `timed`, and only those count."""

    system: System
    plan: Placement
    stream: CallStream
    outcome: Outcome
    config: Configuration
    is_open: Bools
    timed: Bools

    def overloaded(self) -> bool:
        return measure(self.system, self.plan, self.stream, self.outcome, 0).overloaded

    def responses(self, focus: Focus = EVERY_CALL) -> Floats:
        arrived = np.where(self.outcome.unit >= 0, self.outcome.response, np.inf)
        first = self.stream.first_on_scene(arrived, focus)
        found = arrived[first][self.timed[first]]
        return np.asarray(found[np.isfinite(found)])

    def times(self, standard: Standard) -> Floats:
        """The minutes of a standard's calls."""
        calls, times = standard.timed(self.stream, self.outcome)
        return np.asarray(times[self.timed[calls]])

    def answered(self) -> Answered:
        system, plan, stream, timed = self.system, self.plan, self.stream, self.timed
        unit, wait, response, _ = self.outcome
        first, received = stream.first_on_scene(response), stream.ready - stream.handling
        first = np.arange(len(stream))[first]
        first = first[np.isfinite(response[first])]  # A log has no time for a caller who gave up.
        load, first = _recent(received[first])[timed[first]], first[timed[first]]
        roster, point = roster_of(system, plan), stream.point[first]
        hour = ((stream.ready + wait)[first] // 60).astype(np.int64) % HOURS_A_WEEK
        own = roster.period[hour], unit[first]
        assigning = (stream.handling + wait)[first]
        turnout = stream.turnout[first] * roster.stretch[own] + roster.later[own]
        km, nearest = _nearest(self.config, self.is_open, system.demand.xy)
        return Answered(
            response=response[first],
            assigning=assigning,
            turnout=turnout,
            drive=response[first] - assigning - turnout,
            station=np.minimum(roster.station[unit[first]], len(plan.sites)),
            nearest=nearest[point],
            km=km[point],
            point=point,
            band=band_of(received[first]),
            load=load,
        )


def calls_to_simulate(stations: int) -> int:
    """How many calls make the simulation's noise slight at each station."""
    return int(np.clip(_CALLS_A_STATION * stations, *_SIMULATED_CALLS))


def simulate_days(
    calibrated: Calibrated,
    config: Configuration,
    days: Ints,
    seed: np.random.SeedSequence,
    keep: Callable[[SimulatedDays], Kept],
) -> list[Kept]:
    """Simulate the log's own days, each with the stations that it had, repeated until the
    simulation's noise is slight.

    The repeats run in batches, and only what `keep` takes from each stays in memory.
    """
    days = np.unique(days)
    calls = calibrated.system.model.calls_per_year * len(days) / 365
    repeats = int(np.ceil(calls_to_simulate(len(config.fleet)) / calls))
    count = np.clip(round(repeats * calls / CALLS_A_BATCH), 1, repeats)
    states, state = np.unique(config.is_open(days), axis=0, return_inverse=True)
    assert calibrated.data
    areas = StationAreas.of_log(calibrated.data, config)
    coverage = areas.coverage[areas.locate(calibrated.system.demand.xy)]

    def batches(number: int, is_open: Bools) -> Iterator[Kept]:
        system, plan = calibrated.as_it_was(config, is_open)
        seasons = season_of(days[state.ravel() == number])

        def simulated(batch: int, length: int) -> SimulatedDays:
            own = branch(seed, "history", *[number] * (number > 0))
            own = branch(own, "batch", batch) if batch else own
            stream = draw_stream(system, own, np.tile(seasons, length))
            incident = stream.detail.incident if stream.detail else np.arange(len(stream))
            chance = generator(seed, "timed").random(incident.max() + 1)[incident]
            outcome, timed = run_compiled(system, plan, stream), chance < coverage[stream.point]
            return SimulatedDays(system, plan, stream, outcome, config, is_open, timed)

        for batch, part in enumerate(np.array_split(range(repeats), count)):
            yield keep(simulated(batch, len(part)))

    return [kept for number, is_open in enumerate(states) for kept in batches(number, is_open)]


def logged(data: CalibrationData, system: System, config: Configuration) -> Answered:
    """The log's measured incidents, at their demand points."""
    rows = data.calls.first & ~data.calls.background
    log, point = data.calls.take(rows), data.point[rows]
    days, day = np.unique(log.day, return_inverse=True)
    states, state = np.unique(config.is_open(days), axis=0, return_inverse=True)
    found = [_nearest(config, is_open, system.demand.xy) for is_open in states]
    km, nearest = (np.array(part)[state.ravel()[day], point] for part in zip(*found, strict=True))
    return Answered(
        response=log.response,
        assigning=log.handling,
        turnout=log.turnout,
        drive=log.travel,
        station=np.r_[np.minimum(config.owner, len(config.fleet)), -1][log.station],
        nearest=np.where(point >= 0, nearest, -1),
        km=np.where(point >= 0, km, np.nan),
        point=point,
        band=log.band,
        load=_recent(log.received),
    )


def _nearest(config: Configuration, is_open: Bools, xy: Floats) -> tuple[Floats, Ints]:
    """How far each place is from the nearest of our stations that are open, and which that is."""
    ours = config.owner < len(config.fleet)
    bases = np.flatnonzero(ours & (is_open | (not is_open[ours].any())))
    km, nearest = KDTree(config.bases[bases]).query(xy)
    return km, config.owner[bases[nearest]]


def _recent(received: Floats) -> Ints:
    ordered = np.sort(received)
    return np.searchsorted(ordered, received) - np.searchsorted(ordered, received - _RECENT_MINUTES)
