"""Which rows of a list are working stations, and when each opened, closed or moved."""

from dataclasses import replace
from datetime import date

import numpy as np

from ambusite.phrases import some
from ambusite.readers.headings import named
from ambusite.readers.tables import Table, Text
from ambusite.readers.times import read_stamps
from sim.arrays import Bools, Floats
from sim.errors import InputError

_WHEN = "(date|year|yr|dt|on)"
DATES = {
    "opened": rf"^({_WHEN} (of )?)?open(ed|ing)( {_WHEN})?$|^open {_WHEN}$|^{_WHEN} open$",
    "closed": rf"^({_WHEN} (of )?)?(clos(e|ed|ure|ing)|decommissioned)( {_WHEN})?$|^is closed$",
    "moved": rf"^({_WHEN} (of )?)?(moved|relocated)( {_WHEN})?$",
}
_NOT_OPEN = (
    r"\b(?:closed|former|formerly|inactive|disused|decommissioned|demolished|retired|vacant|"
    r"proposed|planned|future|under construction|not in use|out of service|historic(?:al)?)\b"
)
_NO_STATION = (
    r"\b(?:admin\w*|training|academy|workshops?|garage|maintenance|warehouse|storage|logistics|"
    r"offices?|museum|(?:dispatch|control|communications?) (?:cent\w+|room)|fire ?boat)\b"
)
_YES, _NO = ("yes", "y", "true", "1", "x", "closed"), ("no", "n", "false", "0")
_YEAR = r"(19|20)\d\d"


def working_rows(table: Table, name: str | None, units: str | None, dated: bool = False) -> Table:
    """The table without the rows that say they are closed or no stations, with a warning that names
    them. A row whose name alone suggests so is kept and named, unless it is called closed and
    states no units. If closures are `dated`, those are left out too."""
    names = table.raw(name) if name else "row " + table.cells.index.to_series().astype(str)
    stated = table.numbers(units) > 0 if units else np.zeros(len(table), bool)
    called_closed, warnings = _has(names, _NOT_OPEN), []
    out = {f'"{heading}"': rows for heading, rows in _marked(table, stated, dated).items()}
    out |= {"their names": called_closed & ~stated}
    gone = np.zeros(len(table), bool)
    for why, rows in out.items():
        if (rows & ~gone).any() and not (rows | gone).all():
            warnings.append(
                f"By {why}, these rows of {table.path.name} are no working stations, and are left "
                f"out: {some(names[rows & ~gone].tolist(), 12)}."
            )
            gone |= rows
    if (odd := (called_closed | (_has(names, _NO_STATION) & ~stated)) & ~gone).any():
        warnings.append(
            f"By their names, these rows of {table.path.name} may be no working stations, and they "
            f"are taken for such: {some(names[odd].tolist(), 12)}. Remove any that has no unit."
        )
    return replace(table.take(~gone), warnings=(*table.warnings, *warnings))


def _marked(table: Table, stated: Bools, dated: bool) -> dict[str, Bools]:
    """The rows that each column marks as not at work."""
    found, this_year = {}, date.today().year
    for heading in named(table.header, DATES["closed"]):
        text = table.text(heading).str.lower().str.removesuffix(".0")
        year = text.where(text.str.fullmatch(_YEAR), "9999").astype(int).to_numpy()
        found[heading] = text.isin(_YES).to_numpy(bool) | (year <= this_year)
        found[heading] |= dated and np.isfinite(days_of(table, "closed", []))
    for heading in named(table.header, r"^(is )?(active|open|operational|in (service|use))$"):
        found[heading] = table.text(heading).str.lower().isin(_NO).to_numpy(bool)
    for heading in named(table.header, r"\bstatus$"):
        found[heading] = _has(table.text(heading), _NOT_OPEN)
    for heading in named(table.header, r"\b(type|kind|category|use|function|class)$"):
        text = table.text(heading)
        other = _has(text, rf"{_NO_STATION}|^(?:hq|headquarters)$") & ~_has(text, "station")
        found[heading] = _has(text, _NOT_OPEN) | (other & ~stated)
    return found


def _has(text: Text, pattern: str) -> Bools:
    return np.asarray(text.str.lower().str.contains(pattern), bool)


def days_of(table: Table, event: str, notes: list[str]) -> Floats:
    """The days since 1970 of one of the `DATES`, if a column has them and not years or flags."""
    none, heading = np.full(len(table), np.nan), next(named(table.header, DATES[event]), None)
    if not heading or (text := table.text(heading)).eq("").all():
        return none
    if not text.str.contains(r"\d{4}-\d\d-\d\d|\d[-/. ]\w+[-/., ]+\d").any():
        notes.append(f'Column "{heading}" of {table.path.name} has no dates.')
        return none
    try:
        day = read_stamps(table, heading, None).day
    except InputError:
        day = none
    if (bad := (text != "") & np.isnan(day) & ~text.str.fullmatch(r"\d{4}.*")).any():
        if event != "closed" and not table.find(event):  # A published list is not refused for it.
            notes.append(f'The dates in column "{heading}" of {table.path.name} are unclear.')
            return none
        table.refuse(heading, bad, "which is not a date like 2024-03-31")
    if event != "opened" and (ahead := day > (date.today() - date(1970, 1, 1)).days).any():
        notes.append(
            f'Dates in column "{heading}" of {table.path.name} that are to come are unused.'
        )
        return np.where(ahead, np.nan, day)
    return day
