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

_UNREACHED = 1e-12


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
        full = np.where(plans.units > 0, self.busy[plans.sites] ** plans.units, 1.0)
        sites, usual = plans.commonest(plans.sites), plans.commonest(full)
        order = np.argsort(-self.value[sites].T, axis=1, kind="stable").astype(np.int32, "C")
        return -_expected(self.value, plans.sites, full, sites, usual, order)

    def relocations(self, plan: Placement) -> Floats:
        return -_gains(
            self.order, self.ranked, self.busy, np.array(plan.sites), np.array(plan.units)
        )


@compiled
def _expected(
    value: Floats, sites: Ints, full: Floats, base: Ints, usual: Floats, order: Ints
) -> Floats:
    """Each plan's expected benefit, where `full` is each station's chance of having no free unit.

    Only the points that a plan changes from a `base` plan with the `usual` chances are worked out.
    `order` has each point's stations of that plan, from the most valuable down.
    """
    points, count = value.shape[1], len(base)
    floor, known = np.zeros(points), np.zeros(points)
    for point in range(points):
        reached = 1.0
        for station in order[point]:
            if reached > _UNREACHED:
                floor[point] = value[base[station], point]
                known[point] += reached * (1 - usual[station]) * floor[point]
                reached *= usual[station]
        floor[point] = max(floor[point] * (reached <= _UNREACHED), 1e-300)

    totals, touched, taken = (
        np.zeros(len(sites)),
        np.empty(points, np.bool_),
        np.zeros(count, np.bool_),
    )
    for plan in range(len(sites)):
        differs = (sites[plan] != base) | (full[plan] != usual)
        changed, touched[:] = np.flatnonzero(differs), False
        for station in changed:
            old, new = value[base[station]], value[sites[plan, station]]
            for point in range(points):
                touched[point] |= max(old[point], new[point]) >= floor[point]
        for point in range(points):
            if not touched[point]:
                totals[plan] += known[point]
                continue
            # Merge the changed stations into the order of the rest.
            benefit, reached, rank = 0.0, 1.0, 0
            for station in changed:
                taken[station] = False
            while reached > _UNREACHED:
                while rank < count and differs[order[point, rank]]:
                    rank += 1
                going = order[point, rank] if rank < count else -1
                best = value[base[going], point] if going >= 0 else 0.0
                for station in changed:
                    if not taken[station] and value[sites[plan, station], point] > best:
                        going, best = station, value[sites[plan, station], point]
                if best <= 0:
                    break
                taken[going], rank = True, rank + (not differs[going])
                benefit += reached * (1 - full[plan, going]) * best
                reached *= full[plan, going]
            totals[plan] += benefit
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
