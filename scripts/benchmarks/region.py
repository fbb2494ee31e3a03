"""A synthetic metropolitan region: a million road segments, 300,000 calls a year, 60 stations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import shapely
from scipy.cluster.vq import kmeans2

from sim.geo.projection import Projection

SIDE, BLOCK_KM, CALLS = 708, 0.1, 300_000
STUDY = """format = 1
name = "Synthetic metropolitan region"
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
roads.file = "roads.gpkg"
"""


def write_region(folder: Path) -> Path:
    """Every segment joins two junctions, so no chain of nodes can be contracted."""
    rng, projection = np.random.default_rng(0), Projection(40.0, -90.0)
    folder.mkdir()
    grid = np.arange(SIDE**2).reshape(SIDE, SIDE)
    xy = (np.indices(grid.shape).reshape(2, -1).T + rng.normal(0, 0.1, (SIDE**2, 2))) * BLOCK_KM
    links = np.vstack(
        [np.column_stack([g[:, :-1].ravel(), g[:, 1:].ravel()]) for g in (grid, grid.T)]
    )
    speed = np.tile(np.repeat(np.where(np.arange(SIDE) % 15, 30.0, 65.0), SIDE - 1), 2)
    lines = shapely.to_wkb(shapely.linestrings(projection.to_degrees(xy)[:, ::-1][links]))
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
    stations, nearest = kmeans2(places, 60, minit="++", seed=0)
    stations += rng.normal(0, 1.5, stations.shape)
    drive = 1 + 1.3 * np.abs(places - stations[nearest]).sum(axis=1) * rng.lognormal(0, 0.25, CALLS)
    steps = [
        np.sort(rng.uniform(0, 365 * 1440, CALLS)),
        rng.gamma(2, 1, CALLS),
        rng.gamma(2, 0.7, CALLS),
        drive,
        rng.gamma(2, 25, CALLS),
    ]
    stamps = np.datetime64("2024-01-01") + (60 * np.cumsum(steps, axis=0)).astype("timedelta64[s]")
    log = dict(zip(("received", "assigned", "enroute", "on_scene", "clear"), stamps, strict=True))
    units = [
        f"M{station}-{unit}"
        for station, unit in zip(nearest, rng.integers(3, size=CALLS), strict=True)
    ]
    lat, lon = projection.to_degrees(places).round(6).T
    pd.DataFrame(
        {"incident": np.arange(CALLS), "unit": units, "lat": lat, "lon": lon, **log}
    ).to_csv(folder / "calls.csv", index=False)
    lat, lon = projection.to_degrees(stations).round(6).T
    ids = [" ".join(f"M{station}-{unit}" for unit in range(3)) for station in range(60)]
    pd.DataFrame({"lat": lat, "lon": lon, "units": 3, "unit_ids": ids}).to_csv(
        folder / "stations.csv", index=False
    )
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"
