"""Adding to a log the columns of a second table, which has a row for each incident."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ambusite.phrases import count
from ambusite.readers.headings import name_key
from ambusite.readers.matching import common_values, id_keys
from ambusite.readers.tables import Table
from sim.errors import InputError


def join_tables(
    tables: list[Table], key: str, other: Table, other_key: str
) -> tuple[list[Table], list[str]]:
    """Each table with the other's further columns, and notes on the rows that found no match."""
    added = [h for h in dict.fromkeys(other.cells.columns) if h and not tables[0].find(h)]
    added = [heading for heading in added if name_key(heading) != name_key(other_key)]
    cells = pd.DataFrame({heading: other.raw(heading) for heading in added}, other.cells.index)
    cells = cells.set_index(id_keys(other.text(other_key)).rename(None))
    copies = cells.reset_index(allow_duplicates=True).duplicated().to_numpy()
    cells = cells[(cells.index != "") & ~copies]
    if (repeated := cells.index.duplicated()).any():
        raise InputError(
            f'{other.path} has different rows for the incident "{cells.index[repeated][0]}". The '
            "joined table needs one row for each incident; the one with a row for each unit "
            "belongs in [calls] file."
        )

    joined, used, unmatched = [], np.zeros(len(cells), bool), 0
    for table in tables:
        row = cells.index.get_indexer(pd.Index(id_keys(table.text(key))))
        if (row < 0).mean() > 0.5:
            raise InputError(
                f'Most ids in column "{key}" of {table.path} are not in column "{other_key}" of '
                f"{other.path}. The first has {common_values(table.text(key))}, and the second "
                f"{common_values(other.text(other_key))}."
            )
        used[row[row >= 0]], unmatched = True, unmatched + int((row < 0).sum())
        further = cells.reset_index(drop=True).reindex(row).fillna("").set_axis(table.cells.index)
        header = (
            *table.header,
            *(h for h in other.header if not table.find(h) and name_key(h) != name_key(other_key)),
        )
        joined.append(
            replace(table, cells=pd.concat([table.cells, further], axis=1), header=header)
        )
    note = (
        f"{other.path.name} was joined to the log by incident. It lacks the incidents of "
        f"{count(unmatched, 'row')} of the log, and has {count(int((~used).sum()), 'incident')} "
        "that the log lacks, which are not used."
    )
    return joined, [*other.notes, note]
