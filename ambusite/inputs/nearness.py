"""Checking that a study's files describe one place."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from sim.arrays import Bools, Floats
from sim.errors import InputError
from sim.geo.projection import Projection

FAR_FROM_CALLS_KM = 30.0


@dataclass(frozen=True)
class Nearness:
    """Checks places against others at `xy`, each of which is a `noun` from some `source`."""

    projection: Projection
    xy: Floats
    source: str
    noun: str = "call"

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(np.nan_to_num(self.xy))

    def km(self, degrees: Floats) -> Floats:
        """How far each (lat, lon) row is from the nearest of the others."""
        xy = np.nan_to_num(self.projection.to_km(degrees), nan=2e4)
        return np.asarray(self._tree.query(xy)[0])

    def slips(self, degrees: Floats, limit_km: float) -> tuple[Bools, Bools]:
        """Which rows would be near with their axes swapped, and with the longitude's sign."""
        swapped, flipped = degrees[:, ::-1], degrees * (1, -1)
        return self.km(swapped) <= limit_km, self.km(flipped) <= limit_km

    def require(
        self,
        path: Path,
        names: tuple[str, ...],
        degrees: Floats,
        limit_km: float = FAR_FROM_CALLS_KM,
    ) -> None:
        """Refuse a place far from all the others, which is nearly always a slip in coordinates."""
        km = self.km(degrees)
        if km.max(initial=0) <= limit_km:
            return
        row = int(np.argmax(km > limit_km))
        lat, lon = degrees[row]
        swapped, flipped = self.slips(degrees[[row]], limit_km)
        where = f"in {path.name} or in {self.source}" if (km > limit_km).all() else "in that row"
        remedy = "Check the coordinates"
        if swapped[0]:
            remedy = "Latitude and longitude look swapped"
        elif flipped[0]:
            remedy = "The longitude's sign looks wrong"
        raise InputError(
            f'{path}: "{names[row]}" at lat {lat:g}, lon {lon:g} is {km[row]:,.0f} km from the '
            f"nearest {self.noun}, which is too far: the limit is {limit_km:g} km. "
            f"{remedy} {where}."
        )
