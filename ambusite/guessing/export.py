"""An export's files as one table to guess from."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ambusite.guessing.labels import INCIDENT
from ambusite.readers.files.cells import ReadOptions
from ambusite.readers.headings import name_key, named
from ambusite.readers.joining import join_tables
from ambusite.readers.matching import id_keys
from ambusite.readers.rows import LOG_LAYER
from ambusite.readers.tables import Table, read_table

_SAMPLE_ROWS, _RUN = 6_000, 100


@dataclass(frozen=True)
class Export:
    """The log's files and the rows of one of them. `join` is a second table's file, with the
    incident's column in the log and in that file."""

    files: list[Path]
    table: Table
    join: tuple[Path, str, str] | None = None

    @property
    def sample(self) -> Table:
        """Runs of rows from all through the table, which keep an incident's rows together."""
        every = 1 + len(self.table) // _SAMPLE_ROWS
        return self.table.take(np.arange(len(self.table)) // _RUN % every == 0)


def read_export(
    files: list[Path], crs: str | None, encoding: str | None = None, layer: str | None = None
) -> Export:
    """Read the first file, and the last too if it is a table of another kind with the same ids."""
    request = ReadOptions(crs=crs, encoding=encoding, layer=layer, about=LOG_LAYER, nested=True)
    first = read_table(files[0], request)
    if len(files) == 1:
        return Export(files, first)
    last = read_table(files[-1], request)
    shared = set(map(name_key, first.header)) & set(map(name_key, last.header))
    if len(shared) > 0.7 * min(len(first.header), len(last.header)):
        return Export(files, max(first, last, key=lambda table: (table.cells != "").any().sum()))
    # The joined table is the one with a row for each incident, whichever was named first.
    for log, other, rest in ((first, last, files[:-1]), (last, first, files[1:])):
        if keys := _shared_id(log, other):
            (table,), _ = join_tables([log], keys[0], other, keys[1])
            return Export(rest, replace(table, notes=()), (other.path, *keys))
    return Export(files, first)


def _shared_id(log: Table, other: Table) -> tuple[str, str] | None:
    def ids(table: Table) -> list[str]:
        return list(named(table.header, *INCIDENT, r"\b(id|number|no|key|ref)\b"))

    for theirs in ids(other):
        known = id_keys(other.text(theirs))
        if not known[known != ""].duplicated().sum() > other.cells.duplicated().sum():
            for own in ids(log):
                keys = id_keys(log.text(own))
                if keys.isin(known).mean() > 0.5 and keys.nunique() > 0.15 * len(keys):
                    return own, theirs
    return None
