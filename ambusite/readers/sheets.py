"""From a file of any kind to the one table in it that is meant."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from ambusite.phrases import count
from ambusite.readers.files.archives import Member, unpacked
from ambusite.readers.files.cells import TEXT, ReadOptions, Sheet
from ambusite.readers.files.formats import read_parquet, read_workbook
from ambusite.readers.files.json_rows import read_json_rows
from ambusite.readers.files.kinds import Kind
from ambusite.readers.files.nemsis import read_nemsis
from ambusite.readers.files.text import read_delimited
from ambusite.readers.headings import name_key
from ambusite.readers.maps.layers import Layer, is_map, layer_among
from sim.errors import InputError

_SHARED_HEADINGS = 0.85
_READERS: dict[Kind, Callable[[Member, ReadOptions], Iterator[Sheet]]] = {
    Kind.TEXT: read_delimited,
    Kind.JSON: read_json_rows,
    Kind.WORKBOOK: read_workbook,
    Kind.PARQUET: read_parquet,
}


def read_sheet(path: Path, request: ReadOptions) -> tuple[Sheet, list[str]]:
    """The table that is meant, and the names of the file's others, which were passed over.

    That is the one with the most wanted headings, or else the most cells, joined by any others
    that have nearly the same header.
    """
    with unpacked(path) as members:
        if any(map(is_map, members)):
            layer = layer_among(path, members, "Point", request, request.about)
            return Sheet.of(path.name, _with_positions(layer)), []
        sheets, unread = _sheets(path, members, request)
    keys = {name_key(name) for name in request.wanted}

    def merit(sheet: Sheet) -> tuple[int, int]:
        return len(keys & set(map(name_key, sheet.header))), len(sheet.cells) * len(sheet.header)

    best = max(sheets, key=merit)
    alike = [sheet for sheet in sheets if _alike(sheet, best)]
    others = [
        f"{sheet.name} ({count(len(sheet.cells), 'row')})"
        for sheet in sheets
        if len(sheet.cells) and not _alike(sheet, best)
    ]
    if len(alike) > 1:
        cells = pd.concat([_in_order_of(best, sheet) for sheet in alike])
        first = int(alike[0].cells.index[0]) if len(alike[0].cells) else 2
        best = best._replace(cells=cells.set_axis(pd.RangeIndex(first, first + len(cells))))
    return best, [*others, *unread]


def _sheets(
    path: Path, members: list[Member], request: ReadOptions
) -> tuple[list[Sheet], list[str]]:
    """The tables that can be read, and the names of files that are none."""
    key = name_key(request.layer or "")
    if named := [m for m in members if key in (name_key(m.name.name), name_key(m.name.stem))]:
        members, request = named, replace(request, layer=None)
    reports = [member for member in members if member.kind is Kind.NEMSIS]
    sheets = [read_nemsis(reports, request)] if reports else []
    errors: dict[str, InputError] = {}
    for member in (member for member in members if member.kind is not Kind.NEMSIS):
        try:
            sheets += _READERS.get(member.kind, _refuse)(member, request)
        except InputError as error:
            # A damaged month must not pass for a page of notes.
            if member.kind in _READERS and member.name.suffix.lower() not in (".txt", ".md", ""):
                raise
            errors[member.name.name] = error
    if not sheets:
        raise next(iter(errors.values()), InputError(f"{path} is empty."))
    if request.layer:
        names = ", ".join(sheet.name for sheet in sheets)
        if not (sheets := [sheet for sheet in sheets if name_key(sheet.name) == key]):
            raise InputError(f'{path} has no sheet or file "{request.layer}". It has: {names}.')
    return sheets, list(errors)


def _refuse(member: Member, _: ReadOptions) -> Iterator[Sheet]:
    raise InputError(
        f"{member.name} is {member.kind.value}. It cannot be read as a table; save or export the "
        "data as CSV, Excel, Parquet, JSON or a map layer."
    )


def _alike(one: Sheet, other: Sheet) -> bool:
    """Whether two tables are parts of one. A column or two may have been added over the years."""
    own, theirs = (set(map(name_key, sheet.header)) for sheet in (one, other))
    return len(own & theirs) > _SHARED_HEADINGS * len(own | theirs)


def _in_order_of(model: Sheet, sheet: Sheet) -> pd.DataFrame:
    """A sheet's cells under another's headings, which may come in another order."""

    def keyed(cells: pd.DataFrame) -> pd.DataFrame:
        keys = list(map(name_key, cells.columns))
        return cells.set_axis(
            [f"{key}/{keys[:n].count(key)}" for n, key in enumerate(keys)], axis=1
        )

    cells = keyed(sheet.cells).reindex(columns=keyed(model.cells).columns, fill_value="")
    return cells.astype(TEXT).set_axis(model.cells.columns, axis=1)


def _with_positions(layer: Layer) -> pd.DataFrame:
    """A layer's fields, with `lat` and `lon` from its geometry in place of any fields so named."""
    if shapely.is_missing(layer.shapes).all():
        return layer.fields
    points = shapely.centroid(layer.shapes)
    points = np.where(shapely.is_empty(points), np.full(len(points), None), points)
    fields = layer.fields[[name for name in layer.fields if name_key(name) not in ("lat", "lon")]]
    return fields.assign(lat=shapely.get_y(points), lon=shapely.get_x(points))
