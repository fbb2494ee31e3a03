"""The one objective behind nine location models (Erkut, Ingolfsson and Erdoğan 2008, A17 and 23).

A call is worth `value[site, point]` if a unit from that site answers it. It goes to the most
valuable site that has a free unit, and each unit is busy with its site's chance, independently.
The models differ only in the values and the chances.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sim.arrays import Floats, Ints
from sim.compute import compiled
from sim.plans.placement import Placement, Placements


@dataclass(frozen=True)
class Benefit:
    """The expected benefit of a plan, from what each call is worth.

    Values are at least zero, and already multiplied by the demand.
    """

    value: Floats
    busy: Floats

    @cached_property
    def order(self) -> Ints:
        """By point, the sites from the most valuable down."""
        return np.argsort(-self.value.T, axis=1, kind="stable")

    @cached_property
    def ranked(self) -> Floats:
        return np.ascontiguousarray(np.take_along_axis(self.value.T, self.order, axis=1))

    def of(self, plan: Placement) -> float:
        return -float(self.costs(Placements.of([plan]))[0])

    def costs(self, plans: Placements) -> Floats:
        value = self.value[plans.sites]
        full = np.where(plans.units > 0, self.busy[plans.sites] ** plans.units, 1)
        if not self.busy.any():
            return np.asarray(-(value * (plans.units > 0)[:, :, None]).max(axis=1).sum(axis=1))
        return -_expected(value, full)

    def relocations(self, plan: Placement) -> Floats:
        return -_gains(
            self.order, self.ranked, self.busy, np.array(plan.sites), np.array(plan.units)
        )


@compiled
def _expected(value: Floats, full: Floats) -> Floats:
    """Each plan's expected benefit.

    `full` is each station's chance of having no free unit.
    """
    totals = np.zeros(len(value))
    left, best = np.empty(value.shape[1:]), np.empty(value.shape[2])
    holder, reached = np.zeros(len(best), np.int64), np.empty(len(best))
    for plan in range(len(value)):
        reached[:] = 1
        for station in range(len(left)):
            for point in range(len(best)):
                left[station, point] = value[plan, station, point]
        while reached.max() > 1e-12:  # Every point goes on to its next station together.
            best[:] = 0
            for station in range(len(left)):
                row = left[station]
                for point in range(len(row)):
                    new, old, own = row[point], best[point], holder[point]
                    best[point], holder[point] = max(new, old), station if new > old else own
            for point in range(len(best)):
                busy = full[plan, holder[point]]
                totals[plan] += reached[point] * (1 - busy) * best[point]
                reached[point] *= busy if best[point] > 0 else 0.0
                left[holder[point], point] = 0
    return totals


@compiled
def _gains(order: Ints, ranked: Floats, busy: Floats, sites: Ints, units: Ints) -> Floats:
    """By station and site, how much more the station would add there than where it is."""
    gains = np.zeros((len(sites), len(busy)))
    reached = np.empty(len(busy))
    for station in range(len(sites)):
        full = np.ones(len(busy))
        for other in range(len(sites)):
            if other != station and units[other]:
                full[sites[other]] = busy[sites[other]] ** units[other]
        for point in range(len(order)):
            chance, depth = 1.0, 0
            while depth < len(busy) and chance > 1e-6 and ranked[point, depth] > 0:
                reached[depth] = chance
                chance *= full[order[point, depth]]
                depth += 1
            beyond = 0.0
            for rank in range(depth - 1, -1, -1):
                site, here = order[point, rank], reached[rank] * ranked[point, rank]
                gains[station, site] += here - beyond
                beyond += here * (1 - full[site])
        for site in range(len(busy)):
            gains[station, site] *= 1 - busy[site] ** max(units[station], 1)
        present = gains[station, sites[station]]
        for site in range(len(busy)):
            gains[station, site] -= present
    return gains
