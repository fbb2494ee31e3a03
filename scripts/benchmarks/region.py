"""Large synthetic services: a region with a million road segments, and cities of any size."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import shapely
from scipy.cluster.vq import kmeans2

from sim.geo.projection import Projection

SIDE, BLOCK_KM, CALLS = 708, 0.1, 300_000
PROJECTION = Projection(40.0, -90.0)
STUDY = """format = 1
name = "Synthetic service"
calls.file = "calls.csv"
calls.timezone = "UTC"
calls.columns.incident = "incident"
calls.columns.unit = "unit"
calls.columns.received = "received"
calls.columns.assigned = "assigned"
calls.columns.enroute = "enroute"
calls.columns.on_scene = "on_scene"
calls.columns.clear = "clear"
stations.file = "stations.csv"
"""


def write_region(folder: Path) -> Path:
    """It has 300,000 calls a year and 60 stations. Every segment joins two junctions, so no chain
    of nodes can be contracted."""
    rng = np.random.default_rng(0)
    folder.mkdir()
    grid = np.arange(SIDE**2).reshape(SIDE, SIDE)
    xy = (np.indices(grid.shape).reshape(2, -1).T + rng.normal(0, 0.1, (SIDE**2, 2))) * BLOCK_KM
    links = np.vstack(
        [np.column_stack([g[:, :-1].ravel(), g[:, 1:].ravel()]) for g in (grid, grid.T)]
    )
    speed = np.tile(np.repeat(np.where(np.arange(SIDE) % 15, 30.0, 65.0), SIDE - 1), 2)
    lines = shapely.to_wkb(shapely.linestrings(PROJECTION.to_degrees(xy)[:, ::-1][links]))
    pyogrio.raw.write(
        folder / "roads.gpkg",
        lines,
        [speed],
        ["speed_kmh"],
        geometry_type="LineString",
        crs="EPSG:4326",
    )

    width = SIDE * BLOCK_KM
    places = (
        rng.uniform(0.15, 0.85, (12, 2))[rng.integers(12, size=CALLS)] * width
        + rng.normal(0, 6, (CALLS, 2))
    ) % width
    return _write_service(folder, places, 60, 3, rng, 'roads.file = "roads.gpkg"\n')


def write_city(folder: Path, stations: int, more: str = "") -> Path:
    """Each station has two units, 25 square kilometres and 1,500 calls a year. There is a town for
    every five, and a third of the calls are spread evenly. `more` ends the study file."""
    rng, width, calls = np.random.default_rng(stations), 5 * stations**0.5, 1500 * stations
    folder.mkdir()
    towns = rng.uniform(0, width, (stations // 5, 2))
    places = towns[rng.integers(len(towns), size=calls)] + rng.normal(0, 3, (calls, 2))
    places[::3] = rng.uniform(0, width, places[::3].shape)
    return _write_service(folder, places % width, stations, 2, rng, more)


def _write_service(
    folder: Path, places: np.ndarray, count: int, each: int, rng: np.random.Generator, more: str
) -> Path:
    """A year's log of calls at these places, for `count` stations that `each` have some units."""
    calls = len(places)
    stations, nearest = kmeans2(places, count, minit="++" if count <= 100 else "points", seed=0)
    stations += rng.normal(0, 1.5, stations.shape)
    drive = 1 + 1.3 * np.abs(places - stations[nearest]).sum(axis=1) * rng.lognormal(0, 0.25, calls)
    steps = [
        np.sort(rng.uniform(0, 365 * 1440, calls)),
        rng.gamma(2, 1, calls),
        rng.gamma(2, 0.7, calls),
        drive,
        rng.gamma(2, 25, calls),
    ]
    stamps = np.datetime64("2024-01-01") + (60 * np.cumsum(steps, axis=0)).astype("timedelta64[s]")
    log = dict(zip(("received", "assigned", "enroute", "on_scene", "clear"), stamps, strict=True))
    units = [
        f"M{station}-{unit}"
        for station, unit in zip(nearest, rng.integers(each, size=calls), strict=True)
    ]
    lat, lon = PROJECTION.to_degrees(places).round(6).T
    pd.DataFrame(
        {"incident": np.arange(calls), "unit": units, "lat": lat, "lon": lon, **log}
    ).to_csv(folder / "calls.csv", index=False)
    lat, lon = PROJECTION.to_degrees(stations).round(6).T
    ids = [" ".join(f"M{station}-{unit}" for unit in range(each)) for station in range(count)]
    pd.DataFrame({"lat": lat, "lon": lon, "units": each, "unit_ids": ids}).to_csv(
        folder / "stations.csv", index=False
    )
    (folder / "study.toml").write_text(STUDY + more)
    return folder / "study.toml"
