"""Areas: the city, districts, places that stations must stay out of, and closures of roads."""

from dataclasses import dataclass

import numpy as np
import shapely

from ambusite.readers.files.cells import as_text
from ambusite.readers.headings import name_key, named
from ambusite.readers.maps.layers import Shapes, read_layer
from ambusite.study.base import AreaSource, ShapeSource
from sim.arrays import Floats, Ints
from sim.errors import InputError


@dataclass(frozen=True)
class Areas:
    """Polygons in degrees, each with the number of its name; several may share one."""

    names: tuple[str, ...]
    shapes: Shapes
    number: Ints

    def locate(self, degrees: Floats) -> Ints:
        """The number of the area around each (lat, lon) row, or -1."""
        found = np.full(len(degrees), -1)
        for shape, number in zip(self.shapes[::-1], self.number[::-1], strict=True):
            found[shapely.intersects_xy(shape, degrees[:, 1], degrees[:, 0])] = number
        return found


def read_areas(source: AreaSource) -> Areas:
    """Read named polygons from a map layer."""
    layer = read_layer(source.file, "Polygon", source)
    polygons = shapely.get_dimensions(layer.shapes) == 2
    if not polygons.any():
        raise InputError(f"{source.file} has no polygons.")
    fields = {name_key(name): name for name in layer.fields}
    field = fields.get(name_key(source.name or "name"))
    if not (field or source.name):
        field = next(
            named(map(str, layer.fields), r"name|label", r"district|zone|area$|ward"), None
        )
    if source.name and not field:
        raise InputError(
            f'{source.file} has no field "{source.name}". Its fields are: '
            f"{', '.join(map(str, layer.fields))}."
        )
    labels = as_text(layer.fields[[field]])[field].tolist() if field else [""] * len(polygons)
    labels = [labels[row] or f"Unnamed area (entry {row + 1})" for row in np.flatnonzero(polygons)]
    names = tuple(dict.fromkeys(labels))
    shapes = shapely.make_valid(layer.shapes[polygons])
    shapely.prepare(shapes)
    return Areas(names, shapes, np.array([names.index(label) for label in labels]))


def read_closures(source: ShapeSource) -> Shapes:
    """Read the lines and polygons that close roads."""
    shapes = read_layer(source.file, "", source).shapes
    if not len(shapes) or (shapely.get_dimensions(shapes) < 1).any():
        raise InputError(
            f"{source.file} must hold only lines and polygons, to close the roads that cross them."
        )
    return shapes
