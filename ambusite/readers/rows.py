"""The rows of a call log, from one file or several, as arrays."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ambusite.readers.places import LAT, LOCATION, LON, read_places
from ambusite.readers.tables import Table, check_rows, read_table
from ambusite.readers.timeline import read_timeline
from ambusite.study.calls import EVENTS, CallsTable
from sim.arrays import Bools
from sim.errors import InputError

EMPTY = "empty, or a repeat of the header"
NOT_KEPT = "not selected by [calls] keep"


@dataclass(frozen=True)
class Rows:
    """The rows of a call log, with their times and places read.

    `frame` has the selected rows: their `file` and `row`, `lat`, `lon`, each event's minutes,
    `unreadable`, `offset`, and the text of each label. `unselected` has the others' file and row.
    """

    frame: pd.DataFrame
    unselected: pd.DataFrame
    empty: int
    files: tuple[Path, ...]
    code_pages: Mapping[Path, str]


def label(column: str) -> str:
    """Where `Rows.frame` keeps the text of one of the log's own columns."""
    return f"text:{column}"


def log_files(calls: CallsTable) -> tuple[Path, ...]:
    """The log's files, with any pattern expanded."""
    files: list[Path] = []
    for path in calls.file:
        is_pattern = not path.exists() and bool({"*", "?"} & set(path.name))
        files += (sorted(path.parent.glob(path.name)) if is_pattern else []) or [path]
    return tuple(dict.fromkeys(files))


def read_rows(calls: CallsTable, also: Iterable[str] = ()) -> Rows:
    """Read the rows of a call log.

    `also` names further columns whose text is wanted.
    """
    columns = calls.columns
    labels = [columns.incident, columns.unit, columns.priority, columns.vehicle, columns.hospital]
    texts = [name for name in (*labels, *also) if name]
    wanted = [*filter(None, columns.model_dump().values()), *calls.keep, *texts]
    if not (columns.lat or columns.x or columns.location):
        wanted += [*LAT, *LON, *LOCATION, "x", "y"]
    files = log_files(calls)
    tables: list[Table] = []
    for path in files:
        tables.append(read_table(path, wanted, True, calls.encoding, calls.crs))
        check_rows(path, sum(map(len, tables)))
        for name in filter(None, columns.model_dump().values()):
            tables[-1].raw(name)

    frames, unselected = [], []
    for number, table in enumerate(tables):
        kept = np.ones(len(table), bool)
        for name, values in calls.keep.items():
            kept &= matches(table.raw(name), values)
        unselected.append(pd.DataFrame({"file": number, "row": table.cells.index[~kept]}))
        if kept.any():
            frames.append(_frame(table.take(kept), calls, texts).assign(file=number))
    if not frames:
        seen = [f'"{name}" has {common_values(tables[0].raw(name))}' for name in calls.keep]
        raise InputError(f"[calls] keep selects no row of {files[0]}. There, {'; '.join(seen)}.")
    return Rows(
        pd.concat(frames, ignore_index=True),
        pd.concat(unselected),
        sum(table.empty_rows for table in tables),
        files,
        {table.path: table.code_page for table in tables if table.code_page},
    )


def matches(text: "pd.Series[str]", values: Iterable[str]) -> Bools:
    """Which cells equal one of the values, whatever their case."""
    return text.str.lower().isin([value.strip().lower() for value in values]).to_numpy(bool)


def common_values(text: "pd.Series[str]") -> str:
    """A column's commonest values, for a message."""
    return ", ".join(f'"{value}"' for value in text.value_counts().index[:8])


def _frame(table: Table, calls: CallsTable, texts: list[str]) -> pd.DataFrame:
    columns = calls.columns
    timeline = read_timeline(table, calls)
    degrees = read_places(
        table,
        columns.lat,
        columns.lon,
        x=columns.x,
        y=columns.y,
        location=columns.location,
        crs=calls.crs,
    )
    nothing = np.full(len(table), np.nan)
    return pd.DataFrame(
        {
            "row": table.cells.index,
            "lat": degrees[:, 0],
            "lon": degrees[:, 1],
            **{event: timeline.events.get(event, nothing) for event in EVENTS},
            "unreadable": timeline.unreadable,
            "offset": timeline.stated_offset,
            **{label(name): table.text(name).array for name in texts},
        }
    )
