"""The names of the roads near a place."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sim.geo.network import Network
from sim.geo.segments import Segments

_NEAR_KM = 0.4


@dataclass(frozen=True)
class Streets:
    """Looks up the named roads of a network."""

    network: Network

    @cached_property
    def _named(self) -> Segments:
        net = self.network
        return Segments(net.ends, ((net.traits.name != "") & net.frontage)[net.link])

    def near(self, xy: tuple[float, float]) -> tuple[str, ...]:
        """The two nearest names within 400 m; of roads that are as near, the faster first."""
        traits, link = self.network.traits, self.network.link
        segments, km = self._named.within(xy, _NEAR_KM)
        order = np.lexsort((-traits.speed_kmh[link[segments]], km.round(2)))
        return tuple(dict.fromkeys(traits.name[link[segments[order]]]))[:2]
