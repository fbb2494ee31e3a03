"""Priorities, vehicle types and hospitals: as stated, or as the log shows them."""

from dataclasses import replace

import numpy as np

from ambusite.fitting.crews import build_crews
from ambusite.fitting.evidence import Evidence
from ambusite.fitting.inputs import Inputs
from ambusite.readers.rows import label
from ambusite.study.operations import HospitalTable, PriorityTable, Timing, VehicleTable
from sim.arrays import Floats
from sim.errors import InputError
from sim.geo.demand import Demand
from sim.model.calendar import BANDS
from sim.model.distributions import Duration
from sim.model.fitting import Fitting
from sim.model.service import Model
from sim.operations.fitting import (
    band_shares,
    fit_work,
    place_profiles,
    usual_stations,
    vehicle_needs,
)
from sim.operations.model import Hospitals, Operations, Priority, Transport, Work

# Used for what neither the log nor the study file gives.
ASSUMED_TRANSPORT = {"share": 0.7, "on_scene": 20.0, "transport": 12.0, "handover": 30.0}


def operational_demand(inputs: Inputs, demand: Demand, evidence: Evidence | None) -> Demand:
    """Add the zones that dispatch follows, and places by time of day and for background work."""
    options = inputs.study.operations
    if options.dispatch == "districts":
        demand = replace(demand, zone=demand.district)
    if evidence is None:
        return demand
    calls = evidence.calls
    if options.dispatch == "usual_station":
        known = calls.placed & (calls.station >= 0) & evidence.first
        demand = replace(demand, zone=usual_stations(demand, calls.xy[known], calls.station[known]))
    if options.demand_by_time or evidence.background.any():
        rows = evidence.first & calls.placed
        profiles = place_profiles(
            demand,
            evidence.point[rows],
            calls.take(rows),
            evidence.background[rows],
            options.demand_by_time,
        )
        demand = replace(demand, profiles=profiles)
    return demand


def build_operations(
    inputs: Inputs, model: Model, demand: Demand, evidence: Evidence | None, fitting: Fitting
) -> Operations | None:
    study = inputs.study
    crews = build_crews(inputs, model, evidence)
    if not (
        study.priorities
        or study.vehicles
        or study.hospitals
        or crews
        or demand.profiles is not None
    ):
        return None
    priorities = study.priorities or (PriorityTable(name="all calls"),)
    vehicles = study.vehicles or (VehicleTable(name="unit"),)
    shares = _shares(priorities, evidence)

    def work(priority: int, vehicle: int) -> Work:
        work = replace(Work.of(model), transport=_assumed_transport(study.hospitals))
        if study.hospitals:
            stay = study.hospitals.on_scene or ASSUMED_TRANSPORT["on_scene"]
            work = replace(work, scene=(Duration.assumed(stay),) * len(work.scene))
        if evidence:
            calls, columns = evidence.calls, study.calls and study.calls.columns
            timed = bool(
                study.hospitals and columns and (columns.left_scene or columns.at_hospital)
            )
            of_type = calls.vehicle == vehicle
            for rows in (of_type, of_type & (calls.priority == priority)):
                fitted = fit_work(calls, evidence.routes, evidence.city, rows, fitting, work, timed)
                # Without times of transport, the log's time on scene includes the hospital.
                work = (
                    replace(fitted, scene=work.scene, transport=work.transport)
                    if study.hospitals and not timed
                    else fitted
                )
        carries = vehicles[vehicle].transports
        work = replace(
            work, transport=_stated_transport(work.transport, study.hospitals) if carries else None
        )
        return _stated(_stated(work, vehicles[vehicle]), priorities[priority])

    aid = study.operations.mutual_aid
    return Operations(
        priorities=tuple(
            Priority(
                kind.name,
                tuple(shares[number].tolist()),
                tuple(_needs(kind, number, study.vehicle_names or ("unit",), evidence).tolist()),
                tuple(work(number, vehicle) for vehicle in range(len(vehicles))),
                kind.background,
            )
            for number, kind in enumerate(priorities)
        ),
        vehicles=tuple(vehicle.name for vehicle in vehicles),
        crews=crews,
        hospitals=_hospitals(inputs),
        mutual_aid=None if study.operations.dispatch == "nearest" else 1e9 if aid is None else aid,
    )


def _shares(priorities: tuple[PriorityTable, ...], evidence: Evidence | None) -> Floats:
    if priorities[0].share:
        return np.array([[kind.share] * len(BANDS) for kind in priorities])
    if evidence:
        return band_shares(evidence.calls.take(evidence.first), len(priorities))
    return np.ones((1, len(BANDS)))


def _needs(
    kind: PriorityTable, number: int, vehicles: tuple[str, ...], evidence: Evidence | None
) -> Floats:
    if evidence and not kind.vehicles and (evidence.calls.priority == number).any():
        return vehicle_needs(evidence.calls, number, len(vehicles))
    mask = sum(1 << vehicles.index(name) for name in set(kind.vehicles or vehicles))
    return np.asarray(np.eye(1 << len(vehicles))[mask])


def _stated(work: Work, timing: Timing) -> Work:
    """Scale the work to the means and speed that the study file states."""

    def scaled(cells: tuple[Duration, ...], mean: float | None) -> tuple[Duration, ...]:
        now = float(np.mean([cell.mean for cell in cells]))
        if not mean:
            return cells
        return tuple(cell.scaled(mean / now) if now else Duration.assumed(mean) for cell in cells)

    return replace(
        work,
        handling=scaled(work.handling, timing.handling),
        turnout=scaled(work.turnout, timing.turnout),
        scene=scaled(work.scene, timing.scene),
        pace=work.pace / (timing.speed or 1),
    )


def _assumed_transport(table: HospitalTable | None) -> Transport | None:
    on_scene, drive, handover = (
        Duration.assumed(ASSUMED_TRANSPORT[key]) for key in ("on_scene", "transport", "handover")
    )
    return Transport(ASSUMED_TRANSPORT["share"], on_scene, handover, drive) if table else None


def _stated_transport(transport: Transport | None, table: HospitalTable | None) -> Transport | None:
    if not (transport and table):
        return None
    drive = (
        Duration.assumed(table.transport)
        if table.transport
        else None
        if table.file
        else transport.drive
    )
    return Transport(
        transport.share if table.share is None else table.share,
        Duration.assumed(table.on_scene) if table.on_scene else transport.on_scene,
        Duration.assumed(table.handover) if table.handover else transport.handover,
        drive,
    )


def _hospitals(inputs: Inputs) -> Hospitals | None:
    table, places = inputs.study.hospitals, inputs.hospitals
    if not table:
        return None
    if not places:
        return Hospitals(slowdown=table.slowdown)
    sites = tuple(len(inputs.stations) + number for number in range(len(places.names)))
    if table.choice == "nearest":
        return Hospitals(sites, (), table.slowdown)
    shares, column = places.weight, inputs.study.calls and inputs.study.calls.columns.hospital
    if inputs.records and column:
        counts = inputs.records.frame[label(column)].str.lower().value_counts()
        shares = np.array([counts.get(name.lower(), 0) for name in places.names], float)
    if not shares.any():
        raise InputError(
            f'[hospitals] choice = "shares" needs a "share" column in {places.path}, or '
            "[calls.columns] hospital with the same names as that file."
        )
    return Hospitals(sites, tuple(shares.tolist()), table.slowdown)
