"""A bound on what any placing of so many stations could reach.

No call from a station is faster than if a unit stood ready at the best open site. The best choice
of sites under that assumption is a p-median problem, which Lagrangian relaxation bounds (Beasley
1993). So the bound holds for any number of units, and the gap includes what busy units cost.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled
from sim.engines.objective import Objective
from sim.engines.roster import timings_of
from sim.engines.streams import CallStream, Focus
from sim.model.operations import Operations
from sim.plans.constraints import Constraints
from sim.plans.placement import Placement
from sim.system import System

_ERRORS = 3.0  # Standard errors allowed for the noise of the calls that the bound is worked out on.
_STEPS, _FURTHER_STEPS, _THRESHOLDS = 120, 50, 6


class _Calls(NamedTuple):
    """Each measured incident, with the least of each part over the vehicles that it needs."""

    point: Ints
    handling: Floats
    turnout: Floats
    factor: Floats
    extra: Floats


@dataclass(frozen=True)
class _Choice:
    """Open `count` sites: those to `keep`, and at least `staying` of those that are `home`."""

    count: int
    staying: int
    keep: Bools
    home: Bools

    def best(self, worth: Floats) -> Ints:
        order = np.lexsort((-worth, ~self.keep))
        homes = order[self.home[order]][: max(self.staying, self.keep.sum())]
        return np.concatenate([homes, order[~np.isin(order, homes)][: self.count - len(homes)]])


def best_possible(
    system: System, rules: Constraints, plan: Placement, objective: Objective, stream: CallStream
) -> float:
    """A value of the objective that no plan with as many stations beats, within the rules on
    moving them, unless it sends units from the road or its stations have habits."""
    homes, used = np.array(rules.current.sites, np.int64), np.array(plan.layout)[:, 0]
    anew = rules.most_moves or rules.add or rules.spare
    sites = np.union1d(
        np.flatnonzero(rules.allowed & (rules.capacity > 0) & bool(anew)), [*homes, *used]
    )
    staying = len(homes) - rules.close - rules.most_moves
    choice = _Choice(
        len(used), staying, np.isin(sites, homes[list(rules.keep)]), np.isin(sites, homes)
    )
    travel, calls = np.ascontiguousarray(system.travel[sites].T), _calls(stream, objective.focus)
    crews, ours = _turnouts(system, rules, sites), np.searchsorted(sites, used)
    count, weight = len(calls.point), np.bincount(calls.point, minlength=len(travel)) + 1e-9
    prices: Floats | None = None

    def least_loss(late_after: float, table: Floats) -> float:
        nonlocal prices
        loss = _losses(travel, crews, calls, late_after, table, objective.parameter)
        steps = _STEPS if prices is None else _FURTHER_STEPS
        total, prices = _relaxed(loss, weight, choice, ours, prices, steps)
        return total / count

    if objective.kind != "percentile":
        late_after = objective.parameter if objective.kind == "late" else np.nan
        table = 1 - objective.survival if objective.kind == "deaths" else np.zeros(0)
        spread = objective.loss(_fastest(travel, ours, calls), 0).std()
        return max(least_loss(late_after, table) - _ERRORS * spread / np.sqrt(count), 0)

    # The percentile lies above any time at which too many calls must still be late.
    late = 1 - objective.parameter / 100
    late += _ERRORS * np.sqrt(late * (1 - late) / count)
    times, low, high, aim = _fastest(travel, ours, calls), 0.0, np.inf, 1.1 * late
    for _ in range(_THRESHOLDS):
        minutes = float(np.quantile(times, max(1 - aim, 0)))
        if not low < minutes < high:
            minutes = (low + high) / 2 if high < np.inf else minutes
        least = least_loss(minutes, np.zeros(0))
        low, high = (max(minutes, low), high) if least > late else (low, minutes)
        aim = max(np.mean(times > minutes), late) * 1.004 * late / max(least, late / 2)
    return low


def _calls(stream: CallStream, focus: Focus) -> _Calls:
    parts = stream.handling, stream.turnout, stream.travel_factor, stream.extra
    point = stream.point[stream.measured(focus)]
    order = np.argsort(point, kind="stable")  # A point's drives then stay in the processor's cache.
    return _Calls(point[order], *(stream.responses(part, focus)[order] for part in parts))


def _turnouts(system: System, rules: Constraints, sites: Ints) -> Floats:
    """The quickest turnout that a station at each site could have, as a factor on the usual one.

    A station's other habits count as the turnout that would take as long on average.
    """
    crews, today = rules.staffing.crews, len(rules.current.sites)
    operations, usual = system.operations or Operations(()), system.model.mean_turnout
    habits = [operations.habits_of(number) for number in range(len(crews))]
    stretch, later, lag, *_ = timings_of(operations, usual, crews, habits)
    quickest = np.maximum(stretch + (later + lag) / max(usual, 1e-9), 0).min(axis=0)
    may_come = [quickest[n] for n in rules.movable if rules.most_moves]
    factors = np.full(len(sites), min([1.0, *may_come]))
    at_home = np.searchsorted(sites, rules.current.sites)
    own = quickest[:today]
    by_district = len({crew.zone for crew in crews}) > 1
    factors[at_home] = np.minimum(own, factors[at_home]) if by_district else own
    return factors


def _fastest(travel: Floats, sites: Ints, calls: _Calls) -> Floats:
    """About what each call would take from the nearest of these sites."""
    drive = travel[:, sites].min(axis=1)[calls.point] * calls.factor + calls.extra
    return np.asarray(calls.handling + calls.turnout + np.maximum(drive, 0))


def _relaxed(
    loss: Floats, weight: Floats, choice: _Choice, ours: Ints, prices: Floats | None, steps: int
) -> tuple[float, Floats]:
    """The best bound on the total loss that subgradient steps find, and each point's price."""
    ranked = np.sort(loss[:, ours], axis=1)
    known, floor = float(ranked[:, 0].sum()), loss.min(axis=1)
    if prices is None:
        prices = ranked[:, 0] + 0.3 * (ranked[:, min(1, len(ours) - 1)] - ranked[:, 0])
    best, kept, pace, direction = float(floor.sum()), prices, 1.0, np.zeros(len(loss))
    columns = cache(lambda site: loss[:, site].copy())
    for _ in range(steps):
        saving = _savings(loss, prices.astype(np.float32))
        chosen = choice.best(saving)
        if (bound := float(prices.sum() - saving[chosen].sum())) > best:
            best, kept, pace = bound, prices, min(1.1 * pace, 1.5)
        else:
            pace *= 0.9
        direction = 1 - sum(columns(site) < prices for site in chosen.tolist()) + 0.7 * direction
        size = weight @ direction**2
        if known - best < 1e-4 * known or not size:
            break
        prices = np.maximum(prices + pace * (known - bound) / size * weight * direction, floor)
    return best, kept


@compiled
def _savings(loss: Floats, prices: Floats) -> Floats:
    """What each site would save, if each point could otherwise be served at its price."""
    total, part = np.zeros(loss.shape[1]), np.zeros(loss.shape[1], np.float32)
    for point in range(len(loss)):
        row, price = loss[point], prices[point]
        for site in range(len(row)):
            part[site] += max(price - row[site], np.float32(0))
        if point % 32 == 31 or point == len(loss) - 1:  # Short sums can be in single precision.
            for site in range(len(row)):
                total[site], part[site] = total[site] + part[site], 0
    return total


@compiled
def _losses(
    travel: Floats, crews: Floats, calls: _Calls, late_after: float, table: Floats, step: float
) -> Floats:
    """By point and site, the calls' summed loss: lateness, or by a table, or else their minutes."""
    loss, crews = np.zeros(travel.shape, np.float32), crews.astype(np.float32)
    minutes = np.empty(len(crews), np.float32)
    for call in range(len(calls.point)):
        drives, row = travel[calls.point[call]], loss[calls.point[call]]
        handling, turnout = np.float32(calls.handling[call]), np.float32(calls.turnout[call])
        factor, extra = np.float32(calls.factor[call]), np.float32(calls.extra[call])
        for site in range(len(row)):
            drive = max(drives[site] * factor + extra, np.float32(0))
            minutes[site] = handling + turnout * crews[site] + drive
        if len(table):
            for site in range(len(row)):
                row[site] += table[min(int(minutes[site] / step + 0.5), len(table) - 1)]
        elif np.isnan(late_after):
            row += minutes
        else:
            limit = np.float32(late_after + 1e-4)
            for site in range(len(row)):
                row[site] += np.float32(minutes[site] > limit)
    return loss
