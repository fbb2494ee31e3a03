"""Everything about a service except where its stations stand."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from sim.arrays import Floats, Ints
from sim.geo.demand import Demand
from sim.geo.grid import split_cells
from sim.model.operations import Operations
from sim.model.service import Model


@dataclass(frozen=True)
class System:
    """`travel[site, point]` is the typical drive in minutes, as a C-ordered float32 matrix.

    A call's own drive is that times its travel factor, so the nearest station to a point is the
    same for every call there.
    """

    model: Model
    demand: Demand
    sites: Floats
    travel: Floats
    operations: Operations | None = None

    @cached_property
    def nearest_site(self) -> Ints:
        return np.asarray(KDTree(self.sites).query(self.demand.xy)[1])

    @cached_property
    def nearest_point(self) -> Ints:
        return np.asarray(KDTree(self.demand.xy).query(self.sites)[1])

    def merged(self, group: Ints) -> "System":
        """With one demand point for each group, at the weighted mean of its members' drives."""
        demand = self.demand.merged(group)
        share = (self.demand.weight / demand.weight[group]).astype(np.float32)
        averaging = csr_array((share, (np.arange(len(group)), group)))
        return replace(self, demand=demand, travel=np.ascontiguousarray(self.travel @ averaging))

    def coarse(self, points: int) -> "System":
        """With at most this many demand points, for work that need not be exact."""
        return self.merged(split_cells(self.demand.xy, self.demand.weight, points))

    def weighted(self, weight: Floats) -> "System":
        """With other weights on the same demand points; those left without any are dropped."""
        travel = np.ascontiguousarray(self.travel[:, weight > 0])
        return replace(self, demand=self.demand.weighted(weight), travel=travel)
