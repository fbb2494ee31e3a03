"""Delimited text in any common encoding, with any common separator, under any titles."""

import csv
import io
import itertools
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ambusite.decoding import decode
from ambusite.readers.files.archives import Member
from ambusite.readers.files.cells import (
    HEADER_WITHIN,
    MOST_ROWS,
    ReadOptions,
    Sheet,
    check_rows,
    find_header,
)
from sim.errors import InputError

_SEPARATORS = ",;\t|^~\x1f\x01"


def read_delimited(member: Member, request: ReadOptions) -> Iterator[Sheet]:
    """The one table in a file of text."""
    path = member.name
    _refuse_long_text(member)
    text, guessed = decode(member.path.read_bytes(), path, request.encoding)
    text = text.rstrip("\x1a\0")
    head = text[:500_000]

    def opening(separator: str) -> list[list[str]]:
        rows = csv.reader(io.StringIO(head, newline=""), delimiter=separator, skipinitialspace=True)
        try:
            return list(itertools.islice(rows, HEADER_WITHIN))
        except csv.Error:
            return []

    separator = max(_SEPARATORS, key=lambda mark: find_header(opening(mark), request.wanted)[1])
    rows = opening(separator)
    top, merit = find_header(rows, request.wanted)
    if not merit:
        raise InputError(f"{path} is empty, or is not a table.")
    header = rows[top]
    used = request.columns(header)
    try:
        cells = _read_regular(text, separator, top, len(header), used)
    except pa.ArrowInvalid:
        cells = _read_ragged(text, separator, top, len(header), used, path)
    cells.columns = pd.Index([header[column] for column in used])
    cells.index = pd.RangeIndex(top + 2, top + 2 + len(cells))
    yield Sheet(path.name, cells, header, guessed)


def _refuse_long_text(member: Member) -> None:
    if member.path.stat().st_size > 10 * MOST_ROWS:
        with member.path.open("rb") as file:
            lines = 0
            while block := file.read(1 << 24):
                lines += block.count(b"\n")
                check_rows(member.name, lines - 1)


def _read_regular(text: str, separator: str, top: int, width: int, used: list[int]) -> pd.DataFrame:
    if text.count('"') % 2 or f'{separator} "' in text[:500_000]:
        raise pa.ArrowInvalid("Quotes that need a closer look.")
    names = [str(column) for column in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(text.encode()),
        pyarrow.csv.ReadOptions(column_names=names, skip_rows=top + 1, block_size=1 << 22),
        pyarrow.csv.ParseOptions(
            delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.large_string()),
            include_columns=[names[column] for column in used],
        ),
    )
    frame: pd.DataFrame = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
    return frame


def _read_ragged(
    text: str, separator: str, top: int, width: int, used: list[int], path: Path
) -> pd.DataFrame:
    """Short rows are padded. A long row has slipped, so nothing in it can be trusted."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    kept, line = [], top + 1
    try:
        for row in itertools.islice(reader, top + 1, None):
            if any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"{path}, line {line + 1} has {len(row)} values under {width} headings: "
                    f"{separator.join(row)[:120]!r}. Put quotes around values that hold "
                    f"{separator!r}."
                )
            if len(row) < width and row and separator in row[-1] and "\n" in row[-1].strip():
                raise csv.Error
            kept.append([row[column] if column < len(row) else "" for column in used])
            line = reader.line_num
    except csv.Error:
        raise InputError(f"{path}, line {line + 1} opens a quote that is never closed.") from None
    return pd.DataFrame(kept, columns=used, dtype=pd.StringDtype("pyarrow"))
