"""Writing the synthetic county as the ordinary input files of a study.

The paper's county has the service of Snyder and Smucker. The demo's is the same land, but busier.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from ambusite.readers.maps.roads import read_network
from ambusite.storage.files import write_text
from ambusite.study.settings import RoadsTable
from ambusite.synthetic.county import ROADS, SIZE, SPEED_KMH, County, make_county, road_names
from sim.arrays import Floats
from sim.calibration.activity import successive_jobs
from sim.compute import branch, generator
from sim.engines.compiled import run_compiled
from sim.engines.drawing import draw_stream
from sim.engines.streams import CallStream
from sim.geo.demand import Demand
from sim.geo.projection import Projection
from sim.geo.routing import RoadRouter
from sim.geo.sites import waypoint_sites
from sim.model.calendar import season_of
from sim.model.operations import USUAL_SLOWDOWN
from sim.model.presets import PRESETS
from sim.model.service import Model
from sim.plans.placement import Placement
from sim.plans.routed import followed
from sim.system import System

PRESET = "st-louis-county-12"
MARK = "# A synthetic county, made by `ambusite demo`. No place, station or call in it is real."
MAP = Projection(47.0, -93.0)
_FIRST_DAY = np.datetime64("2023-01-01")
_WAYPOINTS = 600
STUDY = f"""{MARK}
format = 1
name = "Synthetic county (demo)"

[calls]
file = "calls.csv"
timezone = "Etc/GMT+6"

[calls.columns]
incident = "incident"
unit = "unit"
lat = "lat"
lon = "lon"
received = "received"
assigned = "assigned"
enroute = "enroute"
on_scene = "on_scene"
clear = "clear"

[stations]
file = "stations.csv"

[roads]
file = "roads.geojson"

[city]
file = "city.geojson"

[districts]
file = "districts.geojson"
"""


def write_paper_county(folder: Path, seed: np.random.SeedSequence, days: int = 731) -> Path:
    """Write the files of the paper's county, and return the study file's path."""
    county = make_county(generator(seed, "county"))
    write_text(folder / "study.toml", STUDY)
    system = write_map(folder, county, PRESETS[PRESET])
    calls = simulated_log(system, county, write_stations(folder, county), seed, days)[0]
    write_text(folder / "calls.csv", calls.to_csv(index=False))
    return folder / "study.toml"


def write_map(
    folder: Path, county: County, model: Model, hospitals: Floats | None = None
) -> System:
    """Write the roads, the city and the districts, and give the model's system on them."""
    lines = shapely.linestrings(county.nodes[county.roads])
    traits = [
        {"name": name, "highway": ROADS[kind], "speed_kmh": int(SPEED_KMH[kind])}
        for name, kind in zip(road_names(county), county.road_class, strict=True)
    ]
    _write_layer(folder / "roads.geojson", lines, traits)
    built_up = shapely.buffer(shapely.points(county.centres), county.radii + 0.2)
    _write_layer(folder / "city.geojson", built_up, [{}] * len(built_up))
    (x, y), city = county.centres[0], built_up[0]
    quarters = {
        f"{north}-{east}": shapely.box(x, y, x + dx * SIZE[0], y + dy * SIZE[1]).difference(city)
        for north, dy in (("North", 1), ("South", -1))
        for east, dx in (("west", -1), ("east", 1))
    }
    districts = {"City": city} | quarters
    _write_layer(
        folder / "districts.geojson", districts.values(), [{"name": name} for name in districts]
    )
    xy, network = county.addresses, read_network(RoadsTable(file=folder / "roads.geojson"), MAP)[0]
    urban, router = shapely.contains_xy(shapely.union_all(built_up), *xy.T), RoadRouter(network)
    demand, sites = replace(Demand.of(xy, np.ones(len(xy))), city=urban), county.stations
    system = System(model, demand, sites, model.travel.typical(router.towards(xy)(sites)))
    if hospitals is None:
        return system
    waypoints = waypoint_sites(network, demand, _WAYPOINTS, exact=True)
    return followed(system, router, np.vstack([sites, hospitals, waypoints]))


def write_stations(folder: Path, county: County) -> list[str]:
    """Write the stations file, and give the units' ids."""
    unit_ids = [
        [f"M{10 * n + unit + 11}" for unit in range(count)] for n, count in enumerate(county.units)
    ]
    lat, lon = MAP.to_degrees(county.stations).round(6).T
    stations = {"name": county.station_names, "lat": lat, "lon": lon, "units": county.units}
    write_text(
        folder / "stations.csv",
        pd.DataFrame(stations | {"unit_ids": list(map(" ".join, unit_ids))}).to_csv(index=False),
    )
    return [unit for ids in unit_ids for unit in ids]


def simulated_log(
    system: System, county: County, unit_ids: list[str], seed: np.random.SeedSequence, days: int
) -> tuple[pd.DataFrame, CallStream]:
    """The log that a system would leave, indexed by the calls of the stream that it comes from."""
    plan = Placement.of(np.arange(len(county.units)), county.units)
    seasons = season_of(_FIRST_DAY.astype(np.int64) + np.arange(days))
    stream = draw_stream(system, branch(seed, "log"), seasons)
    unit, wait, response, _ = run_compiled(system, plan, stream)
    assigned, on_scene = stream.ready + wait, stream.ready - stream.handling + response
    times = {"assigned": assigned, "enroute": assigned + stream.turnout, "on_scene": on_scene}
    clear = on_scene + stream.after_arrival
    if (detail := stream.detail) and system.ways:
        left = np.where(detail.hospital >= 0, on_scene + stream.scene, np.nan)
        times |= {"left_scene": left, "at_hospital": left + detail.transport}
        # A unit that was sent before it was back had no turnout.
        way_back = system.ways.typical[plan.station_of_unit[unit], detail.clear_site]
        back, (earlier, later) = clear + USUAL_SLOWDOWN * way_back, successive_jobs(unit, assigned)
        on_the_road = later[assigned[later] < back[earlier]]
        times["enroute"][on_the_road] = assigned[on_the_road]
    times["clear"] = clear
    received = stream.ready - stream.handling
    lat, lon = MAP.to_degrees(county.addresses).round(6)[stream.point].T
    stamps = {
        name: _FIRST_DAY + np.rint(60 * (t - stream.start)).astype("timedelta64[s]")
        for name, t in ({"received": received} | times).items()
    }
    log = pd.DataFrame({"unit": np.array(unit_ids)[unit], "lat": lat, "lon": lon, **stamps})
    log = log[received >= stream.start].sort_values("received", kind="stable")
    log.insert(0, "incident", [f"SYNTHETIC-{number:06d}" for number in range(1, len(log) + 1)])
    return log, stream


def _write_layer(
    path: Path, shapes: Iterable[shapely.Geometry], traits: Iterable[Mapping[str, object]]
) -> None:
    in_degrees = shapely.transform(
        np.array(list(shapes)), lambda xy: MAP.to_degrees(xy)[:, ::-1].round(6)
    )
    features = [
        {"type": "Feature", "properties": properties, "geometry": shapely.geometry.mapping(shape)}
        for shape, properties in zip(in_degrees, traits, strict=True)
    ]
    write_text(
        path, json.dumps({"type": "FeatureCollection", "name": "synthetic", "features": features})
    )
