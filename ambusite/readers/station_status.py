"""Which rows of a list are working stations, and when each opened, closed or moved.

A row is left out, and named in a warning, if a column of status, type or closure says that it is
closed, planned or no station. A name such as "Elm (former)" does so too if the row states no units.
A name that only suggests an office or a workshop gets a warning. So does a remark that says
"closed", a past end date, or a status that is unusual in the list and not understood. All of a
list's bad rows are reported at once.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np

from ambusite.phrases import some
from ambusite.readers.headings import named, says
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
# A station that is closed at night is still a station.
_AT_TIMES = r"\b(?:closed|shut) (?:\w+ ){0,2}(?:(?:over)?night|weekend|winter|summer)"
_CLOSED = r"\b(?:closed|shut)\b"
_AT_WORK = r"(?:active|open|operational|in service|in use)"
_NOT_OPEN = (
    rf"{_CLOSED}|\b(?:former|formerly|inactive|disused|decommissioned|demolished|retired|vacant|"
    r"abandoned|sold|proposed|planned|future|under construction|out of service|historic(?:al)?|"
    rf"(?:not|non|no longer)[ -]?{_AT_WORK})\b"
)
_FLAG = r"^(is ?)?{}( (flag|yn|y n|ind))?$"
_STATUS = r"\b(status|statut|estado|stato)\b|^open (or )?closed$"
_ENDED = rf"^(end|valid (to|until)|retire(d|ment))( {_WHEN})?$"
_NO_STATION = (
    r"\b(?:admin\w*|training|academy|workshops?|garage|maintenance|warehouse|storage|logistics|"
    r"offices?|museum|(?:dispatch|control|communications?) (?:cent\w+|room)|fire ?boat)\b"
)
_YES, _NO = ("yes", "y", "true", "t", "1", "-1", "x", "closed"), ("no", "n", "false", "f", "0")
_YEAR = r"\b((?:19|20)\d\d)\b"
_DATE = r"\d{4}-\d\d-\d\d|\d[-/. ]\w+[-/., ]+\d|^(?:[2-5]\d{4}|\d{8})(?:\.0)?$"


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
    kept = table.take(~gone)
    return replace(kept, warnings=(*table.warnings, *warnings, *_doubts(kept, names[~gone], name)))


def _doubts(table: Table, names: Text, name: str | None) -> Iterator[str]:
    """Warnings of rows that a remark, an end date or an unknown status may mark as closed."""
    for heading in (h for h in table.header if h and h != name and table.header.count(h) == 1):
        text = table.text(heading).str.lower()
        odd = _has(text, _CLOSED)
        if says(heading, _ENDED):
            odd = _years(text) < date.today().year
        elif says(heading, _STATUS) and (text != "").any():
            usual = text == text.mode().iloc[0]
            odd = ~(usual | (text == "")).to_numpy(bool) & ~_has(text, rf"\b{_AT_WORK}")
        if odd.any():
            rows = (names + " (" + table.text(heading).str[:30] + ")")[odd].tolist()
            yield (
                f'By "{heading}", these rows of {table.path.name} may be no working stations, and '
                f"they are taken for such: {some(rows, 12)}. Remove any that has no unit."
            )


def _years(text: Text) -> Floats:
    return np.asarray(text.str.extract(_YEAR)[0].astype(float))


def _marked(table: Table, stated: Bools, dated: bool) -> dict[str, Bools]:
    """The rows that each column marks as not at work."""

    def flags(heading: str, values: tuple[str, ...]) -> Bools:
        return table.text(heading).str.lower().str.removesuffix(".0").isin(values).to_numpy(bool)

    found = {}
    for heading in named(table.header, DATES["closed"], _FLAG.format("(closed|inactive)")):
        # A year or a month is too coarse to date the closure within the log.
        text = table.text(heading)
        past = (_years(text) <= date.today().year) & ~_has(text, _DATE)
        found[heading] = flags(heading, _YES) | past
        found[heading] |= dated and np.isfinite(days_of(table, "closed", []))
    for heading in named(table.header, _FLAG.format(_AT_WORK)):
        found[heading] = flags(heading, _NO)
    for heading in named(table.header, _STATUS, "^state$"):
        found[heading] = _has(table.text(heading), _NOT_OPEN)
    for heading in named(table.header, r"\b(type|kind|category|use|function|class)$"):
        text = table.text(heading)
        other = _has(text, rf"{_NO_STATION}|^(?:hq|headquarters)$") & ~_has(text, "station")
        found[heading] = _has(text, _NOT_OPEN) | (other & ~stated)
    return found


def _has(text: Text, pattern: str) -> Bools:
    return np.asarray(
        text.str.lower().str.replace(_AT_TIMES, "", regex=True).str.contains(pattern), bool
    )


def days_of(table: Table, event: str, notes: list[str]) -> Floats:
    """The days since 1970 of one of the `DATES`, if a column has them and not years or flags."""
    none, heading = np.full(len(table), np.nan), next(named(table.header, DATES[event]), None)
    if not heading or (text := table.text(heading)).eq("").all():
        return none
    if not _has(text, _DATE).any():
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
