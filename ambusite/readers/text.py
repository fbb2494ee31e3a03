"""Delimited text in any common encoding, with any common separator, under any titles."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ambusite.decoding import decode
from sim.errors import InputError

HEADER_WITHIN = 50
_SEPARATORS = ",;\t|"


def name_key(name: object) -> str:
    """What is left of a name when case, spaces and underscores are set aside."""
    return re.sub(r"[\s_\ufeff\u200b]+", " ", str(name)).strip().casefold()


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int]:
    """The header's row and its merit: the first with the most wanted names, else the first that
    is as full as the rows around it."""
    keys = {name_key(name) for name in wanted}
    named = [len(keys & {name_key(cell) for cell in row}) for row in rows]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        return 0, 0
    usual = Counter(count for count in filled if count).most_common(1)[0][0]
    if any(named):
        return named.index(max(named)), 1000 * max(named) + usual
    return next(row for row, count in enumerate(filled) if count >= usual), usual


def read_delimited(
    path: Path, wanted: Collection[str], only_wanted: bool, encoding: str | None
) -> tuple[pd.DataFrame, list[str], str | None]:
    """Text cells indexed by row number, the whole header, and any guessed code page."""
    text, guessed = decode(path.read_bytes(), path, encoding)
    text = text.rstrip("\x1a\0")
    head = text[:500_000]

    def opening(separator: str) -> list[list[str]]:
        rows = csv.reader(io.StringIO(head, newline=""), delimiter=separator, skipinitialspace=True)
        try:
            return list(itertools.islice(rows, HEADER_WITHIN))
        except csv.Error:
            return []

    separator = max(_SEPARATORS, key=lambda mark: find_header(opening(mark), wanted)[1])
    rows = opening(separator)
    top, merit = find_header(rows, wanted)
    if not merit:
        raise InputError(f"{path} is empty, or is not a table.")
    header = rows[top]
    used = used_columns(header, wanted, only_wanted)
    try:
        cells = _read_regular(text, separator, top, len(header), used)
    except pa.ArrowInvalid:
        cells = _read_ragged(text, separator, top, len(header), used, path)
    cells.columns = pd.Index([header[column] for column in used])
    cells.index = pd.RangeIndex(top + 2, top + 2 + len(cells))
    return cells, header, guessed


def used_columns(header: Sequence[str], wanted: Collection[str], only_wanted: bool) -> list[int]:
    """The positions of the columns that are to be kept."""
    keys = {name_key(name) for name in wanted}
    used = [column for column, name in enumerate(header) if name_key(name) in keys]
    return used if only_wanted and used else list(range(len(header)))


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
