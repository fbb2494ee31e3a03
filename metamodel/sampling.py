"""The four ways of sampling plans in Snyder and Smucker (supplement, sections 4 and 5)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy
import shapely

from metamodel.space import PlanSpace
from sim.arrays import Floats
from sim.compute import generator
from sim.errors import InputError
from sim.geo.demand import Demand
from sim.plans.placement import Placements

SamplerName = Literal["uniform", "weighted", "spaced", "wide"]

FOUR_MILES_KM = 6.437
_PIXELS = 256
_TRIES = 200


@dataclass(frozen=True)
class Sampler:
    """Draws station positions from a density on the pixels of the demand's convex hull.

    `own_places` draws them instead, if set: for a number of plans and of stations, their (x, y).
    """

    space: PlanSpace
    pixels: Floats
    pixel_size: Floats
    cumulative: Floats
    spacing_km: float = 0.0
    own_places: Callable[[int, int, np.random.Generator], Floats] | None = None

    @classmethod
    def of(
        cls,
        space: PlanSpace,
        demand: Demand,
        name: SamplerName = "weighted",
        spacing_km: float = FOUR_MILES_KM,
    ) -> "Sampler":
        pixels, size, density = call_density(demand, 10 if name == "wide" else 1)
        weight = np.ones(len(pixels)) if name == "uniform" else density
        spacing = spacing_km if name == "spaced" else 0.0
        return cls(space, pixels, size, np.cumsum(weight) / weight.sum(), spacing)

    def plans(self, count: int, rng: np.random.Generator) -> Placements:
        """Admissible plans, drawing again for those that capacities or the spacing rule out."""
        batches, found = [], 0
        for attempt in range(_TRIES):
            positions = self._positions(count, rng)
            plans = self.space.decode(positions[~np.isnan(positions).any(axis=1)])
            batches.append(plans.take(np.flatnonzero(self.space.rules.admitted(plans))))
            found += len(batches[-1])
            if found >= count:
                return Placements.join(batches).take(slice(count))
            if attempt >= 2 and not found:
                break
        if self.spacing_km:
            raise InputError(
                f"{self.space.destinations} stations cannot be placed {self.spacing_km:g} km apart "
                "where the calls are. Lower [search] spacing_km, or choose another sampler."
            )
        raise InputError(
            "Almost no choice of sites has room for the fleet. Raise the capacities or lower "
            "[plan] fleet."
        )

    def success_rate(self, rng: np.random.Generator) -> float:
        """The share of attempts that place every station at the spacing."""
        return float(np.isfinite(self._positions(50, rng)).all(axis=1).mean())

    def points(self, count: int, rng: np.random.Generator) -> Floats:
        pixel = np.searchsorted(self.cumulative[:-1], rng.random(count), side="right")
        return np.asarray(self.pixels[pixel] + self.pixel_size * rng.uniform(-0.5, 0.5, (count, 2)))

    def _positions(self, count: int, rng: np.random.Generator) -> Floats:
        """Rows of coordinates, with NaN where a station found no place at the spacing."""
        space, rules = self.space, self.space.rules
        picked = rng.permuted(np.tile(rules.movable, (count, 1)), axis=1)[:, : space.pointers]
        if self.own_places and space.destinations:
            places = self.own_places(count, space.destinations, rng)
        else:
            places = self.points(count * space.destinations, rng)
            places = places.reshape(count, space.destinations, 2)
        for station in range(1, space.destinations if self.spacing_km else 0):
            rows = np.arange(count)
            for _ in range(_TRIES):
                apart = np.linalg.norm(places[rows, :station] - places[rows, station, None], axis=2)
                rows = rows[(apart < self.spacing_km).any(axis=1)]
                if not len(rows):
                    break
                places[rows, station] = self.points(len(rows), rng)
            places[rows] = np.nan
        return np.hstack([space.site_xy[rules.homes[picked]], places]).reshape(
            count, len(space.bounds[0])
        )


def chosen_sampler(
    space: PlanSpace,
    demand: Demand,
    name: SamplerName | None,
    spacing_km: float | None,
    paper: bool,
) -> tuple[Sampler, SamplerName]:
    """The sampler that is asked for, or else the method's own, and its name.

    The paper spaces out three or more stations. Its four miles cannot be met in a city, and the
    weighted sampler then stands in.
    """
    if paper and not (name or spacing_km) and space.destinations > 2:
        spaced = Sampler.of(space, demand, "spaced")
        if spaced.success_rate(generator(np.random.SeedSequence(0))) > 0.2:
            return spaced, "spaced"
    name = name or ("spaced" if spacing_km else "weighted")
    return Sampler.of(space, demand, name, spacing_km or FOUR_MILES_KM), name


def call_density(demand: Demand, widening: float = 1) -> tuple[Floats, Floats, Floats]:
    """The centres of the hull's pixels, their size, and an edge-corrected kernel density on them.

    The bandwidth is Scott's, for each axis: the standard deviation times n^(-1/6).
    """
    low, high = demand.xy.min(axis=0) - 0.01, demand.xy.max(axis=0) + 0.01
    size = (high - low) / _PIXELS
    calls = np.histogramdd(
        demand.xy, _PIXELS, np.column_stack([low, high]).tolist(), weights=demand.share
    )[0]
    centres = low + size * (np.moveaxis(np.indices(calls.shape), 0, -1) + 0.5)
    hull = shapely.convex_hull(shapely.multipoints(demand.xy))
    inside = shapely.contains_xy(hull, centres[..., 0], centres[..., 1]) | (calls > 0)

    deviation = np.sqrt(demand.share @ (demand.xy - demand.share @ demand.xy) ** 2)
    sigma = widening * deviation * len(demand) ** (-1 / 6) / size
    smooth, cover = (
        scipy.ndimage.gaussian_filter(z, sigma, mode="constant") for z in (calls, inside * 1.0)
    )
    return centres[inside], size, smooth[inside] / cover[inside]
