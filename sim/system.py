"""Everything about a service except where its stations stand."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from sim.arrays import Floats, Ints
from sim.geo.demand import Demand
from sim.geo.grid import split_cells
from sim.geo.routing import Routes
from sim.geo.ways import Ways
from sim.model.calendar import BANDS, PERIODS
from sim.model.operations import Operations
from sim.model.pace import ByPlace, DailyPace, PaceField
from sim.model.service import Model

_SAMPLE = 400
_REMEMBERED = 600
Value = TypeVar("Value")


@dataclass(frozen=True)
class System:
    """A service's model and demand, and the sites where its stations could stand.

    `travel[site, point]` is the typical drive in minutes, as a C-ordered float32 matrix. A call's
    own drive is that times its travel factor, so the nearest station to a point is the same for
    every call there.

    Where units are followed along the roads, the first sites are the waypoints of its `ways`, so
    that adding sites changes no plan's result.
    """

    model: Model
    demand: Demand
    sites: Floats
    travel: Floats
    operations: Operations | None = None
    ways: Ways | None = field(default=None, kw_only=True)
    pace: PaceField | None = field(default=None, kw_only=True)
    daily_pace: DailyPace | None = field(default=None, kw_only=True)
    job_by_place: ByPlace | None = field(default=None, kw_only=True)

    @cached_property
    def remembered(self) -> dict[Any, Any]:
        return {}

    @cached_property
    def driving_at_site(self) -> dict[int, list[tuple[float, float]]]:
        """The lag and scatter of drives that have been worked out for some sites."""
        return {}

    def remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """What an engine has worked out about a plan in this system, if it did so lately."""
        found: Value | None = self.remembered.get(key)
        if found is None:
            if len(self.remembered) >= _REMEMBERED:
                self.remembered.clear()
            found = self.remembered[key] = compute()
        return found

    def __getstate__(self) -> dict[str, Any]:
        passing = "remembered", "driving_at_site"
        return {name: value for name, value in vars(self).copy().items() if name not in passing}

    @property
    def waypoints(self) -> int:
        return len(self.ways.next) if self.ways else 0

    @cached_property
    def slower_by_day(self) -> Floats:
        """`daily_pace` at each demand point."""
        assert self.daily_pace
        return self.daily_pace.slower.at(self.demand.xy)

    @cached_property
    def job_factors(self) -> Floats:
        """At each demand point, the factor on the time on scene that `job_by_place` gives."""
        assert self.job_by_place
        return np.maximum(1 + self.job_by_place.at(self.demand.xy), 0.2)

    @cached_property
    def waypoint_of_point(self) -> Ints:
        return np.asarray(self.travel[: max(self.waypoints, 1)].argmin(axis=0))

    @cached_property
    def waypoint_of_site(self) -> Ints:
        count = max(self.waypoints, 1)
        nearest = KDTree(self.sites[:count]).query(self.sites[count:])[1]
        return np.concatenate([np.arange(count), nearest])

    @cached_property
    def to_hospitals(self) -> tuple[Floats, Ints]:
        """The typical drives by hospital and demand point, and each point's nearest hospital."""
        assert self.operations and self.operations.hospitals
        sites = np.array(self.operations.hospitals.sites)
        drives = self.travel[sites].astype(float)
        if ways := self.ways:
            # The way there differs from the way out as it does for the nearest waypoint.
            skew = ways.typical[sites] - ways.typical[:, sites].T
            drives = np.maximum(drives + skew[:, self.waypoint_of_point], 0)
        return np.ascontiguousarray(drives), drives.argmin(axis=0)

    @cached_property
    def sample(self) -> tuple[Ints, Floats]:
        """Points that stand for the demand, and their shares in each band of the day."""
        demand = self.demand
        group = split_cells(demand.xy, demand.weight, _SAMPLE)
        points = KDTree(demand.xy).query(demand.merged(group).xy)[1]
        weights = np.tile(demand.weight, (len(BANDS), 1))
        if self.operations and demand.profiles is not None:
            shares = [np.mean(k.share) * (not k.background) for k in self.operations.priorities]
            rows = demand.profiles / np.maximum(demand.profiles.sum(axis=1, keepdims=True), 1e-300)
            weights = np.tensordot(shares, rows.reshape(len(shares), PERIODS, -1), 1)
            weights = weights.reshape(-1, len(BANDS), len(demand)).sum(axis=0)
        sums = np.array([np.bincount(group, row) for row in weights])
        return points, sums / sums.sum(axis=1, keepdims=True)

    def typical(self, routes: Routes, origins: Floats) -> Floats:
        """The typical drives on the routes from these places to the demand points."""
        drives = self.model.travel.typical(routes)
        return drives * self.pace.between(origins, self.demand.xy) if self.pace else drives

    def with_sites(self, first: int, others: Sequence[int]) -> tuple["System", Ints]:
        """The system with only its `first` sites and some `others`, and the numbers they had.

        Outside posts keep their sites and their numbers.
        """
        outside = self.operations.outside if self.operations else ()
        first = max([first, *(post.site + 1 for post in outside)])
        kept = np.union1d(np.arange(first), np.array(others, np.int64))
        return replace(self, sites=self.sites[kept], travel=self.travel[kept]), kept

    def merged(self, group: Ints) -> "System":
        """The system with one demand point for each group, at its members' mean drive."""
        demand = self.demand.merged(group)
        share = (self.demand.weight / demand.weight[group]).astype(np.float32)
        averaging = csr_array((share, (np.arange(len(group)), group)))
        return replace(self, demand=demand, travel=np.ascontiguousarray(self.travel @ averaging))

    def coarse(self, points: int) -> "System":
        """The system with at most this many demand points, for work that need not be exact."""
        return self.merged(split_cells(self.demand.xy, self.demand.weight, points))

    def surprised_by(self, weight: Floats) -> "System":
        """The system with calls by other weights, while its posting plans for the usual ones."""
        there = replace(self, demand=self.demand.reweighted(weight))
        vars(there)["sample"] = self.sample
        return there

    def weighted(self, weight: Floats) -> "System":
        """The system with other weights on its demand points; those left with none are dropped."""
        travel = self.travel.compress(weight > 0, axis=1)
        return replace(self, demand=self.demand.weighted(weight), travel=travel)
