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
from sim.model.operations import Operations
from sim.model.service import Model


@dataclass(frozen=True)
class Calibrated:
    """A service's random model, its demand and how it operates.

    `evidence` is what they were fitted to, if anything. `merged_km` is how far, on average,
    merging places into demand points moved a call.
    """

    model: Model
    demand: Demand
    operations: Operations | None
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
    demand = operational_demand(demand, evidence, facts)
    return Calibrated(
        model, demand, fit_operations(model, demand, evidence, facts), evidence, merged_km
    )


def from_model(model: Model, places: Demand, facts: Facts) -> Calibrated:
    """Make a service with no log, from a model and weighted places."""
    if not facts.city_boundary:
        calls_a_year = places.weight * (model.calls_per_year / np.sum(places.weight))
        places = replace(places, city=dense(places.xy, calls_a_year))
    demand, _, merged_km = merge_places(places, facts.most_points)
    demand = operational_demand(demand, None, facts)
    return Calibrated(model, demand, fit_operations(model, demand, None, facts), None, merged_km)
