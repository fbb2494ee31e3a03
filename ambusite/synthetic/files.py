"""Writing the synthetic county as the ordinary input files of a study."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from ambusite.readers.maps.roads import read_network
from ambusite.storage.files import write_text
from ambusite.study.settings import Roads
from ambusite.synthetic.county import ROADS, SIZE, SPEED_KMH, County, make_county
from sim.compute import branch, generator
from sim.engines.compiled import run_compiled
from sim.engines.drawing import draw_stream
from sim.geo.demand import Demand
from sim.geo.projection import Projection
from sim.geo.routing import RoadRouter
from sim.model.calendar import season_of
from sim.model.presets import PRESETS
from sim.placement import Placement
from sim.system import System

PRESET = "st-louis-county-12"
MARK = "# A synthetic county, made by `ambusite demo`. No place, station or call in it is real."
_MAP = Projection(47.0, -93.0)
_FIRST_DAY = np.datetime64("2023-01-01")
_STUDY = f"""{MARK}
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


def write_county(folder: Path, seed: np.random.SeedSequence, days: int = 731) -> Path:
    """Write the files, and return the study file's path."""
    write_text(folder / "study.toml", _STUDY)
    county = make_county(generator(seed, "county"))
    lines = shapely.linestrings(county.nodes[county.roads])
    traits = [
        {"highway": ROADS[kind], "speed_kmh": int(SPEED_KMH[kind])} for kind in county.road_class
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

    unit_ids = [
        [f"M{10 * n + unit + 11}" for unit in range(count)] for n, count in enumerate(county.units)
    ]
    lat, lon = _MAP.to_degrees(county.stations).round(6).T
    stations = {"name": county.station_names, "lat": lat, "lon": lon, "units": county.units}
    write_text(
        folder / "stations.csv",
        pd.DataFrame(stations | {"unit_ids": list(map(" ".join, unit_ids))}).to_csv(index=False),
    )
    calls = _calls(
        county, folder, shapely.union_all(built_up), np.concatenate(unit_ids).tolist(), seed, days
    )
    write_text(folder / "calls.csv", calls.to_csv(index=False))
    return folder / "study.toml"


def _calls(
    county: County,
    folder: Path,
    city: shapely.Geometry,
    unit_ids: list[str],
    seed: np.random.SeedSequence,
    days: int,
) -> pd.DataFrame:
    """The log that the preset would leave on the county's roads."""
    model, xy = PRESETS[PRESET], county.addresses
    network = read_network(Roads(file=folder / "roads.geojson"), _MAP)[0]
    travel = model.travel.typical(RoadRouter(network).towards(xy)(county.stations))
    demand = replace(Demand.of(xy, np.ones(len(xy))), city=shapely.contains_xy(city, *xy.T))
    system = System(model, demand, county.stations, travel)
    plan = Placement.of(np.arange(len(county.units)), county.units)
    seasons = season_of(_FIRST_DAY.astype(np.int64) + np.arange(days))
    stream = draw_stream(system, branch(seed, "log"), seasons)
    unit, wait, response = run_compiled(system, plan, stream)

    received, assigned = stream.ready - stream.handling, stream.ready + wait
    times = {
        "received": received,
        "assigned": assigned,
        "enroute": assigned + stream.turnout,
        "on_scene": received + response,
        "clear": received + response + stream.scene,
    }
    lat, lon = _MAP.to_degrees(xy).round(6)[stream.point].T
    stamps = {
        name: _FIRST_DAY + np.rint(60 * (t - stream.start)).astype("timedelta64[s]")
        for name, t in times.items()
    }
    log = pd.DataFrame({"unit": np.array(unit_ids)[unit], "lat": lat, "lon": lon, **stamps})
    log = log[received >= stream.start].sort_values("received", kind="stable")
    log.insert(0, "incident", [f"SYNTHETIC-{number:06d}" for number in range(1, len(log) + 1)])
    return log


def _write_layer(
    path: Path, shapes: Iterable[shapely.Geometry], traits: Iterable[Mapping[str, object]]
) -> None:
    in_degrees = shapely.transform(
        np.array(list(shapes)), lambda xy: _MAP.to_degrees(xy)[:, ::-1].round(6)
    )
    features = [
        {"type": "Feature", "properties": properties, "geometry": shapely.geometry.mapping(shape)}
        for shape, properties in zip(in_degrees, traits, strict=True)
    ]
    write_text(
        path, json.dumps({"type": "FeatureCollection", "name": "synthetic", "features": features})
    )
