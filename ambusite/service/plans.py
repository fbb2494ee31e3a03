"""Plans from the study's stations file, and from the user's own files and data frames."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ambusite.inputs.reading import Inputs
from ambusite.readers.points import Stations, join_ids, read_proposal, unit_columns
from sim.calibration.configuration import Configuration
from sim.calibration.crews import most_on_duty
from sim.errors import InputError
from sim.model.operations import Crew
from sim.plans.identity import Listed, plan_from_rows
from sim.plans.plan import Plan, Station, Today
from sim.system import System


def todays_plan(inputs: Inputs, config: Configuration, system: System) -> Plan:
    """Today's stations with their fitted crews."""
    stations = tuple(
        Station(
            number=number,
            name=row.name,
            degrees=row.degrees,
            xy=tuple(system.sites[number].tolist()),
            by_vehicle=row.by_vehicle,
            crew=system.operations.crew(number) if system.operations else Crew(),
            turnout=row.turnout,
            unit_ids=row.unit_ids,
            stated=row.duties,
        )
        for number, row in enumerate(_rows(inputs.stations, True))
    )
    types, clock = inputs.study.vehicle_names, inputs.study.plan.clock
    today = Today(
        stations,
        inputs.projection,
        tuple(unit_columns(types)),
        system.model.mean_turnout,
        most_on_duty(config),
        types.index(clock) if clock else 0,
    )
    return Plan(today, stations)


def read_plan(inputs: Inputs, today: Today, source: str | os.PathLike[str] | pd.DataFrame) -> Plan:
    """Read and check a plan's stations."""
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(
            f"A plan's stations are a file or a data frame, and this is a {type(source).__name__}."
        )
    given = source if isinstance(source, pd.DataFrame) else Path(source)
    stations = read_proposal(given, inputs.study.stations, inputs.study.vehicle_names)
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
            join_ids(stations.unit_ids[row]) or None,
            stations.duties[row],
        )
        for row, name in enumerate(stations.names)
    ]
