"""How the quick formulas see a fleet with shifts and vehicle types: as a plain number of units."""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats, Ints
from sim.engines.compiled import run_compiled
from sim.engines.measures import minutes_busy
from sim.engines.roster import roster_of
from sim.engines.streams import CallStream, Focus
from sim.placement import Placement
from sim.system import System


@dataclass(frozen=True)
class Staffing:
    """A fleet reduced to a plain number of units at each station.

    `share` is the part of each station's units that is on duty and of the vehicle type in focus.

    `load` is the mean number of such units that are busy. `response` holds the response times that
    the plan would give if no call waited.
    """

    share: Floats
    load: float
    response: Floats

    @classmethod
    def of(cls, system: System, plan: Placement, stream: CallStream, focus: Focus) -> "Staffing":
        """Every station of `plan` must have its units."""
        roster, outcome = roster_of(system, plan), run_compiled(system, plan, stream)
        counted = (roster.vehicle == focus.vehicle) | (focus.vehicle is None)
        share = np.bincount(roster.station, counted * roster.duty.mean(axis=0)) / plan.units
        load = float(minutes_busy(stream, outcome) @ counted[outcome.unit] / stream.end)
        return cls(share, load, outcome.response - outcome.wait)

    def units(self, units: Ints) -> Ints:
        return np.asarray(
            np.where(self.share > 0, np.maximum(np.rint(units * self.share), units > 0), 0),
            np.int64,
        )
