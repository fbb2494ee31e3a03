"""Turning the places of calls into demand points."""

from dataclasses import replace

import numpy as np

from sim.arrays import Floats, Ints
from sim.calibration.configuration import Configuration
from sim.calibration.log import CallLog
from sim.compute import generator
from sim.geo.demand import Demand, dense
from sim.geo.grid import cell_of, renumbered, side_for, split_cells
from sim.model.calendar import DAY

_SAME_PLACE_KM = 0.005
_FEWEST_TO_HOLD_OUT = 200


def demand_of_log(log: CallLog, config: Configuration) -> tuple[Demand, Ints, float]:
    """The demand points, each row's point or -1, and how far merging moved the average call."""
    placed = log.first & log.placed
    dated = log.received[log.first & np.isfinite(log.received)]
    days = max(len(np.unique(np.floor(dated / DAY))), 1)
    # Background work needs demand points too, but has next to no weight of its own.
    xy, weight = log.xy[placed], np.where(log.background[placed], 1e-6, 1.0)
    city = log.city[placed] if config.city_boundary else dense(xy, weight * (365 / days))
    places = replace(Demand.of(xy, weight), city=city, district=log.district[placed])
    demand, point, merged_km = merge_places(places, config.most_points)
    of_incident = np.full(log.incident.max() + 1, -1)
    of_incident[log.incident[placed]] = point
    return demand, of_incident[log.incident], merged_km


def merge_places(places: Demand, most: int) -> tuple[Demand, Ints, float]:
    """Merge places into about `most` demand points at most, none of which spans two districts.

    Also gives each place's point, and how far the average call was moved.
    """
    same = cell_of(
        places.xy, side_for(places.xy[:: 1 + len(places) // 200_000], 10 * most, _SAME_PLACE_KM)
    )
    distinct = places.merged(same)
    cell = split_cells(distinct.xy, distinct.weight, most)[same]
    point = renumbered(cell * (places.district.max() + 1) + places.district)
    demand = places.merged(point)
    return demand, point, float(places.share @ np.hypot(*(places.xy - demand.xy[point]).T))


def hold_out(demand: Demand, share: float) -> Floats | None:
    """Pick a share of a log's incidents to keep from the search, and count them by demand point.

    The pick is the same for every seed. A short log gives None.
    """
    counts = np.rint(demand.weight).astype(np.int64)
    if not share or counts.sum() < _FEWEST_TO_HOLD_OUT:
        return None
    held = generator(np.random.SeedSequence(0), "held out").binomial(counts, share)
    return np.minimum(held, demand.weight) if held.any() else None
