"""Logged and simulated calls in one form, so that they can be grouped in the same ways."""

from dataclasses import dataclass
from typing import NamedTuple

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


class _Run(NamedTuple):
    system: System
    plan: Placement
    stream: CallStream
    outcome: Outcome
    is_open: Bools
    timed: Bools


def calls_to_simulate(stations: int) -> int:
    """How many calls make the simulation's noise slight at each station."""
    return int(np.clip(_CALLS_A_STATION * stations, *_SIMULATED_CALLS))


class Simulated:
    """The log's own days, each with the stations that it had, repeated until the simulation's
    noise is slight.

    Where the log times few of the calls, as few of the simulated ones count.
    """

    def __init__(
        self,
        calibrated: Calibrated,
        config: Configuration,
        days: Ints,
        seed: np.random.SeedSequence,
    ) -> None:
        days = np.unique(days)
        calls = calibrated.system.model.calls_per_year * len(days) / 365
        wanted = calls_to_simulate(len(config.fleet))
        states, state = np.unique(config.is_open(days), axis=0, return_inverse=True)
        assert calibrated.data
        areas = StationAreas.of_log(calibrated.data, config)
        coverage = areas.coverage[areas.locate(calibrated.system.demand.xy)]
        self._config, self._runs = config, []
        for number, is_open in enumerate(states):
            system, plan = calibrated.as_it_was(config, is_open)
            seasons = np.tile(
                season_of(days[state.ravel() == number]), int(np.ceil(wanted / calls))
            )
            stream = draw_stream(system, branch(seed, "history", *[number] * (number > 0)), seasons)
            incident = stream.detail.incident if stream.detail else np.arange(len(stream))
            timed = (
                generator(seed, "timed").random(incident.max() + 1)[incident]
                < coverage[stream.point]
            )
            self._runs.append(
                _Run(system, plan, stream, run_compiled(system, plan, stream), is_open, timed)
            )
        self.overloaded = any(measure(*run[:4], 0).overloaded for run in self._runs)

    def responses(self, focus: Focus = EVERY_CALL) -> Floats:
        times = []
        for run in self._runs:
            arrived = np.where(run.outcome.unit >= 0, run.outcome.response, np.inf)
            first = run.stream.first_on_scene(arrived, focus)
            times.append(arrived[first][run.timed[first]])
        found = np.concatenate(times)
        return np.asarray(found[np.isfinite(found)])

    def times(self, standard: Standard) -> Floats:
        """The minutes of a standard's calls."""
        found = ((run.timed, *standard.timed(run.stream, run.outcome)) for run in self._runs)
        return np.concatenate([times[timed[calls]] for timed, calls, times in found])

    def answered(self) -> Answered:
        parts = [vars(self._answered(run)) for run in self._runs]
        return Answered(**{key: np.concatenate([part[key] for part in parts]) for key in parts[0]})

    def _answered(self, run: _Run) -> Answered:
        system, plan, stream, (unit, wait, response, _), is_open, timed = run
        first, received = stream.first_on_scene(response), stream.ready - stream.handling
        first = np.arange(len(stream))[first]
        first = first[np.isfinite(response[first])]  # A log has no time for a caller who gave up.
        load, first = _recent(received[first])[timed[first]], first[timed[first]]
        roster, point = roster_of(system, plan), stream.point[first]
        hour = ((stream.ready + wait)[first] // 60).astype(np.int64) % HOURS_A_WEEK
        own = roster.period[hour], unit[first]
        assigning = (stream.handling + wait)[first]
        turnout = stream.turnout[first] * roster.stretch[own] + roster.later[own]
        km, nearest = _nearest(self._config, is_open, system.demand.xy)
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
