"""What every kind of table is read into, and how its header is found."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ambusite.readers.headings import name_key
from sim.errors import InputError

TEXT = pd.StringDtype("pyarrow")
HEADER_WITHIN = 50
MOST_ROWS = 5_000_000


@dataclass(frozen=True)
class ReadOptions:
    """How to read a table.

    `wanted` names help to find the header, and with `only_wanted` other columns are not kept.
    `layer` names a layer, a sheet or a file in an archive; among several layers, one whose name
    matches the pattern `about` is meant. In a table that may be `nested`, a column that holds a
    list of units gives a row for each.
    """

    wanted: Collection[str] = ()
    only_wanted: bool = False
    encoding: str | None = None
    crs: str | None = None
    layer: str | None = None
    about: str = ""
    nested: bool = False

    def columns(self, header: Sequence[str]) -> list[int]:
        """The positions of the columns that are to be kept."""
        keys = {name_key(name) for name in self.wanted}
        keys |= {key[:n] for key in keys for n, mark in enumerate(key) if mark == "."}
        used = [column for column, name in enumerate(header) if name_key(name) in keys]
        return used if self.only_wanted and used else list(range(len(header)))


Request = ReadOptions  # Its name in version 0.1.


class Sheet(NamedTuple):
    """Text cells indexed by their row, the whole header, and any code page that was guessed."""

    name: str
    cells: pd.DataFrame
    header: list[str]
    code_page: str | None = None

    @classmethod
    def of(cls, name: str, cells: pd.DataFrame) -> "Sheet":
        """A sheet of records, which are numbered from 1."""
        numbered = as_text(cells).set_axis(pd.RangeIndex(1, len(cells) + 1))
        return cls(name, numbered, list(map(str, cells.columns)))


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Typed cells as the text that a CSV would hold, so that one parser serves every format."""

    def column(values: "pd.Series[str]") -> "pd.Series[str]":
        text = values.astype(TEXT)
        return text.str.replace(r"^(-?\d+)\.0$", r"\1", regex=True).fillna("")

    columns = [column(frame.iloc[:, number]) for number in range(frame.shape[1])]
    return pd.concat(columns, axis=1) if columns else frame


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int]:
    """The header's row and its merit: the first with the most wanted names, else the first that
    is about as full as the rows around it."""
    keys = {name_key(name) for name in wanted}
    named = [len(keys & {name_key(cell) for cell in row}) for row in rows]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        return 0, 0
    usual = Counter(count for count in filled if count).most_common(1)[0][0]
    if any(named):
        return named.index(max(named)), 1000 * max(named) + usual
    full = next(row for row, count in enumerate(filled) if count >= usual)
    # Some columns may lack a heading, as the row numbers that pandas and R write do.
    above = [row for row in range(full) if 2 * filled[row] > usual]
    if above and _figures(rows[full]) and not _figures(rows[above[-1]]):
        return above[-1], usual
    return full, usual


def _figures(row: Sequence[str]) -> bool:
    return any(cell.strip().lstrip("-(")[:1].isdigit() for cell in row)


def check_rows(path: Path, rows: int) -> None:
    """Refuse a table with more rows than the limit."""
    if rows > MOST_ROWS:
        raise InputError(
            f"{path} takes the table to {rows:,} rows or more, and the limit is {MOST_ROWS:,}. "
            "Export a shorter period; a year or two is enough."
        )
