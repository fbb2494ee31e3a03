"""How the quick formulas see a fleet with shifts and vehicle types: as a plain number of units."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from sim.arrays import Floats, Ints
from sim.engines.compiled import run_compiled
from sim.engines.measures import minutes_busy
from sim.engines.roster import roster_of
from sim.engines.streams import CallStream, Focus
from sim.model.operations import HOURS_A_WEEK
from sim.plans.duties import Duties
from sim.plans.placement import Placement
from sim.system import System

WATCHES = 6
"""The day is cut into this many equal parts."""


@dataclass(frozen=True)
class UnitWorth:
    """A fleet reduced to a plain number of units at each station.

    `share` is the part of each station's units that is on duty and of the vehicle type in focus.

    `load` is the mean number of such units that are busy. `response` holds the response times that
    the plan would give if no call waited. `by_hour` is the share of calls in each hour of the week.
    """

    share: Floats
    load: float
    response: Floats
    by_hour: Floats
    vehicle: int | tuple[int, ...] | None

    @classmethod
    def of(cls, system: System, plan: Placement, stream: CallStream, focus: Focus) -> "UnitWorth":
        """Every station of `plan` must have its units."""
        roster, outcome = roster_of(system, plan), run_compiled(system, plan, stream)
        counted = focus.counts(roster.vehicle)
        counted[roster.own :] = False
        on_duty = np.bincount(roster.station, counted * roster.duty.mean(axis=0))
        share = on_duty[: len(plan.units)] / plan.units
        load = float(minutes_busy(stream, outcome) @ counted[outcome.unit] / stream.end)
        hour = (stream.ready / 60).astype(np.int64) % HOURS_A_WEEK
        by_hour = np.bincount(hour, minlength=HOURS_A_WEEK) / len(hour)
        return cls(share, load, outcome.response - outcome.wait, by_hour, focus.vehicle)

    def units(self, units: Ints) -> Ints:
        """Whole units, for plans whose stations have their own crews. Any further ones count
        whole."""
        share = np.append(self.share, np.ones(units.shape[-1]))[: units.shape[-1]]
        whole = np.maximum(np.rint(units * share), units > 0)
        return np.asarray(np.where(share > 0, whole, 0), np.int64)

    def worth(self, duties: Duties) -> Floats:
        """How many of a station's units are in focus and on duty: when the average call comes, and
        then when it comes in each watch."""
        if duties not in self._worth:
            counts = Focus(self.vehicle).counts(np.array([duty.vehicle for duty in duties]))
            weeks = [duty.week for duty in compress(duties, counts)]
            calls = _by_watch(self.by_hour * np.sum(weeks, axis=0))
            each = calls / np.maximum(_by_watch(self.by_hour), 1e-12)
            self._worth[duties] = np.r_[calls.sum(), each].round(6)
        return self._worth[duties]

    @cached_property
    def rush(self) -> Floats:
        """Each watch's call rate, relative to the average."""
        return WATCHES * _by_watch(self.by_hour)

    @cached_property
    def _worth(self) -> dict[Duties, Floats]:
        return {}


def _by_watch(by_hour: Floats) -> Floats:
    return np.asarray(by_hour.reshape(7, WATCHES, -1).sum(axis=(0, 2)))
