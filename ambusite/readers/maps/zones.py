"""The zones, such as postal codes, by which a log gives its places."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from ambusite.readers.files.archives import unpacked
from ambusite.readers.files.cells import ReadOptions, as_text
from ambusite.readers.headings import says
from ambusite.readers.maps.layers import Shapes, is_map, layer_among
from ambusite.readers.matching import common_values, id_keys
from ambusite.readers.place_columns import places_of
from ambusite.readers.places import read_places
from ambusite.readers.tables import Table, Text, read_table
from ambusite.study.base import AreaSource
from sim.arrays import Floats, Ints
from sim.errors import InputError

_ROW_NUMBERS = r"^(object ?id|[fgo]id|ogc fid|id|index)\b"


@dataclass(frozen=True)
class ZoneFile:
    """A polygon or a point in degrees for each row of `fields`."""

    shapes: Shapes
    fields: Table

    def rows_of(self, codes: Text, field: str) -> Ints:
        """The first row that has each code in this field, or -1. ZIP+4 falls back on its ZIP."""
        keys = id_keys(self.fields.text(field)).reset_index(drop=True)
        keys = keys[(keys != "") & ~keys.duplicated() & ~shapely.is_missing(self.shapes)]
        code, values = pd.factorize(codes)
        whole = pd.Series(values, dtype=codes.dtype)
        short = whole.str.replace(r"^(\d{5})-?\d{4}$", r"\1", regex=True)
        exact, near = (pd.Index(keys).get_indexer(pd.Index(id_keys(v))) for v in (whole, short))
        return np.asarray(np.r_[keys.index, -1][np.where(exact < 0, near, exact)][code])

    def centres_of(self, codes: Text) -> Floats:
        """The (lat, lon) of each code's zone, or NaN."""
        field = self.best_field(codes)[0]
        row = self.rows_of(codes, field) if field else np.full(len(codes), -1)
        return np.vstack([_centres(self.shapes), [np.nan, np.nan]])[row]

    def best_field(self, codes: Text) -> tuple[str, float]:
        """The field that holds the most of these codes, and the share that it holds."""
        codes = codes[codes != ""].iloc[:: 1 + len(codes) // 20_000]
        fields = [name for name in dict.fromkeys(self.fields.cells.columns) if name]
        shares = {name: (self.rows_of(codes, name) >= 0).sum() for name in fields}
        # A layer's own row numbers hold any small code too, so they lose a tie.
        best = max(
            fields, key=lambda name: (shares[name], not says(name, _ROW_NUMBERS)), default=""
        )
        return best, shares.get(best, 0) / max(len(codes), 1)


@dataclass(frozen=True)
class CallZones:
    """The `shapes` of all the zones, their `centres` as (lat, lon), and each call's zone or -1."""

    shapes: Shapes
    centres: Floats
    of_call: Ints


def read_zone_file(source: AreaSource) -> ZoneFile:
    """Read polygons or points from a map layer, or points from a table."""
    with unpacked(source.file) as members:
        if any(map(is_map, members)):
            layer = layer_among(source.file, members, "Polygon", source, "zone|zip|post|grid")
            fields = Table(source.file, as_text(layer.fields), tuple(layer.fields.columns))
            if not shapely.is_missing(layer.shapes).all():
                layer.shapes[shapely.is_empty(layer.shapes)] = None
                return ZoneFile(layer.shapes, fields)
    table = read_table(source.file, ReadOptions(crs=source.crs, layer=source.layer))
    headings = [heading for heading in dict.fromkeys(table.header) if heading]
    for heading in headings:
        if not source.crs and table.text(heading).str.match(r"(MULTI)?POLYGON").mean() > 0.5:
            shapes = shapely.from_wkt(table.text(heading).to_numpy(object), on_invalid="ignore")
            return ZoneFile(shapes, table)
    degrees = read_places(table, places_of(table), source.crs)
    points = shapely.points(degrees[:, ::-1])
    points[np.isnan(degrees[:, 0])] = None
    return ZoneFile(points, table)


def _centres(shapes: Shapes) -> Floats:
    centres = shapely.centroid(shapes)
    return np.column_stack([shapely.get_y(centres), shapely.get_x(centres)])


def read_zones(source: AreaSource, codes: Text, column: str) -> CallZones:
    """Find each call's zone by its code."""
    file = read_zone_file(source)
    field = source.name or file.best_field(codes)[0]
    row = file.rows_of(codes, field) if field else np.full(len(codes), -1)
    if (row >= 0).sum() <= (codes != "").sum() / 2:
        seen = f'"{field}" has {common_values(file.fields.text(field))}' if field else "it has none"
        raise InputError(
            f'Most zones in the log\'s column "{column}" are not in {source.file}. The log has '
            f"{common_values(codes)}; of the file's fields, {seen}. Name the field as [zones] name."
        )
    shapes, first = file.shapes.copy(), file.rows_of(file.fields.text(field), field)
    for zone in np.unique(first[(first != np.arange(len(first))) & np.isin(first, row[row >= 0])]):
        parts = shapes[first == zone]  # One zone in several rows.
        shapes[first == zone] = None
        shapes[zone] = shapely.union_all(shapely.make_valid(parts))
    return CallZones(shapes, _centres(shapes), row)
