"""The names of the roads near a place."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from sim.geo.network import Network

_NEAR_KM = 0.4


@dataclass(frozen=True)
class Streets:
    """Looks up the named roads of a network."""

    network: Network

    @cached_property
    def _tree(self) -> shapely.STRtree:
        net = self.network
        named = (net.traits.name != "") & net.frontage
        return shapely.STRtree(np.where(named[net.link], shapely.linestrings(net.ends), None))

    def near(self, xy: tuple[float, float]) -> tuple[str, ...]:
        """The two nearest names within 400 m; of roads that are as near, the faster first."""
        point, traits = shapely.Point(xy), self.network.traits
        segments = self._tree.query(point, "dwithin", _NEAR_KM)
        km, link = shapely.distance(self._tree.geometries[segments], point), self.network.link
        order = np.lexsort((-traits.speed_kmh[link[segments]], km.round(2)))
        return tuple(dict.fromkeys(traits.name[link[segments[order]]]))[:2]
