"""Tables that are not delimited text: workbooks, Parquet and point layers."""

import json
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import python_calamine
import shapely

from ambusite.readers.maps.layers import Shapes, read_layer
from ambusite.readers.text import HEADER_WITHIN, find_header, name_key, used_columns
from sim.errors import InputError

TEXT = pd.StringDtype("pyarrow")


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Typed cells as the text that a CSV would hold, so that one parser serves every format."""

    def column(values: "pd.Series[str]") -> "pd.Series[str]":
        text = values.astype(TEXT)
        return text.str.replace(r"^(-?\d+)\.0$", r"\1", regex=True).fillna("")

    columns = [column(frame.iloc[:, number]) for number in range(frame.shape[1])]
    return pd.concat(columns, axis=1) if columns else frame


def read_workbook(
    path: Path, wanted: Collection[str], only_wanted: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The sheet with the most wanted headings, joined by any others that have the same header."""
    try:
        book = python_calamine.CalamineWorkbook.from_path(path)
        sheets = [book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names]
    except python_calamine.CalamineError as error:
        raise InputError(f"{path} cannot be read as a workbook: {error}") from None
    openings = [[[str(cell) for cell in row] for row in rows[:HEADER_WITHIN]] for rows in sheets]
    found = [find_header(rows, wanted) for rows in openings]
    best = max(range(len(sheets)), key=lambda sheet: found[sheet][1])
    if not found[best][1]:
        raise InputError(f"{path} is empty.")
    header = openings[best][found[best][0]]
    used = used_columns(header, wanted, only_wanted)
    parts = [
        pd.DataFrame(rows[top + 1 :], None, range(len(header)), object)[used]
        for rows, opening, (top, merit) in zip(sheets, openings, found, strict=True)
        if merit and opening[top] == header
    ]
    cells = pd.concat(parts)
    cells.index = pd.RangeIndex(found[best][0] + 2, found[best][0] + 2 + len(cells))
    cells.columns = pd.Index([header[column] for column in used])
    return as_text(cells), header


def read_parquet(
    path: Path, wanted: Collection[str], only_wanted: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Read a Parquet file or folder as text, and give its header too."""
    try:
        data = pyarrow.dataset.dataset(path, format="parquet", partitioning="hive")
        header = data.schema.names
        table = data.to_table([header[n] for n in used_columns(header, wanted, only_wanted)])
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read as Parquet: {error}") from None

    def column(values: pa.ChunkedArray) -> "pd.Series[str]":
        if pa.types.is_binary(values.type) or pa.types.is_large_binary(values.type):
            shapes = shapely.from_wkb(values.to_numpy(), on_invalid="ignore")
            return pd.Series(shapely.to_wkt(shapes, -1), dtype=TEXT)
        if pa.types.is_floating(values.type) or pa.types.is_nested(values.type):
            return pd.Series(values.to_pandas()).astype(TEXT)
        return pd.Series(pd.arrays.ArrowStringArray(values.cast(pa.large_string())))

    cells = pd.DataFrame({name: column(table[name]) for name in table.column_names})
    return as_text(cells).set_axis(pd.RangeIndex(1, len(cells) + 1)), header


def read_points(path: Path, crs: str | None) -> tuple[pd.DataFrame, list[str]]:
    """A layer's fields, with `lat` and `lon` from its geometry in place of any fields so named."""
    if records := _plain_records(path):
        cells = as_text(pd.DataFrame(records, dtype=object))
    else:
        layer = read_layer(path, "Point", crs=crs)
        cells = as_text(_with_positions(layer.fields, layer.shapes))
    return cells.set_axis(pd.RangeIndex(1, len(cells) + 1)), list(cells.columns)


def _with_positions(fields: pd.DataFrame, shapes: Shapes) -> pd.DataFrame:
    if shapely.is_missing(shapes).all():
        return fields
    points = shapely.centroid(shapes)
    points = np.where(shapely.is_empty(points), np.full(len(points), None), points)
    fields = fields[[name for name in fields if name_key(name) not in ("lat", "lon")]]
    return fields.assign(lat=shapely.get_y(points), lon=shapely.get_x(points))


def _plain_records(path: Path) -> list[object]:
    """The rows of a JSON file that is simply a list of objects, as open-data portals give."""
    with path.open("rb") as file:
        if path.suffix.lower() != ".json" or not file.read(200).lstrip(
            b"\xef\xbb\xbf \t\r\n"
        ).startswith(b"["):
            return []
    try:
        return [row for row in json.loads(path.read_bytes()) if isinstance(row, dict)]
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
