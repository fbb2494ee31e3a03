"""Keeping the quick formula's suggestions within the limit on districts."""

from dataclasses import dataclass, replace

import numpy as np

from optimize.formula import PointLosses, QuickFormula, losses_by_area
from optimize.formula_terms import by_district
from sim.arrays import Floats, Ints
from sim.engines.compiled import compiled_responses
from sim.engines.objective import Objective
from sim.engines.streams import CallStream
from sim.geo.grid import renumbered, split_cells
from sim.plans.placement import Placement, Placements
from sim.system import System

_POINTS = 600
_WEIGHT = 0.5


@dataclass(frozen=True)
class ConstraintPenalty:
    """A formula that adds a penalty where a district's 90th percentile would rise too far.

    The `points` give each `district`'s share of calls that are slower than that percentile is
    today. Tails are about exponential, so the percentile rises by so many `minutes` when that share
    grows e-fold. The logarithm of the share may reach the `ceiling`.
    """

    formula: QuickFormula
    points: PointLosses
    district: Ints
    minutes: Floats
    limit: float
    ceiling: Floats

    @classmethod
    def of(
        cls,
        formula: QuickFormula,
        system: System,
        today: Placement,
        limit: float,
        stream: CallStream,
    ) -> "ConstraintPenalty":
        demand = system.demand
        district = np.unique(demand.district, return_inverse=True)[1]
        count, calls = district.max() + 1, np.bincount(district, demand.weight)
        cell = split_cells(demand.xy, demand.weight / calls[district], _POINTS)
        coarse = system.merged(renumbered(cell * count + district))
        area = np.searchsorted(np.unique(demand.district), coarse.demand.district)

        response = stream.responses(compiled_responses(system, today, stream))
        of_call, response = district[stream.point[stream.measured()]], response.clip(max=1e4)
        times = (response[of_call == n] if n in of_call else response for n in range(count))
        low, level, high = np.array([np.percentile(x, [80, 90, 95]) for x in times]).T
        areas = [(district == n, level[n]) for n in range(count)]
        loss = losses_by_area(Objective(), stream, areas, area, coarse.travel)
        loss *= coarse.demand.weight / calls[area]
        points = PointLosses(loss, coarse.demand.share * formula.staffing.load)
        minutes = np.maximum(high - low, 0.01) / np.log(4)
        penalty = cls(formula, points, area, minutes, limit, np.zeros(count))
        return penalty.anchored(today, np.zeros(count))

    def anchored(self, plan: Placement, rises: Floats) -> "ConstraintPenalty":
        """The penalty that is exact for a plan whose districts' percentiles have risen so far."""
        late = self._late(Placements.of([plan]))[0]
        return replace(self, ceiling=late + (self.limit - rises) / self.minutes)

    def excess(self, plans: Placements) -> Floats:
        """Each plan's penalty, as a share of its cost."""
        return np.asarray(_WEIGHT * np.maximum(self._late(plans) - self.ceiling, 0).sum(axis=1))

    def costs(self, plans: Placements) -> Floats:
        terms = self.formula.terms(plans)
        return np.asarray((terms * self.formula.mix).sum(axis=1) + terms[:, 0] * self.excess(plans))

    def relocations(self, plan: Placement) -> Floats:
        """The formula's, with the districts that are near their ceilings counting too."""
        alone = Placements.of([plan])
        late, cost = self._late(alone)[0], self.formula.terms(alone)[0, 0]
        slope = _WEIGHT * cost * np.exp(10 * np.minimum(late - self.ceiling, 0) - late)
        units = self.formula.worth(alone)[0, :, 0]
        own = self.points.relocations(plan, units, slope[self.district])
        return np.asarray(self.formula.relocations(plan) + own)

    def _late(self, plans: Placements) -> Floats:
        units, points = self.formula.worth(plans)[..., 0].copy(), self.points
        late = by_district(points.loss, points.load, self.district, plans.sites, units)
        return np.asarray(np.log(late + 1e-3))
