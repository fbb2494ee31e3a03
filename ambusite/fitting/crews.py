"""Each station's vehicles, hours, turnout and district."""

import numpy as np

from ambusite.fitting.evidence import Evidence
from ambusite.fitting.inputs import Inputs
from ambusite.readers.incidents import as_log
from ambusite.readers.points import Stations
from ambusite.study.operations import DAYS
from sim.arrays import Floats, Ints
from sim.errors import InputError
from sim.model.service import Model
from sim.operations.fitting import turnout_factors
from sim.operations.model import HOURS_A_WEEK, Crew
from sim.operations.shifts import duty_shares, whole_units


def build_crews(inputs: Inputs, model: Model, evidence: Evidence | None) -> tuple[Crew, ...]:
    """Empty when nothing sets one station apart from another."""
    stations, options = inputs.stations, inputs.study.operations
    on_duty = _on_duty(inputs)
    turnout: Floats = np.ones(len(stations))
    if options.fit_turnout and evidence:
        turnout = turnout_factors(evidence.calls, len(stations))
    turnout = np.where(np.isnan(stations.turnout), turnout, stated_turnout(stations, model))
    zones = np.full(len(stations), -1)
    if options.dispatch == "usual_station":
        zones = np.arange(len(stations))
    elif options.dispatch == "districts" and inputs.districts:
        zones = inputs.districts.locate(stations.degrees)
        zones = np.where(zones < 0, len(inputs.districts.names), zones)

    crews = tuple(
        Crew(
            vehicle_types(stations.by_vehicle[n]),
            ()
            if (on_duty[n] == stations.by_vehicle[n, :, None]).all()
            else tuple(map(tuple, on_duty[n].tolist())),
            float(turnout[n]),
            int(zones[n]),
        )
        for n in range(len(stations))
    )
    return crews if set(crews) != {Crew()} else ()


def vehicle_types(counts: Ints) -> tuple[int, ...]:
    return tuple(np.repeat(np.arange(len(counts)), counts).tolist()) if counts[1:].any() else ()


def stated_turnout(stations: Stations, model: Model) -> Floats:
    return np.asarray(
        stations.turnout / max(float(np.mean([cell.mean for cell in model.turnout])), 1e-9)
    )


def _on_duty(inputs: Inputs) -> Ints:
    """Units by station, vehicle type and hour of the week. Later shift tables overrule earlier."""
    study, stations = inputs.study, inputs.stations
    owned = stations.by_vehicle[:, :, None]
    on_duty = _fitted(inputs) if study.operations.fit_shifts else np.repeat(owned, HOURS_A_WEEK, 2)
    for shift in study.shifts:
        first, last = shift.hours
        hours = first + np.arange((last - first) % 24 or 24)
        week = np.concatenate([24 * DAYS.index(day) + hours for day in shift.days]) % HOURS_A_WEEK
        which = stations.numbers(shift.station, "[[shifts]] station") or range(len(stations))
        vehicle = study.vehicle_names.index(shift.vehicle) if shift.vehicle else 0
        for station in which:
            if shift.station and shift.units > owned[station, vehicle, 0]:
                raise InputError(
                    f'A shift puts {shift.units} units on duty at "{stations.names[station]}", '
                    "which has "
                    f"{owned[station, vehicle, 0]}. In {stations.path.name}, give each station its "
                    "most units."
                )
            on_duty[station, vehicle, week] = min(shift.units, owned[station, vehicle, 0])
    for vehicle in np.flatnonzero(~on_duty.any(axis=(0, 2))).tolist():
        raise InputError(
            f"No {(study.vehicle_names or ('unit',))[vehicle]} is ever on duty. Check the shifts "
            "and stations."
        )
    return np.asarray(on_duty)


def _fitted(inputs: Inputs) -> Ints:
    """A station none of whose units are in the log keeps them all on duty."""
    assert inputs.records and inputs.study.calls
    frame, owned = inputs.records.frame, inputs.stations.by_vehicle
    frame = frame[(frame["unit"] >= 0) & (frame["station"] >= 0) & frame["received"].notna()]
    on_duty = np.repeat(owned[:, :, None], HOURS_A_WEEK, 2)
    for vehicle, jobs in frame.groupby("vehicle"):
        unit, clock = jobs["unit"].to_numpy(), as_log(jobs, inputs.study.calls).clock
        minutes = np.nan_to_num((jobs["clear"] - jobs["received"]).to_numpy()).clip(0, 240)
        shares = duty_shares(unit, clock, minutes, unit.max() + 1)
        numbers, first = np.unique(unit, return_index=True)
        expected = np.zeros((len(owned), HOURS_A_WEEK))
        np.add.at(expected, jobs["station"].to_numpy()[first], shares[numbers])
        seen, column = expected.any(axis=1), int(str(vehicle))
        on_duty[seen, column] = whole_units(expected[seen], owned[seen, column])
    return on_duty
