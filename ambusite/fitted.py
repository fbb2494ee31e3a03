"""The fitted service: its demand, its model and how it operates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ambusite.inputs.facts import calibrate_inputs, facts_of
from ambusite.inputs.reading import Inputs
from sim.arrays import Floats
from sim.calibration.evidence import Evidence
from sim.calibration.fit import fit_to_log
from sim.calibration.log import CallLog
from sim.compute import ONE_CORE, Workers
from sim.geo.demand import Demand
from sim.geo.sites import grid_sites, junction_sites
from sim.model.operations import Operations
from sim.model.service import Model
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


def fit_service(inputs: Inputs, log: CallLog | None = None) -> Service:
    """Fit to the whole log, or to some of its rows; without a log, use the given model."""
    facts = facts_of(inputs)
    found = fit_to_log(log, facts) if log else calibrate_inputs(inputs, facts)
    return Service(
        inputs, found.model, found.demand, found.operations, found.evidence, found.merged_km
    )
