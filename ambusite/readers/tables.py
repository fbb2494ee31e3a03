"""The one reader of tables: calls, stations, sites, demand and plans."""

import contextlib
import difflib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from ambusite.readers import formats
from ambusite.readers.maps.layers import require_file
from ambusite.readers.text import name_key, read_delimited
from sim.arrays import Bools, Floats
from sim.errors import InputError

Text: TypeAlias = "pd.Series[str]"

FRAME = Path("The data frame")  # What messages call a table that is not a file.
MOST_ROWS = 5_000_000
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_LAYERS = {".geojson", ".json", ".shp", ".gpkg", ".fgb"}
_MISSING = ["na", "n/a", "#n/a", "n.a.", "nan", "nat", "null", "<null>", "(null)", "none", "nil"]
_MISSING += ["missing", "unknown", "not recorded", "not applicable", "not available", "\\n"]
_MISSING += ["-", "--", "\u2013", "\u2014", "?", ".", "#value!"]
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"


@dataclass(frozen=True)
class Table:
    """Cells as trimmed text, indexed by their row in the file. `header` lists unread columns too.

    `empty_rows` counts the rows left out for having nothing in them, or only the header again.
    """

    path: Path
    cells: pd.DataFrame
    header: tuple[str, ...]
    empty_rows: int = 0
    code_page: str | None = None

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, rows: Bools) -> "Table":
        return self if rows.all() else replace(self, cells=self.cells[rows])

    def find(self, *names: str) -> str | None:
        """The heading that matches the earliest of these names."""
        for name in names:
            for heading in self.header:
                if name_key(heading) == name_key(name):
                    return heading
        return None

    def raw(self, name: str) -> Text:
        headings = list(self.cells.columns)
        found = [n for n, heading in enumerate(headings) if heading == name]
        found = found or [
            n for n, heading in enumerate(headings) if name_key(heading) == name_key(name)
        ]
        if not found:
            close = difflib.get_close_matches(name, self.header, 1)
            hint = f' Did you mean "{close[0]}"?' if close else ""
            raise InputError(
                f'{self.path} has no column "{name}".{hint} Its columns are: '
                f"{', '.join(self.header)}."
            )
        if any(not self.cells.iloc[:, n].equals(self.cells.iloc[:, found[0]]) for n in found[1:]):
            raise InputError(
                f'{self.path} has {len(found)} columns named "{name}". Rename all but one.'
            )
        return self.cells.iloc[:, found[0]]

    def text(self, name: str) -> Text:
        """A column, with words for "missing" made empty."""
        values = self.raw(name)
        if values.str.len().min() > max(map(len, _MISSING)):
            return values
        missing = values.str.lower().isin(_MISSING)
        return values.mask(missing, "") if missing.any() else values

    def numbers(self, name: str, grouped: bool = False) -> Floats:
        """A column as numbers, NaN where it has none. `grouped` allows thousands separators."""
        values = self.text(name).str.replace("\u2212", "-")
        with contextlib.suppress(ValueError):
            return _finite(values.mask(values == ""))
        values = values.str.replace("[ \u00a0\u202f'\u2019\u00b0]", "", regex=True)
        thousands = values.str.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
        commas = values.str.contains(",")
        if grouped and commas.any() and thousands[commas].all():
            if not values.str.contains(r"\.|,.*,").any():
                self.refuse(
                    name, commas, "which may be thousands or a decimal comma. Remove the commas"
                )
            return parse_numbers(values.str.replace(",", ""))
        values = values.mask(commas, values.str.replace(".", "").str.replace(",", "."))
        return parse_numbers(values)

    def refuse(self, name: str, rows: "Bools | pd.Series[bool]", problem: str) -> NoReturn:
        """Stop with a message that shows the first of these rows' values."""
        first = int(np.argmax(np.asarray(rows, bool)))
        value, row = self.raw(name).iloc[first], self.cells.index[first]
        raise InputError(f'{self.path}, column "{name}", row {row} has "{value[:80]}", {problem}.')


def parse_numbers(values: Text) -> Floats:
    """Read plain numbers from text, with NaN for anything else."""
    return _finite(values.where(values.str.fullmatch(_NUMBER)).str.lstrip("+"))


def _finite(values: Text) -> Floats:
    result = pa.array(values, pa.large_string()).cast(pa.float64()).to_numpy(False)
    return np.where(np.isfinite(result), result, np.nan)


def read_table(
    path: Path,
    wanted: Collection[str] = (),
    only_wanted: bool = False,
    encoding: str | None = None,
    crs: str | None = None,
) -> Table:
    """Read a table from a file of any supported kind.

    `wanted` names help to find the header. With `only_wanted`, other columns are not kept.
    """
    require_file(path)
    suffix, code_page = path.suffix.lower(), None
    try:
        if path.is_dir() or suffix in (".parquet", ".pq"):
            cells, header = formats.read_parquet(path, wanted, only_wanted)
        elif suffix in _LAYERS:
            cells, header = formats.read_points(path, crs)
        elif suffix in _WORKBOOKS and _is_binary(path):
            cells, header = formats.read_workbook(path, wanted, only_wanted)
        else:
            _refuse_long_text(path)
            cells, header, code_page = read_delimited(path, wanted, only_wanted, encoding)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
    check_rows(path, len(cells))

    names = [_trimmed(str(name)) for name in cells.columns]
    columns = [_clean(cells.iloc[:, number]) for number in range(len(names))]
    empty = np.logical_and.reduce([(column == "").to_numpy(bool) for column in columns])
    empty |= np.logical_and.reduce(
        [(c == n).to_numpy(bool) for c, n in zip(columns, names, strict=True)]
    )
    if np.all(empty):
        raise InputError(f"{path} has no rows under its header.")
    cells = pd.concat(columns, axis=1).set_axis(names, axis=1)
    table = Table(path, cells, tuple(map(_trimmed, header)), int(empty.sum()), code_page)
    return table.take(~empty)


def frame_table(frame: pd.DataFrame) -> Table:
    """A user's data frame as a table. A named index counts as a column."""
    if frame.empty:
        raise InputError(f"{FRAME} has no rows.")
    if frame.index.name and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    cells = formats.as_text(frame)
    names = [_trimmed(str(name)) for name in frame.columns]
    return Table(FRAME, cells.set_axis(names, axis=1), tuple(names))


def check_rows(path: Path, rows: int) -> None:
    """Refuse a table with more rows than the limit."""
    if rows > MOST_ROWS:
        raise InputError(
            f"{path} takes the table to {rows:,} rows or more, and the limit is {MOST_ROWS:,}. "
            "Export a shorter period; a year or two is enough."
        )


def first_of(table: Table, names: Sequence[str]) -> str:
    """The heading for the first of these names that the table has; else the first name, which
    then fails with the table's own message."""
    return table.find(*names) or names[0]


def _trimmed(name: str) -> str:
    return name.strip().strip("\ufeff\u200b")


def _clean(values: Text) -> Text:
    """Trim, and undo the guards that keep spreadsheets from reading text as a formula."""
    values = values.str.strip().str.strip("\u200b\ufeff")
    if values.str.startswith("'").any() or values.str.startswith('="').any():
        values = values.str.replace(r"^'('*[=+\-@])", r"\1", regex=True)
        values = values.str.replace(r'^="([^"]*)"$', r"\1", regex=True)
    return values


def _is_binary(path: Path) -> bool:
    """Whether a file is a real workbook; some systems export plain text under such a name."""
    with path.open("rb") as file:
        return file.read(2) in (b"PK", b"\xd0\xcf")


def _refuse_long_text(path: Path) -> None:
    if path.stat().st_size > 10 * MOST_ROWS:
        with path.open("rb") as file:
            lines = 0
            while block := file.read(1 << 24):
                lines += block.count(b"\n")
                check_rows(path, lines - 1)
