"""What stations and units cost a year."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sim.arrays import Floats
from sim.plans.duties import Staff
from sim.plans.plan import SAME_PLACE_KM, Plan

WEEKS_A_YEAR = 365 / 7


@dataclass(frozen=True, kw_only=True, eq=False)
class Prices:
    """The cost of a `unit_hour`, and the yearly costs of a `station` and of having moved one.

    A station at one of the `places` costs that place's entry in `at_places` instead.
    """

    unit_hour: float
    station: float
    move: float
    places: Floats
    at_places: Floats

    def at(self, xy: Floats) -> Floats:
        """The yearly cost of a station at each of these places."""
        if not (len(self.places) and len(xy)):
            return np.full(len(xy), self.station)
        km, nearest = KDTree(self.places).query(xy)
        return np.where(km <= SAME_PLACE_KM, self.at_places[nearest], self.station)

    def yearly(self, site_costs: Floats, staff: Staff, moves: int) -> float:
        """The yearly cost of stations with these costs and units, of which some have moved."""
        hours = sum(duty.length for duties in staff for duty in duties)
        return float(site_costs.sum() + self.unit_hour * WEEKS_A_YEAR * hours + self.move * moves)

    def extra(self, plan: Plan) -> float:
        """How much more a year a plan costs than today's. To close one station and open another
        costs as much as to move it."""
        kinds = [change.kind for change in plan.changes()]
        moves = kinds.count("move") + min(kinds.count("close"), kinds.count("add"))
        after, before = (
            self.yearly(self.at(np.array([s.xy for s in held])), tuple(s.duties for s in held), n)
            for held, n in ((plan.open_stations, moves), (plan.today.stations, 0))
        )
        return after - before


@dataclass(frozen=True, eq=False)
class Spending:
    """The prices with each site's cost, and the most that a plan may cost beyond today's."""

    prices: Prices
    by_site: Floats
    budget: float | None = None
