"""Building a list of posts from a nested covering model.

A call goes to its best post that still has a unit, and each unit is gone with one chance. That is
MEXCLP with random times (Erkut, Ingolfsson and Erdoğan 2008). The posts for a usual number of free
units are found by interchange. Dropping the least useful, or adding the most, nests the other rows.
"""

import numpy as np

from sim.arrays import Floats, Ints
from sim.compute import compiled
from sim.model.posting import Nesting

_PASSES = 3


def nested_lists(
    drives: Floats, shares: Floats, capacity: Ints, units: int, nesting: Nesting
) -> list[Ints]:
    """A list of posts for each row of `shares`, given each post's drives to the same points."""
    drives = drives * nesting.stretch
    order = np.ascontiguousarray(np.argsort(drives.T, axis=1, kind="stable"))
    worth = np.interp(np.take_along_axis(drives.T, order, 1), nesting.drives, nesting.worth)
    drop, length = -np.diff(worth, append=0), int(min(units, capacity.sum()))
    anchor = min(max(round(nesting.anchor * length), 1), length)
    distinct, band = np.unique(shares, axis=0, return_inverse=True)
    lists = [
        _nested(order, drop * row[:, None], capacity, length, anchor, nesting.depletion)
        for row in distinct
    ]
    return [lists[number] for number in band.ravel()]


@compiled
def _gains(order: Ints, drop: Floats, count: Ints, gone: float) -> Floats:
    """What one more unit would add at each post, but for a constant factor.

    Taking a unit away loses that too, but for another constant.
    """
    gains, left, chance = np.zeros(len(count)), np.empty(len(count)), gone**count
    for point in range(len(order)):
        none = 1.0
        for rank in range(len(count)):
            none *= chance[order[point, rank]]
            left[rank] = none * drop[point, rank]
        total = 0.0
        for rank in range(len(count) - 1, -1, -1):
            total += left[rank]
            gains[order[point, rank]] += total
    return gains


@compiled
def _add(order: Ints, drop: Floats, count: Ints, capacity: Ints, gone: float) -> int:
    gains, best = _gains(order, drop, count, gone), -1
    for post in range(len(count)):
        if count[post] < capacity[post] and (best < 0 or gains[post] > gains[best]):
            best = post
    count[best] += 1
    return best


@compiled
def _nested(
    order: Ints, drop: Floats, capacity: Ints, length: int, anchor: int, gone: float
) -> Ints:
    posts, count = np.empty(length, np.int64), np.zeros(len(capacity), np.int64)
    for entry in range(anchor):
        posts[entry] = _add(order, drop, count, capacity, gone)
    for _ in range(_PASSES):
        for entry in range(anchor):
            count[posts[entry]] -= 1
            posts[entry] = _add(order, drop, count, capacity, gone)
    fewer = count.copy()
    for entry in range(anchor - 1, -1, -1):
        gains, worst = _gains(order, drop, fewer, gone), -1
        for post in range(len(count)):
            if fewer[post] and (worst < 0 or gains[post] < gains[worst]):
                worst = post
        posts[entry] = worst
        fewer[worst] -= 1
    for entry in range(anchor, length):
        posts[entry] = _add(order, drop, count, capacity, gone)
    return posts
