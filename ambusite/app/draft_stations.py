"""Between the stations that the page holds, the rows of a stations file, and plans."""

from collections.abc import Sequence

import pandas as pd

from ambusite.readers.tables import FRAME
from ambusite.results.plans import StationRow
from ambusite.service.service import Service
from ambusite.storage.drafts import DraftStation, DraftUnit
from ambusite.typed import read_hours
from sim.errors import InputError
from sim.plans.duties import ALWAYS, Duties, Duty, by_vehicle, hours_text
from sim.plans.plan import Plan, Station, Today


def draft_of(station: Station) -> DraftStation:
    units = (
        DraftUnit(vehicle=duty.vehicle, hours=hours_text(duty.hours)) for duty in station.duties
    )
    lat, lon = station.degrees
    return DraftStation(
        name=station.name, lat=lat, lon=lon, units=tuple(units), turnout=station.turnout
    )


def changed_drafts(plan: Plan) -> list[DraftStation]:
    """A plan's stations that differ from today's. Each of today's keeps its name."""
    draft_stations = []
    for change in plan.changes():
        before, after = change.before, change.after
        station = after or before
        assert station
        update = {"name": (before or station).name} | ({} if after else {"units": ()})
        draft_stations.append(draft_of(station).model_copy(update=update))
    return draft_stations


def rows_of(today: Today, changed: Sequence[DraftStation]) -> list[StationRow]:
    """The stations file of today's plan with these changes.

    A closed station keeps its row, so that no new one is taken for it.
    """
    usual = {station.name: station for station in today.stations}
    draft_stations = {name: draft_of(station) for name, station in usual.items()}
    draft_stations |= {draft.name: draft for draft in changed}
    rows = []
    for name, draft in draft_stations.items():
        duties, before = _duties(draft, len(today.unit_columns)), usual.get(name)
        cells = {"name": name, "lat": draft.lat, "lon": draft.lon, "units": len(duties)}
        cells |= zip(today.unit_columns, by_vehicle(duties, len(today.unit_columns)), strict=True)
        if before and duties == before.duties:
            stated = bool(before.stated)
        else:
            stated = today.has_shifts or any(duty.hours != ALWAYS for duty in duties)
        optional = {
            "unit_ids": before.unit_ids if before else None,
            "turnout": draft.turnout,
            "unit_hours": "; ".join(hours_text(duty.hours) for duty in duties * stated) or None,
        }
        given = {key: value for key, value in optional.items() if value is not None}
        rows.append(StationRow.model_validate(cells | given))
    return rows


def plan_of(service: Service, changed: Sequence[DraftStation]) -> Plan:
    """The plan that the saved stations file would be read as."""
    frame = pd.DataFrame([row.cells() for row in rows_of(service.today.today, changed)])
    if frame.empty:
        return service.today
    try:
        return service.plan(frame)
    except InputError as error:
        raise InputError(str(error).replace(str(FRAME), "The plan")) from None


def _duties(draft: DraftStation, types: int) -> Duties:
    duties = []
    for unit in draft.units:
        try:
            hours = read_hours(unit.hours)
        except ValueError as error:
            raise InputError(
                f'"{draft.name}" has "{unit.hours}" for a unit\'s hours, which {error}.'
            ) from None
        if unit.vehicle >= types:
            raise InputError(f'"{draft.name}" has a type of vehicle that the study does not.')
        duties.append(Duty(unit.vehicle, hours))
    return tuple(sorted(duties))
