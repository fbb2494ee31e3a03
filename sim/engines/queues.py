"""Waiting and overload for each vehicle type, and for background work apart from other calls.

Each vehicle type has a queue of measured calls and one of background work, and all are judged. A
year is overloaded if, at the end of any month, over 1% of one queue's calls and more than 20 are in
a wait of over an hour. So one bad season counts. It is also overloaded if a type's units are over
98.5% busy and its calls wait over two hours on average. A plan is overloaded if at least half of
its years are. The search puts keeping up before any gain in its objective.

There is also a warning if 1% of a queue's callers give up, or if its mean wait is 5 minutes, or an
hour for background work. The hours with no unit free are found from the calls that had to wait,
hour by hour of the week, since Poisson arrivals see time averages. A free unit from outside counts
as free.
"""

from typing import NamedTuple

import numpy as np

from sim.arrays import Floats, Ints
from sim.compute import compiled
from sim.engines.roster import protocol_of, roster_of
from sim.engines.streams import CallStream, Outcome
from sim.model.calendar import WEEK
from sim.model.operations import HOURS_A_WEEK
from sim.plans.placement import Placement
from sim.system import System

_FEW = 20


class Queue(NamedTuple):
    """The calls for one `vehicle` type that are `background` work, or those that are not. They
    may take the type `otherwise` instead, unless that is -1.

    `backlog` is as in `most_waiting`. The last three figures are the vehicle type's: its busy share
    of its time on duty, the share of all hours in which a call would find no unit free, and the
    part of that with none on duty. They are NaN where they are not known, as for a type that the
    plan lacks.
    """

    vehicle: int
    background: bool
    otherwise: int
    calls: float
    share_waiting: float
    mean_wait: float
    share_lost: float
    backlog: float
    utilisation: float
    none_free: float
    none_on_duty: float

    @property
    def overloaded(self) -> bool:
        """Whether this queue grows for as long as the simulation runs."""
        return is_overloaded(self.calls, self.backlog, self.utilisation, self.mean_wait)


def is_overloaded(calls: float, backlog: float, utilisation: float, mean_wait: float) -> bool:
    """Whether calls pile up, or units are never free."""
    return backlog > _usual_backlog(calls) or (utilisation > 0.985 and mean_wait > 120)


def _usual_backlog(calls: float) -> float:
    return max(0.01, _FEW / calls)


def queues_of(
    system: System, plan: Placement, stream: CallStream, outcome: Outcome, utilisation: float
) -> tuple[Queue, ...]:
    """Each queue that has calls and units, given the whole fleet's `utilisation`.

    A type that is only ever a second choice is listed with those calls, so that its work is seen.
    """
    wait, lost, found = outcome.wait, np.isinf(outcome.response), []
    blocked, (paired, _) = (wait > 0) | lost, stream.alternatives
    blocked[paired] |= outcome.unit[paired] < 0
    firsts, queues = {key[0] for key in stream.queues}, dict(stream.queues)
    for (vehicle, background, otherwise), calls in stream.queues.items():
        if otherwise >= 0 and otherwise not in firsts:
            queues[otherwise, background, vehicle] = calls
    for (vehicle, background, otherwise), calls in queues.items():
        own, none_free = wait[calls], (np.nan, np.nan)
        if outcome.work and len(queues) > 1:
            utilisation = _utilisation(system, plan, stream, outcome.work.busy, vehicle)
        if np.isnan(utilisation) and otherwise < 0:
            continue
        if vehicle in firsts and not np.isnan(utilisation):
            none_free = _none_free(system, plan, stream, np.flatnonzero(blocked), vehicle)
        found.append(
            Queue(
                vehicle,
                background,
                otherwise,
                len(calls),
                np.count_nonzero(own) / len(calls),
                float(own.mean()),
                np.count_nonzero(lost[calls]) / len(calls),
                most_waiting(stream.ready[calls], own, stream.period),
                utilisation,
                *none_free,
            )
        )
    return tuple(found)


def hidden_backlog(stream: CallStream, response: Floats) -> float:
    """By how much the worst queue's backlog shows overload, if a stream has several queues. An
    objective sees only some of them."""
    worst = 0.0
    for calls in stream.queues.values() if stream.detail and len(stream.queues) > 1 else ():
        backlog = most_waiting(stream.ready[calls], response[calls], stream.period)
        worst = max(worst, backlog - _usual_backlog(len(calls)))
    return worst


def _utilisation(
    system: System, plan: Placement, stream: CallStream, busy: Floats, vehicle: int
) -> float:
    roster = roster_of(system, plan)
    if vehicle not in roster.vehicle:
        return np.nan
    units = np.flatnonzero(roster.vehicle[: roster.own] == vehicle)
    on_duty = roster.duty[:, units].mean(axis=0).sum() * (stream.end - stream.start)
    return float(busy[units].sum() / max(on_duty, 1e-9))


def _none_free(
    system: System, plan: Placement, stream: CallStream, blocked: Ints, vehicle: int
) -> tuple[float, float]:
    """Within each hour of the week, Poisson arrivals see time averages (Wolff 1982). So this is the
    mean over those hours of the share of calls that were `blocked`. Calls that are held back to
    keep a reserve are left out, unless there are no others. Time with no unit on duty is known
    exactly, and is also given alone."""
    if not len(blocked):
        return 0.0, 0.0
    if (weight := stream.hour_weights.get(vehicle)) is None:
        used = stream.ready >= stream.start
        if detail := stream.detail:
            used &= (detail.vehicle == vehicle) & (detail.alternative >= 0)
            reserve = protocol_of(system, detail).rules.reserve[detail.priority]
            used &= reserve == reserve[used].min()
        hour = (stream.ready // 60).astype(np.int64) % HOURS_A_WEEK
        calls = np.bincount(hour, used, HOURS_A_WEEK)
        weight = used / (np.maximum(calls, 1)[hour] * np.count_nonzero(calls))
        stream.hour_weights[vehicle] = weight = weight.astype(np.float32)
    roster = roster_of(system, plan)
    off = np.asarray(~roster.duty[:, roster.vehicle == vehicle].any(axis=1))
    if not off.any():
        return float(weight[blocked].sum()), 0.0
    weight = weight * ~off[(stream.ready % WEEK * len(off) / WEEK).astype(np.int64)]
    busy = weight[blocked].sum() / max(weight.sum(), 1e-9)
    return float(off.mean() + (1 - off.mean()) * busy), float(off.mean())


@compiled
def most_waiting(ready: Floats, wait: Floats, period: tuple[float, float]) -> float:
    """The largest share of the calls that is in a wait of over an hour when a twelfth of the period
    ends. So a season of overload counts, though its queue clears."""
    waiting, most, step = np.zeros(13, np.int64), 0, (period[1] - period[0]) / 12
    for call in range(len(ready)):
        if 60 < wait[call] < np.inf:
            since = ready[call] - period[0]
            last = min(int((since + wait[call]) / step), 12)
            for twelfth in range(max(int(since / step) + 1, 1), last + 1):
                waiting[twelfth] += 1
                most = max(most, waiting[twelfth])
    return most / len(ready)
