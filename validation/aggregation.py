"""Fewer demand points, so that the location models can be solved, and the error that causes.

Demand is aggregated by scheme C, which picks points that are heavy and far from those already
picked, or on Aladdini's squares. He drew his squares one by one, and ours lie on grids of 1 to 5
km. For his regression, we take highways to be roads of 75 km/h and over, and regional roads 39 km/h
and over.
"""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats, Ints
from sim.plans.placement import Placement
from sim.system import System


def scheme_c(xy: Floats, weight: Floats, count: int) -> tuple[Ints, Ints]:
    """The chosen points, and each point's group (Daskin et al. 1989, scheme C).

    First the heaviest point, then the farthest from it, then always the point with the largest
    product of its weight and its distance to a chosen one.
    """
    chosen = [int(weight.argmax())]
    distance, group = np.hypot(*(xy - xy[chosen[0]]).T), np.zeros(len(xy), np.int64)
    while len(chosen) < count:
        merit = distance if len(chosen) == 1 else distance * weight
        if not merit.any():
            break
        chosen.append(int(merit.argmax()))
        new = np.hypot(*(xy - xy[chosen[-1]]).T)
        group[new < distance] = len(chosen) - 1
        distance = np.minimum(distance, new)
    return np.array(chosen), group


def square_grid(
    xy: Floats, calls_per_year: Floats, fewest: float = 25, largest_km: int = 5
) -> Ints:
    """Group demand points into squares, after Aladdini (2010, chapter 4).

    A square kilometre with enough calls stands alone. The others merge into squares of 2 km, and so
    on up to the largest, for as long as they have too few. His squares were drawn one by one; ours
    lie on grids of those sizes.
    """
    corner = np.floor(xy - xy.min(axis=0)).astype(np.int64)
    group = np.full(len(xy), -1)
    for side in range(1, largest_km + 1):
        left = np.flatnonzero(group < 0)
        if not len(left):
            break
        square = np.unique(corner[left] // side, axis=0, return_inverse=True)[1].ravel()
        enough = (np.bincount(square, calls_per_year[left]) >= fewest)[square] | (
            side == largest_km
        )
        group[left[enough]] = group.max() + 1 + square[enough]
    return np.unique(group, return_inverse=True)[1]


@dataclass(frozen=True)
class AggregationError:
    """A plan's figures on the aggregated demand minus those on the full demand.

    `mean_drive` is in minutes, and `coverage` is the share of demand within the radius.
    """

    mean_drive: float
    coverage: float


def aggregation_error(
    full: System, aggregated: System, plan: Placement, radius: float
) -> AggregationError:
    """Measure how far aggregating the demand misjudges a plan."""

    def figures(system: System) -> Floats:
        drive = system.travel[[site for site, _ in plan.layout]].min(axis=0)
        return np.array([system.demand.share @ drive, system.demand.share @ (drive <= radius)])

    return AggregationError(*(figures(aggregated) - figures(full)).tolist())
