"""Reading everything that a study names, and checking that it describes one place."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ambusite.readers.areas import Areas, read_areas
from ambusite.readers.points import Points, Stations, read_demand, read_hospitals, read_stations
from ambusite.readers.roads import read_network
from ambusite.readers.rows import read_rows
from ambusite.stages.records import Records, prepare_records
from ambusite.study.settings import Study
from sim.arrays import Floats
from sim.errors import InputError
from sim.geo.network import Network
from sim.geo.projection import Projection
from sim.geo.routing import RoadRouter, Router, StraightRouter

FAR_FROM_CALLS_KM = 30.0


@dataclass
class Notes:
    """`assumptions` say what was taken for granted; `warnings` say why a result may mislead."""

    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Inputs:
    """A study has `records` from a call log, or else demand `points`. `stations` are those that
    have units; the others are `spare`. `places` are the known places of calls or demand."""

    study: Study
    projection: Projection
    stations: Stations
    spare: Stations
    places: Floats
    records: Records | None
    points: Points | None
    hospitals: Points | None
    network: Network | None
    router: Router
    city: Areas | None
    districts: Areas | None
    notes: Notes


def read_inputs(study: Study) -> Inputs:
    notes = Notes()
    listed = read_stations(study.stations, study.vehicle_names)
    stations, spare = listed.take(listed.units > 0), listed.take(listed.units == 0)
    if len(spare):
        notes.assumptions.append(f"Stations without units count only as sites: {', '.join(spare.names)}.")
    code_pages = {listed.path: listed.code_page}

    records = points = None
    if study.calls:
        rows = read_rows(study.calls, [name for kind in study.priorities for name in kind.where])
        code_pages |= rows.code_pages
        degrees, source = rows.frame[["lat", "lon"]].dropna().to_numpy(), rows.files[0]
    else:
        assert study.demand
        points = read_demand(study.demand)
        degrees, source = points.degrees, study.demand.file
    projection = Projection.around(degrees)
    require_near(listed.path, listed.names, listed.degrees, degrees, projection, source)
    if study.calls:
        records = prepare_records(rows, study, stations, projection, notes.assumptions)
        places = records.frame[["x", "y"]].dropna().to_numpy()
    else:
        places = projection.to_km(degrees)

    hospitals = read_hospitals(study.hospitals) if study.hospitals else None
    if hospitals:
        require_near(hospitals.path, hospitals.names, hospitals.degrees, degrees, projection, source, 300)
    notes.assumptions += [
        f"{path.name} is not UTF-8, and was read as {page}. If names look wrong, set its encoding."
        for path, page in code_pages.items()
        if page
    ]
    network, router = _roads(study, projection, notes)
    city, districts = (read_areas(areas) if areas else None for areas in (study.city, study.districts))
    return Inputs(
        study, projection, stations, spare, places, records, points, hospitals, network, router, city, districts, notes
    )


def require_near(
    path: Path,
    names: tuple[str, ...],
    degrees: Floats,
    call_degrees: Floats,
    projection: Projection,
    calls_path: Path,
    limit_km: float = FAR_FROM_CALLS_KM,
) -> None:
    """Refuse a place far from every call, which is nearly always a slip in its coordinates."""
    calls = KDTree(np.nan_to_num(projection.to_km(call_degrees[:: 1 + len(call_degrees) // 200_000])))

    def distance(places: Floats) -> Floats:
        return np.asarray(calls.query(np.nan_to_num(projection.to_km(places), nan=2e4))[0])

    km = distance(degrees)
    if km.max() <= limit_km:
        return
    row = int(np.argmax(km > limit_km))
    lat, lon = degrees[row]
    swapped, flipped = distance(np.array([[lon, lat], [lat, -lon]])) <= limit_km
    where = f"in {path.name} or in {calls_path.name}" if (km > limit_km).all() else "in that row"
    remedy = "Check the coordinates"
    if swapped or flipped:
        remedy = "Latitude and longitude look swapped" if swapped else "The longitude's sign looks wrong"
    raise InputError(
        f'{path}: "{names[row]}" at lat {lat:g}, lon {lon:g} is {km[row]:,.0f} km from the nearest '
        f"call, and the limit is {limit_km:g} km. {remedy} {where}."
    )


def _roads(study: Study, projection: Projection, notes: Notes) -> tuple[Network | None, Router]:
    if not study.roads:
        speed = "calibrated on the log" if study.calls else "30% longer, at 40 km/h"
        notes.assumptions.append(
            f"There is no road file, so trips are straight lines, {speed}. Rivers and other "
            "barriers are unknown, and a proposed site is a spot near calls, not a checked address."
        )
        return None, StraightRouter()
    network, assumed = read_network(study.roads, projection)
    notes.assumptions += assumed
    return network, RoadRouter(network, study.roads.off_road_kmh)
