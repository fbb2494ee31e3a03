"""NEMSIS version 3 XML, as a table with a row for each patient care report."""

import re
from collections.abc import Sequence

import pandas as pd

from ambusite.readers.files.archives import Member
from ambusite.readers.files.cells import TEXT, ReadOptions, Sheet
from ambusite.readers.files.markup import parse_xml
from sim.errors import InputError

# The response, its times and its places. Nothing on the patient or the care is ever read.
ELEMENTS = (
    *(f"eResponse.{n:02}" for n in (1, 3, 4, 5, 7, 13, 14, 15, 16, 17, 23)),
    *(f"eDispatch.{n:02}" for n in (1, 5)),
    *(f"eTimes.{n:02}" for n in range(1, 17)),
    *(f"eScene.{n:02}" for n in (11, 12, 17, 19, 21, 23)),
    *(f"eDisposition.{n:02}" for n in (1, 2)),
)
_REPORT = "PatientCareReport"
_ROWS_A_BLOCK = 20_000


def read_nemsis(members: Sequence[Member], request: ReadOptions) -> Sheet:
    """Read some files' reports as one stream. A column is named for its element: `eTimes.03`."""
    used = [ELEMENTS[column] for column in request.columns(ELEMENTS)]
    wanted, element, row = set(used), "", dict[str, str]()
    rows, blocks = list[dict[str, str]](), list[pd.DataFrame]()

    def start(name: str, _: dict[str, str]) -> None:
        nonlocal element
        name = name.rpartition(":")[2]
        element = name if name in wanted and name not in row else ""
        if len(rows) == before and re.fullmatch(r"E\d\d_\d\d", name):
            raise InputError(f"{member.name} is NEMSIS version 2. Export it as version 3.")

    def text(piece: str) -> None:
        if element:
            row[element] = row.get(element, "") + piece

    def end(name: str) -> None:
        nonlocal element, row
        element = ""
        if name.endswith(_REPORT):
            rows.append(row)
            row = {}
            if len(rows) == _ROWS_A_BLOCK:
                blocks.append(pd.DataFrame(rows, columns=used, dtype=TEXT))
                rows.clear()

    for member in members:
        before, full = len(rows), len(blocks)
        parse_xml(member, start, end, text)
        if (len(rows), len(blocks)) == (before, full):
            raise InputError(f"{member.name} is NEMSIS XML with no {_REPORT}.")
    cells = pd.concat([*blocks, pd.DataFrame(rows, columns=used, dtype=TEXT)])
    return Sheet.of(members[0].name.name, cells)._replace(header=list(ELEMENTS))
