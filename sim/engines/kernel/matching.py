"""The cheapest assignment, by the Hungarian method with potentials (Kuhn 1955; Munkres 1957)."""

import numpy as np

from sim.arrays import Floats, Ints
from sim.compute import seldom


@seldom
def match(cost: Floats, size: int, numbers: Ints, prices: Floats) -> None:
    """Assign the rows 1 to `size` of a square of costs to its columns 1 to `size`.

    `numbers[0]` is left with each column's row. Three rows of each array are room to work in.
    """
    row_of, way, used = numbers[0], numbers[1], numbers[2]
    row_price, column_price, slack = prices[0], prices[1], prices[2]
    for n in range(size + 1):
        row_of[n], row_price[n], column_price[n] = 0, 0.0, 0.0
    for row in range(1, size + 1):
        row_of[0], column = row, 0
        for n in range(size + 1):
            slack[n], used[n] = np.inf, 0
        while row_of[column]:
            used[column], here, step, nearest = 1, row_of[column], np.inf, 0
            for n in range(1, size + 1):
                if not used[n]:
                    reduced = cost[here, n] - row_price[here] - column_price[n]
                    if reduced < slack[n]:
                        slack[n], way[n] = reduced, column
                    if slack[n] < step:
                        step, nearest = slack[n], n
            for n in range(size + 1):
                if used[n]:
                    row_price[row_of[n]] += step
                    column_price[n] -= step
                else:
                    slack[n] -= step
            column = nearest
        while column:
            row_of[column], column = row_of[way[column]], way[column]
