"""Calibration from start to end: from a log, or from a model that is given."""

from dataclasses import dataclass, replace

import numpy as np

from sim.calibration.evidence import Evidence, gather_evidence
from sim.calibration.facts import Facts
from sim.calibration.log import CallLog
from sim.calibration.operations import fit_operations, operational_demand
from sim.calibration.places import demand_of_log, merge_places
from sim.calibration.times import fit_model
from sim.geo.demand import Demand, dense
from sim.geo.sites import automatic_sites
from sim.model.service import Model
from sim.routed import typical_drives
from sim.system import System

_WAYPOINTS = 400


@dataclass(frozen=True)
class Calibrated:
    """A service that is ready to simulate.

    The `system` has only the sites that today's plan needs. `evidence` is what it was fitted to,
    if anything. `merged_km` is how far, on average, merging places into demand points moved a call.
    """

    system: System
    evidence: Evidence | None
    merged_km: float


def fit_to_log(log: CallLog, facts: Facts) -> Calibrated:
    """Fit a service to its log, which has been through `trace_units`."""
    demand, point, merged_km = demand_of_log(log, facts)
    evidence = gather_evidence(log, point, demand, facts)
    first = evidence.calls.first
    model = fit_model(
        evidence.calls.take(first), evidence.routes.take(first), evidence.city[first], facts.options
    )
    if log.first.sum() > first.sum():  # Incidents with no time at all were calls too.
        model = model.grown(int(log.first.sum()) / first.sum())
    return Calibrated(_system(model, demand, evidence, facts), evidence, merged_km)


def from_model(model: Model, places: Demand, facts: Facts) -> Calibrated:
    """Make a service with no log, from a model and weighted places."""
    if not facts.city_boundary:
        calls_a_year = places.weight * (model.calls_per_year / np.sum(places.weight))
        places = replace(places, city=dense(places.xy, calls_a_year))
    demand, _, merged_km = merge_places(places, facts.most_points)
    return Calibrated(_system(model, demand, None, facts), None, merged_km)


def _system(model: Model, demand: Demand, evidence: Evidence | None, facts: Facts) -> System:
    """Add operations, and route today's stations, then any hospitals and waypoints."""
    demand = operational_demand(demand, evidence, facts)
    operations, sites = fit_operations(model, demand, evidence, facts), facts.fleet.xy
    if facts.hospitals:
        waypoints = automatic_sites(facts.network, demand.xy, _WAYPOINTS)
        sites = np.vstack([sites, facts.hospitals.xy, waypoints])
    travel = typical_drives(model.travel, facts.router, sites, demand.xy)
    return System(
        model, demand, sites, travel, operations, waypoints=len(sites) if facts.hospitals else None
    )
