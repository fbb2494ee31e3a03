"""Travel times from the user's own table of origins and destinations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ambusite.readers.files.cells import ReadOptions
from ambusite.readers.places import read_places
from ambusite.readers.tables import read_table
from ambusite.study.settings import Travel
from sim.arrays import Floats
from sim.errors import InputError
from sim.geo.projection import Projection
from sim.geo.routing import Routes, StraightRouter, with_legs

_HEADINGS = ("from_lat", "from_lon", "to_lat", "to_lon", "minutes", "seconds", "km", "metres")
_MOST_CELLS = 50_000_000


@dataclass(frozen=True)
class MatrixRouter:
    """A place stands for the table's nearest origin or destination, reached by an off-road leg."""

    origins: Floats
    destinations: Floats
    table: Routes
    off_road_kmh: float

    @property
    def pairs_without_route(self) -> int:
        return int(np.isnan(self.table.minutes).sum())

    def off_road_km(self, xy: Floats, origins: bool = False) -> Floats:
        return np.asarray(KDTree(self.origins if origins else self.destinations).query(xy)[0])

    def towards(self, targets: Floats) -> Callable[[Floats], Routes]:
        last_leg, columns = KDTree(self.destinations).query(targets)

        def routes(origins: Floats) -> Routes:
            first_leg, rows = KDTree(self.origins).query(origins)
            found = Routes(*(part[np.ix_(rows, columns)] for part in self.table))
            return with_legs(
                found, first_leg[:, None] + last_leg, cdist(origins, targets), self.off_road_kmh
            )

        return routes


def read_matrix(travel: Travel, projection: Projection) -> MatrixRouter:
    """Read the user's own table of travel times as a router."""
    assert travel.matrix
    table = read_table(travel.matrix, ReadOptions(_HEADINGS, only_wanted=True))
    ends = []
    for end in ("from", "to"):
        degrees = read_places(table, {"lat": f"{end}_lat", "lon": f"{end}_lon"})
        if np.isnan(degrees).any():
            table.refuse(
                f"{end}_lat", np.isnan(degrees[:, 0]), "which with its longitude is no place"
            )
        distinct, number = np.unique(degrees[:, 0] + 1j * degrees[:, 1], return_inverse=True)
        ends.append((projection.to_km(np.column_stack([distinct.real, distinct.imag])), number))
    (origins, row), (destinations, column) = ends
    if len(origins) * len(destinations) > min(_MOST_CELLS, 2 * len(table)):
        raise InputError(
            f"{travel.matrix} has {len(table):,} rows for {len(origins):,} origins and "
            f"{len(destinations):,} destinations. It needs a row for every pair."
        )

    def values(name: str, other: str, factor: float) -> Floats:
        heading = other if table.find(other) and not table.find(name) else name
        numbers = table.numbers(heading) * (factor if heading == other else 1)
        if (bad := ~(numbers >= 0) & (table.text(heading) != "").to_numpy(bool)).any():
            table.refuse(
                heading, bad, "which is not a number of zero or more. Leave it empty for no route"
            )
        matrix = np.full((len(origins), len(destinations)), np.nan, np.float32)
        matrix[row, column] = numbers
        return matrix

    km = StraightRouter().towards(destinations)(origins).km
    if table.find("km", "metres"):
        given = values("km", "metres", 0.001)
        km = np.where(np.isnan(given), km, given)
    return MatrixRouter(
        origins, destinations, Routes(values("minutes", "seconds", 1 / 60), km), travel.off_road_kmh
    )
