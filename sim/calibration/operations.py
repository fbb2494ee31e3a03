"""Priorities, vehicle types and hospitals: as stated, or as the log shows them."""

from dataclasses import replace

import numpy as np

from sim.arrays import Floats
from sim.calibration.configuration import Configuration, StatedHospitals
from sim.calibration.data import CalibrationData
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
from sim.model.operations import (
    NO_MUTUAL_AID,
    Hospitals,
    Operations,
    Priority,
    Transport,
    Work,
    rules_of,
)
from sim.model.service import Model

# Used for what neither the log nor the study file gives.
ASSUMED_TRANSPORT = Transport(
    share=0.7,
    on_scene=Duration.assumed(20.0),
    handover=Duration.assumed(30.0),
    drive=Duration.assumed(12.0),
)


def dispatch_zones(demand: Demand, log: CallLog | None, config: Configuration) -> Demand:
    """Give each demand point the zone whose units answer it, if dispatch is by district."""
    if config.dispatch == "districts":
        return replace(demand, zone=demand.district)
    if config.dispatch == "usual_station" and log:
        station = np.r_[config.owner, len(config.fleet)][log.station]
        known = log.placed & (station < len(config.fleet)) & log.first & np.isfinite(log.received)
        return replace(demand, zone=usual_stations(demand, log.xy[known], station[known]))
    return demand


def place_profiles(
    demand: Demand, data: CalibrationData | None, config: Configuration
) -> Floats | None:
    """Where each priority's calls happen in each period of the week; None if all are alike."""
    if data is None:
        if demand.profiles is None:
            return None
        steady = np.tile(demand.weight, (PERIODS, 1))
        return np.vstack(
            [steady if kind.background else demand.profiles for kind in config.priorities]
        )
    by_time = config.options.by_time or data.places_by_time
    if len(config.priorities) == 1 and not by_time:
        return None
    placed = data.take(data.calls.first & data.calls.placed)
    return seen_profiles(demand, placed, len(config.priorities), by_time)


def fit_operations(
    model: Model,
    data: CalibrationData | None,
    config: Configuration,
    hospitals: Hospitals | None,
) -> Operations:
    """The service's priorities, vehicle types and hospitals."""
    shares = _shares(data, config)
    aid = NO_MUTUAL_AID if config.mutual_aid is None else config.mutual_aid
    return Operations(
        priorities=tuple(
            Priority(
                kind.name,
                tuple(shares[number].tolist()),
                tuple(_needs(number, data, config).tolist()),
                tuple(
                    _work(number, vehicle, model, data, config)
                    for vehicle in range(len(config.vehicles))
                ),
                kind.background,
                **rules_of(kind),
            ).taking(_fitted_types(kind.vehicles, len(config.vehicles)))
            for number, kind in enumerate(config.priorities)
        ),
        vehicles=tuple(vehicle.name for vehicle in config.vehicles),
        hospitals=hospitals,
        mutual_aid=None if config.dispatch == "nearest" else aid,
        stand_down=tuple(n for n, vehicle in enumerate(config.vehicles) if vehicle.stand_down),
    )


def _work(
    priority: int, vehicle: int, model: Model, data: CalibrationData | None, config: Configuration
) -> Work:
    """One vehicle type's work on one priority: the model's, then the log's, then as stated."""
    work, hospitals = Work.of(model), config.hospitals
    if hospitals:
        stay = stated_or(hospitals.on_scene, ASSUMED_TRANSPORT.on_scene)
        work = replace(work, scene=(stay,) * len(work.scene), transport=ASSUMED_TRANSPORT)
    if data and (config.has_kinds or hospitals):
        timed, of_type = bool(hospitals and hospitals.timed), data.calls.vehicle == vehicle
        for rows in (of_type, of_type & (data.calls.priority == priority)):
            fitted = fit_work(data, rows, config.options, work, timed)
            # Without times of transport, the log's time on scene includes the hospital.
            if hospitals and not timed:
                fitted = replace(fitted, scene=work.scene, transport=work.transport)
            work = fitted
    carries = config.vehicles[vehicle].transports
    work = replace(work, transport=_transport(work.transport, hospitals) if carries else None)
    return stated_work(
        stated_work(work, config.vehicles[vehicle].times), config.priorities[priority].times
    )


def _shares(data: CalibrationData | None, config: Configuration) -> Floats:
    """Each priority's share of the calls in each hour of the week, or at all times."""
    if config.priorities[0].share:
        return np.array([[kind.share] for kind in config.priorities])
    if data and len(config.priorities) > 1:
        return hourly_shares(data.calls.take(data.calls.first), len(config.priorities))
    return np.ones((1, 1))


def _needs(priority: int, data: CalibrationData | None, config: Configuration) -> Floats:
    """The share of a priority's calls that need each set of vehicle types."""
    if data and (data.calls.priority == priority).any():
        return vehicle_needs(data.calls, priority, len(config.vehicles))
    return np.asarray(np.eye(1 << len(config.vehicles))[-1])


def _fitted_types(choices: tuple[tuple[int, ...], ...], types: int) -> list[list[int]]:
    """A priority's choices of vehicle, without the new types."""
    return [own for choice in choices if (own := [n for n in choice if n < types])]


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
