"""Logged and simulated calls in one form, so that they can be grouped in the same ways."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sim.arrays import Floats, Ints
from sim.calibration.configuration import Fleet
from sim.calibration.data import CalibrationData
from sim.compute import branch
from sim.engines.compiled import run_compiled
from sim.engines.drawing import draw_stream
from sim.engines.measures import measure
from sim.engines.streams import EVERY_CALL, Focus
from sim.model.calendar import band_of, season_of
from sim.system import System

_SIMULATED_CALLS = 300_000
_RECENT_MINUTES = 60.0


@dataclass(frozen=True, kw_only=True)
class Answered:
    """Measured incidents, with -1 or NaN for what is unknown.

    `assigning` runs from received to assigned, so it holds any wait. `nearest` is the station that
    is nearest in a straight line, and `km` how far that is. `load` counts the calls of the last
    hour.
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


class Simulated:
    """Today's plan over the log's own seasons, repeated until the simulation's noise is slight."""

    def __init__(
        self, system: System, fleet: Fleet, days: Ints, seed: np.random.SeedSequence
    ) -> None:
        seasons, plan = season_of(np.unique(days)), fleet.placement
        repeats = int(
            np.ceil(_SIMULATED_CALLS / (system.model.calls_per_year * len(seasons) / 365))
        )
        self._system, self._fleet = system, fleet
        self._stream = draw_stream(system, branch(seed, "history"), np.tile(seasons, repeats))
        self._outcome = run_compiled(system, plan, self._stream)
        self.overloaded = measure(system, plan, self._stream, self._outcome, 0).overloaded

    def responses(self, focus: Focus = EVERY_CALL) -> Floats:
        arrived = np.where(self._outcome.unit >= 0, self._outcome.response, np.inf)
        times = arrived[self._stream.first_on_scene(arrived, focus)]
        return np.asarray(times[np.isfinite(times)])

    def answered(self) -> Answered:
        stream, (unit, wait, response, _) = self._stream, self._outcome
        first, received = stream.first_on_scene(response), stream.ready - stream.handling
        first = np.arange(len(stream))[first]
        first = first[np.isfinite(response[first])]  # A log has no time for a caller who gave up.
        station = self._fleet.placement.station_of_unit[unit[first]]
        operations, point = self._system.operations, stream.point[first]
        stretch = [operations.crew(n).turnout if operations else 1 for n in range(len(self._fleet))]
        assigning, turnout = (
            (stream.handling + wait)[first],
            stream.turnout[first] * np.take(stretch, station),
        )
        km, nearest = KDTree(self._fleet.xy).query(self._system.demand.xy)
        return Answered(
            response=response[first],
            assigning=assigning,
            turnout=turnout,
            drive=response[first] - assigning - turnout,
            station=station,
            nearest=nearest[point],
            km=km[point],
            point=point,
            band=band_of(received[first]),
            load=_recent(received[first]),
        )


def logged(data: CalibrationData, system: System, fleet: Fleet) -> Answered:
    """The log's measured incidents, at their demand points."""
    rows = data.calls.first & ~data.calls.background
    log, point = data.calls.take(rows), data.point[rows]
    km, nearest = KDTree(fleet.xy).query(system.demand.xy)
    return Answered(
        response=log.response,
        assigning=log.handling,
        turnout=log.turnout,
        drive=log.travel,
        station=log.station,
        nearest=np.where(point >= 0, nearest[point], -1),
        km=np.where(point >= 0, km[point], np.nan),
        point=point,
        band=log.band,
        load=_recent(log.received),
    )


def _recent(received: Floats) -> Ints:
    ordered = np.sort(received)
    return np.searchsorted(ordered, received) - np.searchsorted(ordered, received - _RECENT_MINUTES)
