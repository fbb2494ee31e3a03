"""A formula for the objective that is quick enough to rank every possible move.

A call goes to its nearest station, or to the second or third when the nearer ones are busy, which
they are with Erlang's loss probability. The formula only suggests; the simulation decides.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from metamodel.staffing import Staffing
from optimize.probing import probed_losses
from optimize.task import SearchTask
from sim.arrays import Floats, Ints
from sim.compute import compiled, inlined
from sim.duties import Staff
from sim.engines.compiled import run_compiled
from sim.engines.objective import OwnObjective
from sim.engines.standards import shortfall
from sim.engines.streams import CallStream
from sim.placement import Placement, Placements
from sim.unit_rules import UnitRules

_POINTS = 1500


@dataclass(frozen=True)
class QuickFormula:
    """Estimates the objective of a plan, and of every relocation, without simulating.

    `loss[site, point]` is a call's expected part in the objective, times the point's share. `load`
    is the mean number of units that each point keeps busy. `order[point]` lists the sites from the
    best, and `ranked[point]` their losses.
    """

    loss: Floats
    load: Floats
    staffing: Staffing
    units: UnitRules
    order: Ints
    ranked: Floats
    district: Ints

    @classmethod
    def of(cls, task: SearchTask, near: Placement, stream: CallStream) -> "QuickFormula":
        """The formula for a task, tuned to plans about as good as `near`."""
        system, objective = task.scorer.system, task.scorer.objective
        coarse = system.coarse(_POINTS)
        if isinstance(objective, OwnObjective):
            rows: Iterable[Floats] = probed_losses(objective, system, coarse, near, stream)
        else:
            _, wait, response, _ = run_compiled(system, near, stream)
            drives = np.linspace(0, np.sqrt(coarse.travel.max()), 400) ** 2
            curve = objective.expected_loss(drives, objective(stream, response - wait), stream)
            # A slight slope keeps nearer better where the loss has levelled out.
            curve = curve + 1e-3 * np.ptp(curve) * np.sqrt(drives / max(drives[-1], 1e-9))
            rows = (np.interp(row, drives, curve) for row in coarse.travel)
        share = coarse.demand.share
        loss = [(row * share).astype(np.float32) for row in rows]
        staffing, by_point = task.space.features.staffing, np.ascontiguousarray(np.array(loss).T)
        order = np.argsort(by_point, axis=1, kind="stable").astype(np.uint32)
        ranked = np.take_along_axis(by_point, order, axis=1)
        units, load = task.rules.staffing, share * staffing.load
        district = coarse.demand.district
        return cls(np.array(loss), load, staffing, units, order, ranked, district)

    def weighted(self, by_district: Floats) -> "QuickFormula":
        """The formula in which each district's calls count so many times."""
        weight = by_district[self.district].astype(np.float32)
        return replace(self, loss=self.loss * weight, ranked=self.ranked * weight[:, None])

    def costs(self, plans: Placements) -> Floats:
        rows = zip(plans.staff or [()] * len(plans), map(tuple, plans.units.tolist()), strict=True)
        units = np.array([self._worth(*row) for row in rows]).reshape(plans.units.shape)
        return _costs(self.loss, self.load, plans.sites, units)

    def relocations(self, plan: Placement) -> Floats:
        """Estimate what moving each station to each site would add to the cost."""
        sites, units = np.array(plan.sites), self._worth(plan.staff, plan.units)
        return _relocations(self.loss, self.order, self.ranked, self.load, sites, units)

    @cached_property
    def _worth(self) -> Callable[[Staff, tuple[int, ...]], Floats]:
        """Each station's units, in which one that works some hours is a fraction."""

        @lru_cache(maxsize=256)
        def worth(staff: Staff, units: tuple[int, ...]) -> Floats:
            return np.array([*map(self.staffing.worth, staff or self.units.usual(units))], float)

        return worth


def tuned_formula(
    task: SearchTask,
    near: Placement,
    streams: Sequence[CallStream],
    formula: QuickFormula | None = None,
) -> QuickFormula:
    """The formula for plans like `near`. Districts count as they fall short of their standards."""
    scorer, formula = task.scorer, formula or QuickFormula.of(task, near, streams[0])
    standards, demand = scorer.standards, scorer.system.demand
    if not standards or standards[0].district is None:
        return formula
    missed = scorer.runs(Placements.of([near]), streams[:4])[0, :, 1 : 1 + len(standards)]
    districts = [standard.district or 0 for standard in standards]
    calls = np.bincount(demand.district, demand.share, max(districts) + 1)
    weight = np.full(len(calls), 0.3)
    weight[districts] += shortfall(standards, missed.mean(axis=0))[1] / (calls[districts] + 1e-3)
    return formula.weighted(weight)


@compiled
def _ranked(loss: Floats, sites: Ints, units: Floats, depth: int) -> tuple[Floats, Ints]:
    """Each point's best few stations and their losses. Ranks beyond the plan's size repeat the
    last station, as if the call waited for it."""
    value = np.full((depth, loss.shape[1]), np.inf, np.float32)
    owner = np.zeros((depth, loss.shape[1]), np.int32)
    carried, carrier = np.empty(loss.shape[1], np.float32), np.empty(loss.shape[1], np.int32)
    staffed = 0
    for station in range(len(sites)):
        if not units[station]:
            continue
        staffed += 1
        for point in range(len(carried)):
            carried[point], carrier[point] = loss[sites[station], point], station
        for rank in range(depth):
            _keep_lesser(value[rank], owner[rank], carried, carrier)
    for rank in range(staffed, depth):
        for point in range(len(carried)):
            value[rank, point], owner[rank, point] = value[rank - 1, point], owner[rank - 1, point]
    return value, owner


@compiled
def _keep_lesser(value: Floats, owner: Ints, carried: Floats, carrier: Ints) -> None:
    for point in range(len(value)):
        held, holder, new, newcomer = value[point], owner[point], carried[point], carrier[point]
        value[point], carried[point] = min(held, new), max(held, new)
        owner[point] = newcomer if new < held else holder
        carrier[point] = holder if new < held else newcomer


@compiled
def _blocking(owner: Ints, load: Floats, units: Floats) -> Floats:
    """Each station's chance of being all busy, with its neighbours' overflow."""
    blocked = np.zeros(len(units))
    for _ in range(2):
        offered = np.zeros(len(units))
        for point in range(len(load)):
            offered[owner[0, point]] += load[point]
            offered[owner[1, point]] += load[point] * blocked[owner[0, point]]
        for station in range(len(units)):
            chance = 1.0
            for unit in range(1, int(np.ceil(units[station])) + 1):
                lower = offered[station] * chance / (unit + offered[station] * chance)
                chance += min(units[station] - unit + 1, 1.0) * (lower - chance)
            blocked[station] = chance
    return blocked


@compiled
def _costs(loss: Floats, load: Floats, sites: Ints, units: Floats) -> Floats:
    costs = np.zeros(len(sites))
    for row in range(len(sites)):
        value, owner = _ranked(loss, sites[row], units[row], 3)
        blocked = _blocking(owner, load, units[row])
        total = 0.0
        for point in range(len(load)):
            first, second, third = value[0, point], value[1, point], value[2, point]
            fallback = second + blocked[owner[1, point]] * (third - second)
            total += first + blocked[owner[0, point]] * (fallback - first)
        costs[row] = total
    return costs


@compiled
def _relocations(
    loss: Floats, order: Ints, ranked: Floats, load: Floats, sites: Ints, units: Floats
) -> Floats:
    """All the exchanges at once, after Whitaker (1983), with two ranks.

    A point cares only about the sites that beat its third station, so it visits no others.
    """
    value, owner = _ranked(loss, sites, units, 3)
    blocked, busy = _blocking(owner, load, units), 0.0
    stations = np.count_nonzero(units)
    for point in range(len(load)):
        busy += load[point] * blocked[owner[0, point]]
        for rank in range(stations, 3):  # A station that leaves cannot be its own fallback.
            value[rank, point] = ranked[point, -1]
    busy = busy / load.sum() * (stations > 1)

    change, gain, without = (
        np.zeros((len(sites), len(loss))),
        np.zeros(len(loss)),
        np.zeros(len(sites)),
    )
    for point in range(len(load)):
        first, second, third = value[0, point], value[1, point], value[2, point]
        nearest, fallback = np.uint32(owner[0, point]), np.uint32(owner[1, point])
        without[nearest] += (1 - busy) * (second - first) + busy * (third - second)
        without[fallback] += busy * (third - second)
        for rank in range(len(loss)):
            site, new = order[point, rank], ranked[point, rank]
            if new >= third:
                break
            common = _gain(first, second, new, busy)
            gain[site] += common
            change[nearest, site] += _gain(second, third, new, busy) - common
            change[fallback, site] += _gain(first, third, new, busy) - common
    for station in range(len(sites)):
        for site in range(len(loss)):
            change[station, site] += gain[site] + without[station]
    return change


@inlined
def _gain(first: float, second: float, new: float, busy: float) -> float:
    """The change in a point's loss when a new station joins its best two."""
    return (1 - busy) * (min(first, new) - first) + busy * (min(second, max(first, new)) - second)
