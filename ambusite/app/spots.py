"""Between the stations that the page holds, the rows of a stations file, and plans."""

from collections.abc import Sequence

import pandas as pd

from ambusite.readers.tables import FRAME
from ambusite.results.plans import StationRow
from ambusite.service.service import Service
from ambusite.storage.shelf import Spot, Unit
from sim.errors import InputError
from sim.plans.duties import ALWAYS, Duties, Duty, by_vehicle, hours_text, parse_hours
from sim.plans.plan import Plan, Station, Today


def spot_of(station: Station) -> Spot:
    units = (Unit(vehicle=duty.vehicle, hours=hours_text(duty.hours)) for duty in station.duties)
    lat, lon = station.degrees
    return Spot(name=station.name, lat=lat, lon=lon, units=tuple(units), turnout=station.turnout)


def changed_spots(plan: Plan) -> list[Spot]:
    """A plan's stations that differ from today's. Each of today's keeps its name."""
    spots = []
    for change in plan.changes():
        before, after = change.before, change.after
        station = after or before
        assert station
        update = {"name": (before or station).name} | ({} if after else {"units": ()})
        spots.append(spot_of(station).model_copy(update=update))
    return spots


def rows_of(today: Today, changed: Sequence[Spot]) -> list[StationRow]:
    """The stations file of today's plan with these changes.

    A closed station keeps its row, so that no new one is taken for it.
    """
    usual = {station.name: station for station in today.stations}
    spots = {name: spot_of(station) for name, station in usual.items()}
    spots |= {spot.name: spot for spot in changed}
    rows = []
    for name, spot in spots.items():
        duties, before = _duties(spot, len(today.unit_columns)), usual.get(name)
        cells = {"name": name, "lat": spot.lat, "lon": spot.lon, "units": len(duties)}
        cells |= zip(today.unit_columns, by_vehicle(duties, len(today.unit_columns)), strict=True)
        if before and duties == before.duties:
            stated = bool(before.stated)
        else:
            stated = today.has_shifts or any(duty.hours != ALWAYS for duty in duties)
        optional = {
            "unit_ids": before.unit_ids if before else None,
            "turnout": spot.turnout,
            "unit_hours": "; ".join(hours_text(duty.hours) for duty in duties * stated) or None,
        }
        given = {key: value for key, value in optional.items() if value is not None}
        rows.append(StationRow.model_validate(cells | given))
    return rows


def plan_of(service: Service, changed: Sequence[Spot]) -> Plan:
    """The plan that the saved stations file would be read as."""
    frame = pd.DataFrame([row.cells() for row in rows_of(service.today.today, changed)])
    if frame.empty:
        return service.today
    try:
        return service.plan(frame)
    except InputError as error:
        raise InputError(str(error).replace(str(FRAME), "The plan")) from None


def _duties(spot: Spot, types: int) -> Duties:
    duties = []
    for unit in spot.units:
        if (hours := parse_hours(unit.hours)) is None:
            raise InputError(
                f'"{spot.name}" has the hours "{unit.hours}", which are not like "all", '
                '"08:00-20:00" or "Mon-Fri 08:00-16:00".'
            )
        if unit.vehicle >= types:
            raise InputError(f'"{spot.name}" has a type of vehicle that the study does not.')
        duties.append(Duty(unit.vehicle, hours))
    return tuple(sorted(duties))
