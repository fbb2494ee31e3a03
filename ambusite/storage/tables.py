"""Workbooks and GeoPackages, in which text is only ever text."""

import errno
import io
import math
import re
import tempfile
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyogrio.raw
import shapely
import xlsxwriter
from pyogrio.errors import DataLayerError, DataSourceError

from ambusite.storage.files import Writer

Rows = Sequence[Mapping[str, object]]

_WIDEST = 100


class Features(NamedTuple):
    """A layer's rows, and a shape in (lon, lat) degrees for each."""

    rows: Rows
    shapes: Sequence[shapely.Geometry]


def workbook_writer(tables: Mapping[str, Rows]) -> Writer:
    """A sheet for each table. A name that looks like a formula or a link stays plain text."""

    def write(file: BinaryIO) -> None:
        with xlsxwriter.Workbook(data := io.BytesIO(), {"in_memory": True}) as book:
            book.set_properties({"created": datetime(2000, 1, 1)})  # So that reruns are identical.
            for name, rows in tables.items():
                _fill(book, book.add_worksheet(name), rows)
        file.write(data.getvalue())

    return write


def geopackage_writer(layers: Mapping[str, Features]) -> Writer:
    """A layer for each set of features that has any."""

    def write(file: BinaryIO) -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "map.gpkg"
            for name, (rows, shapes) in layers.items():
                if rows:
                    fields = _header(rows)
                    columns = [_typed([row.get(key) for row in rows]) for key in fields]
                    shape = {"geometry_type": shapes[0].geom_type, "crs": "EPSG:4326"}
                    wkb = shapely.to_wkb(shapes)
                    try:
                        pyogrio.raw.write(path, wkb, columns, fields, layer=name, **shape)
                    except (DataSourceError, DataLayerError) as error:
                        full = re.search("(?i)full|no space|i/o error", str(error))
                        raise OSError(errno.ENOSPC if full else errno.EIO, str(error)) from None
            file.write(path.read_bytes())

    return write


def _header(rows: Rows) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _fill(book: Any, sheet: Any, rows: Rows) -> None:
    header, bold = _header(rows), book.add_format({"bold": True, "bottom": 1})
    wrapped = book.add_format({"text_wrap": True, "valign": "top"})
    for column, key in enumerate(header):
        values = [row.get(key) for row in rows]
        decimals = book.add_format(
            {"num_format": "0.00000" if key[-3:] in ("lat", "lon") else "0.00"}
        )
        width = max(len(key) + 2, 9, *(len(value) for value in values if isinstance(value, str)))
        sheet.set_column(column, column, min(width, _WIDEST) + 2)
        sheet.write_string(0, column, key, bold)
        for number, value in enumerate(values, 1):
            if isinstance(value, str):
                sheet.write_string(number, column, value, wrapped if width > _WIDEST else None)
            elif isinstance(value, int | float) and math.isfinite(value):
                sheet.write_number(
                    number, column, value, decimals if isinstance(value, float) else None
                )
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(rows), len(header) - 1)


def _typed(values: list[object]) -> np.typing.NDArray[Any]:
    if any(isinstance(value, str) for value in values):
        return np.array(values, object)
    return np.array(values, np.int64 if all(isinstance(value, int) for value in values) else float)
