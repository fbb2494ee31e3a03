"""The rows of a call log, from one file or several, as arrays."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ambusite.phrases import some
from ambusite.readers.files.cells import TEXT, ReadOptions, check_rows
from ambusite.readers.headings import headings_in
from ambusite.readers.joining import join_tables
from ambusite.readers.matching import common_values, matches
from ambusite.readers.places import LAT, LOCATION, LON, read_places
from ambusite.readers.plausibility import numbers_rows
from ambusite.readers.standards import SERVICE_REQUESTED, transfer_warnings
from ambusite.readers.tables import Table, read_table
from ambusite.readers.timeline import read_timeline
from ambusite.study.calls import EVENTS, CallsTable
from sim.errors import InputError

EMPTY = "empty, or a repeat of the header"
NOT_KEPT = "not selected by [calls] keep"
DROPPED = "left out by [calls] drop"
LOG_LAYER = "call|incident|response|run"


@dataclass(frozen=True)
class Rows:
    """The rows of a call log, with their times and places read.

    `frame` has the selected rows: their `file` and `row`, `lat`, `lon`, each event's minutes,
    `unreadable`, `offset`, and the text of each label. `unselected` has the others' file, row and
    reason. `notes` say what had to be assumed.
    """

    frame: pd.DataFrame
    unselected: pd.DataFrame
    empty: int
    files: tuple[Path, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def label(column: str) -> str:
    """Where `Rows.frame` keeps the text of one of the log's own columns."""
    return f"text:{column}"


def log_files(calls: CallsTable) -> tuple[Path, ...]:
    """The log's files, with any pattern expanded."""
    return expanded(calls.file)


def expanded(paths: Iterable[Path]) -> tuple[Path, ...]:
    """Some files, with any pattern expanded."""
    files: list[Path] = []
    for path in paths:
        is_pattern = not path.exists() and bool({"*", "?"} & set(path.name))
        files += (sorted(path.parent.glob(path.name)) if is_pattern else []) or [path]
    return tuple(dict.fromkeys(files))


def log_request(
    calls: CallsTable, also: Iterable[str] = (), only_wanted: bool = True
) -> ReadOptions:
    """How to read a file of the log."""
    columns = calls.columns
    wanted = headings_in([*columns.model_dump().values(), *calls.keep, *calls.drop, *also])
    wanted.append(SERVICE_REQUESTED)
    if not (columns.place or columns.zone):
        wanted += [*LAT, *LON, *LOCATION, "x", "y"]
    return ReadOptions(wanted, only_wanted, calls.encoding, calls.crs, calls.layer, LOG_LAYER, True)


def read_rows(calls: CallsTable, also: Iterable[str] = ()) -> Rows:
    """Read the rows of a call log.

    `also` names further columns whose text is wanted.
    """
    columns = calls.columns
    kinds = columns.incident, columns.unit, columns.priority, columns.vehicle, columns.hospital
    labels = [name for name in (*kinds, columns.zone) if name]
    texts = [*labels, *also]
    tables, notes = _tables(calls, texts)
    frames, unselected, warnings = [], [], [w for table in tables for w in table.warnings]
    for number, table in enumerate(tables):
        reason = np.full(len(table), "", object)
        for name, values in calls.drop.items():
            reason[matches(table.raw(name), values)] = DROPPED
        for name, values in calls.keep.items():
            reason[~matches(table.raw(name), values)] = NOT_KEPT
        kept = reason == ""
        left_out = {"file": number, "row": table.cells.index[~kept], "reason": reason[~kept]}
        unselected.append(pd.DataFrame(left_out))
        if kept.any():
            frame = _frame(table.take(kept), calls, texts, notes, warnings)
            frames.append(frame.assign(file=number))
            if len(tables) > 1 and not columns.zone and frames[-1]["lat"].isna().all():
                warnings.append(f"{table.path.name} has no places, so its calls count without any.")
    if not frames:
        names = {**calls.keep, **calls.drop}
        seen = "; ".join(f'"{name}" has {common_values(tables[0].raw(name))}' for name in names)
        rule = "keep selects no" if not calls.drop else "drop leaves no"
        raise InputError(f"[calls] {rule} row of {tables[0].path}. There, {seen}.")
    frame = pd.concat(frames, ignore_index=True)
    if not columns.zone and frame["lat"].isna().all():
        name = next(iter(columns.place.values()), "lat")
        raise InputError(f'{tables[0].path} has no usable place in column "{name}".')
    if columns.incident and any(
        numbers_rows(
            own[label(columns.incident)], own["received"].to_numpy(), own[["lat", "lon"]].to_numpy()
        )
        for own in frames
    ):
        warnings.append(
            f'Many rows share a time and a place, and differ in "{columns.incident}". If it '
            "numbers rows and not incidents, each further unit counts as another call. Then name "
            "another column as [calls.columns] incident, or none."
        )
    sorted_out = calls.keep or calls.drop or columns.priority or len(texts) > len(labels)
    warnings += [] if sorted_out else transfer_warnings(tables[0])
    return Rows(
        frame,
        pd.concat(unselected),
        sum(table.empty_rows for table in tables),
        tuple(table.path for table in tables),
        tuple(dict.fromkeys([*notes, *_idle_values(tables, calls)])),
        tuple(dict.fromkeys(warnings)),
    )


def _tables(calls: CallsTable, texts: list[str]) -> tuple[list[Table], list[str]]:
    tables: list[Table] = []
    request = log_request(calls, texts)
    for path in log_files(calls):
        tables.append(read_table(path, request))
        check_rows(path, sum(map(len, tables)))
    notes = [note for table in tables for note in table.notes]
    if (join := calls.join) and (key := calls.columns.incident):
        other_key = join.incident or key
        wanted = [*request.wanted, other_key]
        other = read_table(
            join.file, ReadOptions(wanted, True, join.encoding, calls.crs, join.layer)
        )
        tables, joined = join_tables(tables, key, other, other_key)
        notes += joined
    places = [name for name in calls.columns.place.values() if any(t.find(name) for t in tables)]
    tables = [_with_columns(table, places) for table in tables]
    for table in tables:
        for name in filter(None, calls.columns.model_dump().values()):
            table.raw(name)
    return tables, notes


def _with_columns(table: Table, names: list[str]) -> Table:
    """The table with an empty column for each of these that it lacks."""
    empty = {name: pd.Series("", table.cells.index, TEXT) for name in names if not table.find(name)}
    cells = pd.concat([table.cells, pd.DataFrame(empty, table.cells.index)], axis=1)
    return replace(table, cells=cells, header=(*table.header, *empty)) if empty else table


def _idle_values(tables: list[Table], calls: CallsTable) -> Iterator[str]:
    """A value that matches nothing may be misspelt, and would then pick the wrong rows."""
    for key, rules in (("keep", calls.keep), ("drop", calls.drop)):
        for name, values in rules.items():
            cells = pd.concat([table.raw(name).drop_duplicates() for table in tables])
            if idle := [f'"{value}"' for value in values if not matches(cells, [value]).any()]:
                yield f'[calls] {key} lists {some(idle)}, which no row has in "{name}".'


def _frame(
    table: Table, calls: CallsTable, texts: list[str], notes: list[str], warnings: list[str]
) -> pd.DataFrame:
    columns = calls.columns
    timeline = read_timeline(table, calls)
    notes += timeline.notes
    warnings += timeline.warnings
    degrees = np.full((len(table), 2), np.nan)
    if columns.place or not columns.zone:
        degrees = read_places(table, columns.place, calls.crs, required=False)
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
