"""Choosing the places where a station could stand."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from sim.arrays import Floats
from sim.geo.demand import Demand
from sim.geo.grid import cell_of, centroids, side_for, split_cells
from sim.geo.network import Network

SMALLEST_SPACING_KM = 0.2
JUNCTION_REACH_KM = 5.0
_CLEARANCE_KM = 0.05


def automatic_sites(network: Network | None, demand_xy: Floats, most: int) -> Floats:
    """At most this many sites: road junctions or, without roads, spots near calls."""
    if network:
        return junction_sites(network.junctions, demand_xy, most)
    return grid_sites(demand_xy, most)


def waypoint_sites(network: Network | None, demand: Demand, most: int, exact: bool) -> Floats:
    """At most this many places to follow units by: half spread evenly, and half as the calls are.

    Unless they may be `exact`, they give away no call's own place.
    """
    centres = demand.merged(split_cells(demand.xy, demand.weight, most // 2)).xy
    if exact:
        centres = demand.xy[KDTree(demand.xy).query(centres)[1]]
    elif network:
        centres = network.nodes[KDTree(network.nodes).query(centres)[1]]
    else:
        centres = (np.floor(centres / SMALLEST_SPACING_KM) + 0.5) * SMALLEST_SPACING_KM
    even = automatic_sites(network, demand.xy, most // 2)
    if network and len(network.nodes) <= most // 2:
        even = network.nodes
    return np.unique(np.vstack([centres, even]), axis=0)


def junction_sites(junctions: Floats, demand_xy: Floats, most: int) -> Floats:
    """Junctions within reach of demand, thinned to the most central one of each grid cell."""
    near: Floats = junctions[KDTree(demand_xy).query(junctions)[0] <= JUNCTION_REACH_KM]
    if not len(near):
        return near
    cell = cell_of(near, side_for(near, most, SMALLEST_SPACING_KM))
    centre, _ = centroids(near, np.ones(len(near)), cell)
    order = np.lexsort((np.linalg.norm(near - centre[cell], axis=1), cell))
    return np.asarray(near[order[np.unique(cell[order], return_index=True)[1]]])


def grid_sites(demand_xy: Floats, most: int) -> Floats:
    """The centres of grid cells that hold calls. No site gives away a call's own place."""
    side = side_for(demand_xy, most, SMALLEST_SPACING_KM)
    return np.asarray((np.unique(np.floor(demand_xy / side), axis=0) + 0.5) * side)


def outside(sites: Floats, area: shapely.Geometry, network: Network | None) -> Floats:
    """The sites, with each that lies in an area moved to the nearest junction or land outside it.

    Calls in an area that must be avoided are best served from its edge.
    """
    inside = shapely.intersects_xy(area, *sites.T)
    if network:
        edge = network.junctions[~shapely.intersects_xy(area, *network.junctions.T)]
    else:
        around = shapely.boundary(shapely.buffer(area, _CLEARANCE_KM))
        edge = shapely.get_coordinates(shapely.segmentize(around, SMALLEST_SPACING_KM))
    if not (inside.any() and len(edge)):
        return sites
    moved = edge[np.unique(KDTree(edge).query(sites[inside])[1])]
    if not inside.all():
        moved = moved[KDTree(sites[~inside]).query(moved)[0] > 0]
    return np.vstack([sites[~inside], moved])
