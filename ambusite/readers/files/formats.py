"""Tables in binary files: workbooks and Parquet."""

import json
from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import python_calamine
import shapely

from ambusite.readers.files.archives import Member
from ambusite.readers.files.cells import (
    HEADER_WITHIN,
    TEXT,
    ReadOptions,
    Sheet,
    as_text,
    find_header,
)
from sim.errors import InputError


def read_workbook(member: Member, request: ReadOptions) -> Iterator[Sheet]:
    """Each sheet that has anything in it."""
    try:
        with member.path.open("rb") as file:
            book = python_calamine.CalamineWorkbook.from_filelike(file)
        sheets = {name: book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names}
    except python_calamine.CalamineError as error:
        raise InputError(f"{member.name} cannot be read as a workbook: {error}") from None
    for name, rows in sheets.items():
        opening = [[str(cell) for cell in row] for row in rows[:HEADER_WITHIN]]
        top, merit = find_header(opening, request.wanted)
        if merit:
            header, numbers = opening[top], pd.RangeIndex(top + 2, len(rows) + 1)
            used = request.columns(header)
            cells = pd.DataFrame(rows[top + 1 :], numbers, range(len(header)), object)[used]
            yield Sheet(name, as_text(cells.set_axis([header[n] for n in used], axis=1)), header)


def read_parquet(member: Member, request: ReadOptions) -> Iterator[Sheet]:
    """A Parquet file or folder."""
    try:
        data = pyarrow.dataset.dataset(member.path, format="parquet", partitioning="hive")
        header = data.schema.names
        table = data.to_table([header[n] for n in request.columns(header)])
        cells = pd.DataFrame({name: arrow_text(table[name]) for name in table.column_names})
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{member.name} cannot be read as Parquet: {error}") from None
    yield Sheet.of(member.name.name, cells)._replace(header=header)


def arrow_text(values: pa.ChunkedArray) -> "pd.Series[str]":
    """A column as text, with shapes as WKT and nested values as JSON."""
    if pa.types.is_binary(values.type) or pa.types.is_large_binary(values.type):
        shapes = shapely.from_wkb(values.to_numpy(), on_invalid="ignore")
        return pd.Series(shapely.to_wkt(shapes, -1), dtype=TEXT)
    if pa.types.is_nested(values.type):
        cells = (None if x is None else json.dumps(x, default=str) for x in values.to_pylist())
        return pd.Series([*cells], dtype=TEXT)
    if pa.types.is_floating(values.type):
        return pd.Series(values.to_pandas()).astype(TEXT)
    if pa.types.is_duration(values.type):
        return pd.Series(values.to_pandas()).dt.total_seconds().astype(TEXT) + " s"
    return pd.Series(pd.arrays.ArrowStringArray(values.cast(pa.large_string())))
