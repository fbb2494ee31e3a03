"""Square grids, used to merge demand points and to thin sites."""

import heapq

import numpy as np
import pandas as pd

from sim.arrays import Floats, Ints
from sim.compute import compiled

_Cell = tuple[float, int, int, int]  # Minus its error, its first point, its start and its end.


def renumbered(keys: Ints) -> Ints:
    """Number the distinct keys from 0, in order of first appearance."""
    return pd.factorize(keys)[0]


def cell_of(xy: Floats, side: float) -> Ints:
    """Number the occupied cells from 0, and give each point's."""
    column, row = np.floor((xy - xy.min(axis=0)) / side).astype(np.int64).T
    return renumbered(column * (row.max() + 1) + row)


def side_for(xy: Floats, most: int, smallest: float) -> float:
    """The smallest cell side, to within 5%, at which the points occupy at most `most` cells."""
    side = smallest
    while (cells := int(cell_of(xy, side).max()) + 1) > most:
        side *= max(1.05, (cells / most) ** 0.4)
    return side


def centroids(xy: Floats, weight: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Each group's weighted centre and its total weight."""
    total = np.bincount(group, weight).astype(float)
    centre = np.column_stack([np.bincount(group, weight * axis) / total for axis in xy.T])
    return centre, total


def split_cells(xy: Floats, weight: Floats, most: int, in_turn: bool = False) -> Ints:
    """Group points into at most `most` cells, small where demand is heavy, and give each one's.

    The cell whose points lie farthest from its centre, summed by weight, is halved next. Cells are
    numbered by their first points, or else `in_turn`, so that halves follow each other.
    """
    rows, ends = _split(np.ascontiguousarray(xy, float), np.asarray(weight, float), most)
    cell = np.empty(len(xy), np.int64)
    cell[rows] = np.repeat(np.arange(len(ends)), np.diff(np.r_[0, np.sort(ends)]))
    return cell if in_turn else renumbered(cell)


@compiled
def _cell(xy: Floats, weight: Floats, rows: Ints, start: int, end: int) -> _Cell:
    mass = x = y = error = 0.0
    first, spread = rows[start], False
    for row in rows[start:end]:
        mass, x, y = mass + weight[row], x + weight[row] * xy[row, 0], y + weight[row] * xy[row, 1]
        spread |= xy[row, 0] != xy[first, 0] or xy[row, 1] != xy[first, 1]
    for row in rows[start : end if spread and mass else start]:
        error += weight[row] * np.sqrt((xy[row, 0] - x / mass) ** 2 + (xy[row, 1] - y / mass) ** 2)
    return -error, first, start, end


@compiled
def _split(xy: Floats, weight: Floats, most: int) -> tuple[Ints, Ints]:
    """The points cell by cell, and where each cell ends."""
    rows, above = np.arange(len(xy)), np.empty(len(xy), np.int64)
    cells = [_cell(xy, weight, rows, 0, len(xy))]
    while len(cells) < most and cells[0][0] < 0:
        _, _, start, end = heapq.heappop(cells)
        west, east, south, north = np.inf, -np.inf, np.inf, -np.inf
        for row in rows[start:end]:
            west, east = min(west, xy[row, 0]), max(east, xy[row, 0])
            south, north = min(south, xy[row, 1]), max(north, xy[row, 1])
        axis = int(north - south > east - west)
        low, high = (south, north) if axis else (west, east)
        middle, count = start, 0
        for row in rows[start:end]:
            if xy[row, axis] <= (low + high) / 2 and xy[row, axis] < high:
                rows[middle], middle = row, middle + 1
            else:
                above[count], count = row, count + 1
        for number in range(count):
            rows[middle + number] = above[number]
        heapq.heappush(cells, _cell(xy, weight, rows, start, middle))
        heapq.heappush(cells, _cell(xy, weight, rows, middle, end))
    return rows, np.array([cell[3] for cell in cells])
