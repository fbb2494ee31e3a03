"""The one reader of tables: calls, stations, sites, demand and plans."""

import contextlib
import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from ambusite.phrases import listed, some
from ambusite.readers.files.cells import ReadOptions, as_text, check_rows
from ambusite.readers.files.json_rows import unnested
from ambusite.readers.headings import name_key, template_parts
from ambusite.readers.sheets import read_sheet
from ambusite.typed import AmbiguousError, read_amount
from sim.arrays import Bools, Floats
from sim.errors import InputError

Text: TypeAlias = "pd.Series[str]"

FRAME = Path("The data frame")  # What messages call a table that is not a file.
_MISSING = ["na", "n/a", "#n/a", "n.a.", "nan", "nat", "null", "<null>", "(null)", "none", "nil"]
_MISSING += ["missing", "unknown", "not recorded", "not applicable", "not available", "\\n"]
_MISSING += ["-", "--", "\u2013", "\u2014", "?", ".", "#value!"]
_MENDED_BY_HAND = 25
_MISPRINTS = "[\\x00\uff10-\uff19]"
_PLAIN = {0: None} | {ord(plain) + 0xFEE0: plain for plain in "0123456789.-:/"}  # Full-width forms.
_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"


@dataclass(frozen=True)
class Table:
    """Cells as trimmed text, indexed by their row in the file. `header` lists unread columns too.

    `empty_rows` counts the rows left out for having nothing in them, or only the header again.
    `notes` say what had to be assumed in reading it, and `warnings` what may well be wrong.
    """

    path: Path
    cells: pd.DataFrame
    header: tuple[str, ...]
    empty_rows: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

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
        """A column as it is written. A name such as "{day}/{month}" puts several together."""
        headings = list(self.cells.columns)
        found = [n for n, heading in enumerate(headings) if heading == name]
        found = found or [
            n for n, heading in enumerate(headings) if name_key(heading) == name_key(name)
        ]
        if not found and len(parts := template_parts(name)) > 1:
            return self._combined(parts)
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

    def _combined(self, parts: list[str]) -> Text:
        columns = [
            self.text(name).str.replace(r"^(\d)$", r"0\1", regex=True) for name in parts[1::2]
        ]
        text = parts[0] + columns[0] + parts[2]
        for column, after in zip(columns[1:], parts[4::2], strict=True):
            text = text + column + after
        return text.mask(np.logical_or.reduce([column == "" for column in columns]), "")

    def text(self, name: str) -> Text:
        """A column, with words for "missing" made empty."""
        values = self.raw(name)
        if values.str.len().min() > max(map(len, _MISSING)):
            return values
        missing = values.str.lower().isin(_MISSING)
        return values.mask(missing, "") if missing.any() else values

    def numbers(self, name: str) -> Floats:
        """A column as numbers, NaN where it has none. A comma is a decimal mark."""
        values = self.text(name).str.replace("\u2212", "-")
        with contextlib.suppress(ValueError):
            return _finite(values.mask(values == ""))
        values = values.str.replace("[ \u00a0\u202f'\u2019\u00b0]", "", regex=True)
        commas = values.str.contains(",")
        return parse_numbers(values.mask(commas, values.str.replace(".", "").str.replace(",", ".")))

    def amounts(self, name: str) -> Floats:
        """A column of counts, money, shares or lengths as people type them, NaN where it has none.

        Whether "250.000" has a mark for thousands is judged by the numbers around it.
        """
        text = self.text(name)
        if not text.str.contains(r"[^\d.eE+-]|^[1-9]\d{0,2}\.\d{3}$|\..*\.").any():
            return self.numbers(name)
        code, spellings = pd.factorize(text)
        others = (self.cells.iloc[:200, n] for n in range(self.cells.shape[1]))
        mark = _decimal_mark([text], True) or _decimal_mark(others, False)
        values = parse_numbers(pd.Series(spellings))
        for row, spelling in enumerate(spellings):
            try:
                values[row] = read_amount(spelling, mark)
            except AmbiguousError as error:
                if "," in spelling:  # With nothing against it, a point is a decimal mark.
                    self.refuse(name, code == row, f"which {error}")
            except ValueError:
                continue
        return np.asarray(values[code])

    def refuse(self, name: str, rows: "Bools | pd.Series[bool]", problem: str) -> NoReturn:
        """Stop with a message that shows the first of these rows' values. In a list that is short
        enough to mend by hand, it names the other rows."""
        first, *others = np.flatnonzero(np.asarray(rows, bool)).tolist() or [0]
        value, row = self.raw(name).iloc[first], self.cells.index[first]
        message = f'{self.path}, column "{name}", row {row} has "{value[:80]}", {problem}.'
        if others and len(others) < min(len(self) - 1, _MENDED_BY_HAND):
            cells = self.raw(name).iloc[others].items()
            message += f" See also {listed([f'row {n} ({cell[:30]!r})' for n, cell in cells])}."
        raise InputError(message)


def _decimal_mark(columns: Iterable[Text], by_groups: bool) -> str | None:
    """The one mark that some numbers use for decimals. Their marks for thousands may show it."""
    marks = set()
    for column in columns:
        for mark, other in (".,", ",."):
            sure = rf"-?(\d+\{mark}(\d\d?|\d{{4,}})|(0|\d{{4,}})\{mark}\d+)"
            sure += rf"|.*\d(\{other}\d{{3}}){{2,}}.*|.*\{other}\d{{3}}\{mark}.*" * by_groups
            marks |= {mark} if column.str.fullmatch(sure).any() else set()
    return marks.pop() if len(marks) == 1 else None


class NoRowsError(InputError):
    """A table has headings and nothing else."""


def parse_numbers(values: Text) -> Floats:
    """Read plain numbers from text, with NaN for anything else."""
    return _finite(values.where(values.str.fullmatch(_NUMBER)).str.lstrip("+"))


def _finite(values: Text) -> Floats:
    result = pa.array(values, pa.large_string()).cast(pa.float64()).to_numpy(False)
    return np.where(np.isfinite(result), result, np.nan)


def read_table(path: Path, request: ReadOptions | None = None) -> Table:
    """Read a table from a file of any supported kind."""
    request = request or ReadOptions()
    (_, cells, header, code_page), others = read_sheet(path, request)
    notes, warnings = list[str](), list[str]()
    if code_page:
        (notes if code_page == "cp1252" else warnings).append(
            f"{path.name} is not UTF-8, and was read as {code_page}. If names look wrong, set its "
            "encoding."
        )
    if others:
        notes.append(
            f"Not read from {path.name}, for having other headings or being no table: "
            f"{some(others)}. `layer` names the one to read."
        )
    cells, header = unnested(cells, header, request, notes)
    check_rows(path, len(cells))

    names = [_trimmed(str(name)) for name in cells.columns]
    columns = [_clean(cells.iloc[:, number]) for number in range(len(names))]
    empty = np.logical_and.reduce([(column == "").to_numpy(bool) for column in columns])
    empty |= np.logical_and.reduce(
        [(c == n).to_numpy(bool) for c, n in zip(columns, names, strict=True)]
    )
    if np.all(empty):
        raise NoRowsError(f"{path} has no rows under its header.")
    cells = pd.concat(columns, axis=1).set_axis(names, axis=1)
    table = Table(
        path, cells, tuple(map(_trimmed, header)), int(empty.sum()), tuple(notes), tuple(warnings)
    )
    return table.take(~empty)


def frame_table(frame: pd.DataFrame) -> Table:
    """A user's data frame as a table. A named index counts as a column."""
    if frame.empty:
        raise InputError(f"{FRAME} has no rows.")
    if frame.index.name and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    cells = as_text(frame)
    names = [_trimmed(str(name)) for name in frame.columns]
    return Table(FRAME, cells.set_axis(names, axis=1), tuple(names))


def first_of(table: Table, names: Sequence[str]) -> str:
    """The heading for the first of these names that the table has; else the first name, which
    then fails with the table's own message."""
    return table.find(*names) or names[0]


def _trimmed(name: str) -> str:
    return name.strip().strip("\ufeff\u200b")


def _clean(values: Text) -> Text:
    """Trim, and undo the guards that keep spreadsheets from reading text as a formula."""
    values = values.str.strip().str.strip("\u200b\ufeff")
    if values.str.contains(_MISPRINTS).any():
        values = values.str.translate(_PLAIN)
    if values.str.startswith("'").any() or values.str.startswith('="').any():
        values = values.str.replace(r"^'('*[=+\-@])", r"\1", regex=True)
        values = values.str.replace(r'^="([^"]*)"$', r"\1", regex=True)
    return values
