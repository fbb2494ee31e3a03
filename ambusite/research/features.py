"""Features of a plan that the user works out."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sim.arrays import Floats, Ints
from sim.errors import InputError
from sim.plans.placement import Placements
from sim.plans.plan import Today
from sim.system import System

_PLACES = 500


@dataclass(frozen=True, repr=False)
class Layout:
    """A plan's open stations, as a function of features is given them.

    `drives[station, place]` are the typical minutes to some 500 places, each of which has its share
    of the calls in `demand`. Each station has its `units`, and the number by which a policy knows
    it in `numbers`.
    """

    drives: Floats
    demand: Floats
    units: Ints
    numbers: Ints
    _xy: Floats
    _today: Today

    @property
    def stations(self) -> pd.DataFrame:
        """A data frame of name, lat, lon and units. It is far slower to make than the rest."""
        names = np.array(self._today.names(self.numbers.max() + 1))[self.numbers]
        lat, lon = self._today.projection.to_degrees(self._xy).T
        return pd.DataFrame({"name": names, "lat": lat, "lon": lon, "units": self.units})


UserFeatures = Callable[[Layout], ArrayLike | Mapping[str, float]]
"""Gives a plan's features: a number, a sequence of them, or a dictionary of them by name."""


@dataclass(frozen=True)
class LayoutFeatures:
    """A user's function, on the sites of one system. Its `names` are known once it has run."""

    function: UserFeatures
    today: Today
    system: System
    names: list[str] = field(default_factory=list)

    def for_sites(self, system: System) -> LayoutFeatures:
        return replace(self, system=system)

    def of_plans(self, plans: Placements) -> Floats:
        coarse, share, rows = self._coarse, self._coarse.demand.share, []
        for sites, units in zip(plans.sites, plans.units, strict=True):
            staffed = np.flatnonzero(units)
            drives, xy = coarse.travel[sites[staffed]], coarse.sites[sites[staffed]]
            layout = Layout(drives, share.copy(), units[staffed], staffed, xy, self.today)
            rows.append(self._numbers(self.function(layout)))
        return np.array(rows, np.float32).reshape(len(plans), len(self.names))

    @cached_property
    def _coarse(self) -> System:
        return self.system.coarse(_PLACES)

    def _numbers(self, given: ArrayLike | Mapping[str, float]) -> Floats:
        named = dict(given) if isinstance(given, Mapping | pd.Series) else None
        try:
            values = np.array([*named.values()] if named else given, float).ravel()
        except (TypeError, ValueError):
            values = np.array([np.nan])
        names = [*map(str, named or (f"own_{n}" for n in range(len(values))))]
        self.names[:] = self.names or names
        if names != self.names or not np.isfinite(values).all():
            raise InputError(
                f"Features must be the same finite numbers for every plan, and one gave {given!r}."
            )
        return values
