"""Plans from the study's stations file, and from the user's own files and data frames."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ambusite.inputs.configuring import unit_ids
from ambusite.inputs.reading import Inputs
from ambusite.readers.points import Stations, read_proposal, unit_columns
from sim.calibration.configuration import Configuration
from sim.calibration.crews import most_on_duty
from sim.errors import InputError
from sim.model.operations import Crew
from sim.plans.duties import duties_of, join_ids
from sim.plans.identity import Listed, plan_from_rows
from sim.plans.plan import Plan, Station, Today
from sim.system import System


def todays_plan(inputs: Inputs, config: Configuration, system: System) -> Plan:
    """Today's stations with their fitted crews."""
    rows = zip(_rows(inputs.stations, True), unit_ids(inputs), strict=True)
    stations = tuple(
        _station(number, replace(row, unit_ids=ids), config, system)
        for number, (row, ids) in enumerate(rows)
    )
    study, types = inputs.study, inputs.study.vehicle_names
    added = types[-study.new_types] if study.new_types else study.plan.clock
    today = Today(
        stations,
        inputs.projection,
        tuple(unit_columns(types)),
        system.model.mean_turnout,
        most_on_duty(config),
        types.index(added) if added else 0,
    )
    return Plan(today, stations)


def _station(number: int, row: Listed, config: Configuration, system: System) -> Station:
    crew = system.operations.crew(number) if system.operations else Crew()
    is_open, units = config.open_today[number], sum(row.by_vehicle)
    duties = config.fleet.duties[number] if is_open else duties_of(crew, units)
    # Under the study's shifts, the units that are listed first are the last to go off duty.
    listed = duties or sorted(duties_of(crew, units), key=lambda d: (d.vehicle, -d.length))
    return Station(
        number=number,
        name=row.name,
        degrees=row.degrees,
        xy=tuple(system.sites[number].tolist()),
        by_vehicle=row.by_vehicle,
        crew=crew,
        turnout=row.turnout,
        unit_ids=join_ids(row.unit_ids) or None,
        stated=tuple(sorted(duties)),
        named=tuple(zip(row.unit_ids, listed, strict=True)) if len(row.unit_ids) == units else (),
    )


def read_plan(inputs: Inputs, today: Today, source: str | os.PathLike[str] | pd.DataFrame) -> Plan:
    """Read and check a plan's stations."""
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(
            f"A plan's stations are a file or a data frame, and this is a {type(source).__name__}."
        )
    given = source if isinstance(source, pd.DataFrame) else Path(source)
    study = inputs.study
    stations = read_proposal(given, study.stations, study.vehicle_names, study.new_types)
    real = {
        old: new
        for old, new in inputs.stations.by_position.items()
        if old not in inputs.stations.names
    }
    stations = replace(stations, names=tuple(real.get(name, name) for name in stations.names))
    staffed = stations.take(stations.units > 0)
    inputs.near.require(staffed.path, staffed.names, staffed.degrees)
    # Names made up from row numbers say which station is which only beside others like them.
    return plan_from_rows(today, _rows(stations, stations.named or not inputs.stations.named))


def _rows(stations: Stations, named: bool) -> list[Listed]:
    return [
        Listed(
            name,
            named,
            tuple(stations.degrees[row].tolist()),
            tuple(stations.by_vehicle[row].tolist()),
            None if np.isnan(stations.turnout[row]) else float(stations.turnout[row]),
            stations.unit_ids[row],
            stations.duties[row],
        )
        for row, name in enumerate(stations.names)
    ]
