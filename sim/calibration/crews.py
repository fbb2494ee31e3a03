"""Each station's vehicles, hours, turnout and district."""

import numpy as np

from sim.arrays import Floats, Ints
from sim.calibration.configuration import Configuration
from sim.calibration.data import CalibrationData
from sim.calibration.log import CallLog
from sim.calibration.shifts import duty_shares, whole_units
from sim.calibration.work import turnout_factors
from sim.errors import InputError
from sim.model.operations import HOURS_A_WEEK, Crew, turnout_factor, vehicle_types
from sim.model.service import Model
from sim.plans.constraints import UNLIMITED


def fit_crews(
    model: Model,
    data: CalibrationData | None,
    on_duty: Ints,
    lags: Floats | None,
    config: Configuration,
) -> tuple[Crew, ...]:
    """A crew for each of today's stations, or none if nothing sets one apart from another.

    A station's `lags` are made up by stretching its turnout.
    """
    fleet, zones = config.fleet, config.station_zones
    turnout: Floats = np.ones(len(fleet))
    if config.fit_turnout and data:
        turnout = turnout_factors(data.calls, len(fleet))
    elif lags is not None and model.mean_turnout:
        turnout = np.maximum(1 + lags / model.mean_turnout, 0)
    for station in np.flatnonzero(np.isfinite(fleet.turnout)):
        turnout[station] = turnout_factor(fleet.turnout[station], model.mean_turnout)
    always = (on_duty == fleet.by_vehicle[:, :, None]).all(axis=(1, 2))
    crews = tuple(
        Crew(
            vehicle_types(fleet.by_vehicle[n].tolist()),
            () if always[n] else tuple(map(tuple, on_duty[n].tolist())),
            float(turnout[n]),
            int(zones[n]),
        )
        for n in range(len(fleet))
    )
    return crews if set(crews) != {Crew()} else ()


def units_on_duty(log: CallLog | None, config: Configuration) -> Ints:
    """Units by station, vehicle type and hour of the week.

    Later shifts overrule earlier ones, and hours in the stations file overrule them all.
    """
    owned = config.fleet.by_vehicle
    on_duty = np.repeat(owned[:, :, None], HOURS_A_WEEK, 2)
    if config.fit_shifts and log:
        on_duty = _seen_on_duty(log, owned)
    for shift in config.shifts:
        for station in shift.stations or range(len(owned)):
            on_duty[station, shift.vehicle, shift.hours] = min(
                shift.units, owned[station, shift.vehicle]
            )
    for station, duties in enumerate(config.fleet.duties):
        on_duty[station] *= not duties
        for duty in duties:
            on_duty[station, duty.vehicle] += duty.week
    for vehicle in np.flatnonzero(~on_duty.any(axis=(0, 2)) & (len(owned) > 0)).tolist():
        raise InputError(
            f"No {config.vehicles[vehicle].name} is ever on duty. Check the shifts and stations."
        )
    return on_duty


def most_on_duty(config: Configuration) -> tuple[tuple[int, ...], ...]:
    """By vehicle type and hour, what the shifts for all stations allow; empty if there are none."""
    most = np.full((len(config.vehicles), HOURS_A_WEEK), UNLIMITED)
    for shift in (general := [shift for shift in config.shifts if not shift.stations]):
        most[shift.vehicle, shift.hours] = shift.units
    return tuple(map(tuple, most.tolist())) if general else ()


def _seen_on_duty(log: CallLog, owned: Ints) -> Ints:
    """Infer the units on duty. A station none of whose units are in the log keeps them all."""
    log = log.take((log.unit >= 0) & (log.station >= 0) & np.isfinite(log.received))
    on_duty = np.repeat(owned[:, :, None], HOURS_A_WEEK, 2)
    for vehicle in np.unique(log.vehicle):
        jobs = log.take(log.vehicle == vehicle)
        minutes = np.nan_to_num(jobs.cleared - jobs.received).clip(0, 240)
        shares = duty_shares(jobs.unit, jobs.clock, minutes, jobs.unit.max() + 1)
        numbers, first = np.unique(jobs.unit, return_index=True)
        expected = np.zeros((len(owned), HOURS_A_WEEK))
        np.add.at(expected, jobs.station[first], shares[numbers])
        seen = expected.any(axis=1)
        on_duty[seen, vehicle] = whole_units(expected[seen], owned[seen, vehicle])
    return on_duty
