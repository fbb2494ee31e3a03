"""Choosing the places where a station could stand."""

import numpy as np
from scipy.spatial import KDTree

from sim.arrays import Floats
from sim.geo.grid import cell_of, centroids, side_for
from sim.geo.network import Network

SMALLEST_SPACING_KM = 0.2
JUNCTION_REACH_KM = 5.0


def automatic_sites(network: Network | None, demand_xy: Floats, most: int) -> Floats:
    """At most this many sites: road junctions or, without roads, spots near calls."""
    if network:
        return junction_sites(network.junctions, demand_xy, most)
    return grid_sites(demand_xy, most)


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
