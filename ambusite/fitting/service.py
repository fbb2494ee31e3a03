"""The fitted service: its demand, its model and how it operates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ambusite.fitting.evidence import Evidence, gather_evidence
from ambusite.fitting.inputs import Inputs
from ambusite.fitting.operations import build_operations, operational_demand
from ambusite.storage.models import read_model
from sim.arrays import Bools, Floats, Ints
from sim.compute import ONE_CORE, Workers
from sim.geo.demand import Demand, dense
from sim.geo.grid import cell_of, renumbered, side_for, split_cells
from sim.geo.routing import Routes
from sim.geo.sites import grid_sites, junction_sites
from sim.model.calendar import DAY
from sim.model.fitting import Fitting, fit_model
from sim.model.presets import PRESETS
from sim.model.service import Model
from sim.operations.model import Operations
from sim.placement import Placement
from sim.system import System

ELSEWHERE = "outside the districts"
_SAME_PLACE_KM = 0.005
_WAYPOINTS = 400
_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Service:
    """`merged_km` is how far, on average, merging places into demand points moved a call."""

    inputs: Inputs
    model: Model
    demand: Demand
    operations: Operations | None
    evidence: Evidence | None
    merged_km: float

    @property
    def current(self) -> Placement:
        units = self.inputs.stations.units
        return Placement.of(np.arange(len(units)), units)

    @property
    def districts(self) -> tuple[str, ...]:
        return (*self.inputs.districts.names, ELSEWHERE) if self.inputs.districts else ()

    def automatic_sites(self, most: int) -> Floats:
        network = self.inputs.network
        if network:
            return junction_sites(network.junctions, self.demand.xy, most)
        return grid_sites(self.demand.xy, most)

    def _fixed_sites(self) -> Floats:
        """Today's stations, then hospitals, then places that units on the way back start from."""
        inputs = self.inputs
        sites = [
            inputs.projection.to_km(group.degrees)
            for group in (inputs.stations, inputs.hospitals)
            if group
        ]
        return np.vstack(
            [*sites, self.automatic_sites(_WAYPOINTS)] if inputs.study.hospitals else sites
        )

    def travel(self, sites: Floats, workers: Workers = ONE_CORE) -> Floats:
        """Typical drives, routed a block of sites at a time so that only the result is large."""
        travel = np.empty((len(sites), len(self.demand)), np.float32)
        route = self.inputs.router.towards(self.demand.xy)
        step = int(np.clip(_CELLS_AT_ONCE // len(self.demand), 1, 64))

        def fill(start: int) -> None:
            travel[start : start + step] = self.model.travel.typical(
                route(sites[start : start + step])
            )

        starts = range(0, len(sites), step)
        workers.map(fill, starts, "Routing" if len(starts) > 2 else "")
        return travel

    @cached_property
    def today(self) -> System:
        """With only the sites that today's plan needs."""
        sites = self._fixed_sites()
        return System(self.model, self.demand, sites, self.travel(sites), self.operations)

    def system(self, further_sites: Floats) -> System:
        travel = np.vstack([self.today.travel, self.travel(further_sites)])
        return replace(
            self.today, sites=np.vstack([self.today.sites, further_sites]), travel=travel
        )

    def travel_warnings(self) -> list[str]:
        if not self.inputs.router.pairs_without_route:
            return []
        return [
            "Some pairs of places have no route in [travel]. Those trips are taken as straight "
            "lines, off the road."
        ]


def fit_service(inputs: Inputs, frame: pd.DataFrame | None = None) -> Service:
    """Fit to the whole log, or to some of its rows; without a log, use the given model."""
    study = inputs.study
    if inputs.records:
        frame = inputs.records.frame if frame is None else frame
        model, demand, evidence, merged_km = _from_log(inputs, frame)
    else:
        assert inputs.points and study.demand
        model = (
            read_model(study.model.file) if study.model.file else PRESETS[str(study.model.preset)]
        )
        evidence = None
        if study.demand.calls_per_year:
            model = model.with_volume(study.demand.calls_per_year)
        used = inputs.points.weight > 0
        weight, profiles = inputs.points.weight[used], inputs.points.profiles
        places = _places(
            inputs,
            inputs.places[used],
            inputs.points.degrees[used],
            weight,
            model.calls_per_year / weight.sum(),
        )
        places = replace(places, profiles=None if profiles is None else profiles[:, used])
        demand, _, merged_km = _merge(places, inputs.size.points)
    demand = operational_demand(inputs, demand, evidence)
    operations = build_operations(inputs, model, demand, evidence, _fitting(inputs))
    return Service(inputs, model, demand, operations, evidence, merged_km)


def _from_log(inputs: Inputs, frame: pd.DataFrame) -> tuple[Model, Demand, Evidence, float]:
    kinds = np.array([kind.background for kind in inputs.study.priorities] or [False])
    frame = frame.assign(background=kinds[frame["priority"]])
    incidents = frame[frame["first"]]
    placed = incidents[incidents["x"].notna()]
    days = max(np.floor(incidents["received"] / DAY).nunique(), 1)
    # Background work needs demand points too, but has next to no weight of its own.
    weight = np.where(placed["background"], 1e-6, 1.0)
    places = _places(
        inputs, placed[["x", "y"]].to_numpy(), placed[["lat", "lon"]].to_numpy(), weight, 365 / days
    )
    demand, point, merged_km = _merge(places, inputs.size.points)

    def by_incident(values: Ints | Bools, missing: int) -> Ints:
        table = np.full(frame["incident"].max() + 1, missing)
        table[placed["incident"]] = values
        return table[frame["incident"]]

    frame = frame.assign(point=by_incident(point, -1), city=by_incident(places.city, 0) == 1)
    evidence = gather_evidence(inputs, frame, demand)
    first = evidence.first
    routes = Routes(evidence.routes.minutes[first], evidence.routes.km[first])
    model = fit_model(evidence.calls.take(first), routes, evidence.city[first], _fitting(inputs))
    if len(incidents) > first.sum():  # Incidents with no time at all were calls too.
        model = model.grown(len(incidents) / first.sum())
    return model, demand, evidence, merged_km


def _fitting(inputs: Inputs) -> Fitting:
    study, calls = inputs.study, inputs.study.calls
    scene = calls.assume.scene if calls and not calls.columns.clear else None
    return Fitting(
        study.model.distributions, study.model.travel_filter, scene, study.operations.demand_by_time
    )


def _places(
    inputs: Inputs, xy: Floats, degrees: Floats, weight: Floats, calls_a_year: float
) -> Demand:
    """Label places with their area and district. A unit of weight is `calls_a_year`."""
    places = Demand.of(xy, weight)
    city = inputs.city.locate(degrees) >= 0 if inputs.city else dense(xy, weight * calls_a_year)
    if not inputs.districts:
        return replace(places, city=city)
    district = inputs.districts.locate(degrees)
    return replace(
        places, city=city, district=np.where(district < 0, len(inputs.districts.names), district)
    )


def _merge(places: Demand, most: int) -> tuple[Demand, Ints, float]:
    """At most about `most` demand points, none of which spans two districts."""
    same = cell_of(
        places.xy, side_for(places.xy[:: 1 + len(places) // 200_000], 10 * most, _SAME_PLACE_KM)
    )
    distinct = places.merged(same)
    cell = split_cells(distinct.xy, distinct.weight, most)[same]
    point = renumbered(cell * (places.district.max() + 1) + places.district)
    demand = places.merged(point)
    return demand, point, float(places.share @ np.hypot(*(places.xy - demand.xy[point]).T))
