"""Priorities, vehicle types and hospitals: as stated, or as the log shows them."""

from dataclasses import replace

import numpy as np

from sim.arrays import Floats
from sim.calibration.evidence import Evidence
from sim.calibration.facts import Facts, StatedHospitals
from sim.calibration.log import CallLog
from sim.calibration.stated import stated_or, stated_work
from sim.calibration.work import (
    fit_work,
    hourly_shares,
    seen_profiles,
    usual_stations,
    vehicle_needs,
)
from sim.geo.demand import Demand
from sim.model.calendar import PERIODS
from sim.model.distributions import Duration
from sim.model.operations import Crew, Hospitals, Operations, Priority, Transport, Work
from sim.model.service import Model

# Used for what neither the log nor the study file gives.
ASSUMED_TRANSPORT = Transport(
    share=0.7,
    on_scene=Duration.assumed(20.0),
    handover=Duration.assumed(30.0),
    drive=Duration.assumed(12.0),
)
_NEVER = 1e9


def dispatch_zones(demand: Demand, log: CallLog | None, facts: Facts) -> Demand:
    """Give each demand point the zone whose units answer it, if dispatch is by district."""
    if facts.dispatch == "districts":
        return replace(demand, zone=demand.district)
    if facts.dispatch == "usual_station" and log:
        known = log.placed & (log.station >= 0) & log.first & np.isfinite(log.received)
        return replace(demand, zone=usual_stations(demand, log.xy[known], log.station[known]))
    return demand


def place_profiles(demand: Demand, evidence: Evidence | None, facts: Facts) -> Floats | None:
    """Where each priority's calls happen in each period of the week; None if all are alike."""
    if evidence is None:
        if demand.profiles is None:
            return None
        steady = np.tile(demand.weight, (PERIODS, 1))
        return np.vstack(
            [steady if kind.background else demand.profiles for kind in facts.priorities]
        )
    if len(facts.priorities) == 1 and not facts.options.by_time:
        return None
    placed = evidence.take(evidence.calls.first & evidence.calls.placed)
    return seen_profiles(demand, placed, len(facts.priorities), facts.options.by_time)


def fit_operations(
    model: Model,
    demand: Demand,
    evidence: Evidence | None,
    crews: tuple[Crew, ...],
    facts: Facts,
    hospitals: Hospitals | None,
) -> Operations | None:
    """How the service departs from the paper's; None if it does not."""
    habits = model.absences or model.passing_over or facts.roaming >= 0
    if not (facts.has_kinds or hospitals or crews or habits or demand.profiles is not None):
        return None
    shares, aid = _shares(evidence, facts), _NEVER if facts.mutual_aid is None else facts.mutual_aid
    return Operations(
        priorities=tuple(
            Priority(
                kind.name,
                tuple(shares[number].tolist()),
                tuple(_needs(number, evidence, facts).tolist()),
                tuple(
                    _work(number, vehicle, model, evidence, facts)
                    for vehicle in range(len(facts.vehicles))
                ),
                kind.background,
                divert=kind.divert,
                reserve=kind.reserve,
                patience=kind.patience,
            )
            for number, kind in enumerate(facts.priorities)
        ),
        vehicles=tuple(vehicle.name for vehicle in facts.vehicles),
        crews=crews,
        hospitals=hospitals,
        mutual_aid=None if facts.dispatch == "nearest" else aid,
        stand_down=tuple(n for n, vehicle in enumerate(facts.vehicles) if vehicle.stand_down),
    )


def _work(
    priority: int, vehicle: int, model: Model, evidence: Evidence | None, facts: Facts
) -> Work:
    """One vehicle type's work on one priority: the model's, then the log's, then as stated."""
    work, hospitals = Work.of(model), facts.hospitals
    if hospitals:
        stay = stated_or(hospitals.on_scene, ASSUMED_TRANSPORT.on_scene)
        work = replace(work, scene=(stay,) * len(work.scene), transport=ASSUMED_TRANSPORT)
    if evidence and (facts.has_kinds or hospitals):
        timed, of_type = bool(hospitals and hospitals.timed), evidence.calls.vehicle == vehicle
        for rows in (of_type, of_type & (evidence.calls.priority == priority)):
            fitted = fit_work(evidence, rows, facts.options, work, timed)
            # Without times of transport, the log's time on scene includes the hospital.
            if hospitals and not timed:
                fitted = replace(fitted, scene=work.scene, transport=work.transport)
            work = fitted
    carries = facts.vehicles[vehicle].transports
    work = replace(work, transport=_transport(work.transport, hospitals) if carries else None)
    return stated_work(
        stated_work(work, facts.vehicles[vehicle].times), facts.priorities[priority].times
    )


def _shares(evidence: Evidence | None, facts: Facts) -> Floats:
    """Each priority's share of the calls in each hour of the week, or at all times."""
    if facts.priorities[0].share:
        return np.array([[kind.share] for kind in facts.priorities])
    if evidence and len(facts.priorities) > 1:
        return hourly_shares(evidence.calls.take(evidence.calls.first), len(facts.priorities))
    return np.ones((1, 1))


def _needs(priority: int, evidence: Evidence | None, facts: Facts) -> Floats:
    """The share of a priority's calls that need each set of vehicle types."""
    stated, types = facts.priorities[priority].vehicles, len(facts.vehicles)
    if evidence and not stated and (evidence.calls.priority == priority).any():
        return vehicle_needs(evidence.calls, priority, types)
    return np.asarray(np.eye(1 << types)[sum(1 << n for n in set(stated or range(types)))])


def _transport(found: Transport | None, stated: StatedHospitals | None) -> Transport | None:
    """The fitted or assumed transport, with each stated part in its place."""
    if not (found and found.drive and stated):
        return None
    by_road = len(stated.xy) and not stated.transport
    return Transport(
        found.share if stated.share is None else stated.share,
        stated_or(stated.on_scene, found.on_scene),
        stated_or(stated.handover, found.handover),
        None if by_road else stated_or(stated.transport, found.drive),
    )
