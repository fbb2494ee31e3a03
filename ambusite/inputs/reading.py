"""Reading everything that a study names, and checking that it describes one place."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ambusite.inputs.records import Records, prepare_records
from ambusite.inputs.size import Size, affordable
from ambusite.readers.maps.areas import Areas, read_areas
from ambusite.readers.maps.matrix import read_matrix
from ambusite.readers.maps.osrm import OsrmRouter
from ambusite.readers.maps.roads import read_network
from ambusite.readers.points import (
    Points,
    Stations,
    read_demand,
    read_hospitals,
    read_sites,
    read_stations,
)
from ambusite.readers.rows import read_rows
from ambusite.study.settings import Study
from sim.arrays import Floats
from sim.errors import InputError
from sim.geo.network import Network
from sim.geo.projection import Projection
from sim.geo.routing import RoadRouter, Router, StraightRouter

FAR_FROM_CALLS_KM = 30.0
_OTHER_REGION_KM = 300.0


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """Everything that a study names, read and checked.

    A study has `records` from a call log, or else demand `points`. `stations` are those that have
    units; the others are `spare`. `places` are the known places of calls or demand.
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
    network: Network | None
    router: Router
    city: Areas | None
    districts: Areas | None
    assumptions: list[str]

    @cached_property
    def _tree(self) -> KDTree:
        return _tree_of(self.places)

    def require_near(
        self,
        path: Path,
        names: tuple[str, ...],
        degrees: Floats,
        limit_km: float = FAR_FROM_CALLS_KM,
    ) -> None:
        """Refuse a place far from every call, which is nearly always a slip in its coordinates."""
        _Nearness(self.study, self.projection, self._tree).require(path, names, degrees, limit_km)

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
        self.require_near(Path(name), rows, degrees, _OTHER_REGION_KM)
        return self.projection.to_km(degrees)


def read_inputs(study: Study) -> Inputs:
    """Read a study's files."""
    listed = read_stations(study.stations, study.vehicle_names)
    stations, spare = listed.take(listed.units > 0), listed.take(listed.units == 0)
    notes = (
        [f"Stations without units count only as sites: {', '.join(spare.names)}."]
        if len(spare)
        else []
    )
    sites = read_sites(study.sites) if study.sites else None
    size = affordable(study.limits, len(sites) if sites else None)
    code_pages = {listed.path: listed.code_page}

    records = points = None
    if study.calls:
        rows = read_rows(study.calls, [name for kind in study.priorities for name in kind.where])
        code_pages |= rows.code_pages
        degrees = rows.frame[["lat", "lon"]].dropna().to_numpy()
    else:
        assert study.demand
        points = read_demand(study.demand)
        degrees = points.degrees
    projection = Projection.around(degrees)
    places = projection.to_km(degrees if points else degrees[:: 1 + len(degrees) // 200_000])
    _Nearness(study, projection, _tree_of(places)).require(
        listed.path, listed.names, listed.degrees, FAR_FROM_CALLS_KM
    )
    if points:
        names = tuple(f"point {number}" for number in range(1, len(degrees) + 1))
        near = _Nearness(study, projection, _tree_of(projection.to_km(listed.degrees)), "station")
        near.require(points.path, names, degrees, 500)
    else:
        records = prepare_records(rows, study, stations, projection, notes)

    notes += [
        f"{path.name} is not UTF-8, and was read as {page}. If names look wrong, set its encoding."
        for path, page in code_pages.items()
        if page
    ]
    network, router = _travel(study, projection, notes)
    hospitals = read_hospitals(study.hospitals) if study.hospitals else None
    city, districts = (
        read_areas(areas) if areas else None for areas in (study.city, study.districts)
    )
    inputs = Inputs(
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
        network=network,
        router=router,
        city=city,
        districts=districts,
        assumptions=notes,
    )
    for others in (hospitals, sites):
        if others:
            inputs.require_near(others.path, others.names, others.degrees, _OTHER_REGION_KM)
    return inputs


def _tree_of(xy: Floats) -> KDTree:
    return KDTree(np.nan_to_num(xy))


@dataclass(frozen=True)
class _Nearness:
    """Checks places against a tree of others, each of which is a `noun`."""

    study: Study
    projection: Projection
    tree: KDTree
    noun: str = "call"

    def km(self, degrees: Floats) -> Floats:
        return np.asarray(
            self.tree.query(np.nan_to_num(self.projection.to_km(degrees), nan=2e4))[0]
        )

    def require(self, path: Path, names: tuple[str, ...], degrees: Floats, limit_km: float) -> None:
        km = self.km(degrees)
        if km.max() <= limit_km:
            return
        row = int(np.argmax(km > limit_km))
        lat, lon = degrees[row]
        swapped, flipped = self.km(np.array([[lon, lat], [lat, -lon]])) <= limit_km
        source = "the call log" if self.study.calls else "the demand file"
        where = f"in {path.name} or in {source}" if (km > limit_km).all() else "in that row"
        remedy = "Check the coordinates"
        if swapped:
            remedy = "Latitude and longitude look swapped"
        elif flipped:
            remedy = "The longitude's sign looks wrong"
        raise InputError(
            f'{path}: "{names[row]}" at lat {lat:g}, lon {lon:g} is {km[row]:,.0f} km from the '
            f"nearest {self.noun}, which is too far: the limit is {limit_km:g} km. "
            f"{remedy} {where}."
        )


def _travel(
    study: Study, projection: Projection, notes: list[str]
) -> tuple[Network | None, Router]:
    """The roads and the router. With [travel], a road file still gives the sites and the map."""
    network, travel = None, study.travel
    if study.roads:
        network, assumed = read_network(study.roads, projection)
        notes += assumed
    if travel and travel.osrm:
        return network, OsrmRouter(
            travel.osrm, travel.profile, travel.batch, projection, travel.off_road_kmh
        )
    if travel:
        return network, read_matrix(travel, projection)
    if network and study.roads:
        return network, RoadRouter(network, study.roads.off_road_kmh)
    speed = "calibrated on the log" if study.calls else "30% longer, at 40 km/h"
    notes.append(
        f"There is no road file, so trips are straight lines, {speed}. Rivers and other "
        "barriers are unknown, and a proposed site is a spot near calls, not a checked address."
    )
    return None, StraightRouter()
