"""The map's square cells, which hide the places that have few calls."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ambusite.results.figures import Cells
from ambusite.service.service import Service
from sim.arrays import Floats, Ints
from sim.engines.streams import CallStream
from sim.plans.placement import Placement
from sim.system import System
from validation.comparison import group_percentiles, members_of, percentile_noise

FEWEST_CALLS = 5
_CELL_SIDES_KM = (0.25, 0.4, 0.5, 0.75, 1, 1.5, 2, 3, 5, 8, 12, 20, 50)
_MOST_CELLS = 900


@dataclass(frozen=True)
class Grid:
    """The cells that may be shown: their `side`, south-west `corners` and `calls`.

    `cell` is each demand point's, and one past the last for a point in a hidden cell.
    """

    side: float
    corners: Floats
    calls: Floats
    cell: Ints
    hidden_share: float

    @classmethod
    def of(cls, service: Service, system: System) -> "Grid":
        """The grid of a service's system under some scenario."""
        demand, model = system.demand, system.model
        calls = demand.weight if service.data else demand.share * model.calls_per_year
        side, corners, cell = _finest(demand.xy, calls)
        counts = np.bincount(cell, calls).astype(float)
        shown = counts >= FEWEST_CALLS
        if service.data:  # Growth must not bring a cell with few real calls into view.
            logged = service.system.demand.weight
            real = np.bincount(cell[: len(logged)], logged, len(counts))
            shown &= (real >= FEWEST_CALLS) | np.isin(np.arange(len(counts)), cell[len(logged) :])
        number = np.where(shown, np.cumsum(shown) - 1, shown.sum())
        hidden = counts[~shown].sum() / counts.sum()
        return cls(side, corners[shown], counts[shown], number[cell], hidden)

    def extent(self, stations: Floats) -> Floats:
        """The west, south, east and north edges of a map of the cells and these stations."""
        places = np.vstack([self.corners, self.corners + self.side, stations])
        margin = 0.04 * np.ptp(places, axis=0).max() + 0.3
        return np.asarray(np.r_[places.min(axis=0) - margin, places.max(axis=0) + margin].round(2))

    def cells(self, stream: CallStream, responses: Mapping[str, Floats]) -> Cells:
        """The cells with each plan's response times to a stream. Today's plan is "current"."""
        members = members_of(self.cell[stream.point[stream.measured()]], len(self.calls))
        return Cells(
            km=self.side,
            corners=self.corners.tolist(),
            calls=self.calls.round().tolist(),
            p90={
                name: group_percentiles(response, members).round(2).tolist()
                for name, response in responses.items()
            },
            noise={
                name: tuple(
                    round(percentile_noise(responses["current"][c], after[c]), 2) for c in members
                )
                for name, after in responses.items()
                if name != "current" and "current" in responses
            },
        )

    def drives(self, system: System, plan: Placement, stream: CallStream) -> tuple[float, ...]:
        """The median drive to each cell's calls from a plan's nearest station."""
        nearest = system.travel[[site for site, _ in plan.layout]].min(axis=0)
        minutes = nearest * np.median(stream.travel_factor) + np.median(stream.extra)
        weight, count = system.demand.weight, len(self.calls)
        total, calls = (
            np.bincount(self.cell, x, count)[:count] for x in (weight * minutes, weight)
        )
        return tuple((total / np.maximum(calls, 1e-12)).round(2).tolist())


def _finest(xy: Floats, calls: Floats) -> tuple[float, Floats, Ints]:
    """The finest legible grid that hides few calls: its side, corners, and points' cells."""
    width = float(np.ptp(np.quantile(xy, [0.01, 0.99], axis=0), axis=0).max())
    for side in [km for km in _CELL_SIDES_KM if km >= width / 45] or [width / 45]:
        corners, cell = np.unique(np.floor(xy / side), axis=0, return_inverse=True)
        counts = np.bincount(cell.ravel(), calls)
        shown = counts >= FEWEST_CALLS
        if (
            shown.sum() <= _MOST_CELLS
            and counts[shown].sum() >= 0.9 * counts.sum()
            and len(xy) >= min(2 * len(counts), len(xy) - 1)
        ):
            break
    return side, corners * side, cell.ravel()
