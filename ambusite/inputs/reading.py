"""Reading everything that a study names, and checking that it describes one place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ambusite.amounts import speed
from ambusite.inputs.nearness import Nearness
from ambusite.inputs.provenance import Provenance, hashed
from ambusite.inputs.records import Records, prepare_records
from ambusite.inputs.size import Bulk, Size, affordable
from ambusite.inputs.stations import (
    distinct_sites,
    local_stations,
    read_posts,
    station_warnings,
    todays_list,
)
from ambusite.inputs.zoning import Zoning, at_zone_centres, spread_in_zones
from ambusite.readers.maps.areas import Areas, read_areas, read_closures
from ambusite.readers.maps.layers import Shapes
from ambusite.readers.maps.matrix import read_matrix
from ambusite.readers.maps.osrm import OsrmRouter
from ambusite.readers.maps.roads import RoadMap, read_network
from ambusite.readers.maps.zones import CallZones
from ambusite.readers.points import (
    Points,
    Stations,
    checked,
    read_demand,
    read_hospitals,
    read_sites,
)
from ambusite.readers.rows import Rows, label, read_rows
from ambusite.storage.models import read_model
from ambusite.study.settings import Study
from sim.arrays import Floats
from sim.errors import InputError
from sim.geo.network import Network, Streets
from sim.geo.projection import Projection
from sim.geo.routing import RoadRouter, Router, StraightRouter
from sim.model.calendar import DAY
from sim.model.posting import Schedule
from sim.model.service import Model

_OTHER_REGION_KM = 300.0


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """Everything that a study names, read and checked.

    A study has `records` from a call log, or else demand `points`. `stations` are those that have
    units; the others are `spare`. `places` are the known places of calls or demand.
    `assumptions` and `warnings` are what reading them has to tell the user. `closures` and
    `other_hospitals` are by the name of their scenario.
    """

    study: Study
    projection: Projection
    stations: Stations
    spare: Stations
    sites: Stations | None
    size: Size
    places: Floats
    records: Records | None
    points: Points | None
    hospitals: Points | None
    other_hospitals: dict[str, Points | None]
    closures: dict[str, Shapes]
    roads: RoadMap | None
    router: Router
    city: Areas | None
    districts: Areas | None
    zoning: Zoning | None
    near: Nearness
    assumptions: list[str]
    warnings: list[str]
    avoided: Areas | None
    model: Model | None
    posts: Stations | None
    schedule: Schedule | None
    hashes: dict[Path, str]

    def provenance(self, study: Study | None = None) -> Provenance:
        """What these inputs were made from, under their own study or one with other keys."""
        return Provenance.of(study or self.study, self.hashes)

    @property
    def network(self) -> Network | None:
        return self.roads.network if self.roads else None

    @cached_property
    def _streets(self) -> Streets | None:
        return Streets(self.network) if self.network else None

    def streets_near(self, xy: tuple[float, float]) -> tuple[str, ...]:
        """The names of up to two roads by a place."""
        return self._streets.near(xy) if self._streets else ()

    def travel_warnings(self) -> list[str]:
        """A warning if any trip that was routed so far had no route."""
        if not self.router.pairs_without_route:
            return []
        return [
            "Some pairs of places have no route in [travel]. Those trips are taken as straight "
            "lines, off the road."
        ]

    def to_km(self, name: str, places: ArrayLike) -> Floats:
        """Check a user's array of (lat, lon) rows, and put it on the study's flat map."""
        try:
            degrees = np.asarray(places, float)
        except (TypeError, ValueError):
            degrees = np.zeros(1)
        if degrees.size and (degrees.ndim not in (1, 2) or degrees.shape[-1] != 2):
            raise InputError(f"{name} must be an array of (lat, lon) rows.")
        degrees = degrees.reshape(-1, 2)
        if not len(degrees):
            return degrees
        rows = tuple(f"row {row}" for row in range(len(degrees)))
        self.near.require(Path(name), rows, degrees, _OTHER_REGION_KM)
        return self.projection.to_km(degrees)


def read_inputs(study: Study) -> Inputs:
    """Read all of a study's files. None is read again later, so their hashes stay true."""
    with hashed(study) as hashes:
        return _read(study, hashes)


def read_later_log(inputs: Inputs, files: Sequence[Path]) -> Inputs:
    """The same inputs with a later export in place of the log, read as the study says."""
    calls = inputs.study.calls
    assert calls
    if calls.join:
        raise InputError(
            "The study's log is joined from two files by [calls.join], and a later export can only "
            "be read whole. Join each export into one file first."
        )
    study = inputs.study.model_copy(update={"calls": calls.model_copy(update={"file": (*files,)})})
    with hashed(study) as hashes:
        rows, zones = _rows(study)
        notes = list(rows.notes)
        records = prepare_records(rows, study, inputs.stations, inputs.projection, notes)
        if zones:
            records, _ = spread_in_zones(records, zones, study, inputs.projection, inputs.network)
    return replace(
        inputs,
        study=study,
        records=records,
        hashes=hashes,
        assumptions=notes,
        warnings=[*rows.warnings],
    )


def _rows(study: Study) -> tuple[Rows, CallZones | None]:
    assert study.calls
    rows = read_rows(study.calls, [name for kind in study.priorities for name in kind.where])
    rows, zones = at_zone_centres(rows, study) if study.zones else (rows, None)
    if rows.frame[["lat", "lon"]].dropna().empty:
        raise InputError(f"{rows.files[0]} has no row with a place, or with a known zone.")
    return rows, zones


def _read(study: Study, hashes: dict[Path, str]) -> Inputs:
    listed = todays_list(study)
    sites = read_sites(study.sites, priced=bool(study.costs)) if study.sites else None
    notes = [*listed.notes, *(sites.notes if sites else ())]
    warnings = [*listed.warnings, *(sites.warnings if sites else ())]

    records = points = zones = zoning = None
    units: set[str] = set()
    if study.calls:
        rows, zones = _rows(study)
        if column := study.calls.columns.unit:
            units = {unit.lower() for unit in rows.frame[label(column)].unique()}
        notes, warnings = [*notes, *rows.notes], [*warnings, *rows.warnings]
        degrees = rows.frame[["lat", "lon"]].dropna().to_numpy()
    else:
        assert study.demand
        points = read_demand(study.demand)
        degrees = points.degrees
    projection = Projection.around(degrees)
    places = projection.to_km(degrees if points else degrees[:: 1 + len(degrees) // 200_000])
    near = Nearness(projection, places, "the call log" if study.calls else "the demand file")

    if listed.units.any() or not study.may_start_anew:
        listed = local_stations(listed, near, units, warnings)
        listed = checked(listed, study.vehicle_names, study.new_types)
    if listed.by_vehicle[:, len(study.todays_vehicles) or 1 :].any():
        raise InputError(
            f"{listed.path} has units of a type that [[vehicles]] like says the service lacks. "
            "Put them in a plan's file, and not in today's."
        )
    near.require(listed.path, listed.names, listed.degrees)
    stations, spare = listed.take(listed.units > 0), listed.take(listed.units == 0)
    warnings += station_warnings(stations, study, projection)
    if len(spare):
        uses = "sites and posts" if study.posting else "sites"
        notes.append(f"Stations without units count only as {uses}: {', '.join(spare.names)}.")
    if points and len(listed):
        names = tuple(f"point {number}" for number in range(1, len(degrees) + 1))
        from_stations = replace(near, xy=projection.to_km(listed.degrees), noun="station")
        from_stations.require(points.path, names, degrees, 500)
    elif not points:
        records = prepare_records(rows, study, stations, projection, notes)

    roads = read_network(study.roads, projection) if study.roads else None
    network, notes = roads.network if roads else None, notes + (roads.notes if roads else [])
    size = affordable(study.limits, _bulk(study, records, len(stations), network, sites))
    notes += [size.note] if size.note else []
    router = _router(study, network, projection, notes)
    if records and zones:
        records, zoning = spread_in_zones(records, zones, study, projection, network)
    hospitals = read_hospitals(study.hospitals) if study.hospitals else None
    other_hospitals = {s.name: read_hospitals(s.hospitals) for s in study.scenarios if s.hospitals}
    for others in (hospitals, *other_hospitals.values(), sites):
        if others:
            near.require(others.path, others.names, others.degrees, _OTHER_REGION_KM)
    sites = distinct_sites(sites, projection, notes) if sites else None
    posts, schedule = read_posts(study.posting, stations, spare, near)
    return Inputs(
        study=study,
        projection=projection,
        stations=stations,
        spare=spare,
        sites=sites,
        size=size,
        places=places,
        records=records,
        points=points,
        hospitals=hospitals,
        other_hospitals=other_hospitals,
        closures={s.name: read_closures(s.closed_roads) for s in study.scenarios if s.closed_roads},
        roads=roads,
        router=router,
        city=read_areas(study.city) if study.city else None,
        districts=read_areas(study.districts) if study.districts else None,
        zoning=zoning,
        near=near,
        assumptions=notes,
        warnings=warnings,
        avoided=read_areas(study.plan.avoid) if study.plan.avoid else None,
        model=read_model(study.model.file) if study.model.file else None,
        posts=posts,
        schedule=schedule,
        hashes=hashes,
    )


def _bulk(
    study: Study,
    records: Records | None,
    stations: int,
    network: Network | None,
    sites: Stations | None,
) -> Bulk:
    rows, calls = 0, (study.demand and study.demand.calls_per_year) or 0.0
    if records:
        rows, days = len(records.frame), (records.frame["received"] // DAY).nunique()
        calls = 365 * rows / max(days, 1)
    return Bulk(
        rows, calls, stations, len(network.link) if network else 0, len(sites) if sites else None
    )


def _router(
    study: Study, network: Network | None, projection: Projection, notes: list[str]
) -> Router:
    """With [travel], a road file gives only the sites and the map."""
    travel = study.travel
    if travel and travel.osrm:
        return OsrmRouter(
            travel.osrm, travel.profile, travel.batch, projection, travel.off_road_kmh
        )
    if travel:
        return read_matrix(travel, projection)
    if network and study.roads:
        return RoadRouter(network, study.roads.off_road_kmh)
    usual = f"30% longer, at {speed(40, study.report.distance)}"
    pace = "calibrated on the log" if study.calls else usual
    notes.append(
        f"There is no road file, so trips are straight lines, {pace}. Rivers and other "
        "barriers are unknown, and a proposed site is a spot near calls, not a checked address."
    )
    return StraightRouter()
