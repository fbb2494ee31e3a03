"""What the map shows besides calls and stations: roads, names, drives, and land for new sites."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from ambusite.readers.maps.areas import Areas
from ambusite.readers.maps.roads import RoadMap
from ambusite.reporting.grid import Grid
from ambusite.results.figures import Area, Label
from ambusite.stages.analysis import Analysis
from sim.arrays import Floats, Ints
from sim.engines.streams import CallStream
from sim.geo.network import Network
from sim.geo.projection import Projection
from sim.geo.routing import RoadRouter, Router, StraightRouter
from sim.plans.plan import Plan

_MOST_ROAD_POINTS = 120_000
_MOST_STREETS, _MOST_PLACES = 120, 60
_PIXELS = 110
_BANDS = np.array([4.0, 8.0, 12.0, 16.0])


def road_lines(network: Network, extent: Floats) -> dict[str, list[list[int]]]:
    """Lines as flat lists of whole metres; in a large network, only the fastest roads."""
    inside = ((network.ends[:, 0] >= extent[:2] - 2) & (network.ends[:, 0] <= extent[2:] + 2)).all(
        axis=1
    )
    speed = network.traits.speed_kmh
    segments = np.flatnonzero(inside & ~network.traits.gap[network.link])
    segments = segments[
        np.argsort(-speed[network.link[segments]], kind="stable")[:_MOST_ROAD_POINTS]
    ]
    major = speed[network.link[segments]] > np.median(speed)
    roads = {}
    for kind, rows in (("minor", segments[~major]), ("major", segments[major])):
        merged = (
            shapely.line_merge(shapely.multilinestrings(shapely.linestrings(network.ends[rows])))
            if len(rows)
            else None
        )
        lines = shapely.simplify(shapely.get_parts(merged), 0.008)
        roads[kind] = [
            np.rint(1000 * shapely.get_coordinates(line)).astype(int).ravel().tolist()
            for line in lines
        ]
    return roads


def labels(
    roads: RoadMap | None, districts: Areas | None, projection: Projection, extent: Floats
) -> tuple[Label, ...]:
    """The road file's places, or else the districts, and then its main streets."""
    places = list(roads.places if roads else ())
    if not places and districts:
        centres = shapely.get_coordinates(shapely.point_on_surface(districts.shapes))
        xy = projection.to_km(centres[:, ::-1]).tolist()
        names = (districts.names[number] for number in districts.number)
        places = list(dict(zip(names, map(tuple, xy), strict=True)).items())
    frame = shapely.box(*extent)
    named = [
        Label(text=name, kind="place", at=np.round(at, 2).tolist())
        for name, at in places
        if shapely.contains_xy(frame, *at)
    ]
    return (*named[:_MOST_PLACES], *(_streets(roads.network, frame) if roads else ()))


def _streets(network: Network, frame: shapely.Geometry) -> Iterator[Label]:
    """The longest and fastest named roads, each labelled along its longest unbroken stretch."""
    names, ends = network.traits.name[network.link], network.ends
    rows = np.flatnonzero((names != "") & shapely.contains_xy(frame, *ends[:, 0].T))
    km = np.linalg.norm(ends[rows, 1] - ends[rows, 0], axis=1)
    streets = pd.Series(km * network.traits.speed_kmh[network.link[rows]] ** 2).groupby(names[rows])
    for name in streets.sum().nlargest(_MOST_STREETS).index:
        segments = shapely.linestrings(ends[rows[streets.indices[name]]])
        parts = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(segments)))
        line = parts[shapely.length(parts).argmax()]
        before, at, after = shapely.get_coordinates(
            shapely.line_interpolate_point(line, [0.4, 0.5, 0.6], normalized=True)
        )
        slope = (np.degrees(np.arctan2(*(after - before)[::-1])) + 90) % 180 - 90
        yield Label(text=name, kind="street", at=at.round(3).tolist(), slope=round(slope))


def land_pixels(
    router: Router, extent: Floats, cells: Grid, reach: float = 1.5
) -> tuple[Ints, Floats, float]:
    """The pixels within `reach` of a road, or with no road file of a cell that the map shows.

    Gives their columns and rows, their centres, and their side.
    """
    side = float((extent[2:] - extent[:2]).max()) / _PIXELS
    grid = (
        np.indices(np.ceil((extent[2:] - extent[:2]) / side).astype(int).tolist()).reshape(2, -1).T
    )
    xy = extent[:2] + side * (grid + 0.5)
    if isinstance(router, RoadRouter):
        drawn = router.off_road_km(xy) <= max(reach * side, 0.3)
    else:
        drawn = KDTree(cells.corners + cells.side / 2).query(xy)[0] <= reach * max(cells.side, side)
    return grid[drawn], xy[drawn], side


def drive_bands(
    analysis: Analysis, plans: Mapping[str, Plan], stream: CallStream, extent: Floats, cells: Grid
) -> dict[str, tuple[Area, ...]]:
    """For each plan, the land within each of four median drives of its nearest station."""
    router = analysis.router
    system, placements = analysis.sites.place(list(plans.values()))
    grid, xy, side = land_pixels(router, extent, cells)
    if not len(grid):
        return {}
    sites = np.unique([site for plan in placements for site, _ in plan.layout])
    if isinstance(router, RoadRouter | StraightRouter):
        drives = system.model.travel.typical(router.towards(xy)(system.sites[sites]))
        drives = drives * (system.pace.between(system.sites[sites], xy) if system.pace else 1)
    else:  # Other sources of times know only the demand points, or would be slow to ask.
        drives = system.travel[sites][:, KDTree(system.demand.xy).query(xy)[1]]
    drives = drives * np.median(stream.travel_factor) + np.median(stream.extra)
    boxes = shapely.box(*grid.T, *(grid + 1).T)

    def bands(layout: tuple[tuple[int, int], ...]) -> Iterator[Area]:
        nearest = drives[np.searchsorted(sites, [site for site, _ in layout])].min(axis=0)
        for minutes in (
            _BANDS / 2 if np.quantile(drives.min(axis=0), 0.9) < 7 else _BANDS
        ).tolist():
            land = shapely.coverage_union_all(boxes[nearest <= minutes])
            smooth = shapely.simplify(shapely.buffer(shapely.buffer(land, 0.8), -0.8), 0.4)
            placed = shapely.transform(smooth, lambda points: extent[:2] + side * points)
            yield Area(rings=_rings(placed), minutes=minutes)

    return {
        name: tuple(bands(plan.layout))
        for name, plan in zip(plans, placements, strict=True)
        if plan.layout
    }


def good_land(places: Floats, sites: Floats) -> Area:
    """The land around some of the sites, about halfway to their neighbours."""
    neighbour = KDTree(sites).query(places, [min(4, len(sites))])[0][:, 0]
    discs = shapely.buffer(shapely.points(places), np.clip(0.6 * neighbour, 0.05, 1.0), quad_segs=4)
    return Area(rings=_rings(shapely.simplify(shapely.union_all(discs), 0.01)))


def _rings(shape: shapely.Geometry) -> list[list[int]]:
    rings = shapely.get_rings(shapely.get_parts(shape))
    return [np.rint(1000 * shapely.get_coordinates(r)).astype(int).ravel().tolist() for r in rings]
