"""Summaries of one replication, without its warm-up."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Floats, Ints
from sim.compute import compiled
from sim.engines.percentile import percentile
from sim.engines.queues import Queue, is_overloaded, most_waiting, queues_of
from sim.engines.roster import posting_of, roster_of
from sim.engines.streams import CallStream, Outcome
from sim.model.calendar import DAY
from sim.plans.placement import Placement
from sim.system import System

_Jobs = tuple[Ints, Floats, Floats, Floats, Floats, Floats]


class Measures(NamedTuple):
    """The figures of one replication.

    Times are over the incidents that were served; `within_standard` is a share of them all.

    `utilisation` is the fleet's busy time over its time on duty, and `busy_fraction` the same for
    each station. `backlog` is as in `most_waiting`. `queues` cover all the work, measured or not.
    `moves` between posts and their `move_km` are for each 24 hours that a posted unit is on duty.
    An outside unit is first on scene at the `share_outside` of incidents.
    """

    calls: int
    p90: float
    mean: float
    within_standard: float
    share_waiting: float
    mean_wait: float
    share_lost: float
    utilisation: float
    backlog: float
    busy_fraction: Floats
    moves: float = 0.0
    move_km: float = 0.0
    share_outside: float = 0.0
    queues: tuple[Queue, ...] = ()

    @property
    def overloaded(self) -> bool:
        """Whether any queue grows for as long as the simulation runs."""
        whole = is_overloaded(self.calls, self.backlog, self.utilisation, self.mean_wait)
        return whole or self.share_lost == 1 or any(queue.overloaded for queue in self.queues)


def measure(
    system: System, plan: Placement, stream: CallStream, outcome: Outcome, standard: float
) -> Measures:
    """Summarise one replication of a plan."""
    first = stream.first_on_scene(outcome.response)
    response, wait = outcome.response[first], outcome.wait[first]
    units = np.array(plan.units)
    if not units.any():
        return Measures(len(response), np.inf, np.inf, 0, 0, 0, 1, 0, 1, np.zeros(len(units)))
    on_duty = busy = None
    period, moving, left = stream.period, (0.0, 0.0), 0.0
    if work := outcome.work:
        roster = roster_of(system, plan)
        own, left = slice(roster.own), float(np.mean(outcome.unit[first] >= roster.own))
        duty = roster.duty[:, own].mean(axis=0)
        on_duty, busy = (
            np.bincount(roster.station[own], x, len(units)).astype(float)
            for x in (duty, work.busy[own])
        )
        if posting := posting_of(system, plan):
            days = (
                duty[roster.vehicle[own] == posting.vehicle].sum() * (period[1] - period[0]) / DAY
            )
            moving = work.moves.sum() / max(days, 1e-9), work.km.sum() / max(days, 1e-9)
    jobs = (
        outcome.unit,
        outcome.wait,
        outcome.response,
        stream.ready,
        stream.handling,
        stream.after_arrival,
    )
    ready = stream.ready[first]
    figures = _figures(response, wait, ready, float(standard), jobs, units, on_duty, busy, period)
    if stream.impatient:
        response = stream.responses(outcome.response)
        figures = (float(response.mean()), *figures[1:])
    served = response[np.isfinite(response)] if figures[4] else response
    queues = queues_of(system, plan, stream, outcome, figures[5])
    return Measures(len(response), percentile(served, 90), *figures, *moving, left, queues)


def minutes_busy(stream: CallStream, outcome: Outcome) -> Floats:
    """How long each call kept its unit; zero for a lost call."""
    busy = outcome.response - outcome.wait - stream.handling + stream.after_arrival
    return np.where(outcome.unit >= 0, busy, 0)


@compiled
def _figures(  # noqa: PLR0917
    response: Floats,
    wait: Floats,
    ready: Floats,
    standard: float,
    jobs: _Jobs,
    units: Ints,
    on_duty: Floats | None,
    worked: Floats | None,
    period: tuple[float, float],
) -> tuple[float, float, float, float, float, float, float, Floats]:
    """The measures from `mean` on, in one call, so that threads seldom wait for the interpreter."""
    served, minutes, within, waited, wait_minutes = 0, 0.0, 0, 0, 0.0
    for call in range(len(response)):
        served += response[call] < np.inf
        minutes += response[call] if response[call] < np.inf else 0.0
        within += response[call] <= standard
        waited += wait[call] > 0
        wait_minutes += wait[call]
    busy = _workload(jobs, units, period) if worked is None else worked
    calls, shares, all_busy, all_duty = len(response), np.empty(len(units)), 0.0, 0.0
    for station in range(len(units)):
        working = units[station] if on_duty is None else on_duty[station]
        duty = max(working * (period[1] - period[0]), 1e-9)
        shares[station] = busy[station] / duty
        all_busy, all_duty = all_busy + busy[station], all_duty + duty
    return (
        minutes / served,
        within / calls,
        waited / calls,
        wait_minutes / calls,
        1 - served / calls,
        all_busy / all_duty,
        most_waiting(ready, wait, period) if waited > 20 else 0.0,
        shares,
    )


@compiled
def _workload(jobs: _Jobs, units: Ints, period: tuple[float, float]) -> Floats:
    """Each station's busy minutes within the period."""
    (unit, wait, response, ready, handling, after), (start, end) = jobs, period
    minutes = np.empty(len(ready))
    for call in range(len(ready)):
        assigned = ready[call] + wait[call]
        clear = ready[call] - handling[call] + response[call] + after[call]
        minutes[call] = max(min(clear, end) - max(assigned, start), 0.0)
    fleet = 0
    for count in units:
        fleet += count
    by_unit = np.zeros(1 + fleet)  # Lost calls go to the first place.
    for call in range(len(ready)):
        by_unit[np.uint32(unit[call] + 1)] += minutes[call]
    busy, last = np.zeros(len(units)), 0
    for station in range(len(units)):
        for _ in range(units[station]):
            last += 1
            busy[station] += by_unit[last]
    return busy
