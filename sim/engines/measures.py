"""Summaries of one replication, without its warm-up."""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats, Ints
from sim.compute import compiled
from sim.engines.outcome import Outcome
from sim.engines.percentile import percentile
from sim.engines.roster import roster_of
from sim.engines.streams import CallStream
from sim.placement import Placement
from sim.system import System


@dataclass(frozen=True)
class Measures:
    """The figures of one replication.

    Times are over the incidents that were served; `within_standard` is a share of them all.

    `utilisation` is the fleet's busy time over its time on duty, and `busy_fraction` the same for
    each station. `backlog` is the share of calls still waiting when the period ends.
    """

    calls: int
    p90: float
    median: float
    mean: float
    within_standard: float
    utilisation: float
    share_waiting: float
    mean_wait: float
    share_lost: float
    backlog: float
    busy_fraction: tuple[float, ...]

    @property
    def overloaded(self) -> bool:
        """Whether the queue grows for as long as the simulation runs."""
        piling_up = self.backlog > max(0.01, 20 / self.calls)
        return piling_up or (self.utilisation > 0.985 and self.mean_wait > 120)


def measure(
    system: System, plan: Placement, stream: CallStream, outcome: Outcome, standard: float
) -> Measures:
    """Summarise one replication of a plan."""
    first = stream.first_on_scene(outcome.response)
    response, wait = outcome.response[first], outcome.wait[first]
    calls = len(response)
    if outcome.unit.min() < 0:
        response = response[np.isfinite(response)]
    station = plan.station_of_unit
    busy, waiting = _workload(
        outcome,
        stream.ready,
        stream.handling,
        stream.after_arrival,
        station,
        stream.start,
        stream.end,
    )
    duty = np.array(plan.units, float)
    if system.operations or plan.crews:
        duty = np.bincount(station, roster_of(system, plan).duty.mean(axis=0), len(duty))
    duty = np.maximum(duty * (stream.end - stream.start), 1e-9)
    busy = np.r_[busy, np.zeros(len(duty) - len(busy))]
    return Measures(
        calls=calls,
        p90=percentile(response, 90),
        median=percentile(response, 50),
        mean=float(response.mean()),
        within_standard=float(np.count_nonzero(response <= standard) / calls),
        utilisation=float(busy.sum() / duty.sum()),
        share_waiting=float(np.count_nonzero(wait > 0) / calls),
        mean_wait=float(wait.mean()),
        share_lost=1 - len(response) / calls,
        backlog=waiting / len(stream),
        busy_fraction=tuple((busy / duty).tolist()),
    )


def minutes_busy(stream: CallStream, outcome: Outcome) -> Floats:
    """How long each call kept its unit; zero for a lost call."""
    busy = outcome.response - outcome.wait - stream.handling + stream.after_arrival
    return np.where(outcome.unit >= 0, busy, 0)


@compiled
def _workload(  # noqa: PLR0917
    outcome: Outcome,
    ready: Floats,
    handling: Floats,
    after: Floats,
    station: Ints,
    start: float,
    end: float,
) -> tuple[Floats, int]:
    """Each station's busy minutes from `start` to `end`, and the calls then still waiting."""
    busy, waiting = np.zeros(station[-1] + 1), 0
    for call in range(len(ready)):
        if outcome.unit[call] >= 0:
            assigned = ready[call] + outcome.wait[call]
            clear = ready[call] - handling[call] + outcome.response[call] + after[call]
            busy[station[outcome.unit[call]]] += max(min(clear, end) - max(assigned, start), 0.0)
            waiting += ready[call] <= end < assigned
    return busy, waiting
