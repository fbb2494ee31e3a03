"""Square grids, used to merge demand points and to thin sites."""

import heapq

import numpy as np
import pandas as pd

from sim.arrays import Floats, Ints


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


def split_cells(xy: Floats, weight: Floats, most: int) -> Ints:
    """Group points into at most `most` cells, small where demand is heavy, and give each one's.

    The cell whose points lie farthest from its centre, summed by weight, is halved next.
    """

    def entry(rows: Ints) -> tuple[float, int, Ints]:
        places, mass = axes[:, rows], weight[rows]
        offset = places - (places @ mass / mass.sum())[:, None]
        error = float(mass @ np.hypot(*offset)) if (places != places[:, :1]).any() else 0
        return -error, int(rows[0]), rows

    axes = np.ascontiguousarray(xy.T)
    cells = [entry(np.arange(len(xy)))]
    while len(cells) < most and cells[0][0] < 0:
        rows = heapq.heappop(cells)[2]
        places = axes[:, rows]
        least, greatest = places.min(axis=1), places.max(axis=1)
        axis = (greatest - least).argmax()
        low = places[axis] <= min(
            (least[axis] + greatest[axis]) / 2, np.nextafter(greatest[axis], -np.inf)
        )
        heapq.heappush(cells, entry(rows[low]))
        heapq.heappush(cells, entry(rows[~low]))
    cell = np.empty(len(xy), np.int64)
    for number, (_, _, rows) in enumerate(sorted(cells, key=lambda cell: cell[1])):
        cell[rows] = number
    return cell
