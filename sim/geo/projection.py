"""Between degrees and the study's flat map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj

from sim.arrays import Floats


@dataclass(frozen=True)
class Projection:
    """Kilometres east and north of a centre (azimuthal equidistant, WGS 84)."""

    lat: float
    lon: float

    @classmethod
    def around(cls, degrees: Floats) -> "Projection":
        """Centred among (lat, lon) rows, near an actual longitude so the date line does no harm.

        It is rounded, so that maps drawn around it give away no call's coordinates.
        """
        lat, lon = np.quantile(degrees, 0.5, axis=0, method="lower").round(1)
        return cls(float(lat), float(lon))

    @cached_property
    def _map(self) -> pyproj.Proj:
        return pyproj.Proj(proj="aeqd", lat_0=self.lat, lon_0=self.lon, ellps="WGS84", units="km")

    def to_km(self, degrees: Floats) -> Floats:
        """(lat, lon) rows to (x, y) rows. Unknown places stay NaN."""
        xy = np.column_stack(self._map(degrees[:, 1], degrees[:, 0]))
        return np.where(np.isfinite(xy), xy, np.nan)

    def to_degrees(self, xy: Floats) -> Floats:
        lon, lat = self._map(xy[:, 0], xy[:, 1], inverse=True)
        return np.column_stack([lat, lon])
