"""One vehicle type's work through the week, and how busy that keeps each shift."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sim.arrays import Floats
from sim.engines.compiled import run_compiled
from sim.engines.measures import minutes_busy
from sim.engines.roster import roster_of
from sim.engines.streams import CallStream
from sim.model.calendar import QUARTER, QUARTERS_A_WEEK, WEEK
from sim.model.operations import HOURS_A_WEEK
from sim.plans.duties import by_quarter
from sim.plans.placement import Placement
from sim.plans.shifts import WeeklyShift
from sim.system import System
from sim.workers import Workers


def under_way(starts: Floats, minutes: Floats) -> Floats:
    """For each hour of the week, the hours of these jobs that fall in it."""
    first = (starts % WEEK).astype(np.int64)
    last = first + np.rint(np.minimum(minutes, WEEK)).astype(np.int64)
    running = np.cumsum(np.bincount(first, minlength=2 * WEEK) - np.bincount(last, None, 2 * WEEK))
    return np.asarray(running.reshape(2, HOURS_A_WEEK, 60).sum(axis=(0, 2)) / 60)


@dataclass(frozen=True)
class Workload:
    """By quarter hour of the week and station: the units `on_duty`, and the work that they have
    `taken` on then, in units. By hour: the mean units busy on `calls` and on `background` work."""

    on_duty: Floats
    taken: Floats
    calls: Floats
    background: Floats

    @classmethod
    def of(
        cls,
        system: System,
        plan: Placement,
        vehicle: int,
        streams: Sequence[CallStream],
        workers: Workers,
    ) -> Self:
        """Simulate a plan on streams of whole weeks."""
        roster, stations = roster_of(system, plan), len(plan.sites)
        ours = (roster.vehicle == vehicle) & (np.arange(len(roster.vehicle)) < roster.own)

        def run(stream: CallStream) -> Floats:
            outcome = run_compiled(system, plan, stream)
            jobs = (outcome.unit >= 0) & ours[outcome.unit] & (stream.ready >= stream.start)
            starts, minutes = (
                (stream.ready + outcome.wait)[jobs],
                minutes_busy(stream, outcome)[jobs],
            )
            cell = (starts % WEEK // QUARTER).astype(np.int64) * stations
            cell += roster.station[outcome.unit[jobs]]
            counted = stream.detail.counted[jobs] if stream.detail else np.ones(len(starts), bool)
            kinds = (under_way(starts[own], minutes[own]) for own in (counted, ~counted))
            taken = np.bincount(cell, minutes / QUARTER, QUARTERS_A_WEEK * stations)
            return np.concatenate([*kinds, taken]) * WEEK / (stream.end - stream.start)

        means = np.mean(workers.map(run, streams), axis=0)
        calls, background, taken = np.split(means, [HOURS_A_WEEK, 2 * HOURS_A_WEEK])
        at_station = (roster.station[:, None] == np.arange(stations)) & ours[:, None]
        on_duty = by_quarter(roster.duty.T).T @ (at_station * 1.0)
        return cls(on_duty, taken.reshape(on_duty.shape), calls, background)

    def busy(self, shift: WeeklyShift) -> float:
        """The share of a shift that its crew spends on jobs, with any that run past its end. A
        station's crews share its work evenly."""
        cells = shift.quarters, shift.station
        return float(np.mean(self.taken[cells] / np.maximum(self.on_duty[cells], 1)))
