"""Finding the columns of a list of stations or sites."""

import numpy as np

from ambusite.readers.headings import named, says
from ambusite.readers.place_columns import places_of
from ambusite.readers.tables import Table

NAME = ("name", "station", "station name", "site")
_NAMES = (
    r"(station|base|post|hall|facility|site|depot|hospital) ?(name|label|title)",
    r"\b(name|label|title|nom|naam|nombre|nome|namn|navn|bezeichnung)\b",
    r"(station|stn|sta|base|post|hall|facility|site|depot) ?(no|nr|num|number|id|code)?$",
    r"^(id|no|nr|number|code)$",
    r"address|description",
    r"^(caserne|poste|wache|kazerne|estaci[oó]n|stazione|asema|company|house|house number)$",
)
_OTHER_NAMES = r"\b(city|town|county|state|chief|contact|owner|file|layer|user|agency|source)\b"
_VEHICLES = r"(ambulances?|units?|vehicles?|medics?|crews?|apparatus)"
_COUNT = rf"^((n|no|num|number|count|total|staffed) )?(of )?{_VEHICLES}( (count|total|qty))?$"
_IDS = rf"^{_VEHICLES}( (ids?|names?|list))?$|call ?signs?"
_NO_NUMBER = rf"{_VEHICLES}|object|fid|cost|weight|share|year|staff|beds"
_MOST_AT_ONE_STATION = 60


def find_station_columns(table: Table) -> dict[str, str]:
    """The column for each key of [stations.columns] that the table has."""
    headings = [heading for heading in dict.fromkeys(table.cells.columns) if heading]
    found = places_of(table)
    for key in ("unit_ids", "capacity", "turnout"):
        if heading := table.find(key):
            found[key] = heading
    free = [heading for heading in headings if heading not in found.values()]
    telling = (heading for heading in _name_columns(table, free) if _names_rows(table, heading))
    numbered = (heading for heading in free if _numbers_rows(table, heading))
    if name := next(telling, table.find(*NAME)) or next(numbered, None):
        found["name"] = name

    free = [heading for heading in free if heading != name]
    lists = [heading for heading in named(free, _IDS) if _lists_ids(table, heading)]
    if lists and "unit_ids" not in found:
        found["unit_ids"] = lists[0]
    counts = [h for h in named(free, _COUNT) if _counts(table, h) and not says(h, r"^\w+[^s]$")]
    if units := (table.find("units") not in lists and table.find("units")) or next(
        iter(counts), ""
    ):
        found["units"] = units
    return found


def _name_columns(table: Table, headings: list[str]) -> list[str]:
    usual = [heading for name in NAME if (heading := table.find(name))]
    return [*usual, *named([h for h in headings if not says(h, _OTHER_NAMES)], *_NAMES)]


def _names_rows(table: Table, heading: str) -> bool:
    """Whether a column's values mostly tell the rows apart."""
    names = table.raw(heading)[table.raw(heading) != ""]
    return len(names) > 0 and names.nunique() > len(names) / 2


def _numbers_rows(table: Table, heading: str) -> bool:
    """Whether a list's first column gives each row a number of its own, and not just its place."""
    text = table.raw(heading)
    if heading != table.cells.columns[0] or says(heading, _NO_NUMBER) or len(text) < 3:
        return False
    steps = np.diff(table.numbers(heading))
    return bool(text.is_unique and text.str.fullmatch(r"\d{1,4}").all() and (steps != 1).any())


def _lists_ids(table: Table, heading: str) -> bool:
    text = table.text(heading)
    return bool(text.str.contains(r"[A-Za-z]-? ?\d").sum() > 0.8 * (text != "").sum() > 0)


def _counts(table: Table, heading: str) -> bool:
    values = table.numbers(heading)[(table.text(heading) != "").to_numpy(bool)]
    return len(values) > 0 and bool(np.isin(values, np.arange(_MOST_AT_ONE_STATION + 1)).all())
