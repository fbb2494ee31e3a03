"""Map layers in any format that GDAL reads: shapefile, GeoPackage, GeoJSON, ArcGIS JSON."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import pyogrio.errors
import pyogrio.raw
import pyproj
import shapely
from numpy.typing import NDArray

from sim.arrays import Floats
from sim.errors import InputError

Shapes = NDArray[Any]

pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Layer:
    """Features with their coordinates as (lon, lat) degrees."""

    shapes: Shapes
    fields: pd.DataFrame


def require_file(path: Path) -> None:
    """Refuse a path that cannot be read as a file, saying why."""
    if not path.exists():
        raise InputError(f"The file {path} does not exist. Paths are relative to the study file.")


def to_degrees(xy: Floats, crs: str) -> Floats:
    """Projected (x, y) rows to (lon, lat) rows."""
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f'The coordinate system "{crs[:60]}" is not known. Give a code such as "EPSG:26915".'
        ) from None
    return np.column_stack(transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))


def read_layer(path: Path, kind: str, layer: str | None = None, crs: str | None = None) -> Layer:
    """Read the named layer, or else the only one whose geometry is of this kind."""
    require_file(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            layers = pyogrio.list_layers(path)
            fitting = [name for name, geometry in layers if kind in str(geometry)]
            if not layer and len(fitting) > 1:
                raise InputError(
                    f"{path} has several {kind} layers: {', '.join(fitting)}. "
                    "Name one with `layer`, or save it to a file of its own."
                )
            meta, _, geometry, columns = pyogrio.raw.read(
                path, layer or next(iter(fitting), 0), force_2d=True, datetime_as_string=True
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"{path} cannot be read as a map layer: {error}") from None
    fields = pd.DataFrame(dict(zip(meta["fields"], columns, strict=True)))
    if geometry is None:
        return Layer(np.full(len(fields), None), fields)
    shapes = shapely.from_wkb(geometry, on_invalid="ignore")
    if source := crs or meta["crs"]:
        shapes = shapely.transform(shapes, lambda xy: to_degrees(xy, source))
    xy = shapely.get_coordinates(shapes)
    if len(xy) and np.mean((np.abs(xy) <= (180, 90)).all(axis=1)) < 0.5:
        raise InputError(
            f"{path} has coordinates that are not degrees, and does not say what they are. "
            "Keep its .prj file beside it, or set `crs` in its table of the study file."
        )
    return Layer(shapes, fields.reindex(range(len(shapes))))
