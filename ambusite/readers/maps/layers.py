"""Map layers in any format that GDAL reads: shapefile, GeoPackage, geodatabase, KML, GeoJSON."""

import contextlib
import json
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.dataset
import pyogrio
import pyogrio.errors
import pyogrio.raw
import shapely
from numpy.typing import NDArray

from ambusite.readers.files.archives import Member, unpacked
from ambusite.readers.files.formats import arrow_text
from ambusite.readers.files.json_rows import is_layer, require_whole_reply
from ambusite.readers.files.kinds import LAYER_SUFFIXES, Kind
from ambusite.readers.headings import name_key
from ambusite.readers.maps.systems import to_degrees
from sim.errors import InputError

Shapes = NDArray[Any]

_POINTERS = re.compile(
    rb"(?i)<OGR(VRT|WFS)DataSource|WFS_Capabilities|gdal_streamed_alg|VirtualOGR|\bopen table\b"
)
_ERRORS = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError)


class LayerSource(Protocol):
    """A table of the study file that names a layer."""

    @property
    def layer(self) -> str | None: ...
    @property
    def crs(self) -> str | None: ...


@dataclass(frozen=True)
class Layer:
    """Features with their coordinates as (lon, lat) degrees."""

    shapes: Shapes
    fields: pd.DataFrame


class _Entry(NamedTuple):
    member: Member
    path: Path
    name: str
    geometry: str


def is_map(member: Member) -> bool:
    """Whether a file is a map layer of a kind that is known by its content."""
    return is_layer(member) if member.kind is Kind.JSON else member.kind in LAYER_SUFFIXES


def read_layer(path: Path, shape: str, source: LayerSource, about: str = "") -> Layer:
    """Read a file's layer of points, lines or polygons; see `layer_among`."""
    with unpacked(path) as members:
        return layer_among(path, members, shape, source, about)


def layer_among(
    path: Path, members: Sequence[Member], shape: str, source: LayerSource, about: str = ""
) -> Layer:
    """Read the layer that the study names, or else the only one whose geometry has this `shape`.

    Among several, one whose name matches the pattern `about` is meant. The folders of a KML file
    are all read. An empty `shape` stands for lines and polygons alike.
    """
    if all(member.kind is Kind.PARQUET for member in members):
        return _geoparquet(members[0], source.crs)
    # Some of GDAL's formats only point at other files or servers. None in an archive is followed.
    others = [m for m in members if m.name == path or m.name.suffix.lower() in (".tab", ".mif")]
    known = [member for member in members if is_map(member)]
    others, known = (
        [m for m in of if m.name == path or not _points_on(m)] for of in (others, known)
    )
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        entries = [entry for member in known or others for entry in _entries(member, stack)]
        if not entries:
            raise InputError(
                f"{path} cannot be read as a map layer. It is {members[0].kind.value}."
            )
        chosen = _chosen(path, entries, shape, source.layer, about)
        layers = [_read(entry, source.crs, getattr(source, "encoding", None)) for entry in chosen]
    shapes = np.concatenate([layer.shapes for layer in layers])
    fields = pd.concat([layer.fields for layer in layers], ignore_index=True)
    if chosen[0].member.kind is Kind.KML:  # It mixes shapes, and has many fields that nobody fills.
        dimensions = {"Point": [0], "Line": [1], "Polygon": [2], "": [1, 2]}[shape]
        wanted = np.isin(shapely.get_dimensions(shapes), dimensions)
        if wanted.any():
            shapes, fields = shapes[wanted], fields[wanted].reset_index(drop=True)
        styles = ["tessellate", "extrude", "visibility", "id"]
        fields = fields.drop(columns=styles, errors="ignore").dropna(axis=1, how="all")
    return Layer(shapes, fields)


def _points_on(member: Member) -> bool:
    """Whether a file would send GDAL to other files or servers, whatever it is named."""
    if member.path.is_dir():
        return False
    with member.path.open("rb") as file:
        return bool(_POINTERS.search(file.read(1 << 20)))


def _entries(member: Member, stack: contextlib.ExitStack) -> Iterator[_Entry]:
    path, suffix = member.path, LAYER_SUFFIXES.get(member.kind)
    if member.kind is Kind.JSON:
        require_whole_reply(member)
    if suffix and path.suffix.lower() not in (suffix, ".geojson", ".geojsonl", ".sqlite"):
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"layer{suffix}"
        (shutil.copytree if member.path.is_dir() else shutil.copy)(member.path, path)
    if member.kind is Kind.SHAPEFILE and not any(path.parent.glob("*.[sS][hH][xX]")):
        raise InputError(f"{member.name} is a shapefile without its .shx and .dbf files beside it.")
    try:
        for name, geometry in pyogrio.list_layers(path):
            yield _Entry(member, path, name, str(geometry))
    except _ERRORS as error:
        if suffix:
            reason = str(error).replace(str(path), member.name.name)
            raise InputError(f"{member.name} cannot be read as a map layer: {reason}") from None


def _chosen(
    path: Path, entries: list[_Entry], shape: str, layer: str | None, about: str
) -> list[_Entry]:
    if layer:
        key = name_key(layer)
        named = [e for e in entries if key in (name_key(e.name), name_key(e.member.name.name))]
        if not named:
            names = ", ".join(entry.name for entry in entries)
            raise InputError(f'{path} has no layer "{layer}". Its layers are: {names}.')
        entries = named
    fitting = [entry for entry in entries if shape in entry.geometry or "Unknown" in entry.geometry]
    fitting = fitting or entries
    if all(entry.member.kind is Kind.KML for entry in fitting):
        return fitting
    meant = [entry for entry in fitting if about and re.search(about, entry.name.lower())]
    if len(fitting) > 1 and len(meant) != 1:
        raise InputError(
            f"{path} has several layers: {', '.join(entry.name for entry in fitting)}. Name one "
            "with `layer` in its table of the study file."
        )
    return meant or fitting


def _geoparquet(member: Member, crs: str | None) -> Layer:
    """The builds of GDAL that come with pyogrio do not read it."""
    try:
        table = pyarrow.dataset.dataset(member.path, format="parquet").to_table()
        geo = json.loads((table.schema.metadata or {}).get(b"geo", "{}"))
        name = geo.get("primary_column", "geometry")
        stated = geo.get("columns", {}).get(name, {}).get("crs")
        shapes = shapely.from_wkb(table[name].to_numpy(), on_invalid="ignore")
        used = [other for other in table.column_names if other not in (name, "bbox", "sources")]
        fields = pd.DataFrame({other: arrow_text(table[other]) for other in used})
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            f"{member.name} cannot be read as a map layer. It is Parquet, with no column of shapes "
            "in WKB, or is damaged."
        ) from None
    stated = json.dumps(stated) if isinstance(stated, dict) else stated
    return _in_degrees(member.name, Layer(shapes, fields), crs or stated)


def _read(entry: _Entry, crs: str | None, encoding: str | None) -> Layer:
    name, coded = entry.member.name, entry.member.kind in (Kind.SHAPEFILE, Kind.DBASE)
    try:
        meta, _, geometry, columns = pyogrio.raw.read(
            entry.path,
            entry.name,
            encoding if coded else None,
            force_2d=True,
            datetime_as_string=True,
        )
    except (*_ERRORS, ValueError, LookupError) as error:
        raise InputError(f"{name} cannot be read as a map layer: {error}") from None
    fields = pd.DataFrame(dict(zip(meta["fields"], columns, strict=True)))
    if geometry is None:
        return Layer(np.full(len(fields), None), fields)
    shapes = shapely.from_wkb(geometry, on_invalid="ignore")
    return _in_degrees(name, Layer(shapes, fields), crs or meta["crs"])


def _in_degrees(name: Path, layer: Layer, crs: str | None) -> Layer:
    shapes, fields, xy = layer.shapes, layer.fields, shapely.get_coordinates(layer.shapes)
    if crs:
        xy = to_degrees(xy, crs)
        shapely.set_coordinates(shapes, xy)  # In place, since a region has a million of them.
    if len(xy) and np.mean((np.abs(xy) <= (180, 90)).all(axis=1)) < 0.5:
        raise InputError(
            f"{name} has coordinates that are not degrees, and does not say what they are. "
            "Keep its .prj file beside it, or set `crs` in its table of the study file."
        )
    return Layer(shapes, fields.reindex(range(len(shapes))))
